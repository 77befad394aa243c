//! Clipping and filtering (Armstrong, 2002): lower peaks, with nothing outside the band.

use std::f32::consts::TAU;

use super::PeakReducer;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};
use crate::error::within;
use crate::impair::OVERSAMPLING;
use crate::waveform::Layout;
use crate::{Error, Result};

/// Limits each symbol at four times the rate, then removes what that put outside the used tones.
///
/// The filter lets the peaks grow back, by less with each pass. The used tones hold what an
/// analog limiter would leave on them, so the receiver undoes it as it does an amplifier.
///
/// Four times the rate is four *phases* at the waveform's rate, a quarter of a sample apart. At
/// twice the rate a pass takes every other phase, and the next pass takes those that it left.
pub(super) struct ClipAndFilter {
    fft: Fft,
    size: usize,
    /// For each phase, the turns that advance the used tones to it, and zeros for the others.
    /// These rows are in the FFT's order, and padded to whole vectors.
    turns: [Aligned<C32>; OVERSAMPLING],
    bins: Aligned<C32>,
    clipped: Aligned<C32>,
    phase: Aligned<C32>,
    threshold: f32,
    passes: usize,
    oversampling: usize,
}

impl ClipAndFilter {
    /// Limits at `clip_ratio` times the rms, and filters, `passes` times over.
    pub fn new(
        layout: &Layout,
        clip_ratio: f64,
        passes: usize,
        oversampling: usize,
    ) -> Result<Self> {
        if ![2, OVERSAMPLING].contains(&oversampling) {
            return Err(Error::setting(format!(
                "the oversampling of clip-and-filter must be 2 or 4, not {oversampling}"
            )));
        }
        let (size, row) = (layout.fft_size(), || Aligned::new(layout.stride()));
        let turns = |phase: usize| {
            let (mut turns, delay) = (row(), phase as f32 / OVERSAMPLING as f32);
            for column in layout.sounded() {
                let frequency = (column as f32 - layout.centre() as f32) / size as f32;
                turns[(column + size - layout.centre()) % size] = C32::cis(TAU * frequency * delay);
            }
            turns
        };
        Ok(Self {
            fft: Fft::new(size),
            size,
            turns: std::array::from_fn(turns),
            bins: row(),
            clipped: row(),
            phase: row(),
            threshold: within("the clipping ratio", clip_ratio, 0.01..=1000.0)? as f32,
            passes: within("the passes of clip-and-filter", passes, 1..=16)?,
            oversampling,
        })
    }

    /// Takes from the bins the part of their excess over the threshold that lies on used tones.
    #[inline(always)]
    fn pass<S: Simd>(&mut self, simd: S, number: usize) {
        let (bins, clipped, phase) = (&self.bins[..], &mut self.clipped[..], &mut self.phase[..]);
        // The transforms are unscaled, so the samples are N times too large, and so is their round trip.
        let threshold = self.threshold * self.size as f32;
        let scale = ((self.oversampling * self.size) as f32).recip();
        let step = OVERSAMPLING / self.oversampling;
        clipped.copy_from_slice(bins);
        for turns in self.turns[number % step..].iter().step_by(step) {
            for at in vectors(bins.len()) {
                (Complexes::load(simd, bins, at) * Complexes::load(simd, turns, at))
                    .store(phase, at);
            }
            self.fft.inverse(&mut phase[..self.size]);
            for at in vectors(phase.len()) {
                let x = Complexes::load(simd, phase, at);
                let kept = (x.norm_sqr() + 1e-20).approximate_rsqrt() * threshold;
                (x * ((splat(simd, 1.0) - kept).max(0.0) * scale)).store(phase, at);
            }
            self.fft.forward(&mut phase[..self.size]);
            for at in vectors(phase.len()) {
                let excess =
                    Complexes::load(simd, phase, at).mul_conj(Complexes::load(simd, turns, at));
                (Complexes::load(simd, clipped, at) - excess).store(clipped, at);
            }
        }
        std::mem::swap(&mut self.bins, &mut self.clipped);
    }
}

impl PeakReducer for ClipAndFilter {
    fn covers_header(&self) -> bool {
        true
    }

    fn reduce(&mut self, symbol: &mut [C32]) {
        self.bins[..self.size].copy_from_slice(symbol);
        self.fft.forward(&mut self.bins[..self.size]);
        vectorized!(|simd| {
            for number in 0..self.passes {
                self.pass(simd, number);
            }
            let scale = (self.size as f32).recip();
            for (scaled, bin) in symbol.iter_mut().zip(&*self.bins) {
                *scaled = bin * scale;
            }
        });
        self.fft.inverse(symbol);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::impair::WideSymbol;
    use crate::waveform::{NativeSpec, Waveform};

    #[test]
    fn a_pass_is_an_analog_limiter_and_a_filter() {
        for fft_size in [67, 256] {
            let waveform = Waveform::native(&NativeSpec {
                fft_size,
                ..NativeSpec::default()
            })
            .unwrap();
            let (layout, mut fft) = (waveform.layout(), Fft::new(fft_size));
            let (mut tones, mut symbol) = (noise(fft_size, 1.0, 1), vec![C32::ZERO; fft_size]);
            (0..fft_size).for_each(|column| tones[column] *= layout.sounded_mask[column]);
            layout.synthesize(&mut fft, &tones, &mut symbol);

            let mut limited =
                WideSymbol::new(fft_size, Some((&"limiter".parse().unwrap(), 1.2))).unwrap();
            let mut want = symbol.clone();
            for _ in 0..2 {
                limited.load(&want);
                for column in layout.sounded() {
                    tones[column] = limited.tone(column as isize) * (layout.active() as f32).sqrt();
                }
                layout.synthesize(&mut fft, &tones, &mut want);
            }
            on_every_level(|| {
                let mut got = symbol.clone();
                ClipAndFilter::new(layout, 1.2, 2, 4)
                    .unwrap()
                    .reduce(&mut got);
                assert!(worst_error(&got, &want) < 2e-3);
            });
        }
    }
}
