//! Chooses the tones on which the clipping is measured.

mod count;
mod reliability;

use reliability::Decision;

use super::decisions::Decisions;
use super::defaults::Settings;
use super::envelope::Envelope;
use super::keep_highest;
use super::options::{Corrective, Reliability, Tones};
use super::problem::Problem;
use super::symbol::Symbol;
use crate::dsp::C32;

/// The second stage's tones over the first's in the paper's experiments: 39% against 25%.
const CORRECTIVE_GROWTH: f32 = 1.56;

pub(super) struct Selector {
    settings: Settings,
    /// The chosen data tones, each after its score.
    chosen: Vec<(f32, usize)>,
    /// For each tone, the variance that a wrong decision would add, times its probability.
    doubts: Vec<f32>,
}

impl Selector {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            chosen: Vec::with_capacity(size),
            doubts: vec![0.0; size],
        }
    }

    /// The data tones last chosen.
    pub fn chosen(&self) -> impl Iterator<Item = usize> {
        self.chosen.iter().map(|&(_, tone)| tone)
    }

    /// Chooses the data tones of the first stage (eq. 13).
    pub fn choose_first(&mut self, symbol: &Symbol, decisions: &Decisions, envelope: &Envelope) {
        self.chosen.clear();
        if self.settings.tones != Tones::Reserved {
            // Wrong decisions hide part of the distortion, which appendix A predicts whole.
            let expected =
                envelope.limiter.distortion(self.settings.fit_gain) * envelope.rms.powi(2);
            let distortion = decisions.distortion.max(expected);
            let count = self
                .settings
                .count
                .unwrap_or_else(|| self.count(symbol, distortion, envelope));
            self.choose_reliable(symbol, decisions, distortion, count);
        }
    }

    /// Chooses those of the corrective stage (eq. 29). `corrected` is the symbol less the first
    /// estimate `clipping`, and `decisions` are made on it.
    pub fn choose_again(
        &mut self,
        corrected: &Symbol,
        clipping: &[C32],
        decisions: &Decisions,
        envelope: &Envelope,
    ) {
        let Settings {
            corrective,
            corrective_count,
            ..
        } = self.settings;
        let first = self.chosen.len();
        let allowed = || self.count(corrected, decisions.distortion, envelope);
        if corrective == Corrective::Reliability {
            let count = corrective_count.unwrap_or_else(|| allowed().max(first));
            return self.choose_reliable(corrected, decisions, decisions.distortion, count);
        }
        let grown = (CORRECTIVE_GROWTH * first as f32) as usize;
        let count = corrective_count.unwrap_or_else(|| if first > 0 { grown } else { allowed() });
        self.keep_best(corrected, count, |k| {
            let left = corrected.tones[k] - decisions.gain * decisions.points[k];
            let signal = if corrective == Corrective::Perturbation {
                clipping[k] + left
            } else {
                clipping[k]
            };
            signal.norm_sqr() / left.norm_sqr().max(1e-20)
        });
        let decision = Decision::on(corrected, decisions, decisions.distortion);
        self.doubt(corrected, |_, k| decision(k).truncated());
    }

    /// Step 4 of Table 1.
    fn count(&self, symbol: &Symbol, distortion: f32, envelope: &Envelope) -> usize {
        let data = symbol.layout.data();
        let noise = data.len() as f32 / data.iter().map(|&k| symbol.noise[k].recip()).sum::<f32>();
        let variance = (distortion + noise) / symbol.modulation.min_distance().powi(2);
        let safe = count::most_that_are_safe(
            self.settings.bound,
            data.len(),
            variance,
            self.settings.confidence,
        );
        let known = if self.settings.tones == Tones::Reliable {
            0
        } else {
            symbol.known().count()
        };
        safe.max(
            count::fewest_that_suffice(symbol.layout.fft_size(), envelope.rate())
                .saturating_sub(known),
        )
    }

    fn choose_reliable(
        &mut self,
        symbol: &Symbol,
        decisions: &Decisions,
        distortion: f32,
        count: usize,
    ) {
        let Settings {
            reliability, leaf, ..
        } = self.settings;
        let decision = Decision::on(symbol, decisions, distortion);
        self.keep_best(symbol, count, |k| {
            decision(k).reliability(reliability, leaf)
        });
        self.doubt(symbol, |score, k| match reliability {
            Reliability::Exact | Reliability::Truncated => score,
            _ => decision(k).truncated(),
        });
    }

    /// Counts the chance that a chosen tone was decided wrongly as further noise on it. Trusted
    /// in full, one wrong tone is fitted with many small spikes, and that confirms the error.
    /// `log_odds` is for a tone of this score and number being right.
    fn doubt(&mut self, symbol: &Symbol, log_odds: impl Fn(f32, usize) -> f32) {
        self.doubts.fill(0.0);
        if self.settings.doubt {
            let error = symbol.modulation.min_distance().powi(2);
            for &(score, k) in &self.chosen {
                self.doubts[k] = error / (1.0 + log_odds(score, k).min(40.0).exp());
            }
        }
    }

    fn keep_best(&mut self, symbol: &Symbol, count: usize, score: impl Fn(usize) -> f32) {
        let usable = symbol
            .layout
            .data()
            .iter()
            .filter(|&&k| symbol.noise[k].is_finite());
        self.chosen.clear();
        self.chosen.extend(usable.map(|&k| (score(k), k)));
        keep_highest(&mut self.chosen, count);
    }

    /// Measures what is left on the chosen and known tones once `gain` times `points` is gone.
    pub fn measure(&self, symbol: &Symbol, points: &[C32], gain: C32, problem: &mut Problem) {
        let with_known = self.settings.tones != Tones::Reliable;
        let measured = || {
            self.chosen()
                .chain(symbol.known().filter(move |_| with_known))
        };
        let mean_noise = (!self.settings.noise_weighting)
            .then(|| measured().map(|k| symbol.noise[k]).sum::<f32>() / measured().count() as f32);
        problem.weights.fill(0.0);
        problem.residual.fill(C32::ZERO);
        problem.reference.fill(C32::ZERO);
        for k in measured() {
            problem.weights[k] = (mean_noise.unwrap_or(symbol.noise[k]) + self.doubts[k]).recip();
            problem.residual[k] = symbol.tones[k] - gain * points[k];
            if self.settings.fit_gain {
                problem.reference[k] = points[k];
            }
        }
    }
}
