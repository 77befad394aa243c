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
use super::symbol::{Guide, Symbol};
use crate::dsp::C32;

/// The second stage's tones over the first's in paper 2's experiments: 39% against 25%.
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

    /// Chooses the data tones of the first stage (paper 2, eq. 13).
    pub fn choose_first(&mut self, symbol: &Symbol, decisions: &Decisions, envelope: &Envelope) {
        self.chosen.clear();
        if self.settings.tones != Tones::Reserved {
            // The distance to the decisions understates the distortion once some are wrong, so the
            // variance that the clipping level predicts (paper 2, appendix A) is a floor.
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

    /// Chooses every data tone, or the surest `count`, and takes the variance of each soft
    /// decision as noise on it.
    ///
    /// A mean that lies δ from one level, towards the next at a distance d, has the variance
    /// δ (d − δ) on that axis. What the symbol's variance holds beyond that is spread evenly.
    pub fn choose_guided(&mut self, symbol: &Symbol, guide: Guide) {
        let (data, step) = (symbol.layout.data(), symbol.modulation.min_distance());
        let axis = |offset: f32| offset.abs() * (step - offset.abs()).max(0.0);
        let variance = |k: usize| {
            let offset = guide.means[k] - symbol.modulation.decide(guide.means[k]);
            axis(offset.re) + axis(offset.im)
        };
        self.keep_best(symbol, self.settings.count.unwrap_or(data.len()), |k| {
            -variance(k)
        });
        let mean = data.iter().map(|&k| variance(k)).sum::<f32>() / data.len() as f32;
        self.doubts.fill(0.0);
        for &(score, k) in &self.chosen {
            self.doubts[k] = (guide.variance - mean).max(0.0) - score;
        }
    }

    /// Step 4 of paper 2's Table 1: as many data tones as are safe, but no fewer than recovery needs.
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

    /// Adds d² P(wrong) to each chosen tone's noise, where d is the distance between points.
    /// Without that, a solver explains one wrong decision by many small spikes, and subtracting
    /// them makes the wrong decision look right. `log_odds` gives ln(P(right) / P(wrong)) from a
    /// tone's score and column.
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
