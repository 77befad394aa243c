//! Clipping and filtering (Armstrong, 2002): lower peaks, with nothing outside the band.

use super::PeakReducer;
use crate::Result;
use crate::dsp::{C32, Fft};
use crate::error::within;
use crate::impair::{Distortion, WideSymbol};
use crate::waveform::Layout;

/// Limits each symbol at four times the rate, then removes what that put outside the used tones.
///
/// The filter lets the peaks grow back, by less with each pass. The used tones hold what an
/// analog limiter would leave on them, so the receiver undoes it as it does an amplifier.
pub(super) struct ClipAndFilter {
    layout: Layout,
    limited: WideSymbol,
    fft: Fft,
    tones: Vec<C32>,
    passes: usize,
}

impl ClipAndFilter {
    /// Limits at `clip_ratio` times the rms, and filters, `passes` times over.
    pub fn new(layout: &Layout, clip_ratio: f64, passes: usize) -> Result<Self> {
        let (size, limiter) = (layout.fft_size(), "limiter".parse::<Distortion>()?);
        Ok(Self {
            layout: layout.clone(),
            limited: WideSymbol::new(size, Some((&limiter, clip_ratio)))?,
            fft: Fft::new(size),
            tones: vec![C32::ZERO; size],
            passes: within("the passes of clip-and-filter", passes, 1..=16)?,
        })
    }
}

impl PeakReducer for ClipAndFilter {
    fn covers_header(&self) -> bool {
        true
    }

    fn reduce(&mut self, symbol: &mut [C32]) {
        let to_unit_tones = (self.layout.active() as f32).sqrt();
        for _ in 0..self.passes {
            self.limited.load(symbol);
            for column in self.layout.sounded() {
                self.tones[column] = self.limited.tone(column as isize) * to_unit_tones;
            }
            self.layout.synthesize(&mut self.fft, &self.tones, symbol);
        }
    }
}
