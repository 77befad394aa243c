//! A real-time OFDM transmitter and receiver that undoes clipping.

#![warn(missing_docs)]
#![deny(unsafe_code)]

pub mod capture;
pub mod compensate;
pub mod dsp;
mod error;
pub mod fec;
pub mod impair;
pub mod receive;
pub mod repair;
mod settings;
pub mod sweep;
pub mod transmit;
pub mod waveform;

#[cfg(feature = "runtime")]
pub mod blocks;
#[cfg(feature = "runtime")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "runtime")]
mod graph;
#[cfg(feature = "runtime")]
mod inspect;
#[cfg(feature = "runtime")]
mod lock;
#[cfg(feature = "runtime")]
mod monitor;
#[cfg(feature = "runtime")]
mod output;
#[cfg(feature = "runtime")]
pub mod radio;

pub use error::{Error, Result};
/// The release of FutureSDR that [`blocks`] is built on.
#[cfg(feature = "runtime")]
pub use futuresdr;
