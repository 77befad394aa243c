//! Cutting a stream into blocks that come with their context.

use std::ops::Range;

use super::C32;

/// Holds samples back until a block and the context after it are in. Blocks lie at fixed places,
/// however the stream is cut.
#[derive(Clone, Debug)]
pub(crate) struct Lookahead {
    block: usize,
    reach: usize,
    /// Context that has gone out already, then the samples that wait their turn.
    staged: Vec<C32>,
    sent: usize,
}

impl Lookahead {
    pub fn new(block: usize, reach: usize) -> Self {
        Self {
            block,
            reach,
            staged: Vec::with_capacity(block + 2 * reach),
            sent: 0,
        }
    }

    /// Calls `take(samples, range)` for each block that is now complete.
    pub fn push(&mut self, mut samples: &[C32], mut take: impl FnMut(&[C32], Range<usize>)) {
        while !samples.is_empty() {
            let end = self.sent + self.block;
            let room = end + self.reach - self.staged.len();
            let (now, later) = samples.split_at(room.min(samples.len()));
            self.staged.extend_from_slice(now);
            samples = later;
            if now.len() == room {
                take(&self.staged, self.sent..end);
                self.sent = self.reach.min(end);
                self.staged.drain(..end - self.sent);
            }
        }
    }

    /// Gives out what is left, and starts a new stream.
    pub fn finish(&mut self, take: impl FnOnce(&[C32], Range<usize>)) {
        if self.sent < self.staged.len() {
            take(&self.staged, self.sent..self.staged.len());
        }
        self.staged.clear();
        self.sent = 0;
    }
}
