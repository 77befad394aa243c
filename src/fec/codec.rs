//! What the transmitter and the receiver ask of a code.

use std::ops::Range;

use super::rate_matching::LdpcWork;
use super::{Bcjr, Block, Viterbi};
use crate::dsp::Modulation;

/// How a decoder wants its soft bits. The smaller of the two scales is used.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SoftScale {
    /// The value of a bit that lies on its point, on a tone of average precision.
    pub on_point: f32,
    /// The value of a log likelihood ratio of 1.
    pub per_nat: f32,
    pub limit: f32,
}

/// One code at one rate.
///
/// Its *outputs* are the coded bits of each symbol in turn, punctured ones included.
pub(crate) trait Codec: Sync {
    /// Data bits in, and coded bits out, in lowest terms.
    fn ratio(&self) -> (usize, usize);

    /// For each output of one period: `b'1'` if it is sent, and `b'0'` if it is punctured.
    fn puncturing(&self) -> &'static [u8] {
        b"1"
    }

    /// The zeros that must follow the data.
    fn tail_bits(&self) -> usize {
        0
    }

    /// The data bits in a symbol (N_DBPS). It holds whole periods of the puncturing.
    fn data_bits(&self, symbol_bits: usize) -> usize {
        let (data, coded) = self.ratio();
        symbol_bits / coded * data
    }

    /// The outputs in a symbol.
    fn outputs(&self, symbol_bits: usize) -> usize {
        symbol_bits
    }

    /// The symbols that `block` fills.
    fn symbols(&self, block: Block) -> usize {
        let bits = block.data_bits + self.tail_bits();
        bits.div_ceil(self.data_bits(block.symbol_bits))
            .next_multiple_of(block.group)
    }

    /// The most data bits such that these, and any fewer, fit in `symbols`.
    fn capacity(&self, symbols: usize, symbol_bits: usize) -> usize {
        (symbols * self.data_bits(symbol_bits)).saturating_sub(self.tail_bits())
    }

    /// Fills `outputs`, one bit a byte. `data` is padded to the end of the last symbol.
    fn encode(&self, block: Block, data: &[u8], outputs: &mut [u8]);

    fn soft_scale(&self) -> SoftScale;

    /// Decodes a soft bit for each output into `data`. Returns false if the code itself shows
    /// that errors are left.
    fn decode(&self, block: Block, soft: &[i8], decoders: &mut Decoders, data: &mut [u8]) -> bool;

    /// Whether a decoder with this code can be tried on one symbol: see [`Self::misdecodes`].
    fn is_local(&self) -> bool {
        false
    }

    /// Whether [`Self::decode`] would get one of the `known` bytes of `data` wrong, near one symbol
    /// of `soft`. It heeds only that symbol and its two neighbours, so false says nothing of the rest.
    fn misdecodes(
        &self,
        _: Block,
        (_soft, _symbol): (&[i8], usize),
        (_data, _known): (&[u8], Range<usize>),
        _: &mut Decoders,
    ) -> bool {
        false
    }

    /// Writes what the rest of the codeword says of each output, on the scale of `soft`, which has
    /// just been `decoded` or not. It comes with the symbols that are wanted, and the others may be left
    /// out. Returns the share of those values that can be believed.
    fn feed_back(
        &self,
        block: Block,
        soft: (&[i8], &[bool]),
        decoded: bool,
        decoders: &mut Decoders,
        extrinsic: &mut [i16],
    ) -> f32;

    /// The outputs that depend on no data bits but these.
    fn determined(&self, block: Block, data_bits: Range<usize>) -> Range<usize>;

    /// The variance of a tone above which a check has no chance.
    fn checkable_variance(&self, modulation: Modulation) -> f32;

    /// The variance of a tone at which the rate meets Shannon's limit, log2(1 + 1 / variance).
    fn shannon_variance(&self, modulation: Modulation) -> f32 {
        let (data, coded) = self.ratio();
        let bits = (modulation.bits() * data) as f32 / coded as f32;
        (bits.exp2() - 1.0).recip()
    }
}

/// The working memory of every code's decoder.
pub(crate) struct Decoders {
    pub(super) viterbi: Viterbi,
    pub(super) bcjr: Bcjr,
    pub(super) ldpc: LdpcWork,
}

impl Decoders {
    /// With room for blocks of `max_bits` data bits and `max_outputs` outputs.
    pub fn new(max_bits: usize, max_outputs: usize) -> Self {
        Self {
            viterbi: Viterbi::new(max_bits),
            bcjr: Bcjr::default(),
            ldpc: LdpcWork::new(max_bits, max_outputs),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::dsp::testing::bytes;
    use crate::fec::Code;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_code_keeps_the_promises_of_the_trait(
            code in select(Code::all().collect::<Vec<_>>()),
            len in 4..1200usize,
            (tones, depth) in (6..400usize, 1..=6usize),
            spread: bool,
            group in 1..=2usize,
            changed in 0..9600usize,
        ) {
            let (codec, symbol_bits, spread) = (code.codec(), tones * depth, spread.then_some(depth));
            let block = Block { data_bits: 8 * len, symbol_bits, group, spread, divisible: false, before: 0 };
            let symbols = codec.symbols(block);
            let fewest = (1..).find(|&n| codec.capacity(n, symbol_bits) >= 8 * len).unwrap();
            let ungrouped = Block { group: 1, ..block };
            prop_assert!(codec.symbols(ungrouped) <= fewest);

            let encode = |data: &[u8]| {
                let mut outputs = vec![0; symbols * codec.outputs(symbol_bits)];
                codec.encode(block, &[data, &[0; 1000]].concat(), &mut outputs);
                outputs
            };
            let mut data = bytes(len, 1);
            let outputs = encode(&data);
            let sent = outputs.iter().zip(codec.puncturing().iter().cycle());
            let mut soft: Vec<i8> = sent
                .map(|(&bit, &kept)| if kept == b'1' { 40 * bit as i8 - 20 } else { 0 })
                .collect();
            soft.resize(soft.len() + 128, 0);
            let (mut decoders, mut got) = (Decoders::new(8 * len, soft.len()), vec![0; len + 1]);
            codec.decode(block, &soft, &mut decoders, &mut got);
            prop_assert_eq!(&got[..len], &data[..]);

            let mut extrinsic = vec![0; outputs.len()];
            codec.feed_back(block, (&soft, &[true; 1000]), true, &mut decoders, &mut extrinsic);
            let agrees = |(&bit, &value): (&u8, &i16)| value == 0 || (value > 0) == (bit == 1);
            prop_assert!(outputs.iter().zip(&extrinsic).all(agrees));

            let changed = changed % (8 * len);
            data[changed / 8] ^= 1 << (changed % 8);
            let other = encode(&data);
            for same in [0..changed, changed + 1..8 * len] {
                let same = codec.determined(block, same);
                prop_assert_eq!(&outputs[same.clone()], &other[same]);
            }
        }
    }
}
