//! The transmitting thread: clamps samples, makes bursts of them, and always stops the radio.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use futuresdr::runtime::dev::BlockNotifier;
use soapysdr::{ErrorCode, TxStream};

use super::command::Command;
use super::native::{Code, Native};
use super::tuner::Tuner;
use super::worker::{CALL_TIMEOUT_US, PAUSE, Watchdog};
use super::{Gain, Status};
use crate::dsp::C32;
use crate::{Error, Result};

/// With nothing to send for this long, the transmitter is switched off until there is.
const IDLE: Duration = Duration::from_secs(2);
/// What the transport and the scheduler may add to the time that queued samples take to leave.
const SLACK: Duration = Duration::from_millis(20);
/// How far the radio's clock may lag the host's.
const CLOCK_ERROR: f64 = 1e-4;

static SILENCED: AtomicBool = AtomicBool::new(false);
static TRANSMITTING: AtomicUsize = AtomicUsize::new(0);

/// Stops every transmitter of this process at once and for good, before an exit that skips `Drop`.
pub(crate) fn silence() {
    SILENCED.store(true, Ordering::SeqCst);
    let deadline = Instant::now() + IDLE;
    while TRANSMITTING.load(Ordering::SeqCst) > 0 && Instant::now() < deadline {
        thread::sleep(PAUSE);
    }
}

pub(super) enum Job {
    /// Whole frames: a burst may end after any of these, but never inside one.
    Send(Vec<C32>),
    Change(Command),
}

/// The thread's ends of the channels to its block.
pub(super) struct Link {
    pub jobs: Receiver<Job>,
    pub spent: Sender<Vec<C32>>,
    pub block: BlockNotifier,
}

/// A driver's stream, whatever its sample type.
pub(super) trait Stream: Send {
    fn start(&mut self) -> Result<(), soapysdr::Error>;
    fn stop(&mut self);
    /// Offers at most an MTU of clamped samples, and returns how many the driver took.
    fn write(&mut self, samples: &[C32], ends_burst: bool) -> Result<usize, ErrorCode>;
    /// Takes the driver's waiting events, and returns how many were underflows.
    fn underflows(&mut self) -> u64;
}

struct Coded<E: Code> {
    stream: TxStream<E>,
    codes: Vec<E>,
    highest: f32,
}

impl<E: Code> Stream for Coded<E> {
    fn start(&mut self) -> Result<(), soapysdr::Error> {
        self.stream.activate(None)
    }

    fn stop(&mut self) {
        // A radio that cannot be stopped has gone, and the next start says so.
        let _ = self.stream.deactivate(None);
    }

    fn write(&mut self, samples: &[C32], ends_burst: bool) -> Result<usize, ErrorCode> {
        self.codes.clear();
        self.codes
            .extend(samples.iter().map(|&x| E::from_float(x * self.highest)));
        let written = self
            .stream
            .write(&[&self.codes], None, ends_burst, CALL_TIMEOUT_US);
        Ok(written.map_err(|error| error.code)?.min(samples.len()))
    }

    fn underflows(&mut self) -> u64 {
        let next = |_| match self
            .stream
            .read_status(&mut 0, &mut 0, &mut 0, 0)
            .map_err(|e| e.code)
        {
            Err(ErrorCode::Underflow | ErrorCode::Corruption | ErrorCode::TimeError) => Some(1),
            Ok(_) => Some(0),
            Err(_) => None,
        };
        (0..64).map_while(next).sum()
    }
}

pub(super) struct Writer {
    stream: Box<dyn Stream>,
    tuner: Tuner,
    status: Status,
    watchdog: Watchdog,
    /// An MTU of silence.
    zeros: Vec<C32>,
    /// When the transmitter was switched on, while it is.
    on_since: Option<Instant>,
    /// The samples of the burst under way, if one is.
    burst: Option<usize>,
    /// When the last sample written will have left.
    busy_until: Instant,
}

impl Writer {
    /// Sets the stream up. Nothing is switched on until there are samples.
    pub fn new<E: Code>(tuner: &Tuner, status: &Status) -> Result<Self> {
        let (radio, highest) = (&tuner.radio, Native::of(tuner)?.highest());
        let args = radio.profile.tx.stream_args.to_soapy();
        let stream = radio.ask(radio.device.tx_stream_args::<E, _>(&[tuner.channel], args))?;
        let mtu = radio.ask(stream.mtu())?.max(1);
        let codes = Vec::with_capacity(mtu);
        Ok(Self {
            stream: Box::new(Coded {
                stream,
                codes,
                highest,
            }),
            tuner: tuner.clone(),
            status: status.clone(),
            watchdog: Watchdog::new(mtu as f64 / tuner.rate),
            zeros: vec![C32::ZERO; mtu],
            on_since: None,
            burst: None,
            busy_until: Instant::now(),
        })
    }

    /// Sends until the block has no more, and then until the radio has none.
    pub fn run(mut self, link: &Link) -> Result<()> {
        loop {
            match link.jobs.recv_timeout(self.patience()) {
                Ok(Job::Send(mut samples)) => {
                    self.send(&mut samples)?;
                    // With no block left to reuse it, the buffer is simply freed.
                    let _ = link.spent.send(samples);
                }
                Ok(Job::Change(command)) => {
                    self.switch_off_when_sent()?;
                    command.apply(&mut self.tuner, &self.status)?;
                }
                Err(RecvTimeoutError::Timeout) if self.burst.is_some() => self.end_burst(0)?,
                Err(RecvTimeoutError::Timeout) if self.busy_until.elapsed() < IDLE => {
                    check_silenced()?
                }
                Err(RecvTimeoutError::Timeout) => self.switch_off_when_sent()?,
                Err(RecvTimeoutError::Disconnected) => return self.switch_off_when_sent(),
            }
            link.block.notify();
        }
    }

    /// How long to wait for more. A HackRF holds a part-filled buffer back, so a burst must be
    /// padded out before the buffers ahead of that one run dry.
    fn patience(&self) -> Duration {
        let longest = Duration::from_micros(CALL_TIMEOUT_US.unsigned_abs());
        let queued = self.busy_until.saturating_duration_since(Instant::now());
        match self.burst {
            Some(_) => queued
                .saturating_sub(self.time_of(2 * self.zeros.len()) + SLACK)
                .min(longest),
            None => longest,
        }
    }

    fn time_of(&self, samples: usize) -> Duration {
        Duration::from_secs_f64(samples as f64 / self.tuner.rate)
    }

    fn send(&mut self, samples: &mut [C32]) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        self.status.state().faults.clamped += clamp(samples);
        if self.burst.is_none() {
            self.begin_burst()?;
        }
        self.write(samples)?;
        self.status.state().faults.underflows += self.stream.underflows();
        Ok(())
    }

    fn begin_burst(&mut self) -> Result<()> {
        if self.on_since.is_none() {
            TRANSMITTING.fetch_add(1, Ordering::SeqCst);
            self.on_since = Some(Instant::now());
            check_silenced()?;
            self.tuner.radio.ask(self.stream.start())?;
        }
        let lead_in = self.tuner.radio.profile.tx.lead_in_buffers.unwrap_or(1);
        self.write_silence(usize::from(lead_in) * self.zeros.len(), false)?;
        // A HackRF also reports an underflow while it is idle.
        self.stream.underflows();
        Ok(())
    }

    /// Pads the burst to whole buffers, and adds `tail` more of them.
    fn end_burst(&mut self, tail: usize) -> Result<()> {
        let mtu = self.zeros.len();
        self.write_silence(mtu - self.burst.unwrap_or(0) % mtu + tail * mtu, true)?;
        self.burst = None;
        Ok(())
    }

    /// Stopping a stream drops what it still holds, so this pushes it out and waits first.
    fn switch_off_when_sent(&mut self) -> Result<()> {
        let Some(on_since) = self.on_since else {
            return Ok(());
        };
        self.end_burst(self.tuner.radio.profile.tx.tail_buffers.unwrap_or(2).into())?;
        let sent = self.busy_until + SLACK + on_since.elapsed().mul_f64(CLOCK_ERROR).min(IDLE);
        while Instant::now() < sent {
            check_silenced()?;
            thread::sleep(PAUSE);
        }
        self.switch_off();
        Ok(())
    }

    fn switch_off(&mut self) {
        if self.on_since.take().is_some() {
            self.stream.stop();
            TRANSMITTING.fetch_sub(1, Ordering::SeqCst);
        }
    }

    fn write_silence(&mut self, mut count: usize, ends_burst: bool) -> Result<()> {
        while count > 0 {
            let piece = count.min(self.zeros.len());
            let written = self
                .stream
                .write(&self.zeros[..piece], ends_burst && piece == count);
            count -= self.account(written)?;
        }
        Ok(())
    }

    fn write(&mut self, mut samples: &[C32]) -> Result<()> {
        while !samples.is_empty() {
            let written = self
                .stream
                .write(&samples[..samples.len().min(self.zeros.len())], false);
            samples = &samples[self.account(written)?..];
        }
        Ok(())
    }

    /// Notes the outcome of one write, and returns how many samples it took.
    fn account(&mut self, written: Result<usize, ErrorCode>) -> Result<usize> {
        if let Ok(count @ 1..) = written {
            self.watchdog.feed();
            *self.burst.get_or_insert(0) += count;
            self.busy_until = self.busy_until.max(Instant::now()) + self.time_of(count);
        } else if self
            .watchdog
            .starve(self.tuner.radio.label(), &self.status)?
        {
            self.stream.stop();
            // If it fails, the radio stays silent and the watchdog has the last word.
            let _ = self.stream.start();
        } else if written != Err(ErrorCode::Timeout) {
            thread::sleep(PAUSE);
        }
        check_silenced().map(|()| written.unwrap_or(0))
    }
}

/// Every way out of the thread passes here, errors and panics too.
impl Drop for Writer {
    fn drop(&mut self) {
        // Nothing more can be done for a radio that refuses these.
        if self.burst.is_some() {
            let _ = self.stream.write(&self.zeros[..1], true);
        }
        let _ = self.tuner.set_gain(&Gain::Lowest);
        self.switch_off();
        self.status.state().finished = Some(Instant::now());
    }
}

fn check_silenced() -> Result<()> {
    match SILENCED.load(Ordering::SeqCst) {
        true => Err(Error::Run("the transmission was cut short".into())),
        false => Ok(()),
    }
}

/// Limits I and Q to full scale, past which a HackRF wraps round, and counts the samples changed.
fn clamp(samples: &mut [C32]) -> u64 {
    let limit = |x: f32| if x.is_nan() { 0.0 } else { x.clamp(-1.0, 1.0) };
    let clamp = |sample: &mut C32| {
        let limited = C32::new(limit(sample.re), limit(sample.im));
        u64::from(std::mem::replace(sample, limited) != limited)
    };
    samples.iter_mut().map(clamp).sum()
}
