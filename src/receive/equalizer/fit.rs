//! The receiver's model of what lies between the sent tones and the received ones.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Rotation, phasor};
use crate::receive::Profile;
use crate::receive::estimate::{Estimate, LEAST_VARIANCE, RowNoise, UNKNOWN};
use crate::waveform::{Dimensions, Layout, Mode};

/// Tone `k` of a row arrives multiplied by its `response`, by `gains[row]` and by
/// `exp(j drift k time(row))`, with noise added.
#[derive(Clone, Debug)]
pub(crate) struct ChannelFit {
    pub mode: Arc<Mode>,
    /// Zero where nothing is known.
    pub response: Profile<C32>,
    /// The response from the second antenna, if the mode has one, and otherwise zero.
    pub second: Aligned<C32>,
    pub gains: Vec<C32>,
    /// Radians a tone a symbol, from the difference between the two sample clocks.
    pub drift: f32,
    /// The complex variance on each received tone.
    pub noise: f32,
    /// Further variance on single equalized tones, from interference or leftover DC.
    pub interference: Profile<f32>,
    /// The last smoothing filter that suited the response, unless it must not be smoothed.
    pub smoothing: Option<usize>,
    pub given: Given,
}

/// How much of a channel the user gave, so that it is not to be refitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Given {
    Nothing,
    /// The response and the noise, but not the gain that distortion puts on all tones alike.
    Shape,
    All,
}

/// When a row was received, in symbols after the middle of the training field.
pub(crate) fn time(row: usize) -> f32 {
    row as f32 - 0.5
}

impl ChannelFit {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            mode: Arc::clone(&dimensions.modes[0]),
            response: Profile::new(dimensions),
            second: Aligned::new(dimensions.layout().stride()),
            gains: Vec::with_capacity(dimensions.max_rows),
            drift: 0.0,
            noise: 1.0,
            interference: Profile::new(dimensions),
            smoothing: Some(0),
            given: Given::Nothing,
        }
    }

    /// Starts afresh for a frame of `rows`.
    pub fn reset(&mut self, mode: &Arc<Mode>, rows: usize) {
        self.mode.clone_from(mode);
        self.gains.clear();
        self.gains.resize(rows, C32::ONE);
        self.response.set_rows(1);
        self.second.fill(C32::ZERO);
        self.interference.set_rows(1);
        self.interference.flat_mut().fill(0.0);
        (self.drift, self.smoothing, self.given) = (0.0, Some(0), Given::Nothing);
    }

    pub fn give(&mut self, mode: &Arc<Mode>, response: &[C32], noise: f32, rows: usize) {
        self.reset(mode, rows);
        self.response.flat_mut()[..response.len()].copy_from_slice(response);
        (self.noise, self.given) = (noise, Given::All);
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.mode.clone_from(&other.mode);
        self.response.copy_from(&other.response);
        self.second.copy_from_slice(&other.second);
        self.interference.copy_from(&other.interference);
        self.gains.clone_from(&other.gains);
        (self.drift, self.noise, self.smoothing, self.given) =
            (other.drift, other.noise, other.smoothing, other.given);
    }

    /// Multiplies the response by `gain`.
    pub fn amplify(&mut self, gain: f32) {
        let responses = self.response.flat_mut().iter_mut().chain(&mut *self.second);
        responses.for_each(|value| *value *= gain);
    }

    /// The power of the response on sixteen tones of `row`.
    #[inline(always)]
    pub fn powers<S: Simd>(&self, simd: S, row: usize, at: usize) -> Reals<S> {
        Complexes::load(simd, self.response.row(row), at).norm_sqr()
            + Complexes::load(simd, &self.second, at).norm_sqr()
    }

    /// The same on one tone. It is never zero.
    pub fn tone_power(&self, row: usize, column: usize) -> f32 {
        (self.response.row(row)[column].norm_sqr() + self.second[column].norm_sqr()).max(1e-20)
    }

    /// The rms delay spread in samples, from how alike neighbouring tones are: for a spread of s,
    /// their correlation is 1 - (2 pi s / N)^2 / 2.
    pub fn delay_spread(&self) -> f32 {
        let (layout, response) = (&self.mode.layout, self.response.typical());
        let (product, energy) = vectorized!(|simd| {
            let (mut product, mut energy) = (Complexes::zero(simd), splat(simd, 0.0));
            for at in vectors(layout.stride()) {
                // The last vector overlaps the one before by a tone.
                let at = at.min(layout.stride() - LANES - 1);
                let mask = &layout.sounded_mask;
                let both = load(simd, mask, at) * load(simd, mask, at + 1);
                let low = Complexes::load(simd, response, at) * both;
                let high = Complexes::load(simd, response, at + 1) * both;
                product += high.mul_conj(low);
                energy += low.norm_sqr() + high.norm_sqr();
            }
            (product.sum(), energy.reduce_sum() / 2.0)
        });
        let turn = (2.0 * (1.0 - product.norm_sqr().sqrt() / energy))
            .max(0.0)
            .sqrt();
        turn * layout.fft_size() as f32 / TAU as f32
    }

    /// The mean power of the response over the sounded tones, half-way through the frame.
    pub fn power(&self) -> f32 {
        let (layout, row) = (&self.mode.layout, self.gains.len() / 2);
        vectorized!(|simd| {
            let mut sum = splat(simd, 0.0);
            for at in vectors(layout.stride()) {
                sum += self.powers(simd, row, at) * load(simd, &layout.sounded_mask, at);
            }
            sum.reduce_sum() / layout.sounded_count() as f32
        })
    }

    pub fn snr(&self) -> f32 {
        let gain = self.gains.iter().map(C32::norm_sqr).sum::<f32>() / self.gains.len() as f32;
        let occupied = self.mode.layout.power / self.mode.layout.fft_size() as f32;
        (gain * self.power() * occupied / self.noise).max(1e-3)
    }

    /// Divides `received` by the model. Each row keeps the distortion that it had in `estimate`.
    pub fn equalize(&self, received: &Grid, estimate: &mut Estimate) {
        let rows = received.rows();
        estimate.tones.set_rows(rows);
        self.weigh(rows, estimate);
        match self.mode.second_antenna {
            Some(_) => self.combine_pairs(received, &mut estimate.tones),
            None => self.divide(received, 0..rows, &mut estimate.tones),
        }
    }

    /// The variances of [`Self::equalize`] alone.
    pub fn weigh(&self, rows: usize, estimate: &mut Estimate) {
        if estimate.rows.len() != rows || self.given != Given::Nothing {
            estimate.rows.clear();
            estimate.rows.resize(
                rows,
                RowNoise {
                    scale: 1.0,
                    distortion: 0.0,
                },
            );
        }
        for (row, gain) in estimate.rows.iter_mut().zip(&self.gains) {
            row.scale = gain.norm_sqr().max(LEAST_VARIANCE).recip();
        }
        let stored = self
            .response
            .stored_rows()
            .max(self.interference.stored_rows());
        estimate.noise.set_rows(stored);
        vectorized!(|simd| for row in 0..stored {
            let (noises, interference) = (estimate.noise.row_mut(row), self.interference.row(row));
            for at in vectors(noises.len()) {
                let power = self.powers(simd, row, at);
                let noise =
                    splat(simd, self.noise) / power.max(1e-20) + load(simd, interference, at);
                let noise = power.simd_gt(0.0).select(noise, splat(simd, UNKNOWN));
                store(noise.clamp(LEAST_VARIANCE, UNKNOWN), noises, at);
            }
        });
    }

    /// Multiplies `sent` by the model.
    pub fn predict(&self, sent: &Grid, received: &mut Grid) {
        received.set_rows(sent.rows());
        match &self.mode.second_antenna {
            Some(second) => self.predict_pairs(second, sent, received),
            None => self.multiply(sent, 0..sent.rows(), received),
        }
    }

    /// The tones of [`Self::equalize`] for some `rows` from one antenna.
    pub fn divide(&self, received: &Grid, rows: Range<usize>, tones: &mut Grid) {
        vectorized!(|simd| self.apply::<_, true>(simd, received, rows, tones));
    }

    /// [`Self::predict`] for some `rows` from one antenna.
    pub fn multiply(&self, sent: &Grid, rows: Range<usize>, received: &mut Grid) {
        vectorized!(|simd| self.apply::<_, false>(simd, sent, rows, received));
    }

    /// It goes down the columns in bands of rows that share a response, so that the drift is one
    /// product a step.
    #[inline(always)]
    fn apply<S: Simd, const INVERSE: bool>(
        &self,
        simd: S,
        input: &Grid,
        all: Range<usize>,
        output: &mut Grid,
    ) {
        const BAND: usize = 16;
        let (layout, band) = (
            &self.mode.layout,
            if self.response.is_steady() { BAND } else { 1 },
        );
        let drift = f64::from(self.drift) / if INVERSE { -TAU } else { TAU };
        let mut per_row = None;
        if all.len().min(band) > 1 {
            per_row = Some(ramp(simd, layout, drift));
        }
        for first in all.clone().step_by(band) {
            let rows = first..all.end.min(first + band);
            let mut gains = [C32::ZERO; BAND];
            for (gain, known) in gains.iter_mut().zip(&self.gains[rows.clone()]) {
                *gain = if INVERSE {
                    known.conj() / known.norm_sqr().max(LEAST_VARIANCE)
                } else {
                    *known
                };
            }
            let mut starts = ramp(simd, layout, drift * f64::from(time(first)));
            // A band of one row takes no step.
            let mut steps = per_row.unwrap_or(starts);
            let (input, output, stride) = (input.flat(), output.flat_mut(), layout.stride());
            for at in vectors(stride) {
                let mut factor = Complexes::load(simd, self.response.row(first), at);
                if INVERSE {
                    factor = factor.conj() * factor.norm_sqr().max(1e-20).recip();
                }
                factor = factor * starts.advance();
                let step = steps.advance();
                for (row, &gain) in rows.clone().zip(&gains) {
                    let tones = Complexes::load(simd, input, row * stride + at);
                    (tones * Complexes::splat(simd, gain) * factor)
                        .store(output, row * stride + at);
                    factor = factor * step;
                }
            }
        }
    }
}

/// exp(j 2 pi `turns` k) over the columns, for tone `k`.
#[inline(always)]
pub(super) fn ramp<S: Simd>(simd: S, layout: &Layout, turns: f64) -> Rotation<S> {
    Rotation::new(simd, turns).times(simd, phasor(-turns * layout.centre() as f64))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::waveform::Waveform;

    #[test]
    fn predicting_follows_the_model_and_equalizing_undoes_it() {
        let waveform = Waveform::wifi();
        let (mut fit, rows) = (ChannelFit::new(waveform.dimensions()), 37);
        let away_from_zero = |values: Vec<C32>| values.iter().map(|x| x + 1.0).collect::<Vec<_>>();
        let mut sent = Grid::new(rows, 64);
        sent.flat_mut().copy_from_slice(&noise(64 * rows, 1.0, 3));
        // A channel that stands still, and one that changes with every symbol.
        for stored in [1, rows] {
            fit.give(waveform.first_mode(), &[], 0.01, rows);
            (fit.gains, fit.drift) = (away_from_zero(noise(rows, 0.1, 2)), 0.003);
            let responses = away_from_zero(noise(64 * stored, 0.1, 1));
            fit.response.set_rows(stored);
            fit.response.flat_mut().copy_from_slice(&responses);
            let response = |row: usize, column: usize| responses[row % stored * 64 + column];
            let model = |at: usize| {
                let (row, column) = (at / 64, at % 64);
                let drift = C32::cis(fit.drift * time(row) * (column as f32 - 32.0));
                sent[row][column] * response(row, column) * fit.gains[row] * drift
            };
            let want: Vec<C32> = (0..64 * rows).map(model).collect();
            on_every_level(|| {
                let (mut received, mut estimate) = (Grid::new(0, 64), Estimate::new(&waveform));
                fit.predict(&sent, &mut received);
                assert!(worst_error(received.flat(), &want) < 1e-4);
                fit.equalize(&received, &mut estimate);
                assert!(worst_error(estimate.tones.flat(), sent.flat()) < 1e-4);
                let variance = 0.01 / (response(7, 5) * fit.gains[7]).norm_sqr();
                assert!((estimate.variance(7, 5) / variance - 1.0).abs() < 1e-4);
            });
        }
    }
}
