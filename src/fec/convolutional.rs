//! The K = 7 convolutional code, punctured to each of its rates.

use std::ops::Range;
use std::sync::OnceLock;

use super::inverse::{Inverse, strays};
use super::{Block, Codec, Decoders, Encoder, SOFT_LIMIT, SoftScale, TAIL_BITS, bit};
use crate::dsp::Modulation;

/// Frames start to arrive about 5 dB from Shannon's limit. A check is tried from 3.4 dB.
const CHECK_MARGIN: f32 = 2.2;

/// Max-log decoding overstates its certainty. Scaling its extrinsic values by 0.6 to 0.8 makes up
/// for that (Vogt and Finger, 2000).
const MAX_LOG_TRUST: f32 = 0.6;

/// Most detours from the true path that a symbol's errors cause stay within so many bits of it.
const DETOUR_BITS: usize = 24;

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

    fn encode(&self, block: Block, data: &[u8], outputs: &mut [u8]) {
        let mut encoder = Encoder::after(block.before);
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
        static BY_PERIOD: [OnceLock<Inverse>; 8] = [const { OnceLock::new() }; 8];
        let inverse = BY_PERIOD[self.0.len() / 2].get_or_init(|| Inverse::new(self.0));
        inverse.decode(&mut decoders.viterbi, soft, block.data_bits, data);
        true
    }

    fn is_local(&self) -> bool {
        true
    }

    fn misdecodes(
        &self,
        block: Block,
        (soft, symbol): (&[i8], usize),
        (data, known): (&[u8], Range<usize>),
        decoders: &mut Decoders,
    ) -> bool {
        let bits = self.data_bits(block.symbol_bits);
        let reach = bits.min(DETOUR_BITS);
        let from = (symbol * bits).saturating_sub(reach).div_ceil(8);
        let bytes = from.max(known.start + 1)..(((symbol + 1) * bits + reach) / 8).min(known.end);
        strays(&mut decoders.viterbi, soft, data, bytes)
    }

    fn feed_back(
        &self,
        block: Block,
        (soft, wanted): (&[i8], &[bool]),
        _: bool,
        decoders: &mut Decoders,
        extrinsic: &mut [i16],
    ) -> f32 {
        let steps = self.data_bits(block.symbol_bits);
        let runs = wanted.chunk_by(bool::eq).scan(0, |end, run| {
            *end += run.len() * steps;
            Some((run[0], *end - run.len() * steps..*end))
        });
        let runs = runs.filter_map(|(is_wanted, run)| is_wanted.then_some(run));
        decoders
            .bcjr
            .extrinsic((soft, block.data_bits), runs, extrinsic);
        MAX_LOG_TRUST
    }

    fn determined(&self, _: Block, data_bits: Range<usize>) -> Range<usize> {
        2 * (data_bits.start + TAIL_BITS).min(data_bits.end)..2 * data_bits.end
    }

    fn checkable_variance(&self, modulation: Modulation) -> f32 {
        self.shannon_variance(modulation) / CHECK_MARGIN
    }
}
