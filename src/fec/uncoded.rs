//! No code at all.

use std::ops::Range;

use super::{Block, Codec, Decoders, SoftScale, bit};
use crate::dsp::Modulation;

/// With the nearest boundary this many deviations away, one bit in 1500 is wrong.
const CHECKABLE_DEVIATIONS: f32 = 3.2;

pub(super) struct Uncoded;

impl Codec for Uncoded {
    fn ratio(&self) -> (usize, usize) {
        (1, 1)
    }

    fn encode(&self, _: Block, data: &[u8], outputs: &mut [u8]) {
        for (index, output) in outputs.iter_mut().enumerate() {
            *output = bit(data, index);
        }
    }

    fn soft_scale(&self) -> SoftScale {
        SoftScale {
            on_point: 127.0,
            per_nat: f32::INFINITY,
            limit: 127.0,
        }
    }

    fn decode(&self, block: Block, soft: &[i8], _: &mut Decoders, data: &mut [u8]) -> bool {
        for (byte, soft) in data.iter_mut().zip(soft[..block.data_bits].chunks(8)) {
            let bits = soft.iter().rev();
            *byte = bits.fold(0, |byte, &soft| byte << 1 | u8::from(soft > 0));
        }
        true
    }

    fn feed_back(
        &self,
        _: Block,
        _: (&[i8], &[bool]),
        _: bool,
        _: &mut Decoders,
        out: &mut [i16],
    ) -> f32 {
        out.fill(0);
        0.0
    }

    fn determined(&self, _: Block, data_bits: Range<usize>) -> Range<usize> {
        data_bits
    }

    fn checkable_variance(&self, modulation: Modulation) -> f32 {
        2.0 * (modulation.unit() / CHECKABLE_DEVIATIONS).powi(2)
    }
}
