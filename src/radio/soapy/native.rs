//! Streams in a driver's native sample format, so that equal codes become equal floats.

use num_complex::Complex;
use soapysdr::{Format, StreamSample};

use super::tuner::Tuner;
use crate::dsp::C32;
use crate::{Result, capture};

/// A sample as a driver carries it.
pub(super) trait Code: StreamSample + Copy + Default + Send + 'static {
    /// The exact value, for a driver whose full scale is the code `1 / scale`.
    fn to_float(self, scale: f32) -> C32;
    /// The nearest code to a value that is already within full scale.
    fn from_float(value: C32) -> Self;
}

macro_rules! integer_code {
    ($($integer:ty),*) => {$(
        impl Code for Complex<$integer> {
            fn to_float(self, scale: f32) -> C32 {
                C32::new(f32::from(self.re), f32::from(self.im)) * scale
            }

            fn from_float(value: C32) -> Self {
                let nearest = |x: f32| (x + 0.5_f32.copysign(x)) as $integer;
                Self::new(nearest(value.re), nearest(value.im))
            }
        }
    )*};
}
integer_code!(i8, i16);

impl Code for C32 {
    fn to_float(self, scale: f32) -> C32 {
        self * scale
    }

    fn from_float(value: C32) -> Self {
        value
    }
}

/// The format that a stream is opened in.
#[derive(Clone, Copy)]
pub(super) struct Native {
    pub width: Width,
    /// The code that stands for 1, rounded up to a power of two so that scaling loses nothing.
    pub full_scale: f32,
}

#[derive(Clone, Copy)]
pub(super) enum Width {
    Int8,
    Int16,
    Float,
}

impl Native {
    /// Packed and unsigned formats are left to the driver, which converts them to floats.
    pub fn of(tuner: &Tuner) -> Result<Self> {
        let native = tuner
            .radio
            .device
            .native_stream_format(tuner.direction, tuner.channel);
        let (width, full_scale) = match tuner.radio.ask(native)? {
            (Format::CS8, full_scale @ 2.0..=128.0) => (Width::Int8, full_scale),
            (Format::CS16, full_scale @ 2.0..=32768.0) => (Width::Int16, full_scale),
            _ => (Width::Float, 1.0),
        };
        let full_scale = (full_scale as u32).next_power_of_two() as f32;
        Ok(Self { width, full_scale })
    }

    pub fn bits(self) -> u32 {
        match self.width {
            Width::Float => 16,
            _ => self.full_scale.log2() as u32 + 1,
        }
    }

    /// The code sent for full scale: the highest that has a negative twin.
    pub fn highest(self) -> f32 {
        (self.full_scale - 1.0).max(1.0)
    }

    /// The file format that holds these samples exactly.
    pub fn file_format(self) -> capture::Format {
        match self.width {
            Width::Int8 => capture::Format::CS8,
            Width::Int16 => capture::Format::CS16,
            Width::Float => capture::Format::CF32,
        }
    }
}
