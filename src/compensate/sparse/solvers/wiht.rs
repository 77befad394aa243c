//! Weighted iterative hard thresholding (Amjad, García, Munir, Mezghani and Nossek, Algorithm 1):
//! one weighted thresholding step finds the support, and least squares the amplitudes.
//!
//! ```text
//! w = exp(−(level − |x̂ₚ|))               eq. 14
//! S = the K largest entries of w |Aᴴ y|   eq. 15
//! ĉ = (A_Sᴴ A_S)⁻¹ A_Sᴴ y                 eq. 16
//! ```

use super::{Shortlist, Solver};
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::options::{Form, Weighting};
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

/// Eq. 13 counts the entries of |Aᴴ y| that reach half of the largest. The text takes K "slightly
/// higher" than that and gives no figure, so this one is our reading. In the `wiht-noise`
/// experiment at 25 dB it gives 8% fewer errors than 1 does.
const MARGIN: f32 = 1.25;

pub(super) struct Wiht {
    shortlist: Shortlist,
    settings: Settings,
}

impl Wiht {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            shortlist: Shortlist::new(size),
            settings: settings.clone(),
        }
    }

    fn sparsity(&self, problem: &Problem, envelope: &Envelope) -> usize {
        let estimate = if self.settings.form == Form::Paper {
            let energies = problem.correlation.iter().map(C32::norm_sqr);
            let largest = energies.clone().fold(0.0, f32::max);
            MARGIN * energies.filter(|&energy| energy >= 0.25 * largest).count() as f32
        } else {
            // The count is nearly Poisson: this is one standard deviation above its mean.
            let mean = envelope.rate() * problem.size as f32;
            mean + mean.sqrt()
        };
        (estimate.ceil() as usize).min(problem.count / 2)
    }
}

impl Solver for Wiht {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let count = self
            .settings
            .sparsity
            .unwrap_or_else(|| self.sparsity(problem, envelope));
        let weight = |sample| match self.settings.weighting {
            Weighting::None => 1.0,
            Weighting::Distance | Weighting::Normalised => (-envelope.distance(sample)).exp(),
            Weighting::Likelihood => envelope.probability(sample),
        };
        let scores = problem
            .correlation
            .iter()
            .enumerate()
            .map(|(n, b)| weight(n) * b.norm_sqr().sqrt());
        self.shortlist.choose(count, scores);
        self.shortlist.fit(problem, envelope.phases(), clipping)
    }
}
