//! Support-agnostic Bayesian matching pursuit (Al-Rabah, Masood, Ali and Al-Naffouri,
//! "Receiver-Based Bayesian PAPR Reduction in OFDM"), which assumes nothing of the amplitudes.
//!
//! ```text
//! p(y | S) ∝ exp(−‖y − A_S ĉ_S‖² / σ²)    eq. 17, where ĉ_S is least squares on the support S
//! p(S) = Π pᵢ over S × Π (1 − pᵢ) outside  eq. 14 and its footnote
//! ĉ = Σ p(S | y) ĉ_S                       eq. 18, over the supports that a greedy search finds
//! ```
//!
//! Table 1 repeats this, each time with the sparsity rate and the σ² that the last round implies.

use std::f32::consts::FRAC_1_SQRT_2;

use super::Solver;
use super::supports::{Average, Supports};
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::options::Form;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

/// Refinement ends when the sparsity rate changes by less than this (Table 1, step 9).
const SETTLED: f32 = 0.02;
/// The paper sets no limit. This one bounds the cost when the rate cycles.
const MOST_ROUNDS: usize = 10;
/// Keeps a perfect fit from making σ² zero: 20 dB below the receiver's own estimate.
const LEAST_NOISE: f32 = 0.01;

pub(super) struct Sabmp {
    supports: Supports,
    settings: Settings,
}

impl Sabmp {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            supports: Supports::new(size, settings.searches),
            settings: settings.clone(),
        }
    }

    /// Eq. 18, for noise `noise` times as strong as the weights say.
    fn estimate(
        &mut self,
        problem: &Problem,
        envelope: &Envelope,
        rate: f32,
        noise: f32,
        clipping: &mut [C32],
    ) -> Average {
        let supports = &mut self.supports;
        supports.reset(envelope, rate, clipping);
        for _ in 0..self.settings.searches {
            supports.begin(problem, envelope, 0.0, 0.0);
            let gain = move |pull: C32, pivot: f32| pull.norm_sqr() / (pivot * noise);
            supports.pursue(problem, gain, clipping);
        }
        supports.average(clipping)
    }

    /// Table 1, step 5, unless something better is known.
    fn first_rate(&self, envelope: &Envelope) -> f32 {
        let Settings {
            form,
            sparsity,
            clip_ratio,
            ..
        } = self.settings;
        if form == Form::Improved || sparsity.is_some() || clip_ratio.is_some() {
            return envelope.rate();
        }
        let size = envelope.magnitudes.len() as f32;
        let mean = envelope.magnitudes.iter().sum::<f32>() / size;
        let variance = envelope
            .magnitudes
            .iter()
            .map(|m| (m - mean).powi(2))
            .sum::<f32>()
            / size;
        let deviations = (envelope.limiter.level - mean) / variance.sqrt();
        (0.5 * libm::erfcf(deviations * FRAC_1_SQRT_2)).max(0.5 / size)
    }
}

impl Solver for Sabmp {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let rounds = if self.settings.refine { MOST_ROUNDS } else { 1 };
        let (size, dimensions) = (
            problem.size as f32,
            if self.settings.phase { 0.5 } else { 1.0 },
        );
        // σ² is in units of the receiver's estimate. Step 3 starts it at the measurement's variance.
        let (mut noise, least_noise) = if self.settings.known_noise {
            (1.0, 1.0)
        } else {
            let variance = problem.energy / problem.count as f32;
            (variance.max(LEAST_NOISE), LEAST_NOISE)
        };
        let mut rate = self.first_rate(envelope);
        for _ in 0..rounds {
            let average = self.estimate(problem, envelope, rate, noise, clipping);
            let freedom = (problem.count as f32 - dimensions * average.size).max(1.0);
            noise = ((problem.energy - average.explained) / freedom).max(least_noise);
            let before = std::mem::replace(&mut rate, average.size.clamp(0.5, 0.9 * size) / size);
            if (rate - before).abs() < SETTLED * before {
                break;
            }
        }
        if let (Some(phases), Form::Paper) = (envelope.phases(), self.settings.form) {
            // Step 10.
            clipping
                .iter_mut()
                .zip(phases)
                .for_each(|(value, phase)| *value = phase * value.norm());
        }
        true
    }
}
