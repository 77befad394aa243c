//! The capture's latest samples, since a frame keeps only its saturated values.

use std::collections::VecDeque;
use std::ops::Range;

use crate::dsp::C32;

/// Enough to reach back past the samples that are on their way through the receiver.
const LENGTH: usize = 1 << 19;

pub(super) struct Recent {
    samples: VecDeque<C32>,
    /// The next sample's index in the capture, counting those lost in gaps.
    end: u64,
}

impl Recent {
    pub fn new() -> Self {
        Self {
            samples: VecDeque::with_capacity(LENGTH),
            end: 0,
        }
    }

    pub fn push(&mut self, lost: u64, samples: &[C32]) {
        if lost > 0 {
            self.samples.clear();
        }
        self.end = self
            .end
            .saturating_add(lost)
            .saturating_add(samples.len() as u64);
        let kept = &samples[samples.len().saturating_sub(LENGTH)..];
        self.samples
            .drain(..(self.samples.len() + kept.len()).saturating_sub(LENGTH));
        self.samples.extend(kept);
    }

    /// The indices of the samples held.
    pub fn span(&self) -> Range<u64> {
        self.end - self.samples.len() as u64..self.end
    }

    /// The sample at an index within [`Self::span`].
    pub fn at(&self, index: u64) -> C32 {
        self.samples[(index - self.span().start) as usize]
    }
}
