//! A value for each tone, which may change from symbol to symbol.

use bytemuck::Pod;

use crate::dsp::Aligned;
use crate::waveform::Dimensions;

/// Padded rows of values. A steady profile stores one row that stands for all, so that a frame
/// whose channel and noise stand still pays nothing for those that do not.
#[derive(Clone, Debug)]
pub(crate) struct Profile<T: Pod> {
    values: Aligned<T>,
    stride: usize,
    rows: usize,
}

impl<T: Pod> Profile<T> {
    /// Steady zeros, with room to vary over the longest frame of `waveform`.
    pub fn new(dimensions: &Dimensions) -> Self {
        let stride = dimensions.layout().stride();
        Self {
            values: Aligned::new(dimensions.max_rows * stride),
            stride,
            rows: 1,
        }
    }

    pub fn is_steady(&self) -> bool {
        self.rows == 1
    }

    /// How many rows are stored: one, or as many as the frame has.
    pub fn stored_rows(&self) -> usize {
        self.rows
    }

    /// The values that hold for `row` of the frame.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[T] {
        &self.values[row.min(self.rows - 1) * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [T] {
        &mut self.values[row.min(self.rows - 1) * self.stride..][..self.stride]
    }

    /// The values half-way through the frame, where one row has to stand for all.
    #[inline(always)]
    pub fn typical(&self) -> &[T] {
        self.row(self.rows / 2)
    }

    /// The stored rows, end to end.
    pub fn flat_mut(&mut self) -> &mut [T] {
        &mut self.values[..self.rows * self.stride]
    }

    /// Stores `rows`: one to make it steady, or all of a frame's. New ones repeat the last.
    pub fn set_rows(&mut self, rows: usize) {
        let last = (self.rows - 1) * self.stride..self.rows * self.stride;
        for row in self.rows..rows {
            self.values.copy_within(last.clone(), row * self.stride);
        }
        self.rows = rows;
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.rows = other.rows;
        let len = self.rows * self.stride;
        self.values[..len].copy_from_slice(&other.values[..len]);
    }
}
