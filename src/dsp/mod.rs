//! Signal-processing parts that know nothing of frames.

mod band_meter;
mod bandlimited;
mod constellation;
mod curve;
mod decimate;
mod fft;
mod grid;
mod line;
mod mixer;
mod occupancy;
mod rails;
mod resample;
mod restore;
mod retime;
pub(crate) mod simd;
pub(crate) mod solve;
mod spectrum;
mod tail;
#[cfg(test)]
pub(crate) mod testing;
mod vector;

pub(crate) use band_meter::BandMeter;
pub use bandlimited::{Band, BandLimited, Repairs};
pub use constellation::Modulation;
pub use curve::Curve;
pub(crate) use curve::{Excess, KNOTS, limiter_gain};
pub(crate) use decimate::Decimator;
pub use fft::Fft;
pub(crate) use grid::Aligned;
pub use grid::Grid;
pub(crate) use line::{Line, LineFinder};
pub(crate) use mixer::Mixer;
pub(crate) use occupancy::Occupancy;
#[cfg(feature = "runtime")]
pub(crate) use rails::MovedRails;
pub(crate) use rails::{Axes, AxesFinder, RailFinder, RailMeter, Rails, RidgeFinder, is_boxed};
pub use resample::Resampler;
pub(crate) use restore::{
    Blind, Estimator, Restored, Restorer, Restoring, has_hard_edge, posterior,
};
pub(crate) use retime::Retimer;
pub(crate) use spectrum::Spectrum;
pub(crate) use tail::{Tail, exp, level_for_share};
pub(crate) use vector::{Rotation, correlate, peak, phasor, quantile, sum_and_energy};

/// One complex sample: `re` is I and `im` is Q.
pub type C32 = num_complex::Complex32;
