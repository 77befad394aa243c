//! Measures a frame's errors, and tells cheaply whether they are more than noise and distortion.

use std::ops::Range;

use super::quantile;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32};
use crate::receive::noise_model::unfold;
use crate::receive::soft_symbols::Slicer;
use crate::receive::{Feedback, Observation};
use crate::waveform::Dimensions;

/// Colour is sought in runs of at least this many rows.
const RUN: usize = 16;

/// The pilots' errors must repeat from symbol to symbol with this correlation, at least.
const MOVING: f32 = 0.3;

/// A tone is jammed at this many times its power in the training, which counts with its noise and
/// with half a tone's mean power, in case it was faded.
const JAMMED: f32 = 3.0;

/// The mean errors of a row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RowErrors {
    /// On the equalized data tones.
    pub data: f32,
    /// On the received guard tones.
    pub guards: f32,
}

pub(super) struct Probe {
    /// The squared distance of each equalized tone from its known value, or else from the nearest
    /// point. It is zero on all but data tones and pilots.
    errors: Aligned<f32>,
    stride: usize,
    pub rows: Vec<RowErrors>,
    /// The medians over the rows.
    pub usual: RowErrors,
    /// 1 on the guard tones, without DC.
    pub guard_mask: Aligned<f32>,
    columns: Aligned<f32>,
    scratch: Vec<f32>,
    /// For each pilot: its last error, and the sum of them all.
    pilots: Vec<(C32, C32)>,
}

impl Probe {
    pub fn new(dimensions: &Dimensions) -> Self {
        let (stride, rows) = (dimensions.layout().stride(), dimensions.max_rows);
        Self {
            errors: Aligned::new(rows * stride),
            stride,
            rows: Vec::with_capacity(rows),
            usual: RowErrors::default(),
            guard_mask: Aligned::new(stride),
            columns: Aligned::new(stride),
            scratch: Vec::with_capacity(rows),
            pilots: Vec::with_capacity(dimensions.layout().pilots().len()),
        }
    }

    pub fn errors(&self, row: usize) -> &[f32] {
        &self.errors[row * self.stride..][..self.stride]
    }

    /// Measures the frame as it is now. The other methods speak of that.
    pub fn measure(&mut self, seen: &Observation) {
        let layout = seen.layout();
        for (guard, sounded) in self.guard_mask.iter_mut().zip(&*layout.sounded_mask) {
            *guard = 1.0 - sounded;
        }
        self.guard_mask[layout.fft_size()..].fill(0.0);
        self.guard_mask[layout.centre()] = 0.0;
        self.rows.clear();
        vectorized!(|simd| self.measure_rows(simd, seen));
        for row in seen.map.first_symbol()..seen.received.rows() {
            let (tones, errors) = (
                &seen.equalized.tones[row],
                &mut self.errors[row * self.stride..],
            );
            for (column, pilot) in seen.map.pilots(row) {
                errors[column] = (tones[column] - pilot).norm_sqr();
            }
            for lattice in seen.map.pattern(row).lattices.iter().skip(1) {
                for &column in &lattice.columns {
                    errors[column] =
                        (tones[column] - lattice.modulation.decide(tones[column])).norm_sqr();
                }
            }
        }
        let mut median = |part: fn(&RowErrors) -> f32| {
            self.scratch.clear();
            self.scratch.extend(self.rows.iter().map(part));
            quantile(&mut self.scratch, 0.5)
        };
        self.usual = RowErrors {
            data: median(|row| row.data),
            guards: median(|row| row.guards),
        };
    }

    #[inline(always)]
    fn measure_rows<S: Simd>(&mut self, simd: S, seen: &Observation) {
        let (slicer, len) = (Slicer::new(seen.map.modulation()), self.stride);
        let guard_mask = &self.guard_mask[..len];
        let guard_count = guard_mask.iter().sum::<f32>().max(1.0);
        for row in 0..seen.received.rows() {
            let (tones, received) = (
                &seen.equalized.tones.padded(row)[..len],
                &seen.received.padded(row)[..len],
            );
            let (known, lattice) = (
                Feedback::NONE.known(&seen.map, row),
                &seen.map.pattern(row).lattices[0],
            );
            let data_mask = &lattice.mask[..len];
            let errors = &mut self.errors[row * len..][..len];
            let (mut data, mut guards) = (splat(simd, 0.0), splat(simd, 0.0));
            for at in vectors(len) {
                let tone = Complexes::load(simd, tones, at);
                let point = match known {
                    Some(known) => Complexes::load(simd, known, at),
                    None => slicer.nearest(tone),
                };
                let error = (tone - point).norm_sqr() * load(simd, data_mask, at);
                store(error, errors, at);
                data += error;
                let power = Complexes::load(simd, received, at).norm_sqr();
                guards = power.mul_add(load(simd, guard_mask, at), guards);
            }
            self.rows.push(RowErrors {
                data: data.reduce_sum() / lattice.columns.len() as f32,
                guards: guards.reduce_sum() / guard_count,
            });
        }
    }

    /// Whether some tones have, for a while, far more error than the rest. Noise is white before
    /// equalizing and distortion after it, so they must stand out both ways.
    pub fn is_coloured(&mut self, seen: &Observation) -> bool {
        can_judge(seen)
            && runs(self.rows.len()).any(|run| vectorized!(|simd| self.stands_out(simd, seen, run)))
    }

    #[inline(always)]
    fn stands_out<S: Simd>(&mut self, simd: S, seen: &Observation, run: Range<usize>) -> bool {
        // The errors of pilots and of other constellations do not fold as the data's do.
        let data = |row: usize| &seen.map.pattern(row).lattices[0];
        let (count, mask, middle) = (run.len() as f32, &data(0).mask, self.rows.len() / 2);
        // Each row counts alike, or the few that were clipped would decide.
        let mut weights = 0.0;
        self.columns.fill(0.0);
        for row in run {
            let weight = (self.rows[row].data + 1e-12).recip();
            let errors = &self.errors[row * self.stride..][..self.stride];
            for ((sum, error), mask) in self.columns.iter_mut().zip(errors).zip(&*data(row).mask) {
                *sum += error * mask * weight;
            }
            weights += weight;
        }
        // Harmonic means, which the tones that stand out hardly move.
        let mut sums = [splat(simd, 0.0); 2];
        for at in vectors(self.stride) {
            let error = load(simd, &self.columns, at).mul_add(weights.recip(), 1e-12);
            let power = seen.channel.powers(simd, middle, at).max(1e-20);
            store(error, &mut self.columns, at);
            sums[0] += load(simd, mask, at) / error;
            sums[1] += load(simd, mask, at) / (error * power);
        }
        let tones = data(0).columns.len() as f32;
        let usual = (
            tones / sums[0].reduce_sum(),
            (tones / sums[1].reduce_sum()).max(seen.channel.noise),
        );
        // The mean of so many exponential values passes this once in a million times.
        let limit = 1.5 + 6.0 / count.sqrt() + 24.0 / count;
        let least = (limit * usual.0).max(self.outward_error(seen, usual.0));
        let mut outstanding = 0;
        for at in vectors(self.stride) {
            let error = load(simd, &self.columns, at) * load(simd, mask, at);
            let received = error * seen.channel.powers(simd, middle, at);
            outstanding |=
                error.simd_gt(least).to_bitmask() & received.simd_gt(limit * usual.1).to_bitmask();
        }
        outstanding != 0
    }

    /// The mean error that a tone can show by chance, where the usual one is `floor`. Once decisions
    /// are mostly wrong, that floor hides how far the outermost points stray.
    pub fn outward_error(&self, seen: &Observation, floor: f32) -> f32 {
        let modulation = seen.map.modulation();
        match floor > 0.35 * modulation.unit().powi(2) {
            true => 2.0 * unfold(modulation, self.usual.data).min(30.0 * floor),
            false => 0.0,
        }
    }

    /// Whether a tone is, for a while, far stronger than in the training. The channel's fit may then
    /// have followed the interference, so that its errors do not show it.
    pub fn is_jammed(&self, seen: &Observation) -> bool {
        let (received, sounded) = (&seen.received, &seen.layout().sounded_mask);
        let (tones, floor, mut jammed) = (received.flat(), seen.channel.noise + 0.5, 0);
        vectorized!(|simd| for run in runs(received.rows()) {
            for at in vectors(self.stride) {
                let mut sum = splat(simd, 0.0);
                for row in run.clone() {
                    sum += Complexes::load(simd, tones, row * self.stride + at).norm_sqr();
                }
                let trained = Complexes::load(simd, tones, at).norm_sqr() + floor;
                let limit = trained * (JAMMED * run.len() as f32);
                jammed |= (sum * load(simd, sounded, at)).simd_gt(limit).to_bitmask();
            }
        });
        jammed != 0
    }

    /// Whether the pilots' errors change slowly, apart from what they all share. Noise and
    /// distortion are new in each symbol.
    pub fn is_moving(&mut self, seen: &Observation) -> bool {
        let (columns, response) = (seen.layout().pilots(), seen.channel.response.typical());
        let weight: f32 = columns.iter().map(|&at| response[at].norm_sqr()).sum();
        let rows = seen.map.first_symbol()..seen.received.rows();
        let (count, mut product, mut energy) = (rows.len() as f32, 0.0, 0.0);
        self.pilots.clear();
        self.pilots.resize(columns.len(), Default::default());
        for row in rows {
            let (tones, moves) = (&seen.equalized.tones[row], &seen.layout().data_mask);
            let pilots = seen.map.pilots(row).filter(|pilot| moves[pilot.0] == 0.0);
            let gains = pilots.map(|(at, pilot)| (tones[at] * pilot.conj(), response[at]));
            let shared: C32 = gains.clone().map(|(gain, h)| gain * h.norm_sqr()).sum();
            for ((gain, h), (last, sum)) in gains.zip(&mut self.pilots) {
                let error = (gain - shared / weight) * h;
                product += (error * last.conj()).re;
                energy += error.norm_sqr();
                (*last, *sum) = (error, *sum + error);
            }
        }
        let steady = self
            .pilots
            .iter()
            .map(|sums| sums.1.norm_sqr())
            .sum::<f32>()
            / count;
        let freedom = count * columns.len().saturating_sub(1) as f32;
        // The second bound is five deviations of the correlation that noise shows.
        let limit = MOVING.max(3.5 / freedom.sqrt());
        product - steady * (1.0 - count.recip()) > limit * (energy - steady).max(1e-9 * count)
    }

    /// The geometric mean of the pilots' errors, which one pilot under interference moves little.
    pub fn pilot_error(&self, seen: &Observation) -> f32 {
        let (columns, rows) = (
            seen.layout().pilots(),
            seen.map.first_symbol()..self.rows.len(),
        );
        let error = |&column: &usize| {
            let power = |row: usize| seen.channel.tone_power(row, column);
            let received =
                |row: usize| self.errors(row)[column] * power(row) / seen.equalized.rows[row].scale;
            rows.clone().map(received).sum::<f32>().ln()
        };
        (columns.iter().map(error).sum::<f32>() / columns.len() as f32).exp()
    }
}

/// Whether faint interference can be told from distortion. In one or two symbols of many tones, that
/// alone makes some tones stand out, and the payload beside the training.
pub(super) fn can_judge(seen: &Observation) -> bool {
    seen.map.payload_rows().len() > 2 || seen.layout().data().len() <= 512
}

/// Cuts so many `rows` into runs of about equal length.
fn runs(rows: usize) -> impl Iterator<Item = Range<usize>> {
    let count = (rows / RUN).max(1);
    (0..count).map(move |run| run * rows / count..(run + 1) * rows / count)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::dsp::{Grid, Modulation};
    use crate::receive::Frame;
    use crate::waveform::Waveform;

    /// Whether one tone's error is so many times the harmonic mean of all, in a flat channel.
    fn plainly_stands_out(probe: &Probe, columns: &[usize], times: f32) -> bool {
        let error = |&column: &usize| -> f32 {
            let rows = probe.rows.iter().enumerate();
            rows.map(|(row, errors)| probe.errors(row)[column] / errors.data)
                .sum()
        };
        let usual = columns.len() as f32 / columns.iter().map(|at| error(at).recip()).sum::<f32>();
        columns.iter().any(|column| error(column) > times * usual)
    }

    #[test]
    fn finds_colour_where_a_plain_search_does() {
        let waveform = Waveform::wifi();
        let (mut frame, mut probe) = (Frame::new(&waveform), Probe::new(waveform.dimensions()));
        let (columns, mut found) = (waveform.layout().data(), 0);
        for (seed, &column) in (0..).zip(columns) {
            let mut errors = noise(25 * 64, 1e-3, seed);
            let raised = errors.iter_mut().skip(column).step_by(64);
            raised.for_each(|error| *error *= 1.0 + seed as f32 / 20.0);
            let mut received = Grid::new(25, 64);
            for (tone, error) in received.flat_mut().iter_mut().zip(errors) {
                *tone = Modulation::Qpsk.points()[0] + error;
            }
            frame.set_symbols(Modulation::Qpsk, &received, &[C32::ONE; 64], 1e-6);
            on_every_level(|| {
                probe.measure(&frame.seen);
                let want = plainly_stands_out(&probe, columns, 1.5 + 6.0 / 5.0 + 24.0 / 25.0);
                assert_eq!(probe.is_coloured(&frame.seen), want, "column {column}");
            });
            found += usize::from(probe.is_coloured(&frame.seen));
        }
        assert!((10..40).contains(&found), "{found}");
    }

    #[test]
    fn finds_a_jammed_tone_where_a_plain_search_does() {
        let waveform = Waveform::wifi();
        let (mut frame, probe, mut found) =
            (Frame::new(&waveform), Probe::new(waveform.dimensions()), 0);
        for column in 0..64 {
            let mut received = Grid::new(2 * RUN, 64);
            received.flat_mut().fill(C32::I);
            let jammer = noise(RUN, 3.5, column as u64);
            (RUN..)
                .zip(jammer)
                .for_each(|(row, x)| received[row][column] += x);
            frame.set_symbols(Modulation::Qpsk, &received, &[C32::ONE; 64], 1e-6);
            let power: f32 = (RUN..2 * RUN)
                .map(|row| received[row][column].norm_sqr())
                .sum();
            let is_sounded = waveform.layout().sounded().any(|at| at == column);
            let want = is_sounded && power / RUN as f32 > JAMMED * 1.5;
            on_every_level(|| assert_eq!(probe.is_jammed(&frame.seen), want, "column {column}"));
            found += usize::from(want);
        }
        assert!((10..40).contains(&found), "{found}");
    }
}
