//! Finds a steady tone in a long FFT.
//!
//! Each block counts by one over its power, so that the gaps between frames decide. A peak is a
//! spur only if every block agrees with it: preambles that recur make spectral lines too.

use super::tracker::Tracker;
use super::{BLOCK, leakage, mean_and_variance, mixed_mean};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, peak, phasor};
use crate::waveform::SHORT_PERIOD;

/// The samples that one search reads.
pub(super) const SPAN: usize = 4096;
const BLOCKS: usize = SPAN / BLOCK;

/// A bin must hold this many times the mean power. Noise does in one search of 10^5.
const PEAK: f32 = 20.0;

/// A tone's power over the variance of its estimate, as the blocks' scatter shows it. A tone that
/// is on for half the time reaches 31. Under frames without gaps, a steady one reaches 40 at -19 dB.
const STEADY: f32 = 40.0;

/// How many peaks are examined, and how many bins on each side belong to one.
const PEAKS: usize = 4;
const PEAK_WIDTH: usize = 16;

/// One of several like peaks must hold this share of the power. Short frames that repeat without
/// gaps make a comb of steady lines, at up to -14 dB.
const COMB: f32 = 0.07;

/// A peak within this many bins of DC, or of a spur that is followed already, is left to those.
const RESOLUTION: f64 = 1.5;

/// No block counts for more than if its power were this share of the mean.
const QUIETEST: f32 = 1e-7;

pub(super) struct Search {
    fft: Fft,
    spectrum: Aligned<C32>,
    /// How much denser the frames' spectrum is than white noise of their power.
    density: f32,
    /// Whether a short training field is long enough to pass for steady tones.
    has_long_field: bool,
}

/// The blocks of one search.
struct Blocks<'a> {
    samples: &'a [C32],
    dc: C32,
    /// The mean power, and each block's over it.
    power: f32,
    powers: [f32; BLOCKS],
    means: [C32; BLOCKS],
}

impl Search {
    pub fn new(density: f32, short_len: usize) -> Self {
        Self {
            fft: Fft::new(SPAN),
            spectrum: Aligned::new(SPAN),
            density,
            has_long_field: short_len > SPAN / 4,
        }
    }

    /// The strongest new spur in `samples`, which are whole blocks, as it is in the first block.
    /// Their DC comes with it, and how much that counts: the sum of one over the blocks' powers.
    pub fn find(&mut self, samples: &[C32], known: &[Tracker]) -> Option<(Tracker, (C32, f64))> {
        let mut blocks = Blocks::new(samples)?;
        let mean_power = self.transform(&blocks);
        let mut peaks = [(0, 0.0); PEAKS];
        for found in &mut peaks {
            let (bin, power) = vectorized!(|simd| peak(simd, &self.spectrum));
            if power.is_nan() || power < PEAK / 2.0 * mean_power {
                break;
            }
            if self.has_long_field && self.has_twin(bin, power) {
                return None;
            }
            *found = (bin, power);
            for near in 0..=2 * PEAK_WIDTH {
                self.spectrum[(bin + SPAN + near - PEAK_WIDTH) % SPAN] = C32::ZERO;
            }
        }
        for (bin, power) in peaks.into_iter().filter(|peak| peak.1 > PEAK * mean_power) {
            let is_in_comb = power < 4.0 * peaks[PEAKS - 1].1;
            let frequency = bin as f64 / SPAN as f64;
            let least = if is_in_comb { COMB } else { 0.0 };
            let Some(tracker) =
                blocks.fit_with_dc(frequency - frequency.round(), self.density, least)
            else {
                continue;
            };
            let mut taken = known.iter().map(Tracker::frequency).chain([0.0]);
            if taken.all(|other| (other - tracker.frequency()).abs() * SPAN as f64 > RESOLUTION) {
                let weight: f32 = blocks.weights().sum();
                return Some((
                    tracker,
                    (blocks.dc, f64::from(weight) / f64::from(blocks.power)),
                ));
            }
        }
        None
    }

    /// Whether a like peak lies two harmonics of a short training field away, as that field's do.
    fn has_twin(&self, bin: usize, power: f32) -> bool {
        let spacing = 2 * SPAN / SHORT_PERIOD;
        let is_like = |other: usize| self.spectrum[other % SPAN].norm_sqr() > 0.1 * power;
        is_like(bin + spacing) || is_like(bin + SPAN - spacing)
    }

    /// Returns the mean power of a bin.
    fn transform(&mut self, blocks: &Blocks) -> f32 {
        let (inputs, outputs) = (
            blocks.samples.chunks(BLOCK),
            self.spectrum.chunks_mut(BLOCK),
        );
        let mut mean_power = 0.0;
        for ((input, output), power) in inputs.zip(outputs).zip(blocks.powers) {
            let weight = (blocks.power.sqrt() * power).recip();
            for (output, input) in output.iter_mut().zip(input) {
                *output = (input - blocks.dc) * weight;
            }
            mean_power += BLOCK as f32 / power;
        }
        self.spectrum[blocks.samples.len()..].fill(C32::ZERO);
        self.fft.forward(&mut self.spectrum);
        mean_power
    }
}

impl<'a> Blocks<'a> {
    /// `None` if there is nothing but DC.
    fn new(samples: &'a [C32]) -> Option<Self> {
        let (mut means, mut powers) = ([C32::ZERO; BLOCKS], [0.0; BLOCKS]);
        for ((mean, power), block) in means.iter_mut().zip(&mut powers).zip(samples.chunks(BLOCK)) {
            (*mean, *power) = mean_and_variance(block);
        }
        let count = samples.len() / BLOCK;
        let power = powers.iter().sum::<f32>() / count as f32;
        let powers = powers.map(|block| (block / power).max(QUIETEST));
        let mut blocks = Self {
            samples,
            dc: C32::ZERO,
            power,
            powers,
            means,
        };
        blocks.dc = blocks.mean_without(|_| C32::ZERO);
        // Rounding makes lines of its own far below a strong DC.
        (power.is_normal() && power > 1e-10 * blocks.dc.norm_sqr()).then_some(blocks)
    }

    fn weights(&self) -> impl Iterator<Item = f32> {
        let powers = &self.powers[..self.samples.len() / BLOCK];
        powers.iter().map(|power| power.recip())
    }

    /// The weighted mean of the samples, less what `other` gives as each block's mean.
    fn mean_without(&self, other: impl Fn(usize) -> C32) -> C32 {
        let weights = self.weights().enumerate();
        let sum: C32 = weights
            .map(|(index, weight)| (self.means[index] - other(index)) * weight)
            .sum();
        sum / self.weights().sum::<f32>()
    }

    /// As [`Self::fit`]. In one short gap a slow tone and DC look alike, so it fits them in turn.
    fn fit_with_dc(&mut self, frequency: f64, density: f32, least: f32) -> Option<Tracker> {
        let mut tracker = self.fit(frequency, density, least)?;
        let rounds = if frequency.abs() * (BLOCK as f64) < 1.0 {
            6
        } else {
            0
        };
        for _ in 0..rounds {
            let share = leakage(tracker.frequency());
            self.dc = self.mean_without(|index| tracker.tone.at((index * BLOCK) as f64) * share);
            tracker = self.fit(frequency, density, least)?;
        }
        Some(tracker)
    }

    /// The tone near `frequency`, if there is one in all the blocks, with at `least` this share of
    /// the quietest one's power.
    fn fit(&self, frequency: f64, density: f32, least: f32) -> Option<Tracker> {
        let (count, rms) = (self.samples.len() / BLOCK, self.power.sqrt());
        // Each block's amplitude, over the rms and turned back to the first block, and its precision.
        let mut measured = [(C32::ZERO, 0.0); BLOCKS];
        for (index, block) in self.samples.chunks(BLOCK).enumerate() {
            let back = phasor(-frequency * (index * BLOCK) as f64) / rms;
            let amplitude = mixed_mean(block, self.dc, frequency) * back;
            let power = self.powers[index] + (self.means[index] - self.dc).norm_sqr() / self.power;
            let rest = (power - amplitude.norm_sqr()).max(1e-4 * power);
            measured[index] = (amplitude, BLOCK as f32 / (density * rest));
        }
        let measured = &measured[..count];
        let precision: f32 = measured.iter().map(|block| block.1).sum();
        let turned = |offset: f64| {
            let step = phasor(-offset * BLOCK as f64);
            let turns = std::iter::successors(Some(C32::ONE), move |turn| Some(turn * step));
            measured
                .iter()
                .zip(turns)
                .map(|(&(z, w), turn)| (z * turn, w))
        };
        let mean = |offset: f64| turned(offset).map(|(z, w)| z * w).sum::<C32>() / precision;

        // Two quiet gaps make fringes, and the highest bin may lie on the wrong one.
        let mut offset = 0.0;
        for step in [0.25, 0.02].map(|bins| bins / SPAN as f64) {
            let offsets = (-12..=12).map(|steps| offset + f64::from(steps) * step);
            let scores = offsets.map(|offset| (mean(offset).norm_sqr(), offset));
            offset = scores.max_by(|a, b| a.0.total_cmp(&b.0))?.1;
        }
        let amplitude = mean(offset);
        let errors = turned(offset).map(|(z, w)| (z - amplitude).norm_sqr() * w);
        let scatter = (errors.sum::<f32>() / (count - 1) as f32).max(1.0);
        let variance = measured.iter().map(|block| block.1.recip()).sum::<f32>() * scatter
            / (count * count) as f32;
        let quietest = self.powers[..count].iter().fold(f32::MAX, |a, &b| a.min(b));
        let power = amplitude.norm_sqr();
        (power * precision > STEADY * scatter && power > least * quietest).then(|| {
            let variance = f64::from(variance) * f64::from(self.power);
            Tracker::new(amplitude * rms, frequency + offset, variance, count)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn the_mixed_mean_matches_its_definition() {
        let samples = noise(SPAN, 1.0, 1);
        let mixed = |n: usize| (samples[n] - 0.3) * phasor(-0.17 * (n as f64 - 64.0));
        let mean = (0..BLOCK).map(mixed).sum::<C32>() / BLOCK as f32;
        on_every_level(|| {
            assert!((mixed_mean(&samples[..BLOCK], C32::from(0.3), 0.17) - mean).norm() < 1e-5);
        });
    }
}
