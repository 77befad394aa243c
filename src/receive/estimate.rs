//! Tones with their variances.

use super::{Profile, ToneMap};
use crate::dsp::Grid;
use crate::dsp::simd::*;
use crate::waveform::{Dimensions, Layout, Waveform};

/// The variance of a tone about which nothing is known.
pub(crate) const UNKNOWN: f32 = 1e9;

/// The least variance. It keeps a noiseless signal from dividing by zero.
pub(crate) const LEAST_VARIANCE: f32 = 1e-7;

/// Estimates of the tones that were sent, on the scale of the unit-power constellation.
///
/// They are unbiased: never sliced or pulled towards the constellation. Each one's variance is
/// its tone's noise plus its symbol's distortion.
#[derive(Clone, Debug)]
pub struct Estimate {
    pub(crate) tones: Grid,
    pub(crate) noise: Profile<f32>,
    pub(crate) rows: Vec<RowNoise>,
}

/// How one symbol's variances follow from the noise of the tones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowNoise {
    /// Multiplies the noise: errors that arise after the channel.
    pub scale: f32,
    /// Adds to it: errors that arise before the channel.
    pub distortion: f32,
}

impl RowNoise {
    #[inline(always)]
    pub fn variance(self, noise: f32) -> f32 {
        noise * self.scale + self.distortion
    }

    #[inline(always)]
    pub fn variances<S: Simd>(self, simd: S, noise: &[f32], at: usize) -> Reals<S> {
        load(simd, noise, at).mul_add(self.scale, self.distortion)
    }
}

impl Estimate {
    /// An empty estimate with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self::with_room(waveform.dimensions())
    }

    pub(crate) fn with_room(dimensions: &Dimensions) -> Self {
        Self {
            tones: dimensions.grid(),
            noise: Profile::new(dimensions),
            rows: Vec::with_capacity(dimensions.max_rows),
        }
    }

    /// The tones. Guard tones are zero.
    pub fn tones(&self) -> &Grid {
        &self.tones
    }

    /// The tones, to correct them.
    pub fn tones_mut(&mut self) -> &mut Grid {
        &mut self.tones
    }

    /// The complex variance of one tone's error.
    pub fn variance(&self, row: usize, column: usize) -> f32 {
        self.rows[row].variance(self.noise.row(row)[column])
    }

    /// The part of [`Self::variance`] that is noise.
    pub fn noise(&self, row: usize, column: usize) -> f32 {
        self.rows[row].scale * self.noise.row(row)[column]
    }

    /// The part of [`Self::variance`] that is distortion, the same on all tones of a symbol.
    pub fn distortion(&self, row: usize) -> f32 {
        self.rows[row].distortion
    }

    /// States how much distortion is left in a symbol.
    pub fn set_distortion(&mut self, row: usize, variance: f32) {
        self.rows[row].distortion = variance.max(0.0);
    }

    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.tones.copy_from(&other.tones);
        self.copy_variances(other);
    }

    /// The harmonic mean of the noise on the data tones, before any row's scale.
    pub(crate) fn unscaled_noise(&self, layout: &Layout) -> f32 {
        let precision = vectorized!(|simd| {
            let mut sum = splat(simd, 0.0);
            for at in vectors(layout.stride()) {
                sum += load(simd, &layout.data_mask, at) / load(simd, self.noise.typical(), at);
            }
            sum.reduce_sum()
        });
        layout.data().len() as f32 / precision
    }

    /// The same in the last row.
    pub(crate) fn typical_noise(&self, layout: &Layout) -> f32 {
        self.rows[self.rows.len() - 1].scale * self.unscaled_noise(layout)
    }

    /// The typical variance on the data tones of the payload's worst symbol.
    pub(crate) fn worst_variance(&self, map: &ToneMap) -> f32 {
        let noise = self.unscaled_noise(map.layout());
        let rows = self.rows[map.payload_rows()].iter();
        rows.map(|row| row.variance(noise)).fold(0.0, f32::max)
    }

    pub(crate) fn copy_variances(&mut self, other: &Self) {
        self.noise.copy_from(&other.noise);
        self.rows.clone_from(&other.rows);
    }
}
