//! Storage for rows of tones, aligned and padded for the vector kernels.

use std::ops::{Deref, DerefMut, Index, IndexMut};

use bytemuck::Pod;

use super::C32;
use super::simd::LANES;

const CACHE_LINE: usize = 64;

/// A zeroed slice that starts on a cache line. Pages that are never written cost no memory.
#[derive(Debug, Default)]
pub(crate) struct Aligned<T> {
    storage: Vec<T>,
    start: usize,
}

impl<T: Pod> Aligned<T> {
    pub fn new(len: usize) -> Self {
        let mut storage: Vec<T> = bytemuck::zeroed_vec(len + CACHE_LINE / size_of::<T>());
        let start = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        storage.truncate(start + len);
        Self { storage, start }
    }
}

impl<T: Pod> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::new(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl<T: Pod> Deref for Aligned<T> {
    type Target = [T];
    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.storage[self.start..]
    }
}

impl<T: Pod> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..]
    }
}

/// Complex values with a row for each OFDM symbol and a column for each tone. `grid[row]` is a
/// row.
///
/// Columns run from the lowest frequency to the highest: tone `k` of `N` is column `k + N / 2`.
#[derive(Clone, Debug)]
pub struct Grid {
    values: Aligned<C32>,
    rows: usize,
    columns: usize,
    stride: usize,
}

impl Grid {
    /// A grid of zeros.
    pub fn new(rows: usize, columns: usize) -> Self {
        let stride = columns.next_multiple_of(LANES);
        Self {
            values: Aligned::new(rows * stride),
            rows,
            columns,
            stride,
        }
    }

    /// The number of symbols.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of tones: the FFT size.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Changes the number of rows and leaves their contents unspecified. It allocates only if
    /// the grid has never been as large.
    pub(crate) fn set_rows(&mut self, rows: usize) {
        if rows * self.stride > self.values.len() {
            self.values = Aligned::new(rows * self.stride);
        }
        self.rows = rows;
    }

    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.set_rows(other.rows);
        self.flat_mut().copy_from_slice(other.flat());
    }

    /// A row with the zeros that pad it to whole vectors.
    #[inline(always)]
    pub(crate) fn padded(&self, row: usize) -> &[C32] {
        debug_assert!(row < self.rows);
        &self.values[row * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub(crate) fn padded_mut(&mut self, row: usize) -> &mut [C32] {
        debug_assert!(row < self.rows);
        &mut self.values[row * self.stride..][..self.stride]
    }

    /// All the padded rows, end to end.
    pub(crate) fn flat(&self) -> &[C32] {
        &self.values[..self.rows * self.stride]
    }

    pub(crate) fn flat_mut(&mut self) -> &mut [C32] {
        &mut self.values[..self.rows * self.stride]
    }
}

impl Index<usize> for Grid {
    type Output = [C32];
    #[inline]
    fn index(&self, row: usize) -> &[C32] {
        &self.flat()[row * self.stride..][..self.columns]
    }
}

impl IndexMut<usize> for Grid {
    #[inline]
    fn index_mut(&mut self, row: usize) -> &mut [C32] {
        let (stride, columns) = (self.stride, self.columns);
        &mut self.flat_mut()[row * stride..][..columns]
    }
}
