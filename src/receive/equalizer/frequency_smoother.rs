//! Smooths a channel estimate over its impulse response.
//!
//! Truncating the response with an FFT rings at the edges of the band, where tones are missing.
//! So each tone is instead estimated from its neighbours by a Wiener filter for echoes within a
//! window of delays. Cross-validation picks the window, which needs no noise level: distortion in
//! the training symbols is removed like any other error.

use std::array::from_fn;
use std::collections::HashMap;
use std::f64::consts::{PI, TAU};
use std::sync::{Arc, Mutex, PoisonError};

use crate::dsp::simd::*;
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::{Aligned, C32, Rotation, correlate};
use crate::waveform::{Dimensions, Layout, Mode};

/// Neighbours on each side of a tone.
const REACH: usize = 12;
const TAPS: usize = 2 * REACH + 1;
const _: () = assert!(TAPS % (LANES / 2) == 1);

/// For each filter: how far echoes may lie either side of their centre, as a share of the
/// symbol, and the noise that it is designed for.
const DESIGNS: [(f64, f64); 6] = [
    (0.004, 3e-2),
    (0.015, 3e-3),
    (0.04, 3e-4),
    (0.08, 1e-4),
    (0.16, 1e-4),
    (0.3, 1e-4),
];

/// A filter whose score is within this factor of the noise has no better to look for.
const GOOD_ENOUGH: f32 = 1.2;

struct Filter {
    /// Each tap's weights for a vector of columns, and where those of each vector start. Most are alike.
    weights: Aligned<f32>,
    starts: Vec<usize>,
    /// The share of an error that is left in the residual.
    freedom: f32,
}

type Filters = [Filter; DESIGNS.len()];

pub(crate) struct FrequencySmoother {
    /// For each of the waveform's modes.
    filters: Vec<Arc<Filters>>,
    /// The estimate with its mean delay removed and [`LANES`] zeros either side.
    re: Aligned<f32>,
    im: Aligned<f32>,
    /// The last output and the best.
    outputs: [Aligned<C32>; 2],
}

impl FrequencySmoother {
    pub fn new(dimensions: &Dimensions) -> Self {
        let (stride, modes) = (dimensions.layout().stride(), dimensions.modes.iter());
        Self {
            filters: modes.map(|mode| shared_filters(&mode.layout)).collect(),
            re: Aligned::new(stride + 2 * LANES),
            im: Aligned::new(stride + 2 * LANES),
            outputs: [Aligned::new(stride), Aligned::new(stride)],
        }
    }

    /// Smooths a padded row that is zero on the tones that were not sounded. Tries the filters
    /// from `narrowest` on, and returns the one that it used. `noise` is the least that the
    /// squared errors of the sounded tones can add up to.
    pub fn smooth(
        &mut self,
        mode: &Mode,
        response: &mut [C32],
        narrowest: usize,
        noise: f32,
    ) -> usize {
        vectorized!(|simd| self.choose_and_apply(simd, mode.index, response, narrowest, noise))
    }

    #[inline(always)]
    fn choose_and_apply<S: Simd>(
        &mut self,
        simd: S,
        mode: usize,
        response: &mut [C32],
        narrowest: usize,
        noise: f32,
    ) -> usize {
        let slope = correlate(simd, &response[1..], response, C32::ZERO).arg();
        let delay = Rotation::new(simd, f64::from(slope) / TAU);
        let mut undo = delay;
        for at in vectors(response.len()) {
            let centred = Complexes::load(simd, response, at).mul_conj(undo.advance());
            store(centred.re, &mut self.re, LANES + at);
            store(centred.im, &mut self.im, LANES + at);
        }
        let widest = DESIGNS.len() - 1;
        let (mut best, mut has_far_echo) = ((f32::INFINITY, narrowest), false);
        for index in narrowest..=widest {
            let score = self.apply(simd, mode, index);
            if score < best.0 || index == narrowest {
                best = (score, index);
                self.outputs.swap(0, 1);
            } else if index < widest && !has_far_echo {
                // The widest filter misses no echo, so a narrow one that beats it has missed none.
                has_far_echo = self.apply(simd, mode, widest) < best.0;
                if !has_far_echo {
                    break;
                }
            }
            if best.0 <= GOOD_ENOUGH * noise {
                break;
            }
        }
        delay.apply(simd, &self.outputs[1], C32::ZERO, response);
        best.1
    }

    /// Returns the generalised cross-validation score.
    #[inline(always)]
    fn apply<S: Simd>(&mut self, simd: S, mode: usize, index: usize) -> f32 {
        let (filter, output) = (&self.filters[mode][index], &mut self.outputs[0]);
        let (mut residual, output) = (splat(simd, 0.0), &mut output[..]);
        for at in vectors(output.len()) {
            let weights = &filter.weights[filter.starts[at / LANES]..][..LANES * TAPS];
            let re = &self.re[at + LANES - REACH..][..LANES + TAPS - 1];
            let im = &self.im[at + LANES - REACH..][..LANES + TAPS - 1];
            let mut sums = [Complexes::zero(simd); 2];
            // Taps half a vector apart share loads, where a vector is several registers.
            for first in 0..LANES / 2 {
                for half in 0..TAPS / (LANES / 2) {
                    let tap = first + half * LANES / 2;
                    let neighbours = Complexes::new(load(simd, re, tap), load(simd, im, tap));
                    sums = [
                        sums[1],
                        neighbours.scale_add(load(simd, weights, tap * LANES), sums[0]),
                    ];
                }
            }
            let last = Complexes::new(load(simd, re, TAPS - 1), load(simd, im, TAPS - 1));
            sums[0] = last.scale_add(load(simd, weights, (TAPS - 1) * LANES), sums[0]);
            let smooth = sums[0] + sums[1];
            residual +=
                (smooth - Complexes::new(load(simd, re, REACH), load(simd, im, REACH))).norm_sqr();
            smooth.store(output, at);
        }
        residual.reduce_sum() / (filter.freedom * filter.freedom)
    }
}

/// Every stage and worker needs the same filters, and designing them is most of the start-up.
fn shared_filters(layout: &Layout) -> Arc<Filters> {
    /// Enough for the two sets of tones of `wifi`, and two more waveforms.
    const KEPT: usize = 4;
    static RECENT: Mutex<Vec<(Vec<f32>, Arc<Filters>)>> = Mutex::new(Vec::new());
    let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
    let sounded = &layout.sounded_mask[..];
    if let Some((_, filters)) = recent.iter().find(|entry| entry.0 == sounded) {
        return Arc::clone(filters);
    }
    let filters = Arc::new(DESIGNS.map(|(spread, noise)| Filter::new(layout, spread, noise)));
    recent.truncate(KEPT - 1);
    recent.insert(0, (sounded.to_vec(), Arc::clone(&filters)));
    filters
}

impl Filter {
    fn new(layout: &Layout, spread: f64, noise: f64) -> Self {
        let is_sounded = |column: usize| layout.sounded_mask.get(column) == Some(&1.0);
        let (mut solved, mut all, mut starts) = (HashMap::new(), Vec::new(), Vec::new());
        let mut before = None;
        for at in vectors(layout.stride()) {
            let around: [bool; LANES + TAPS - 1] =
                from_fn(|n| is_sounded((at + n).wrapping_sub(REACH)));
            if before.replace(around) != Some(around) {
                let design = |lane: usize| {
                    let present: [bool; TAPS] =
                        from_fn(|tap| around[lane + tap] && around[lane + REACH]);
                    *solved
                        .entry(present)
                        .or_insert_with(|| taps_for(present, spread, noise))
                };
                let lanes: [_; LANES] = from_fn(design);
                all.extend((0..TAPS).flat_map(|tap| lanes.map(|taps| taps[tap])));
            }
            starts.push(all.len() - LANES * TAPS);
        }
        let mut weights = Aligned::new(all.len());
        weights.copy_from_slice(&all);
        let own = |start: &usize| &all[start + REACH * LANES..][..LANES];
        let trace: f32 = starts.iter().flat_map(own).sum();
        Self {
            weights,
            starts,
            freedom: 1.0 - trace / layout.sounded_count() as f32,
        }
    }
}

/// The weights of the neighbours that are `present`.
fn taps_for(present: [bool; TAPS], spread: f64, noise: f64) -> [f32; TAPS] {
    let taps = || (0..TAPS).filter(|&tap| present[tap]);
    let offsets: Vec<isize> = taps().map(|tap| tap as isize - REACH as isize).collect();
    let mut weights = [0.0; TAPS];
    for (tap, weight) in taps().zip(wiener(&offsets, spread, noise)) {
        weights[tap] = weight;
    }
    weights
}

/// The weights that estimate a tone from those at `offsets`, with unit gain on a flat channel. Echoes
/// lie within `spread` of a symbol either way.
pub(super) fn wiener(offsets: &[isize], spread: f64, noise: f64) -> Vec<f32> {
    let kernel = |lag: isize| match 2.0 * PI * spread * lag as f64 {
        0.0 => 1.0,
        angle => angle.sin() / angle,
    };
    // Most lags are short, and recur.
    let short: [f64; TAPS] = from_fn(|lag| kernel(lag as isize));
    let kernel = |lag: isize| {
        short
            .get(lag.unsigned_abs())
            .copied()
            .unwrap_or_else(|| kernel(lag))
    };
    let covariance = |a: isize, b: isize| kernel(a - b) + if a == b { noise } else { 0.0 };
    let mut matrix: Vec<f64> = offsets
        .iter()
        .flat_map(|&a| offsets.iter().map(move |&b| covariance(a, b)))
        .collect();
    let mut solution: Vec<f64> = offsets.iter().map(|&offset| kernel(offset)).collect();
    assert!(
        cholesky(&mut matrix, offsets.len()),
        "a covariance plus noise is positive definite"
    );
    substitute(&matrix, &mut solution);
    // Far from any of them, nothing is known and nothing is made up.
    let gain = solution.iter().sum::<f64>().max(0.5);
    solution
        .iter()
        .map(|weight| (weight / gain) as f32)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::waveform::Waveform;

    fn response(layout: &Layout, echoes: &[(f32, f32)]) -> Vec<C32> {
        let at = |column: usize| {
            let turn = -std::f32::consts::TAU * column as f32 / layout.fft_size() as f32;
            echoes
                .iter()
                .map(|&(delay, gain)| C32::cis(turn * delay) * gain)
                .sum::<C32>()
        };
        (0..layout.stride())
            .map(|column| at(column) * layout.sounded_mask[column])
            .collect()
    }

    #[test]
    fn removes_noise_and_keeps_far_echoes() {
        let waveform = Waveform::default();
        let layout = waveform.layout();
        let cases: [(&[_], f32, f32); 3] = [
            (&[(10.3, 1.0)], 1e-1, 0.08),
            (&[(8.0, 1.0), (11.5, 0.5)], 1e-3, 0.2),
            (&[(4.0, 1.0), (31.0, 0.1)], 1e-4, 0.5),
        ];
        for (echoes, noise_power, share_left) in cases {
            let truth = response(layout, echoes);
            let noisy = noise(256, noise_power, 1)
                .into_iter()
                .zip(&truth)
                .zip(&*layout.sounded_mask);
            let mut estimate: Vec<C32> = noisy
                .map(|((noise, truth), mask)| truth + noise * mask)
                .collect();
            FrequencySmoother::new(waveform.dimensions()).smooth(
                waveform.first_mode(),
                &mut estimate,
                0,
                216.0 * noise_power,
            );
            let error: f32 = estimate
                .iter()
                .zip(&truth)
                .map(|(a, b)| (a - b).norm_sqr())
                .sum();
            assert!(
                error / 216.0 < share_left * noise_power,
                "{echoes:?}: {}",
                error / 216.0 / noise_power
            );
        }
    }

    #[test]
    fn the_kernel_is_a_weighted_sum_of_neighbours() {
        let mut smoother = FrequencySmoother::new(Waveform::wifi().dimensions());
        let input = noise(64 + 2 * LANES, 1.0, 1);
        for (at, value) in input.iter().enumerate() {
            (smoother.re[at], smoother.im[at]) = (value.re, value.im);
        }
        let weight = |column: usize, tap| {
            let filter = &smoother.filters[0][2];
            filter.weights[filter.starts[column / 16] + tap * 16 + column % 16]
        };
        let sum = |column| {
            (0..TAPS)
                .map(|tap| input[LANES + column + tap - REACH] * weight(column, tap))
                .sum()
        };
        let want: Vec<C32> = (0..64).map(sum).collect();
        on_every_level(|| {
            vectorized!(|simd| smoother.apply(simd, 0, 2));
            assert!(worst_error(&smoother.outputs[0], &want) < 1e-5);
        });
    }
}
