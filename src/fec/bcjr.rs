//! Max-log BCJR: what the rest of a codeword says about each of its bits.
//!
//! The frame is cut into windows that run side by side, one in each lane, so that no step moves
//! data between lanes. Each window starts [`SETTLING`] steps early at both ends.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::SOFT_LIMIT;
use super::trellis::{STATES, TAIL_BITS, outputs};
use crate::dsp::Aligned;
use crate::dsp::simd::vectorized;

const WINDOWS: usize = 32;
const MAX_WINDOW: usize = 64;
const SETTLING: usize = 48;

/// A value for each window. A path pays only for the soft bits that it contradicts, so a whole
/// window's cost fits.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Lanes([i16; WINDOWS]);

const ZERO: Lanes = Lanes([0; WINDOWS]);

type Paths = [Lanes; STATES];

/// Butterfly `n` leads from the states `2n` and `2n + 1` to `n` and `n + 32`. Its two straight
/// branches put out one pair of bits, and its two crossed ones the complement. This lists the
/// butterflies by that pair.
const BUTTERFLIES: [[usize; STATES / 8]; 4] = {
    let (mut lists, mut lens, mut n) = ([[0; STATES / 8]; 4], [0; 4], 0);
    while n < STATES / 2 {
        let [first, second] = outputs(2 * n as u8);
        let pair = (first | second << 1) as usize;
        lists[pair][lens[pair]] = n;
        lens[pair] += 1;
        n += 1;
    }
    lists
};

pub(crate) struct Bcjr {
    /// For each step, what each pair of outputs costs.
    costs: Vec<[Lanes; 4]>,
    /// The least cost of reaching each state, before each step of the window proper.
    forward: Aligned<i16>,
}

impl Default for Bcjr {
    fn default() -> Self {
        Self {
            costs: vec![[ZERO; 4]; MAX_WINDOW + 2 * SETTLING],
            forward: Aligned::new(MAX_WINDOW * STATES * WINDOWS),
        }
    }
}

impl Bcjr {
    /// Writes the extrinsic value of the soft bits of a codeword with `bits` data bits, on the same
    /// scale and with the same sign. It does so for the runs of steps that are `wanted`, in rising order,
    /// and may spoil the others. What follows the tail gets zero.
    pub fn extrinsic(
        &mut self,
        (soft, bits): (&[i8], usize),
        wanted: impl Iterator<Item = Range<usize>> + Clone,
        extrinsic: &mut [i16],
    ) {
        let steps = bits + TAIL_BITS;
        let soft = &soft.as_chunks().0[..steps];
        let (extrinsic, padding) = extrinsic.as_chunks_mut().0.split_at_mut(steps);
        padding.fill([0; 2]);
        let runs = wanted.map(|run| run.start.min(steps)..run.end.min(steps));
        let count = |window: usize| {
            runs.clone()
                .map(|run| run.len().div_ceil(window))
                .sum::<usize>()
        };
        // The shortest windows that need no more batches than the longest would.
        let room = count(MAX_WINDOW).next_multiple_of(WINDOWS);
        let shortest = count(1).div_ceil(room.max(1)).max(1);
        let window = (shortest..MAX_WINDOW)
            .find(|&window| count(window) <= room)
            .unwrap_or(MAX_WINDOW);
        let mut starts = runs.clone().flat_map(|run| run.step_by(window)).peekable();
        while starts.peek().is_some() {
            let starts = from_fn(|_| starts.next().unwrap_or(steps));
            vectorized!(|_simd| {
                self.price(soft, &starts, window);
                self.run(&starts, window, extrinsic);
            });
        }
    }

    #[inline(always)]
    fn price(&mut self, soft: &[[i8; 2]], starts: &[usize; WINDOWS], window: usize) {
        let (len, mut pairs) = (
            window + 2 * SETTLING,
            [[0i16; WINDOWS]; MAX_WINDOW + 2 * SETTLING],
        );
        for (lane, &start) in starts.iter().enumerate() {
            // Before and after the codeword the encoder rests in its zero state.
            let (rest, before) = (
                i16::from_le_bytes([(-SOFT_LIMIT as i8).cast_unsigned(); 2]),
                SETTLING.saturating_sub(start),
            );
            let known = &soft[start + before - SETTLING..soft.len().min(start + len - SETTLING)];
            let (early, pairs) = pairs[..len].split_at_mut(before);
            let (pairs, late) = pairs.split_at_mut(known.len());
            early
                .iter_mut()
                .chain(late)
                .for_each(|pairs| pairs[lane] = rest);
            for (pairs, pair) in pairs.iter_mut().zip(known) {
                pairs[lane] = i16::from_le_bytes(pair.map(i8::cast_unsigned));
            }
        }
        for (costs, pairs) in self.costs[..len].iter_mut().zip(&pairs) {
            let (mut first, mut second) = ([0i16; WINDOWS], [0i16; WINDOWS]);
            for lane in 0..WINDOWS {
                (first[lane], second[lane]) = (pairs[lane] << 8 >> 8, pairs[lane] >> 8);
            }
            for (pair, costs) in costs.iter_mut().enumerate() {
                let signs = [1 - 2 * (pair as i16 & 1), 1 - (pair as i16 & 2)];
                for lane in 0..WINDOWS {
                    costs.0[lane] =
                        (signs[0] * first[lane]).max(0) + (signs[1] * second[lane]).max(0);
                }
            }
        }
    }

    #[inline(always)]
    fn run(&mut self, starts: &[usize; WINDOWS], window: usize, extrinsic: &mut [[i16; 2]]) {
        let forward: &mut [Paths] = bytemuck::cast_slice_mut(&mut self.forward);
        let (mut paths, mut next) = (&mut [ZERO; STATES], &mut [ZERO; STATES]);
        for costs in &self.costs[..SETTLING] {
            step_forward(paths, costs, next);
            std::mem::swap(&mut paths, &mut next);
        }
        forward[0] = *paths;
        for step in 1..window {
            let (done, rest) = forward.split_at_mut(step);
            step_forward(
                &done[step - 1],
                &self.costs[SETTLING + step - 1],
                &mut rest[0],
            );
        }

        *paths = [ZERO; STATES];
        for step in (0..window + SETTLING).rev() {
            let costs = &self.costs[SETTLING + step];
            if step < window {
                let [first, second] = judge(&forward[step], costs, paths);
                for (lane, start) in starts.iter().enumerate() {
                    if let Some(values) = extrinsic.get_mut(start + step) {
                        *values = [first.0[lane], second.0[lane]];
                    }
                }
            }
            step_backward(paths, costs, next);
            std::mem::swap(&mut paths, &mut next);
        }
    }
}

#[inline(always)]
fn step_forward(before: &Paths, costs: &[Lanes; 4], after: &mut Paths) {
    for (pair, butterflies) in BUTTERFLIES.iter().enumerate() {
        let (straight, crossed) = (costs[pair], costs[pair ^ 3]);
        for n in butterflies {
            let (even, odd) = (before[2 * n], before[2 * n + 1]);
            after[*n] = least(sum(even, straight), sum(odd, crossed));
            after[n + STATES / 2] = least(sum(even, crossed), sum(odd, straight));
        }
    }
}

#[inline(always)]
fn step_backward(after: &Paths, costs: &[Lanes; 4], before: &mut Paths) {
    for (pair, butterflies) in BUTTERFLIES.iter().enumerate() {
        let (straight, crossed) = (costs[pair], costs[pair ^ 3]);
        for n in butterflies {
            let (low, high) = (after[*n], after[n + STATES / 2]);
            before[2 * n] = least(sum(low, straight), sum(high, crossed));
            before[2 * n + 1] = least(sum(low, crossed), sum(high, straight));
        }
    }
}

/// The extrinsic values of one step's two outputs, from the costs before and after it.
#[inline(always)]
fn judge(before: &Paths, costs: &[Lanes; 4], after: &Paths) -> [Lanes; 2] {
    let mut best = [Lanes([i16::MAX; WINDOWS]); 4];
    for (pair, butterflies) in BUTTERFLIES.iter().enumerate() {
        let (mut straight, mut crossed) = (best[pair], best[pair ^ 3]);
        for n in butterflies {
            let (even, odd) = (before[2 * n], before[2 * n + 1]);
            let (low, high) = (after[*n], after[n + STATES / 2]);
            straight = least(straight, least(sum(even, low), sum(odd, high)));
            crossed = least(crossed, least(sum(even, high), sum(odd, low)));
        }
        (best[pair], best[pair ^ 3]) = (straight, crossed);
    }
    let [none, first, second, both]: [Lanes; 4] = from_fn(|pair| sum(best[pair], costs[pair]));
    // What the bit itself said is the difference that it makes to the costs.
    [
        difference(
            difference(least(none, second), least(first, both)),
            difference(costs[0], costs[1]),
        ),
        difference(
            difference(least(none, first), least(second, both)),
            difference(costs[0], costs[2]),
        ),
    ]
}

macro_rules! lanewise {
    ($($name:ident = $operation:ident;)*) => {$(
        #[inline(always)]
        fn $name(mut a: Lanes, b: Lanes) -> Lanes {
            for lane in 0..WINDOWS {
                a.0[lane] = a.0[lane].$operation(b.0[lane]);
            }
            a
        }
    )*};
}

lanewise! {
    sum = wrapping_add;
    difference = wrapping_sub;
    least = min;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;
    use crate::dsp::testing::{bytes, noise};
    use crate::fec::{Encoder, bit};

    fn codeword(data: &[u8], bits: usize) -> Vec<u8> {
        let mut encoder = Encoder::default();
        let input = (0..bits)
            .map(|index| bit(data, index))
            .chain([0; TAIL_BITS]);
        input.flat_map(|bit| encoder.encode(bit)).collect()
    }

    fn received(codeword: &[u8], noise_power: f32) -> Vec<i8> {
        let soft = |(&bit, noise): (&u8, crate::dsp::C32)| {
            (8.0 * (2.0 * f32::from(bit) - 1.0 + noise.re)) as i8
        };
        codeword
            .iter()
            .zip(noise(codeword.len(), noise_power, 1))
            .map(soft)
            .collect()
    }

    #[test]
    fn matches_a_search_over_all_codewords() {
        let soft = received(&codeword(&[0x5b, 2], 10), 2.0);
        let mut best = vec![[10_000i16; 2]; soft.len()];
        for data in 0..1u16 << 10 {
            let word = codeword(&data.to_le_bytes(), 10);
            let paid =
                |(&bit, &soft): (&u8, &i8)| (i16::from(soft) * (1 - 2 * i16::from(bit))).max(0);
            let cost: i16 = word.iter().zip(&soft).map(paid).sum();
            for (best, &bit) in best.iter_mut().zip(&word) {
                best[usize::from(bit)] = cost.min(best[usize::from(bit)]);
            }
        }
        on_every_level(|| {
            let mut got = vec![1; soft.len() + 2];
            Bcjr::default().extrinsic((&soft, 10), std::iter::once(0..16), &mut got);
            for (at, [zero, one]) in best.iter().enumerate() {
                // Larger values are bounded by how firmly the ends are held at zero.
                let want = zero - one - i16::from(soft[at]);
                assert_eq!(got[at].clamp(-50, 50), want.clamp(-50, 50), "bit {at}");
            }
            assert_eq!(got[soft.len()..], [0, 0]);
        });
    }

    #[test]
    fn recovers_every_bit_of_a_long_codeword_from_the_others() {
        let word = codeword(&bytes(700, 1), 5597);
        let (soft, mut got) = (received(&word, 0.5), vec![0; word.len()]);
        Bcjr::default().extrinsic((&soft, 5597), [0..2000, 2000..6000].into_iter(), &mut got);
        assert!(
            word.iter()
                .zip(&got)
                .all(|(&bit, &value)| (value > 0) == (bit == 1))
        );
    }
}
