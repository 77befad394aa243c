//! Measures the leakage that an amplifier adds to a whole burst.
//!
//! With the burst x at four times the rate and the output y, the distortion is y - a x, where the
//! mean gain a is <y, x> / <x, x>. So the skirts that x has of its own are not counted.
//!
//! A limiter's distortion is zero but for short pulses at the peaks. Their phases are unrelated, so
//! their spectra add, however far apart they lie. The stretches between them are therefore dropped,
//! and a is the limiter's gain for small inputs.

use std::ops::Range;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, correlate, sum_and_energy};
use crate::impair::{Distortion, OVERSAMPLING};
use crate::transmit::Leakage;
use crate::waveform::{Layout, MAX_FRAME_SAMPLES};

/// The burst is interpolated by overlap-save, in blocks of so many samples, of which `MARGIN` at
/// either end are dropped.
const BLOCK: usize = 256;
const MARGIN: usize = 16;
const STEP: usize = BLOCK - 2 * MARGIN;
/// The size of the transforms at the amplifier's rate.
const WIDE: usize = OVERSAMPLING * BLOCK;

/// A drive at which any amplifier is linear.
const SMALL: f32 = 1e-4;

pub(super) struct Gauge {
    amplifier: Distortion,
    fft: Fft,
    wide_fft: Fft,
    narrow: Aligned<C32>,
    wide: Aligned<C32>,
    /// The bins below, within and above the occupied band, counted from the lowest frequency.
    bands: [Range<usize>; 3],
    /// What is kept of the burst at the amplifier's rate, in whole transforms, and the energy of
    /// all of it.
    input: Vec<C32>,
    energy: f32,
    /// For an amplifier with memory: the input as that filters it, since a filter adds no leakage.
    linear: Vec<C32>,
    output: Vec<C32>,
}

impl Gauge {
    pub fn new(amplifier: &Distortion, layout: &Layout) -> Self {
        let factor = if amplifier.is_digital() {
            1
        } else {
            OVERSAMPLING
        };
        let bin = |frequency: f64| {
            ((0.5 + frequency / factor as f64).clamp(0.0, 1.0) * WIDE as f64).round() as usize
        };
        let (low, high) = layout.band();
        let band = |side: f64| bin(low + side * (high - low))..bin(high + side * (high - low));
        let longest = factor * MAX_FRAME_SAMPLES + 4 * WIDE;
        Self {
            amplifier: amplifier.clone(),
            fft: Fft::new(BLOCK),
            wide_fft: Fft::new(WIDE),
            narrow: Aligned::new(BLOCK),
            wide: Aligned::new(WIDE),
            bands: [-1.0, 0.0, 1.0].map(band),
            input: Vec::with_capacity(longest),
            energy: 0.0,
            linear: Vec::with_capacity(longest * amplifier.reach().min(1)),
            output: Vec::with_capacity(longest),
        }
    }

    /// Takes a burst at the waveform's rate, with silence before and after it. It can then be
    /// measured at clipping ratios from `hardest` up.
    pub fn load(&mut self, burst: &[C32], hardest: f64) {
        let least = if self.amplifier.is_limiter() {
            hardest.powi(2) as f32
        } else {
            0.0
        };
        self.input.clear();
        self.energy = 0.0;
        for start in (0..burst.len()).step_by(STEP) {
            let known =
                &burst[start.saturating_sub(MARGIN)..burst.len().min(start + STEP + MARGIN)];
            self.narrow.fill(C32::ZERO);
            self.narrow[MARGIN.saturating_sub(start)..][..known.len()].copy_from_slice(known);
            let block = if self.amplifier.is_digital() {
                &self.narrow[MARGIN..][..STEP]
            } else {
                self.interpolate();
                &self.wide[OVERSAMPLING * MARGIN..][..OVERSAMPLING * STEP]
            };
            self.energy += vectorized!(|simd| keep_peaks(simd, block, least, &mut self.input));
        }
        self.input
            .resize(self.input.len().next_multiple_of(WIDE), C32::ZERO);
        if self.amplifier.reach() > 0 {
            let small = amplified(&self.amplifier, &self.input, SMALL, &mut self.output);
            self.linear.clear();
            self.linear
                .extend(small.iter().map(|sample| sample / SMALL));
            self.energy = self.linear.iter().map(C32::norm_sqr).sum();
        }
    }

    /// The leakage when the amplifier saturates at `clip_ratio`.
    pub fn leakage(&mut self, clip_ratio: f64) -> Leakage {
        let drive = clip_ratio.recip() as f32;
        let output = amplified(&self.amplifier, &self.input, drive, &mut self.output);
        let linear = if self.linear.is_empty() {
            &self.input
        } else {
            &self.linear
        };
        let (product, kept) = vectorized!(|simd| (
            correlate(simd, output, linear, C32::ZERO),
            sum_and_energy(simd, linear, C32::ZERO).1
        ));
        let mean_gain = (product + drive * (self.energy - kept)) / self.energy;
        let gain = if self.amplifier.is_limiter() {
            drive.into()
        } else {
            mean_gain
        };

        let mut sums = [0.0; 3];
        for (output, input) in output.chunks(WIDE).zip(linear.chunks(WIDE)) {
            vectorized!(|simd| {
                // Negating every other sample puts the lowest frequency in the first bin.
                let signs = Reals::load_array(simd, &std::array::from_fn(|n| [1.0, -1.0][n % 2]));
                for at in vectors(WIDE) {
                    let linear = Complexes::load(simd, input, at) * Complexes::splat(simd, gain);
                    ((Complexes::load(simd, output, at) - linear) * signs)
                        .store(&mut self.wide, at);
                }
            });
            self.wide_fft.forward(&mut self.wide);
            for (sum, band) in sums.iter_mut().zip(&self.bands) {
                let bins = &self.wide[band.clone()];
                *sum += f64::from(vectorized!(|simd| sum_and_energy(simd, bins, C32::ZERO).1));
            }
        }
        let [below, within, above] = sums.map(|sum| sum / WIDE as f64);
        // The output is `gain` x plus the distortion, which holds (`mean_gain` - `gain`) x.
        let linear = mean_gain.norm_sqr() - (mean_gain - gain).norm_sqr();
        let within = within + f64::from(linear * self.energy);
        Leakage {
            below,
            within,
            above,
        }
    }

    /// From the narrow block to the wide one.
    fn interpolate(&mut self) {
        self.fft.forward(&mut self.narrow);
        let (positive, rest) = self.wide.split_at_mut(BLOCK / 2);
        let (empty, negative) = rest.split_at_mut(WIDE - BLOCK);
        empty.fill(C32::ZERO);
        vectorized!(|_simd| for (half, bins) in [positive, negative]
            .into_iter()
            .zip(self.narrow.chunks(BLOCK / 2))
        {
            for (scaled, bin) in half.iter_mut().zip(bins) {
                *scaled = bin * (BLOCK as f32).recip();
            }
        });
        self.wide_fft.inverse(&mut self.wide);
    }
}

fn amplified<'a>(
    amplifier: &Distortion,
    input: &[C32],
    drive: f32,
    output: &'a mut Vec<C32>,
) -> &'a [C32] {
    output.clear();
    output.resize(amplifier.reach(), C32::ZERO);
    output.extend_from_slice(input);
    output.resize(input.len() + 2 * amplifier.reach(), C32::ZERO);
    amplifier.apply(output, drive)
}

/// Appends each vector of `block` in which a power reaches `least`. Returns the block's energy.
#[inline(always)]
fn keep_peaks<S: Simd>(simd: S, block: &[C32], least: f32, kept: &mut Vec<C32>) -> f32 {
    let (mut energy, mut peaks) = (splat(simd, 0.0), 0_u64);
    for (index, at) in vectors(block.len()).enumerate() {
        let powers = Complexes::load(simd, block, at).norm_sqr();
        energy += powers;
        peaks |= u64::from(powers.simd_ge(least).to_bitmask() != 0) << index;
    }
    while peaks != 0 {
        kept.extend_from_slice(&block.as_chunks::<LANES>().0[peaks.trailing_zeros() as usize]);
        peaks &= peaks - 1;
    }
    energy.reduce_sum()
}
