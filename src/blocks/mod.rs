//! The stages as FutureSDR blocks, for flowgraphs of your own.
//!
//! ```text
//! DataSource > Framer > Modulator > Amplifier > Channel > Sink
//! CaptureSource > FrontEnd > Synchronizer > Fft > Equalizer > Compensator > Demapper > Sink
//! ```
//!
//! Blocks pass [`Pooled`] handles from an [`Output`] to an [`Input`], so nothing is copied or
//! allocated on the way, and a block that runs out of buffers waits for one to come back.
//! [`FromStream`] and [`ToStream`] join them to FutureSDR's ordinary sample streams.
//!
//! A frame that has missed a stage ends the run, with an error that names the stage.
//!
//! FutureSDR is re-exported as [`unclip::futuresdr`](crate::futuresdr), so using these blocks needs
//! no other dependency. Its `#[derive(Block)]` names the crate itself, so to write a block, add
//! `futuresdr = "=0.0.40"`.

mod capture;
mod channel;
mod control;
mod cutter;
mod data_source;
mod frame;
mod front_end;
mod pool;
mod port;
mod runtime;
mod samples;
mod sink;
mod supply;
#[cfg(test)]
mod tests;
mod transmit;
mod work;
mod workers;

pub use capture::CaptureSource;
pub use channel::Channel;
pub use control::Control;
pub use cutter::Payload;
pub use data_source::DataSource;
pub use frame::{Compensator, Demapper, Equalizer, Fft};
pub use front_end::{FrontEnd, Synchronizer};
pub use pool::{Pool, Pooled};
pub use port::{Input, Output};
pub use runtime::{chain, run};
pub(crate) use samples::SwapIq;
use samples::{BATCH, DOUBLE};
pub use samples::{FromStream, Samples, Tee, ToStream};
pub use sink::{Consumer, Sink, Tap};
pub use transmit::{Amplifier, Framer, Modulator};
use work::{convert, end_stream, in_place, try_in_place};
