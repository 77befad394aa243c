//! A soft Viterbi decoder that holds all 64 path costs in one vector of bytes.
//!
//! A path pays only for the soft bits that it contradicts. The best path's cost then grows so
//! slowly that bytes suffice, and a path that saturates had no chance anyway.
//!
//! A state is the last six bits, the newest at the top, so state `n` is reached from `2n` and
//! `2n + 1` (mod 64).

use super::code::{TAIL_BITS, outputs};
use crate::dsp::simd::*;

/// The largest magnitude of a soft bit.
pub(crate) const SOFT_LIMIT: f32 = 63.0;

const STATES: usize = 64;

/// Steps between subtractions of the least cost.
const BLOCK: usize = 16;

/// Steps after which the survivors have merged, even at rate 3/4.
const MERGE_DEPTH: usize = 12 * BLOCK;

/// For each state, the pair of outputs on the branch from its even predecessor, and from its odd one.
const BRANCHES: [[u8; STATES]; 2] = {
    let mut branches = [[0; STATES]; 2];
    let mut register = 0;
    while register < 2 * STATES {
        let [first, second] = outputs(register as u8);
        branches[register % 2][register / 2] = first | second << 1;
        register += 1;
    }
    branches
};

pub(crate) struct Viterbi {
    costs: Vec<u32>,
    /// For each step, a bit a state: whether its survivor came from the odd predecessor.
    survivors: Vec<u64>,
}

impl Viterbi {
    /// A decoder for up to `max_bits` data bits.
    pub fn new(max_bits: usize) -> Self {
        Self {
            costs: vec![0; Self::soft_len(max_bits) / 2],
            survivors: vec![0; Self::soft_len(max_bits) / 2],
        }
    }

    /// How many soft bits [`Self::decode`] reads. Those after the tail have no effect.
    pub fn soft_len(bits: usize) -> usize {
        2 * (bits + TAIL_BITS).next_multiple_of(2 * BLOCK)
    }

    /// Decodes `bits` data bits, which were followed by the tail, into the start of `bytes`.
    pub fn decode(&mut self, soft: &[i8], bits: usize, bytes: &mut [u8]) {
        let soft = &soft[..Self::soft_len(bits)];
        let survivors = &mut self.survivors[..soft.len() / 2];
        vectorized!(simd => {
            branch_costs(soft, &mut self.costs);
            extend_paths(simd, &self.costs, survivors);
            trace_back(&survivors[TAIL_BITS..][..bits], &mut bytes[..bits.div_ceil(8)]);
        });
    }
}

/// Each step waits for the one before, so a long frame runs as two halves side by side. The
/// second half starts early, from no state in particular, and has settled when its turn comes.
#[inline(always)]
fn extend_paths<S: Simd>(simd: S, costs: &[u32], survivors: &mut [u64]) {
    let mut first_state = [u8::MAX; STATES];
    first_state[0] = 0;
    let (mut early, mut late) = (simd.load_bytes(&first_state), simd.load_bytes(&[0; STATES]));
    let steps = survivors.len();
    let lead = if steps < 4 * MERGE_DEPTH {
        0
    } else {
        (steps - MERGE_DEPTH) / 2
    };
    // The early half arrives last, and overwrites what the late half wrote while settling.
    for at in (0..steps - lead).step_by(BLOCK) {
        let (costs, survivors) = (
            &costs[at..at + lead + BLOCK],
            &mut survivors[at..at + lead + BLOCK],
        );
        for step in 0..BLOCK {
            (late, survivors[lead + step]) = extend(simd, late, costs[lead + step]);
            (early, survivors[step]) = extend(simd, early, costs[step]);
        }
        (early, late) = (simd.subtract_least(early), simd.subtract_least(late));
    }
}

/// Adds, compares and selects, for all states at once.
#[inline(always)]
fn extend<S: Simd>(simd: S, paths: S::Bytes, costs: u32) -> (S::Bytes, u64) {
    let [even, odd] = simd.deinterleave_bytes(paths);
    let even = simd.saturating_add(even, simd.look_up(costs, simd.load_bytes(&BRANCHES[0])));
    let odd = simd.saturating_add(odd, simd.look_up(costs, simd.load_bytes(&BRANCHES[1])));
    simd.choose_lesser(even, odd)
}

/// For each step, four bytes: what each pair of outputs would cost.
#[inline(always)]
fn branch_costs(soft: &[i8], costs: &mut [u32]) {
    for (costs, &[first, second]) in costs.iter_mut().zip(soft.as_chunks().0) {
        let (first, second) = (i32::from(first), i32::from(second));
        let first = first.max(0) | (-first).max(0) << 8;
        let second = second.max(0) | (-second).max(0) << 16;
        *costs = ((first | first << 16) + (second | second << 8)) as u32;
    }
}

/// Follows the survivors back from the zero state. The bit that names a predecessor is the data
/// bit of six steps before, so one register is both the state and the output.
#[inline(always)]
fn trace_back(survivors: &[u64], bytes: &mut [u8]) {
    let mut register = 0u32;
    for (byte, survivors) in bytes.iter_mut().zip(survivors.chunks(8)).rev() {
        for survivor in survivors.iter().rev() {
            register = register << 1 | survivor.wrapping_shr(register) as u32 & 1;
        }
        *byte = register as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{bytes, noise};
    use crate::fec::{Code, Encoder, bit};

    /// The textbook decoder, with costs that never saturate.
    fn plain_decode(soft: &[i8], bits: usize) -> Vec<u8> {
        let mut costs = [1 << 20; STATES];
        costs[0] = 0;
        let mut choices = Vec::new();
        for pair in soft.chunks(2).take(bits + TAIL_BITS) {
            let best: [(i32, usize); STATES] = std::array::from_fn(|state| {
                let via = |register: usize| {
                    let sent = outputs(register as u8).map(|bit| 1 - 2 * i32::from(bit));
                    let paid = (0..2).map(|arm| (sent[arm] * i32::from(pair[arm])).max(0));
                    (
                        costs[register % STATES] + paid.sum::<i32>(),
                        register % STATES,
                    )
                };
                let (even, odd) = (via(2 * state), via(2 * state + 1));
                if even.0 < odd.0 { even } else { odd }
            });
            costs = best.map(|path| path.0);
            choices.push(best.map(|path| path.1));
        }
        let (mut state, mut decoded) = (0, vec![0; bits.div_ceil(8) + 1]);
        for (index, choice) in choices.iter().enumerate().rev() {
            decoded[index / 8] |= (state as u8 >> 5) << (index % 8);
            state = choice[state];
        }
        decoded.truncate(bits.div_ceil(8));
        decoded
    }

    fn received(data: &[u8], code: Code, noise_power: f32) -> Vec<i8> {
        let mut encoder = Encoder::default();
        let padded = [data, &[0; 8]].concat();
        let sent = (0..8 * padded.len()).flat_map(|index| encoder.encode(bit(&padded, index)));
        let noise = noise(16 * padded.len(), noise_power, 2);
        let soft = sent
            .zip(noise)
            .zip(code.kept().iter().cycle())
            .map(|((bit, noise), &kept)| {
                let level = 16.0 * (2.0 * f32::from(bit) - 1.0 + noise.re);
                if kept {
                    level.clamp(-SOFT_LIMIT, SOFT_LIMIT) as i8
                } else {
                    0
                }
            });
        soft.collect()
    }

    #[test]
    fn matches_the_plain_decoder_even_where_both_fail() {
        let cases = [
            (3, Code::Half, 1.2),
            (400, Code::Half, 1.4),
            (777, Code::ThreeQuarters, 0.7),
        ];
        for (len, code, noise_power) in cases {
            let soft = received(&bytes(len, 1), code, noise_power);
            let want = plain_decode(&soft, 8 * len);
            on_every_level(|| {
                let mut got = vec![0xaa; len];
                Viterbi::new(8 * len).decode(&soft, 8 * len, &mut got);
                assert_eq!(got, want);
            });
        }
    }

    #[test]
    fn corrects_errors_at_every_rate() {
        let data = bytes(1000, 3);
        for (code, noise_power) in [
            (Code::Half, 0.6),
            (Code::TwoThirds, 0.4),
            (Code::ThreeQuarters, 0.3),
        ] {
            let mut got = vec![0; data.len()];
            Viterbi::new(8000).decode(&received(&data, code, noise_power), 8000, &mut got);
            assert_eq!(got, data, "{code}");
        }
    }
}
