//! The methods that minimise an l1 norm.

use super::convex::Convex;
use super::{Shortlist, Solver};
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::options::Weighting;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

/// Eq. 8 of Al-Safadi and Al-Naffouri, "On Reducing the Complexity of Tone-Reservation Based
/// PAPR Reduction Schemes by Compressive Sensing".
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

/// The weighted, phase-augmented LASSO: eq. 11 of Al-Safadi et al., "Nonlinear Distortion
/// Reduction in OFDM from Reliable Perturbations in Data Carriers".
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
            Weighting::Distance => envelope.distance(sample),
            Weighting::Likelihood => 0.1 - envelope.probability(sample).max(1e-6).ln(),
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
        // A far larger support is fitting wrong decisions, which least squares would confirm.
        if self.settings.refit && found as f32 <= expected + 2.0 * expected.sqrt() {
            // If this is singular, the shrunken estimate stands.
            self.shortlist
                .choose(problem.count, clipping.iter().map(C32::norm_sqr));
            self.shortlist.fit(problem, envelope.phases(), clipping);
        }
        true
    }
}
