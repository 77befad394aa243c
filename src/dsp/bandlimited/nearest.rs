//! The paper's Algorithm 1, with the look-up table of its section IV-A4.

use std::collections::HashMap;
use std::ops::Range;

use super::Repairs;
use super::kernel::Band;
use super::signal::Signal;
use crate::dsp::solve::{cholesky, substitute};

/// Bit `reach + offset` is set for each neighbour that an estimate uses.
type Pattern = u128;

/// The commonest patterns come early, so a full table simply stops growing.
const TABLE_PATTERNS: usize = 4096;
/// Keeps an unregularised kernel matrix invertible in double precision.
const LEAST_REGULARISATION: f64 = 1e-12;

#[derive(Debug, Clone)]
pub(super) struct Nearest {
    neighbours: usize,
    reach: usize,
    regularisation: f64,
    /// φ at each lag from 0.
    kernel: Vec<f64>,
    /// Where each pattern's weights start in `weights`.
    table: HashMap<Pattern, usize>,
    /// A row for each pattern in the table, then one for a pattern that did not fit.
    weights: Vec<f64>,
    matrix: Vec<f64>,
    /// Held back until a lane is done, since an estimate may pass for an unsaturated value.
    estimates: Vec<(usize, f32)>,
}

impl Nearest {
    pub(super) fn new(band: Band, neighbours: usize, regularisation: f64) -> Self {
        let reach = (2 * neighbours).min(Pattern::BITS as usize / 2 - 1);
        Self {
            neighbours,
            reach,
            regularisation: regularisation.max(LEAST_REGULARISATION),
            kernel: (0..=2 * reach)
                .map(|lag| band.kernel(lag as f64).re)
                .collect(),
            table: HashMap::with_capacity(TABLE_PATTERNS),
            weights: vec![0.0; (TABLE_PATTERNS + 1) * neighbours],
            matrix: vec![0.0; neighbours * neighbours],
            estimates: Vec::with_capacity(TABLE_PATTERNS),
        }
    }

    pub(super) fn reach(&self) -> usize {
        self.reach
    }

    pub(super) fn repair(&mut self, signal: &mut Signal, range: Range<usize>) -> Repairs {
        let mut repairs = Repairs::default();
        for lane in 0..signal.lanes {
            let saturated = |&index: &usize| {
                let value = signal.values[index * signal.lanes + lane];
                !signal.limits[lane].holds(value) && value.is_finite()
            };
            for index in range.clone().filter(saturated) {
                match self.estimate(signal, index, lane) {
                    Some(estimate) => self.estimates.push((index, estimate)),
                    None => repairs.too_dense += 1,
                }
            }
            repairs.restored += self.estimates.len() as u64;
            for (index, estimate) in self.estimates.drain(..) {
                signal.values[index * signal.lanes + lane] = estimate;
            }
        }
        repairs
    }

    fn estimate(&mut self, signal: &Signal, index: usize, lane: usize) -> Option<f32> {
        let reach = self.reach;
        let value = |place: usize| {
            let sample = (index + place).checked_sub(reach)?;
            signal.values.get(sample * signal.lanes + lane).copied()
        };
        let usable = |&place: &usize| value(place).is_some_and(|v| signal.limits[lane].holds(v));
        let pattern = (1..=reach)
            .flat_map(|distance| [reach - distance, reach + distance])
            .filter(usable)
            .take(self.neighbours)
            .fold(0, |pattern: Pattern, place| pattern | 1 << place);
        if (pattern.count_ones() as usize) < self.neighbours {
            return None;
        }
        let start = self
            .table
            .get(&pattern)
            .copied()
            .or_else(|| self.solve(pattern))?;
        let terms = places(pattern)
            .filter_map(value)
            .zip(&self.weights[start..]);
        let estimate = terms
            .map(|(value, weight)| f64::from(value) * weight)
            .sum::<f64>() as f32;
        estimate.is_finite().then_some(estimate)
    }

    /// Finds the weights E (R + εI)⁻¹ of eqs. 21 and 22, and returns where they start.
    fn solve(&mut self, pattern: Pattern) -> Option<usize> {
        let size = self.neighbours;
        for (row, m) in places(pattern).enumerate() {
            for (column, n) in places(pattern).enumerate() {
                self.matrix[row * size + column] = self.kernel[m.abs_diff(n)];
            }
            self.matrix[row * size + row] += self.regularisation;
        }
        if !cholesky(&mut self.matrix, size) {
            return None;
        }
        let start = self.table.len() * size;
        let weights = &mut self.weights[start..][..size];
        for (weight, n) in weights.iter_mut().zip(places(pattern)) {
            *weight = self.kernel[n.abs_diff(self.reach)];
        }
        substitute(&self.matrix, weights);
        if self.table.len() < TABLE_PATTERNS {
            self.table.insert(pattern, start);
        }
        Some(start)
    }
}

/// The set bits, lowest first.
fn places(mut pattern: Pattern) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (pattern != 0).then(|| pattern.trailing_zeros() as usize)?;
        pattern &= pattern - 1;
        Some(place)
    })
}
