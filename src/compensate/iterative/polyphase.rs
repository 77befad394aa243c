//! One symbol's tones to samples and back, for models that act on the magnitude alone.
//!
//! Such a model does not mind the samples' order or a turn of their phase. So the columns go into
//! the FFT as they are, and twice the rate is two FFTs of the plain size: one for the waveform's
//! own samples, and one for those half-way between.

use std::f32::consts::PI;
use std::sync::Arc;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};
use crate::waveform::Layout;

pub(super) struct Polyphase {
    fft: Fft,
    size: usize,
    stride: usize,
    /// For each column, the turn that advances it by half a sample, as the factors of a tone's two
    /// values and of the two exchanged. Empty at the plain rate.
    half_sample: Arc<[Aligned<f32>; 2]>,
    /// A padded row for each phase. Unit tones give samples of power [`Layout::power`].
    pub samples: Aligned<C32>,
}

/// The samples are scratch space, so they are not copied.
impl Clone for Polyphase {
    fn clone(&self) -> Self {
        Self {
            fft: self.fft.clone(),
            half_sample: Arc::clone(&self.half_sample),
            samples: Aligned::new(self.samples.len()),
            ..*self
        }
    }
}

impl Polyphase {
    /// At the waveform's rate.
    pub fn plain(layout: &Layout) -> Self {
        Self {
            fft: Fft::new(layout.fft_size()),
            size: layout.fft_size(),
            stride: layout.stride(),
            half_sample: Arc::new([Aligned::new(0), Aligned::new(0)]),
            samples: Aligned::new(layout.stride()),
        }
    }

    /// At twice the rate, which keeps third-order products from folding into the band.
    pub fn doubled(layout: &Layout) -> Self {
        let mut half_sample = [0; 2].map(|_| Aligned::new(2 * layout.stride()));
        for column in 0..layout.stride() {
            let turn = C32::cis(PI * column as f32 / layout.fft_size() as f32);
            half_sample[0][2 * column..][..2].fill(turn.re);
            half_sample[1][2 * column..][..2].copy_from_slice(&[-turn.im, turn.im]);
        }
        Self {
            half_sample: Arc::new(half_sample),
            samples: Aligned::new(2 * layout.stride()),
            ..Self::plain(layout)
        }
    }

    /// The share of a clipper's distortion that falls on the sounded tones.
    pub fn share_in_band(&self, layout: &Layout) -> f64 {
        match self.half_sample[0].len() {
            0 => layout.sounded_count() as f64 / self.size as f64,
            // 2/3 for third-order products, and a little less for the rest.
            _ => 0.62,
        }
    }

    /// The samples in one period.
    pub fn len(&self) -> usize {
        self.samples.len() / self.stride * self.size
    }

    #[inline(always)]
    pub fn synthesize<S: Simd>(&mut self, simd: S, tones: &[C32]) {
        let tones: &[f32] = bytemuck::cast_slice(&tones[..self.stride]);
        let (own, between) = bytemuck::cast_slice_mut(&mut self.samples).split_at_mut(tones.len());
        if between.is_empty() {
            own.copy_from_slice(tones);
        } else {
            let ([cosines, sines], len) = (&*self.half_sample, tones.len());
            let (cosines, sines, between) = (&cosines[..len], &sines[..len], &mut between[..len]);
            for at in vectors(len) {
                let tone = load(simd, tones, at);
                let crossed = tone.swap_pairs() * load(simd, sines, at);
                store(tone.mul_add(load(simd, cosines, at), crossed), between, at);
                store(tone, own, at);
            }
        }
        self.fft.each_row(&mut self.samples, Fft::inverse);
    }

    /// The inverse of [`Self::synthesize`] times [`Self::len`]. It drops what lies outside the
    /// waveform's rate, and spoils the samples.
    #[inline(always)]
    pub fn analyze<S: Simd>(&mut self, simd: S) -> &[C32] {
        self.fft.each_row(&mut self.samples, Fft::forward);
        let (own, between) =
            bytemuck::cast_slice_mut(&mut self.samples).split_at_mut(2 * self.stride);
        let ([cosines, sines], len) = (&*self.half_sample, between.len());
        let (cosines, sines, sums) = (&cosines[..len], &sines[..len], &mut own[..len]);
        for at in vectors(len) {
            let tone = load(simd, between, at);
            let sum = tone.mul_add(load(simd, cosines, at), load(simd, sums, at));
            store(sum - tone.swap_pairs() * load(simd, sines, at), sums, at);
        }
        bytemuck::cast_slice(own)
    }
}
