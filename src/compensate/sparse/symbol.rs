//! One equalized OFDM symbol.

use crate::dsp::{C32, Modulation};
use crate::waveform::Layout;

/// One equalized symbol. The slices have an entry for each tone, padded to whole vectors.
#[derive(Clone, Copy)]
pub(super) struct Symbol<'a> {
    pub layout: &'a Layout,
    pub modulation: Modulation,
    pub tones: &'a [C32],
    /// The variance of each tone's noise: infinite where the channel is unknown.
    pub noise: &'a [f32],
    /// What was sent on tones that carry no data.
    pub pilots: &'a [C32],
    /// Decisions to use in place of the nearest points.
    pub guide: Option<Guide<'a>>,
}

/// Soft decisions from an earlier pass, with all that the decoder knows.
#[derive(Clone, Copy)]
pub(super) struct Guide<'a> {
    /// The posterior mean of each tone.
    pub means: &'a [C32],
    /// The posterior variance, averaged over the tones.
    pub variance: f32,
}

impl Symbol<'_> {
    /// The tones that carry no data and can be measured.
    pub fn known(&self) -> impl Iterator<Item = usize> {
        let mask = &self.layout.data_mask;
        (0..self.layout.fft_size()).filter(|&k| mask[k] == 0.0 && self.noise[k].is_finite())
    }

    /// The rms of the samples before clipping.
    pub fn rms(&self) -> f32 {
        (self.layout.power / self.layout.fft_size() as f32).sqrt()
    }
}
