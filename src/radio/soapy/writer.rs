//! The transmitting thread: clamps samples, makes bursts of them, and always stops the radio.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use futuresdr::runtime::dev::BlockNotifier;
use soapysdr::ErrorCode;

use super::command::Command;
use super::outlet::{self, Outlet};
use super::tuner::Tuner;
use super::worker::{CALL_TIMEOUT_US, PAUSE, Watchdog};
use super::{Gain, Status};
use crate::dsp::C32;
use crate::{Error, Result};

/// With nothing to send for this long, the transmitter is switched off until there is.
const IDLE: Duration = Duration::from_secs(2);
/// What the transport and the scheduler may add to the time that queued samples take to leave.
const SLACK: Duration = Duration::from_millis(20);
/// A restart loses the samples that the driver holds, so a stall is given this long to pass.
const STALL: Duration = Duration::from_secs(2);
/// A driver's queue is taken to hold at most this many buffers, unless it has shown more. A HackRF's
/// holds 19, with those in flight.
const QUEUE_BUFFERS: usize = 32;
/// For a driver with small buffers, the lesser of these: as much as 32 of a HackRF's, or a second.
const QUEUE_SAMPLES: usize = 1 << 22;
const QUEUE_TIME: Duration = Duration::from_secs(1);
/// A driver that takes this much ahead of the clock never pushes back, and only the clock can tell.
const LONGEST_LEAD: Duration = Duration::from_secs(2);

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

pub(super) struct Writer {
    /// Closed while there is nothing to send: a Pluto or a bladeRF transmits for as long as its
    /// stream is open. A profile may keep it instead.
    outlet: Option<Box<dyn Outlet>>,
    tuner: Tuner,
    status: Status,
    watchdog: Watchdog,
    /// An MTU of silence, once the stream has been opened.
    zeros: Vec<C32>,
    on: bool,
    /// Whether the signal is one burst, which padding would break.
    is_continuous: bool,
    /// The samples of the burst under way, if one is.
    burst: Option<usize>,
    /// When the last sample written will have left, if the radio keeps to the clock.
    busy_until: Instant,
    /// The furthest that writing has run ahead of the clock, which the driver's queue must hold.
    lead: Duration,
    /// Bursts that have been ended, and that the radio has not yet reported as sent.
    unacknowledged: u64,
    /// Whether the driver may still hold frames, and whether it has been restarted while it did.
    holds_frames: bool,
    dropped_frames: bool,
}

impl Writer {
    /// Nothing is switched on until there are samples.
    pub fn new(tuner: &Tuner, status: &Status, is_continuous: bool) -> Result<Self> {
        let kept = tuner.radio.profile.tx.keep_stream == Some(true);
        Ok(Self {
            outlet: kept.then(|| outlet::open(tuner)).transpose()?,
            tuner: tuner.clone(),
            status: status.clone(),
            watchdog: Watchdog::new(STALL, 0.0),
            zeros: Vec::new(),
            on: false,
            is_continuous,
            burst: None,
            busy_until: Instant::now(),
            lead: Duration::ZERO,
            unacknowledged: 0,
            holds_frames: false,
            dropped_frames: false,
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
                Err(RecvTimeoutError::Timeout) if self.can_pad() => self.end_burst()?,
                Err(RecvTimeoutError::Timeout) if self.busy_until.elapsed() < IDLE => {
                    check_silenced()?
                }
                Err(RecvTimeoutError::Timeout) => self.switch_off_when_sent()?,
                Err(RecvTimeoutError::Disconnected) => break,
            }
            link.block.notify();
        }
        self.switch_off_when_sent()?;
        if self.status.faults().underflows > 0 {
            tracing::warn!(
                "{} ran out of samples while sending, which costs the frame under way; \
                 lower 'rate', or free the processor",
                self.tuner.radio.label()
            );
        }
        match self.dropped_frames {
            true => Err(Error::Run(format!(
                "{} stalled and was restarted, so some frames may never have left; \
                 check its cable and power, and send again",
                self.tuner.radio.label()
            ))),
            false => Ok(()),
        }
    }

    /// How long to wait for more. A HackRF holds a part-filled buffer back, so a burst must be
    /// padded out before the buffers ahead of that one run dry.
    fn patience(&self) -> Duration {
        let longest = Duration::from_micros(CALL_TIMEOUT_US.unsigned_abs());
        let queued = self.busy_until.saturating_duration_since(Instant::now());
        match self.can_pad() {
            true => queued
                .saturating_sub(self.time_of(2 * self.zeros.len()) + SLACK)
                .min(longest),
            false => longest,
        }
    }

    /// Whether a burst is under way that silence may end.
    fn can_pad(&self) -> bool {
        self.burst.is_some() && !self.is_continuous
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
        self.status.state().faults.underflows += self.take_events();
        Ok(())
    }

    /// Notes the bursts that have left, and returns the number of underflows.
    fn take_events(&mut self) -> u64 {
        let events = self.outlet.as_mut().map(|outlet| outlet.events());
        let events = events.unwrap_or_default();
        self.unacknowledged = self.unacknowledged.saturating_sub(events.bursts_sent);
        events.underflows
    }

    fn begin_burst(&mut self) -> Result<()> {
        if !self.on {
            TRANSMITTING.fetch_add(1, Ordering::SeqCst);
            self.on = true;
            check_silenced()?;
            self.start()?;
            self.watchdog = Watchdog::new(STALL, self.time_of(self.zeros.len()).as_secs_f64());
        }
        let lead_in = self.tuner.radio.profile.tx.lead_in_buffers.unwrap_or(1);
        self.write_silence(usize::from(lead_in) * self.zeros.len(), false)?;
        // A HackRF also reports an underflow while it is idle.
        self.take_events();
        Ok(())
    }

    /// Pads the burst to whole buffers.
    fn end_burst(&mut self) -> Result<()> {
        let mtu = self.zeros.len();
        self.write_silence(mtu - self.burst.unwrap_or(0) % mtu, true)?;
        self.unacknowledged += 1;
        self.burst = None;
        Ok(())
    }

    /// Stopping a stream drops what it still holds, and after a stall the clock cannot say what that
    /// is. So this waits for the radio's acknowledgement, or else pushes the frames out.
    fn switch_off_when_sent(&mut self) -> Result<()> {
        if !self.on {
            return Ok(());
        }
        let tail = self.tuner.radio.profile.tx.tail_buffers.unwrap_or(1);
        self.write_silence(usize::from(tail) * self.zeros.len(), false)?;
        if !self.await_acknowledgement()? {
            self.flush()?;
        }
        self.holds_frames = false;
        self.switch_off();
        Ok(())
    }

    /// Whether the radio has said that every burst has left it.
    fn await_acknowledgement(&mut self) -> Result<bool> {
        if self.tuner.radio.profile.tx.acknowledges_bursts != Some(true) {
            return Ok(false);
        }
        self.end_burst()?;
        while self.unacknowledged > 0 && self.busy_until.elapsed() < STALL {
            check_silenced()?;
            thread::sleep(PAUSE);
            self.take_events();
        }
        Ok(self.unacknowledged == 0)
    }

    /// The frames have left once the driver has taken more silence than its queue can hold.
    fn flush(&mut self) -> Result<()> {
        let due = self.busy_until + SLACK;
        let mut written = 0;
        while written < self.queue_bound() {
            self.write_silence(self.zeros.len(), false)?;
            written += self.zeros.len();
        }
        self.end_burst()?;
        while Instant::now() < due {
            check_silenced()?;
            thread::sleep(PAUSE);
        }
        Ok(())
    }

    /// More samples than the driver can hold. The lead grows until the queue is full, but a stall
    /// can hide part of the queue from it, hence twice the lead.
    fn queue_bound(&self) -> usize {
        let samples = |time: Duration| (time.as_secs_f64() * self.tuner.rate) as usize;
        let usual = QUEUE_SAMPLES.min(samples(QUEUE_TIME));
        let shown = samples(2 * self.lead.min(LONGEST_LEAD));
        usual.max(shown).max(QUEUE_BUFFERS * self.zeros.len())
    }

    fn start(&mut self) -> Result<()> {
        let outlet = match self.outlet.take() {
            Some(kept) => kept,
            None => outlet::open(&self.tuner)?,
        };
        let outlet = self.outlet.insert(outlet);
        self.zeros.resize(outlet.mtu(), C32::ZERO);
        self.tuner.radio.ask(outlet.start())?;
        self.busy_until = Instant::now();
        self.tuner.restore()
    }

    fn stop(&mut self) {
        match &mut self.outlet {
            Some(outlet) if self.tuner.radio.profile.tx.keep_stream == Some(true) => outlet.stop(),
            outlet => *outlet = None,
        }
        self.burst = None;
    }

    fn switch_off(&mut self) {
        if std::mem::take(&mut self.on) {
            self.stop();
            TRANSMITTING.fetch_sub(1, Ordering::SeqCst);
        }
    }

    fn write_silence(&mut self, mut count: usize, ends_burst: bool) -> Result<()> {
        while count > 0 {
            let piece = &self.zeros[..count.min(self.zeros.len())];
            let written = offer(&mut self.outlet, piece, ends_burst && piece.len() == count);
            count -= self.account(written)?;
        }
        Ok(())
    }

    fn write(&mut self, mut samples: &[C32]) -> Result<()> {
        while !samples.is_empty() {
            let piece = &samples[..samples.len().min(self.zeros.len())];
            let written = offer(&mut self.outlet, piece, false);
            let count = self.account(written)?;
            self.holds_frames |= count > 0;
            samples = &samples[count..];
        }
        Ok(())
    }

    /// Notes the outcome of one write, and returns how many samples it took.
    fn account(&mut self, written: Result<usize, ErrorCode>) -> Result<usize> {
        if let Ok(count @ 1..) = written {
            let now = Instant::now();
            self.watchdog.feed();
            *self.burst.get_or_insert(0) += count;
            self.busy_until = self.busy_until.max(now) + self.time_of(count);
            self.lead = self.lead.max(self.busy_until - now);
        } else if self
            .watchdog
            .starve(self.tuner.radio.label(), &self.status)?
        {
            self.dropped_frames |= self.holds_frames;
            self.stop();
            // If it fails, the radio stays silent and the watchdog has the last word.
            let _ = self.start();
        } else if written != Err(ErrorCode::Timeout) {
            thread::sleep(PAUSE);
        }
        check_silenced().map(|()| written.unwrap_or(0))
    }
}

/// Every way out of the thread passes here, errors and panics too.
impl Drop for Writer {
    fn drop(&mut self) {
        // SoapyUHD ignores a stop, so the burst is ended. Nothing more can be done for a radio that refuses.
        if self.burst.is_some() {
            let _ = offer(&mut self.outlet, &[C32::ZERO], true);
        }
        let _ = self.tuner.set_gain(&Gain::Lowest);
        self.switch_off();
        self.status.state().finished = Some(Instant::now());
    }
}

fn offer(
    outlet: &mut Option<Box<dyn Outlet>>,
    samples: &[C32],
    ends_burst: bool,
) -> Result<usize, ErrorCode> {
    let outlet = outlet.as_mut().ok_or(ErrorCode::StreamError)?;
    outlet.write(samples, ends_burst)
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
