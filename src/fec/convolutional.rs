//! The K = 7 convolutional code (IEEE 802.11, 17.3.5.6).

use std::ops::Range;
use std::sync::OnceLock;

use super::inverse::Inverse;
use super::{Block, Codec, Decoders, SOFT_LIMIT, SoftScale, bit};
use crate::dsp::Modulation;

/// Zeros that bring the encoder back to its first state.
pub(crate) const TAIL_BITS: usize = 6;

pub(super) const STATES: usize = 1 << TAIL_BITS;

/// The taps of the two outputs, with the newest bit at the top.
const GENERATORS: [u8; 2] = [0o133, 0o171];

/// Frames start to arrive about 5 dB from Shannon's limit. A check is tried from 3.4 dB.
const CHECK_MARGIN: f32 = 2.2;

/// Max-log decoding overstates its certainty. Scaling its extrinsic values by 0.6 to 0.8 makes up
/// for that (Vogt and Finger, 2000).
const MAX_LOG_TRUST: f32 = 0.6;

/// The code with one period of its [puncturing](Codec::puncturing).
pub(super) struct Convolutional(pub &'static [u8]);

impl Codec for Convolutional {
    fn ratio(&self) -> (usize, usize) {
        (self.0.len() / 2, self.0.len() / 2 + 1)
    }

    fn puncturing(&self) -> &'static [u8] {
        self.0
    }

    fn tail_bits(&self) -> usize {
        TAIL_BITS
    }

    fn outputs(&self, symbol_bits: usize) -> usize {
        2 * self.data_bits(symbol_bits)
    }

    fn encode(&self, _: Block, data: &[u8], outputs: &mut [u8]) {
        let mut encoder = Encoder::default();
        for (index, pair) in outputs.as_chunks_mut().0.iter_mut().enumerate() {
            *pair = encoder.encode(bit(data, index));
        }
    }

    /// Viterbi decoding does not depend on the scale, so this one suits its 8-bit path costs.
    fn soft_scale(&self) -> SoftScale {
        SoftScale {
            on_point: 14.0,
            per_nat: f32::INFINITY,
            limit: SOFT_LIMIT,
        }
    }

    fn decode(&self, block: Block, soft: &[i8], decoders: &mut Decoders, data: &mut [u8]) -> bool {
        static BY_PERIOD: [OnceLock<Inverse>; 6] = [const { OnceLock::new() }; 6];
        let inverse = BY_PERIOD[self.0.len() / 2].get_or_init(|| Inverse::new(self.0));
        inverse.decode(&mut decoders.viterbi, soft, block.data_bits, data);
        true
    }

    fn feed_back(
        &self,
        block: Block,
        soft: &[i8],
        _: bool,
        decoders: &mut Decoders,
        extrinsic: &mut [i16],
    ) -> f32 {
        decoders.bcjr.extrinsic(soft, block.data_bits, extrinsic);
        MAX_LOG_TRUST
    }

    fn determined(&self, _: Block, data_bits: Range<usize>) -> Range<usize> {
        2 * (data_bits.start + TAIL_BITS).min(data_bits.end)..2 * data_bits.end
    }

    fn checkable_variance(&self, modulation: Modulation) -> f32 {
        self.shannon_variance(modulation) / CHECK_MARGIN
    }
}

/// The two outputs for the last seven input bits.
pub(super) const fn outputs(register: u8) -> [u8; 2] {
    let (first, second) = (register & GENERATORS[0], register & GENERATORS[1]);
    [first.count_ones() as u8 & 1, second.count_ones() as u8 & 1]
}

const OUTPUTS: [[u8; 2]; 128] = {
    let (mut table, mut register) = ([[0; 2]; 128], 0);
    while register < 128 {
        table[register] = outputs(register as u8);
        register += 1;
    }
    table
};

/// The rate-1/2 encoder.
#[derive(Default)]
pub(crate) struct Encoder {
    register: u8,
}

impl Encoder {
    #[inline]
    pub fn encode(&mut self, bit: u8) -> [u8; 2] {
        self.register = self.register >> 1 | bit << 6;
        OUTPUTS[usize::from(self.register & 0x7f)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impulse_gives_the_generators() {
        let mut encoder = Encoder::default();
        let response = [1, 0, 0, 0, 0, 0, 0].map(|bit| encoder.encode(bit));
        assert_eq!(response.map(|pair| pair[0]), [1, 0, 1, 1, 0, 1, 1]);
        assert_eq!(response.map(|pair| pair[1]), [1, 1, 1, 1, 0, 0, 1]);
    }
}
