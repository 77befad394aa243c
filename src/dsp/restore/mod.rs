//! Restoring saturated or wrapped values under a spectrum learnt from the signal itself.
//!
//! [`Restorer`] is the estimator. [`Blind`] finds the rails for it, and holds it back where a trial
//! shows that it would do harm. [`Restoring`] takes that, or an interpolator, along a stream.

mod blind;
mod block;
pub(crate) mod posterior;
mod stream;
mod trial;
mod wrapping;

use std::ops::Range;

pub(crate) use blind::{Blind, Restored};
use block::{Block, SIZE, TAPER};
pub(crate) use stream::{Estimator, Restoring};
pub(crate) use wrapping::has_hard_edge;

use super::{C32, Rails};

/// What a converter does with a value beyond its range.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Overflow {
    /// A value on or beyond these rails is a bound on the true one.
    Saturates(Rails),
    /// Any value may have been shifted by twice the full scale, which is at least this.
    Wraps(f32),
}

impl Overflow {
    /// Wrapping at the peak of `samples`, or beyond it.
    pub fn wrapping(samples: &[C32]) -> Self {
        Self::Wraps(2.0 * wrapping::greatest_magnitude(bytemuck::cast_slice(samples)))
    }
}

/// What a [`Restorer`] found.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fit {
    /// The sum of the variances of the estimates.
    pub variance: f64,
    /// Twice the full scale, if values had wrapped.
    pub period: Option<f32>,
}

/// Estimates damaged values in overlapping blocks, each under a spectrum of its own. It needs no
/// band edges, and keeps nothing between calls.
#[derive(Clone)]
pub(crate) struct Restorer {
    block: Block,
}

impl Restorer {
    /// The context that a range should have on either side. Without it, the first and last half
    /// of this many samples stay as they are.
    pub const REACH: usize = TAPER;
    /// Ranges that are a multiple of this long waste no work.
    pub const HOP: usize = SIZE - 2 * TAPER;

    pub fn new() -> Self {
        Self {
            block: Block::new(),
        }
    }

    /// Writes what must be added to each of `samples[range]` to restore it, after up to `rounds`.
    pub fn restore(
        &mut self,
        samples: &[C32],
        range: Range<usize>,
        (overflow, rounds): (Overflow, usize),
        changes: &mut Vec<C32>,
    ) -> Fit {
        let mut fit = Fit::default();
        changes.clear();
        for start in range.clone().step_by(Self::HOP) {
            let wanted = start..range.end.min(start + Self::HOP);
            let first = start
                .saturating_sub(TAPER)
                .min(samples.len().saturating_sub(SIZE));
            let block = &samples[first..samples.len().min(first + SIZE)];
            if self.block.restore(block, overflow, rounds) {
                fit.variance += self.block.variance() * wanted.len() as f64 / block.len() as f64;
                fit.period = fit.period.or(self.block.period());
                self.block
                    .write_changes(wanted.start - first..wanted.end - first, changes);
            } else {
                changes.resize(changes.len() + wanted.len(), C32::ZERO);
            }
        }
        fit
    }
}
