//! FFT plans with their scratch space.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use rustfft::FftPlanner;

use super::simd::LANES;
use super::{Aligned, C32, Grid};

/// One planner for the process, so that every stage and worker shares each size's twiddles.
static PLANNER: LazyLock<Mutex<FftPlanner<f32>>> = LazyLock::new(|| Mutex::new(FftPlanner::new()));

/// A discrete Fourier transform of one size, in place and unscaled in both directions: a round
/// trip multiplies by the size.
///
/// The inverse transform of a row of a [`Grid`](super::Grid) is the symbol's samples shifted up in
/// frequency by `N / 2` tones. That leaves every magnitude as it is, so clippers and amplifiers
/// act on it just as they do on the true samples.
pub struct Fft {
    forward: Arc<dyn rustfft::Fft<f32>>,
    inverse: Arc<dyn rustfft::Fft<f32>>,
    scratch: Aligned<C32>,
}

impl Clone for Fft {
    fn clone(&self) -> Self {
        Self::new(self.forward.len())
    }
}

impl Fft {
    /// Plans transforms of `size` points.
    pub fn new(size: usize) -> Self {
        let mut planner = PLANNER.lock().unwrap_or_else(PoisonError::into_inner);
        let (forward, inverse) = (
            planner.plan_fft_forward(size),
            planner.plan_fft_inverse(size),
        );
        let scratch = forward
            .get_inplace_scratch_len()
            .max(inverse.get_inplace_scratch_len());
        Self {
            forward,
            inverse,
            scratch: Aligned::new(scratch),
        }
    }

    /// Samples to tones.
    ///
    /// # Panics
    /// If the length of `values` is not a multiple of the size.
    pub fn forward(&mut self, values: &mut [C32]) {
        self.forward.process_with_scratch(values, &mut self.scratch);
    }

    /// Tones to samples.
    ///
    /// # Panics
    /// If the length of `values` is not a multiple of the size.
    pub fn inverse(&mut self, values: &mut [C32]) {
        self.inverse.process_with_scratch(values, &mut self.scratch);
    }

    pub(crate) fn forward_rows(&mut self, grid: &mut Grid) {
        self.each_row(grid.flat_mut(), Self::forward);
    }

    /// Transforms `rows` that lie end to end, each padded to whole vectors.
    #[inline(always)]
    pub(crate) fn each_row(&mut self, rows: &mut [C32], direction: fn(&mut Self, &mut [C32])) {
        let size = self.forward.len();
        if size.is_multiple_of(LANES) {
            return direction(self, rows);
        }
        for row in rows.chunks_mut(size.next_multiple_of(LANES)) {
            direction(self, &mut row[..size]);
        }
    }
}
