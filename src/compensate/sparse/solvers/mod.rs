//! Finds the clipping signal from a measurement, whichever tones that was made on.

mod bandlimited;
mod convex;
mod factor;
mod fbmp;
mod lasso;
mod sabmp;
mod smallest;
mod supports;
#[cfg(test)]
mod tests;
mod wiht;

use std::any::Any;

use factor::Factor;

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
        Algorithm::Oracle => Box::new(Oracle {
            support: Vec::with_capacity(size),
            factor: Factor::new(size),
        }),
        Algorithm::Panc => return None,
    })
}

/// Least squares on the true support: a baseline, which no receiver can be.
pub(super) struct Oracle {
    pub support: Vec<usize>,
    factor: Factor,
}

impl Solver for Oracle {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        self.factor.least_squares(
            problem,
            self.support.iter().copied(),
            envelope.phases(),
            0.0,
            clipping,
        )
    }
}

/// Picks the samples with the highest scores.
struct Ranking {
    scored: Vec<(f32, usize)>,
    samples: Vec<usize>,
}

impl Ranking {
    fn new(size: usize) -> Self {
        Self {
            scored: Vec::with_capacity(size),
            samples: Vec::with_capacity(size),
        }
    }

    /// The samples of the `count` highest `scores`, leaving out any that scores nothing.
    fn top(&mut self, count: usize, scores: impl Iterator<Item = f32>) -> &[usize] {
        self.scored.clear();
        self.scored
            .extend(scores.zip(0..).filter(|&(score, _)| score > 0.0));
        if count < self.scored.len() {
            self.scored
                .select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        }
        self.samples.clear();
        self.samples
            .extend(self.scored.iter().take(count).map(|&(_, sample)| sample));
        &self.samples
    }
}
