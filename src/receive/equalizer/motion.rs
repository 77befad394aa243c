//! Refits a response that changes from symbol to symbol, from the whole frame at once.

use std::sync::Arc;

use super::fit::ChannelFit;
use super::frequency_smoother::FrequencySmoother;
use crate::dsp::{C32, Grid};
use crate::receive::{Estimate, PosteriorVariance};

/// The response's speed is measured over this many symbols, so that noise counts for little.
const SPEED_LAG: usize = 4;

/// The share of a tone's noise that smoothing over the impulse response leaves, as a rule.
const SMOOTHED_NOISE: f32 = 0.3;

pub(super) struct MotionFitter {
    /// For each row of a banded Cholesky factor: one over its diagonal, and the two entries before.
    factor: Vec<[f32; 3]>,
}

impl MotionFitter {
    pub fn new(max_rows: usize) -> Self {
        Self {
            factor: Vec::with_capacity(max_rows),
        }
    }

    /// One step of expectation maximisation, with the arguments of [`super::Refitter::refit`].
    pub fn refit(
        &mut self,
        fit: &mut ChannelFit,
        smoother: &mut FrequencySmoother,
        estimate: &Estimate,
        (expected, variances): (&Grid, &[PosteriorVariance]),
    ) {
        let mode = Arc::clone(&fit.mode);
        // A stiffness s leaves about 0.35 s^(-1/4) of the noise, and near the frame's ends it misses
        // about 0.2 s w^4 of a response that turns by w. This one minimises the sum.
        let noise = SMOOTHED_NOISE * estimate.typical_noise(&mode.layout);
        let stiffness = (0.44 * noise / fit.speed().powi(4).max(1e-20)).powf(0.8);
        for (row, &posterior) in variances.iter().enumerate() {
            measure(fit, estimate, row, &expected[row], posterior);
        }
        self.factorize(variances.len(), stiffness.clamp(1.0, 1e4));
        self.smooth(fit.response.flat_mut(), mode.layout.stride());
        if fit.smoothing.is_some() {
            for row in 0..variances.len() {
                smoother.smooth(&mode, fit.response.row_mut(row), 0, 0.0);
            }
        }
    }

    /// Factorises I + `stiffness` D'D, where D takes second differences (Whittaker, 1922).
    fn factorize(&mut self, rows: usize, stiffness: f32) {
        const DIFFERENCE: [f64; 3] = [1.0, -2.0, 1.0];
        let entry = |row: usize, back: usize| {
            let starts = (back..3).filter(|&at| at <= row && row - at + 2 < rows);
            let sum: f64 = starts
                .map(|at| DIFFERENCE[at] * DIFFERENCE[at - back])
                .sum();
            f64::from(back == 0) + f64::from(stiffness) * sum
        };
        self.factor.clear();
        let mut last = [[0.0; 3]; 2];
        for row in 0..rows {
            let far = entry(row, 2) * last[1][0];
            let near = (entry(row, 1) - far * last[0][1]) * last[0][0];
            let inverse = (entry(row, 0) - near * near - far * far).sqrt().recip();
            last = [[inverse, near, far], last[0]];
            self.factor.push(last[0].map(|entry| entry as f32));
        }
    }

    /// Solves the factorised system down each column of `values`.
    fn smooth(&self, values: &mut [C32], stride: usize) {
        let rows = self.factor.len();
        let mut eliminate = |row: usize, known: [Option<(usize, f32)>; 2]| {
            for (other, weight) in known.into_iter().flatten() {
                let ranges = [row, other].map(|row| row * stride..(row + 1) * stride);
                let [row, other] = values.get_disjoint_mut(ranges).expect("the rows differ");
                for (value, known) in row.iter_mut().zip(other) {
                    *value -= *known * weight;
                }
            }
            for value in &mut values[row * stride..][..stride] {
                *value *= self.factor[row][0];
            }
        };
        for row in 0..rows {
            let before = |step: usize| Some((row.checked_sub(step)?, self.factor[row][step]));
            eliminate(row, [1, 2].map(before));
        }
        for row in (0..rows).rev() {
            let after = |step: usize| Some((row + step, self.factor.get(row + step)?[step]));
            eliminate(row, [1, 2].map(after));
        }
    }
}

/// Replaces a row's phase and response with what that row alone shows. A tone under interference
/// keeps most of the response that it had.
fn measure(
    fit: &mut ChannelFit,
    estimate: &Estimate,
    row: usize,
    expected: &[C32],
    posterior: PosteriorVariance,
) {
    let pairs = || estimate.tones[row].iter().zip(expected).enumerate();
    let product: C32 = pairs()
        .map(|(column, (tone, want))| tone * want.conj() / estimate.variance(row, column))
        .sum();
    if !product.is_finite() {
        return;
    }
    let turn = C32::cis(product.arg());
    fit.gains[row] *= turn;
    let (response, interference) = (fit.response.row_mut(row), fit.interference.row(row));
    for (column, (tone, want)) in pairs() {
        let variance = estimate.variance(row, column);
        let unsure =
            (posterior.sensitivity * variance).min(1.0) * fit.mode.layout.data_mask[column];
        let error = tone * (want * turn).conj() - want.norm_sqr() - unsure;
        let weight = 1.0 - interference[column] * estimate.rows[row].scale / variance;
        response[column] *= 1.0 + error * weight.max(0.0);
    }
}

impl ChannelFit {
    /// How fast the response changes, apart from a common phase: the rms of its paths' turns, in
    /// radians a symbol.
    pub fn speed(&self) -> f32 {
        let rows = self.response.stored_rows();
        let lag = SPEED_LAG.min(rows - 1);
        let (mut change, mut energy) = (0.0, f32::MIN_POSITIVE);
        for row in lag..rows {
            let pairs = || {
                self.response
                    .row(row)
                    .iter()
                    .zip(self.response.row(row - lag))
            };
            let turn = C32::cis(pairs().map(|(a, b)| a * b.conj()).sum::<C32>().arg());
            change += pairs().map(|(a, b)| (a - b * turn).norm_sqr()).sum::<f32>();
            energy += pairs().map(|(a, _)| a.norm_sqr()).sum::<f32>();
        }
        (change / energy).sqrt() / lag.max(1) as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};

    #[test]
    fn smoothing_solves_whittakers_equation() {
        let (input, stiffness) = (noise(12, 1.0, 1), 7.0);
        let (mut fitter, mut smooth) = (MotionFitter::new(12), input.clone());
        fitter.factorize(12, stiffness);
        fitter.smooth(&mut smooth, 1);
        let mut back = smooth.clone();
        for (start, three) in smooth.windows(3).enumerate() {
            let bend = (three[0] - 2.0 * three[1] + three[2]) * stiffness;
            for (value, weight) in back[start..].iter_mut().zip([1.0, -2.0, 1.0]) {
                *value += bend * weight;
            }
        }
        assert!(worst_error(&back, &input) < 1e-4);
    }
}
