//! A real-time OFDM transmitter and receiver that undoes clipping.

#![warn(missing_docs)]
#![deny(unsafe_code)]

pub mod dsp;
mod error;
pub mod settings;

pub use error::{Error, Result};
