//! The baseline of paper 1, eq. 14: peaks that were set to zero arrive as the smallest samples.

use super::{Shortlist, Solver};
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

pub(super) struct SmallestSamples {
    shortlist: Shortlist,
    sparsity: Option<usize>,
}

impl SmallestSamples {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            shortlist: Shortlist::new(size),
            sparsity: settings.sparsity,
        }
    }
}

impl Solver for SmallestSamples {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        // Not knowing how many, take all that noise alone might have made. Its Rayleigh magnitude
        // exceeds 4σ with probability exp(−8), or 3e-4.
        let in_the_noise = || {
            envelope
                .magnitudes
                .iter()
                .filter(|&&m| m < 4.0 * envelope.noise)
                .count()
        };
        let count = self
            .sparsity
            .unwrap_or_else(|| in_the_noise().min(problem.count / 2));
        self.shortlist
            .choose(count, envelope.magnitudes.iter().map(|m| m.recip()));
        self.shortlist.fit(problem, None, clipping)
    }
}
