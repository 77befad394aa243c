//! From where the signal lies in the capture to baseband at its own rate.

use super::{BLOCK, FrontEndOptions};
use crate::Result;
use crate::dsp::simd::*;
use crate::dsp::{C32, Mixer, Resampler, sum_and_energy};

/// Removes DC, mixes and resamples.
pub(super) struct Tuner {
    offset: f64,
    mixer: Mixer,
    resampler: Option<Resampler>,
    block: Vec<C32>,
    /// Running means over [`Self::weight`] samples.
    mean: C32,
    power: f32,
    weight: f32,
}

impl Tuner {
    /// The longest average, in samples.
    const MEMORY: f32 = 4e6;

    pub fn new(options: &FrontEndOptions, occupied: f64) -> Result<Self> {
        let passband = ((occupied + 0.04) / options.ratio.min(1.0)).min(0.95);
        let resampler =
            (options.ratio != 1.0).then(|| Resampler::new(1.0 / options.ratio, passband));
        Ok(Self {
            offset: options.offset,
            mixer: Mixer::new(-options.offset),
            resampler: resampler.transpose()?,
            block: Vec::with_capacity(2 * BLOCK),
            mean: C32::ZERO,
            power: 0.0,
            weight: 0.0,
        })
    }

    /// Returns the DC that it removed.
    pub fn process(&mut self, block: &[C32], out: &mut Vec<C32>) -> C32 {
        let dc = self.track_dc(block);
        self.block.clear();
        self.block.extend(block.iter().map(|sample| sample - dc));
        self.mixer.process(&mut self.block);
        match &mut self.resampler {
            Some(resampler) => resampler.process(&self.block, out),
            None => out.extend_from_slice(&self.block),
        }
        dc
    }

    /// The mixer would turn DC into a tone, which sync cannot remove. With no offset it stays
    /// DC, and sync measures it far better than a mean can.
    fn track_dc(&mut self, block: &[C32]) -> C32 {
        if self.offset == 0.0 || block.is_empty() {
            return C32::ZERO;
        }
        let len = block.len() as f32;
        let (sum, energy) = vectorized!(|simd| sum_and_energy(simd, block, self.mean));
        self.weight = (self.weight + len).min(Self::MEMORY);
        self.mean += sum / self.weight;
        self.power += (energy - self.power * len) / self.weight;
        // A mean that the signal alone could have made is left in.
        let significant = self.mean.norm_sqr() > 25.0 * self.power / self.weight;
        if significant { self.mean } else { C32::ZERO }
    }

    pub fn finish(&mut self, out: &mut Vec<C32>) {
        if let Some(resampler) = &mut self.resampler {
            resampler.finish(out);
            resampler.reset();
        }
        self.mixer.reset();
    }
}
