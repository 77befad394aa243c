//! A soft Viterbi decoder that holds all 64 path costs in one vector of bytes.
//!
//! A path pays only for the soft bits that it contradicts. The best path's cost then grows so
//! slowly that bytes suffice, and a path that saturates had no chance anyway.
//!
//! A state is the last six bits, the newest at the top, so state `n` is reached from `2n` and
//! `2n + 1` (mod 64).

use fearless_simd::{i8x64, u8x64, u32x16};

use super::code::{TAIL_BITS, outputs};
use crate::dsp::simd::*;

/// The largest magnitude of a soft bit.
pub(crate) const SOFT_LIMIT: f32 = 63.0;

const STATES: usize = 64;

/// Steps between subtractions of the least cost.
const BLOCK: usize = 16;

/// Steps after which the survivors have merged, even at rate 3/4.
const MERGE_DEPTH: usize = 12 * BLOCK;

/// For each state, the pair of outputs on the branch from its even predecessor. The odd one
/// gives the opposite pair, since both generators tap the oldest bit.
const BRANCHES: [u8; STATES] = {
    let mut branches = [0; STATES];
    let mut state = 0;
    while state < STATES {
        let [first, second] = outputs(2 * state as u8);
        branches[state] = first | second << 1;
        state += 1;
    }
    branches
};

pub(crate) struct Viterbi {
    /// For each step, a bit a state: whether its survivor came from the odd predecessor.
    survivors: Vec<u64>,
}

impl Viterbi {
    /// A decoder for up to `max_bits` data bits.
    pub fn new(max_bits: usize) -> Self {
        Self {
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
            extend_paths(simd, soft, survivors);
            trace_back(&survivors[TAIL_BITS..][..bits], &mut bytes[..bits.div_ceil(8)]);
        });
    }
}

/// Each step waits for the one before, so a long frame runs as two halves side by side. The
/// second half starts early, from no state in particular, and has settled when its turn comes.
#[inline(always)]
fn extend_paths<S: Simd>(simd: S, soft: &[i8], survivors: &mut [u64]) {
    let mut early = Paths::from_zero_state(simd);
    let steps = survivors.len();
    if steps < 4 * MERGE_DEPTH {
        for at in (0..steps).step_by(BLOCK) {
            let costs = branch_costs(simd, soft, at);
            for (survivor, costs) in survivors[at..at + BLOCK].iter_mut().zip(costs) {
                *survivor = early.step(simd, costs);
            }
            early.rebase();
        }
        return;
    }
    let mut late = Paths(u8x64::splat(simd, 0));
    let lead = (steps - MERGE_DEPTH) / 2;
    for at in (0..steps - lead).step_by(BLOCK) {
        let early_costs = branch_costs(simd, soft, at);
        let late_costs = branch_costs(simd, soft, lead + at);
        // The early half arrives last, and overwrites what the late half wrote while settling.
        let (first, second) = survivors[at..].split_at_mut(lead);
        let (first, second) = (&mut first[..BLOCK], &mut second[..BLOCK]);
        for step in 0..BLOCK {
            first[step] = early.step(simd, early_costs[step]);
            second[step] = late.step(simd, late_costs[step]);
        }
        early.rebase();
        late.rebase();
    }
}

/// For each step of a block, four bytes: what each pair of outputs would cost.
#[inline(always)]
fn branch_costs<S: Simd>(simd: S, soft: &[i8], at: usize) -> [u32; BLOCK] {
    let soft: &[u8] = bytemuck::cast_slice(&soft[2 * at..2 * (at + BLOCK)]);
    let mut pairs = [0; BLOCK];
    for step in 0..BLOCK {
        pairs[step] = u32::from(u16::from_le_bytes([soft[2 * step], soft[2 * step + 1]]));
    }
    let pairs = u32x16::load_array(simd, pairs);
    let first = contradiction((pairs & 0xff) * 0x0101_0101, 0xff00_ff00);
    let second = contradiction((pairs >> 8) * 0x0101_0101, 0xffff_0000);
    (first + second).bitcast::<u32x16<S>>().to_array()
}

/// The cost of sending 1 in the bytes that `ones` marks and 0 in the others.
#[inline(always)]
fn contradiction<S: Simd>(soft: u32x16<S>, ones: u32) -> i8x64<S> {
    let ones: i8x64<S> = u32x16::splat(soft.token(), ones).bitcast();
    ((soft.bitcast::<i8x64<S>>() ^ ones) - ones).max(0)
}

/// The cost of the best path into each state.
struct Paths<S: Simd>(u8x64<S>);

impl<S: Simd> Paths<S> {
    #[inline(always)]
    fn from_zero_state(simd: S) -> Self {
        let mut costs = [u8::MAX; STATES];
        costs[0] = 0;
        Self(u8x64::load_array(simd, costs))
    }

    #[inline(always)]
    fn step(&mut self, simd: S, costs: u32) -> u64 {
        let costs: u8x64<S> = u32x16::splat(simd, costs).bitcast();
        let branches = u8x64::load_array(simd, BRANCHES);
        let (even, odd) = self.0.deinterleave(self.0);
        let even = even.saturating_add(costs.swizzle_dyn_within_blocks(branches));
        let odd = odd.saturating_add(costs.swizzle_dyn_within_blocks(branches ^ 3));
        self.0 = even.min(odd);
        odd.simd_eq(self.0).to_bitmask()
    }

    #[inline(always)]
    fn rebase(&mut self) {
        self.0 -= self.0.reduce_min();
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
