//! Decisions that are not made on the tones alone: the data is spread by a DFT, or the user's
//! decoder has an opinion of each tone.
//!
//! Either way a row becomes *cells*, which lie on its lattices as plain tones do.

use std::collections::HashMap;
use std::fmt;

use super::estimate::LEAST_VARIANCE;
use super::{Estimate, RowNoise};
use crate::dsp::{C32, Fft};
use crate::waveform::{Dimensions, Pattern};

/// Priors must be worth so many known tones to show a row's variance, which they then do to a quarter.
const ENOUGH_KNOWN: f32 = 16.0;

pub(crate) struct Indirect {
    /// The prior mean and variance of each tone, row after row, or none. A variance of 0 makes its
    /// mean certain, on the lattice or not.
    pub priors: Vec<(C32, f32)>,
    /// The columns in the order of the DFT's outputs, or none if the data is not spread.
    order: Vec<usize>,
    /// By length.
    transforms: HashMap<usize, Fft>,
    block: Vec<C32>,
    cells: Estimate,
}

impl Indirect {
    pub fn new(dimensions: &Dimensions, patterns: &[Pattern], order: &[usize]) -> Self {
        let mut cells = Estimate::with_room(&Dimensions {
            max_rows: 1,
            ..dimensions.clone()
        });
        cells.tones.set_rows(1);
        cells.noise.flat_mut().fill(1.0);
        let mut transforms = HashMap::new();
        for pattern in patterns.iter().filter(|_| !order.is_empty()) {
            let len = pattern.layout.data().len();
            transforms.entry(len).or_insert_with(|| Fft::new(len));
        }
        Self {
            priors: Vec::new(),
            order: order.to_vec(),
            transforms,
            block: Vec::with_capacity(order.len()),
            cells,
        }
    }

    /// The prior of a tone, if it says anything.
    pub fn prior(&self, row: usize, column: usize) -> Option<(C32, f32)> {
        let prior = self.priors.get(row * self.cells.tones.columns() + column);
        prior.copied().filter(|prior| prior.1.is_finite())
    }

    /// The cells of a `row` that has data, as the one row of an estimate. If it `heeds` the priors,
    /// each is multiplied into its tone's likelihood.
    pub fn cells(
        &mut self,
        (estimate, row): (&Estimate, usize),
        pattern: &Pattern,
        heeds: bool,
    ) -> &Estimate {
        let mut own = estimate.rows[row];
        let distortion = if heeds {
            std::mem::take(&mut own.distortion)
        } else {
            0.0
        };
        for lattice in &pattern.lattices {
            let point = lattice.modulation.decide(C32::ZERO);
            for &column in &lattice.columns {
                let mut tone = estimate.tones[row][column];
                let mut variance = estimate.noise(row, column) + distortion;
                if let Some((mean, doubt)) = self.prior(row, column) {
                    if heeds {
                        let share = variance / (variance + doubt);
                        (tone, variance) = (tone + (mean - tone) * share, doubt * share);
                    }
                    if doubt == 0.0 && self.order.is_empty() {
                        // It keeps its error, about a point that is on the lattice.
                        tone += point - mean;
                    }
                }
                self.cells.tones[0][column] = tone;
                self.cells.noise.row_mut(0)[column] = variance.max(LEAST_VARIANCE);
            }
        }
        self.cells.rows.clear();
        self.cells.rows.push(RowNoise { scale: 1.0, ..own });
        if !self.order.is_empty() {
            self.despread(pattern);
        }
        &self.cells
    }

    /// The unbiased MMSE estimate of the symbols. With weights w = 1 / (1 + variance) it is
    /// IDFT(w tones) / mean(w), and has the variance 1 / mean(w) - 1.
    fn despread(&mut self, pattern: &Pattern) {
        let columns = || (self.order.iter()).filter(|&&at| pattern.layout.data_mask[at] > 0.0);
        let (mut weights, mut errors) = (0.0, 0.0);
        self.block.clear();
        for &column in columns() {
            let noise = self.cells.noise.row(0)[column];
            let weight = (1.0 + noise).recip();
            self.block.push(self.cells.tones[0][column] * weight);
            (weights, errors) = (weights + weight, errors + noise * weight);
        }
        let len = self.block.len();
        (self.transforms.get_mut(&len).into_iter()).for_each(|fft| fft.inverse(&mut self.block));
        for (&column, symbol) in columns().zip(&self.block) {
            self.cells.tones[0][column] = symbol * ((len as f32).sqrt() / weights);
            self.cells.noise.row_mut(0)[column] = errors / weights;
        }
    }

    /// Turns the `means` of a row's cells into those of its tones.
    pub fn respread(&mut self, row: usize, pattern: &Pattern, means: &mut [C32]) {
        let columns = || (self.order.iter()).filter(|&&at| pattern.layout.data_mask[at] > 0.0);
        self.block.clear();
        self.block.extend(columns().map(|&column| means[column]));
        let len = self.block.len();
        (self.transforms.get_mut(&len).into_iter()).for_each(|fft| fft.forward(&mut self.block));
        for (&column, tone) in columns().zip(&self.block) {
            means[column] = tone / (len as f32).sqrt();
        }
        for &column in pattern.layout.data() {
            if let Some((mean, 0.0)) = self.prior(row, column) {
                means[column] = mean;
            }
        }
    }

    /// The variance that a row shows about its priors' means, if they are sure enough to tell.
    pub fn error(&self, (estimate, row): (&Estimate, usize), pattern: &Pattern) -> Option<f32> {
        let (mut errors, mut weights, mut known) = (0.0, 0.0, 0.0);
        for &column in pattern.layout.data() {
            if let Some((mean, doubt)) = self.prior(row, column) {
                let variance = estimate.variance(row, column);
                let worth = (variance / (variance + doubt)).powi(2);
                errors +=
                    ((estimate.tones[row][column] - mean).norm_sqr() - doubt) * worth / variance;
                (weights, known) = (weights + worth / variance, known + worth);
            }
        }
        (known >= ENOUGH_KNOWN && errors > 0.0).then(|| errors / weights)
    }
}

impl fmt::Debug for Indirect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Indirect").finish_non_exhaustive()
    }
}
