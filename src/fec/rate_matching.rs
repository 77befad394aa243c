//! Fits LDPC codewords to whole symbols by shortening, puncturing and repetition (IEEE 802.11,
//! 19.3.11.7.5).

use std::ops::Range;

use super::{Block, LdpcCode, LdpcDecoder, spreading_step};
use crate::dsp::simd::vectorized;

/// Table 19-16. With room for so many coded bits: the number of words, the spare bits at rate zero
/// that call for the longer length, and the longer and shorter lengths.
const SHORT_BLOCKS: [(usize, usize, usize, [usize; 2]); 4] = [
    (648, 1, 912, [1296, 648]),
    (1296, 1, 1464, [1944, 1296]),
    (1944, 1, 0, [1944, 1944]),
    (2592, 2, 2916, [1944, 1296]),
];

/// The extrinsic value of a bit in a word whose parity holds: 32 nats.
const SURE: i16 = 32 * LdpcDecoder::UNITS_PER_NAT as i16;

/// Once a word has failed and taken its frame with it, the others get only this many iterations.
const AFTER_FAILURE: usize = 2;

/// How a block is cut into words. The counts of bits are totals over the words.
pub(super) struct Matching {
    pub code: &'static LdpcCode,
    words: usize,
    pub symbols: usize,
    shortened: usize,
    punctured: usize,
    repeated: usize,
    pub spreading: Option<Spreading>,
}

/// Deals the outputs out over the frame, a tone's worth at a time. Clipping hurts some symbols far
/// more than others, and this gives every word the same share of those.
#[derive(Clone, Copy)]
pub(super) struct Spreading {
    depth: usize,
    tones: usize,
    step: usize,
}

impl Spreading {
    /// Where each output goes, from output `first` on.
    pub fn places(self, first: usize) -> impl Iterator<Item = usize> {
        let (total, jump) = (self.tones * self.depth, self.step * self.depth);
        let (mut tone, mut bit) = (first / self.depth * jump % total, first % self.depth);
        std::iter::repeat_with(move || {
            let place = tone + bit;
            bit += 1;
            if bit == self.depth {
                (tone, bit) = (tone + jump - total * usize::from(tone + jump >= total), 0);
            }
            place
        })
    }
}

/// Where one word lies. Its outputs are its data, the start of its parity, and then both again as
/// far as they last.
pub(super) struct Word {
    pub data: Range<usize>,
    parity: usize,
    pub outputs: Range<usize>,
}

impl Matching {
    pub fn new((data, coded): (usize, usize), block: Block) -> Self {
        let (payload, step) = (block.data_bits, block.symbol_bits * block.group);
        let mut room = step * (payload * coded).div_ceil(step * data);
        let (words, length) = match SHORT_BLOCKS.iter().find(|entry| room <= entry.0) {
            Some(&(_, words, spare, lengths)) => {
                let is_tight = room * coded < payload * coded + spare * (coded - data);
                (words, lengths[usize::from(is_tight)])
            }
            None => (
                (payload * coded).div_ceil(LdpcCode::LONGEST * data),
                LdpcCode::LONGEST,
            ),
        };
        let code = LdpcCode::get(length, (data, coded));
        let parity = words * (length - code.data_bits());
        let punctured = (payload + parity).saturating_sub(room);
        let shortened = words * code.data_bits() - payload;
        // Eqs. 19-38 to 19-40: rather than puncture heavily, send more symbols.
        let is_barely_shortened = 5 * shortened * (coded - data) < 6 * punctured * data;
        if 10 * punctured > parity * if is_barely_shortened { 1 } else { 3 } {
            room += step;
        }
        Self {
            code,
            words,
            symbols: room / block.symbol_bits,
            shortened,
            punctured: (payload + parity).saturating_sub(room),
            repeated: room.saturating_sub(payload + parity),
            // 34/89 is close to the golden section, whose multiples spread most evenly.
            spreading: block.spread.map(|depth| Spreading {
                depth,
                tones: room / depth,
                step: spreading_step(room / depth, (34, 89)),
            }),
        }
    }

    /// The first words each take one more of what does not divide evenly.
    pub fn words(&self) -> impl Iterator<Item = Word> {
        let (length, information) = (self.code.length(), self.code.data_bits());
        (0..self.words).scan((0, 0), move |(data_end, output_end), index| {
            let share = |total: usize| total / self.words + usize::from(index < total % self.words);
            let (data_start, output_start) = (*data_end, *output_end);
            let parity = length - information - share(self.punctured);
            *data_end += information - share(self.shortened);
            *output_end += *data_end - data_start + parity + share(self.repeated);
            Some(Word {
                data: data_start..*data_end,
                parity,
                outputs: output_start..*output_end,
            })
        })
    }
}

impl Word {
    /// Each run of outputs, and where in a word of `code` it starts.
    pub fn runs(&self, code: &LdpcCode) -> impl Iterator<Item = (Range<usize>, usize)> {
        let parts = [(self.data.len(), 0), (self.parity, code.data_bits())];
        let end = self.outputs.end;
        let cycle = parts.into_iter().cycle();
        cycle.scan(self.outputs.start, move |next, (len, place)| {
            let start = std::mem::replace(next, end.min(*next + len));
            (start < end).then_some((start..*next, place))
        })
    }
}

/// The decoder, and what it made of the last block.
pub(super) struct LdpcWork {
    decoder: LdpcDecoder,
    /// One bit a byte.
    pub data: Vec<u8>,
    /// For each output, before any spreading.
    soft: Vec<i8>,
    pub posterior: Vec<i16>,
    /// Whether any word had fewer iterations than it could have used.
    pub cut_short: bool,
}

impl LdpcWork {
    pub fn new(max_bits: usize, max_outputs: usize) -> Self {
        Self {
            decoder: LdpcDecoder::new(),
            data: vec![0; max_bits + 8],
            soft: Vec::with_capacity(max_outputs),
            posterior: vec![0; max_outputs],
            cut_short: false,
        }
    }

    /// Returns whether every word's parity holds.
    pub fn decode(&mut self, matching: &Matching, soft: &[i8], every_word: bool) -> bool {
        let mut soft = soft;
        self.cut_short = false;
        if let Some(spreading) = matching.spreading {
            let places = spreading.places(0).take(spreading.tones * spreading.depth);
            self.soft.clear();
            self.soft.extend(places.map(|place| soft[place]));
            soft = &self.soft;
        }
        let (code, mut all_hold) = (matching.code, true);
        let llrs = &mut [0i8; LdpcCode::LONGEST][..code.length()];
        for word in matching.words() {
            llrs.fill(0);
            llrs[word.data.len()..code.data_bits()].fill(-i8::MAX);
            vectorized!(|_simd| for (outputs, place) in word.runs(code) {
                for (llr, &soft) in llrs[place..].iter_mut().zip(&soft[outputs]) {
                    *llr = llr.saturating_add(soft).max(-i8::MAX);
                }
            });
            let in_full = all_hold || every_word;
            let iterations = if in_full {
                LdpcDecoder::ITERATIONS
            } else {
                AFTER_FAILURE
            };
            let holds = self.decoder.decode(code, llrs, iterations);
            self.cut_short |= !holds && !in_full;
            all_hold &= holds;
            let (posterior, boost) = (self.decoder.posterior(), SURE * i16::from(holds));
            vectorized!(|_simd| {
                for (bit, &llr) in self.data[word.data.clone()].iter_mut().zip(posterior) {
                    *bit = u8::from(llr > 0);
                }
                for (outputs, place) in word.runs(code) {
                    for (kept, &llr) in self.posterior[outputs].iter_mut().zip(&posterior[place..])
                    {
                        *kept = llr + if llr > 0 { boost } else { -boost };
                    }
                }
            });
        }
        all_hold
    }
}
