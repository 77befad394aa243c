//! Estimates noise that is not white, for each tone and over time.

use super::probe::Probe;
use super::{NarrowBurst, quantile};
use crate::dsp::Modulation;
use crate::receive::Observation;
use crate::receive::estimate::LEAST_VARIANCE;
use crate::receive::noise_model::unfold;
use crate::waveform::Dimensions;

/// A tone's errors are averaged over this many rows on each side.
const REACH: usize = 8;

/// The floor is the level that this share of the averages lies below. A burst's side lobes raise
/// many of them.
const FLOOR_RANK: f32 = 0.35;

/// Interference is a burst from this many times the floor, this share of a tone's power and this
/// share of the frame's. The errors of a channel that was not followed well stay below that.
const BURST_OVER_FLOOR: f32 = 10.0;
const BURST_OVER_TONE: f32 = 0.15;
const FAINTEST_BURST: f32 = 0.006;

pub(super) struct NoiseMap {
    /// For each column, over the rows within reach. A strong burst would leave its rounding errors
    /// in a running sum of single precision.
    sums: Vec<f64>,
    /// A sample of the averages, as equalized and as received.
    samples: [Vec<f32>; 2],
}

impl NoiseMap {
    pub fn new(dimensions: &Dimensions) -> Self {
        let stride = dimensions.layout().stride();
        let room = dimensions.max_rows.div_ceil(REACH) * stride;
        Self {
            sums: vec![0.0; stride],
            samples: [Vec::with_capacity(room), Vec::with_capacity(room)],
        }
    }

    /// Sets the channel's interference to the errors that stand above the floor, and lowers its
    /// noise to that floor. Returns the strongest burst.
    pub fn measure(&mut self, seen: &mut Observation, probe: &Probe) -> Option<NarrowBurst> {
        self.average(seen, probe);
        let (fit, layout) = (&mut seen.channel, &seen.map.mode.layout);
        let rows = seen.received.rows();
        self.samples.iter_mut().for_each(Vec::clear);
        for row in (rows.min(REACH) / 2..rows).step_by(REACH) {
            for &column in layout.data() {
                let received = fit.interference.row(row)[column];
                self.samples[0].push(received / fit.tone_power(row, column));
                self.samples[1].push(received);
            }
        }
        let [distortion, noise] = [0, 1].map(|kind| quantile(&mut self.samples[kind], FLOOR_RANK));
        fit.noise = fit.noise.min(1.2 * noise).max(LEAST_VARIANCE);

        let least = probe.outward_error(seen, distortion);
        let (fit, layout) = (&mut seen.channel, &seen.map.mode.layout);
        // Four deviations above the mean of so many exponential values.
        let limit = 1.0 + 4.0 / (rows.min(2 * REACH + 1) as f32).sqrt();
        let (mut strongest, mut peak) = (0.0, (BURST_OVER_TONE * fit.power(), None));
        for row in 0..rows {
            let (scale, mut total) = (seen.equalized.rows[row].scale, 0.0);
            for column in 0..layout.stride() {
                let power = fit.tone_power(row, column);
                let (received, floor) = (
                    fit.interference.row(row)[column],
                    distortion.max(noise / power),
                );
                let error = received / power;
                let excess = match error > least.max(limit * floor) {
                    true => (variance_for(seen.map.modulation(), error * scale) / scale - floor)
                        .max(0.0),
                    false => 0.0,
                };
                fit.interference.row_mut(row)[column] = excess;
                total += excess * power;
                if excess * power > peak.0 && error > BURST_OVER_FLOOR * floor {
                    peak = (excess * power, Some(column));
                }
            }
            strongest = total.max(strongest);
        }
        let power = strongest / (fit.power() * layout.power);
        peak.1
            .filter(|_| power > FAINTEST_BURST)
            .map(|column| NarrowBurst {
                frequency: (column as f64 - layout.centre() as f64) / layout.fft_size() as f64
                    + seen.arrival.cfo,
                power,
            })
    }

    /// Overwrites the channel's interference with the mean error around each tone, as received.
    fn average(&mut self, seen: &mut Observation, probe: &Probe) {
        let (fit, rows) = (&mut seen.channel, seen.received.rows());
        fit.interference.set_rows(rows);
        self.sums.fill(0.0);
        for newest in 0..rows + REACH {
            let changes = [
                (Some(newest).filter(|&row| row < rows), 1.0),
                (newest.checked_sub(2 * REACH + 1), -1.0),
            ];
            for (row, sign) in changes {
                let Some(row) = row else { continue };
                let weight = sign / seen.equalized.rows[row].scale;
                for (column, (sum, error)) in
                    self.sums.iter_mut().zip(probe.errors(row)).enumerate()
                {
                    *sum += f64::from(error * weight * fit.tone_power(row, column));
                }
            }
            if let Some(row) = newest.checked_sub(REACH) {
                let count = (rows.min(newest + 1) - row.saturating_sub(REACH)) as f32;
                for (mean, &sum) in fit.interference.row_mut(row).iter_mut().zip(&self.sums) {
                    *mean = (sum as f32 / count).max(0.0);
                }
            }
        }
    }
}

/// The variance that gives a mean squared distance of `error` from the nearest points. Errors far
/// larger than the constellation hide no more than its radius.
fn variance_for(modulation: Modulation, error: f32) -> f32 {
    unfold(modulation, error).min((error.sqrt() + 0.8).powi(2))
}
