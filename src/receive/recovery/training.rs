//! Estimates the channel from training symbols that a narrow burst has hit.

use super::quantile;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, correlate};
use crate::receive::Observation;
use crate::receive::equalizer::{FrequencySmoother, least_squares};
use crate::receive::estimate::LEAST_VARIANCE;
use crate::waveform::Dimensions;

/// The two symbols' difference is averaged over a thirty-second of the tones on each side.
const REACH_SHARE: usize = 32;

/// A burst stands this far above the median of those averages. Noise does in one frame of 10^5.
const HIT: f32 = 6.0;

/// Rounds of smoothing, in each of which the tones under the burst move towards their neighbours.
const ROUNDS: usize = 12;

pub(super) struct Training {
    smoother: FrequencySmoother,
    /// For each column: the response as measured, and the variance that the two symbols show.
    measured: Aligned<C32>,
    variances: Vec<f32>,
    /// The median of those.
    floor: f32,
    scratch: Vec<f32>,
}

impl Training {
    pub fn new(dimensions: &Dimensions) -> Self {
        let layout = dimensions.layout();
        Self {
            smoother: FrequencySmoother::new(dimensions),
            measured: Aligned::new(layout.stride()),
            variances: vec![0.0; layout.fft_size()],
            floor: 0.0,
            scratch: Vec::with_capacity(layout.fft_size()),
        }
    }

    /// Whether the frame's two training symbols differ far more on some tones than on the rest.
    pub fn is_hit(&mut self, seen: &Observation) -> bool {
        if !seen.map.mode.repeats_training() {
            return false;
        }
        let (layout, first, second) = (seen.layout(), &seen.received[0], &seen.received[1]);
        let turn = vectorized!(|simd| correlate(simd, second, first, C32::ZERO));
        let (turn, size) = (turn / (turn.norm() + f32::MIN_POSITIVE), first.len());
        // Sums from the first column on, so that each average is one difference.
        let mut sum = 0.0;
        self.scratch.clear();
        self.scratch.extend(first.iter().zip(second).map(|(a, b)| {
            sum += (a * turn - b).norm_sqr() / 2.0;
            sum
        }));
        let reach = (size / REACH_SHARE).max(2);
        let (sums, width) = (&self.scratch[..], 2 * reach + 1);
        let inner = self.variances[reach + 1..]
            .iter_mut()
            .zip(sums.iter().skip(width).zip(sums));
        for (variance, (high, low)) in inner {
            *variance = (high - low) / width as f32;
        }
        for column in (0..=reach).chain(size - reach..size) {
            let (low, high) = (
                column.saturating_sub(reach + 1),
                (column + reach).min(size - 1),
            );
            self.variances[column] = (sums[high] - sums[low]) / (high - low) as f32;
        }
        self.scratch.clear();
        self.scratch
            .extend(layout.data().iter().map(|&column| self.variances[column]));
        // These are not negative, so their bits have their order, and compare faster.
        let bits = self.scratch.iter().map(|variance| variance.to_bits());
        let [least, peak] =
            [bits.clone().min(), bits.max()].map(|bits| f32::from_bits(bits.unwrap_or(0)));
        if peak <= HIT * least {
            return false;
        }
        self.floor = quantile(&mut self.scratch, 0.5).max(LEAST_VARIANCE);
        peak > HIT * self.floor
    }

    /// If the training was hit, fits the response and the noise again with each tone weighed by its
    /// precision. The channel must be as the training left it.
    pub fn refit(&mut self, seen: &mut Observation) {
        if !self.is_hit(seen) {
            return;
        }
        let (fit, mode) = (&mut seen.channel, &seen.map.mode);
        vectorized!(|simd| least_squares(simd, mode, &seen.received, &mut self.measured));
        for _ in 0..ROUNDS {
            let response = fit.response.row_mut(0);
            for (column, &variance) in self.variances.iter().enumerate() {
                let weight = 2.0 * self.floor / variance.max(2.0 * self.floor);
                response[column] += (self.measured[column] - response[column]) * weight;
            }
            self.smoother.smooth(mode, response, 0, 0.0);
        }
        fit.noise = fit.noise.min(self.floor);
        for column in mode.layout.sounded() {
            let excess = (self.variances[column] - 2.0 * self.floor).max(0.0);
            fit.interference.row_mut(0)[column] = excess / fit.tone_power(0, column);
        }
    }
}
