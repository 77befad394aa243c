//! The receiver that lends frames, which [`crate::Receiver`] supersedes.

#![allow(deprecated)]

use super::{CompensationOptions, Pipeline};
use crate::Result;
use crate::dsp::C32;
use crate::receive::{Frame, FrontEndOptions, Levels};
use crate::waveform::Waveform;

/// Samples in, frames out, on the caller's thread.
#[deprecated(note = "use `unclip::Receiver`, whose `process_frames` lends frames too")]
#[derive(Debug)]
pub struct Receiver(Pipeline);

impl Receiver {
    /// A receiver with the default settings, for a capture at the waveform's own rate.
    pub fn new(waveform: &Waveform) -> Result<Self> {
        Self::with_options(
            waveform,
            &FrontEndOptions::default(),
            &CompensationOptions::default(),
        )
    }

    /// A receiver with the given settings. The front end takes `adc` from `compensation`.
    pub fn with_options(
        waveform: &Waveform,
        front_end: &FrontEndOptions,
        compensation: &CompensationOptions,
    ) -> Result<Self> {
        Pipeline::new(waveform, front_end, compensation).map(Self)
    }

    /// Takes the next samples, and calls `deliver` with each frame that they complete, good or bad.
    pub fn process(&mut self, samples: &[C32], deliver: impl FnMut(&Frame)) {
        self.0.process(samples, deliver);
    }

    /// Ends the stream, and delivers the last frames. More samples may follow as a new stream.
    pub fn finish(&mut self, deliver: impl FnMut(&Frame)) {
        self.0.finish(deliver);
    }

    /// Breaks the stream where `lost` samples are missing, and delivers the frames before them.
    pub fn gap(&mut self, lost: u64, deliver: impl FnMut(&Frame)) {
        self.0.gap(lost, deliver);
    }

    /// What the front end has seen so far.
    pub fn levels(&self) -> Levels {
        self.0.levels()
    }
}
