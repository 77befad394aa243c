//! Finds the clipping signal from a measurement, whichever tones that was made on.

mod bandlimited;
mod convex;
mod factor;
mod fbmp;
mod lasso;
mod oracle;
mod sabmp;
mod shortlist;
mod smallest;
mod supports;
#[cfg(test)]
mod tests;
mod wiht;

use std::any::Any;

use factor::Factor;
pub(super) use oracle::Oracle;
use shortlist::Shortlist;

use super::defaults::{Algorithm, Settings};
use super::envelope::Envelope;
use super::problem::Problem;
use crate::dsp::C32;

pub(super) trait Solver: Any + Send {
    /// Writes the clipping signal c into `clipping`, which starts as zeros. False if the system
    /// is singular.
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool;
}

/// The solver of `algorithm` for symbols of `size` samples, unless it does not solve at all.
pub(super) fn build(
    algorithm: Algorithm,
    size: usize,
    settings: &Settings,
) -> Option<Box<dyn Solver>> {
    Some(match algorithm {
        Algorithm::L1 => Box::new(lasso::L1::new(size, settings)),
        Algorithm::L1Ls => Box::new(lasso::L1Ls::new(size, settings)),
        Algorithm::Wpal => Box::new(lasso::Wpal::new(size, settings)),
        Algorithm::SmallestSamples => Box::new(smallest::SmallestSamples::new(size, settings)),
        Algorithm::Fbmp => Box::new(fbmp::Fbmp::new(size, settings)),
        Algorithm::Sabmp => Box::new(sabmp::Sabmp::new(size, settings)),
        Algorithm::Wiht => Box::new(wiht::Wiht::new(size, settings)),
        Algorithm::BandLimited => Box::new(bandlimited::Interpolation::new(size)),
        Algorithm::Oracle => Box::new(Oracle::new(size)),
        Algorithm::Panc => return None,
    })
}
