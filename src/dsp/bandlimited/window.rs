//! Kernel interpolation through the inverse of a whole window's kernel matrix.
//!
//! With P = (R + εI)⁻¹ for the window, eqs. 21 and 22 equal x_S = y_S − P_SS⁻¹ (P y)_S, where S
//! is the saturated values. One stored P therefore serves every pattern, and the system left to
//! solve has a row for each saturated value, not for each neighbour.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::Range;

use super::kernel::{Band, invert};
use super::{Repairs, Signal};

/// Rows are padded to a multiple of this, so that dot products vectorise.
const VECTOR: usize = 8;
/// Below this, single precision no longer holds P.
const LEAST_REGULARISATION: f64 = 1e-5;
/// The DC allowed for, over the signal's power.
const DC_POWER: f64 = 1.0;
/// The greatest share of a window that may be saturated, however narrow the band.
const DENSEST: f64 = 0.45;
/// How many values, spread over the window, test whether the noise is as assumed.
const PROBES: usize = 6;
/// Noise this many times the assumed is not chance.
const MISFIT: f64 = 4.0;

/// A value of the window that is not known.
#[derive(Debug, Clone, Copy)]
struct Unknown {
    place: usize,
    /// +1 above the upper rail, −1 below the lower, 0 for a value that is missing altogether.
    side: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Window {
    reach: usize,
    /// How many lanes are solved together.
    lanes: usize,
    most_saturated: usize,
    /// P for each regularisation: the least, then ten times more at each step.
    precisions: Vec<Vec<f32>>,
    /// The window, with unknown values on their rail, or at zero if missing.
    values: Vec<f32>,
    unknowns: Vec<Unknown>,
    /// (P y)_S.
    pulls: Vec<f64>,
    /// The mean and covariance of what must be added to each unknown value.
    excess: Vec<f64>,
    covariance: Vec<f64>,
}

impl Window {
    pub(super) fn new(band: Band, lanes: usize, reach: usize, regularisation: f64) -> Self {
        let size = (2 * reach + 1) * lanes;
        let least = regularisation.max(LEAST_REGULARISATION);
        let steps = std::iter::successors(Some(least), |&e| (e < 0.3).then_some(10.0 * e));
        let densest = DENSEST.min(1.0 - band.share());
        Self {
            reach,
            lanes,
            most_saturated: (densest * size as f64).ceil() as usize,
            precisions: steps
                .map(|noise| precision(band, lanes, size, noise))
                .collect(),
            values: vec![0.0; size.next_multiple_of(VECTOR)],
            unknowns: Vec::with_capacity(size),
            pulls: vec![0.0; size],
            excess: vec![0.0; size],
            covariance: vec![0.0; size * size],
        }
    }

    pub(super) fn reach(&self) -> usize {
        self.reach
    }

    fn size(&self) -> usize {
        (2 * self.reach + 1) * self.lanes
    }

    pub(super) fn repair<const LANES: usize>(
        &mut self,
        signal: &mut Signal<LANES>,
        mut range: Range<usize>,
    ) -> Repairs {
        let mut repairs = Repairs::default();
        while let Some(index) = signal.next_suspect(range.clone()) {
            for first in (0..LANES).step_by(self.lanes) {
                repairs += self.repair_sample(signal, index, first..first + self.lanes);
            }
            range.start = index + 1;
        }
        repairs
    }

    fn repair_sample<const LANES: usize>(
        &mut self,
        signal: &mut Signal<LANES>,
        index: usize,
        lanes: Range<usize>,
    ) -> Repairs {
        let mut repairs = Repairs::default();
        let wanted = lanes
            .clone()
            .filter(|&lane| signal.saturated(index, lane))
            .count() as u64;
        if wanted == 0 {
            return repairs;
        }
        self.gather(signal, index, lanes.clone());
        if self.estimate() {
            let centre = self.reach * self.lanes;
            for (unknown, excess) in self.unknowns.iter().zip(&self.excess) {
                let Some(lane) = unknown.place.checked_sub(centre) else {
                    continue;
                };
                let beyond = unknown.side * (unknown.side * excess).max(0.0);
                let estimate = self.values[unknown.place] + beyond as f32;
                if lane < self.lanes && unknown.side != 0.0 && estimate.is_finite() {
                    signal.samples[index][lanes.start + lane] = estimate;
                    repairs.restored += 1;
                }
            }
        }
        repairs.too_dense = wanted - repairs.restored;
        repairs
    }

    /// Copies the window around `index` and lists its unknown values.
    fn gather<const LANES: usize>(
        &mut self,
        signal: &Signal<LANES>,
        index: usize,
        lanes: Range<usize>,
    ) {
        self.unknowns.clear();
        for lane in lanes.clone() {
            let limits = signal.limits[lane];
            for step in 0..=2 * self.reach {
                let sample = signal.samples.get((index + step).wrapping_sub(self.reach));
                let mut value = sample.map_or(f32::NAN, |sample| sample[lane]);
                let place = step * self.lanes + lane - lanes.start;
                if !limits.holds(value) {
                    let side;
                    (value, side) = match value {
                        _ if !value.is_finite() => (0.0, 0.0),
                        _ if value >= limits.high => (limits.high, 1.0),
                        _ => (limits.low, -1.0),
                    };
                    self.unknowns.push(Unknown { place, side });
                }
                self.values[place] = value;
            }
        }
    }

    /// Fills `excess`. False if the window is too saturated for that.
    fn estimate(&mut self) -> bool {
        let saturated = self
            .unknowns
            .iter()
            .filter(|unknown| unknown.side != 0.0)
            .count();
        let present = self.size() - (self.unknowns.len() - saturated);
        if saturated * self.size() > self.most_saturated * present || !self.solve(0) {
            return false;
        }
        let power = f64::from(dot(&self.values, &self.values)) / present as f64;
        let misfit = self.misfit() / power;
        if misfit > MISFIT {
            let step = (misfit.log10().round() as usize).min(self.precisions.len() - 1);
            if !self.solve(step) {
                return false;
            }
        }
        (0..self.unknowns.len()).for_each(|unknown| self.keep_beyond_rail(unknown, power));
        true
    }

    /// The unconstrained solution, with the regularisation of `step`.
    fn solve(&mut self, step: usize) -> bool {
        let (count, width) = (self.unknowns.len(), self.values.len());
        let rows = self.covariance.chunks_exact_mut(count);
        for ((unknown, pull), row) in self.unknowns.iter().zip(&mut self.pulls).zip(rows) {
            let precision = &self.precisions[step][unknown.place * width..][..width];
            *pull = f64::from(dot(precision, &self.values));
            for (entry, other) in row.iter_mut().zip(&self.unknowns) {
                *entry = f64::from(precision[other.place]);
            }
        }
        if !invert(&mut self.covariance, count) {
            return false;
        }
        let rows = self.covariance.chunks_exact(count);
        for (excess, row) in self.excess[..count].iter_mut().zip(rows) {
            *excess = -row
                .iter()
                .zip(&self.pulls)
                .map(|(c, pull)| c * pull)
                .sum::<f64>();
        }
        true
    }

    /// How badly some values of the repaired window are predicted by the others. This is near
    /// the signal's power when the noise is as small as assumed, and grows with the noise.
    fn misfit(&self) -> f64 {
        let width = self.values.len();
        let squared_error = |probe: usize| {
            let place = (probe + 1) * self.size() / (PROBES + 1);
            let precision = &self.precisions[0][place * width..][..width];
            let repaired = self.unknowns.iter().zip(&self.excess);
            let error = f64::from(dot(precision, &self.values))
                + repaired
                    .map(|(u, excess)| f64::from(precision[u.place]) * excess)
                    .sum::<f64>();
            error * error / f64::from(precision[place])
        };
        (0..PROBES).map(squared_error).sum::<f64>() / PROBES as f64
    }

    /// Conditions all the unknowns on one of them lying beyond its rail, by matching the mean
    /// and variance of the truncated Gaussian.
    fn keep_beyond_rail(&mut self, unknown: usize, power: f64) {
        let (count, side) = (self.unknowns.len(), self.unknowns[unknown].side);
        let variance = self.covariance[unknown * count + unknown];
        let deviation = (variance * power).sqrt();
        let margin = side * self.excess[unknown] / deviation;
        if side == 0.0 || margin.is_nan() || margin > 3.0 {
            return;
        }
        // An estimate far inside the rail means a wrong model, which must not move the others far.
        let margin = margin.max(-4.0);
        let tail = 0.5 * libm::erfc(-margin * FRAC_1_SQRT_2);
        let hazard = (-0.5 * margin * margin).exp() / (TAU.sqrt() * tail);
        let shift = side * hazard * deviation / variance;
        let shrink = hazard * (hazard + margin) / variance;
        let column = &mut self.pulls[..count];
        column.copy_from_slice(&self.covariance[unknown * count..][..count]);
        let rows = self.covariance.chunks_exact_mut(count);
        for ((excess, row), link) in self.excess.iter_mut().zip(rows).zip(&*column) {
            *excess += shift * link;
            row.iter_mut()
                .zip(&*column)
                .for_each(|(c, other)| *c -= shrink * link * other);
        }
    }
}

/// (R + εI)⁻¹ for `size` values of `lanes` interleaved lanes, in padded rows.
fn precision(band: Band, lanes: usize, size: usize, noise: f64) -> Vec<f32> {
    let entry = |row: usize, column: usize| {
        let kernel = band.kernel((row / lanes) as f64 - (column / lanes) as f64);
        match (row % lanes, column % lanes) {
            (1, 0) => kernel.im,
            (0, 1) => -kernel.im,
            _ => kernel.re + DC_POWER + if row == column { noise } else { 0.0 },
        }
    };
    let mut matrix: Vec<f64> = (0..size * size)
        .map(|i| entry(i / size, i % size))
        .collect();
    let inverted = invert(&mut matrix, size);
    debug_assert!(inverted, "a regularised kernel matrix is positive definite");
    let padding = std::iter::repeat_n(0.0, size.next_multiple_of(VECTOR) - size);
    let padded = |row: &[f64]| {
        row.iter()
            .map(|&p| p as f32)
            .chain(padding.clone())
            .collect()
    };
    matrix
        .chunks_exact(size)
        .flat_map::<Vec<f32>, _>(padded)
        .collect()
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; VECTOR];
    for (a, b) in a
        .as_chunks::<VECTOR>()
        .0
        .iter()
        .zip(b.as_chunks::<VECTOR>().0)
    {
        for lane in 0..VECTOR {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}
