//! The receiver's stages, run in turn.

use std::fmt;
use std::time::{Duration, Instant};

use super::{Compensation, CompensationOptions, Effort, Lessons};
use crate::Result;
use crate::dsp::C32;
use crate::receive::{
    Chunk, Demapper, Equalizer, Frame, FrontEnd, FrontEndOptions, Levels, Spur, Synchronizer,
    Transform,
};
use crate::waveform::{Unsupported, Waveform};

/// Samples go through the stages in pieces of this length, so that they stay in the cache.
const PIECE: usize = 8192;

/// Samples in, frames out, on the caller's thread.
pub(crate) struct Pipeline {
    options: FrontEndOptions,
    front_end: FrontEnd,
    synchronizer: Synchronizer,
    transform: Transform,
    equalizer: Equalizer,
    compensation: Compensation,
    pub demapper: Demapper,
    /// The time spent on compensation, if someone wants to know.
    pub stopwatch: Option<Duration>,
    chunk: Chunk,
    frame: Frame,
    effort: Effort,
}

impl Pipeline {
    /// The front end takes `adc` from `compensation`.
    pub fn new(
        waveform: &Waveform,
        front_end: &FrontEndOptions,
        compensation: &CompensationOptions,
    ) -> Result<Self> {
        let front_end = FrontEndOptions {
            adc: compensation.adc,
            ..*front_end
        };
        Self::with_compensation(
            waveform,
            &front_end,
            Compensation::new(waveform, compensation)?,
        )
    }

    pub fn with_compensation(
        waveform: &Waveform,
        options: &FrontEndOptions,
        compensation: Compensation,
    ) -> Result<Self> {
        Ok(Self {
            options: *options,
            front_end: FrontEnd::new(waveform, options)?,
            synchronizer: Synchronizer::new(waveform),
            transform: Transform::new(waveform),
            equalizer: Equalizer::new(waveform),
            compensation,
            demapper: Demapper::new(waveform),
            stopwatch: None,
            chunk: Chunk::default(),
            frame: Frame::new(waveform),
            effort: Effort::Full,
        })
    }

    /// Forgets the stream.
    pub fn reset(&mut self) {
        let waveform = self.frame.waveform();
        self.front_end =
            FrontEnd::new(waveform, &self.options).expect("these options have been built before");
        self.synchronizer = Synchronizer::new(waveform);
        self.equalizer.forget();
        self.compensation.lessons = Lessons::default();
        self.demapper.reset();
        self.set_effort(self.effort);
    }

    pub fn set_effort(&mut self, effort: Effort) {
        self.effort = effort;
        self.front_end.set_shedding(effort != Effort::Full);
        self.compensation.set_effort(effort);
    }

    /// Takes the next samples, and calls `deliver` with each frame that they complete, good or bad.
    pub fn process(&mut self, samples: &[C32], mut deliver: impl FnMut(&Frame)) {
        for piece in samples.chunks(PIECE) {
            self.front_end.process(piece, &mut self.chunk);
            self.drain(&mut deliver);
        }
    }

    /// Ends the stream, and delivers the last frames. More samples may follow as a new stream.
    pub fn finish(&mut self, deliver: impl FnMut(&Frame)) {
        self.gap(0, deliver);
    }

    /// Breaks the stream where `lost` samples are missing, and delivers the frames before them.
    pub fn gap(&mut self, lost: u64, mut deliver: impl FnMut(&Frame)) {
        self.front_end.gap(lost, &mut self.chunk);
        self.drain(&mut deliver);
    }

    /// What the front end has seen so far.
    pub fn levels(&self) -> Levels {
        self.front_end.levels()
    }

    /// How many frames of each kind were recognised, but cannot be decoded.
    pub fn unsupported(&self) -> impl Iterator<Item = (Unsupported, u64)> + use<> {
        self.synchronizer.unsupported()
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.synchronizer.spurs()
    }

    /// See [`Synchronizer::sighted`].
    #[cfg(feature = "runtime")]
    pub fn sighted(&self) -> Option<&Waveform> {
        self.synchronizer.sighted()
    }

    fn drain(&mut self, deliver: &mut dyn FnMut(&Frame)) {
        const IN_ORDER: &str = "the stages are in order";
        self.synchronizer.push(&self.chunk);
        while self.synchronizer.pull(&mut self.frame) {
            let frame = &mut self.frame;
            self.transform.run(frame);
            self.equalizer.process(frame).expect(IN_ORDER);
            let start = self.stopwatch.map(|_| Instant::now());
            self.compensation.process(frame).expect(IN_ORDER);
            self.stopwatch = self
                .stopwatch
                .zip(start)
                .map(|(sum, start)| sum + start.elapsed());
            self.demapper.process(frame).expect(IN_ORDER);
            deliver(frame);
        }
    }
}

impl fmt::Debug for Pipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pipeline")
            .field("waveform", self.frame.waveform())
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
