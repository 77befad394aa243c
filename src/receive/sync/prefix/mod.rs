//! Finds a continuous signal by its cyclic prefixes and its pilots, and cuts it into blocks.

mod backlog;
mod cutter;
mod pilots;
mod search;

use std::ops::Range;
use std::sync::Arc;

use super::{Counts, Spur};
use crate::receive::{Arrival, Chunk, Frame, Stage};
use crate::waveform::{Mode, Schedule, Signalling, Waveform};
use crate::{Error, Result};
use backlog::Backlog;
use cutter::{Cutter, Lock};
use search::Search;

/// A search reads at least so many symbols, two cycles, and so many pilots, as far as a block can hold them.
const SEARCHED: usize = 8;
const SEARCHED_PILOTS: usize = 256;

/// Prefixes are worth a look at the pilots from so many deviations. Noise reaches 4.
const SIGHTED: f32 = 5.0;

/// Prefixes this clear with no pilots are another signal's, so the next searches are left out. The
/// first time, they may be the start of ours.
const FOREIGN: f32 = 15.0;
const FOREIGN_REST: i64 = 6;

/// So many symbols after a lock, all that was read ahead has been handed on.
const SETTLED: u64 = 100;

/// Finds a signal that has no preamble, such as DVB-T, and hands on blocks of its symbols, already
/// transformed.
///
/// The prefixes give the timing, and the carrier offset to within a tone. The pilots give the rest of
/// it, and the sample clock. It locks again after a gap or a fade. The blocks start with the first
/// whole symbol, and do not depend on how the stream is cut.
pub struct PrefixSynchronizer {
    /// The waveforms that it listens for.
    kin: Vec<Waveform>,
    schedule: Box<dyn Schedule>,
    backlog: Backlog,
    search: Search,
    /// The samples that a search reads.
    span: i64,
    /// For the waveform that was last sighted, by its place among the kin.
    cutter: Option<(usize, Cutter)>,
    sighted: Option<usize>,
    saw_foreign: bool,
    state: State,
    /// The blocks so far, and the position up to which the stream is in those or has been searched.
    delivered: u64,
    explained: i64,
    pub(super) counts: Counts,
}

#[derive(Clone, Copy)]
enum State {
    /// From this position on.
    Searching(i64),
    Locked(Run),
}

/// The symbols since a lock.
#[derive(Clone, Copy)]
struct Run {
    lock: Lock,
    /// The first symbol, and the first that has not been handed on.
    first: u64,
    next: u64,
    /// A lock that runs ahead and its next symbol, until the signal has said what it carries.
    scout: Option<(Lock, u64)>,
    /// Whether the last block left a frame unfinished.
    is_open: bool,
}

enum Step {
    Waiting,
    Advanced,
    Delivered,
}

impl PrefixSynchronizer {
    /// Fails if `waveform` has a preamble.
    pub fn new(waveform: &Waveform) -> Result<Self> {
        let Some(schedule) = waveform.format().schedule() else {
            return Err(Error::setting(format!(
                "{} comes in frames with a preamble: use a Synchronizer",
                waveform.name()
            )));
        };
        let mut kin = waveform.format().kin();
        kin.extend(kin.is_empty().then(|| waveform.clone()));
        let most = |measure: fn(&Mode) -> usize| {
            kin.iter()
                .map(|it| measure(it.first_mode()))
                .fold(0, usize::max)
        };
        let span = most(|mode| {
            let (cycle, layouts) = (mode.cycle.len(), mode.cycle.iter().map(|it| &it.layout));
            let pilots: usize = layouts.map(|layout| layout.pilots().len()).sum();
            let symbols = cycle * (SEARCHED_PILOTS / pilots).max(2);
            mode.window_offset(symbols.min(mode.max_symbols).max(SEARCHED))
        });
        Ok(Self {
            schedule,
            backlog: Backlog::new(waveform, 2 * most(Cutter::margin), 3 * span),
            search: Search::default(),
            span: span as i64,
            cutter: None,
            sighted: None,
            saw_foreign: false,
            state: State::Searching(0),
            delivered: 0,
            explained: 0,
            counts: Counts::default(),
            kin,
        })
    }

    /// Takes the next chunk. [Pull](Self::pull) until there is no block left before the next one.
    pub fn push(&mut self, chunk: &Chunk) {
        if self.backlog.end.is_some() {
            (self.state, self.explained, self.saw_foreign) = (State::Searching(0), 0, false);
        }
        self.backlog.push(chunk);
    }

    /// Fills `frame` with the next block, if there is one. Its [waveform](Frame::waveform) becomes the
    /// one that was found.
    pub fn pull(&mut self, frame: &mut Frame) -> bool {
        loop {
            let step = match self.state {
                State::Searching(from) => self.acquire(from, frame),
                State::Locked(run) => match run.scout {
                    Some(scout) => self.scout(run, scout, frame),
                    None => self.deliver(run, frame),
                },
            };
            match step {
                Step::Waiting => return false,
                Step::Advanced => {}
                Step::Delivered => return true,
            }
        }
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.backlog.canceller.seen()
    }

    #[cfg(feature = "runtime")]
    pub(super) fn sighted(&self) -> Option<&Waveform> {
        self.sighted.map(|index| &self.kin[index])
    }

    /// Searches once, from the position `from`.
    fn acquire(&mut self, from: i64, frame: &mut Frame) -> Step {
        let reach = from + self.span + self.span / 2;
        if !self.backlog.reaches(reach) {
            return Step::Waiting;
        }
        // A related signal may share the pilots, so this covers any lock that came to nothing.
        let passed = std::mem::replace(&mut self.explained, from).min(from)..from;
        let samples = self.backlog.read(passed.start..from + self.span / 4);
        if let Some((kind, count)) = self.schedule.recognise(samples, passed.count()) {
            self.counts.unsupported[kind as usize] += count;
        }
        if self.backlog.end.is_some_and(|end| end <= from) {
            return Step::Waiting;
        }
        self.backlog.release(from);
        let until = (from + self.span).min(self.backlog.end.unwrap_or(i64::MAX));
        let samples = self.backlog.read(from..until);
        let sightings = self
            .kin
            .iter()
            .map(|it| self.search.sight(samples, it.first_mode()));
        let best = sightings
            .enumerate()
            .max_by(|a, b| a.1.strength.total_cmp(&b.1.strength));
        if let Some((index, sighting)) = best.filter(|best| best.1.strength > SIGHTED) {
            let mode = Arc::clone(self.kin[index].first_mode());
            // Prefixes that differ little leave the start of their round in doubt, and a late one
            // leaves out the pilots of a short signal.
            let period = mode.window_offset(mode.round());
            let windows =
                (0..mode.round()).map(|row| (sighting.window + mode.window_offset(row)) % period);
            let earliest = windows.min().filter(|&window| window < sighting.window);
            for window in [sighting.window].into_iter().chain(earliest) {
                let lock = Lock {
                    window: (from + window as i64) as f64,
                    cfo: sighting.cfo,
                    ..Lock::default()
                };
                if let Some(run) = self.lock(index, lock, from..until, frame) {
                    (self.state, self.saw_foreign) = (State::Locked(run), false);
                    return Step::Advanced;
                }
            }
        }
        let is_foreign = best.is_some_and(|best| best.1.strength > FOREIGN);
        let rests = std::mem::replace(&mut self.saw_foreign, is_foreign) && is_foreign;
        let rest = 3 * self.span / 4 * if rests { FOREIGN_REST } else { 1 };
        self.state = State::Searching(from + rest);
        Step::Advanced
    }

    /// Completes a `lock` that prefixes within `span` have suggested, if the pilots bear it out.
    fn lock(
        &mut self,
        index: usize,
        mut lock: Lock,
        span: Range<i64>,
        frame: &mut Frame,
    ) -> Option<Run> {
        let (waveform, backlog) = (&self.kin[index], &self.backlog);
        let (mode, tones) = (
            &**waveform.first_mode(),
            &mut frame.adopt(waveform).seen.received,
        );
        self.cutter.take_if(|kept| kept.0 != index);
        let (_, cutter) = self
            .cutter
            .get_or_insert_with(|| (index, Cutter::new(mode)));
        let whole = |lock: &Lock, first: u64| {
            let symbols = first..first + mode.max_symbols as u64;
            Some(first..ending_by(lock, mode, symbols, span.end))
                .filter(|symbols| !symbols.is_empty())
        };
        let symbols = whole(&lock, 0)?;
        cutter.cut((backlog, mode), &mut lock, symbols, tones);
        let found = cutter.pilots.find(tones)?;
        lock.cfo += found.shift as f64 / mode.layout.fft_size() as f64;
        // There is room in the numbers for the symbols before it.
        lock.symbol = (found.phase + mode.cycle.len()) as u64;
        self.schedule.begin(waveform, 0);
        let is_in = |&symbol: &u64| lock.window_of(mode, symbol) >= span.start as f64 - 0.5;
        let mut first = self
            .schedule
            .first_from((0..=lock.symbol).find(is_in).unwrap_or(lock.symbol));
        // A clock that is far off blurs the first reading of it.
        for _ in 0..2 {
            let symbols = whole(&lock, first)?;
            let mut arrival = cutter.cut((backlog, mode), &mut lock, symbols, tones);
            lock.blocks = 0.0;
            cutter.follow(mode, &mut lock, tones, &mut arrival);
            lock.agreement = cutter.pilots.usual_agreement();
            if let Some(row) = cutter.pilots.missing_until(lock.agreement) {
                first = self.schedule.first_from(first + row as u64 + 1);
            }
        }
        self.schedule.begin(waveform, first);
        self.sighted = Some(index);
        Some(Run {
            lock,
            first,
            next: first,
            scout: Some((lock, first)),
            is_open: false,
        })
    }

    /// Looks ahead by one block, for the schedule to read.
    fn scout(&mut self, mut run: Run, (mut lock, next): (Lock, u64), frame: &mut Frame) -> Step {
        let mode = self.mode();
        self.state = match self.schedule.signalling() {
            Signalling::Incomplete(last) => {
                let symbols = next..(last + 1).min(next + mode.max_symbols as u64);
                let Some(end) = self
                    .cut(&mut lock, symbols.clone(), symbols.start + 2, frame)
                    .map(|cut| cut.0)
                else {
                    return Step::Waiting;
                };
                run.scout = Some((lock, end.max(1) - 1));
                match end < symbols.end {
                    true => self.resume(&run.lock, end.max(run.first + 1)),
                    false => State::Locked(run),
                }
            }
            Signalling::Known => State::Locked(Run {
                lock: Lock {
                    clock: lock.clock,
                    blocks: lock.blocks,
                    dc: lock.dc,
                    ..run.lock
                },
                scout: None,
                ..run
            }),
            Signalling::Unsupported(kind) => {
                self.counts.unsupported[kind as usize] += 1;
                self.resume(&lock, next)
            }
            Signalling::Lost => self.resume(&lock, next),
        };
        Step::Advanced
    }

    /// Hands on the next block. It is cut short where the signal is lost, and if that leaves it no new
    /// symbols, it only closes a frame.
    fn deliver(&mut self, mut run: Run, frame: &mut Frame) -> Step {
        let (mode, least) = (self.mode(), self.schedule.least());
        let mut end = self.schedule.end(run.next);
        while end < run.first + least {
            end = self.schedule.end(end);
        }
        let (mut is_lost, mut is_judged) = (false, false);
        let (start, lock, arrival) = loop {
            let start = self.schedule.start(run.next..end).max(run.first as i64) as u64;
            let mut lock = run.lock;
            let Some((reached, arrival)) = self.cut(&mut lock, start..end, end, frame) else {
                return Step::Waiting;
            };
            if let Some(arrival) = arrival.filter(|_| reached == end || is_judged) {
                break (start, lock, arrival);
            }
            let can_close = run.is_open && start < run.next;
            let is_over = (is_lost && arrival.is_none())
                || reached < run.first + least
                || (reached <= run.next && !can_close);
            (end, is_lost, is_judged) = (reached.max(run.next), true, arrival.is_some());
            if is_over {
                self.state = self.resume(&run.lock, end.max(run.first + 1));
                return Step::Advanced;
            }
        };
        is_lost |= self.schedule.signalling() == Signalling::Lost;
        let mut header = self.schedule.header(start..end);
        header.position.overlap = (run.next - start) as usize;
        header.position.closes |= is_lost;
        (header.position.number, self.delivered) = (self.delivered, self.delivered + 1);
        frame.begin(header, (end - start) as usize);
        self.describe(arrival, &mode, frame);
        (run.lock, run.next, run.is_open) = (lock, end, !header.position.closes);
        self.state = if is_lost {
            self.resume(&lock, end)
        } else {
            State::Locked(run)
        };
        self.explained = lock.window_of(&mode, end) as i64;
        self.backlog.release(lock.window_of(&mode, start) as i64);
        if (start..end).contains(&(run.first + SETTLED)) {
            self.backlog.trim();
        }
        Step::Delivered
    }

    /// Cuts `symbols` into `frame` once their samples are in, and shows them to the schedule. Returns
    /// where the signal is lost or the stream ends, or else their end. If the stream ends before
    /// `needed`, nothing is cut.
    fn cut(
        &mut self,
        lock: &mut Lock,
        mut symbols: Range<u64>,
        needed: u64,
        frame: &mut Frame,
    ) -> Option<(u64, Option<Arrival>)> {
        let (index, cutter) = self.cutter.as_mut()?;
        let waveform = &self.kin[*index];
        let mode = &**waveform.first_mode();
        let due = lock.window_of(mode, symbols.end) as i64 + Cutter::margin(mode) as i64;
        if !self.backlog.reaches(due) {
            return None;
        }
        let end = self.backlog.end.unwrap_or(i64::MAX);
        let whole = ending_by(lock, mode, symbols.start..symbols.end + 1, end);
        symbols.end = symbols.end.min(whole);
        if symbols.end < needed {
            return Some((symbols.end, None));
        }
        let tones = &mut frame.adopt(waveform).seen.received;
        let mut arrival = cutter.cut((&self.backlog, mode), lock, symbols.clone(), tones);
        cutter.follow(mode, lock, tones, &mut arrival);
        let audible =
            (self.schedule).audible(symbols.start, tones, arrival.scale, whole == symbols.end);
        let rows =
            (cutter.pilots.lost_from(lock.agreement)).map_or(audible, |row| row.min(audible));
        lock.agreement = lock.agreement.midpoint(cutter.pilots.usual_agreement());
        for row in 1..rows {
            (self.schedule).read(symbols.start + row as u64, &tones[row - 1], &tones[row]);
        }
        Some((symbols.start + rows as u64, Some(arrival)))
    }

    /// Puts the block's `arrival` in terms of the capture, and gives it its samples.
    fn describe(&self, arrival: Arrival, mode: &Mode, frame: &mut Frame) {
        let (backlog, source) = (&self.backlog, self.backlog.source);
        let edge = |row: usize| {
            // A symbol starts where the one before it ends, whatever its prefix.
            let end = mode.window_offset(row + mode.round() - 1) + mode.layout.fft_size();
            let offset = (end + arrival.backoff) as f64 - mode.window_offset(mode.round()) as f64;
            let position = (arrival.window + offset * arrival.ratio)
                .clamp(0.0, backlog.end.map_or(f64::MAX, |end| end as f64));
            backlog.in_capture(position).round() as u64
        };
        let [start, own, end] = [0, frame.header.position.overlap, frame.seen.map.rows()].map(edge);
        backlog.cut(start..end, frame);
        let (window, ratio) = (
            backlog.in_capture(arrival.window),
            source.options.ratio * arrival.ratio,
        );
        let mut spurs = backlog.canceller.spurs(arrival.window.round() as i64);
        spurs.clock = arrival.clock;
        frame.seen.arrival = Arrival {
            start,
            len: end - start,
            overlap: own - start,
            window,
            ratio,
            mixer_phase: (source.options.offset * (window - source.origin as f64)).fract(),
            mixer_frequency: source.options.offset * ratio,
            spurs,
            restored: frame.excerpt.finding.restored_until > start,
            interpolated: frame.damage.is_applied,
            ..arrival
        };
        frame.stage = Stage::Transformed;
    }

    /// Searches again, from the prefix of `symbol`.
    fn resume(&self, lock: &Lock, symbol: u64) -> State {
        let mode = self.mode();
        State::Searching(
            (lock.window_of(&mode, symbol) as i64 - mode.layout.prefix() as i64 / 2).max(1),
        )
    }

    fn mode(&self) -> Arc<Mode> {
        Arc::clone(self.kin[self.sighted.unwrap_or_default()].first_mode())
    }
}

/// The end of those `symbols` whose windows end by `position`.
fn ending_by(lock: &Lock, mode: &Mode, symbols: Range<u64>, position: i64) -> u64 {
    let is_late = |&symbol: &u64| {
        lock.window_of(mode, symbol) + mode.layout.fft_size() as f64 > position as f64 + 0.5
    };
    symbols.clone().find(is_late).unwrap_or(symbols.end)
}
