//! Places the FFT windows of a frame, and cuts them out.

use std::f64::consts::TAU;

use super::acquire::Lock;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Rotation, phasor};
use crate::waveform::{Mode, Waveform};

/// Where a frame's FFT windows lie, and how its carrier turns.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    /// The first window's start, as an index into the samples.
    pub first: usize,
    /// How far that is before the strongest path's symbol proper.
    pub backoff: isize,
    pub cfo: f64,
}

pub(super) struct Windows {
    waveform: Waveform,
    /// For each offset into the prefix, summed over the frame: the sample one symbol later times
    /// the conjugate of this one, and half the energy of both.
    products: Aligned<C32>,
    energies: Aligned<f32>,
}

impl Windows {
    pub fn new(waveform: &Waveform) -> Self {
        let lens = waveform.modes().iter().map(|mode| offsets(mode));
        let len = lens.fold(0, usize::max).next_multiple_of(LANES);
        Self {
            waveform: waveform.clone(),
            products: Aligned::new(len),
            energies: Aligned::new(len),
        }
    }

    /// A timing from the preamble alone. Echoes come late more often than early.
    pub fn guess(&self, mode: &Mode, lock: &Lock) -> Timing {
        let backoff = (mode.layout.prefix() - self.waveform.definition().window).div_ceil(3);
        Timing {
            first: lock.start + mode.timing.training - backoff,
            backoff: backoff as isize,
            cfo: lock.cfo,
        }
    }

    /// Refines timing and carrier offset by correlating every prefix with the end of its symbol
    /// (van de Beek, Sandell and Börjesson, 1997).
    pub fn refine(&mut self, samples: &[C32], mode: &Mode, lock: &Lock, rows: usize) -> Timing {
        let guess = self.guess(mode, lock);
        let symbols = rows - mode.training.rows();
        vectorized!(|simd| self.fold(simd, samples, mode, lock, symbols));

        let layout = &mode.layout;
        let (size, prefix) = (layout.fft_size() as f64, layout.prefix());
        let undo = phasor(-lock.cfo * size);
        // The long training field has had its say already, at the carrier offset of the lock.
        let mut turn = C32::from(size as f32 * lock.power / lock.noise);
        let floor = 1e-6 * lock.power * symbols as f32;
        for (product, energy) in self.products[..offsets(mode)]
            .iter()
            .zip(self.energies.iter_mut())
        {
            // What the pair does not share is noise and interference between symbols.
            let product = product * undo;
            *energy = (*energy - product.re).max(floor);
            turn += product * (symbols as f32 / energy.max(0.5 * lock.noise * symbols as f32));
        }
        let usual = prefix - guess.backoff as usize;
        let best = quietest(&self.energies[..offsets(mode)], prefix, usual, symbols);
        let cfo = lock.cfo + f64::from(turn.arg()) / (TAU * size);
        Timing {
            first: guess.first + best - usual,
            backoff: prefix as isize - best as isize,
            cfo,
        }
    }

    #[inline(always)]
    fn fold<S: Simd>(
        &mut self,
        simd: S,
        samples: &[C32],
        mode: &Mode,
        lock: &Lock,
        symbols: usize,
    ) {
        let layout = &mode.layout;
        let first = lock.start + mode.timing.symbols - layout.prefix();
        let dc = Complexes::splat(simd, lock.dc.value);
        for offset in vectors(offsets(mode).next_multiple_of(LANES)) {
            let (mut product, mut energy) = (Complexes::zero(simd), splat(simd, 0.0));
            for symbol in 0..symbols {
                let at = first + symbol * layout.symbol_len() + offset;
                let copy = Complexes::load(simd, samples, at) - dc;
                let original = Complexes::load(simd, samples, at + layout.fft_size()) - dc;
                product += original.mul_conj(copy);
                energy += original.norm_sqr() + copy.norm_sqr();
            }
            product.store(&mut self.products, offset);
            store(energy * 0.5, &mut self.energies, offset);
        }
    }

    /// Fills `grid` with the windows: without DC and carrier offset, scaled so that their tones
    /// have about unit power, and shifted so that the FFT puts the lowest tone first. Returns the
    /// scale.
    pub fn cut(
        &self,
        samples: &[C32],
        mode: &Mode,
        lock: &Lock,
        timing: Timing,
        grid: &mut Grid,
    ) -> f32 {
        // The scale is the preamble's in every mode, and so is the noise that it gives.
        let (layout, active) = (&mode.layout, self.waveform.layout().active());
        let size = layout.fft_size();
        let scale = (active as f32).sqrt() / (size as f32 * lock.power.sqrt());
        let shift = layout.centre() as f64 / size as f64;
        let step = phasor(-timing.cfo * layout.symbol_len() as f64);
        vectorized!(|simd| {
            let rotation = Rotation::new(simd, shift - timing.cfo);
            let mut start = C32::ZERO;
            for row in 0..grid.rows() {
                let offset = mode.window_offset(row);
                start = if row <= mode.training.rows() || row % 32 == 0 {
                    phasor(-timing.cfo * offset as f64) * scale
                } else {
                    start * step
                };
                let window = grid.padded_mut(row);
                rotation.times(simd, start).apply(
                    simd,
                    &samples[timing.first + offset..],
                    lock.dc.value,
                    window,
                );
                window[size..].fill(C32::ZERO);
            }
        });
        scale
    }
}

/// How many places a window can start at.
fn offsets(mode: &Mode) -> usize {
    mode.layout.prefix() + mode.timing.slack
}

/// The middle of the half of the prefix with the least mismatch. Few symbols make a noisy
/// profile, and then it takes more to move the answer from `usual`.
fn quietest(mismatch: &[f32], prefix: usize, usual: usize, symbols: usize) -> usize {
    let width = (prefix / 2).max(1);
    let caution = 4.0 / (prefix as f32 * ((width * symbols) as f32).sqrt());
    let mut sum: f64 = mismatch[..width - 1].iter().map(|&m| f64::from(m)).sum();
    let mut best = (f32::INFINITY, usual);
    for start in 0..=mismatch.len() - width {
        sum += f64::from(mismatch[start + width - 1]);
        let middle = start + width.div_ceil(2);
        let cost = sum as f32 * (1.0 + caution * middle.abs_diff(usual) as f32);
        if cost < best.0 {
            best = (cost, middle);
        }
        sum -= f64::from(mismatch[start]);
    }
    best.1
}
