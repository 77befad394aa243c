//! Undoes the convolutional code without a search, wherever hard decisions satisfy it.
//!
//! Both outputs take in the newest bit, so either of them and the encoder's state give that bit.
//! Where both are sent, they must agree. All of this is linear, so tables do eight steps at once.

use std::ops::Range;

use super::Viterbi;
use super::trellis::{TAIL_BITS, outputs};

/// An error shows as a disagreement within this many bytes, even at rate 5/6.
const LOOKBACK: usize = 8;

/// A search round an error keeps so many bytes after it, and runs on for so many more to settle.
const KEPT: usize = 4;
const SETTLING: usize = 12;

/// With an error in fewer bytes than this, one long search costs less than many short ones.
const SPARSE: usize = 40;

/// Errors come in clusters, so this many early ones do not yet show that the rest are dense.
const CLUSTER: usize = 2;

/// The inverse of the code with one puncturing.
pub(super) struct Inverse {
    /// One for each place in the puncturing's period at which a byte can start, in their order.
    phases: Vec<Phase>,
}

/// What each cause adds to a byte's data (the low half) and to its disagreements (the high half).
struct Phase {
    /// By the byte before, which ends with the encoder's state.
    state: [u16; 256],
    /// By the signs of the first eight outputs, and of the last eight.
    signs: [[u16; 256]; 2],
}

impl Inverse {
    pub fn new(puncturing: &[u8]) -> Self {
        let pairs = puncturing.as_chunks::<2>().0;
        let phase = |byte: usize| {
            let invert =
                |state: usize, ones: usize| invert_byte(pairs, 8 * byte, state as u8, ones);
            Phase {
                state: std::array::from_fn(|before| invert(before >> 2, 0)),
                // A sign bit that is set stands for a zero.
                signs: [0, 8]
                    .map(|shift| std::array::from_fn(|signs| invert(0, (signs ^ 0xff) << shift))),
            }
        };
        Self {
            phases: (0..pairs.len()).map(phase).collect(),
        }
    }

    /// As [`Viterbi::decode`] from the zero state, but it searches only round the errors.
    pub fn decode(&self, viterbi: &mut Viterbi, soft: &[i8], bits: usize, bytes: &mut [u8]) {
        // The tail is part of the last search.
        let end = (bits / 8).saturating_sub(KEPT + SETTLING);
        let (mut settled, mut searches) = (0, 0);
        let from = loop {
            let error = self.invert(soft, &mut bytes[..end], settled);
            if error >= end {
                break end.saturating_sub(LOOKBACK);
            }
            searches += 1;
            if searches > CLUSTER + error / SPARSE {
                // Among dense errors, a short search may not have settled.
                break error.saturating_sub(2 * (LOOKBACK + KEPT + SETTLING));
            }
            let from = error.saturating_sub(LOOKBACK).max(settled);
            settled = error + KEPT;
            let stretch = 8 * (settled + SETTLING - from) - TAIL_BITS;
            viterbi.decode(
                &soft[16 * from..],
                state_at(bytes, from),
                stretch,
                &mut bytes[from..],
            );
        };
        viterbi.decode(
            &soft[16 * from..],
            state_at(bytes, from),
            bits - 8 * from,
            &mut bytes[from..],
        );
    }

    /// Fills `bytes` from `start` on. Returns the first at which outputs disagree, or their number.
    fn invert(&self, soft: &[i8], bytes: &mut [u8], start: usize) -> usize {
        if start >= bytes.len() {
            return bytes.len();
        }
        let (mut before, mut phase) = (state_at(bytes, start) << 2, start % self.phases.len());
        let soft = bytemuck::cast_slice::<i8, u8>(soft).as_chunks::<8>().0;
        let groups = &soft.as_chunks::<2>().0[start..];
        for ((index, byte), [first, second]) in (start..).zip(&mut bytes[start..]).zip(groups) {
            let tables = &self.phases[phase];
            let sum = tables.signs[0][sign_bits(first)]
                ^ tables.signs[1][sign_bits(second)]
                ^ tables.state[usize::from(before)];
            let Ok(data) = u8::try_from(sum) else {
                return index;
            };
            (*byte, before) = (data, data);
            phase = if phase + 1 == self.phases.len() {
                0
            } else {
                phase + 1
            };
        }
        bytes.len()
    }
}

/// Whether a search of all of `soft` would leave the path of the true `data` within those `bytes`
/// or the one before. It would if some detour that starts and ends within their first hundred
/// costs less, and finding that takes no time to settle.
pub(super) fn strays(viterbi: &mut Viterbi, soft: &[i8], data: &[u8], bytes: Range<usize>) -> bool {
    let mut found = [0; 100];
    let (from, end) = (bytes.start, bytes.end.min(bytes.start + found.len()));
    if from >= end {
        return false;
    }
    let states = [from, end].map(|at| state_at(data, at));
    let stretch = 8 * (end - from) - TAIL_BITS;
    viterbi.decode_between(&soft[16 * from..], states, stretch, &mut found);
    found[..end - from] != data[from..end]
}

/// The encoder's state before byte `at`.
fn state_at(bytes: &[u8], at: usize) -> u8 {
    at.checked_sub(1).map_or(0, |before| bytes[before] >> 2)
}

#[inline(always)]
fn sign_bits(soft: &[u8; 8]) -> usize {
    // The product gathers the highest bit of each byte into the highest byte.
    ((u64::from_le_bytes(*soft) & 0x8080_8080_8080_8080).wrapping_mul(0x0002_0408_1020_4081) >> 56)
        as usize
}

/// Eight steps, from step `first` of the puncturing `pairs`. Bit `n` of `ones` is output `n`.
fn invert_byte(pairs: &[[u8; 2]], first: usize, mut state: u8, ones: usize) -> u16 {
    let mut result = 0;
    for step in 0..8 {
        let sent = pairs[(first + step) % pairs.len()].map(|kept| kept == b'1');
        let [a, b] = [0, 1].map(|arm| (ones >> (2 * step + arm)) as u8 & 1 ^ outputs(state)[arm]);
        let bit = if sent[0] { a } else { b };
        result |= (u16::from(bit) | u16::from(sent == [true; 2] && a != b) << 8) << step;
        state = (state | bit << TAIL_BITS) >> 1;
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{bytes, noise};
    use crate::fec::{Code, Encoder, bit};

    #[test]
    fn matches_the_search_with_no_errors_a_few_or_many() {
        let (mut wrong, mut shown) = (0, 0);
        for code in [
            Code::Half,
            Code::TwoThirds,
            Code::ThreeQuarters,
            Code::FiveSixths,
        ] {
            let puncturing = code.codec().puncturing();
            for (seed, noise_power) in (0..).zip([0.01, 0.15, 0.2, 0.25, 0.3, 0.8]) {
                let (data, mut encoder) = (bytes(1200, seed), Encoder::default());
                let padded = [&data[..], &[0; 8]].concat();
                let sent =
                    (0..8 * padded.len()).flat_map(|index| encoder.encode(bit(&padded, index)));
                let level = |(bit, noise): (u8, crate::dsp::C32)| {
                    14.0 * (2.0 * f32::from(bit) - 1.0 + noise.re)
                };
                let levels = sent
                    .zip(noise(16 * padded.len(), noise_power, seed))
                    .map(level);
                let kept = levels.zip(puncturing.iter().cycle());
                let soft: Vec<i8> = kept
                    .map(|(level, &kept)| level as i8 * i8::from(kept == b'1'))
                    .collect();
                let (mut viterbi, mut want, mut got) = (Viterbi::new(9600), [0; 1200], [0; 1200]);
                viterbi.decode(&soft, 0, 9600, &mut want);
                let inverse = Inverse::new(puncturing);
                inverse.decode(&mut viterbi, &soft, 9600, &mut got);
                assert!(got == want, "{code} {noise_power}");
                for start in (4..1100).step_by(27) {
                    let differs = |bytes: Range<usize>| want[bytes.clone()] != data[bytes];
                    let is_wrong = differs(start..start + 27);
                    let strayed = strays(&mut viterbi, &soft, &data, start - 3..start + 30);
                    assert!(
                        !strayed || differs(start - 4..start + 30),
                        "{code} {noise_power} {start}"
                    );
                    (wrong, shown) = (
                        wrong + u32::from(is_wrong),
                        shown + u32::from(strayed && is_wrong),
                    );
                }
                assert_eq!(
                    inverse.invert(&soft, &mut got, 0) == got.len(),
                    seed == 0,
                    "{code} {noise_power}"
                );
            }
        }
        assert!(wrong > 40 && 10 * shown > 9 * wrong, "{shown} of {wrong}");
    }
}
