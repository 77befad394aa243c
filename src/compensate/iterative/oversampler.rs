//! One symbol's tones to its true samples at a multiple of the rate, and back.

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};
use crate::waveform::Layout;

pub(super) struct Oversampler {
    fft: Fft,
    size: usize,
    len: usize,
    /// One period, padded with zeros to whole vectors. Unit tones give samples of power
    /// [`Layout::active`].
    pub samples: Aligned<C32>,
}

impl Oversampler {
    pub fn new(layout: &Layout, factor: usize) -> Self {
        let (size, len) = (layout.fft_size(), factor * layout.fft_size());
        Self {
            fft: Fft::new(len),
            size,
            len,
            samples: Aligned::new(len.next_multiple_of(LANES)),
        }
    }

    /// The samples in one period.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn synthesize(&mut self, tones: &[C32]) {
        let (negative, positive) = tones[..self.size].split_at(self.size / 2);
        self.samples[..positive.len()].copy_from_slice(positive);
        self.samples[positive.len()..].fill(C32::ZERO);
        self.samples[self.len - negative.len()..self.len].copy_from_slice(negative);
        self.fft.inverse(&mut self.samples[..self.len]);
    }

    /// The inverse of [`Self::synthesize`] times [`Self::len`]. It drops what lies outside the
    /// waveform's rate, and spoils the samples.
    pub fn analyze(&mut self, tones: &mut [C32]) {
        self.fft.forward(&mut self.samples[..self.len]);
        let (negative, positive) = tones[..self.size].split_at_mut(self.size / 2);
        positive.copy_from_slice(&self.samples[..positive.len()]);
        negative.copy_from_slice(&self.samples[self.len - negative.len()..self.len]);
    }
}
