//! Kernel interpolation through the inverse of a whole window's kernel matrix.
//!
//! With P = (R + εI)⁻¹ for the window, eqs. 21 and 22 equal x_S = y_S − P_SS⁻¹ (P y)_S, where S
//! is the saturated values. One stored P therefore serves every pattern, and the system left to
//! solve has a row for each saturated value, not for each neighbour. One solve repairs the middle
//! half of the window, which bounds the cost of a sample however many are saturated.

use std::ops::Range;

use super::Repairs;
use super::excess::{Excess, dot};
use super::kernel::Band;
use super::signal::{Signal, outside};
use crate::dsp::Aligned;
use crate::dsp::simd::*;
use crate::dsp::solve::{cholesky, substitute};

/// Below this, single precision no longer holds P.
const LEAST_REGULARISATION: f64 = 1e-5;
/// The DC allowed for, over the signal's power.
const DC_POWER: f64 = 1.0;
/// The greatest share of a window that may be saturated, however narrow the band.
const DENSEST: f64 = 0.45;
/// How many values, spread over the window, test whether the noise is as assumed.
const PROBES: usize = 8;
/// Noise this many times the assumed is not chance.
const MISFIT: f32 = 4.0;
/// A window starts from the regularisation of the last, but one in so many from the least.
const FRESH_START: usize = 8;

/// εP for one regularisation ε, in rows padded to whole vectors.
#[derive(Debug, Clone)]
struct Precision {
    regularisation: f32,
    rows: Aligned<f32>,
}

#[derive(Debug, Clone)]
pub(super) struct Window {
    samples: usize,
    /// How many lanes are solved together.
    lanes: usize,
    most_saturated: usize,
    /// For the least regularisation, then for ten times more at each step.
    precisions: Vec<Precision>,
    /// The window, with unknown values on their rail, or at zero if missing.
    values: Aligned<f32>,
    /// The same with the excess added.
    repaired: Aligned<f32>,
    /// Where the unknown values are.
    places: Vec<usize>,
    /// For each: +1 above the upper rail, −1 below the lower, 0 if it is missing altogether.
    sides: Vec<f32>,
    excess: Excess,
}

impl Window {
    pub fn new(band: Band, lanes: usize, samples: usize, regularisation: f64) -> Self {
        let size = samples * lanes;
        let least = regularisation.max(LEAST_REGULARISATION);
        let steps = std::iter::successors(Some(least), |&e| (e < 0.3).then_some(10.0 * e));
        let densest = DENSEST.min(1.0 - band.share());
        Self {
            samples,
            lanes,
            most_saturated: (densest * size as f64).ceil() as usize,
            precisions: steps
                .map(|step| Precision::new(band, lanes, size, step))
                .collect(),
            values: Aligned::new(size.next_multiple_of(LANES)),
            repaired: Aligned::new(size.next_multiple_of(LANES)),
            places: Vec::with_capacity(size),
            sides: Vec::with_capacity(size),
            excess: Excess::new(size),
        }
    }

    pub fn reach(&self) -> usize {
        self.samples / 2
    }

    pub fn repair(&mut self, signal: &mut Signal, range: Range<usize>) -> Repairs {
        vectorized!(|simd| self.slide(simd, signal, range))
    }

    #[inline(always)]
    fn slide<S: Simd>(&mut self, simd: S, signal: &mut Signal, range: Range<usize>) -> Repairs {
        let mut repairs = Repairs::default();
        for first in (0..signal.lanes).step_by(self.lanes) {
            let lanes = first..first + self.lanes;
            let (mut rest, mut windows, mut step) = (range.clone(), 0, 0);
            while let Some(start) = signal.first_suspect(simd, rest.clone(), lanes.clone()) {
                rest.start = rest.end.min(start + self.reach());
                let end = 1 + signal.last_suspect(start..rest.start, lanes.clone());
                let centred = (start + end).saturating_sub(self.samples) / 2;
                let origin = centred.min(signal.len().saturating_sub(self.samples));
                self.gather(simd, signal, origin, first);
                let found = self.estimate(simd, step);
                windows += 1;
                step = found.filter(|_| windows % FRESH_START != 0).unwrap_or(0);
                repairs += self.scatter(signal, origin, first, start..end, found.is_some());
            }
        }
        repairs
    }

    /// Copies the window that starts at sample `origin` and lane `first`, and lists its unknowns.
    #[inline(always)]
    fn gather<S: Simd>(&mut self, simd: S, signal: &Signal, origin: usize, first: usize) {
        let (size, values) = (self.samples * self.lanes, &mut *self.values);
        let source = &signal.values[origin * signal.lanes + first..];
        let stride = signal.lanes / self.lanes;
        let present = size.min(source.len().div_ceil(stride));
        for (value, source) in values[..present].iter_mut().zip(source.chunks(stride)) {
            *value = source[0];
        }
        values[present..size].fill(f32::NAN);
        self.places.clear();
        self.sides.clear();
        let limits = [signal.limits[first], signal.limits[first + self.lanes - 1]];
        for at in vectors(values.len()) {
            let mut unknown = outside(simd, load(simd, values, at), limits);
            unknown &= (1 << (size - at).min(LANES)) - 1;
            while unknown != 0 {
                let place = at + unknown.trailing_zeros() as usize;
                unknown &= unknown - 1;
                let (rail, side) = limits[place % 2].rail(values[place]);
                values[place] = rail;
                self.places.push(place);
                self.sides.push(side);
            }
        }
    }

    /// Finds the excess, with the regularisation of `step` or more, and returns the step that it
    /// took. `None` if the window is too saturated.
    #[inline(always)]
    fn estimate<S: Simd>(&mut self, simd: S, mut step: usize) -> Option<usize> {
        let size = self.samples * self.lanes;
        let missing = self.sides.iter().filter(|&&side| side == 0.0).count();
        let (saturated, present) = (self.sides.len() - missing, size - missing);
        if saturated == 0 || saturated * size > self.most_saturated * present {
            return None;
        }
        let power = dot(simd, &self.values, &self.values) / present as f32;
        let mut tested = false;
        while let Some(precision) = self.precisions.get(step) {
            let noise = precision.regularisation * power;
            if !(self.excess).solve(simd, &precision.rows, &self.values, &self.places) {
                step += 1;
                continue;
            }
            let misfit = if tested {
                0.0
            } else {
                self.noise_shown(simd, step) / noise
            };
            if misfit > MISFIT {
                let decades = misfit.log10().round().min(9.0) as usize;
                (step, tested) = ((step + decades).min(self.precisions.len() - 1), true);
                continue;
            }
            self.excess.keep_beyond_rails(simd, &self.sides, noise);
            return Some(step);
        }
        None
    }

    /// The noise's power, from how badly some values of the repaired window are predicted by
    /// the others.
    #[inline(always)]
    fn noise_shown<S: Simd>(&mut self, simd: S, step: usize) -> f32 {
        let (repaired, rows) = (&mut *self.repaired, &*self.precisions[step].rows);
        repaired.copy_from_slice(&self.values);
        for (&place, excess) in self.places.iter().zip(self.excess.means()) {
            repaired[place] += excess;
        }
        let mut sum = 0.0;
        for probe in 1..=PROBES {
            let place = probe * self.samples * self.lanes / (PROBES + 1);
            let row = &rows[place * repaired.len()..][..repaired.len()];
            sum += dot(simd, row, repaired).powi(2) / row[place];
        }
        sum / PROBES as f32
    }

    /// Writes back the saturated values of the samples `wanted`, if the window was `solved`.
    #[inline(always)]
    fn scatter(
        &self,
        signal: &mut Signal,
        origin: usize,
        first: usize,
        wanted: Range<usize>,
        solved: bool,
    ) -> Repairs {
        let mut repairs = Repairs::default();
        let wanted = (wanted.start - origin) * self.lanes..(wanted.end - origin) * self.lanes;
        let (start, stride) = (origin * signal.lanes + first, signal.lanes / self.lanes);
        for (unknown, (&place, &side)) in self.places.iter().zip(&self.sides).enumerate() {
            if side == 0.0 || !wanted.contains(&place) {
                continue;
            }
            let excess = solved.then(|| self.excess.means()[unknown]);
            match excess.filter(|excess| (self.values[place] + excess).is_finite()) {
                Some(excess) => {
                    let beyond = side * (side * excess).max(0.0);
                    signal.values[start + place * stride] = self.values[place] + beyond;
                    repairs.restored += 1;
                }
                None => repairs.too_dense += 1,
            }
        }
        repairs
    }
}

impl Precision {
    /// For `size` values of `lanes` interleaved lanes.
    fn new(band: Band, lanes: usize, size: usize, regularisation: f64) -> Self {
        let entry = |at: usize| {
            let (row, column) = (at / size, at % size);
            let kernel = band.kernel((row / lanes) as f64 - (column / lanes) as f64);
            match (row % lanes, column % lanes) {
                (1, 0) => kernel.im,
                (0, 1) => -kernel.im,
                _ => kernel.re + DC_POWER + regularisation * f64::from(row == column),
            }
        };
        let mut matrix: Vec<f64> = (0..size * size).map(entry).collect();
        let factored = cholesky(&mut matrix, size);
        debug_assert!(factored, "a regularised kernel matrix is positive definite");
        let width = size.next_multiple_of(LANES);
        let mut rows = Aligned::new(size * width);
        let mut solution = vec![0.0; size];
        for (index, row) in rows.chunks_mut(width).enumerate() {
            solution.fill(0.0);
            solution[index] = regularisation;
            substitute(&matrix, &mut solution);
            for (entry, &value) in row.iter_mut().zip(&solution) {
                *entry = value as f32;
            }
        }
        Self {
            regularisation: regularisation as f32,
            rows,
        }
    }
}
