//! `Debug` for the stages and blocks, whose buffers would run to megabytes if they were printed.

use std::fmt;

use crate::{compensate, dsp, receive, transmit};

/// Prints each as `Name { .. }`. Any generic parameters come first, in brackets.
macro_rules! opaque {
    ($($([$($generics:tt)*])? $module:ident::$name:ident $(<$($parameter:ident),*>)?;)*) => {$(
        impl$(<$($generics)*>)? fmt::Debug for $module::$name$(<$($parameter),*>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque! {
    compensate::Compensation;
    compensate::Context;
    dsp::Fft;
    receive::Equalizer;
    receive::FrontEnd;
    receive::Synchronizer;
    receive::Transform;
    transmit::Framer;
    transmit::Modulator;
    transmit::Output;
}

#[cfg(feature = "runtime")]
const _: () = {
    use futuresdr::runtime::dev::{CpuBufferReader, CpuBufferWriter};

    use crate::blocks;

    opaque! {
        blocks::Amplifier;
        blocks::CaptureSource;
        blocks::Channel;
        blocks::Compensator;
        blocks::DataSource;
        blocks::Demapper;
        blocks::Equalizer;
        blocks::Fft;
        blocks::Framer;
        blocks::FrontEnd;
        blocks::Modulator;
        blocks::Synchronizer;
        blocks::Tee;
        [T] blocks::Input<T>;
        [T] blocks::Output<T>;
        [T] blocks::Pool<T>;
        [T] blocks::Pooled<T>;
        [I: CpuBufferReader<Item = dsp::C32>] blocks::FromStream<I>;
        [O: CpuBufferWriter<Item = dsp::C32>] blocks::ToStream<O>;
        [T: Send, C: blocks::Consumer<T>] blocks::Sink<T, C>;
        [T: Send, C: blocks::Consumer<T>] blocks::Tap<T, C>;
    }
};
