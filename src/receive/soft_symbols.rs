//! Soft decisions: the mean and variance of each sent tone, given an estimate of it.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use super::noise_model::nearest_level;
use super::{Estimate, Frame, Priors};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Modulation};
use crate::waveform::{BitPlan, Layout, Waveform};

/// From this sharpness on, only the two nearest levels count. The third moves a mean by 0.2% of a step.
const SHARP: f32 = 9.0;

/// The posterior of each sent tone.
#[derive(Clone, Debug)]
pub(crate) struct SoftSymbols {
    /// The mean of each tone. Known tones are exact.
    pub means: Grid,
    pub rows: Vec<PosteriorVariance>,
    /// One symbol's priors, by slot.
    slots: Aligned<f32>,
}

/// How unsure the decisions of one symbol are, as means over the tones that carry power.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PosteriorVariance {
    /// The variance of a tone about its mean.
    pub variance: f32,
    /// How far a mean moves when its estimate does: near 0 once decisions are sure.
    pub sensitivity: f32,
}

impl PosteriorVariance {
    /// The share of a misfit that shows in the residual: unsure decisions follow their tones.
    pub fn trust(self) -> f32 {
        (1.0 - self.sensitivity).max(0.15)
    }

    pub(super) fn from_sums(variance: f32, sensitivity: f32, layout: &Layout) -> Self {
        let active = layout.active() as f32;
        Self {
            variance: variance / active,
            sensitivity: sensitivity / active,
        }
    }
}

/// What the decoder knows about the payload rows.
#[derive(Clone, Copy)]
pub(crate) struct Feedback<'a> {
    /// The tones of the packets that have passed, and which rows those fill.
    pub sent: Option<(&'a Grid, &'a [bool])>,
    /// What the code says of each bit of the other rows (a priori LLRs).
    pub priors: Option<Priors<'a>>,
}

impl<'a> Feedback<'a> {
    pub const NONE: Self = Self {
        sent: None,
        priors: None,
    };

    /// What was sent in `row`, if that is certain.
    pub fn known(self, frame: &'a Frame, row: usize) -> Option<&'a [C32]> {
        if row < frame.lead.rows() {
            return Some(frame.lead.padded(row));
        }
        let (sent, _) = self.sent.filter(|sent| sent.1.get(row) == Some(&true))?;
        Some(sent.padded(row))
    }
}

impl SoftSymbols {
    pub fn new(waveform: &Waveform) -> Self {
        let means = Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        Self {
            means,
            rows: Vec::with_capacity(waveform.max_rows()),
            slots: Aligned::new(BitPlan::max_slots(waveform.layout())),
        }
    }

    /// Decides every row.
    pub fn decide_all(&mut self, frame: &Frame, estimate: &Estimate, feedback: Feedback) {
        self.means.set_rows(frame.received.rows());
        self.rows
            .resize(frame.received.rows(), PosteriorVariance::default());
        self.decide(frame, estimate, 0..frame.received.rows(), feedback);
    }

    pub fn decide(
        &mut self,
        frame: &Frame,
        estimate: &Estimate,
        rows: Range<usize>,
        feedback: Feedback,
    ) {
        vectorized!(|simd| for row in rows {
            let (means, slots) = (self.means.padded_mut(row), &mut self.slots[..]);
            if let Some(known) = feedback.known(frame, row) {
                means.copy_from_slice(known);
                self.rows[row] = PosteriorVariance::default();
                continue;
            }
            self.rows[row] = match feedback.priors {
                Some(priors) => priors.soften(simd, frame, (estimate, row), slots, means),
                None => soften(simd, frame, estimate, row, means),
            };
            frame.place_pilots(row, means);
        });
    }
}

#[inline(always)]
fn soften<S: Simd>(
    simd: S,
    frame: &Frame,
    estimate: &Estimate,
    row: usize,
    means: &mut [C32],
) -> PosteriorVariance {
    let (layout, modulation) = (frame.layout(), frame.header.modulation);
    let (unit, edge) = (modulation.unit(), modulation.outer_level());
    let quadrature = f32::from(modulation != Modulation::Bpsk);
    let len = means.len();
    let (tones, noise, row_noise) = (
        &estimate.tones.padded(row)[..len],
        &estimate.noise.row(row)[..len],
        estimate.rows[row],
    );
    let data_mask = &layout.data_mask[..len];
    let (mut variances, mut sensitivities) = (splat(simd, 0.0), splat(simd, 0.0));
    for at in vectors(len) {
        let tone = Complexes::load(simd, tones, at) * unit.recip();
        let precision = row_noise.variances(simd, noise, at).approximate_recip();
        let sharpness = precision * (4.0 * LOG2_E * unit * unit);
        let scale = load(simd, data_mask, at) * unit;
        let is_blurred = (scale * SHARP).simd_gt(sharpness * unit).to_bitmask() != 0;
        let ((i, i_variance), (q, q_variance)) = match is_blurred {
            true => (
                five_levels(tone.re, sharpness, edge),
                five_levels(tone.im, sharpness, edge),
            ),
            false => (
                two_levels(tone.re, sharpness, edge),
                two_levels(tone.im, sharpness, edge),
            ),
        };

        let mean = Complexes::new(i * scale, q * scale * quadrature);
        let posterior = q_variance.mul_add(quadrature, i_variance) * scale * scale;
        mean.store(means, at);
        variances += posterior;
        sensitivities = posterior.mul_add(precision, sensitivities);
    }
    PosteriorVariance::from_sums(variances.reduce_sum(), sensitivities.reduce_sum(), layout)
}

/// The mean and variance of one axis on the odd-integer lattice, over the levels on both sides of
/// the nearest boundary. `sharpness` is how many powers of two a neighbour loses when `value` is on
/// a level. The cross of 32-QAM counts as the square around it.
#[inline(always)]
fn two_levels<S: Simd>(value: Reals<S>, sharpness: Reals<S>, edge: f32) -> (Reals<S>, Reals<S>) {
    let reach = (edge - 1.0) / 2.0;
    let half_boundary = value.mul_add(0.5, 0.5).floor().clamp(-reach, reach);
    let odds = rough_exp2((half_boundary.mul_sub(2.0, value) * sharpness).min(40.0));
    let upper = (odds + 1.0).approximate_recip();
    (
        (half_boundary + upper).mul_sub(2.0, 1.0),
        odds * upper * (upper * 4.0),
    )
}

/// The same over the nearest level and two on each side.
#[inline(always)]
fn five_levels<S: Simd>(value: Reals<S>, sharpness: Reals<S>, edge: f32) -> (Reals<S>, Reals<S>) {
    let (zero, nearest) = (splat(value.token(), 0.0), nearest_level(value, 1.0, edge));
    // The likelihoods beside the nearest level's. Two steps away, that is the square of the
    // neighbour's times what a neighbour loses twice over.
    let (offset, further) = (value - nearest, rough_exp2(sharpness * -2.0));
    let up = nearest
        .simd_lt(edge)
        .select(rough_exp2(offset.mul_sub(sharpness, sharpness)), zero);
    let down = nearest
        .simd_gt(-edge)
        .select(rough_exp2(-offset.mul_add(sharpness, sharpness)), zero);
    let far_up = nearest.simd_lt(edge - 2.0).select(up * up * further, zero);
    let far_down = nearest
        .simd_gt(2.0 - edge)
        .select(down * down * further, zero);
    let (near, far) = (up + down, far_up + far_down);
    let share = (near + 1.0 + far).approximate_recip() * 2.0;
    let shift = (far_up - far_down).mul_add(2.0, up - down) * share;
    (
        nearest + shift,
        (far.mul_add(4.0, near) * share).mul_sub(2.0, shift * shift),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn matches_the_exact_posterior() {
        let waveform = Waveform::default();
        let mut frame = Frame::new(&waveform);
        for (modulation, share) in Modulation::all()
            .filter(|&m| m != Modulation::Qam32)
            .flat_map(|m| [(m, 0.2), (m, 0.3), (m, 1.0)])
        {
            let (step, points) = (modulation.min_distance(), modulation.points());
            let variance = share * step * step;
            let mut received = Grid::new(1, 256);
            received[0].copy_from_slice(&noise(256, 1.0, 1));
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], variance);
            on_every_level(|| {
                let (mut decisions, mut posterior) = (SoftSymbols::new(&waveform), 0.0);
                decisions.decide_all(&frame, &frame.equalized, Feedback::NONE);
                for column in 0..256 {
                    let tone = received[0][column];
                    let nearest = (tone - modulation.decide(tone)).norm_sqr();
                    let weight =
                        |point: &C32| ((nearest - (tone - point).norm_sqr()) / variance).exp();
                    let total: f32 = points.iter().map(weight).sum();
                    let mean: C32 = points
                        .iter()
                        .map(|point| point * weight(point) / total)
                        .sum();
                    let want = frame.known_tone(0, column).unwrap_or_else(|| {
                        posterior += points
                            .iter()
                            .map(|p| (p - mean).norm_sqr() * weight(p) / total)
                            .sum::<f32>();
                        mean
                    });
                    assert!(
                        (decisions.means[0][column] - want).norm() < 0.03 * step,
                        "{modulation}"
                    );
                }
                assert!(
                    (decisions.rows[0].variance * 216.0 / posterior - 1.0).abs() < 0.05,
                    "{modulation}"
                );
            });
        }
    }
}
