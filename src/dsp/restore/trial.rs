//! What a trial on known values says about the estimates of the unknown ones.
//!
//! The trial clamps a run a little inside its rails and restores it. Its constants were chosen on
//! 900 saturated pulse trains, constant envelopes, carriers and Gaussian signals: they are about
//! the boldest with which none got worse.

use crate::dsp::{C32, Rails, level_for_share};

/// The shares of the estimates that are compared run from 0 to 1 in so many steps.
const STEPS: usize = 20;
/// The rms excess that is believed without proof, over that which the values just inside the rail
/// suggest. For a sine the true figure is 0.3, and for a Gaussian 1.7.
const PLAUSIBLE: f64 = 0.7;
/// Estimates are believed as far as their power exceeds this multiple of the trial's error.
const CAUTION: f64 = 3.0;

/// Sums over the values that the trial clamped.
#[derive(Default)]
pub(super) struct Trial {
    /// The squared error that each share of the estimates leaves.
    errors: [f64; STEPS + 1],
    /// Of the values that were really saturated: their number, and their squared estimates.
    saturated: f64,
    estimates: f64,
    /// Of the others: their number, their squared excess, and their estimates' squared error.
    known: f64,
    excesses: f64,
    misses: f64,
}

impl Trial {
    /// Adds a value that lay `excess` beyond the trial's rail, or if it is not known, at least that.
    pub fn add(&mut self, excess: f32, estimate: f32, is_known: bool) {
        let (excess, estimate) = (f64::from(excess), f64::from(estimate));
        if is_known {
            self.known += 1.0;
            self.excesses += excess * excess;
            self.misses += (estimate - excess).powi(2);
        } else {
            self.saturated += 1.0;
            self.estimates += estimate * estimate;
        }
        for (step, error) in self.errors.iter_mut().enumerate() {
            let short = excess - estimate * step as f64 / STEPS as f64;
            // Of a value that really saturated, only an estimate that falls short is known to err.
            *error += if is_known { short } else { short.max(0.0) }.powi(2);
        }
    }

    fn best_step(&self) -> usize {
        let steps = (0..=STEPS).min_by(|&a, &b| self.errors[a].total_cmp(&self.errors[b]));
        steps.unwrap_or(0)
    }

    /// The share of the trial's error that its best share of the estimates left.
    pub fn error_left(&self) -> f64 {
        self.errors[self.best_step()] / self.errors[0].max(f64::MIN_POSITIVE)
    }

    /// The share to use of real estimates whose mean square is `power`: what did best in the trial
    /// as far as that is plausible, or more if the trial was precise. On a signal that `is_gaussian`
    /// the trial finds only about half of what the estimates deserve.
    pub fn share(&self, power: f64, is_gaussian: bool) -> f32 {
        // Measured from a lower rail, the trial's estimates of the same values must be the larger.
        let agrees = power * self.saturated < 2.0 * self.estimates;
        if !(agrees && power > 0.0 && self.known > 0.0) {
            return 0.0;
        }
        let best = self.best_step() as f64 / STEPS as f64;
        if is_gaussian {
            return (2.5 * best).min(1.0) as f32;
        }
        let extrapolated = (self.excesses / self.known).sqrt() * self.saturated / self.known;
        let plausible = best.min(PLAUSIBLE * extrapolated / power.sqrt());
        let proven = 1.0 - CAUTION * self.misses / (self.known * power);
        plausible.max(if best > 0.5 { proven } else { 0.0 }) as f32
    }
}

/// Whether the values inside the rails are spread as those of a Gaussian that saturates as often.
pub(super) fn is_gaussian(samples: &[C32], rails: Rails) -> bool {
    /// Places between the middle and the rails, and how far the share inside each may be off.
    const PLACES: [f32; 4] = [0.1, 0.3, 0.55, 0.8];
    const TOLERANCE: f32 = 0.025;
    let len = 2.0 * samples.len() as f32;
    let level = level_for_share(rails.count(samples) as f32 / len);
    let half = (rails.high - rails.low) / 2.0;
    half.is_finite()
        && PLACES.into_iter().all(|place| {
            let margin = half * (1.0 - place);
            let (low, high) = (rails.low + margin, rails.high - margin);
            let outside = Rails { low, high }.count(samples) as f32 / len;
            (outside - libm::erfcf(level * place / std::f32::consts::SQRT_2)).abs() < TOLERANCE
        })
}
