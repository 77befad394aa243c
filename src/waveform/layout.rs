//! What each tone of a symbol carries.

use std::ops::{Range, RangeInclusive};

use crate::dsp::Aligned;
use crate::dsp::simd::LANES;

/// The tones of a waveform, as columns of a [`Grid`](crate::dsp::Grid) in rising order. Tones in
/// none of the lists are empty guards.
#[derive(Clone, Debug)]
pub struct Layout {
    fft_size: usize,
    prefix: usize,
    data: Vec<usize>,
    data_runs: Vec<Range<usize>>,
    pilots: Vec<usize>,
    reserved: Vec<usize>,
    /// The mean power of a row's unscaled inverse transform. Pilots may be stronger than data.
    pub(crate) power: f32,
    /// 1 on data tones and 0 elsewhere, padded like a grid's row.
    pub(crate) data_mask: Aligned<f32>,
    /// The same for the tones that the preamble sounds: data, pilot and reserved.
    pub(crate) sounded_mask: Aligned<f32>,
}

impl Layout {
    pub(crate) fn new(
        fft_size: usize,
        prefix: usize,
        data: Vec<usize>,
        pilots: Vec<usize>,
        reserved: Vec<usize>,
    ) -> Self {
        let mask = |lists: &[&[usize]]| {
            let mut mask = Aligned::new(fft_size.next_multiple_of(LANES));
            lists
                .concat()
                .into_iter()
                .for_each(|column| mask[column] = 1.0);
            mask
        };
        let (data_mask, sounded_mask) = (mask(&[&data]), mask(&[&data, &pilots, &reserved]));
        let runs = data.chunk_by(|&a, &b| a + 1 == b);
        Self {
            fft_size,
            prefix,
            power: (data.len() + pilots.len()) as f32,
            data_runs: runs.map(|run| run[0]..run[0] + run.len()).collect(),
            data,
            pilots,
            reserved,
            data_mask,
            sounded_mask,
        }
    }

    /// The number of tones, used or not.
    pub fn fft_size(&self) -> usize {
        self.fft_size
    }

    /// The cyclic prefix, in samples.
    pub fn prefix(&self) -> usize {
        self.prefix
    }

    /// The columns that carry data.
    pub fn data(&self) -> &[usize] {
        &self.data
    }

    /// The columns that carry pilots.
    pub fn pilots(&self) -> &[usize] {
        &self.pilots
    }

    /// The columns left empty inside the band, for measuring or shaping peaks.
    pub fn reserved(&self) -> &[usize] {
        &self.reserved
    }

    /// The occupied band's edges, in cycles per sample.
    pub fn band(&self) -> (f64, f64) {
        let frequency = |column: f64| (column - self.centre() as f64) / self.fft_size as f64;
        let (low, high) = self.span().into_inner();
        (frequency(low as f64 - 0.5), frequency(high as f64 + 0.5))
    }

    /// The data columns, as runs of neighbours.
    pub(crate) fn data_runs(&self) -> &[Range<usize>] {
        &self.data_runs
    }

    /// The column of zero frequency.
    pub(crate) fn centre(&self) -> usize {
        self.fft_size / 2
    }

    /// The samples of a symbol with its prefix.
    pub(crate) fn symbol_len(&self) -> usize {
        self.fft_size + self.prefix
    }

    /// The length of a padded row.
    pub(crate) fn stride(&self) -> usize {
        self.data_mask.len()
    }

    /// The tones that carry power.
    pub(crate) fn active(&self) -> usize {
        self.data.len() + self.pilots.len()
    }

    pub(crate) fn sounded_count(&self) -> usize {
        self.active() + self.reserved.len()
    }

    /// The data, pilot and reserved columns, in rising order.
    pub(crate) fn sounded(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.fft_size).filter(|&column| self.sounded_mask[column] != 0.0)
    }

    /// From the lowest sounded column to the highest.
    pub(crate) fn span(&self) -> RangeInclusive<usize> {
        self.sounded().next().unwrap_or(0)..=self.sounded().next_back().unwrap_or(0)
    }
}
