//! What is counted while a link runs.

use std::collections::BTreeMap;

use crate::dsp::{C32, Modulation};
use crate::transmit::Leakage;

/// The normal quantile of a two-sided 95% interval.
const Z: f64 = 1.959_964;
/// The resolution of PAPR.
const STEPS_PER_DB: f64 = 50.0;

/// Errors among trials that come in frames.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Count {
    errors: u64,
    trials: u64,
    frames: u64,
    /// The sum over frames of the square of their errors.
    squares: u128,
}

impl Count {
    /// The errors.
    pub fn errors(&self) -> u64 {
        self.errors
    }

    /// The bits, symbols or frames that were sent.
    pub fn trials(&self) -> u64 {
        self.trials
    }

    /// The errors over the trials, if there were any trials.
    pub fn rate(&self) -> Option<f64> {
        (self.trials > 0).then(|| self.errors as f64 / self.trials as f64)
    }

    /// A 95% confidence interval for the rate.
    ///
    /// It is Wilson's, widened by the spread between frames: a fade or a wrong estimate spoils
    /// many bits at once, so they are not independent trials.
    pub fn interval(&self) -> Option<(f64, f64)> {
        let rate = self.rate()?;
        let weight = Z * Z * self.clustering(rate) / self.trials as f64;
        let reach = (weight * rate * (1.0 - rate) + weight * weight / 4.0).sqrt();
        let edge = |reach: f64| ((rate + weight / 2.0 + reach) / (1.0 + weight)).clamp(0.0, 1.0);
        Some((
            if self.errors == 0 { 0.0 } else { edge(-reach) },
            edge(reach),
        ))
    }

    /// The variance of a frame's errors over that of independent trials.
    fn clustering(&self, rate: f64) -> f64 {
        let frames = self.frames as f64;
        let mean = self.errors as f64 / frames;
        let ratio = (self.squares as f64 / frames - mean * mean) / (mean * (1.0 - rate));
        if ratio.is_finite() {
            ratio.max(1.0)
        } else {
            1.0
        }
    }

    pub(super) fn add_frame(&mut self, errors: usize, trials: usize) {
        self.merge(&Self {
            errors: errors as u64,
            trials: trials as u64,
            frames: 1,
            squares: (errors as u128).pow(2),
        });
    }

    fn merge(&mut self, other: &Self) {
        self.errors += other.errors;
        self.trials += other.trials;
        self.frames += other.frames;
        self.squares += other.squares;
    }
}

/// One sum over another.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Ratio {
    above: f64,
    below: f64,
}

impl Ratio {
    pub fn add(&mut self, above: impl Into<f64>, below: impl Into<f64>) {
        self.above += above.into();
        self.below += below.into();
    }

    pub fn value(&self) -> Option<f64> {
        (self.below > 0.0).then(|| self.above / self.below)
    }
}

/// How many symbols had each peak power.
#[derive(Debug, Clone, Default)]
pub(super) struct Peaks(BTreeMap<i32, u64>);

impl Peaks {
    pub fn add(&mut self, power: f32) {
        let steps = 10.0 * f64::from(power).log10() * STEPS_PER_DB;
        *self.0.entry(steps.round() as i32).or_default() += 1;
    }

    /// Each peak power in dB, from the highest down, with the share of symbols that reach it.
    pub fn ccdf(&self) -> impl Iterator<Item = (f64, f64)> {
        let total = self.0.values().sum::<u64>() as f64;
        self.0
            .iter()
            .rev()
            .scan(0, move |reached, (&steps, count)| {
                *reached += count;
                Some((f64::from(steps) / STEPS_PER_DB, *reached as f64 / total))
            })
    }

    /// The level that `share` of the symbols reach, if there were enough symbols to tell.
    pub fn level(&self, share: f64) -> Option<f64> {
        let enough = self.0.values().sum::<u64>() as f64 * share >= 1.0;
        let level = self.ccdf().find(|point| point.1 >= share)?.0;
        enough.then_some(level)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Tally {
    pub bits: Count,
    pub symbols: Count,
    pub frames: Count,
    /// The power of the error over that of the sent symbols.
    pub error: Ratio,
    /// Against the mean power before any clipping.
    pub peaks: Peaks,
    /// The mean power sent, against the same.
    pub power: Ratio,
    pub leakage: Leakage,
    /// Of the data tones that a method chose to measure on, those whose decision was right.
    pub tones_right: Ratio,
    /// Achievable bits per tone.
    pub rate: Ratio,
    /// Seconds of compensation per OFDM symbol.
    pub time: Ratio,
}

impl Tally {
    /// Counts one frame's rows of sent and estimated tones. Returns the bit errors in them.
    pub fn add_symbols<'a>(
        &mut self,
        modulation: Modulation,
        columns: &[usize],
        rows: impl Iterator<Item = (&'a [C32], &'a [C32])>,
    ) -> usize {
        let safe = (modulation.min_distance() / 2.0).powi(2);
        let (mut wrong_bits, mut wrong, mut count) = (0, 0, 0);
        for (sent, got) in rows {
            for (sent, got) in columns.iter().map(|&column| (sent[column], got[column])) {
                self.error.add((got - sent).norm_sqr(), sent.norm_sqr());
                let plainly_right = (got - sent).norm_sqr() < safe;
                if !plainly_right && modulation.decide(got) != modulation.decide(sent) {
                    wrong += 1;
                    wrong_bits += (modulation.nearest(got) ^ modulation.nearest(sent)).count_ones();
                }
            }
            count += columns.len();
        }
        self.symbols.add_frame(wrong, count);
        wrong_bits as usize
    }

    /// Counts a frame, which is lost if any bit is wrong.
    pub fn add_bits(&mut self, errors: usize, bits: usize) {
        self.bits.add_frame(errors, bits);
        self.frames.add_frame(usize::from(errors > 0), 1);
    }

    pub fn merge(&mut self, other: &Self) {
        self.bits.merge(&other.bits);
        self.symbols.merge(&other.symbols);
        self.frames.merge(&other.frames);
        self.leakage += other.leakage;
        for (&steps, count) in &other.peaks.0 {
            *self.peaks.0.entry(steps).or_default() += count;
        }
        for (sum, part) in [
            (&mut self.error, other.error),
            (&mut self.power, other.power),
            (&mut self.tones_right, other.tones_right),
            (&mut self.rate, other.rate),
            (&mut self.time, other.time),
        ] {
            sum.add(part.above, part.below);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn independent_trials_get_wilsons_interval() {
        let mut count = Count::default();
        (0..100).for_each(|frame| count.add_frame(usize::from(frame < 10), 1));
        let (low, high) = count.interval().unwrap();
        assert!((low - 0.05523).abs() < 1e-4 && (high - 0.17437).abs() < 1e-4);
    }

    #[test]
    fn the_interval_covers_the_true_rate_of_bursty_errors() {
        let mut random = StdRng::seed_from_u64(1);
        let covers = |_: &usize| {
            let mut count = Count::default();
            for _ in 0..600 {
                count.add_frame(if random.random_bool(0.05) { 200 } else { 0 }, 1000);
            }
            let (low, high) = count.interval().unwrap();
            (low..high).contains(&0.01)
        };
        assert!((925..=975).contains(&(0..1000).filter(covers).count()));
    }
}
