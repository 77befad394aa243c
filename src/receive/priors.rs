//! Soft decisions that heed the decoder's opinion of each bit.

use std::f32::consts::LOG2_E;

use super::Estimate;
use crate::dsp::simd::*;
use crate::dsp::{C32, Modulation};
use crate::waveform::{BitPlan, Lattice};

/// The most points that are weighed together: an axis of 1024-QAM, or all of 32-QAM.
const MAX_POINTS: usize = 32;

/// The decoder's extrinsic value for each of the encoder's outputs. Positive means 1.
#[derive(Clone, Copy)]
pub(crate) struct Priors<'a> {
    pub(super) values: &'a [i16],
    /// The symbols that they were worked out for.
    pub(super) symbols: &'a [bool],
    /// Where the outputs lie on the first lattice of each symbol of a cycle, and the first one's place there.
    pub(super) plans: &'a [BitPlan],
    pub(super) phase: usize,
    /// From a value to its log likelihood ratio, in bits.
    pub(super) scale: f32,
}

impl Priors<'_> {
    #[inline(always)]
    pub(super) fn are_for(&self, symbol: usize) -> bool {
        self.symbols.get(symbol) == Some(&true)
    }

    /// Writes the mean of each tone of a `lattice` in a `symbol` of the payload. `slots` is scratch.
    /// Returns the sums of the variances and of the sensitivities.
    #[inline(always)]
    pub(super) fn soften<S: Simd>(
        self,
        simd: S,
        (lattice, symbol): (&Lattice, usize),
        (estimate, row): (&Estimate, usize),
        slots: &mut [f32],
        means: &mut [C32],
    ) -> [f32; 2] {
        let (modulation, stride, order) = (
            lattice.modulation,
            means.len(),
            &self.plans[(self.phase + symbol) % self.plans.len()].slots,
        );
        slots[..modulation.bits() * stride].fill(0.0);
        let values = &self.values[symbol * order.len()..];
        for (&slot, &value) in order.iter().zip(values) {
            slots[slot as usize] = f32::from(value) * self.scale;
        }

        let (mut variances, mut sensitivities) = (splat(simd, 0.0), splat(simd, 0.0));
        for at in vectors(means.len()) {
            let tone = Complexes::load(simd, estimate.tones.padded(row), at);
            let precision = estimate.rows[row]
                .variances(simd, estimate.noise.row(row), at)
                .approximate_recip();
            let (mut mean, mut posterior) = (Complexes::zero(simd), splat(simd, 0.0));
            for part in Part::of(modulation) {
                let (part_mean, variance) = part.moments(tone, precision, &slots[at..], stride);
                mean += part_mean;
                posterior += variance;
            }
            let data = load(simd, &lattice.mask, at);
            (mean * data).store(means, at);
            variances = posterior.mul_add(data, variances);
            sensitivities = (posterior * data).mul_add(precision, sensitivities);
        }
        [variances.reduce_sum(), sensitivities.reduce_sum()]
    }
}

/// Bits of a label that can be weighed apart from the rest: those of one axis, or all of them.
#[derive(Clone, Copy)]
struct Part {
    points: &'static [C32],
    first_bit: usize,
    bits: usize,
    /// 1 for each axis that these bits choose.
    axes: [f32; 2],
}

impl Part {
    #[inline(always)]
    fn of(modulation: Modulation) -> impl Iterator<Item = Self> {
        let (points, (i_bits, q_bits)) = (modulation.points(), modulation.axis_bits());
        let part = |first_bit, bits, axes| Self {
            points,
            first_bit,
            bits,
            axes,
        };
        let parts = match modulation {
            Modulation::Qam32 => [part(0, 5, [1.0, 1.0]), part(0, 0, [0.0, 0.0])],
            _ => [
                part(0, i_bits, [1.0, 0.0]),
                part(i_bits, q_bits, [0.0, 1.0]),
            ],
        };
        parts.into_iter().filter(|part| part.bits > 0)
    }

    #[inline(always)]
    fn point(self, label: usize) -> C32 {
        let point = self.points[label << self.first_bit];
        C32::new(point.re * self.axes[0], point.im * self.axes[1])
    }

    /// The posterior's mean and variance. The priors of bit `b` start at `priors[b * stride]`.
    #[inline(always)]
    fn moments<S: Simd>(
        self,
        tone: Complexes<S>,
        precision: Reals<S>,
        priors: &[f32],
        stride: usize,
    ) -> (Complexes<S>, Reals<S>) {
        let simd = precision.token();
        let zero = splat(simd, 0.0);
        let logs = &mut [zero; MAX_POINTS][..1 << self.bits];
        for bit in 0..self.bits {
            let prior = load(simd, priors, (self.first_bit + bit) * stride);
            for label in 0..1 << bit {
                logs[label | 1 << bit] = logs[label] + prior;
            }
        }
        let mut most = splat(simd, f32::MIN);
        for (label, log) in logs.iter_mut().enumerate() {
            let point = self.point(label);
            let closeness = tone.dot(Complexes::splat(simd, 2.0 * point)) - point.norm_sqr();
            *log = closeness.mul_add(precision * LOG2_E, *log);
            most = most.max(*log);
        }
        let (mut total, mut first, mut second) = (zero, Complexes::zero(simd), zero);
        for (label, &log) in logs.iter().enumerate() {
            let (point, weight) = (self.point(label), rough_exp2(log - most));
            total += weight;
            first = Complexes::splat(simd, point).scale_add(weight, first);
            second = weight.mul_add(point.norm_sqr(), second);
        }
        let mean = first * total.recip();
        (mean, (second / total - mean.norm_sqr()).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn matches_a_sum_over_all_points() {
        let tones = noise(LANES, 1.0, 1);
        let priors: Vec<f32> = noise(10 * LANES, 8.0, 2).iter().map(|x| x.re).collect();
        for modulation in Modulation::all() {
            let step = modulation.min_distance();
            let exact = |lane: usize| {
                let log = |(label, point): (usize, &C32)| {
                    let bits = (0..modulation.bits()).filter(|bit| label >> bit & 1 == 1);
                    let prior: f32 = bits.map(|bit| priors[bit * LANES + lane]).sum();
                    f64::from(prior - LOG2_E * (tones[lane] - point).norm_sqr() / (step * step))
                };
                let weights: Vec<f64> = modulation
                    .points()
                    .iter()
                    .enumerate()
                    .map(|point| log(point).exp2())
                    .collect();
                let total: f64 = weights.iter().sum();
                modulation
                    .points()
                    .iter()
                    .zip(weights)
                    .map(|(point, weight)| point * (weight / total) as f32)
                    .sum::<C32>()
            };
            on_every_level(|| {
                let mut got = [C32::ZERO; LANES];
                vectorized!(|simd| {
                    let (tone, mut mean) =
                        (Complexes::load(simd, &tones, 0), Complexes::zero(simd));
                    for part in Part::of(modulation) {
                        mean += part
                            .moments(tone, splat(simd, step.powi(-2)), &priors, LANES)
                            .0;
                    }
                    mean.store(&mut got, 0);
                });
                for (lane, got) in got.iter().enumerate() {
                    assert!((got - exact(lane)).norm() < 0.05 * step, "{modulation}");
                }
            });
        }
    }
}
