//! Measures how noisy a symbol's tones really are.

use std::array::from_fn;
use std::f32::consts::PI;
use std::ops::Range;
use std::sync::LazyLock;

use super::estimate::{LEAST_VARIANCE, RowNoise};
use super::{Estimate, Feedback, Indirect, Slicer, ToneMap};
use crate::dsp::simd::*;
use crate::dsp::{C32, Modulation};
use crate::lock::lock;
use crate::waveform::Lattice;

/// Entries in a table of [`folded_error`], at variances that rise by a quarter from 0.1, and in the last
/// few steps double.
const STEPS: usize = 32;
const FINE_STEPS: usize = 23;

/// So many pilots give a variance to a quarter.
const ENOUGH_PILOTS: usize = 16;

/// Beyond this variance, with points 2 apart, the distance to the nearest point hardly grows any
/// more. The variance that a model predicts is then the better guide.
pub(crate) const BLURRED: f32 = 1.2;

static VARIANCES: LazyLock<[f32; STEPS]> = LazyLock::new(|| {
    from_fn(|step| {
        0.1 * 1.25f32.powi(step as i32) * 1.6f32.powi(step.saturating_sub(FINE_STEPS) as i32)
    })
});

static FOLDED: LazyLock<Vec<[f32; STEPS]>> = LazyLock::new(|| {
    let table = |modulation| VARIANCES.map(|variance| folded_error(modulation, variance));
    Modulation::known().map(table).collect()
});

/// The mean squared distance to the nearest point, for errors of a given complex variance, both
/// on the odd-integer lattice. Errors fold back between the points, but not beyond the outermost.
fn folded_error(modulation: Modulation, variance: f32) -> f32 {
    let term =
        |n: f32| (PI * n).cos() * (-(PI * n).powi(2) * variance / 4.0).exp() / (PI * n).powi(2);
    let folded = 1.0 / 3.0 + 4.0 * (1..12).map(|n| term(n as f32)).sum::<f32>();
    let outwards = 1.0 / (modulation.outer_level() + 1.0);
    // What an inner level adds by errors that pass the outermost, which is `gap` away, by more than 1.
    let overshoot = |gap: f32| {
        let (deviation, start) = ((variance / 2.0).sqrt(), (gap + 1.0) / variance.sqrt());
        let density = deviation * (-start * start).exp() / (2.0 * PI).sqrt();
        (variance / 2.0 + gap * gap - folded) * libm::erfcf(start) / 2.0 - (gap - 1.0) * density
    };
    let inner = (1..=modulation.outer_level() as u8).map(|level| overshoot(2.0 * f32::from(level)));
    let axis = (1.0 - outwards) * folded + outwards * (variance / 2.0 + 2.0 * inner.sum::<f32>());
    axis + if modulation == Modulation::Bpsk {
        variance / 2.0
    } else {
        axis
    }
}

/// The inverse of [`folded_error`], at unit power.
#[inline(always)]
pub(crate) fn unfold(modulation: Modulation, error: f32) -> f32 {
    let (area, errors) = (modulation.unit().powi(2), &FOLDED[modulation as usize]);
    let (error, variances) = (error * area.recip(), &*VARIANCES);
    // Counting is quicker than a search, whose steps wait for each other.
    let above: u32 = errors.iter().map(|&entry| u32::from(entry <= error)).sum();
    let above = (above as usize).min(STEPS - 1);
    let low = above
        .checked_sub(1)
        .map_or((0.0, 0.0), |below| (errors[below], variances[below]));
    area * (low.1 + (variances[above] - low.1) * (error - low.0) / (errors[above] - low.0))
}

/// The variance that some tones show, and the part of it that the estimate puts down to noise. Both
/// are means, weighted by precision.
#[derive(Clone, Copy, Debug, Default)]
struct Spread {
    total: f32,
    noise: f32,
    weight: f32,
}

impl Spread {
    /// Allows for wrong decisions.
    #[inline(always)]
    fn unfolded(self, modulation: Modulation) -> Self {
        let total = unfold(modulation, self.total);
        Self { total, ..self }
    }

    fn merged(self, other: Self) -> Self {
        let weight = self.weight + other.weight;
        let mean = |a: f32, b: f32| (a * self.weight + b * other.weight) / weight;
        Self {
            total: mean(self.total, other.total),
            noise: mean(self.noise, other.noise),
            weight,
        }
    }
}

/// Two short loops over so many rows overlap far better in the processor than one long one.
const BATCH: usize = 16;

/// Where errors beyond the noise arose. Equalizing amplifies those that arose after the channel, so
/// faded tones have more of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NoiseModel {
    BeforeChannel,
    AfterChannel,
}

impl Estimate {
    /// The mean variance that rows with about so many `tones` between them show, and the noise in it.
    pub(crate) fn sampled_variance(&self, map: &ToneMap, tones: usize) -> (f32, f32) {
        let rows = map.first_symbol()..map.rows();
        let step = (rows.len() * map.layout().active() / tones).max(1);
        let rows = rows
            .filter(|&row| !map.pattern(row).lattices.is_empty())
            .step_by(step);
        let (count, mut total, mut noise) = (rows.clone().count().max(1) as f32, 0.0, 0.0);
        vectorized!(|simd| for row in rows.clone() {
            let spread = self.spreads(simd, map, row..row + 1, Feedback::NONE)[0];
            (total, noise) = (total + spread.total, noise + spread.noise);
        });
        (total / count, noise / count)
    }

    /// What [`Self::measure`] would return.
    pub(crate) fn shown_variance(&self, map: &ToneMap, feedback: Feedback) -> f32 {
        let (rows, mut sum) = (map.payload_rows(), 0.0);
        vectorized!(|simd| for first in rows.clone().step_by(BATCH) {
            let spreads = self.spreads(simd, map, first..rows.end.min(first + BATCH), feedback);
            sum += spreads.iter().map(|spread| spread.total).sum::<f32>();
        });
        sum / rows.len() as f32
    }

    /// The variance that the pilots show, and the noise in it, if enough were observed. Only those
    /// among data count, since other symbols may suffer differently.
    pub(crate) fn pilot_variance(&self, map: &ToneMap) -> Option<(f32, f32)> {
        let observed = |&row: &usize| {
            map.pilots(row)
                .filter(|pilot| self.noise(row, pilot.0) < 1.0)
                .count()
        };
        let rows = || {
            map.payload_rows()
                .filter(|&row| !map.pattern(row).lattices.is_empty() && observed(&row) > 0)
        };
        let spread = rows()
            .map(|row| self.pilot_distances(map, row))
            .reduce(Spread::merged)?;
        (rows().map(|row| observed(&row)).sum::<usize>() >= ENOUGH_PILOTS)
            .then_some((spread.total, spread.noise))
    }

    /// Gives all rows the distortion that they show together, since one blurred row says little.
    /// Returns it.
    pub(crate) fn pool(&mut self, map: &ToneMap) -> f32 {
        let mut distortion =
            self.rows.iter().map(|row| row.distortion).sum::<f32>() / self.rows.len() as f32;
        self.rows
            .iter_mut()
            .for_each(|row| row.distortion = distortion);
        let (modulation, mut spread) = (map.modulation(), Spread::default());
        vectorized!(
            |simd| for row in map.payload_rows().filter(|_| map.indirect.is_none()) {
                if let Some(lattice) =
                    (map.pattern(row).lattices.first()).filter(|it| it.modulation == modulation)
                {
                    spread = spread.merged(self.distances(simd, lattice, row, None));
                }
            }
        );
        let of_data =
            (spread.weight > 0.0).then(|| (unfold(modulation, spread.total), spread.noise));
        if let Some((total, noise)) = self.pilot_variance(map).or(of_data) {
            distortion = (total - noise).max(0.0);
        }
        self.rows
            .iter_mut()
            .for_each(|row| row.distortion = distortion);
        distortion
    }

    /// Makes each row's variances as large as its tones show. Returns their mean over the payload.
    pub(crate) fn measure(
        &mut self,
        map: &ToneMap,
        feedback: Feedback,
        noise_model: NoiseModel,
    ) -> f32 {
        let payload = map.payload_rows();
        self.measure_rows(map, 0..payload.start, feedback, noise_model);
        self.measure_rows(map, payload.clone(), feedback, noise_model) / payload.len() as f32
    }

    /// The same for some rows. Returns the sum of their variances.
    pub(crate) fn measure_rows(
        &mut self,
        map: &ToneMap,
        rows: Range<usize>,
        feedback: Feedback,
        noise_model: NoiseModel,
    ) -> f32 {
        let (blurred, mut sum) = (BLURRED * map.modulation().unit().powi(2), 0.0);
        vectorized!(|simd| for first in rows.clone().step_by(BATCH) {
            let batch = first..rows.end.min(first + BATCH);
            for (row, spread) in batch.clone().zip(self.spreads(simd, map, batch, feedback)) {
                let Spread { total, noise, .. } = spread;
                let is_blurred = noise_model == NoiseModel::AfterChannel
                    && total.min(noise) > blurred
                    && feedback.known(map, row).is_none();
                // Unlike `max`, this keeps the NaN of a model that has diverged.
                let total = if is_blurred { noise } else { total }.clamp(LEAST_VARIANCE, f32::MAX);
                let scale = self.rows[row].scale;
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
                sum += total;
            }
        });
        sum
    }

    /// What each of a batch of `rows` shows on its data tones, or on its pilots if it has no others.
    #[inline(always)]
    fn spreads<S: Simd>(
        &self,
        simd: S,
        map: &ToneMap,
        rows: Range<usize>,
        feedback: Feedback,
    ) -> [Spread; BATCH] {
        let mut spreads = [Spread::default(); BATCH];
        if let Some(indirect) = &map.indirect {
            for (row, spread) in rows.zip(&mut spreads) {
                *spread = self.cell_distances(map, row, &mut lock(indirect));
            }
            return spreads;
        }
        for (row, spread) in rows.clone().zip(&mut spreads) {
            *spread = match map.pattern(row).lattices.first() {
                Some(lattice) => self.distances(simd, lattice, row, feedback.known(map, row)),
                None => self.pilot_distances(map, row),
            };
        }
        for (row, spread) in rows.zip(&mut spreads) {
            let known = feedback.known(map, row);
            for (index, lattice) in map.pattern(row).lattices.iter().enumerate() {
                let mut part = match index {
                    0 => *spread,
                    _ => self.distances(simd, lattice, row, known),
                };
                if known.is_none() {
                    part = part.unfolded(lattice.modulation);
                }
                *spread = if index == 0 {
                    part
                } else {
                    spread.merged(part)
                };
            }
        }
        spreads
    }

    fn cell_distances(&self, map: &ToneMap, row: usize, indirect: &mut Indirect) -> Spread {
        let pattern = map.pattern(row);
        let Some(densest) = pattern.lattices.first() else {
            return self.pilot_distances(map, row);
        };
        let (cells, mut spread) = (
            indirect.cells((self, row), pattern, false),
            Spread::default(),
        );
        vectorized!(|simd| for lattice in &pattern.lattices {
            let part = cells.distances(simd, lattice, 0, None);
            spread = spread.merged(part.unfolded(lattice.modulation));
        });
        // Priors may claim too much, so the lattice has the last word where it can speak.
        if spread.total > BLURRED / 2.0 * densest.modulation.unit().powi(2) {
            spread.total = indirect.error((self, row), pattern).unwrap_or(spread.total);
        }
        spread
    }

    fn pilot_distances(&self, map: &ToneMap, row: usize) -> Spread {
        let spread = |(column, value): (usize, C32)| Spread {
            total: (self.tones[row][column] - value).norm_sqr(),
            noise: self.noise(row, column),
            weight: self.variance(row, column).recip(),
        };
        let none = Spread {
            noise: LEAST_VARIANCE,
            ..Spread::default()
        };
        map.pilots(row).map(spread).fold(none, Spread::merged)
    }

    #[inline(always)]
    fn distances<S: Simd>(
        &self,
        simd: S,
        Lattice {
            modulation, mask, ..
        }: &Lattice,
        row: usize,
        known: Option<&[C32]>,
    ) -> Spread {
        let (slicer, mask) = (Slicer::new(*modulation), &mask[..]);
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
                None => slicer.nearest(tone),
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
            weight,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Grid;
    use crate::dsp::testing::{bytes, noise};
    use crate::receive::Frame;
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
                    let measured = frame.equalized().clone().measure(
                        &frame.seen.map,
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
