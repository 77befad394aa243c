//! Measures how noisy a symbol's tones really are.

use std::f32::consts::PI;
use std::sync::LazyLock;

use super::estimate::{LEAST_VARIANCE, RowNoise};
use super::{Estimate, Feedback, Frame};
use crate::dsp::simd::*;
use crate::dsp::{C32, Modulation};

/// Entries in a table of [`folded_error`], at variances that rise by a quarter from 0.1.
const STEPS: usize = 32;

/// Beyond this variance, with points 2 apart, the distance to the nearest point hardly grows any
/// more. The variance that a model predicts is then the better guide.
const BLURRED: f32 = 1.2;

fn tabled_variance(step: usize) -> f32 {
    0.1 * 1.25f32.powi(step as i32)
}

static FOLDED: LazyLock<Vec<[(f32, f32); STEPS]>> = LazyLock::new(|| {
    let table = |modulation| {
        std::array::from_fn(|step| {
            (
                folded_error(modulation, tabled_variance(step)),
                tabled_variance(step),
            )
        })
    };
    Modulation::all().map(table).collect()
});

/// The mean squared distance to the nearest point, for errors of a given complex variance, both
/// on the odd-integer lattice. Errors fold back between the points, but not beyond the outermost.
fn folded_error(modulation: Modulation, variance: f32) -> f32 {
    let term =
        |n: f32| (PI * n).cos() * (-(PI * n).powi(2) * variance / 4.0).exp() / (PI * n).powi(2);
    let folded = 1.0 / 3.0 + 4.0 * (1..12).map(|n| term(n as f32)).sum::<f32>();
    let outwards = 1.0 / (modulation.outer_level() + 1.0);
    let axis = (1.0 - outwards) * folded + outwards * variance / 2.0;
    axis + if modulation == Modulation::Bpsk {
        variance / 2.0
    } else {
        axis
    }
}

/// The inverse of [`folded_error`], at unit power.
pub(super) fn unfold(modulation: Modulation, error: f32) -> f32 {
    let (area, table) = (modulation.unit().powi(2), &FOLDED[modulation as usize]);
    let above = table
        .partition_point(|entry| entry.0 * area <= error)
        .min(STEPS - 1);
    let (low, high) = (
        above
            .checked_sub(1)
            .map_or((0.0, 0.0), |below| table[below]),
        table[above],
    );
    area * (low.1 + (high.1 - low.1) * (error / area - low.0) / (high.0 - low.0))
}

/// The variance that a row shows, and the part of it that the estimate puts down to noise. Both
/// are means over the tones, weighted by precision.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spread {
    pub total: f32,
    pub noise: f32,
}

/// Where errors beyond the noise arose. Equalizing amplifies those that arose after the channel, so
/// faded tones have more of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoiseModel {
    BeforeChannel,
    AfterChannel,
}

impl Estimate {
    pub(crate) fn spread(&self, frame: &Frame, row: usize, feedback: Feedback) -> Spread {
        let known = feedback.known(frame, row);
        let spread = vectorized!(|simd| self.distances(simd, frame, row, known));
        if known.is_some() {
            spread
        } else {
            Spread {
                total: unfold(frame.header.modulation, spread.total),
                ..spread
            }
        }
    }

    /// Makes each row's variances as large as its tones show. Returns their mean over the payload.
    pub(crate) fn measure(
        &mut self,
        frame: &Frame,
        feedback: Feedback,
        noise_model: NoiseModel,
    ) -> f32 {
        let mut sum = 0.0;
        for row in 0..self.rows.len() {
            let variance = self.measure_row(frame, row, feedback, noise_model);
            sum += if row < frame.lead.rows() {
                0.0
            } else {
                variance
            };
        }
        sum / frame.payload_rows().len() as f32
    }

    pub(crate) fn measure_row(
        &mut self,
        frame: &Frame,
        row: usize,
        feedback: Feedback,
        noise_model: NoiseModel,
    ) -> f32 {
        let Spread { total, noise } = self.spread(frame, row, feedback);
        let is_blurred = total.min(noise) > BLURRED * frame.header.modulation.unit().powi(2)
            && feedback.known(frame, row).is_none();
        let total = if is_blurred && noise_model == NoiseModel::AfterChannel {
            noise
        } else {
            total
        };
        let (total, scale) = (total.max(LEAST_VARIANCE), self.rows[row].scale);
        self.rows[row] = match noise_model {
            NoiseModel::BeforeChannel => RowNoise {
                scale,
                distortion: (total - noise).max(0.05 * total),
            },
            NoiseModel::AfterChannel => RowNoise {
                scale: scale * total / noise,
                distortion: 0.0,
            },
        };
        total
    }

    #[inline(always)]
    fn distances<S: Simd>(
        &self,
        simd: S,
        frame: &Frame,
        row: usize,
        known: Option<&[C32]>,
    ) -> Spread {
        let (mask, modulation) = (&frame.layout().data_mask[..], frame.header.modulation);
        let (unit, edge) = (modulation.unit(), modulation.outer_level());
        let q_unit = if modulation == Modulation::Bpsk {
            0.0
        } else {
            unit
        };
        let (tones, noise, row) = (
            &self.tones.padded(row)[..mask.len()],
            &self.noise.row(row)[..mask.len()],
            self.rows[row],
        );
        let (mut errors, mut weights, mut noises) =
            (splat(simd, 0.0), splat(simd, 0.0), splat(simd, 0.0));
        for at in vectors(mask.len()) {
            let tone = Complexes::load(simd, tones, at);
            let point = match known {
                Some(known) => Complexes::load(simd, known, at),
                None => Complexes::new(
                    nearest_level(tone.re * unit.recip(), edge) * unit,
                    nearest_level(tone.im * unit.recip(), edge) * q_unit,
                ),
            };
            let weight = load(simd, mask, at) * row.variances(simd, noise, at).approximate_recip();
            errors = (tone - point).norm_sqr().mul_add(weight, errors);
            noises = load(simd, noise, at).mul_add(weight, noises);
            weights += weight;
        }
        let weight = weights.reduce_sum();
        Spread {
            total: errors.reduce_sum() / weight,
            noise: row.scale * noises.reduce_sum() / weight,
        }
    }
}

/// The nearest odd integer within `edge` of zero.
#[inline(always)]
pub(super) fn nearest_level<S: Simd>(value: Reals<S>, edge: f32) -> Reals<S> {
    (value * 0.5).floor().mul_add(2.0, 1.0).clamp(-edge, edge)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Grid;
    use crate::dsp::testing::{bytes, noise};
    use crate::waveform::Waveform;

    #[test]
    fn finds_the_variance_even_when_many_decisions_are_wrong() {
        let (mut frame, mut received) = (Frame::new(&Waveform::default()), Grid::new(40, 256));
        for modulation in [
            Modulation::Bpsk,
            Modulation::Qpsk,
            Modulation::Qam16,
            Modulation::Qam256,
        ] {
            for share in [0.01, 0.1, 0.25] {
                let (variance, points) = (
                    share * modulation.min_distance().powi(2),
                    modulation.points(),
                );
                let sent = bytes(40 * 256, 1)
                    .into_iter()
                    .map(|label| points[usize::from(label) % points.len()]);
                for (tone, (sent, noise)) in
                    received
                        .flat_mut()
                        .iter_mut()
                        .zip(sent.zip(noise(40 * 256, variance, 2)))
                {
                    *tone = sent + noise;
                }
                frame.set_symbols(modulation, &received, &[C32::ONE; 256], 1e-6);
                on_every_level(|| {
                    let measured = frame.equalized.clone().measure(
                        &frame,
                        Feedback::NONE,
                        NoiseModel::BeforeChannel,
                    );
                    assert!(
                        (measured / variance - 1.0).abs() < 0.1,
                        "{modulation} {share}: {}",
                        measured / variance
                    );
                });
            }
        }
    }
}
