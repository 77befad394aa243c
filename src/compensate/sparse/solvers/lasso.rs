//! The methods that minimise an l1 norm.

use super::convex::Convex;
use super::{Shortlist, Solver};
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::options::Weighting;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

/// The cost of a sample that is sure to be clipped. At zero, nothing would shrink the noise on it.
/// From 0.01 to 1 the error rate is the same (64-QAM at a ratio of 1.5 and 30 dB).
const LEAST_COST: f32 = 0.1;

/// Eq. 8 of paper 1: min ‖c‖₁ subject to ‖y − A c‖ ≤ ε.
pub(super) struct L1(Convex);

impl L1 {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self(Convex::new(size, settings))
    }
}

impl Solver for L1 {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        self.0
            .minimise(problem, |_| 1.0, envelope.phases(), clipping);
        true
    }
}

/// Eq. 13 of the same paper: least squares on the largest entries of [`L1`].
pub(super) struct L1Ls {
    l1: L1,
    shortlist: Shortlist,
    sparsity: Option<usize>,
}

impl L1Ls {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            l1: L1::new(size, settings),
            shortlist: Shortlist::new(size),
            sparsity: settings.sparsity,
        }
    }
}

impl Solver for L1Ls {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        self.l1.solve(problem, envelope, clipping);
        let energies = clipping.iter().map(C32::norm_sqr);
        // Not knowing how many, take all that stand out of the noise.
        let significant = || {
            energies
                .clone()
                .filter(|&energy| energy > problem.sample_noise())
                .count()
        };
        let count = self
            .sparsity
            .unwrap_or_else(|| significant().min(problem.count / 2));
        self.shortlist.choose(count, energies);
        self.shortlist.fit(problem, envelope.phases(), clipping)
    }
}

/// The weighted, phase-augmented LASSO: eq. 11 of paper 2. It is min Σ wᵢ |cᵢ| subject to
/// ‖y − A Θ |c|‖ ≤ ε, where Θ holds the direction in which a limiter moves each sample.
pub(super) struct Wpal {
    convex: Convex,
    shortlist: Shortlist,
    settings: Settings,
}

impl Wpal {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            convex: Convex::new(size, settings),
            shortlist: Shortlist::new(size),
            settings: settings.clone(),
        }
    }

    /// What a unit of amplitude at `sample` costs.
    fn cost(weighting: Weighting, envelope: &Envelope, sample: usize) -> f32 {
        match weighting {
            Weighting::None => 1.0,
            Weighting::Distance | Weighting::Normalised => envelope.distance(sample),
            Weighting::Likelihood => LEAST_COST - envelope.probability(sample).max(1e-6).ln(),
        }
    }
}

impl Solver for Wpal {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let cost = |sample| Self::cost(self.settings.weighting, envelope, sample);
        self.convex
            .minimise(problem, cost, envelope.phases(), clipping);
        let found = clipping.iter().filter(|&&value| value != C32::ZERO).count();
        let expected = envelope.rate() * problem.size as f32;
        // A support more than two standard deviations too large is fitting wrong decisions. Least
        // squares would fit those exactly, so the shrunken estimate is safer.
        if self.settings.refit && found as f32 <= expected + 2.0 * expected.sqrt() {
            // If this is singular, the shrunken estimate stands.
            self.shortlist
                .choose(problem.count, clipping.iter().map(C32::norm_sqr));
            self.shortlist.fit(problem, envelope.phases(), clipping);
        }
        true
    }
}
