//! From where the signal lies in the capture to baseband at its own rate.

use super::{BLOCK, FrontEndOptions};
use crate::Result;
use crate::dsp::simd::*;
use crate::dsp::{C32, Decimator, Mixer, Resampler, sum_and_energy};

/// Removes DC, mixes and resamples.
pub(in crate::receive) struct Tuner {
    offset: f64,
    mixer: Mixer,
    rate: RateChange,
    block: Vec<C32>,
    /// The DC, and one over its variance.
    mean: C32,
    precision: f64,
}

enum RateChange {
    None,
    Whole(Decimator),
    Any(Resampler),
}

impl Tuner {
    /// The time over which the DC is averaged, in samples.
    const MEMORY: f32 = 1e6;

    pub fn new(options: &FrontEndOptions, occupied: f64) -> Result<Self> {
        let passband = ((occupied + 0.04) / options.ratio.min(1.0)).min(0.95);
        let rate = match options.ratio {
            1.0 => RateChange::None,
            ratio @ 2.0..=32.0 if ratio.fract() == 0.0 => {
                RateChange::Whole(Decimator::new(ratio as usize, passband))
            }
            ratio => RateChange::Any(Resampler::new(1.0 / ratio, passband)?),
        };
        Ok(Self {
            offset: options.offset,
            mixer: Mixer::new(-options.offset),
            rate,
            block: Vec::with_capacity(2 * BLOCK),
            mean: C32::ZERO,
            precision: 0.0,
        })
    }

    pub fn set_offset(&mut self, offset: f64) {
        (self.offset, self.mixer) = (offset, Mixer::new(-offset));
    }

    /// How many input samples on either side an output depends on.
    pub fn reach(&self) -> usize {
        match &self.rate {
            RateChange::None => 0,
            RateChange::Whole(decimator) => decimator.reach(),
            RateChange::Any(resampler) => resampler.reach(),
        }
    }

    pub fn process(&mut self, block: &[C32], out: &mut Vec<C32>) {
        let dc = self.dc();
        self.block.clear();
        vectorized!(|_simd| self.block.extend(block.iter().map(|sample| sample - dc)));
        self.mixer.process(&mut self.block);
        match &mut self.rate {
            RateChange::None => out.extend_from_slice(&self.block),
            RateChange::Whole(decimator) => decimator.process(&self.block, out),
            RateChange::Any(resampler) => resampler.process(&self.block, out),
        }
    }

    /// The mixer would turn DC into a tone, which sync cannot remove. With no offset it stays
    /// DC, and sync measures it far better than a mean can.
    pub fn track_dc(&mut self, block: &[C32]) {
        if self.offset == 0.0 || block.is_empty() {
            return;
        }
        let len = block.len() as f32;
        let (mean, energy) = vectorized!(|simd| {
            let mean = sum_and_energy(simd, block, C32::ZERO).0 / len;
            (mean, sum_and_energy(simd, block, mean).1)
        });
        // Each block counts by its precision, so quiet ones decide and a huge spike does not count.
        // A block of zeros is padding, and says nothing.
        let power = f64::from(energy / len) + 1e-4 * f64::from(mean.norm_sqr());
        if power > 0.0 {
            let precision = f64::from(len) / power;
            self.precision = self.precision * f64::from(1.0 - len / Self::MEMORY) + precision;
            self.mean += (mean - self.mean) * (precision / self.precision) as f32;
        }
    }

    /// A mean within five deviations of zero could be the signal's own, and is left in.
    pub fn dc(&self) -> C32 {
        let significant = f64::from(self.mean.norm_sqr()) * self.precision > 25.0;
        if significant { self.mean } else { C32::ZERO }
    }

    pub fn finish(&mut self, out: &mut Vec<C32>) {
        match &mut self.rate {
            RateChange::None => {}
            RateChange::Whole(decimator) => decimator.finish(out),
            RateChange::Any(resampler) => resampler.finish(out),
        }
        self.mixer.reset();
    }
}
