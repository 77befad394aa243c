//! The stream's recent samples, without their spurs.

use std::ops::Range;

use super::super::spurs::{Canceller, Step, Stream};
use crate::dsp::{C32, Restorer};
use crate::receive::front_end::{Source, Tape};
use crate::receive::{Chunk, Frame};
use crate::waveform::Waveform;

/// Positions count the samples from the start of the unbroken stretch.
pub(super) struct Backlog {
    /// A stretch has [`Self::margin`] zeros at either end.
    samples: Vec<C32>,
    /// The position of the first.
    base: i64,
    /// Where the stretch has ended, if it has.
    pub end: Option<i64>,
    margin: usize,
    room: usize,
    tape: Tape,
    pub source: Source,
    pub canceller: Canceller,
}

impl Backlog {
    /// It can be read up to `margin` samples beyond a stretch, and usually has `room` for so many.
    pub fn new(waveform: &Waveform, margin: usize, room: usize) -> Self {
        Self {
            samples: Vec::with_capacity(room),
            base: 0,
            end: Some(0),
            margin,
            room,
            tape: Tape::new(),
            source: Source::default(),
            canceller: Canceller::new(waveform),
        }
    }

    pub fn push(&mut self, chunk: &Chunk) {
        if self.end.take().is_some() {
            self.samples.clear();
            self.samples.resize(self.margin, C32::ZERO);
            self.base = -(self.margin as i64);
            self.tape.reset();
            self.canceller.reset();
        }
        self.source = chunk.source;
        self.tape.push(chunk, (&self.samples, self.base));
        self.samples.extend_from_slice(&chunk.samples);
        if chunk.ends {
            self.end = Some(self.base + self.samples.len() as i64);
            self.samples
                .resize(self.samples.len() + self.margin, C32::ZERO);
        }
    }

    /// Whether it has all the samples that there will be before `position`. Spurs are removed only
    /// as far as that needs, so that nothing depends on how the stream is cut.
    pub fn reaches(&mut self, position: i64) -> bool {
        let len = self
            .end
            .map_or(self.samples.len(), |end| (end - self.base) as usize);
        while self.canceller.position() < position {
            let mut stream = Stream {
                samples: &mut self.samples[..len],
                base: self.base,
                tape: &mut self.tape,
            };
            if matches!(self.canceller.step(&mut stream), Step::Waiting) {
                return self.end.is_some();
            }
        }
        true
    }

    /// As many of the samples at `positions` as the stretch and its margins have.
    pub fn read(&self, positions: Range<i64>) -> &[C32] {
        let index =
            |position: i64| ((position - self.base).max(0) as usize).min(self.samples.len());
        &self.samples[index(positions.start)..index(positions.end)]
    }

    /// Nothing will be read again that lies more than a margin before `position`.
    pub fn release(&mut self, position: i64) {
        let first =
            (position - (self.margin + Restorer::REACH) as i64).min(self.canceller.search_start());
        let used = (first - self.base).max(0) as usize;
        // Few are moved this way.
        if 2 * used > self.samples.len() {
            self.tape
                .discard_before(self.in_capture(first as f64) as u64);
            self.samples.drain(..used);
            self.base = first;
        }
    }

    /// Gives back the memory that it took to look ahead after a lock.
    pub fn trim(&mut self) {
        self.samples.shrink_to(self.room);
        self.tape.trim(self.room);
    }

    /// A position as an index into the capture.
    pub fn in_capture(&self, position: f64) -> f64 {
        self.source.origin as f64 + position * self.source.options.ratio
    }

    /// Gives `frame` the capture's own samples of `span`.
    pub fn cut(&self, span: Range<u64>, frame: &mut Frame) {
        let len = self
            .end
            .map_or(self.samples.len(), |end| (end - self.base) as usize);
        let baseband = (&self.samples[..len], self.base);
        self.tape
            .cut(span, baseband, &mut frame.excerpt, &mut frame.damage);
    }
}
