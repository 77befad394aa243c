//! Soft decisions: the mean and variance of each sent tone, given an estimate of it.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use super::{Estimate, Indirect, Priors, ToneMap};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Modulation};
use crate::lock::lock;
use crate::waveform::{BitPlan, Dimensions, Lattice};

/// Once a value on a level makes its neighbours so many bits less likely, only the two nearest levels
/// count. The third moves a mean by 0.2% of a step. A lower limit loses LDPC frames that are near the noise.
const SHARP: f32 = 9.0;

/// Down to so many bits, the nearest level and its two neighbours will do. The fourth moves a mean
/// by 1.2% of a step at most.
const CLEAR: f32 = 3.2;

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
    /// Whether the decisions still repeat over a tenth of their input.
    pub fn is_unresolved(self) -> bool {
        self.sensitivity > 0.1
    }

    /// The share of a misfit that shows in the residual: unsure decisions follow their tones.
    pub fn trust(self) -> f32 {
        (1.0 - self.sensitivity).max(0.15)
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
    #[inline]
    pub fn known(self, map: &'a ToneMap, row: usize) -> Option<&'a [C32]> {
        if row < map.lead.rows() {
            return Some(map.lead.padded(row));
        }
        let (sent, _) = self.sent.filter(|sent| sent.1.get(row) == Some(&true))?;
        Some(sent.padded(row))
    }
}

impl SoftSymbols {
    pub fn new(dimensions: &Dimensions) -> Self {
        let means = dimensions.grid();
        Self {
            means,
            rows: Vec::with_capacity(dimensions.max_rows),
            slots: Aligned::new(BitPlan::max_slots(dimensions.layout())),
        }
    }

    /// Decides every row.
    pub fn decide_all(&mut self, map: &ToneMap, estimate: &Estimate, feedback: Feedback) {
        self.means.set_rows(map.rows());
        self.rows.resize(map.rows(), PosteriorVariance::default());
        self.decide(map, estimate, 0..map.rows(), feedback);
    }

    pub fn decide(
        &mut self,
        map: &ToneMap,
        estimate: &Estimate,
        rows: Range<usize>,
        feedback: Feedback,
    ) {
        if let Some(indirect) = &map.indirect {
            return self.decide_cells(map, estimate, rows, &mut lock(indirect));
        }
        vectorized!(|simd| for row in rows {
            let (means, slots) = (self.means.padded_mut(row), &mut self.slots[..]);
            if let Some(known) = feedback.known(map, row) {
                means.copy_from_slice(known);
                self.rows[row] = PosteriorVariance::default();
                continue;
            }
            let (lattices, mut sums) = (&map.pattern(row).lattices, [0.0; 2]);
            let priors = feedback
                .priors
                .filter(|it| it.are_for(row - map.lead.rows()));
            match (priors, &lattices[..]) {
                (_, []) => means.fill(C32::ZERO),
                (Some(priors), [first, ..]) => {
                    let symbol = row - map.lead.rows();
                    sums = priors.soften(simd, (first, symbol), (estimate, row), slots, means);
                }
                (None, [first, ..]) => sums = soften::<_, false>(simd, first, estimate, row, means),
            }
            for other in lattices.iter().skip(1) {
                let more = soften::<_, true>(simd, other, estimate, row, means);
                sums = [sums[0] + more[0], sums[1] + more[1]];
            }
            let [variance, sensitivity] = sums.map(|sum| sum / map.layout().active() as f32);
            self.rows[row] = PosteriorVariance {
                variance,
                sensitivity,
            };
            map.place_pilots(row, means);
        });
    }

    fn decide_cells(
        &mut self,
        map: &ToneMap,
        estimate: &Estimate,
        rows: Range<usize>,
        indirect: &mut Indirect,
    ) {
        vectorized!(|simd| for row in rows {
            let (pattern, means) = (map.pattern(row), self.means.padded_mut(row));
            means.fill(C32::ZERO);
            self.rows[row] = PosteriorVariance::default();
            if !pattern.lattices.is_empty() {
                let (cells, mut sum) = (indirect.cells((estimate, row), pattern, true), 0.0);
                for lattice in &pattern.lattices {
                    sum += soften::<_, true>(simd, lattice, cells, 0, means)[0];
                }
                let variance = sum / map.layout().active() as f32;
                let claimed = estimate.rows[row].variance(estimate.unscaled_noise(map.layout()));
                self.rows[row] = PosteriorVariance {
                    variance,
                    sensitivity: (variance / claimed).min(1.0),
                };
                indirect.respread(row, pattern, means);
            }
            map.place_pilots(row, means);
        });
    }
}

/// Writes the means of a `lattice`'s tones and zeros on the others, or if it `ADDS`, leaves those.
/// Returns the sums of the variances and of the sensitivities.
#[inline(always)]
fn soften<S: Simd, const ADDS: bool>(
    simd: S,
    lattice: &Lattice,
    estimate: &Estimate,
    row: usize,
    means: &mut [C32],
) -> [f32; 2] {
    let levels = Slicer::new(lattice.modulation);
    let (len, row_noise) = (means.len(), estimate.rows[row]);
    let (tones, noise) = (
        &estimate.tones.padded(row)[..len],
        &estimate.noise.row(row)[..len],
    );
    let data_mask = &lattice.mask[..len];
    let (mut variances, mut sensitivities) = (splat(simd, 0.0), splat(simd, 0.0));
    for at in vectors(len) {
        let (variance, mask) = (
            row_noise.variances(simd, noise, at),
            load(simd, data_mask, at),
        );
        let (tone, precision) = (
            Complexes::load(simd, tones, at),
            variance.approximate_recip(),
        );
        let (mean, posterior) = levels.soften(tone, precision, variance * mask);
        let (mut mean, posterior) = (mean * mask, posterior * mask);
        if ADDS {
            mean += Complexes::load(simd, means, at);
        }
        mean.store(means, at);
        variances += posterior;
        sensitivities = posterior.mul_add(precision, sensitivities);
    }
    [variances.reduce_sum(), sensitivities.reduce_sum()]
}

/// A square constellation, whose levels on an axis are numbered from 0 to `top`. The cross of
/// 32-QAM counts as the square around it.
#[derive(Clone, Copy)]
pub(crate) struct Slicer {
    step: f32,
    per_step: f32,
    top: f32,
    /// 1, or 0 if Q carries nothing.
    quadrature: f32,
}

impl Slicer {
    pub fn new(modulation: Modulation) -> Self {
        let step = 2.0 * modulation.unit();
        Self {
            step,
            per_step: step.recip(),
            top: modulation.outer_level(),
            quadrature: f32::from(modulation != Modulation::Bpsk),
        }
    }

    #[inline(always)]
    pub fn nearest<S: Simd>(self, tone: Complexes<S>) -> Complexes<S> {
        let (mut axes, middle) = ([tone.re, tone.im], (self.top + 1.0) / 2.0);
        for axis in &mut axes {
            *axis = (*axis * self.per_step)
                .floor()
                .clamp(-middle, middle - 1.0)
                .mul_add(self.step, self.step / 2.0);
        }
        Complexes::new(axes[0], axes[1] * self.quadrature)
    }

    /// The mean and the variance of what was sent. `blur` is one over the `precision`, or zero on a tone
    /// that does not count.
    #[inline(always)]
    pub fn soften<S: Simd>(
        self,
        tone: Complexes<S>,
        precision: Reals<S>,
        blur: Reals<S>,
    ) -> (Complexes<S>, Reals<S>) {
        let area = self.step * self.step;
        let slope = precision * (-2.0 * LOG2_E * area);
        let ((i, i_variance), (q, q_variance)) =
            if blur.simd_gt(LOG2_E / SHARP * area).to_bitmask() == 0 {
                (
                    self.two_levels(tone.re, slope),
                    self.two_levels(tone.im, slope),
                )
            } else if blur.simd_gt(LOG2_E / CLEAR * area).to_bitmask() == 0 {
                (
                    self.around_nearest::<_, 3>(tone.re, slope),
                    self.around_nearest::<_, 3>(tone.im, slope),
                )
            } else {
                (
                    self.around_nearest::<_, 5>(tone.re, slope),
                    self.around_nearest::<_, 5>(tone.im, slope),
                )
            };
        let mean = Complexes::new(i * self.step, q * (self.step * self.quadrature));
        (
            mean,
            q_variance.mul_add(self.quadrature * area, i_variance * area),
        )
    }

    /// The mean and variance of one axis, in steps, over the levels on both sides of the nearest
    /// boundary. The log odds of the lower one change by `slope` bits for each step beyond that boundary.
    #[inline(always)]
    fn two_levels<S: Simd>(self, value: Reals<S>, slope: Reals<S>) -> (Reals<S>, Reals<S>) {
        let reach = (self.top - 1.0) / 2.0;
        let boundary = value
            .mul_add(self.per_step, 0.5)
            .floor()
            .clamp(-reach, reach);
        let beyond = value.mul_sub(self.per_step, boundary);
        let odds = rough_exp2((beyond * slope).min(40.0));
        let upper = (odds + 1.0).approximate_recip();
        (boundary - 0.5 + upper, odds * upper * upper)
    }

    /// The same over 3 or 5 `LEVELS`, with the nearest in the middle.
    #[inline(always)]
    fn around_nearest<S: Simd, const LEVELS: usize>(
        self,
        value: Reals<S>,
        slope: Reals<S>,
    ) -> (Reals<S>, Reals<S>) {
        let (place, middle) = (value * self.per_step, (self.top + 1.0) / 2.0);
        let zero = splat(value.token(), 0.0);
        // The boundary below the nearest level, and the log odds of the level beyond it.
        let floor = place.floor().clamp(-middle, middle - 1.0);
        let lost = (place - floor) * slope;
        // The likelihoods beside the nearest level's.
        let (up, down) = (rough_exp2(slope - lost), rough_exp2(lost));
        let up = floor.simd_lt(middle - 1.0).select(up, zero);
        let down = floor.simd_gt(-middle).select(down, zero);
        // Their sum, and their moments about the nearest level.
        let (mut sum, mut first, mut second) = (up + down + 1.0, up - down, up + down);
        if LEVELS == 5 {
            // Two steps away, it is the square of the neighbour's times what that loses over a step.
            let further = rough_exp2(slope);
            let up = floor.simd_lt(middle - 2.0).select(further, zero) * (up * up);
            let down = floor.simd_gt(1.0 - middle).select(further, zero) * (down * down);
            sum += up + down;
            first = (up - down).mul_add(2.0, first);
            second = (up + down).mul_add(4.0, second);
        }
        let share = sum.approximate_recip();
        let shift = first * share;
        (floor + 0.5 + shift, second.mul_sub(share, shift * shift))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::receive::Frame;
    use crate::waveform::Waveform;

    #[test]
    fn matches_the_exact_posterior() {
        let waveform = Waveform::default();
        let mut frame = Frame::new(&waveform);
        for (modulation, share) in Modulation::known()
            .filter(|&m| m != Modulation::Qam32)
            .flat_map(|m| [(m, 0.2), (m, 0.3), (m, 0.45), (m, 1.0)])
        {
            let (step, points) = (modulation.min_distance(), modulation.points());
            let variance = share * step * step;
            let mut received = Grid::new(1, 256);
            received[0].copy_from_slice(&noise(256, 1.0, 1));
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], variance);
            on_every_level(|| {
                let (mut decisions, mut posterior) = (SoftSymbols::new(waveform.dimensions()), 0.0);
                decisions.decide_all(&frame.seen.map, frame.equalized(), Feedback::NONE);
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
