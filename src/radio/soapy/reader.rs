//! The receiving thread: reads the driver, marks gaps, and follows the gain.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use futuresdr::runtime::dev::BlockNotifier;
use soapysdr::{ErrorCode, RxStream};

use super::advice::Advisor;
use super::command::Command;
use super::native::{Code, Native};
use super::timeline::Timeline;
use super::tuner::Tuner;
use super::worker::{CALL_TIMEOUT_US, PAUSE, Watchdog};
use super::{Gain, Status};
use crate::Result;
use crate::blocks::{Control, Samples};
use crate::dsp::C32;

/// On air that is never quiet, a change of gain waits this long and then costs a frame.
const QUIET_WAIT_SECONDS: f64 = 0.1;
/// A radio that gives nothing for this long is restarted.
const SILENCE: Duration = Duration::from_secs(1);

/// Ample for the synthesizer of any of the radios.
const SETTLING: Duration = Duration::from_millis(2);

/// The thread's ends of the channels to its block.
pub(super) struct Link {
    pub full: Sender<Samples>,
    pub empty: Receiver<Samples>,
    pub commands: Receiver<Command>,
    pub block: BlockNotifier,
}

/// What ends the stream.
#[derive(Default)]
pub(super) struct Ending {
    pub seconds: Option<f64>,
    /// The stream ends once it holds all that this transmitter sent, even when told to stop.
    pub transmitter: Option<Status>,
}

/// A driver's stream, whatever its sample type.
pub(super) trait Stream: Send {
    fn start(&mut self) -> Result<(), soapysdr::Error>;
    fn stop(&mut self);
    /// Appends at most `most` samples, and returns their number and the first one's timestamp.
    fn read(&mut self, into: &mut Vec<C32>, most: usize) -> Result<(usize, i64), ErrorCode>;
}

struct Coded<E: Code> {
    stream: RxStream<E>,
    codes: Vec<E>,
    scale: f32,
}

impl<E: Code> Stream for Coded<E> {
    fn start(&mut self) -> Result<(), soapysdr::Error> {
        self.stream.activate(None)
    }

    fn stop(&mut self) {
        // A radio that cannot be stopped has gone, and the next start says so.
        let _ = self.stream.deactivate(None);
    }

    fn read(&mut self, into: &mut Vec<C32>, most: usize) -> Result<(usize, i64), ErrorCode> {
        // The HackRF driver would try to start the stream, and log its failure, at every call.
        if !self.stream.active() {
            return Err(ErrorCode::StreamError);
        }
        let read = self
            .stream
            .read(&mut [&mut self.codes[..most]], CALL_TIMEOUT_US);
        let count = read.map_err(|error| error.code)?.min(most);
        into.extend(
            self.codes[..count]
                .iter()
                .map(|code| code.to_float(self.scale)),
        );
        Ok((count, self.stream.time_ns()))
    }
}

pub(super) struct Reader {
    stream: Box<dyn Stream>,
    tuner: Tuner,
    status: Status,
    control: Control,
    pub ending: Ending,
    mtu: usize,
    batch: usize,
    watchdog: Watchdog,
    advisor: Advisor,
    automatic: bool,
    /// The overall gains that the radio has, in dB.
    levels: Vec<f64>,
    /// An overall gain that is waiting for a quiet moment, and the position where the wait began.
    wanted_gain: Option<(f64, u64)>,
    started: Instant,
    /// Samples since the start, with those known to be lost.
    position: u64,
    /// Samples since the last gap. Drivers deliver them an MTU at a time.
    unbroken: usize,
    timeline: Timeline,
    /// Samples that turned out to follow a gap, and so must begin the next buffer; their timestamp.
    carried: (Vec<C32>, i64),
    broken: bool,
    /// Whether that break is a retune.
    retuned: bool,
    /// Samples still to drop, since they may be from before a hop.
    stale: usize,
    /// Those dropped so far, which count towards the next gap.
    dropped: u64,
    hops: Option<Hops>,
}

struct Hops {
    /// The present one is first.
    frequencies: Vec<f64>,
    /// In samples: how long each lasts, and the position at which this one ends.
    dwell: u64,
    end: u64,
}

impl Reader {
    /// Sets the stream up, without starting it. A buffer will hold `batch` samples.
    pub fn new<E: Code>(
        tuner: &Tuner,
        status: &Status,
        control: &Control,
        gain: &Gain,
        batch: usize,
    ) -> Result<Self> {
        let (radio, native) = (&tuner.radio, Native::of(tuner)?);
        let args = radio.profile.rx.stream_args.to_soapy();
        let stream = radio.ask(radio.device.rx_stream_args::<E, _>(&[tuner.channel], args))?;
        let mtu = radio.ask(stream.mtu())?.max(1);
        let (codes, scale) = (vec![E::default(); batch], native.full_scale.recip());
        Ok(Self {
            stream: Box::new(Coded {
                stream,
                codes,
                scale,
            }),
            tuner: tuner.clone(),
            status: status.clone(),
            control: control.clone(),
            ending: Ending::default(),
            mtu,
            batch,
            watchdog: Watchdog::new(SILENCE, mtu as f64 / tuner.rate),
            advisor: Advisor::new(tuner.rate, native.bits()),
            automatic: *gain == Gain::Auto,
            levels: tuner.stages.levels(),
            wanted_gain: None,
            started: Instant::now(),
            position: 0,
            unbroken: 0,
            timeline: Timeline::new(tuner.rate, mtu),
            carried: (Vec::with_capacity(batch), 0),
            broken: false,
            retuned: false,
            stale: 0,
            dropped: 0,
            hops: None,
        })
    }

    pub fn hop(&mut self, frequencies: &[f64], dwell: Duration) {
        let dwell = (dwell.as_secs_f64() * self.tuner.rate) as u64;
        self.hops = Some(Hops {
            frequencies: frequencies.to_vec(),
            dwell,
            end: dwell,
        });
    }

    fn follow_hops(&mut self) -> Result<()> {
        let Some(hops) = self.hops.as_mut().filter(|hops| self.position >= hops.end) else {
            return Ok(());
        };
        hops.frequencies.rotate_left(1);
        let (next, started) = (hops.frequencies[0], Instant::now());
        self.obey(&Command::Frequency(next))?;
        // The driver has gone on filling its queue meanwhile, and the oscillator must settle.
        self.stale = 2 * self.mtu
            + ((started.elapsed() + SETTLING).as_secs_f64() * self.tuner.rate) as usize;
        let start = self.position + self.stale as u64;
        self.hops
            .iter_mut()
            .for_each(|hops| hops.end = start.saturating_add(hops.dwell));
        Ok(())
    }

    pub fn start(&mut self) -> Result<()> {
        self.started = Instant::now();
        self.activate()
    }

    fn activate(&mut self) -> Result<()> {
        self.tuner.radio.ask(self.stream.start())?;
        self.tuner.restore()
    }

    /// Reads until the end, or until the block has gone.
    ///
    /// With every buffer downstream it waits, so that it is the driver that overflows, and says so.
    pub fn run(mut self, link: &Link) -> Result<()> {
        // The last buffer to come back is used first, so that the rest cost no memory until they are needed.
        let mut spare = Vec::with_capacity(link.empty.len());
        while self.remaining() > 0 {
            spare.extend(link.empty.try_iter());
            let Some(mut buffer) = spare.pop().or_else(|| link.empty.recv().ok()) else {
                break;
            };
            buffer.clear();
            let filled = self.fill(&mut buffer);
            let window_ready = self.advisor.measure(&buffer.samples);
            if link.full.send(buffer).is_err() {
                break;
            }
            link.block.notify();
            filled?;
            if window_ready {
                self.advise();
            }
            self.follow_advice()?;
            self.follow_hops()?;
            link.commands
                .try_iter()
                .try_for_each(|command| self.obey(&command))?;
        }
        Ok(())
    }

    /// How many more samples are wanted.
    fn remaining(&self) -> u64 {
        if self.control.is_stopped() && self.ending.transmitter.is_none() {
            return 0;
        }
        let samples = |seconds: f64| (seconds * self.tuner.rate).round() as u64;
        let finished = self
            .ending
            .transmitter
            .as_ref()
            .and_then(|sink| sink.state().finished);
        let heard = finished.map(|at| samples((at - self.started).as_secs_f64()) + self.mtu as u64);
        let end = heard
            .into_iter()
            .chain(self.ending.seconds.map(samples))
            .min();
        end.map_or(u64::MAX, |end| end.saturating_sub(self.position))
    }

    /// Fills the buffer, or less of it if the radio pauses or the stream breaks.
    fn fill(&mut self, buffer: &mut Samples) -> Result<()> {
        let wanted = self.remaining().min(self.batch as u64) as usize;
        while buffer.samples.len() < wanted {
            let filled = buffer.samples.len();
            match self.read(&mut buffer.samples, wanted - filled) {
                Err(ErrorCode::Timeout) => return self.starve(),
                Ok((0, _)) => {
                    std::thread::sleep(PAUSE);
                    return self.starve();
                }
                Ok((count, time_ns)) if self.stale > 0 => {
                    buffer.samples.truncate(filled);
                    self.stale = self.stale.saturating_sub(count);
                    self.dropped += self.measure_gap(time_ns) + count as u64;
                    self.advance(count, time_ns);
                    break;
                }
                // A Lime reports an overflow only by a jump in its timestamps.
                Ok((_, time_ns)) if !self.broken && self.timeline.lost_before(time_ns) > 0 => {
                    self.carried.0.extend(buffer.samples.drain(filled..));
                    self.carried.1 = time_ns;
                    self.status.state().faults.overflows += 1;
                    self.broken = true;
                    break;
                }
                Ok((count, time_ns)) => {
                    if std::mem::take(&mut self.broken) {
                        buffer.gap =
                            Some(self.measure_gap(time_ns) + std::mem::take(&mut self.dropped));
                        if std::mem::take(&mut self.retuned) {
                            buffer.frequency = self.tuner.tuning().frequency;
                        }
                    }
                    self.advance(count, time_ns);
                }
                Err(code) => {
                    let overflow = matches!(code, ErrorCode::Overflow | ErrorCode::Corruption);
                    self.status.state().faults.overflows += u64::from(overflow);
                    self.broken = true;
                    if !overflow {
                        std::thread::sleep(PAUSE);
                    }
                    return self.starve();
                }
            }
        }
        Ok(())
    }

    fn read(&mut self, into: &mut Vec<C32>, most: usize) -> Result<(usize, i64), ErrorCode> {
        let (carried, time_ns) = &mut self.carried;
        let count = carried.len();
        into.append(carried);
        match count {
            0 => self.stream.read(into, most),
            _ => Ok((count, *time_ns)),
        }
    }

    fn advance(&mut self, count: usize, time_ns: i64) {
        self.watchdog.feed();
        self.position += count as u64;
        self.unbroken += count;
        self.timeline.advance(count, time_ns);
    }

    /// Counts the samples lost before one with this timestamp, and returns their number.
    fn measure_gap(&mut self, time_ns: i64) -> u64 {
        let lost = self.timeline.lost_before(time_ns);
        self.status.state().faults.lost_samples += lost;
        self.position += lost;
        self.unbroken = 0;
        lost
    }

    fn starve(&mut self) -> Result<()> {
        if self
            .watchdog
            .starve(self.tuner.radio.label(), &self.status)?
        {
            self.stream.stop();
            // If it fails, the radio stays silent and the watchdog has the last word.
            let _ = self.activate();
            self.broken = true;
        }
        Ok(())
    }

    fn advise(&mut self) {
        let gain = self.tuner.stages.overall();
        let mut state = self.status.state();
        let advice = self.advisor.advise(std::mem::take(&mut state.heard_frames));
        let advice = advice.among(self.levels.iter().map(|level| level - gain));
        state.advice = Some(advice);
        let since = self.wanted_gain.map_or(self.position, |(_, since)| since);
        let wanted = self.tuner.stages.limit(gain + advice.change);
        self.wanted_gain = (self.automatic && advice.change != 0.0).then_some((wanted, since));
    }

    /// Changes the gain if the newest samples that the driver has lie between frames.
    fn follow_advice(&mut self) -> Result<()> {
        let Some((gain, since)) = self.wanted_gain else {
            return Ok(());
        };
        let newest = self.unbroken % self.mtu < self.batch;
        let overdue = (self.position - since) as f64 > QUIET_WAIT_SECONDS * self.tuner.rate;
        match overdue || (newest && self.advisor.is_quiet()) {
            true => self.change(&Command::Gain(Gain::Overall(gain))),
            false => Ok(()),
        }
    }

    fn obey(&mut self, command: &Command) -> Result<()> {
        match command {
            Command::Gain(gain) => self.automatic = *gain == Gain::Auto,
            Command::Frequency(_) => (self.broken, self.retuned) = (true, true),
        }
        self.change(command)
    }

    fn change(&mut self, command: &Command) -> Result<()> {
        let before = self.tuner.stages.overall();
        command.apply(&mut self.tuner, &self.status)?;
        let change = self.tuner.stages.overall() - before;
        self.advisor.gain_changed(change, self.mtu + self.batch);
        self.wanted_gain = None;
        Ok(())
    }
}
