//! Soft decisions: the mean and variance of each sent tone, given an estimate of it.

use std::f32::consts::LOG2_E;

use super::{Estimate, Frame};
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid, Modulation};
use crate::waveform::Waveform;

/// How much more likely than its neighbours a level is taken to be once the decoder has chosen
/// it, as a power of two.
const HINT_WEIGHT: f32 = 5.0;

/// What the receiver believes was sent.
#[derive(Clone, Debug)]
pub(crate) struct Beliefs {
    /// The mean of each tone. Known tones are exact.
    pub means: Grid,
    pub rows: Vec<Doubt>,
}

/// How unsure the decisions of one symbol are, as means over the tones that carry power.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Doubt {
    /// The variance of a tone about its mean.
    pub variance: f32,
    /// How far a mean moves when its estimate does: near 0 once decisions are sure.
    pub sensitivity: f32,
    /// How much more variance the estimates showed than they claimed. It may be negative.
    pub excess: f32,
}

impl Beliefs {
    pub fn new(waveform: &Waveform) -> Self {
        let means = Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        Self {
            means,
            rows: Vec::with_capacity(waveform.max_rows()),
        }
    }

    /// Makes room for the rows of `frame`.
    pub fn begin(&mut self, frame: &Frame) {
        self.means.set_rows(frame.received.rows());
        self.rows.clear();
        self.rows.resize(frame.received.rows(), Doubt::default());
    }

    /// Decides every row.
    pub fn decide_all(&mut self, frame: &Frame, estimate: &Estimate) {
        self.begin(frame);
        for row in 0..self.rows.len() {
            self.decide(frame, estimate, row, None);
        }
    }

    /// Decides one row, leaning towards `hints` if the decoder has given any.
    pub fn decide(&mut self, frame: &Frame, estimate: &Estimate, row: usize, hints: Option<&Grid>) {
        let means = self.means.padded_mut(row);
        self.rows[row] = if row < frame.lead.rows() {
            means.copy_from_slice(frame.lead.padded(row));
            vectorized!(simd => compare(simd, frame, estimate, row, means))
        } else if let Some(hints) = hints {
            vectorized!(simd => soften::<_, true>(simd, frame, estimate, row, hints.padded(row), means))
        } else {
            vectorized!(simd => soften::<_, false>(simd, frame, estimate, row, &[], means))
        };
    }
}

/// One step of Fisher scoring for a variance that all tones share.
struct Excess<S: Simd> {
    pull: Reals<S>,
    stiffness: Reals<S>,
}

impl<S: Simd> Excess<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self {
            pull: splat(simd, 0.0),
            stiffness: splat(simd, 0.0),
        }
    }

    #[inline(always)]
    fn add(&mut self, error_power: Reals<S>, variance: Reals<S>, precision: Reals<S>) {
        let weight = precision * precision;
        self.pull = weight.mul_add(error_power - variance, self.pull);
        self.stiffness += weight;
    }

    #[inline(always)]
    fn total(self) -> f32 {
        self.pull.reduce_sum() / (self.stiffness.reduce_sum() + f32::MIN_POSITIVE)
    }
}

#[inline(always)]
fn compare<S: Simd>(
    simd: S,
    frame: &Frame,
    estimate: &Estimate,
    row: usize,
    known: &[C32],
) -> Doubt {
    let (tones, mut excess) = (estimate.tones.padded(row), Excess::new(simd));
    for at in vectors(known.len()) {
        let variance = estimate.rows[row].variances(simd, &estimate.noise, at);
        let error = Complexes::load(simd, tones, at) - Complexes::load(simd, known, at);
        excess.add(
            error.norm_sqr(),
            variance,
            load(simd, &frame.layout().sounded_mask, at) / variance,
        );
    }
    Doubt {
        excess: excess.total(),
        ..Doubt::default()
    }
}

#[inline(always)]
fn soften<S: Simd, const HINTED: bool>(
    simd: S,
    frame: &Frame,
    estimate: &Estimate,
    row: usize,
    hints: &[C32],
    means: &mut [C32],
) -> Doubt {
    let (layout, modulation) = (frame.layout(), frame.header.modulation);
    let (unit, edge, polarity) = (
        modulation.unit(),
        modulation.outer_level(),
        frame.polarity(row),
    );
    let quadrature = f32::from(modulation != Modulation::Bpsk);
    let len = means.len();
    let (tones, noise, row_noise) = (
        &estimate.tones.padded(row)[..len],
        &estimate.noise[..len],
        estimate.rows[row],
    );
    let (data_mask, sounded_mask) = (&layout.data_mask[..len], &layout.sounded_mask[..len]);
    let pilots = &frame.waveform.pilot_row()[..len];
    let (mut doubts, mut sensitivities, mut excess) =
        (splat(simd, 0.0), splat(simd, 0.0), Excess::new(simd));
    for at in vectors(len) {
        let tone = Complexes::load(simd, tones, at);
        let variance = row_noise.variances(simd, noise, at);
        let precision = variance.recip();
        let sharpness = precision * (4.0 * LOG2_E * unit * unit);
        let hint = if HINTED {
            Complexes::load(simd, hints, at) * unit.recip()
        } else {
            tone
        };
        let (i, i_doubt) = axis::<S, HINTED>(tone.re * unit.recip(), sharpness, edge, hint.re);
        let (q, q_doubt) = axis::<S, HINTED>(tone.im * unit.recip(), sharpness, edge, hint.im);

        let scale = load(simd, data_mask, at) * unit;
        let mean = Complexes::new(
            i.mul_add(scale, load(simd, pilots, at) * polarity),
            q * scale * quadrature,
        );
        let doubt = q_doubt.mul_add(quadrature, i_doubt) * scale * scale;
        mean.store(means, at);
        doubts += doubt;
        sensitivities = doubt.mul_add(precision, sensitivities);
        excess.add(
            (tone - mean).norm_sqr() + doubt,
            variance,
            precision * load(simd, sounded_mask, at),
        );
    }
    let active = layout.active() as f32;
    Doubt {
        variance: doubts.reduce_sum() / active,
        sensitivity: sensitivities.reduce_sum() / active,
        excess: excess.total(),
    }
}

/// The mean and variance of one axis on the odd-integer lattice, from the nearest level and its
/// two neighbours. The cross of 32-QAM counts as the square around it.
#[inline(always)]
fn axis<S: Simd, const HINTED: bool>(
    value: Reals<S>,
    sharpness: Reals<S>,
    edge: f32,
    hint: Reals<S>,
) -> (Reals<S>, Reals<S>) {
    let nearest = (value * 0.5).floor().mul_add(2.0, 1.0).clamp(-edge, edge);
    let lean = (value - nearest).clamp(-1.0, 1.0) * sharpness;
    let (mut up, mut down) = (lean - sharpness, -(lean + sharpness));
    if HINTED {
        // With the hint one level up, "up" gains; with it on the nearest level, both lose.
        let step = ((hint - nearest) * 0.5).clamp(-1.0, 1.0);
        let stay = step.abs() - 1.0;
        up = (stay + step.max(0.0)).mul_add(HINT_WEIGHT, up);
        down = (stay - step.min(0.0)).mul_add(HINT_WEIGHT, down);
    }
    let zero = splat(value.token(), 0.0);
    let up = nearest.simd_lt(edge).select(rough_exp2(up), zero);
    let down = nearest.simd_gt(-edge).select(rough_exp2(down), zero);
    let share = splat(value.token(), 2.0) / (up + down + 1.0);
    let shift = (up - down) * share;
    (
        nearest + shift,
        ((up + down) * share).mul_sub(2.0, shift * shift),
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
        for modulation in Modulation::all().filter(|&m| m != Modulation::Qam32) {
            let (step, points) = (modulation.min_distance(), modulation.points());
            let variance = 0.2 * step * step;
            let mut received = Grid::new(1, 256);
            received[0].copy_from_slice(&noise(256, 1.0, 1));
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], variance);
            on_every_level(|| {
                let (mut beliefs, mut doubt) = (Beliefs::new(&waveform), 0.0);
                beliefs.decide_all(&frame, &frame.equalized);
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
                        doubt += points
                            .iter()
                            .map(|p| (p - mean).norm_sqr() * weight(p) / total)
                            .sum::<f32>();
                        mean
                    });
                    assert!(
                        (beliefs.means[0][column] - want).norm() < 0.03 * step,
                        "{modulation}"
                    );
                }
                assert!(
                    (beliefs.rows[0].variance * 216.0 / doubt - 1.0).abs() < 0.05,
                    "{modulation}"
                );
            });
        }
    }
}
