//! Signal-processing parts that know nothing of frames.

mod bandlimited;
mod constellation;
mod curve;
mod fft;
mod grid;
mod mixer;
mod occupancy;
mod rails;
mod resample;
pub(crate) mod simd;
pub(crate) mod solve;
mod spectrum;
mod tail;
#[cfg(test)]
pub(crate) mod testing;
mod vector;

pub use bandlimited::{Band, BandLimited, Repairs};
pub use constellation::Modulation;
pub use curve::Curve;
pub(crate) use curve::{KNOTS, limiter_gain};
pub use fft::Fft;
pub(crate) use grid::Aligned;
pub use grid::Grid;
pub(crate) use mixer::Mixer;
pub(crate) use occupancy::Occupancy;
pub(crate) use rails::{RailFinder, Rails};
pub use resample::Resampler;
pub(crate) use spectrum::Spectrum;
pub(crate) use tail::{Tail, exp};
pub(crate) use vector::{Rotation, correlate, phasor, sum_and_energy};

/// One complex sample: `re` is I and `im` is Q.
pub type C32 = num_complex::Complex32;
