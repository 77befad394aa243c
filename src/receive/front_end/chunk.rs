//! What the front end hands to sync.

use super::{AdcMethod, FrontEndOptions};
use crate::dsp::{C32, Rails};

/// Above this ratio of rates only some of the capture's samples are kept for the frames, which
/// bounds their memory and their cost.
const MAX_KEPT_RATIO: f64 = 8.0;

/// What the front end knew once it had seen the capture up to `position`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Finding {
    pub position: u64,
    /// The exact rails.
    pub rails: Rails,
    /// Whether moved rails are likely enough to seek them in every frame.
    pub suspects_moved: bool,
    /// The DC that it takes from the samples.
    pub dc: C32,
    /// The capture index up to which it last restored values under a learnt spectrum.
    pub restored_until: u64,
}

/// A run of baseband samples on their way to sync. It is reused from run to run.
#[derive(Clone, Debug, Default)]
pub struct Chunk {
    /// The stream's centre in Hz, if it has been retuned. Only the blocks pass it on.
    #[cfg(feature = "runtime")]
    pub(crate) frequency: Option<f64>,
    pub(in crate::receive) samples: Vec<C32>,
    /// Whether those are anything but the capture's own. If so, `captured` has one of the capture's
    /// in each [stride](Source::stride).
    pub(super) is_changed: bool,
    pub(super) captured: Vec<C32>,
    pub(super) findings: Vec<Finding>,
    pub(in crate::receive) source: Source,
    /// Whether the stream ends or breaks off after these samples.
    pub(in crate::receive) ends: bool,
    /// Where the front end works on samples that it was only lent.
    pub(super) input: Vec<C32>,
}

/// How an unbroken stretch of baseband maps to the capture.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::receive) struct Source {
    /// The capture index of the stretch's first sample.
    pub origin: u64,
    pub options: FrontEndOptions,
    /// How many capture samples on either side a baseband sample depends on.
    pub reach: u64,
}

impl Source {
    /// One capture sample in this many is kept. The number is odd, so that no power of two in the
    /// offset folds the sampled distortion into the band.
    pub fn stride(&self) -> u64 {
        (self.options.ratio / MAX_KEPT_RATIO).ceil() as u64 | 1
    }

    /// Whether the samples to keep are just those that came in, so that their buffer will do.
    pub fn keeps_input(&self) -> bool {
        self.stride() == 1 && self.options.adc != AdcMethod::Bandlimited
    }
}

impl Chunk {
    /// The samples, at the waveform's rate.
    pub fn samples(&self) -> &[C32] {
        &self.samples
    }

    /// Visits the lanes' `chunks` in turn. The first one may hold the capture's samples for all.
    #[cfg(feature = "runtime")]
    pub(crate) fn for_each(chunks: &mut [Self], mut visit: impl FnMut(usize, &Self)) {
        let Some((first, others)) = chunks.split_first_mut() else {
            return;
        };
        visit(0, first);
        for (lane, chunk) in (1..).zip(others) {
            let mut lend = |chunk: &mut Self| {
                if chunk.source.keeps_input() {
                    std::mem::swap(&mut first.captured, &mut chunk.captured);
                }
            };
            lend(chunk);
            visit(lane, chunk);
            lend(chunk);
        }
    }

    /// Keeps capture samples that start at index `first`.
    pub(super) fn keep(&mut self, first: u64, samples: &[C32]) {
        match self.source.stride() {
            1 => self.captured.extend_from_slice(samples),
            stride => {
                let done = first - self.source.origin;
                let skipped = (done.next_multiple_of(stride) - done) as usize;
                self.captured
                    .extend(samples.iter().skip(skipped).step_by(stride as usize));
            }
        }
    }
}
