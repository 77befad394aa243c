//! Carries a continuous signal's channel from block to block, as far as it has stayed the same.

use crate::dsp::C32;

/// The most blocks that are averaged.
const MEMORY: f32 = 8.0;

/// The response on the columns that pilots visit.
pub(super) struct History {
    values: Vec<C32>,
    /// Each new value times the conjugate of the old one.
    products: Vec<C32>,
    /// How many blocks the values are worth.
    blocks: f32,
}

impl History {
    pub fn new(columns: usize) -> Self {
        Self {
            values: vec![C32::ZERO; columns],
            products: vec![C32::ZERO; columns],
            blocks: 0.0,
        }
    }

    pub fn forget(&mut self) {
        self.blocks = 0.0;
    }

    /// Blends it into the `columns` of a `response` whose errors have a `variance`, and keeps the result.
    pub fn blend(&mut self, columns: &[usize], response: &mut [C32], variance: f32) {
        let mismatch = self.align(columns, response);
        // Kalman's gain: what the new values' errors do not explain is the old ones' error.
        let blocks = (variance / (mismatch - variance).max(0.0)).min(self.blocks);
        self.blocks = if mismatch.is_finite() {
            blocks.max(0.0)
        } else {
            0.0
        };
        let share = self.blocks / (self.blocks + 1.0);
        for (&column, old) in columns.iter().zip(&mut self.values) {
            if share > 0.0 {
                response[column] += (*old - response[column]) * share;
            }
            *old = response[column];
        }
        self.blocks = MEMORY.min(self.blocks + 1.0);
    }

    /// Gives the old values the new ones' delay, gain and phase. Returns their mean squared difference.
    fn align(&mut self, columns: &[usize], response: &[C32]) -> f32 {
        for ((product, old), &column) in self.products.iter_mut().zip(&self.values).zip(columns) {
            *product = response[column] * old.conj();
        }
        // In radians for each column. Each lag unwraps the turn over the next.
        let mut slope = 0.0;
        for lag in [1, columns.len().isqrt(), columns.len() / 2] {
            let pairs = self.products.iter().zip(&self.products[lag..]);
            let turn: C32 = pairs.map(|(low, high)| high * low.conj()).sum();
            let spacing =
                (columns[columns.len() - 1] - columns[0]) as f32 / (columns.len() - 1) as f32;
            let apart = spacing * lag as f32;
            slope += (turn * C32::cis(-slope * apart)).arg() / apart;
        }
        let (mut product, mut energy) = (C32::ZERO, 0.0);
        for (old, &column) in self.values.iter_mut().zip(columns) {
            *old *= C32::cis(slope * column as f32);
            product += response[column] * old.conj();
            energy += old.norm_sqr();
        }
        let gain = product / energy;
        let errors = self.values.iter_mut().zip(columns).map(|(old, &column)| {
            *old *= gain;
            (response[column] - *old).norm_sqr()
        });
        errors.sum::<f32>() / columns.len() as f32
    }
}
