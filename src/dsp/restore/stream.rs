//! Restoring a stream, in blocks that come with their context.

use std::ops::Range;

use super::{Blind, Restored};
use crate::dsp::{BandLimited, C32, Rails};

pub(crate) enum Estimator {
    Spectrum(Box<Blind>),
    /// With no interpolator, saturated values are only counted.
    Interpolation(Option<Box<BandLimited>>),
}

/// Holds samples back until a block and the context after it are in. Blocks lie at fixed places,
/// however the stream is cut.
///
/// Each time that [`fill`](Self::fill) completes one, find its rails and [`restore`](Self::restore) it.
pub(crate) struct Restoring {
    pub estimator: Estimator,
    /// The last block with its context, which the caller may clean, and its place there.
    pub held: Vec<C32>,
    pub range: Range<usize>,
    block: usize,
    reach: usize,
    /// Context that has gone out already, then the samples that wait their turn.
    staged: Vec<C32>,
    restored: Vec<C32>,
}

impl Restoring {
    /// Each `block` of samples gets `reach` more on either side.
    pub fn new(estimator: Estimator, block: usize, reach: usize) -> Self {
        let samples = || Vec::with_capacity(block + 2 * reach);
        Self {
            estimator,
            held: samples(),
            range: 0..0,
            block,
            reach,
            staged: samples(),
            restored: samples(),
        }
    }

    /// Takes from `samples` until a block is complete, and returns whether one is. With `None`,
    /// what is left is a block, and then a new stream starts.
    pub fn fill(&mut self, samples: &mut Option<&[C32]>) -> bool {
        let start = self.range.end.min(self.reach);
        self.staged.drain(..self.range.end - start);
        self.range = start..start;
        match samples {
            Some(samples) => {
                let room = start + self.block + self.reach - self.staged.len();
                let (now, later) = samples.split_at(room.min(samples.len()));
                self.staged.extend_from_slice(now);
                *samples = later;
                self.range.end += if now.len() == room { self.block } else { 0 };
            }
            None if start < self.staged.len() => self.range.end = self.staged.len(),
            None => {
                self.staged.clear();
                self.range = 0..0;
            }
        }
        if !self.range.is_empty() {
            self.held.clone_from(&self.staged);
        }
        !self.range.is_empty()
    }

    /// The block as it came.
    pub fn raw(&self) -> &[C32] {
        &self.staged[self.range.clone()]
    }

    /// The block restored, given the `exact` rails that its codes show.
    pub fn restore(&mut self, exact: Rails) -> (&[C32], Restored) {
        let range = self.range.clone();
        match &mut self.estimator {
            Estimator::Spectrum(blind) => {
                self.restored.clear();
                self.restored.extend_from_slice(&self.held[range.clone()]);
                let counts = blind.restore(&self.held, range, exact, &mut self.restored);
                (&self.restored, counts)
            }
            Estimator::Interpolation(interpolator) => {
                let mut counts = Restored {
                    saturated: exact.count(&self.held[range.clone()]) as u64,
                    ..Restored::default()
                };
                if let Some(interpolator) = interpolator.as_mut().filter(|_| counts.saturated > 0) {
                    let done =
                        interpolator.repair(&mut self.held, range.clone(), exact.low, exact.high);
                    (counts.changed, counts.too_dense) = (done.restored, done.too_dense);
                }
                (&self.held[range], counts)
            }
        }
    }
}
