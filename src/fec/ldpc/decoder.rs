//! A layered decoder in 16-bit fixed point.
//!
//! Checks follow the approximate-min* rule (Jones, Vallés, Smith and Villasenor, 2003). A check's
//! least reliable bit gets the message of belief propagation. All its other bits share one
//! magnitude, that of every input combined. This takes one box-plus an edge instead of three.
//!
//! Within this file an LLR is positive for 0, so that the sign bit is the hard decision.

use super::code::{Circulant, LdpcCode, WIDEST};
use super::matrices::COLUMNS;
use crate::dsp::simd::vectorized;

/// Bits of precision that messages have beyond the input's.
pub(super) const EXTRA_BITS: u32 = 3;

/// A nat, in the units of messages.
const NAT: i16 = (LdpcDecoder::UNITS_PER_NAT as i16) << EXTRA_BITS;

/// The largest message. It can overrule any input, and a bit's 12 checks still sum within 16 bits.
pub(super) const CERTAIN: i16 = 64 * NAT;

/// The most circulants in a layer, and in a code.
const MAX_DEGREE: usize = 22;
const MAX_CIRCULANTS: usize = 88;

/// A layer is updated so many checks at a time, whose sums then stay in registers.
const STRIP: usize = 32;

type Strip = [i16; STRIP];

/// A value for each check of a layer.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Lanes([Strip; WIDEST / STRIP]);

/// The LLRs of one block of the codeword, twice over, so that each rotation is a slice. Lanes past
/// the block's end repeat its start, and so do the results in them.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Ring {
    llrs: [i16; 2 * WIDEST],
    /// The bit that `llrs` starts with.
    origin: usize,
}

impl Ring {
    /// `W` LLRs of a block of `z`, from bit `shift` on.
    #[inline(always)]
    fn read<const W: usize>(&self, z: usize, shift: usize) -> &[i16] {
        let wrap = if shift < self.origin { z } else { 0 };
        &self.llrs[shift + wrap - self.origin..][..W]
    }

    /// Writes the `llrs` from lane `at` on, of a block that now starts at bit `shift`.
    #[inline(always)]
    fn write(&mut self, z: usize, shift: usize, at: usize, llrs: &[i16]) {
        self.llrs[at..][..llrs.len()].copy_from_slice(llrs);
        self.llrs[z + at..][..llrs.len()].copy_from_slice(llrs);
        self.origin = shift;
    }
}

/// Decodes any of the codes, one word at a time.
pub(crate) struct LdpcDecoder {
    blocks: Box<[Ring; COLUMNS]>,
    /// From checks to bits, for each circulant of the code.
    messages: Vec<Lanes>,
    /// From bits to checks, for each circulant of the layer in hand.
    inputs: Vec<Lanes>,
    posterior: Vec<i16>,
    iterations: usize,
}

impl LdpcDecoder {
    /// The scale of soft bits: each is this many times ln(P(1) / P(0)).
    pub const UNITS_PER_NAT: f32 = 4.0;

    /// The limit on iterations that the documented error rates were measured with.
    pub const ITERATIONS: usize = 40;

    pub fn new() -> Self {
        let ring = Ring {
            llrs: [0; 2 * WIDEST],
            origin: 0,
        };
        Self {
            blocks: Box::new([ring; COLUMNS]),
            messages: vec![Lanes::default(); MAX_CIRCULANTS],
            inputs: vec![Lanes::default(); MAX_DEGREE],
            posterior: Vec::with_capacity(LdpcCode::LONGEST),
            iterations: 0,
        }
    }

    /// Decodes one word, and says whether all its parity checks hold. A check on a bit that is
    /// still unknown does not hold.
    ///
    /// `llrs` has a soft bit for each bit of the code: zero if punctured, and -127 if shortened.
    /// Decoding stops as soon as the checks hold, which may be before the first iteration, and when
    /// it has stalled.
    pub fn decode(&mut self, code: &LdpcCode, llrs: &[i8], max_iterations: usize) -> bool {
        assert_eq!(llrs.len(), code.length());
        self.posterior.resize(llrs.len(), 0);
        vectorized!(|_simd| match code.block {
            27 => self.run::<27, 32>(code, llrs, max_iterations),
            54 => self.run::<54, 64>(code, llrs, max_iterations),
            _ => self.run::<81, WIDEST>(code, llrs, max_iterations),
        })
    }

    /// The last word's soft bits given the code, on the scale of the input. A bit is 1 where its
    /// value is positive. Less the input, they are the extrinsic LLRs.
    ///
    /// If the checks hold, the bits are far surer than these values say, since decoding stopped.
    pub fn posterior(&self) -> &[i16] {
        &self.posterior
    }

    /// How many iterations the last word took.
    #[cfg(test)]
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// Decodes a code with blocks of `Z` bits, in `W` lanes.
    #[inline(always)]
    fn run<const Z: usize, const W: usize>(
        &mut self,
        code: &LdpcCode,
        llrs: &[i8],
        max_iterations: usize,
    ) -> bool {
        for (ring, block) in self.blocks.iter_mut().zip(llrs.as_chunks::<Z>().0) {
            let mut repeated = [0; W];
            repeated[..Z].copy_from_slice(block);
            repeated[Z..].copy_from_slice(&block[..W - Z]);
            let mut widened = [0; W];
            for lane in 0..W {
                widened[lane] = -i16::from(repeated[lane]) << EXTRA_BITS;
            }
            ring.write(Z, 0, 0, &widened);
        }

        self.iterations = 0;
        let mut progress = Progress::new(code);
        let mut failing = self.failing_checks::<Z, W>(code);
        while failing > 0 && self.iterations < max_iterations && !progress.stalled(failing) {
            if self.iterations == 0 {
                self.messages.fill(Lanes::default());
            }
            let mut messages = &mut self.messages[..];
            for layer in &code.layers {
                let (own, later) = messages.split_at_mut(layer.len());
                update_layer::<Z, W>(layer, &mut self.blocks, own, &mut self.inputs);
                messages = later;
            }
            self.iterations += 1;
            failing = self.failing_checks::<Z, W>(code);
        }

        for (ring, block) in self
            .blocks
            .iter()
            .zip(self.posterior.as_chunks_mut::<Z>().0)
        {
            let (llrs, mut narrowed) = (ring.read::<W>(Z, 0), [0; W]);
            for lane in 0..W {
                narrowed[lane] = soft_bit(llrs[lane]);
            }
            block.copy_from_slice(&narrowed[..Z]);
        }
        failing == 0
    }

    /// How many checks have odd parity or an unknown bit.
    #[inline(always)]
    fn failing_checks<const Z: usize, const W: usize>(&self, code: &LdpcCode) -> usize {
        let mut counts = [0_u16; W];
        for layer in &code.layers {
            let (mut parity, mut least) = ([0; W], [u16::MAX; W]);
            for circulant in layer {
                let llrs = self.blocks[circulant.column].read::<W>(Z, circulant.shift);
                for lane in 0..W {
                    parity[lane] ^= llrs[lane];
                    least[lane] = least[lane].min(llrs[lane].cast_unsigned());
                }
            }
            for lane in 0..W {
                counts[lane] += u16::from((parity[lane] < 0) | (least[lane] == 0));
            }
        }
        counts[..Z]
            .iter()
            .copied()
            .fold(0, u16::wrapping_add)
            .into()
    }
}

/// Replaces the messages from one layer's checks, and updates the bits that they go to.
///
/// No sum here overflows (see [`CERTAIN`]). They are written to wrap so that a build with overflow
/// checks is vectorized too.
#[inline(always)]
fn update_layer<const Z: usize, const W: usize>(
    layer: &[Circulant],
    blocks: &mut [Ring; COLUMNS],
    messages: &mut [Lanes],
    inputs: &mut [Lanes],
) {
    let mut sources: [&[Strip]; MAX_DEGREE] = [&[]; MAX_DEGREE];
    for (source, circulant) in sources.iter_mut().zip(layer) {
        *source = blocks[circulant.column]
            .read::<W>(Z, circulant.shift)
            .as_chunks()
            .0;
    }
    // For each check: its parity, its least magnitude, and all the other magnitudes combined.
    let mut checks = [[[0; STRIP], [CERTAIN; STRIP], [CERTAIN; STRIP]]; WIDEST / STRIP];
    for (strip, checks) in checks[..W / STRIP].iter_mut().enumerate() {
        let [mut parity, mut least, mut others] = *checks;
        for ((llrs, messages), inputs) in sources.iter().zip(&*messages).zip(&mut *inputs) {
            let (mut input, message) = (llrs[strip], messages.0[strip]);
            for lane in 0..STRIP {
                input[lane] = input[lane].wrapping_sub(message[lane]);
                let magnitude = input[lane].wrapping_abs();
                parity[lane] ^= input[lane];
                others[lane] = box_plus(others[lane], magnitude.max(least[lane]));
                least[lane] = least[lane].min(magnitude);
            }
            inputs.0[strip] = input;
        }
        *checks = [parity, least, others];
    }
    for (strip, &[parity, least, others]) in checks[..W / STRIP].iter().enumerate() {
        let mut all = [0; STRIP];
        for lane in 0..STRIP {
            all[lane] = box_plus(others[lane], least[lane]);
        }
        for ((circulant, messages), inputs) in layer.iter().zip(&mut *messages).zip(&*inputs) {
            let (mut llrs, mut message) = (inputs.0[strip], [0; STRIP]);
            for lane in 0..STRIP {
                let (input, others, all) = (llrs[lane], others[lane], all[lane]);
                let is_least = input.wrapping_abs() == least[lane];
                let magnitude = if is_least { others } else { all };
                let sign = (parity[lane] ^ input) >> 15;
                message[lane] = (magnitude ^ sign).wrapping_sub(sign);
                llrs[lane] = input.wrapping_add(message[lane]);
            }
            messages.0[strip] = message;
            blocks[circulant.column].write(Z, circulant.shift, strip * STRIP, &llrs);
        }
    }
}

/// The magnitude of the LLR of two bits' sum, from the magnitudes of theirs:
/// min(a, b) - f(|a - b|) + f(a + b), where f(x) = ln(1 + exp(-x)) is taken as a straight line
/// that falls by 1/4 until it reaches zero.
#[inline(always)]
pub(super) fn box_plus(a: i16, b: i16) -> i16 {
    const REACH: u16 = 11 * NAT.cast_unsigned() / 4;
    let (low, high) = (a.min(b).cast_unsigned(), a.max(b).cast_unsigned());
    let near = REACH.saturating_sub(high.wrapping_sub(low));
    let far = REACH.saturating_sub(high.wrapping_add(low));
    low.wrapping_sub(near.wrapping_sub(far) >> 2).cast_signed()
}

/// An LLR in the sign and on the scale of the input. Rounding never hides its sign.
#[inline(always)]
pub(super) fn soft_bit(llr: i16) -> i16 {
    let rounded = llr.wrapping_abs().wrapping_add(1 << (EXTRA_BITS - 1)) >> EXTRA_BITS;
    rounded.max(1).wrapping_mul(llr.wrapping_neg().signum())
}

/// Watches the count of failing checks for a word that will not converge.
pub(super) struct Progress {
    checks: usize,
    fewest: usize,
    /// Iterations since `fewest` last fell.
    idle: usize,
}

impl Progress {
    pub fn new(code: &LdpcCode) -> Self {
        Self {
            checks: code.length() - code.data_bits(),
            fewest: usize::MAX,
            idle: 0,
        }
    }

    /// Takes the count before each iteration, and says whether to give up.
    #[inline]
    pub fn stalled(&mut self, failing: usize) -> bool {
        self.idle = if failing < self.fewest {
            0
        } else {
            self.idle + 1
        };
        self.fewest = self.fewest.min(failing);
        self.idle * self.fewest >= self.checks
    }
}
