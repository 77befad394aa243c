//! How far a window's unknown values lie beyond their rails, as a joint Gaussian.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::dsp::Aligned;
use crate::dsp::simd::*;

/// A pivot below this, against a precision of at most 1, is only rounding.
const SINGULAR: f32 = 1e-6;
/// An estimate further inside its rail, in standard deviations, means a wrong model, which must
/// not move the others far.
const LEAST_MARGIN: f32 = -4.0;
/// An estimate further beyond its rail learns nothing from the rail.
const AMPLE_MARGIN: f32 = 3.0;
const STEPS_PER_DEVIATION: f32 = 32.0;

#[derive(Debug, Clone)]
pub(super) struct Excess {
    count: usize,
    /// The precision matrix, and once it is solved the negated covariance. The first sixteen
    /// columns of every row come first, then the next sixteen.
    matrix: Aligned<f32>,
    /// The right-hand side, and once it is solved the means.
    means: Aligned<f32>,
    /// The vector of a rank-one update.
    direction: Aligned<f32>,
    /// The mean of a unit Gaussian above −margin, for each margin from [`LEAST_MARGIN`].
    hazards: Vec<f32>,
}

impl Excess {
    /// Room for `most` unknowns.
    pub fn new(most: usize) -> Self {
        let width = most.next_multiple_of(LANES);
        let steps = ((AMPLE_MARGIN - LEAST_MARGIN) * STEPS_PER_DEVIATION) as usize;
        let hazard = |step: usize| {
            let margin = f64::from(LEAST_MARGIN + step as f32 / STEPS_PER_DEVIATION);
            let tail = 0.5 * libm::erfc(-margin * FRAC_1_SQRT_2);
            ((-0.5 * margin * margin).exp() / (TAU.sqrt() * tail)) as f32
        };
        Self {
            count: 0,
            matrix: Aligned::new(most * width),
            means: Aligned::new(width),
            direction: Aligned::new(width),
            hazards: (0..=steps + 1).map(hazard).collect(),
        }
    }

    #[inline(always)]
    pub fn means(&self) -> &[f32] {
        &self.means[..self.count]
    }

    /// Finds the excess −P_SS⁻¹ (P y)_S at `places` of the window `values`. The eigenvalues of
    /// `precision` must not exceed 1. False if the system is singular.
    #[inline(always)]
    pub fn solve<S: Simd>(
        &mut self,
        simd: S,
        precision: &[f32],
        values: &[f32],
        places: &[usize],
    ) -> bool {
        self.load(simd, precision, values, places);
        // The sweep operator, as a rank-one update by the pivot's row less the unit vector.
        for unknown in 0..self.count {
            let pivot = self.matrix[self.diagonal(unknown)];
            if pivot.is_nan() || pivot < SINGULAR {
                return false;
            }
            self.take_row(simd, unknown, 1.0);
            let scale = -pivot.recip();
            self.update(simd, 0, scale, scale * self.means[unknown]);
        }
        for unknown in 0..self.count {
            let diagonal = self.diagonal(unknown);
            self.matrix[diagonal] -= 2.0;
        }
        true
    }

    /// Conditions the unknowns on each lying on its side of zero, one after another, by matching
    /// the mean and variance of the truncated Gaussian. `noise` scales the covariance.
    #[inline(always)]
    pub fn keep_beyond_rails<S: Simd>(&mut self, simd: S, sides: &[f32], noise: f32) {
        for (unknown, &side) in sides.iter().enumerate() {
            let variance = -self.matrix[self.diagonal(unknown)];
            let deviation = (variance * noise).sqrt();
            let margin = side * self.means[unknown] / deviation;
            if side != 0.0 && margin < AMPLE_MARGIN {
                let margin = margin.max(LEAST_MARGIN);
                let hazard = self.hazard(margin);
                let shrink = hazard * (hazard + margin) / variance;
                self.take_row(simd, unknown, 0.0);
                // Earlier rows are not read again.
                let shift = -side * hazard * deviation / variance;
                self.update(simd, unknown + 1, shrink, shift);
            }
        }
    }

    #[inline(always)]
    fn hazard(&self, margin: f32) -> f32 {
        let place = (margin - LEAST_MARGIN) * STEPS_PER_DEVIATION;
        let step = place as usize;
        let (low, high) = (self.hazards[step], self.hazards[step + 1]);
        low + (high - low) * (place - step as f32)
    }

    #[inline(always)]
    fn diagonal(&self, unknown: usize) -> usize {
        (unknown - unknown % LANES) * self.count + unknown * LANES + unknown % LANES
    }

    #[inline(always)]
    fn load<S: Simd>(&mut self, simd: S, precision: &[f32], values: &[f32], places: &[usize]) {
        self.count = places.len();
        let (matrix, means) = (&mut *self.matrix, &mut *self.means);
        means[..places.len().next_multiple_of(LANES)].fill(0.0);
        for (unknown, place) in places.iter().enumerate() {
            let row = &precision[place * values.len()..][..values.len()];
            means[unknown] = -dot(simd, row, values);
            for (block, others) in places.chunks(LANES).enumerate() {
                let entries = &mut matrix[(block * places.len() + unknown) * LANES..][..LANES];
                entries.fill(0.0);
                for (entry, &other) in entries.iter_mut().zip(others) {
                    *entry = row[other];
                }
            }
        }
    }

    /// Sets `direction` to a row of the matrix, with `less` taken from its diagonal entry.
    #[inline(always)]
    fn take_row<S: Simd>(&mut self, simd: S, unknown: usize, less: f32) {
        for at in (0..self.count).step_by(LANES) {
            let row = load(simd, &self.matrix, at * self.count + unknown * LANES);
            let own = (lane_numbers(simd) + at as f32).simd_eq(unknown as f32);
            store(own.select(row - less, row), &mut self.direction, at);
        }
    }

    /// Adds `scale` d dᵀ to the rows from `first` on, and `shift` d to the means.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, first: usize, scale: f32, shift: f32) {
        let (matrix, means, direction) = (&mut *self.matrix, &mut *self.means, &*self.direction);
        for at in (0..self.count).step_by(LANES) {
            let part = load(simd, direction, at);
            store(part.mul_add(shift, load(simd, means, at)), means, at);
            let rows = &mut matrix[at * self.count..][first * LANES..self.count * LANES];
            let part = part * scale;
            for (row, &factor) in rows.chunks_exact_mut(LANES).zip(&direction[first..]) {
                store(part.mul_add(factor, load(simd, row, 0)), row, 0);
            }
        }
    }
}

/// The product of two rows of whole vectors.
#[inline(always)]
pub(super) fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let mut sums = splat(simd, 0.0);
    for (a, b) in a.chunks_exact(LANES).zip(b.chunks_exact(LANES)) {
        sums = load(simd, a, 0).mul_add(load(simd, b, 0), sums);
    }
    sums.reduce_sum()
}
