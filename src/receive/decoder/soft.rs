//! Soft bits, deinterleaved for the decoder.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use super::Body;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, Modulation};
use crate::receive::Estimate;
use crate::waveform::{BitPlan, Lattice, Waveform};

/// Symbols are deinterleaved this many at once, each in one byte of a word.
const PACKED: usize = size_of::<i32>();

/// The most bits on a tone.
const MAX_BITS: usize = 10;

pub(super) struct SoftDemapper {
    /// The soft bits of the last few symbols, the newest lowest: by slot, and then by output.
    slots: Aligned<i32>,
    outputs: Aligned<i32>,
    /// The frame's, in the order of the encoder's outputs. Positive means 1.
    pub bits: Vec<i8>,
    /// From a soft bit to its log likelihood ratio, in bits.
    pub to_ratio: f32,
}

impl SoftDemapper {
    pub fn new(waveform: &Waveform) -> Self {
        let cycle = waveform.first_mode().cycle.len().max(1);
        Self {
            slots: Aligned::new(BitPlan::max_slots(waveform.layout()).next_power_of_two()),
            outputs: Aligned::new(2 * BitPlan::max_slots(waveform.layout())),
            bits: vec![
                0;
                waveform.max_outputs()
                    + PACKED * cycle * 2 * BitPlan::max_slots(waveform.layout())
            ],
            to_ratio: 0.0,
        }
    }

    /// Fills [`Self::bits`]. Returns the squared error on the lattice.
    pub fn demap(&mut self, body: &Body, estimate: &Estimate) -> f32 {
        self.demap_rows(body, estimate, body.rows.clone())
    }

    /// The same for some payload `rows`. It spoils the bits of the next few.
    pub fn demap_rows(&mut self, body: &Body, estimate: &Estimate, rows: Range<usize>) -> f32 {
        let (layout, modulation) = (body.layout(), body.header.modulation);
        let (plans, len) = (body.plans(), body.outputs());
        let wanted = body.header.code.codec().soft_scale();
        // A bit's log likelihood ratio is this times its distance and its tone's precision.
        let to_nats = 4.0 * modulation.unit().powi(2);
        self.slots[modulation.bits() * layout.stride()] = 0;
        vectorized!(|simd| {
            let scale = (wanted.on_point / mean_precision(simd, body, estimate))
                .min(wanted.per_nat * to_nats);
            self.to_ratio = LOG2_E * to_nats / scale;
            let (outputs, mut error) = (&mut self.outputs[..len], 0.0);
            // Symbols that are a cycle apart share their plan.
            for offset in rows.clone().take(plans.len()) {
                let plan = &plans[(body.header.position.symbol + offset) % plans.len()];
                for first in (offset..rows.end).step_by(PACKED * plans.len()) {
                    let group = (first..rows.end).step_by(plans.len()).take(PACKED);
                    for row in group.clone() {
                        let (lattice, scales) = (&body.lattices(row)[0], (scale, wanted.limit));
                        error += llrs(simd, lattice, estimate, row, scales, &mut self.slots);
                    }
                    gather(&self.slots, &plan.slots, outputs);
                    let bits = &mut self.bits[(first - body.rows.start) * len..];
                    unpack(outputs, PACKED - group.count(), bits, plans.len() * len);
                }
            }
            error
        })
    }
}

/// Writes each symbol's byte of the `words` to a run of its own, `spacing` after the one before. The
/// last few may be `missing`.
#[inline(always)]
fn unpack(words: &mut [i32], missing: usize, bits: &mut [i8], spacing: usize) {
    if missing > 0 {
        words.iter_mut().for_each(|word| *word <<= 8 * missing);
    }
    let (first, rest) = bits.split_at_mut(spacing);
    let (second, rest) = rest.split_at_mut(spacing);
    let (third, fourth) = rest.split_at_mut(spacing);
    let runs = first
        .iter_mut()
        .zip(second)
        .zip(third.iter_mut().zip(fourth));
    for (((a, b), (c, d)), bytes) in runs.zip(bytemuck::cast_slice::<_, [i8; PACKED]>(words)) {
        [*d, *c, *b, *a] = *bytes;
    }
}

/// The mask stands in for a bounds check: `slots` has a power of two of them.
#[inline(never)]
fn gather(slots: &[i32], order: &[u32], soft: &mut [i32]) {
    let mask = slots.len().max(1) - 1;
    let slots = &slots[..=mask];
    for (soft, &slot) in soft.iter_mut().zip(order) {
        *soft = slots[slot as usize & mask];
    }
}

#[inline(always)]
fn mean_precision<S: Simd>(simd: S, body: &Body, estimate: &Estimate) -> f32 {
    let (layout, mut sum) = (body.layout(), splat(simd, 0.0));
    // It only sets a scale, so some rows will do.
    let rows = body
        .rows
        .clone()
        .step_by(body.rows.len().div_ceil(12).max(1));
    for row in rows.clone() {
        for at in vectors(layout.stride()) {
            let precision = estimate.rows[row]
                .variances(simd, estimate.noise.row(row), at)
                .approximate_recip();
            sum = load(simd, &layout.data_mask, at).mul_add(precision, sum);
        }
    }
    sum.reduce_sum() / (rows.len() * layout.data().len()) as f32
}

/// Makes room in `word` for one more soft bit.
#[inline(always)]
fn shift_in(word: &mut i32, soft: i32) {
    *word = *word << 8 | soft & 0xff;
}

/// Shifts in each bit's distance to its nearest decision boundary, times the tone's precision and
/// `scale`, within `limit`: the max-log likelihood ratio, as simplified by Tosato and Bisaglia (2002).
#[inline(always)]
fn llrs<S: Simd>(
    simd: S,
    lattice: &Lattice,
    estimate: &Estimate,
    row: usize,
    (scale, limit): (f32, f32),
    slots: &mut [i32],
) -> f32 {
    let (row, scales, mask) = ((estimate, row), (scale, limit), &lattice.mask[..]);
    match lattice.modulation {
        Modulation::Qam32 => llrs_by_search(lattice, estimate, row.1, scales, slots),
        // The fastest rates are unrolled.
        Modulation::Qam64 => square_llrs(simd, mask, Modulation::Qam64, row, scales, slots),
        modulation => square_llrs(simd, mask, modulation, row, scales, slots),
    }
}

#[inline(always)]
fn square_llrs<S: Simd>(
    simd: S,
    mask: &[f32],
    modulation: Modulation,
    (estimate, row): (&Estimate, usize),
    (scale, limit): (f32, f32),
    mut slots: &mut [i32],
) -> f32 {
    let (tones, stride) = (estimate.tones.padded(row), mask.len());
    let ((i_bits, q_bits), per_unit) = (modulation.axis_bits(), modulation.unit().recip());
    let (row_noise, noise) = (estimate.rows[row], estimate.noise.row(row));
    let (tones, noise) = (&tones[..stride], &noise[..stride]);
    let mut planes: [&mut [i32]; MAX_BITS] = Default::default();
    for plane in &mut planes[..i_bits + q_bits] {
        (*plane, slots) = slots.split_at_mut(stride);
    }
    let mut errors = splat(simd, 0.0);
    for at in vectors(stride) {
        let tone = Complexes::load(simd, tones, at) * per_unit;
        let weight = row_noise.variances(simd, noise, at).approximate_recip() * scale;
        let mut error = splat(simd, 0.0);
        for (mut distance, first, bits) in [(tone.re, 0, i_bits), (tone.im, i_bits, q_bits)] {
            for bit in 0..bits {
                let soft = (distance * weight).clamp(-limit, limit);
                let soft: [i32; LANES] = bytemuck::cast(soft.integer_bits().to_array());
                let words = &mut planes[first + bit][at..at + LANES];
                for lane in 0..LANES {
                    shift_in(&mut words[lane], soft[lane]);
                }
                distance = fold(distance, bits - bit);
            }
            error = distance.mul_add(distance, error);
        }
        errors = error.mul_add(load(simd, mask, at), errors);
    }
    errors.reduce_sum()
}

/// From the distance to one bit's boundary to the next one's, with `bits` to go. After the last
/// bit it gives the distance to the point.
#[inline(always)]
fn fold<S: Simd>(distance: Reals<S>, bits: usize) -> Reals<S> {
    splat(distance.token(), (1 << (bits - 1)) as f32) - distance.abs()
}

/// The max-log ratio by a search over all points, for constellations that are not square.
fn llrs_by_search(
    Lattice {
        modulation,
        mask,
        columns,
    }: &Lattice,
    estimate: &Estimate,
    row: usize,
    (scale, limit): (f32, f32),
    slots: &mut [i32],
) -> f32 {
    let (per_area, mut error) = (modulation.unit().powi(-2), 0.0);
    for &column in columns {
        let mut nearest = [[f32::MAX; 2]; MAX_BITS];
        for (label, point) in modulation.points().iter().enumerate() {
            let distance = (estimate.tones[row][column] - point).norm_sqr() * per_area;
            for (bit, nearest) in nearest[..modulation.bits()].iter_mut().enumerate() {
                nearest[label >> bit & 1] = distance.min(nearest[label >> bit & 1]);
            }
        }
        for (bit, [zero, one]) in nearest[..modulation.bits()].iter().enumerate() {
            let soft = (zero - one) / 4.0 * scale / estimate.variance(row, column);
            let soft = soft.clamp(-limit, limit).round() as i32;
            shift_in(&mut slots[bit * mask.len() + column], soft);
        }
        error += nearest[0][0].min(nearest[0][1]);
    }
    error
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::dsp::{C32, Grid};
    use crate::receive::Frame;

    #[test]
    fn agrees_with_a_search_over_all_points() {
        let waveform = Waveform::default();
        let (layout, mut frame, mut received) =
            (waveform.layout(), Frame::new(&waveform), Grid::new(1, 256));
        received[0].copy_from_slice(&noise(256, 1.0, 1));
        for modulation in Modulation::all() {
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], 1.0);
            let (estimate, mut want) = (frame.equalized(), vec![0; 4096]);
            let lattice = &frame.seen.map.pattern(0).lattices[0];
            let want_error = llrs_by_search(lattice, estimate, 0, (10.0, 63.0), &mut want);
            on_every_level(|| {
                let mut got = vec![0; 4096];
                let error =
                    vectorized!(|simd| llrs(simd, lattice, estimate, 0, (10.0, 63.0), &mut got));
                assert!((error / want_error - 1.0).abs() < 1e-3, "{modulation}");
                for &column in layout.data() {
                    for slot in (0..modulation.bits()).map(|bit| bit * 256 + column) {
                        // The two agree out to the second boundary, which is where errors are made.
                        let gap =
                            (got[slot] as i8).clamp(-20, 20) - (want[slot] as i8).clamp(-20, 20);
                        assert!(gap.abs() <= 1, "{modulation}");
                    }
                }
            });
        }
    }
}
