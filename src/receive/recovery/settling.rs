//! Undoes a carrier that is still settling when its frame starts.
//!
//! The gains follow its phase from symbol to symbol, but its turning within a symbol leaks each
//! tone into its neighbours, and spoils the training.

use crate::dsp::{C32, Fft};
use crate::receive::Frame;
use crate::waveform::Waveform;

/// The most rows that are corrected.
const MAX_ROWS: usize = 32;

/// Leakage is worth removing from this share of the variance at which a frame cannot be decoded.
const HARMFUL: f32 = 0.03;

pub(super) struct Settling {
    fft: Fft,
}

impl Settling {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            fft: Fft::new(waveform.layout().fft_size()),
        }
    }

    /// Turns the first symbols back, if their carrier is off by enough to matter. Returns whether
    /// it was. The frame must then be equalized again.
    pub fn remove(&mut self, frame: &mut Frame) -> bool {
        let (rows, size) = (frame.received.rows(), frame.layout().fft_size() as f32);
        let (fit, mode, header) = (&frame.channel, &frame.mode, frame.header);
        // In radians a sample, from one row to the next.
        let pace = |row: usize| {
            let turn = (fit.gains[row + 1] * fit.gains[row].conj()).arg();
            turn / (mode.window_offset(row + 1) - mode.window_offset(row)) as f32
        };
        let offset = |row: usize| (pace(row.saturating_sub(1)) + pace(row.min(rows - 2))) / 2.0;
        // A turn of t radians over the window leaks t^2 / 12 of the power.
        let leakage = |row: usize| (offset(row) * size).powi(2) / 12.0;
        let noise = fit.noise / fit.power();
        let harmful = HARMFUL * header.code.codec().shannon_variance(header.modulation);
        if leakage(0).is_nan() || leakage(0) < harmful.max(noise) {
            return false;
        }
        for row in (0..rows.min(MAX_ROWS)).filter(|&row| leakage(row) > 0.1 * noise) {
            let (window, offset) = (&mut frame.received[row], offset(row));
            self.fft.inverse(window);
            let (mut back, step) = (C32::cis(offset * size / 2.0) / size, C32::cis(-offset));
            for sample in window.iter_mut() {
                *sample *= back;
                back *= step;
            }
            self.fft.forward(window);
        }
        true
    }
}
