//! Finds a limiter's level from a frame's magnitudes.

use std::f32::consts::LN_2;

use super::limiter::Limiter;

/// The histogram reaches 4 times the rms, which one Rayleigh magnitude in 9 million exceeds.
const BINS: usize = 1024;
const BIN_WIDTH: f32 = 4.0 / BINS as f32;
/// The histogram cannot place the level more closely than this.
const LEAST_SPREAD: f32 = 2.0 * BIN_WIDTH;

/// A histogram of a frame's magnitudes.
pub(super) struct Magnitudes {
    counts: Vec<u32>,
    total: f32,
}

impl Magnitudes {
    pub fn new() -> Self {
        Self {
            counts: vec![0; BINS],
            total: 0.0,
        }
    }

    pub fn reset(&mut self) {
        self.counts.fill(0);
        self.total = 0.0;
    }

    pub fn add(&mut self, magnitudes: &[f32]) {
        for magnitude in magnitudes {
            self.counts[((magnitude / BIN_WIDTH) as usize).min(BINS - 1)] += 1;
        }
        self.total += magnitudes.len() as f32;
    }

    /// Each occupied bin's middle and count.
    fn bins(&self) -> impl Iterator<Item = (f32, f32)> {
        self.counts
            .iter()
            .enumerate()
            .filter(|&(_, &n)| n > 0)
            .map(|(bin, &n)| ((bin as f32 + 0.5) * BIN_WIDTH, n as f32))
    }

    /// Each bin's upper edge, and the share of magnitudes above it.
    fn tails(&self) -> impl Iterator<Item = (f32, f32)> {
        self.bins().scan(self.total, |above, (middle, count)| {
            *above -= count;
            Some((middle + 0.5 * BIN_WIDTH, *above / self.total))
        })
    }

    /// The limiter that has piled magnitudes up, given the `noise` (an rms) on each.
    ///
    /// Below the level, the share of magnitudes above t is the Rayleigh exp(−t²/P). At the level
    /// it drops to half of that, plus the unclipped samples that noise lifts over it. Their
    /// density is 2t/P times the same share, and noise σ lifts a strip σ/√(2π) wide: 0.8 t σ / P.
    /// That holds only for small σ, so it is capped.
    pub fn find_pile(&self, noise: f32) -> Limiter {
        let Some((median, _)) = self.tails().find(|&(_, above)| above <= 0.5) else {
            return Limiter::NONE;
        };
        let power = median * median / LN_2;
        let past_pile = |&(t, above): &(f32, f32)| {
            let lifted = (0.8 * t * noise / power).min(0.2);
            t >= median && above <= (0.5 + lifted) * (-t * t / power).exp()
        };
        let Some((level, _)) = self.tails().find(past_pile) else {
            return Limiter::NONE;
        };
        Limiter {
            level,
            ratio: level / power.sqrt(),
            spread: self.spread(level, noise),
        }
    }

    /// The limiter of a known clipping `ratio`, whatever gain has followed it.
    pub fn with_ratio(&self, ratio: f32, noise: f32) -> Limiter {
        let power = self
            .bins()
            .map(|(middle, n)| n * middle * middle)
            .sum::<f32>()
            / self.total;
        let clean = (power - 2.0 * noise * noise).max(0.01);
        let level = ratio * (clean / (1.0 - (-ratio * ratio).exp())).sqrt();
        Limiter {
            level,
            ratio,
            spread: self.spread(level, noise),
        }
    }

    /// The rms by which magnitudes overshoot `level`, and at least `noise`.
    fn spread(&self, level: f32, noise: f32) -> f32 {
        let (mut squares, mut count) = (0.0, 1e-3);
        for (middle, n) in self.bins().filter(|&(middle, _)| middle > level) {
            squares += n * (middle - level).powi(2);
            count += n;
        }
        (squares / count).sqrt().max(noise).max(LEAST_SPREAD)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn the_level_is_found_at_any_gain() {
        for (ratio, gain, sigma) in [(1.0, 1.3, 0.02), (1.3, 1.0, 0.1), (1.8, 0.9, 0.02)] {
            let received = noise(4000, 1.0, 2)
                .into_iter()
                .zip(noise(4000, 2.0 * sigma * sigma, 3));
            let received =
                received.map(|(x, n)| (x * (ratio / x.norm()).min(1.0) * gain + n).norm());
            let mut magnitudes = Magnitudes::new();
            magnitudes.add(&received.collect::<Vec<f32>>());
            for found in [
                magnitudes.find_pile(sigma),
                magnitudes.with_ratio(ratio, sigma),
            ] {
                assert!(
                    (found.level / (ratio * gain) - 1.0).abs() < 0.03,
                    "{found:?}"
                );
                assert!((found.ratio / ratio - 1.0).abs() < 0.05, "{found:?}");
            }
        }
    }
}
