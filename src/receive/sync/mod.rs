//! Finds frames in the stream and cuts them out.

mod acquire;
mod detector;
mod header;
mod windows;

use super::front_end::Source;
use super::{Arrival, Chunk, Frame, Mark};
use crate::dsp::simd::*;
use crate::dsp::{C32, sum_and_energy};
use crate::waveform::{Header, MAX_FRAME_SAMPLES, Mapper, TRAINING_ROWS, USUAL_MARKS, Waveform};
use acquire::{Acquirer, Lock, Measured, SEARCH};
use detector::{Detector, HOP, LOOKBACK};
use header::HeaderReader;
use windows::Windows;

/// The most frames that can be waiting for their end at once.
const MAX_PENDING: usize = 4;

/// A frame whose last symbol has less than this share of its preamble's power was cut short.
const VANISHED: f32 = 0.05;

/// Used samples are dropped in batches of at least this many, so that few are ever moved.
const MIN_DISCARD: usize = 8192;

/// A frame whose header has been read, and whose end has not come yet.
#[derive(Clone, Copy, Debug)]
struct Pending {
    lock: Lock,
    header: Header,
    rows: usize,
    len: usize,
}

/// Finds frames by their preamble, reads their headers and hands on their FFT windows.
///
/// It keeps searching inside a frame, because headers can lie. Frames come out in the order in
/// which they end, and do not depend on how the stream is cut.
pub struct Synchronizer {
    waveform: Waveform,
    detector: Detector,
    acquirer: Acquirer,
    windows: Windows,
    header_reader: HeaderReader,
    mapper: Mapper,
    /// Recent samples. A stretch starts with [`Self::history`] zeros.
    samples: Vec<C32>,
    marks: Vec<Mark>,
    source: Source,
    /// The position of `samples[0]` in its stretch.
    base: i64,
    /// The detector's place in `samples`.
    scanned: usize,
    /// Where the stretch ends in `samples`, if it has.
    end: Option<usize>,
    pending: Vec<Pending>,
    dc: Measured,
    abandoned: u64,
}

impl Synchronizer {
    /// A synchronizer at the start of a stream.
    pub fn new(waveform: &Waveform) -> Self {
        let mut synchronizer = Self {
            waveform: waveform.clone(),
            detector: Detector::default(),
            acquirer: Acquirer::new(waveform),
            windows: Windows::new(waveform),
            header_reader: HeaderReader::new(waveform),
            mapper: Mapper::new(waveform),
            samples: Vec::with_capacity(4 * MAX_FRAME_SAMPLES),
            marks: Vec::with_capacity(USUAL_MARKS),
            source: Source::default(),
            base: 0,
            scanned: 0,
            end: None,
            pending: Vec::with_capacity(MAX_PENDING),
            dc: Measured::default(),
            abandoned: 0,
        };
        synchronizer.reset();
        synchronizer
    }

    /// Takes the next chunk. [Pull](Self::pull) until there is no frame left before the next one.
    pub fn push(&mut self, chunk: &Chunk) {
        if self.end.is_some() {
            self.reset();
        }
        self.source = chunk.source;
        self.discard_used();
        self.samples.extend_from_slice(&chunk.samples);
        self.marks.extend_from_slice(&chunk.marks);
        if chunk.ends {
            self.end = Some(self.samples.len());
            self.samples
                .resize(self.samples.len() + 2 * self.lookahead(), C32::ZERO);
        }
    }

    /// Fills `frame` with the next whole frame, if there is one.
    pub fn pull(&mut self, frame: &mut Frame) -> bool {
        let Some(available) = self.samples.len().checked_sub(self.lookahead()) else {
            return false;
        };
        loop {
            // The detector is the clock: a frame is due once its end is within the lookahead.
            let due = (0..self.pending.len())
                .map(|index| (self.due(&self.pending[index]), index))
                .min();
            if let Some((_, index)) = due.filter(|&(due, _)| due <= self.scanned) {
                let pending = self.pending.remove(index);
                if self.is_whole(&pending) {
                    self.extract(&pending, frame);
                    return true;
                }
                self.abandoned += 1;
            } else if self.scanned + HOP > available {
                if self.end.is_some() {
                    self.abandoned += self.pending.drain(..).len() as u64;
                }
                return false;
            } else {
                let limit = due.map_or(available, |(due, _)| available.min(due + HOP - 1));
                if let Some(sighting) = self.detector.scan(&self.samples, &mut self.scanned, limit)
                    && let Some(lock) = self.acquirer.lock(&self.samples, sighting)
                {
                    self.admit(lock);
                }
            }
        }
    }

    /// Frames whose header was read, but which the stream or their sender cut short.
    pub fn abandoned(&self) -> u64 {
        self.abandoned
    }

    /// Starts a new stretch of samples.
    fn reset(&mut self) {
        self.samples.clear();
        self.samples.resize(self.history(), C32::ZERO);
        self.marks.clear();
        self.pending.clear();
        self.detector = Detector::default();
        (self.base, self.scanned, self.end) = (-(self.history() as i64), self.history(), None);
    }

    /// Samples kept behind the detector: enough to reach the start of a frame that it sights.
    fn history(&self) -> usize {
        self.waveform.definition().short_len + LOOKBACK + SEARCH
    }

    /// Samples needed ahead of the detector: enough to read the header of a frame that it sights.
    fn lookahead(&self) -> usize {
        self.length(self.waveform.lead_rows()) - self.waveform.definition().short_len
            + SEARCH
            + 2 * LANES
    }

    fn length(&self, rows: usize) -> usize {
        self.waveform.preamble().len()
            + (rows - TRAINING_ROWS) * self.waveform.layout().symbol_len()
    }

    fn start(&self, lock: &Lock) -> usize {
        lock.long_start - self.waveform.definition().short_len
    }

    fn due(&self, pending: &Pending) -> usize {
        (self.start(&pending.lock) + pending.len + LANES).saturating_sub(self.lookahead())
    }

    /// A position in `samples` as one in the capture.
    fn in_capture(&self, index: usize) -> f64 {
        self.source.origin as f64 + (self.base + index as i64) as f64 * self.source.options.ratio
    }

    fn discard_used(&mut self) {
        let starts = self.pending.iter().map(|pending| self.start(&pending.lock));
        let used = starts.fold(self.scanned - self.history(), usize::min);
        if used < MIN_DISCARD.max(self.samples.len() - used) {
            return;
        }
        let first_kept = self.in_capture(used) as u64;
        self.marks
            .drain(..self.marks.partition_point(|mark| mark.index < first_kept));
        self.samples.drain(..used);
        self.base += used as i64;
        self.scanned -= used;
        self.pending
            .iter_mut()
            .for_each(|pending| pending.lock.long_start -= used);
    }

    /// Reads the header after a preamble, and if it is valid waits for the frame's end.
    fn admit(&mut self, mut lock: Lock) {
        if self
            .pending
            .iter()
            .any(|other| other.lock.long_start.abs_diff(lock.long_start) < 2 * SEARCH)
        {
            return;
        }
        lock.dc = self.dc.updated(lock.dc);
        let placing = self.windows.guess(&lock);
        self.windows.cut(
            &self.samples,
            &lock,
            placing,
            &mut self.header_reader.windows,
        );
        let Some(header) = self.header_reader.read(lock.power / lock.noise) else {
            return;
        };
        self.dc = lock.dc;

        // A preamble heard this clearly means that any frame said to be under way is not.
        let before = self.pending.len();
        if lock.power > 2.0 * lock.noise {
            let grace = self.waveform.layout().symbol_len();
            self.pending
                .retain(|other| other.lock.long_start + other.len <= lock.long_start + grace);
        }
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        self.abandoned += (before - self.pending.len()) as u64;
        let rows = self.waveform.lead_rows() + self.waveform.payload_symbols(&header);
        self.pending.push(Pending {
            lock,
            header,
            rows,
            len: self.length(rows),
        });
    }

    /// Whether the frame's signal lasted to its end.
    fn is_whole(&self, pending: &Pending) -> bool {
        let size = self.waveform.layout().fft_size();
        let end = self.start(&pending.lock) + pending.len;
        let last = &self.samples[end - size..end];
        let (_, energy) = vectorized!(|simd| sum_and_energy(simd, last, pending.lock.dc.value));
        self.end
            .is_none_or(|stream_end| end <= stream_end + size / 2)
            && energy > VANISHED * pending.lock.power * size as f32
    }

    fn extract(&mut self, pending: &Pending, frame: &mut Frame) {
        let Pending {
            lock,
            header,
            rows,
            len,
        } = pending;
        frame.begin(*header, *rows);
        let placing = self.windows.refine(&self.samples, lock, *rows);
        let scale = self
            .windows
            .cut(&self.samples, lock, placing, &mut frame.received);

        frame.lead.set_rows(self.waveform.lead_rows());
        for row in 0..TRAINING_ROWS {
            frame
                .lead
                .padded_mut(row)
                .copy_from_slice(&self.waveform.definition().training);
        }
        self.mapper.map_header(
            &self.waveform.format().write_header(header),
            &mut frame.lead,
            TRAINING_ROWS,
        );

        let [start, end] =
            [0, *len].map(|offset| self.in_capture(self.start(lock) + offset).round() as u64);
        let [first, last] =
            [start, end].map(|index| self.marks.partition_point(|mark| mark.index < index));
        frame.marks.extend_from_slice(&self.marks[first..last]);
        let saturated = frame.marks.len() as u64 * self.source.mark_stride();
        let (options, window) = (self.source.options, self.in_capture(placing.first));
        frame.arrival = Arrival {
            start,
            len: end - start,
            window,
            backoff: placing.backoff,
            ratio: options.ratio,
            marked_ratio: options.ratio / self.source.mark_stride() as f64,
            cfo: placing.cfo,
            mixer_phase: (options.offset * (window - self.source.origin as f64)).fract(),
            mixer_frequency: options.offset * options.ratio,
            dc: lock.dc.value,
            scale,
            power: lock.power,
            saturated_share: saturated as f32 / (2 * (end - start)).max(1) as f32,
            interpolated: self.source.interpolated && saturated > 0,
        };
    }
}
