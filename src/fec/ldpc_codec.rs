//! LDPC as a frame's code.

use std::ops::Range;

use super::block::pack_bits;
use super::rate_matching::Matching;
use super::{Block, Codec, Decoders, LdpcCode, LdpcDecoder, SoftScale, bit};
use crate::dsp::Modulation;

/// Frames start to arrive about 2.4 dB from Shannon's limit. Decoding is tried from the limit
/// itself, since a word that fails its parity spends no check.
const CHECK_MARGIN: f32 = 1.0;

/// The LDPC codes of one rate, as data bits in and coded bits out.
pub(super) struct Ldpc(pub (usize, usize));

impl Codec for Ldpc {
    fn ratio(&self) -> (usize, usize) {
        self.0
    }

    fn data_bits(&self, symbol_bits: usize) -> usize {
        symbol_bits * self.0.0 / self.0.1
    }

    fn symbols(&self, block: Block) -> usize {
        Matching::new(self.0, block).symbols
    }

    /// One symbol is left for a block that would be punctured too heavily.
    fn capacity(&self, symbols: usize, symbol_bits: usize) -> usize {
        self.data_bits(symbols.saturating_sub(1) * symbol_bits)
    }

    fn encode(&self, block: Block, data: &[u8], outputs: &mut [u8]) {
        let matching = Matching::new(self.0, block);
        let code = matching.code;
        let codeword = &mut [0; LdpcCode::LONGEST][..code.length()];
        for word in matching.words() {
            codeword.fill(0);
            for (value, index) in codeword.iter_mut().zip(word.data.clone()) {
                *value = bit(data, index);
            }
            code.encode(codeword);
            for (run, place) in word.runs(code) {
                let bits = &codeword[place..][..run.len()];
                match matching.spreading {
                    Some(spreading) => {
                        let places = bits.iter().zip(spreading.places(run.start));
                        places.for_each(|(&bit, place)| outputs[place] = bit);
                    }
                    None => outputs[run].copy_from_slice(bits),
                }
            }
        }
    }

    /// True likelihoods, unless the tones claim to be so clean that most values would saturate.
    fn soft_scale(&self) -> SoftScale {
        SoftScale {
            on_point: 48.0,
            per_nat: LdpcDecoder::UNITS_PER_NAT,
            limit: i8::MAX.into(),
        }
    }

    fn decode(&self, block: Block, soft: &[i8], decoders: &mut Decoders, data: &mut [u8]) -> bool {
        let work = &mut decoders.ldpc;
        let all_hold = work.decode(&Matching::new(self.0, block), soft, block.divisible);
        let bits = &mut work.data[..block.data_bits.next_multiple_of(8)];
        bits[block.data_bits..].fill(0);
        pack_bits(bits, data);
        all_hold
    }

    fn feed_back(
        &self,
        block: Block,
        (soft, _): (&[i8], &[bool]),
        decoded: bool,
        decoders: &mut Decoders,
        extrinsic: &mut [i16],
    ) -> f32 {
        let (work, matching) = (&mut decoders.ldpc, Matching::new(self.0, block));
        if !decoded || work.cut_short {
            work.decode(&matching, soft, true);
        }
        let posterior = &work.posterior[..extrinsic.len()];
        match matching.spreading {
            Some(spreading) => {
                let places = posterior.iter().zip(spreading.places(0));
                places.for_each(|(&llr, place)| extrinsic[place] = llr);
            }
            None => extrinsic.copy_from_slice(posterior),
        }
        for (extrinsic, &soft) in extrinsic.iter_mut().zip(soft) {
            *extrinsic -= i16::from(soft);
        }
        1.0
    }

    fn determined(&self, block: Block, data_bits: Range<usize>) -> Range<usize> {
        let (mut start, mut end) = (usize::MAX, 0);
        let matching = Matching::new(self.0, block);
        for word in matching.words().filter(|_| block.spread.is_none()) {
            if word.data.start >= data_bits.start && word.data.end <= data_bits.end {
                (start, end) = (start.min(word.outputs.start), word.outputs.end);
            }
        }
        start.min(end)..end
    }

    fn checkable_variance(&self, modulation: Modulation) -> f32 {
        self.shannon_variance(modulation) / CHECK_MARGIN
    }
}
