//! Finds frames by their preamble, and cuts them out.

use super::acquire::{Acquirer, Lock, Measured, SEARCH};
use super::detector::{Detection, Detector, HOP, LOOKBACK, Sign};
use super::header::HeaderReader;
use super::spurs::{Canceller, Step, Stream};
use super::windows::Windows;
use super::{Counts, Spur};
use crate::dsp::simd::*;
use crate::dsp::{C32, Restorer, sum_and_energy};
use crate::receive::front_end::{Source, Tape};
use crate::receive::{Arrival, Chunk, Frame};
use crate::waveform::{Header, MAX_FRAME_SAMPLES, Reading, TRAINING_ROWS, Waveform};

/// The most frames that can be waiting for their end at once.
const MAX_PENDING: usize = 4;

/// A frame whose last symbol has less than this share of its training's power was cut short.
const VANISHED: f32 = 0.05;

/// Used samples are dropped in batches of at least this many, so that few are ever moved.
const MIN_DISCARD: usize = 8192;

/// Zeros after the last sample, since kernels read whole vectors. They change no result.
const PADDING: usize = 2 * LANES;

/// A payload with training of its own has a short field too, within this many symbols of the header.
const RETRAINING_SYMBOLS: usize = 3;

/// A preamble that waits for more samples. The detector waits with it.
#[derive(Clone, Copy, Debug)]
enum Opening {
    Detected(Detection),
    /// With the number of header symbols to read.
    Locked(Lock, usize),
}

/// A frame whose header has been read, and whose end has not come yet.
#[derive(Clone, Copy, Debug)]
struct Pending {
    lock: Lock,
    header: Header,
    rows: usize,
    len: usize,
    /// The variance on a tone of the preamble.
    noise: f32,
}

/// It keeps searching inside a frame, because headers can lie. Every step is due at a certain sample,
/// and the steps are taken in that order, so nothing depends on how the stream is cut.
pub(super) struct PreambleSynchronizer {
    waveform: Waveform,
    canceller: Canceller,
    detector: Detector,
    acquirer: Acquirer,
    windows: Windows,
    header_reader: HeaderReader,
    /// Recent samples. A stretch starts with [`Self::history`] zeros, and [`PADDING`] follows.
    samples: Vec<C32>,
    tape: Tape,
    source: Source,
    /// The position of `samples[0]` in its stretch.
    base: i64,
    /// The detector's place in `samples`.
    scanned: usize,
    /// Where the stretch ends in `samples`, if it has.
    end: Option<usize>,
    opening: Option<Opening>,
    /// A short field that ends before this place in `samples` belongs to a frame already found.
    claimed: usize,
    pending: Vec<Pending>,
    /// Where the last frame that came out ended, as a position in its stretch.
    delivered: i64,
    /// The unsupported frames that start before this position have been counted.
    counted: i64,
    dc: Measured,
    pub counts: Counts,
    /// The likest preamble that a header has followed.
    likest: Option<Lock>,
}

impl PreambleSynchronizer {
    /// A synchronizer at the start of a stream.
    pub fn new(waveform: &Waveform) -> Self {
        let mut synchronizer = Self {
            waveform: waveform.clone(),
            canceller: Canceller::new(waveform),
            detector: Detector::new(waveform),
            acquirer: Acquirer::new(waveform),
            windows: Windows::new(waveform),
            header_reader: HeaderReader::new(waveform),
            samples: Vec::with_capacity(4 * MAX_FRAME_SAMPLES),
            tape: Tape::new(),
            source: Source::default(),
            base: 0,
            scanned: 0,
            end: None,
            opening: None,
            claimed: 0,
            pending: Vec::with_capacity(MAX_PENDING),
            delivered: 0,
            counted: 0,
            dc: Measured::default(),
            counts: Counts::default(),
            likest: None,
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
        self.samples.truncate(self.samples.len() - PADDING);
        self.tape.push(chunk, (&self.samples, self.base));
        self.samples.extend_from_slice(&chunk.samples);
        self.end = chunk.ends.then_some(self.samples.len());
        // A frame at the very end may lack a few samples.
        let grace = usize::from(chunk.ends) * self.waveform.layout().fft_size();
        self.samples
            .resize(self.samples.len() + grace + PADDING, C32::ZERO);
    }

    /// Fills `frame` with the next whole frame, if there is one.
    pub fn pull(&mut self, frame: &mut Frame) -> bool {
        self.next_whole()
            .map(|pending| self.extract(&pending, frame))
            .is_some()
    }

    /// Passes over all the frames so far, and takes the likest preamble that a header has followed.
    #[cfg(feature = "runtime")]
    pub fn next_header(&mut self) -> Option<Lock> {
        while self.next_whole().is_some() {}
        self.likest.take()
    }

    fn next_whole(&mut self) -> Option<Pending> {
        loop {
            let available = self.available();
            let search_due = match self.opening {
                None => self.scanned + HOP,
                Some(Opening::Detected(detection)) => detection.end + self.acquirer.reach(),
                Some(Opening::Locked(lock, symbols)) => self.header_end(&lock, symbols),
            };
            let dues = self.pending.iter().map(|pending| self.due(pending));
            let (frame_due, index) = dues.zip(0..).min().unwrap_or((usize::MAX, 0));
            if frame_due.min(search_due) > available {
                if self.cancel_spurs() {
                    continue;
                }
                if self.end.is_some() {
                    self.counts.abandoned += self.pending.drain(..).len() as u64;
                }
                return None;
            }
            if search_due <= frame_due {
                self.opening = self.search(available.min(frame_due));
                continue;
            }
            let pending = self.pending.remove(index);
            if self.is_whole(&pending) {
                self.delivered = self.base + (pending.lock.start + pending.len) as i64;
                return Some(pending);
            }
            self.counts.abandoned += 1;
        }
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.canceller.seen()
    }

    /// Starts a new stretch of samples.
    fn reset(&mut self) {
        self.samples.clear();
        self.samples.resize(self.history() + PADDING, C32::ZERO);
        self.tape.reset();
        self.pending.clear();
        self.canceller.reset();
        self.detector.reset();
        (self.opening, self.claimed, self.delivered) = (None, 0, 0);
        self.counted = i64::MIN;
        (self.base, self.scanned, self.end) = (-(self.history() as i64), self.history(), None);
    }

    /// How many of the samples are free of spurs.
    fn available(&self) -> usize {
        match self.end {
            Some(end) if self.canceller.is_waiting(self.base + end as i64) => {
                self.samples.len() - PADDING
            }
            _ => (self.canceller.position() - self.base) as usize,
        }
    }

    /// Frees more samples of spurs. Returns false if there are no more.
    fn cancel_spurs(&mut self) -> bool {
        let end = self.end.unwrap_or(self.samples.len() - PADDING);
        match self.canceller.step(&mut Stream {
            samples: &mut self.samples[..end],
            base: self.base,
            tape: &mut self.tape,
        }) {
            Step::Waiting => return false,
            Step::Advanced => {}
            Step::Found(since) => {
                self.search_again((since.max(self.delivered) - self.base) as usize)
            }
        }
        true
    }

    /// Goes back to the sample `from`, since a spur may have hidden or spoilt the preambles after it.
    fn search_again(&mut self, from: usize) {
        // The detector needs most of a short field to find it again.
        let short_len = self.waveform.definition().short_len;
        let start = match self.opening {
            Some(Opening::Detected(detection)) => detection.end - short_len,
            Some(Opening::Locked(lock, _)) => lock.start,
            None => self.scanned,
        };
        if from <= start {
            self.pending.retain(|pending| pending.lock.start < from);
            self.detector.reset();
            (self.scanned, self.opening) = (from, None);
            if self.pending.is_empty() {
                self.claimed = 0;
            }
        }
    }

    /// Samples kept behind the detector: enough to reach the start of a frame that it detects.
    fn history(&self) -> usize {
        self.waveform.definition().short_len + LOOKBACK + self.acquirer.behind
    }

    /// Where a header of so many `symbols` ends.
    fn header_end(&self, lock: &Lock, symbols: usize) -> usize {
        lock.start
            + self
                .waveform
                .first_mode()
                .frame_len(TRAINING_ROWS + symbols)
    }

    fn due(&self, pending: &Pending) -> usize {
        pending.lock.start + pending.len + self.waveform.mode(&pending.header).timing.slack
    }

    /// A position in `samples` as one in the capture.
    fn in_capture(&self, index: usize) -> f64 {
        self.source.origin as f64 + (self.base + index as i64) as f64 * self.source.options.ratio
    }

    /// No frame that is still to come starts before this index of the capture.
    #[cfg(feature = "runtime")]
    pub fn horizon(&self) -> u64 {
        self.end
            .map_or(self.in_capture(self.earliest()) as u64, |_| u64::MAX)
    }

    /// The same as a place in `samples`.
    fn earliest(&self) -> usize {
        let starts = self.pending.iter().map(|pending| pending.lock.start);
        let searched = (self.canceller.search_start() - self.base) as usize;
        starts.fold(self.scanned.min(searched) - self.history(), usize::min)
    }

    fn discard_used(&mut self) {
        // A frame's excerpt starts this much before it.
        let used = self.earliest().saturating_sub(Restorer::REACH);
        if used < MIN_DISCARD.max(self.samples.len() - used) {
            return;
        }
        self.tape.discard_before(self.in_capture(used) as u64);
        self.samples.drain(..used);
        self.base += used as i64;
        self.scanned -= used;
        self.claimed = self.claimed.saturating_sub(used);
        match &mut self.opening {
            Some(Opening::Detected(detection)) => detection.end -= used,
            Some(Opening::Locked(lock, _)) => lock.start -= used,
            None => {}
        }
        for pending in &mut self.pending {
            pending.lock.start -= used;
        }
    }

    /// Takes the next step towards a new frame. The detector goes no further than `limit`.
    fn search(&mut self, limit: usize) -> Option<Opening> {
        match self.opening {
            None => match self
                .detector
                .scan(&self.samples, &mut self.scanned, limit)?
            {
                Sign::Preamble(detection) => {
                    (detection.end >= self.claimed).then_some(Opening::Detected(detection))
                }
                Sign::Tone => {
                    self.canceller.search_from(self.base + self.scanned as i64);
                    None
                }
            },
            Some(Opening::Detected(detection)) => {
                let mut lock = self.acquirer.lock(&self.samples, detection)?;
                lock.dc = self.dc.updated(lock.dc);
                let is_new = |other: &Pending| other.lock.start.abs_diff(lock.start) >= 2 * SEARCH;
                let opening = Opening::Locked(lock, self.waveform.first_mode().header_rows);
                self.pending.iter().all(is_new).then_some(opening)
            }
            Some(Opening::Locked(lock, symbols)) => self.read_header(lock, symbols),
        }
    }

    fn read_header(&mut self, lock: Lock, symbols: usize) -> Option<Opening> {
        let (mode, reader) = (self.waveform.first_mode(), &mut self.header_reader);
        reader.windows.set_rows(TRAINING_ROWS + symbols);
        let timing = self.windows.guess(mode, &lock);
        self.windows
            .cut(&self.samples, mode, &lock, timing, &mut reader.windows);
        let retrains = match reader.read(lock.power / lock.noise) {
            Reading::Invalid => return None,
            Reading::Incomplete(more) => return Some(Opening::Locked(lock, more)),
            Reading::Unsupported(kind) => {
                // The search goes back over the samples once it has found a spur.
                let start = self.base + lock.start as i64;
                self.counts.unsupported[kind as usize] += u64::from(start >= self.counted);
                self.counted = self.counted.max(start + 2 * SEARCH as i64);
                true
            }
            Reading::Frame(header) => {
                self.admit(lock, header);
                !self.waveform.mode(&header).repeats_training()
            }
        };
        self.detector.confirm();
        self.likest = self
            .likest
            .filter(|other| other.likeness > lock.likeness)
            .or(Some(lock));
        if retrains {
            self.claimed = self.header_end(&lock, symbols + RETRAINING_SYMBOLS);
        }
        None
    }

    /// Waits for the end of a frame whose header is valid.
    fn admit(&mut self, lock: Lock, header: Header) {
        // In a narrow band other places resemble the preamble, and a long prefix lets the header be
        // read from those too. The likest is the frame.
        let reach = self.waveform.layout().symbol_len();
        let is_same = |other: &Pending| {
            other.header == header && other.lock.start.abs_diff(lock.start) < reach
        };
        if let Some(index) = self.pending.iter().position(is_same) {
            if self.pending[index].lock.likeness >= lock.likeness {
                return;
            }
            self.pending.remove(index);
        }
        self.dc = lock.dc;
        // A preamble heard this clearly means that any frame said to be under way is not.
        let before = self.pending.len();
        if lock.power > 2.0 * lock.noise {
            let grace = self.waveform.layout().symbol_len();
            self.pending
                .retain(|other| other.lock.start + other.len <= lock.start + grace);
        }
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        self.counts.abandoned += (before - self.pending.len()) as u64;
        let mode = self.waveform.mode(&header);
        let rows = mode.lead_rows() + self.waveform.payload_symbols(&header);
        self.pending.push(Pending {
            lock,
            header,
            rows,
            len: mode.frame_len(rows),
            noise: self.header_reader.noise,
        });
    }

    /// Whether the frame's signal lasted to its end.
    fn is_whole(&self, pending: &Pending) -> bool {
        let (size, lock) = (self.waveform.layout().fft_size(), &pending.lock);
        let energy = |start: usize| {
            let symbol = &self.samples[start..start + size];
            vectorized!(|simd| sum_and_energy(simd, symbol, lock.dc.value).1)
        };
        // Beamforming can leave a payload and its own training far below the preamble.
        let training = energy(lock.start + self.waveform.mode(&pending.header).timing.training);
        let (expected, end) = (
            training.min(lock.power * size as f32),
            lock.start + pending.len,
        );
        self.end
            .is_none_or(|stream_end| end <= stream_end + size / 2)
            && energy(end - size) > VANISHED * expected
    }

    fn extract(&mut self, pending: &Pending, frame: &mut Frame) {
        let Pending {
            lock,
            header,
            rows,
            len,
            noise,
        } = pending;
        frame.begin(*header, *rows);
        let (mode, seen) = (self.waveform.mode(header), &mut frame.seen);
        let timing = self.windows.refine(&self.samples, mode, lock, *rows);
        let scale = self
            .windows
            .cut(&self.samples, mode, lock, timing, &mut seen.received);

        seen.map.lead.set_rows(mode.lead_rows());
        let training = mode.training.flat();
        seen.map.lead.flat_mut()[..training.len()].copy_from_slice(training);
        if mode.header_rows > 0 {
            self.waveform
                .write_header(header, &mut seen.map.lead, mode.training.rows());
        }

        let [start, end] =
            [0, *len].map(|offset| self.in_capture(lock.start + offset).round() as u64);
        let baseband = (&self.samples[..], self.base);
        self.tape
            .cut(start..end, baseband, &mut frame.excerpt, &mut frame.damage);
        let (options, window) = (self.source.options, self.in_capture(timing.first));
        seen.arrival = Arrival {
            start,
            len: end - start,
            window,
            backoff: timing.backoff.max(0) as usize,
            slips: timing.slips,
            ratio: options.ratio,
            cfo: timing.cfo,
            mixer_phase: (options.offset * (window - self.source.origin as f64)).fract(),
            mixer_frequency: options.offset * options.ratio,
            dc: lock.dc.value,
            scale,
            power: lock.power,
            noise: *noise,
            prefix_noise: timing
                .noise
                .map(|noise| noise * mode.layout.fft_size() as f32 * scale * scale),
            spurs: self.canceller.spurs(self.base + timing.first as i64),
            is_jagged: header.jagged,
            restored: frame.excerpt.finding.restored_until > start,
            interpolated: frame.damage.is_applied,
            ..Arrival::default()
        };
    }
}
