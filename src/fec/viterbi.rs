//! A soft Viterbi decoder that holds all 64 path costs in one vector of bytes.
//!
//! A path pays only for the soft bits that it contradicts. The best path's cost then grows so
//! slowly that bytes suffice, and a path that saturates had no chance anyway.
//!
//! A state is the last six bits, the newest at the top, so state `n` is reached from `2n` and
//! `2n + 1` (mod 64).

use std::array::from_fn;
use std::cell::Cell;

use super::trellis::{STATES, TAIL_BITS, outputs};
use crate::dsp::simd::*;

/// The largest magnitude of a soft bit.
pub(crate) const SOFT_LIMIT: f32 = 63.0;

/// Steps between subtractions of the least cost.
const BLOCK: usize = 16;

/// Steps after which the survivors have merged, even at rate 3/4.
const MERGE_DEPTH: usize = 12 * BLOCK;

/// Each step waits for the one before, so a long frame runs as this many parts side by side.
const PARTS: usize = 4;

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

    /// Decodes `bits` data bits, which were followed by the tail, into the start of `bytes`. The
    /// encoder was in `state` before them.
    pub fn decode(&mut self, soft: &[i8], state: u8, bits: usize, bytes: &mut [u8]) {
        self.decode_between(soft, [state, 0], bits, bytes);
    }

    /// The same where the tail need not be zeros, and leaves the encoder in the state `last`.
    pub(super) fn decode_between(
        &mut self,
        soft: &[i8],
        [state, last]: [u8; 2],
        bits: usize,
        bytes: &mut [u8],
    ) {
        let soft = &soft[..Self::soft_len(bits)];
        let survivors = &mut self.survivors[..soft.len() / 2];
        let bytes = &mut bytes[..bits.div_ceil(8)];
        vectorized!(|simd| {
            branch_costs(soft, &mut self.costs);
            if bits < 2 * PARTS * MERGE_DEPTH {
                extend_paths::<_, 1>(simd, state, &self.costs, survivors);
                trace_back::<1>(&survivors[TAIL_BITS..][..bits], last, bytes);
            } else {
                extend_paths::<_, PARTS>(simd, state, &self.costs, survivors);
                trace_back::<PARTS>(&survivors[TAIL_BITS..][..bits], last, bytes);
            }
        });
    }
}

/// Every part but the first starts early, from no state in particular. The part before it arrives
/// there last, and overwrites what it wrote while settling.
#[inline(always)]
fn extend_paths<S: Simd, const N: usize>(simd: S, state: u8, costs: &[u32], survivors: &mut [u64]) {
    let mut first_state = [u8::MAX; STATES];
    first_state[usize::from(state)] = 0;
    let mut paths = [simd.load_bytes(&[0; STATES]); N];
    paths[0] = simd.load_bytes(&first_state);
    let costs = costs.as_chunks::<BLOCK>().0;
    let survivors = Cell::from_mut(survivors.as_chunks_mut::<BLOCK>().0).as_slice_of_cells();
    let spacing = survivors.len().saturating_sub(MERGE_DEPTH / BLOCK) / N;
    for block in 0..survivors.len() - (N - 1) * spacing {
        let costs: [_; N] = from_fn(|part| &costs[part * spacing + block]);
        let survivors: [_; N] =
            from_fn(|part| survivors[part * spacing + block].as_array_of_cells());
        for step in 0..BLOCK {
            for part in 0..N {
                let (extended, survivor) =
                    simd.add_compare_select(paths[part], costs[part][step], &BRANCHES);
                paths[part] = extended;
                survivors[part][step].set(survivor);
            }
        }
        for paths in &mut paths {
            *paths = simd.subtract_least(*paths);
        }
    }
}

/// For each step, four bytes: what each pair of outputs would cost.
#[inline(always)]
fn branch_costs(soft: &[i8], costs: &mut [u32]) {
    for (costs, &[first, second]) in costs.iter_mut().zip(soft.as_chunks().0) {
        let (first, second) = (i32::from(first), i32::from(second));
        let first = first.max(0) | (-first).max(0) << 8;
        let second = second.max(0) | (-second).max(0) << 16;
        *costs = (first | first << 16).wrapping_add(second | second << 8) as u32;
    }
}

/// Follows the survivors back from `state`. The bit that names a predecessor is the data
/// bit of six steps before, so one register is both the state and the output. The parts overlap
/// as in [`extend_paths`], in the other direction.
#[inline(always)]
fn trace_back<const N: usize>(survivors: &[u64], state: u8, bytes: &mut [u8]) {
    let back =
        |register: u32, survivor: &u64| register << 1 | survivor.wrapping_shr(register) as u32 & 1;
    let (whole, rest) = survivors.as_chunks::<8>();
    let mut registers = [u32::from(state); N];
    if let Some(last) = bytes.get_mut(whole.len()) {
        registers[N - 1] = rest.iter().rev().fold(registers[N - 1], back);
        *last = registers[N - 1] as u8;
    }
    let spacing = whole.len().saturating_sub(MERGE_DEPTH / 8) / N;
    for byte in (0..whole.len() - (N - 1) * spacing).rev() {
        for (part, register) in registers.iter_mut().enumerate() {
            *register = whole[part * spacing + byte]
                .iter()
                .rev()
                .fold(*register, back);
            bytes[part * spacing + byte] = *register as u8;
        }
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
            .zip(code.codec().puncturing().iter().cycle())
            .map(|((bit, noise), &kept)| {
                let level = 16.0 * (2.0 * f32::from(bit) - 1.0 + noise.re);
                if kept == b'1' {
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
                Viterbi::new(8 * len).decode(&soft, 0, 8 * len, &mut got);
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
            Viterbi::new(8000).decode(&received(&data, code, noise_power), 0, 8000, &mut got);
            assert_eq!(got, data, "{code}");
        }
    }
}
