//! The two trips of a pass over sixteen symbols. The equations are those of
//! [`saturation`](super::super::saturation).

use std::f32::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::super::saturation::{MAX_SHRINK, OPTIMISM, RACING_DAMPING};
use super::lanes::{Cell, Plane, SIZE, analyze, get, put, synthesize};
use crate::dsp::simd::*;
use crate::dsp::{C32, Modulation, posterior};
use crate::receive::{BLURRED, Slicer, Sums, unfold};
use crate::waveform::Layout;

/// A value for each symbol.
type Each = [f32; LANES];

/// What all symbols share in a pass.
pub(super) struct Common<'a> {
    pub layout: &'a Layout,
    pub modulation: Modulation,
    pub response: &'a [C32],
    /// One over the response, and the noise that it leaves on each tone.
    pub inverse: [C32; SIZE],
    pub noises: &'a [f32],
    /// On a received tone.
    pub noise: f32,
    pub power: f32,
    pub drift: f32,
    /// For each place of a sample: the turn from the converter's axes to the window's.
    pub turns: &'a [C32; SIZE],
}

/// Each symbol is turned so that its window starts on the converter's axes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Batch {
    /// The samples as the converter gave them, and 1, -1 or 0 for the way in which each value may lie beyond.
    pub held: Plane,
    pub sides: Plane,
    /// The tones as restored so far, the same equalized, and the decisions on those.
    pub restored: Plane,
    pub tones: Plane,
    pub means: Plane,
    /// The last estimate of the samples, on the window's axes.
    pub samples: Plane,
    /// Each symbol's gain with that turn, and its time for the drift.
    pub gains: Cell,
    pub times: Each,
    /// 1 for a symbol of the payload, and 0 for one that is known or missing.
    pub is_open: Each,
    /// What the noise of the tones is multiplied by.
    pub scales: Each,
    /// Of the decisions, as in `PosteriorVariance`.
    pub variances: Each,
    pub sensitivities: Each,
}

impl Batch {
    /// Each symbol's gain on the lowest tone, and its turn from one tone to the next.
    #[inline(always)]
    fn ramp<S: Simd>(&self, simd: S, drift: f32) -> (Complexes<S>, Complexes<S>) {
        let turns = Reals::load_array(simd, &self.times) * (drift / TAU);
        let lowest = Complexes::phasors(turns * -(SIZE as f32 / 2.0));
        (get(simd, &self.gains) * lowest, Complexes::phasors(turns))
    }

    /// Finds the samples from the tones that are held, which the restored ones then start from, times `gain`.
    #[inline(always)]
    pub fn begin<S: Simd>(&mut self, simd: S, turns: &[C32; SIZE], back: &Cell, gain: f32) {
        let back = get(simd, back);
        for (held, restored) in self.held.iter_mut().zip(&mut self.restored) {
            let tone = get(simd, held) * back;
            put(tone * gain, restored);
            put(tone * (SIZE as f32).recip(), held);
        }
        synthesize(simd, &mut self.held);
        for (held, &turn) in self.held.iter_mut().zip(turns) {
            put(get(simd, held).mul_conj(Complexes::splat(simd, turn)), held);
        }
    }

    /// Equalizes the restored tones, and makes the [scales](Self::scales) as large as they show.
    /// Returns each open symbol's variance, and the squared error on the received tones of the others.
    #[inline(always)]
    pub fn measure<S: Simd>(&mut self, simd: S, common: &Common) -> (Each, Each) {
        let ((mut factor, step), zero) = (self.ramp(simd, common.drift), splat(simd, 0.0));
        let power = factor.norm_sqr().max(1e-7);
        factor = factor * power.recip();
        let (slicer, is_open) = (
            Slicer::new(common.modulation),
            Reals::load_array(simd, &self.is_open).simd_gt(0.0),
        );
        let (mut errors, mut misfits, mut weights) = (zero, zero, 0.0);
        for column in 0..SIZE {
            let inverse = Complexes::splat(simd, common.inverse[column]);
            let tone = get(simd, &self.restored[column]).mul_conj(factor) * inverse;
            factor = factor * step;
            put(tone, &mut self.tones[column]);
            let misfit = (tone - get(simd, &self.means[column])).norm_sqr();
            misfits = misfit.mul_add(common.response[column].norm_sqr(), misfits);
            if common.layout.data_mask[column] > 0.0 {
                let weight = common.noises[column].recip();
                let error = is_open.select((tone - slicer.nearest(tone)).norm_sqr(), misfit);
                (errors, weights) = (error.mul_add(weight, errors), weights + weight);
            }
        }
        let (mut totals, noise) = (
            (errors / weights).to_array(),
            common.layout.data().len() as f32 / weights,
        );
        let blurred = BLURRED * common.modulation.unit().powi(2);
        for ((total, scale), &is_open) in totals.iter_mut().zip(&mut self.scales).zip(&self.is_open)
        {
            if is_open > 0.0 {
                *total = unfold(common.modulation, *total);
                *total = if total.min(*scale * noise) > blurred {
                    *scale * noise
                } else {
                    *total
                };
            }
            *scale = total.max(1e-7) / noise;
            *total *= is_open;
        }
        (totals, (misfits * power).to_array())
    }

    /// Makes the soft decisions.
    #[inline(always)]
    pub fn decide<S: Simd>(&mut self, simd: S, common: &Common) {
        let (levels, scales) = (
            Slicer::new(common.modulation),
            Reals::load_array(simd, &self.scales),
        );
        let (open, precision) = (
            Reals::load_array(simd, &self.is_open),
            scales.approximate_recip(),
        );
        let (mut variances, mut sensitivities) = (splat(simd, 0.0), splat(simd, 0.0));
        for &column in common.layout.data() {
            let (noise, known) = (common.noises[column], get(simd, &self.means[column % SIZE]));
            let (tone, precision) = (
                get(simd, &self.tones[column % SIZE]),
                precision * noise.recip(),
            );
            let (mean, variance) = levels.soften(tone, precision, scales * open * noise);
            put(
                (mean - known).scale_add(open, known),
                &mut self.means[column % SIZE],
            );
            variances += variance;
            sensitivities = variance.mul_add(precision, sensitivities);
        }
        let share = open / common.layout.active() as f32;
        (self.variances, self.sensitivities) = (
            (variances * share).to_array(),
            (sensitivities * share).to_array(),
        );
    }

    /// Adds what so many `rows` say of the channel to the refit's `sums`.
    #[inline(always)]
    pub fn accumulate<S: Simd>(&self, simd: S, common: &Common, rows: usize, sums: &mut Sums) {
        let (zero, unsure) = (splat(simd, 0.0), Reals::load_array(simd, &self.variances));
        let precision = Reals::load_array(simd, &self.scales).approximate_recip();
        let precision = lane_numbers(simd)
            .simd_lt(rows as f32)
            .select(precision, zero);
        let (mut products, mut powers, mut tilts) = (Complexes::zero(simd), zero, zero);
        for column in (0..SIZE).filter(|&column| common.layout.sounded_mask[column] > 0.0) {
            let (weight, want) = (
                precision * common.noises[column].recip(),
                get(simd, &self.means[column]),
            );
            let product = get(simd, &self.tones[column]).mul_conj(want) * weight;
            let power = unsure.mul_add(common.layout.data_mask[column], want.norm_sqr()) * weight;
            (products, powers) = (products + product, powers + power);
            tilts = product.im.mul_add(column as f32 - SIZE as f32 / 2.0, tilts);
            sums.add_column(column, product.sum(), power.reduce_sum());
        }
        let [re, im, powers, tilts] = [
            products.re.to_array(),
            products.im.to_array(),
            powers.to_array(),
            tilts.to_array(),
        ];
        for lane in 0..rows.min(LANES) {
            sums.add_row(C32::new(re[lane], im[lane]), powers[lane], tilts[lane]);
        }
    }

    /// One exchange between the decisions and the samples. `leak` is what each symbol should have on an
    /// empty DC tone, and the `priors` are scratch.
    #[inline(always)]
    pub fn restore<S: Simd>(
        &mut self,
        simd: S,
        common: &Common,
        leak: Option<&Cell>,
        priors: &mut Plane,
    ) {
        let ((mut factor, step), one) = (self.ramp(simd, common.drift), splat(simd, 1.0));
        let (occupied, power) = (
            common.layout.active() as f32 / SIZE as f32,
            factor.norm_sqr().max(1e-7),
        );
        let repeated = (Reals::load_array(simd, &self.sensitivities) * occupied).min(MAX_SHRINK);
        let extrinsic = (one - repeated).recip();
        let unsure =
            Reals::load_array(simd, &self.variances) * power * (occupied * common.power * OPTIMISM);
        let variance = unsure.mul_add(extrinsic, common.noise);
        let (fresh, stale) = (
            extrinsic / SIZE as f32,
            -(repeated * extrinsic) / SIZE as f32,
        );
        for (column, kept) in priors.iter_mut().enumerate() {
            let predicted = match leak {
                Some(leak) if column == SIZE / 2 => get(simd, leak),
                _ => {
                    get(simd, &self.means[column])
                        * Complexes::splat(simd, common.response[column])
                        * factor
                }
            };
            factor = factor * step;
            let prior = predicted.scale_add(fresh, get(simd, &self.restored[column]) * stale);
            put(prior, kept);
            put(prior, &mut self.samples[column]);
        }

        synthesize(simd, &mut self.samples);
        let deviation = (variance / (2 * SIZE) as f32).sqrt();
        let (per_deviation, mut left) = (deviation.recip(), splat(simd, 0.0));
        for place in 0..SIZE {
            let turn = Complexes::splat(simd, common.turns[place]);
            let predicted = get(simd, &self.samples[place]).mul_conj(turn);
            let (held, sides) = (get(simd, &self.held[place]), get(simd, &self.sides[place]));
            let mut values = [
                (held.re, predicted.re, sides.re),
                (held.im, predicted.im, sides.im),
            ];
            for (value, predicted, side) in &mut values {
                let (beyond, variance) =
                    posterior::bounded((*value - *predicted) * *side * per_deviation);
                *value = (beyond * deviation).mul_add(*side, *value);
                left = (variance * *side).mul_add(*side, left);
            }
            let sample = Complexes::new(values[0].0, values[1].0) * turn;
            put(sample, &mut self.samples[place]);
            put(sample, &mut self.tones[place]);
        }
        analyze(simd, &mut self.tones);

        let shrink = (left / (2 * SIZE) as f32).min(MAX_SHRINK);
        let gain = (one - shrink).recip();
        let (news, echo) = (
            gain * RACING_DAMPING,
            shrink * gain * (-RACING_DAMPING * SIZE as f32),
        );
        for ((restored, answer), prior) in self.restored.iter_mut().zip(&self.tones).zip(&*priors) {
            let kept =
                get(simd, prior).scale_add(echo, get(simd, restored) * (1.0 - RACING_DAMPING));
            put(get(simd, answer).scale_add(news, kept), restored);
        }
        let claimed = (variance * shrink * gain).mul_add(OPTIMISM, common.noise);
        self.scales = (claimed / (power * common.noise)).to_array();
    }
}
