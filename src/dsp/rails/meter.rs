//! Counting the saturated values of a stream, cheaply.

use super::{MovedRails, RailFinder, Rails, RidgeFinder};
use crate::dsp::simd::*;
use crate::dsp::{C32, sum_and_energy};

/// A block may be saturated if its peak's square is below this multiple of the power of I or Q.
/// The peak of 1024 Gaussian values is about 3.4 deviations, or 11.5.
const FLAT: f32 = 8.0;

/// Samples between searches for moved rails: while they are found, and at most while they are
/// not. A search takes about as long as receiving its samples, so these cost 12% and 1%.
const PAUSES: (usize, usize) = (8 * RidgeFinder::RUN, 128 * RidgeFinder::RUN);

/// Moved rails count as gone after this many searches in a row have missed them.
const PATIENCE: u32 = 3;

/// Counts saturated values on exact rails, and estimates their number on moved ones.
///
/// Moved rails are sought now and then, in a run that starts with a block of low crest factor.
/// Until the next search, each such block counts as those of the run did. The result depends on
/// where the stream is cut, so cut it at fixed places, about [`Self::BLOCK`] apart.
#[derive(Clone)]
pub(crate) struct RailMeter {
    exact: RailFinder,
    ridge_finder: RidgeFinder,
    /// The samples gathered for the next search, and how many of them were in flat blocks.
    run: Vec<C32>,
    flat: usize,
    /// Samples until the next run may start, and the length of the last pause.
    wait: usize,
    pause: usize,
    longest_pause: usize,
    misses: u32,
    moved: Option<MovedRails>,
    /// Saturated values for each sample of a flat block, beyond those on exact rails.
    density: f32,
}

impl RailMeter {
    pub const BLOCK: usize = 512;

    pub fn new() -> Self {
        Self {
            exact: RailFinder::default(),
            ridge_finder: RidgeFinder::new(),
            run: Vec::with_capacity(2 * RidgeFinder::RUN),
            flat: 0,
            wait: 0,
            pause: 0,
            longest_pause: PAUSES.1,
            misses: PATIENCE - 1,
            moved: None,
            density: 0.0,
        }
    }

    /// Forgets the stream.
    #[cfg(feature = "soapy")]
    pub fn reset(&mut self) {
        self.exact = RailFinder::default();
        self.run.clear();
        (self.flat, self.wait, self.pause, self.misses) = (0, 0, 0, PATIENCE - 1);
        (self.moved, self.density) = (None, 0.0);
    }

    /// A meter that never pauses, and so counts and does not estimate.
    #[cfg(any(test, feature = "runtime"))]
    pub fn thorough() -> Self {
        Self {
            longest_pause: 0,
            ..Self::new()
        }
    }

    /// Takes the next block, whose values must be finite. Returns the saturated values to add to
    /// the total, which for moved rails may lie in earlier blocks.
    pub fn observe(&mut self, block: &[C32]) -> usize {
        let exact = self.exact.observe(block).count(block);
        if self.wait > 0 {
            self.wait = self.wait.saturating_sub(block.len());
            let estimated = self.density > 0.0 && self.is_flat(block);
            return exact
                + usize::from(estimated) * (self.density * block.len() as f32).round() as usize;
        }
        let flat = self.is_flat(block);
        if flat || !self.run.is_empty() {
            self.run.extend_from_slice(block);
            self.flat += usize::from(flat) * block.len();
        }
        exact
            + if self.run.len() >= RidgeFinder::RUN {
                self.flush()
            } else {
                0
            }
    }

    /// Searches the samples gathered so far, as at the end of a stream. Returns as
    /// [`Self::observe`] does.
    pub fn flush(&mut self) -> usize {
        if self.run.is_empty() {
            return 0;
        }
        let exact = self.rails().count(&self.run);
        let found = self
            .ridge_finder
            .find(&self.run)
            .filter(|moved| moved.outnumber(exact));
        let more = found.map_or(0, |moved| moved.count - exact);
        self.density = more as f32 / self.flat as f32;
        (self.misses, self.pause) = match found {
            Some(_) => (0, PAUSES.0),
            None => (
                self.misses.saturating_add(1),
                2 * self.pause + RidgeFinder::RUN,
            ),
        };
        self.moved = found.or(self.moved).filter(|_| self.misses < PATIENCE);
        self.pause = self.pause.min(self.longest_pause);
        (self.wait, self.flat) = (self.pause, 0);
        self.run.clear();
        more
    }

    fn is_flat(&self, block: &[C32]) -> bool {
        let energy = vectorized!(|simd| sum_and_energy(simd, block, C32::ZERO).1);
        self.peak().powi(2) < FLAT * energy / (2 * block.len()) as f32
    }

    /// The exact rails so far.
    pub fn rails(&self) -> Rails {
        self.exact.rails()
    }

    /// The moved rails that were found lately, if any.
    pub fn moved(&self) -> Option<MovedRails> {
        self.moved
    }

    /// Whether moved rails were found lately, or the first search for them is under way.
    pub fn suspects_moved(&self) -> bool {
        self.moved.is_some() || (self.misses < PATIENCE && !self.run.is_empty())
    }

    /// The largest magnitude of I or Q in the last block.
    pub fn peak(&self) -> f32 {
        self.exact.peak()
    }
}
