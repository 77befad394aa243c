//! The transmitter's stages, as plain structs.
//!
//! A [`Framer`] turns data into the tones of a [`Burst`], and a [`Modulator`] turns those into
//! samples.

mod framer;
mod modulator;

pub use framer::{Burst, Framer};
pub use modulator::{Modulator, PeakReducer};
