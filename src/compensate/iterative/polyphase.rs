//! One symbol's tones to samples and back, for models that act on the magnitude alone.
//!
//! Such a model does not mind the samples' order or a turn of their phase. So the columns go into
//! the FFT as they are, and twice the rate is two FFTs of the plain size: one for the waveform's
//! own samples, and one for those half-way between.

use std::f32::consts::PI;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};
use crate::waveform::Layout;

#[derive(Clone)]
pub(super) struct Polyphase {
    fft: Fft,
    size: usize,
    stride: usize,
    /// For each column, the turn that advances it by half a sample. Empty at the plain rate.
    half_sample: Aligned<C32>,
    /// A padded row for each phase. Unit tones give samples of power [`Layout::active`].
    pub samples: Aligned<C32>,
}

impl Polyphase {
    /// At the waveform's rate.
    pub fn plain(layout: &Layout) -> Self {
        Self {
            fft: Fft::new(layout.fft_size()),
            size: layout.fft_size(),
            stride: layout.stride(),
            half_sample: Aligned::new(0),
            samples: Aligned::new(layout.stride()),
        }
    }

    /// At twice the rate, which keeps third-order products from folding into the band.
    pub fn doubled(layout: &Layout) -> Self {
        let mut half_sample = Aligned::new(layout.stride());
        for (column, turn) in half_sample.iter_mut().enumerate() {
            *turn = C32::cis(PI * column as f32 / layout.fft_size() as f32);
        }
        Self {
            half_sample,
            samples: Aligned::new(2 * layout.stride()),
            ..Self::plain(layout)
        }
    }

    /// The share of a clipper's distortion that falls on the sounded tones.
    pub fn share_in_band(&self, layout: &Layout) -> f64 {
        match self.half_sample.len() {
            0 => layout.sounded_count() as f64 / self.size as f64,
            // 2/3 for third-order products, and a little less for the rest.
            _ => 0.62,
        }
    }

    /// The samples in one period.
    pub fn len(&self) -> usize {
        self.samples.len() / self.stride * self.size
    }

    pub fn synthesize(&mut self, tones: &[C32]) {
        let (own, between) = self.samples.split_at_mut(self.stride);
        own.copy_from_slice(tones);
        let turns = &self.half_sample[..];
        vectorized!(|simd| for at in vectors(turns.len()) {
            (Complexes::load(simd, tones, at) * Complexes::load(simd, turns, at))
                .store(between, at);
        });
        for phase in self.samples.chunks_mut(self.stride) {
            self.fft.inverse(&mut phase[..self.size]);
        }
    }

    /// The inverse of [`Self::synthesize`] times [`Self::len`]. It drops what lies outside the
    /// waveform's rate, and spoils the samples.
    pub fn analyze(&mut self) -> &[C32] {
        for phase in self.samples.chunks_mut(self.stride) {
            self.fft.forward(&mut phase[..self.size]);
        }
        let (own, between) = self.samples.split_at_mut(self.stride);
        let turns = &self.half_sample[..];
        vectorized!(|simd| for at in vectors(turns.len()) {
            let aligned =
                Complexes::load(simd, between, at).mul_conj(Complexes::load(simd, turns, at));
            (Complexes::load(simd, own, at) + aligned).store(own, at);
        });
        own
    }
}
