//! Finds impulses in a frame's symbols, and restores the samples under them.

use super::impulse_fitter::{FAINTEST, Fitter, PLAIN, sample_power};
use super::probe::{Probe, can_judge};
use crate::dsp::Grid;
use crate::receive::{Draft, Feedback, NoiseModel, Observation, Tolerance};
use crate::waveform::Dimensions;

/// A row is examined if its errors are this many times the usual ones.
const SUSPECT: f32 = 4.0;

/// With this share of its values saturated, a frame's own peaks hide any faint impulse.
const SATURATED: f32 = 0.15;

pub(super) struct Impulses {
    fitter: Fitter,
    /// The rows that were changed, in rising order, and how many impulses each had.
    changed: Vec<(usize, u32)>,
    /// What was taken from the rows with plain impulses.
    removed: Grid,
    tallest: f32,
}

impl Impulses {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            fitter: Fitter::new(dimensions),
            changed: Vec::with_capacity(dimensions.max_rows),
            removed: dimensions.grid(),
            tallest: 0.0,
        }
    }

    /// Starts on a frame by removing the impulses that tower over it, which needs no channel.
    pub fn remove_plain_ones(&mut self, seen: &mut Draft, probe: &Probe) {
        let power = sample_power(seen);
        self.changed.clear();
        self.tallest = 0.0;
        self.removed.set_rows(seen.map.rows());
        for row in 0..seen.received.rows() {
            // Where most rows are hit, none stands out. An impulse puts its power on every tone.
            let is_suspect =
                is_suspect(probe, row, power) || probe.rows[row].guards > PLAIN / 2.0 * power;
            if !is_suspect || !self.fitter.has_plain_impulse(&seen.received[row], power) {
                continue;
            }
            self.fitter.fit(seen, probe, row, false);
            if self.fitter.strongest().value.norm_sqr() > PLAIN / 4.0 * power {
                let tones = seen.edit().received[row].iter_mut().zip(&self.fitter.clean);
                for (removed, (tone, &clean)) in self.removed[row].iter_mut().zip(tones) {
                    (*removed, *tone) = (*tone - clean, clean);
                }
                self.changed.push((row, self.fitter.count()));
            }
        }
    }

    /// Fits those impulses again with the help of decisions, and looks for fainter ones.
    pub fn remove_by_decisions(
        &mut self,
        seen: &mut Draft,
        probe: &Probe,
        (tolerance, saturated): (Tolerance, f32),
    ) {
        let (power, plain) = (sample_power(seen), self.changed.len());
        let rows = if seen.map.mode.second_antenna.is_none() {
            seen.received.rows()
        } else {
            0
        };
        let seeks_faint =
            can_judge(seen) && !is_drowned(seen, probe, tolerance) && saturated < SATURATED;
        for row in 0..rows {
            if self.changed[..plain]
                .binary_search_by_key(&row, |hit| hit.0)
                .is_ok()
            {
                for (tone, removed) in seen.edit().received[row].iter_mut().zip(&self.removed[row])
                {
                    *tone += removed;
                }
                self.fitter.fit(seen, probe, row, true);
            } else if seeks_faint
                && is_suspect(probe, row, power)
                && self.fitter.finds_faint_impulse(seen, probe, row)
            {
                self.changed.push((row, self.fitter.count()));
            } else {
                continue;
            }
            self.tallest = self.tallest.max(self.fitter.strongest().value.norm());
            seen.edit()
                .received
                .padded_mut(row)
                .copy_from_slice(&self.fitter.clean);
        }
    }

    /// Once the frame is equalized again, notes what was found, and gives the rows that were changed
    /// the variances that they show.
    pub fn finish(&mut self, seen: &mut Observation) {
        seen.findings.impulses = self.changed.iter().map(|hit| hit.1).sum();
        seen.findings.tallest_impulse =
            self.tallest * seen.arrival.ratio as f32 / seen.arrival.scale;
        for &(row, _) in &self.changed {
            let (map, rows) = (&seen.map, row..row + 1);
            (seen.equalized).measure_rows(map, rows, Feedback::NONE, NoiseModel::BeforeChannel);
        }
    }
}

/// Whether noise alone is past what the code can bear. An impulse on the training symbols passes for
/// that too, but leaves the guard tones of most rows quiet.
fn is_drowned(seen: &Observation, probe: &Probe, tolerance: Tolerance) -> bool {
    let noise = seen.channel.noise.min(probe.usual.guards) / seen.channel.power();
    noise > tolerance.checkable
}

fn is_suspect(probe: &Probe, row: usize, power: f32) -> bool {
    // A resampler weakens the guard tones, and wrong decisions hide errors on the others.
    let (errors, least) = (probe.rows[row], FAINTEST / 2.0 * power);
    errors.guards > least.max(SUSPECT * probe.usual.guards)
        || errors.data > least.max(SUSPECT * probe.usual.data)
}
