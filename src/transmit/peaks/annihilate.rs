//! Annihilators: they set peaks to zero, not to a threshold.

use crate::dsp::C32;
use crate::transmit::PeakReducer;

/// Removes every sample whose magnitude is at least this (section IV-A).
pub(super) struct AboveThreshold(pub f32);

impl PeakReducer for AboveThreshold {
    fn reduce(&mut self, symbol: &mut [C32]) {
        for sample in symbol
            .iter_mut()
            .filter(|sample| sample.norm_sqr() >= self.0 * self.0)
        {
            *sample = C32::ZERO;
        }
    }
}

/// The lowest threshold, over the rms, that more than `count` of `size` Rayleigh magnitudes cross
/// with a probability of only `overflow` (eq. 9).
pub(super) fn threshold(size: usize, count: usize, overflow: f64) -> f32 {
    let at_most_count = |mean: f64| -> f64 {
        let term = |i: f64| (i * mean.ln() - mean - libm::lgamma(i + 1.0)).exp();
        (0..=count).map(|i| term(i as f64)).sum()
    };
    let (mut low, mut high) = (0.0, size as f64);
    for _ in 0..60 {
        let mean = 0.5 * (low + high);
        if at_most_count(mean) >= 1.0 - overflow {
            low = mean
        } else {
            high = mean
        }
    }
    (size as f64 / high).ln().sqrt() as f32
}

/// Removes a fixed number of the largest samples (section IV-B).
pub(super) struct Largest {
    count: usize,
    order: Vec<usize>,
}

impl Largest {
    pub fn new(size: usize, count: usize) -> Self {
        Self {
            count,
            order: Vec::with_capacity(size),
        }
    }
}

impl PeakReducer for Largest {
    fn reduce(&mut self, symbol: &mut [C32]) {
        self.order.clear();
        self.order.extend(0..symbol.len());
        if self.count < symbol.len() {
            let larger =
                |&a: &usize, &b: &usize| symbol[b].norm_sqr().total_cmp(&symbol[a].norm_sqr());
            self.order.select_nth_unstable_by(self.count, larger);
        }
        self.order
            .iter()
            .take(self.count)
            .for_each(|&n| symbol[n] = C32::ZERO);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn removing_8_of_256_follows_the_order_statistic() {
        let (mut samples, mut reducer) = (noise(256 * 4000, 1.0, 1), Largest::new(256, 8));
        let (power, mut above) = (10f64.powf(0.6), 0.0);
        for symbol in samples.chunks_mut(256) {
            reducer.reduce(symbol);
            assert_eq!(symbol.iter().filter(|&&x| x == C32::ZERO).count(), 8);
            above += f64::from(symbol.iter().any(|x| f64::from(x.norm_sqr()) > power)) / 4000.0;
        }
        // Eq. 11: the peak passes 6 dB if more than 8 samples did.
        let p = (-power).exp();
        let ways = |k: i32| {
            (0..k)
                .map(|i| f64::from(256 - i) / f64::from(i + 1))
                .product::<f64>()
        };
        let expected = 1.0
            - (0..=8)
                .map(|k| ways(k) * p.powi(k) * (1.0 - p).powi(256 - k))
                .sum::<f64>();
        assert!((above / expected - 1.0).abs() < 0.2, "{above} {expected}");
    }

    #[test]
    fn the_threshold_overflows_as_often_as_asked() {
        let (mut samples, mut reducer) = (
            noise(256 * 4000, 1.0, 2),
            AboveThreshold(threshold(256, 8, 0.1)),
        );
        reducer.reduce(&mut samples);
        let overflows = |symbol: &&[C32]| symbol.iter().filter(|&&x| x == C32::ZERO).count() > 8;
        assert!((340..460).contains(&samples.chunks(256).filter(overflows).count()));
    }
}
