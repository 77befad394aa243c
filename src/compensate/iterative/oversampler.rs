//! A symbol's tones to its true samples at a multiple of the rate, and back.

use std::ops::Range;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};
use crate::waveform::Layout;

pub(super) struct Oversampler {
    fft: Fft,
    size: usize,
    len: usize,
    /// One period for each slot, and then zeros up to whole vectors. Unit tones give samples of power
    /// [`Layout::power`].
    pub samples: Aligned<C32>,
}

impl Oversampler {
    pub fn new(layout: &Layout, factor: usize) -> Self {
        Self::with_slots(layout, factor, 1)
    }

    /// For so many symbols at once.
    pub fn with_slots(layout: &Layout, factor: usize, slots: usize) -> Self {
        let (size, len) = (layout.fft_size(), factor * layout.fft_size());
        Self {
            fft: Fft::new(len),
            size,
            len,
            samples: Aligned::new((slots * len).next_multiple_of(LANES)),
        }
    }

    /// The samples in one period.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn periods(&mut self, slots: Range<usize>) -> &mut [C32] {
        &mut self.samples[slots.start * self.len..slots.end * self.len]
    }

    pub fn synthesize(&mut self, tones: &[C32]) {
        self.synthesize_slots(0..1, tones);
    }

    /// The same for several rows of tones, which lie end to end.
    pub fn synthesize_slots(&mut self, slots: Range<usize>, rows: &[C32]) {
        let periods = &mut self.samples[slots.start * self.len..slots.end * self.len];
        let rows = rows.chunks(self.size.next_multiple_of(LANES));
        for (period, tones) in periods.chunks_mut(self.len).zip(rows) {
            let (negative, positive) = tones[..self.size].split_at(self.size / 2);
            let (low, high) = period.split_at_mut(self.len - negative.len());
            low[..positive.len()].copy_from_slice(positive);
            if self.len > self.size {
                low[positive.len()..].fill(C32::ZERO);
            }
            high.copy_from_slice(negative);
        }
        self.fft.inverse(periods);
    }

    /// The inverse of [`Self::synthesize`] times [`Self::len`]. It drops what lies outside the
    /// waveform's rate, and spoils the samples.
    pub fn analyze(&mut self, tones: &mut [C32]) {
        self.analyze_slots(0..1, tones);
    }

    pub fn analyze_slots(&mut self, slots: Range<usize>, rows: &mut [C32]) {
        let periods = &mut self.samples[slots.start * self.len..slots.end * self.len];
        self.fft.forward(periods);
        let rows = rows.chunks_mut(self.size.next_multiple_of(LANES));
        for (period, tones) in periods.chunks(self.len).zip(rows) {
            let (negative, positive) = tones[..self.size].split_at_mut(self.size / 2);
            positive.copy_from_slice(&period[..positive.len()]);
            negative.copy_from_slice(&period[self.len - negative.len()..]);
        }
    }
}
