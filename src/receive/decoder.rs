//! Tones to bytes: demapping, deinterleaving, decoding and the check.

use super::{Estimate, Frame, Verdict};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, Modulation};
use crate::fec::{Code, SOFT_LIMIT, Viterbi};
use crate::waveform::{BitPlan, Layout, Waveform};

/// The soft value of a bit that lies on its point, on a tone of average precision.
const SOFT_UNIT: f32 = 14.0;

/// The last stage: decodes each frame that the compensator has not decoded already.
pub struct Demapper {
    decoder: Decoder,
}

impl Demapper {
    /// A demapper with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            decoder: Decoder::new(waveform),
        }
    }

    /// Fills in the payload of an equalized frame.
    pub fn run(&mut self, frame: &mut Frame) {
        if frame.plain.is_none() && frame.has_check() {
            self.decoder.decode_plain(frame);
        }
    }
}

pub(crate) struct Decoder {
    /// One symbol's soft bits by slot, or its labels by column.
    slots: Aligned<i32>,
    soft: Vec<i8>,
    viterbi: Viterbi,
    /// The scrambled body that the last call decoded, and whatever padding followed it.
    body: Vec<u8>,
    /// The payload in that body.
    pub payload: Vec<u8>,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let max_bits = 8 * waveform.max_padded_body();
        Self {
            slots: Aligned::new(BitPlan::max_slots(waveform.layout()).next_power_of_two()),
            soft: vec![0; Viterbi::soft_len(max_bits)],
            viterbi: Viterbi::new(max_bits),
            body: vec![0; waveform.max_padded_body()],
            payload: Vec::with_capacity(waveform.max_padded_body()),
        }
    }

    /// Decodes the equalized tones into the frame.
    pub fn decode_plain(&mut self, frame: &mut Frame) {
        frame.plain = Some(self.decode(frame, &frame.equalized));
        frame.payload.clone_from(&self.payload);
    }

    /// Decodes `estimate` into [`Self::payload`].
    pub fn decode(&mut self, frame: &Frame, estimate: &Estimate) -> Verdict {
        let body_len = frame.waveform.body_len(&frame.header);
        let error = if frame.header.code == Code::None {
            vectorized!(simd => self.slice(simd, frame, estimate))
        } else {
            let error = vectorized!(simd => self.demap(simd, frame, estimate));
            self.viterbi
                .decode(&self.soft, 8 * body_len, &mut self.body);
            error
        };
        let ok = frame.waveform.format().unpack(
            &frame.header,
            &self.body[..body_len],
            &mut self.payload,
        );
        Verdict {
            ok,
            error_power: mean_error(frame, error),
        }
    }

    /// The [`Verdict::error_power`] of `estimate`, without decoding it.
    pub fn error_power(&mut self, frame: &Frame, estimate: &Estimate) -> f32 {
        let (layout, modulation) = (frame.layout(), frame.header.modulation);
        let error = |row| vectorized!(simd => label(simd, layout, modulation, estimate, row, &mut self.slots));
        mean_error(frame, frame.payload_rows().map(error).sum())
    }

    /// The body that the last call decoded.
    pub fn body(&self, frame: &Frame) -> &[u8] {
        &self.body[..frame.waveform.body_len(&frame.header)]
    }

    /// Packs the labels of the nearest points into the body. Returns the squared error.
    #[inline(always)]
    fn slice<S: Simd>(&mut self, simd: S, frame: &Frame, estimate: &Estimate) -> f32 {
        let (layout, modulation) = (frame.layout(), frame.header.modulation);
        let mut packer = Packer {
            bytes: &mut self.body,
            at: 0,
            held: 0,
            count: 0,
        };
        let mut error = 0.0;
        for row in frame.payload_rows() {
            error += label(simd, layout, modulation, estimate, row, &mut self.slots);
            packer.extend(&self.slots, layout.data(), modulation.bits());
        }
        error
    }

    /// Lays out the soft bits in the order of the encoder's outputs. Returns the squared error.
    #[inline(always)]
    fn demap<S: Simd>(&mut self, simd: S, frame: &Frame, estimate: &Estimate) -> f32 {
        let (layout, modulation) = (frame.layout(), frame.header.modulation);
        let plan = frame.waveform.plan(modulation, frame.header.code);
        let scale = SOFT_UNIT / mean_precision(simd, frame, estimate);
        self.slots[modulation.bits() * layout.stride()] = 0;
        let mut error = 0.0;
        for (row, soft) in frame
            .payload_rows()
            .zip(self.soft.chunks_mut(plan.slots.len()))
        {
            error += weigh(
                simd,
                layout,
                modulation,
                estimate,
                row,
                scale,
                &mut self.slots,
            );
            gather(&self.slots, &plan.slots, soft);
        }
        error
    }
}

/// From a sum of squared errors on the lattice to their mean at unit power. NaN counts as huge.
fn mean_error(frame: &Frame, sum: f32) -> f32 {
    let tones = frame.payload_rows().len() * frame.layout().data().len();
    let mean = sum * frame.header.modulation.unit().powi(2) / tones as f32;
    if mean.is_nan() {
        1e15
    } else {
        mean.clamp(1e-15, 1e15)
    }
}

/// The mask stands in for a bounds check: `slots` has a power of two of them.
#[inline(never)]
fn gather(slots: &[i32], order: &[u32], soft: &mut [i8]) {
    let mask = slots.len().max(1) - 1;
    let slots = &slots[..=mask];
    for (soft, &slot) in soft.iter_mut().zip(order) {
        *soft = slots[slot as usize & mask] as i8;
    }
}

#[inline(always)]
fn mean_precision<S: Simd>(simd: S, frame: &Frame, estimate: &Estimate) -> f32 {
    let (layout, mut sum) = (frame.layout(), splat(simd, 0.0));
    for row in frame.payload_rows() {
        for at in vectors(layout.stride()) {
            let precision = estimate.rows[row]
                .variances(simd, &estimate.noise, at)
                .approximate_recip();
            sum = load(simd, &layout.data_mask, at).mul_add(precision, sum);
        }
    }
    sum.reduce_sum() / (frame.payload_rows().len() * layout.data().len()) as f32
}

/// Writes each bit's distance to its nearest decision boundary, times the tone's precision and
/// `scale`: the max-log likelihood ratio, as simplified by Tosato and Bisaglia (2002).
#[inline(always)]
fn weigh<S: Simd>(
    simd: S,
    layout: &Layout,
    modulation: Modulation,
    estimate: &Estimate,
    row: usize,
    scale: f32,
    slots: &mut [i32],
) -> f32 {
    if modulation == Modulation::Qam32 {
        return weigh_by_search(layout, modulation, estimate, row, scale, slots);
    }
    let (tones, stride) = (estimate.tones.padded(row), layout.stride());
    let ((i_bits, q_bits), per_unit) = (modulation.axis_bits(), modulation.unit().recip());
    let mut errors = splat(simd, 0.0);
    for at in vectors(stride) {
        let tone = Complexes::load(simd, tones, at) * per_unit;
        let weight = estimate.rows[row]
            .variances(simd, &estimate.noise, at)
            .approximate_recip()
            * scale;
        let mut error = splat(simd, 0.0);
        for (mut distance, first, bits) in [(tone.re, 0, i_bits), (tone.im, i_bits, q_bits)] {
            for bit in 0..bits {
                let soft = (distance * weight).clamp(-SOFT_LIMIT, SOFT_LIMIT);
                store_rounded(soft, slots, (first + bit) * stride + at);
                distance = fold(distance, bits - bit);
            }
            error = distance.mul_add(distance, error);
        }
        errors = error.mul_add(load(simd, &layout.data_mask, at), errors);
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
fn weigh_by_search(
    layout: &Layout,
    modulation: Modulation,
    estimate: &Estimate,
    row: usize,
    scale: f32,
    slots: &mut [i32],
) -> f32 {
    let (per_area, mut error) = (modulation.unit().powi(-2), 0.0);
    for &column in layout.data() {
        let mut nearest = [[f32::MAX; 2]; 10];
        for (label, point) in modulation.points().iter().enumerate() {
            let distance = (estimate.tones[row][column] - point).norm_sqr() * per_area;
            for (bit, nearest) in nearest[..modulation.bits()].iter_mut().enumerate() {
                nearest[label >> bit & 1] = distance.min(nearest[label >> bit & 1]);
            }
        }
        for (bit, [zero, one]) in nearest[..modulation.bits()].iter().enumerate() {
            let soft = (zero - one) / 4.0 * scale / estimate.variance(row, column);
            slots[bit * layout.stride() + column] =
                soft.clamp(-SOFT_LIMIT, SOFT_LIMIT).round() as i32;
        }
        error += nearest[0][0].min(nearest[0][1]);
    }
    error
}

/// Writes the label of the nearest point to each tone.
#[inline(always)]
fn label<S: Simd>(
    simd: S,
    layout: &Layout,
    modulation: Modulation,
    estimate: &Estimate,
    row: usize,
    labels: &mut [i32],
) -> f32 {
    let (tones, per_unit) = (estimate.tones.padded(row), modulation.unit().recip());
    if modulation == Modulation::Qam32 {
        let mut error = 0.0;
        for &column in layout.data() {
            labels[column] = modulation.nearest(tones[column]) as i32;
            error += ((tones[column] - modulation.decide(tones[column])) * per_unit).norm_sqr();
        }
        return error;
    }
    let (i_bits, q_bits) = modulation.axis_bits();
    let mut errors = splat(simd, 0.0);
    for at in vectors(layout.stride()) {
        let tone = Complexes::load(simd, tones, at) * per_unit;
        let (mut label, mut error) = (splat(simd, 0.0), splat(simd, 0.0));
        for (mut distance, first, bits) in [(tone.re, 0, i_bits), (tone.im, i_bits, q_bits)] {
            for bit in 0..bits {
                label = distance
                    .simd_gt(0.0)
                    .select(label + (1 << (first + bit)) as f32, label);
                distance = fold(distance, bits - bit);
            }
            error = distance.mul_add(distance, error);
        }
        store_rounded(label, labels, at);
        errors = error.mul_add(load(simd, &layout.data_mask, at), errors);
    }
    errors.reduce_sum()
}

/// Packs labels into bytes, least significant bit first.
struct Packer<'a> {
    bytes: &'a mut [u8],
    at: usize,
    /// The bits of the byte at `at` so far, and their number.
    held: u64,
    count: usize,
}

impl Packer<'_> {
    #[inline(always)]
    fn extend(&mut self, labels: &[i32], columns: &[usize], depth: usize) {
        let (fours, rest) = columns.as_chunks::<4>();
        for &[a, b, c, d] in fours {
            let (low, high) = (
                labels[a] | labels[b] << depth,
                labels[c] | labels[d] << depth,
            );
            self.push(low as u64 | (high as u64) << (2 * depth), 4 * depth);
        }
        for &column in rest {
            self.push(labels[column] as u64, depth);
        }
    }

    #[inline(always)]
    fn push(&mut self, bits: u64, count: usize) {
        self.held |= bits << self.count;
        self.bytes[self.at..self.at + 8].copy_from_slice(&self.held.to_le_bytes());
        self.count += count;
        self.at += self.count / 8;
        self.held >>= self.count / 8 * 8;
        self.count %= 8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::dsp::{C32, Grid};

    #[test]
    fn the_kernels_agree_with_a_search_over_all_points() {
        let waveform = Waveform::default();
        let (layout, mut frame, mut received) =
            (waveform.layout(), Frame::new(&waveform), Grid::new(1, 256));
        received[0].copy_from_slice(&noise(256, 1.0, 1));
        for modulation in Modulation::all() {
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], 1.0);
            let (estimate, mut want) = (&frame.equalized, vec![0; 4096]);
            let want_error = weigh_by_search(layout, modulation, estimate, 0, 10.0, &mut want);
            on_every_level(|| {
                let (mut soft, mut labels) = (vec![0; 4096], vec![0; 256]);
                let error = vectorized!(simd => weigh(simd, layout, modulation, estimate, 0, 10.0, &mut soft));
                assert!((error / want_error - 1.0).abs() < 1e-3, "{modulation}");
                let error =
                    vectorized!(simd => label(simd, layout, modulation, estimate, 0, &mut labels));
                assert!((error / want_error - 1.0).abs() < 1e-3, "{modulation}");
                for &column in layout.data() {
                    assert_eq!(
                        labels[column] as usize,
                        modulation.nearest(received[0][column])
                    );
                    for slot in (0..modulation.bits()).map(|bit| bit * 256 + column) {
                        // The two agree out to the second boundary, which is where errors are made.
                        assert!(
                            (soft[slot].clamp(-20, 20) - want[slot].clamp(-20, 20)).abs() <= 1,
                            "{modulation}"
                        );
                    }
                }
            });
        }
    }
}
