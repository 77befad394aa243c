//! Telling when another signal's saturation may be hiding frames from sync.

use std::f64::consts::TAU;

use crate::dsp::simd::*;
use crate::dsp::{BandMeter, C32, correlate, sum_and_energy};

/// The stream is judged once in this many samples.
const WINDOW: usize = 2048;
/// What a window shows holds for this many windows, which bridges the pauses of packet traffic.
const HOLD: u32 = 64;
/// With less of the values saturated, the distortion is 35 dB below the neighbour.
const LEAST_SHARE: f32 = 0.002;
/// A saturated Gaussian's distortion is about this multiple of its power times its saturated share:
/// 0.23 at a share of 5%, and 0.31 at one of 32%.
const DISTORTION: f32 = 0.27;
/// Headers are read from about this ratio of the power in the band to the distortion there.
const AUDIBLE: f32 = 1.6;
/// A neighbour is a steady tone if half a block is this coherent with the other half.
const STEADY: f32 = 0.7;
/// A steady tone hides frames once the share of the band under their image, times the saturated
/// share, is above this. In 300 captures with tones of 10 to 24 dB, restoring from here on cost no
/// frame, and from 0.2 on it began to.
const MIRRORED: f64 = 0.25;

/// Watches the power in the waveform's band against the distortion that falls there.
pub(super) struct Burial {
    meter: BandMeter,
    band: (f64, f64),
    /// Whether a frame that fails can be restored by itself later.
    is_restorable: bool,
    /// Of the window under way.
    samples: usize,
    saturated: usize,
    /// For how many more windows a neighbour counts as saturating, and frames as audible.
    neighbour: u32,
    audible: u32,
}

impl Burial {
    /// `band` is the waveform's, in cycles per capture sample.
    pub fn new(band: (f64, f64), is_restorable: bool) -> Self {
        Self {
            meter: BandMeter::new(),
            band,
            is_restorable,
            samples: 0,
            saturated: 0,
            neighbour: 0,
            audible: 0,
        }
    }

    /// Takes the next block, with its count of saturated values.
    pub fn observe(&mut self, block: &[C32], saturated: usize) {
        self.samples += block.len();
        self.saturated += saturated;
        if self.samples < WINDOW {
            return;
        }
        let share = self.saturated as f32 / (2 * self.samples) as f32;
        (self.samples, self.saturated) = (0, 0);
        self.neighbour = self.neighbour.saturating_sub(1);
        self.audible = self.audible.saturating_sub(1);
        if share > LEAST_SHARE {
            let inside = self.meter.share(block, self.band);
            let distortion = DISTORTION * share.min(0.5) * (self.band.1 - self.band.0) as f32;
            if inside < 0.5 && !(self.is_restorable && self.is_left_to_sync(block, share)) {
                self.neighbour = HOLD;
            }
            if inside > AUDIBLE * distortion && self.is_restorable {
                self.audible = HOLD;
            }
        }
    }

    /// Whether the neighbour is a steady tone that sync copes with. Its harmonics are spurs, which sync
    /// subtracts, and restoring would make them unsteady. But saturation also mirrors the frames about
    /// the tone, and only restoring removes that image.
    fn is_left_to_sync(&self, block: &[C32], share: f32) -> bool {
        let mean =
            vectorized!(|simd| sum_and_energy(simd, block, C32::ZERO).0) / block.len() as f32;
        let correlation = |lag: usize| {
            let len = block.len() - lag;
            vectorized!(|simd| correlate(simd, &block[lag..], &block[..len], mean)) / len as f32
        };
        if correlation(block.len() / 2).norm() <= STEADY * correlation(0).re {
            return false;
        }
        let (low, high) = self.band;
        let shift = 2.0 * f64::from(correlation(1).arg()) / TAU - (low + high);
        let covered = 1.0 - (shift - shift.round()).abs() / (high - low);
        covered * f64::from(share) < MIRRORED
    }

    /// Whether the stream should be restored before sync.
    pub fn is_buried(&self) -> bool {
        self.neighbour > 0 && self.audible == 0
    }
}
