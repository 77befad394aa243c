//! What the front end hands to sync.

use super::{FrontEndOptions, MAX_MARKED_RATIO};
use crate::dsp::C32;

/// One saturated I or Q value. Levels are the capture's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mark {
    /// The sample's index in the capture.
    pub index: u64,
    pub quadrature: bool,
    /// Whether it lay on the upper rail.
    pub high: bool,
    pub rail: f32,
    /// The best estimate of the true value: the rail, until something restores it.
    pub value: f32,
    /// The DC that the front end took from it.
    pub dc: f32,
}

/// A run of baseband samples on their way to sync. It is reused from run to run.
#[derive(Clone, Debug, Default)]
pub struct Chunk {
    /// The stream's centre in Hz, if it has been retuned. Only the blocks pass it on.
    #[cfg(feature = "runtime")]
    pub(crate) frequency: Option<f64>,
    pub(in crate::receive) samples: Vec<C32>,
    pub(in crate::receive) marks: Vec<Mark>,
    pub(in crate::receive) source: Source,
    /// Whether the stream ends or breaks off after these samples.
    pub(in crate::receive) ends: bool,
}

/// How an unbroken stretch of baseband maps to the capture.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::receive) struct Source {
    /// The capture index of the stretch's first sample.
    pub origin: u64,
    pub options: FrontEndOptions,
    pub interpolated: bool,
}

impl Source {
    /// One sample in this many can have marks. The number is odd, so that no power of two in the
    /// offset folds the sampled distortion into the band.
    pub fn mark_stride(&self) -> u64 {
        (self.options.ratio / MAX_MARKED_RATIO).ceil() as u64 | 1
    }
}

impl Chunk {
    /// The samples, at the waveform's rate.
    pub fn samples(&self) -> &[C32] {
        &self.samples
    }
}
