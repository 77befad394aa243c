//! The FFT stage.

use super::{Frame, Stage};
use crate::dsp::Fft;
use crate::waveform::Waveform;

/// Turns each symbol of a synchronized frame from samples into tones.
pub struct Transform {
    fft: Fft,
}

impl Transform {
    /// Plans the FFT of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            fft: Fft::new(waveform.layout().fft_size()),
        }
    }

    /// Transforms `frame` in place, unless that has been done.
    pub fn run(&mut self, frame: &mut Frame) {
        if frame.stage == Stage::Synchronized {
            self.fft.forward_rows(&mut frame.seen.received);
            frame.stage = Stage::Transformed;
        }
    }
}
