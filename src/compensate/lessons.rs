//! What saved one block of a continuous signal is tried first on a later one.

use std::sync::{Arc, Mutex};

use super::iterative::Explanation;
use super::plan::Step;
use crate::lock::lock;
use crate::waveform::BLOCKS_IN_FLIGHT;

/// A lesson is used so many times, and then learnt afresh: the amplifier may have warmed up.
const USES: u32 = 8;

#[derive(Clone, Copy)]
pub(super) struct Lesson {
    /// It finds the rails again the same way.
    pub step: Step,
    pub explanation: Explanation,
    pub uses: u32,
}

/// A block gets the lesson of the one [`BLOCKS_IN_FLIGHT`] before it. That one has always been
/// finished, however many workers share these, so the results do not depend on them.
#[derive(Clone, Default)]
pub(crate) struct Lessons(Arc<Mutex<[Option<Lesson>; BLOCKS_IN_FLIGHT]>>);

impl Lessons {
    pub(super) fn recall(&self, block: u64) -> Option<Lesson> {
        lock(&self.0)[block as usize % BLOCKS_IN_FLIGHT].filter(|lesson| lesson.uses < USES)
    }

    pub(super) fn keep(&self, block: u64, lesson: Option<Lesson>) {
        lock(&self.0)[block as usize % BLOCKS_IN_FLIGHT] = lesson;
    }
}
