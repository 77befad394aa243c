//! Rounding I and Q to codes.

use crate::dsp::C32;
use crate::dsp::simd::vectorized;

/// Scales, saturates and rounds each rail. Outputs are codes over 2^(bits - 1), as they are
/// when read from an integer file.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Quantizer {
    /// Codes per unit of input.
    scale: f32,
    /// The size of the most negative code.
    half_range: f32,
    wraps: bool,
}

impl Quantizer {
    /// A converter whose top code stands for an input of `full_scale`.
    pub(crate) fn new(full_scale: f32, bits: u32) -> Self {
        let half_range = (1u32 << (bits - 1)) as f32;
        let scale = (half_range - 1.0) / full_scale;
        Self {
            scale,
            half_range,
            wraps: false,
        }
    }

    /// Lets codes overflow as two's complement does, instead of saturating.
    pub(super) fn wrapping(self, wraps: bool) -> Self {
        Self { wraps, ..self }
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
    let Quantizer {
        scale,
        half_range,
        wraps,
    } = quantizer;
    for value in values {
        let rounded = (*value * scale).round_ties_even() * half_range.recip();
        *value = if wraps {
            rounded - 2.0 * (0.5 * rounded + 0.5).floor()
        } else {
            rounded.clamp(-1.0, 1.0 - half_range.recip())
        };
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

    #[test]
    fn wrapping_is_a_cast_to_i8() {
        let mut samples: Vec<_> = (0..700).map(|n| C32::new(n as f32, -n as f32)).collect();
        Quantizer::new(127.0, 8).wrapping(true).apply(&mut samples);
        for (n, sample) in (0_i32..).zip(samples) {
            assert_eq!(
                sample * 128.0,
                C32::new((n as i8).into(), (-n as i8).into())
            );
        }
    }
}
