//! Undoes a carrier that is still settling when its frame starts.
//!
//! The gains follow its phase from symbol to symbol, but its turning within a symbol leaks each
//! tone into its neighbours, and spoils the training.

use crate::dsp::{C32, Fft};
use crate::receive::{Draft, Observation, Tolerance};
use crate::waveform::Dimensions;

/// The most rows that are corrected.
const MAX_ROWS: usize = 32;

/// Leakage is worth removing from this share of the variance at which a frame cannot be decoded.
const HARMFUL: f32 = 0.03;

pub(super) struct Settling {
    fft: Fft,
}

impl Settling {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            fft: Fft::new(dimensions.layout().fft_size()),
        }
    }

    /// Turns the first symbols back, if their carrier is off by enough to matter.
    pub fn remove(&mut self, draft: &mut Draft, tolerance: Tolerance) {
        let seen = &**draft;
        let (rows, size) = (seen.received.rows(), seen.layout().fft_size() as f32);
        let fit = &seen.channel;
        // A turn of t radians over the window leaks t^2 / 12 of the power.
        let leakage = |offset: f32| (offset * size).powi(2) / 12.0;
        let noise = fit.noise / fit.power();
        let harmful = HARMFUL * tolerance.shannon;
        let first = leakage(offset(seen, 0));
        if first.is_nan() || first < harmful.max(noise) {
            return;
        }
        let seen = draft.edit();
        for row in 0..rows.min(MAX_ROWS) {
            let (offset, window) = (offset(seen, row), &mut seen.received[row]);
            if leakage(offset) <= 0.1 * noise {
                continue;
            }
            self.fft.inverse(window);
            let (mut back, step) = (C32::cis(offset * size / 2.0) / size, C32::cis(-offset));
            for sample in window.iter_mut() {
                *sample *= back;
                back *= step;
            }
            self.fft.forward(window);
        }
    }
}

/// How far the carrier is off in a `row`, in radians a sample.
fn offset(seen: &Observation, row: usize) -> f32 {
    let (gains, mode) = (&seen.channel.gains, &seen.map.mode);
    let pace = |row: usize| {
        let turn = (gains[row + 1] * gains[row].conj()).arg();
        turn / (mode.window_offset(row + 1) - mode.window_offset(row)) as f32
    };
    (pace(row.saturating_sub(1)) + pace(row.min(gains.len() - 2))) / 2.0
}
