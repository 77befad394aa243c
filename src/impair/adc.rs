//! A converter that saturates I and Q separately.

use super::{OVERSAMPLING, PASSBAND};
use crate::Result;
use crate::dsp::simd::vectorized;
use crate::dsp::{C32, Resampler};

/// Input handled at a time, so that the oversampled signal stays in the cache.
const BLOCK: usize = 512;

/// Scales, saturates and rounds each rail. Outputs are codes over 2^(bits - 1), as they are
/// when read from an integer file.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Quantizer {
    /// Codes per unit of input.
    scale: f32,
    /// The size of the most negative code.
    half_range: f32,
}

impl Quantizer {
    /// A converter whose top code stands for an input of `full_scale`.
    pub(crate) fn new(full_scale: f32, bits: u32) -> Self {
        let half_range = (1u32 << (bits - 1)) as f32;
        let scale = (half_range - 1.0) / full_scale;
        Self { scale, half_range }
    }

    /// The output over the input, between the rails.
    pub(crate) fn gain(&self) -> f32 {
        self.scale / self.half_range
    }

    /// The lowest and the highest output.
    pub(crate) fn rails(&self) -> [f32; 2] {
        [-1.0, (self.half_range - 1.0) / self.half_range]
    }

    pub(crate) fn apply(&self, samples: &mut [C32]) {
        let values = bytemuck::cast_slice_mut(samples);
        vectorized!(|_simd| quantize(*self, values));
    }
}

#[inline(always)]
fn quantize(quantizer: Quantizer, values: &mut [f32]) {
    let Quantizer { scale, half_range } = quantizer;
    for value in values {
        let code = (*value * scale).clamp(-half_range, half_range - 1.0);
        *value = code.round_ties_even() * half_range.recip();
    }
}

/// A converter in a stream. A filtered one runs at four times the rate and is then decimated,
/// as in a USRP or an RTL-SDR, so that no sample of its output sits on a rail.
#[derive(Debug, Clone)]
pub(super) struct Adc {
    quantizer: Quantizer,
    up: Resampler,
    down: Resampler,
    converted: Vec<C32>,
}

impl Adc {
    pub(super) fn new(quantizer: Quantizer, filtered: bool) -> Result<Self> {
        let factor = if filtered { OVERSAMPLING as f64 } else { 1.0 };
        Ok(Self {
            quantizer,
            up: Resampler::new(factor, PASSBAND)?,
            down: Resampler::new(factor.recip(), PASSBAND)?,
            converted: Vec::with_capacity(BLOCK * OVERSAMPLING),
        })
    }

    pub(super) fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        for block in input.chunks(BLOCK) {
            self.up.process(block, &mut self.converted);
            self.convert(output);
        }
    }

    pub(super) fn finish(&mut self, output: &mut Vec<C32>) {
        self.up.finish(&mut self.converted);
        self.convert(output);
        self.down.finish(output);
    }

    pub(super) fn reset(&mut self) {
        self.up.reset();
        self.down.reset();
    }

    fn convert(&mut self, output: &mut Vec<C32>) {
        self.quantizer.apply(&mut self.converted);
        self.down.process(&self.converted, output);
        self.converted.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;

    #[test]
    fn eight_bits_give_the_codes_of_an_i8() {
        on_every_level(|| {
            let mut samples = [(2.0, -2.0), (9.0, -9.0), (1.0 / 127.0 + 1e-3, 0.5)]
                .map(|(re, im)| C32::new(re, im));
            Quantizer::new(2.0, 8).apply(&mut samples);
            let codes = samples.map(|sample| (sample.re * 128.0, sample.im * 128.0));
            assert_eq!(codes, [(127.0, -127.0), (127.0, -128.0), (1.0, 32.0)]);
        });
    }
}
