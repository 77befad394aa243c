//! Transmission parameter signalling (4.6): a bit in each symbol, as a change of its carriers' sign.
//!
//! A frame's bits s0 to s67 are held with s67 lowest. s0 is only the reference for s1.

use super::{CODES, FRAME, GuardInterval, MODULATIONS, SUPERFRAME, TransmissionMode};
use crate::dsp::Modulation;
use crate::fec::Code;

/// Each field's first bit and its length (table 9).
#[derive(Clone, Copy)]
struct Field(usize, usize);

const SYNC: Field = Field(1, 16);
const LENGTH: Field = Field(17, 6);
const NUMBER: Field = Field(23, 2);
const CONSTELLATION: Field = Field(25, 2);
const HIERARCHY: Field = Field(27, 3);
const CODE: Field = Field(30, 3);
const GUARD: Field = Field(36, 2);
const MODE: Field = Field(38, 2);
const CELL: Field = Field(40, 8);
const PARITY: Field = Field(54, 14);

/// That of the first and third frames. The others have its complement.
const SYNC_WORD: u128 = 0b0011_0101_1110_1110;

/// The length without a cell id. With one it is greater.
const PLAIN_LENGTH: u128 = 0b01_0111;

/// The BCH code's generator (4.6.3).
const GENERATOR: u128 = 0b100_0011_0111_0111;

/// A sync word with more errors than this is not one that noise has hit.
const SYNC_ERRORS: u32 = 4;

impl Field {
    fn of(self, word: u128) -> usize {
        ((word & self.mask()) >> (FRAME - self.0 - self.1)) as usize
    }

    fn with(self, value: u128) -> u128 {
        (value << (FRAME - self.0 - self.1)) & self.mask()
    }

    fn mask(self) -> u128 {
        ((1 << self.1) - 1) << (FRAME - self.0 - self.1)
    }
}

/// The remainder of s1 to s67, over the generator.
fn remainder(word: u128) -> u128 {
    let divide = |rest: u128, at: usize| rest ^ ((rest >> at & 1) * (GENERATOR << (at - PARITY.1)));
    (PARITY.1..FRAME - 1)
        .rev()
        .fold(word & !Field(0, 1).mask(), divide)
}

/// The bits that frame `number` has whatever it carries, in the given mode and guard.
fn skeleton(mode: TransmissionMode, guard: GuardInterval, number: usize) -> u128 {
    SYNC.with([SYNC_WORD, !SYNC_WORD][number % 2])
        | NUMBER.with(number as u128)
        | GUARD.with(guard as u128)
        | MODE.with(mode as u128)
}

/// What a frame's word says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Parameters {
    pub mode: TransmissionMode,
    pub guard: GuardInterval,
    pub modulation: Modulation,
    pub code: Code,
}

/// What the bits of some symbols turn out to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    /// With the last symbol's place in the superframe.
    Found(Parameters, usize),
    Hierarchical,
    Invalid,
}

impl Parameters {
    fn word(&self, number: usize) -> u128 {
        let place = |found: Option<usize>| found.unwrap_or_default() as u128;
        let word = skeleton(self.mode, self.guard, number)
            | LENGTH.with(PLAIN_LENGTH)
            | CONSTELLATION.with(place(
                MODULATIONS.iter().position(|&it| it == self.modulation),
            ))
            | CODE.with(place(CODES.iter().position(|&it| it == self.code)));
        word | remainder(word)
    }

    /// The carriers' sign in a `symbol` of the superframe.
    pub fn sign(&self, symbol: usize) -> f32 {
        let changes = self.word(symbol / FRAME) >> (FRAME - 1 - symbol % FRAME);
        [1.0, -1.0][changes.count_ones() as usize % 2]
    }

    /// Reads the `bits` of the last 68 symbols, the newest lowest. They may lie in two frames, so the
    /// parity cannot be checked. The newest symbol is one of `candidates` in the superframe.
    pub fn find(
        (mode, guard): (TransmissionMode, GuardInterval),
        bits: u128,
        mut candidates: impl Iterator<Item = usize>,
    ) -> Reading {
        let known = SYNC.mask() | NUMBER.mask() | GUARD.mask() | MODE.mask();
        let read = |symbol: usize| {
            // The word's start is the newest frame's, and its end the frame before's.
            let (newer, all) = (symbol % FRAME + 1, Field(0, FRAME).mask());
            let word = (bits << (FRAME - newer) | (bits & all) >> newer) & all;
            let [before, now] = [SUPERFRAME - FRAME, 0]
                .map(|back| skeleton(mode, guard, (symbol + back) % SUPERFRAME / FRAME));
            let start = Field(0, newer).mask();
            let is_match = (word ^ (now & start | before & !start)) & known == 0;
            is_match.then(|| Self::read(mode, guard, word, symbol))
        };
        candidates.find_map(read).unwrap_or(Reading::Invalid)
    }

    fn read(mode: TransmissionMode, guard: GuardInterval, word: u128, symbol: usize) -> Reading {
        match (
            MODULATIONS.get(CONSTELLATION.of(word)),
            CODES.get(CODE.of(word)),
        ) {
            (Some(_), Some(_)) if HIERARCHY.of(word) != 0 => Reading::Hierarchical,
            (Some(&modulation), Some(&code)) => Reading::Found(
                Self {
                    mode,
                    guard,
                    modulation,
                    code,
                },
                symbol,
            ),
            _ => Reading::Invalid,
        }
    }

    /// Whether the whole `word` of frame `number` shows that these no longer hold.
    pub fn are_refuted_by(&self, word: u128, number: usize) -> bool {
        let changed = word ^ self.word(number);
        let fields = [SYNC, NUMBER, CONSTELLATION, HIERARCHY, CODE];
        match remainder(word) {
            0 => fields.iter().any(|field| field.of(changed) != 0),
            _ => SYNC.of(changed).count_ones() > SYNC_ERRORS,
        }
    }
}

/// Half of the cell id, if `word` is whole and has one: the high byte in the first and third frames.
pub(super) fn cell_byte(word: u128) -> Option<u8> {
    (remainder(word) == 0 && LENGTH.of(word) as u128 > PLAIN_LENGTH).then(|| CELL.of(word) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_68_symbols_give_the_parameters_and_the_place() {
        for (modulation, code) in MODULATIONS
            .into_iter()
            .flat_map(|it| CODES.map(|code| (it, code)))
        {
            let (mode, guard) = (TransmissionMode::EightK, GuardInterval::Eighth);
            let sent = Parameters {
                mode,
                guard,
                modulation,
                code,
            };
            let mut bits = 0;
            for symbol in 1..2 * SUPERFRAME {
                let [before, now] = [symbol - 1, symbol].map(|at| sent.sign(at % SUPERFRAME));
                bits = bits << 1 | u128::from(before != now);
                if symbol >= FRAME {
                    let found =
                        Parameters::find((mode, guard), bits, (symbol % 4..SUPERFRAME).step_by(4));
                    assert_eq!(found, Reading::Found(sent, symbol % SUPERFRAME));
                }
            }
        }
    }

    #[test]
    fn errors_are_borne_and_a_change_is_not() {
        let sent = Parameters::default();
        assert!((0..FRAME).all(|bit| !sent.are_refuted_by(sent.word(1) ^ 1 << bit, 1)));
        let other = Parameters {
            code: Code::SevenEighths,
            ..sent
        };
        assert!(sent.are_refuted_by(other.word(1), 1) && sent.are_refuted_by(sent.word(3), 1));
        assert!(sent.are_refuted_by(sent.word(1) << 4, 1));
    }
}
