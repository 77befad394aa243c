//! Finds impulses in a frame's symbols, and restores the samples under them.

use super::impulse_fitter::{FAINTEST, Fitter, PLAIN, sample_power};
use super::probe::{Probe, can_judge};
use super::with_estimate;
use crate::dsp::Grid;
use crate::receive::{Estimate, Feedback, Frame, NoiseModel};
use crate::waveform::Waveform;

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
    pub spare: Estimate,
}

impl Impulses {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            fitter: Fitter::new(waveform),
            changed: Vec::with_capacity(waveform.max_rows()),
            removed: Grid::new(waveform.max_rows(), waveform.layout().fft_size()),
            spare: Estimate::new(waveform),
        }
    }

    /// Starts on a frame by removing the impulses that tower over it, which needs no channel.
    /// Returns whether there were any. The frame must then be equalized again.
    pub fn remove_plain_ones(&mut self, frame: &mut Frame, probe: &Probe) -> bool {
        let power = sample_power(frame);
        self.changed.clear();
        for row in 0..frame.received.rows() {
            // Where most rows are hit, none stands out. An impulse puts its power on every tone.
            let is_suspect =
                is_suspect(probe, row, power) || probe.rows[row].guards > PLAIN / 2.0 * power;
            if !is_suspect || !self.fitter.has_plain_impulse(&frame.received[row], power) {
                continue;
            }
            self.fitter.fit(frame, probe, row, false);
            if self.fitter.strongest().value.norm_sqr() > PLAIN / 4.0 * power {
                let tones = frame.received[row].iter_mut().zip(&self.fitter.clean);
                for (removed, (tone, &clean)) in self.removed[row].iter_mut().zip(tones) {
                    (*removed, *tone) = (*tone - clean, clean);
                }
                self.changed.push((row, self.fitter.count()));
            }
        }
        !self.changed.is_empty()
    }

    /// Fits those impulses again with the help of decisions, and looks for fainter ones. Returns
    /// whether it changed the frame, which must then be equalized again.
    pub fn remove_by_decisions(&mut self, frame: &mut Frame, probe: &Probe) -> bool {
        let (power, plain) = (sample_power(frame), self.changed.len());
        let rows = if frame.mode.second_antenna.is_none() {
            frame.received.rows()
        } else {
            0
        };
        let seeks_faint =
            can_judge(frame) && !is_drowned(frame, probe) && frame.saturated_share() < SATURATED;
        for row in 0..rows {
            if self.changed[..plain]
                .binary_search_by_key(&row, |hit| hit.0)
                .is_ok()
            {
                for (tone, removed) in frame.received[row].iter_mut().zip(&self.removed[row]) {
                    *tone += removed;
                }
                self.fitter.fit(frame, probe, row, true);
            } else if seeks_faint
                && is_suspect(probe, row, power)
                && self.fitter.finds_faint_impulse(frame, probe, row)
            {
                self.changed.push((row, self.fitter.count()));
            } else {
                continue;
            }
            frame
                .received
                .padded_mut(row)
                .copy_from_slice(&self.fitter.clean);
        }
        frame.findings.impulses = self.changed.iter().map(|hit| hit.1).sum();
        !self.changed.is_empty()
    }

    /// Gives the rows that were changed the variances that they show.
    pub fn measure_rows(&mut self, frame: &mut Frame) {
        with_estimate(frame, &mut self.spare, |frame, estimate| {
            for &(row, _) in &self.changed {
                estimate.measure_rows(
                    frame,
                    row..row + 1,
                    Feedback::NONE,
                    NoiseModel::BeforeChannel,
                );
            }
        });
    }
}

/// Whether noise alone is past what the code can bear. An impulse on the training symbols passes for
/// that too, but leaves the guard tones of most rows quiet.
fn is_drowned(frame: &Frame, probe: &Probe) -> bool {
    let header = &frame.header;
    let noise = frame.channel.noise.min(probe.usual.guards) / frame.channel.power();
    noise > header.code.codec().checkable_variance(header.modulation)
}

fn is_suspect(probe: &Probe, row: usize, power: f32) -> bool {
    // A resampler weakens the guard tones, and wrong decisions hide errors on the others.
    let (errors, least) = (probe.rows[row], FAINTEST / 2.0 * power);
    errors.guards > least.max(SUSPECT * probe.usual.guards)
        || errors.data > least.max(SUSPECT * probe.usual.data)
}
