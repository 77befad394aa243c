//! The block that transmits through a radio.

use std::collections::VecDeque;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use futuresdr::runtime::dev::prelude::*;
use soapysdr::Direction;

use super::command::{Command, Desk};
use super::tuner::Tuner;
use super::worker::Worker;
use super::writer::{Job, Link, Writer};
use super::{Radio, Request, Status};
use crate::blocks::{Control, Input, Samples};
use crate::capture::Tuning;
use crate::dsp::C32;
use crate::settings::{rounded, si};
use crate::waveform::Waveform;

/// The queue to the driver holds the lesser of these, and Ctrl-C waits for it to go out.
const QUEUE_SECONDS: f64 = 0.1;
const QUEUE_BUFFERS: usize = 256;

/// Transmits the [`Samples`] of `input`, clamped to a full scale of 1.
///
/// Each item should hold whole frames: when none is waiting, the burst is ended with silence. The
/// block finishes once the last sample has left the radio, and the transmitter is then off. If any
/// may not have left, that is reported to the control as a failure.
///
/// The message inputs `freq` and `gain` are those of [`RadioSource`](super::RadioSource). They take
/// effect after the samples that came before them have gone out.
#[derive(Block)]
#[message_inputs(freq, gain)]
pub struct RadioSink {
    #[input]
    input: Input<Samples>,
    control: Control,
    desk: Desk,
    commands: VecDeque<Command>,
    /// Until the flowgraph starts.
    writer: Option<Writer>,
    running: Option<Running>,
}

struct Running {
    /// `None` once the input has ended.
    jobs: Option<Sender<Job>>,
    spent: Receiver<Vec<C32>>,
    spare: Vec<Vec<C32>>,
    queued_buffers: usize,
    queued_samples: usize,
    /// Last, since dropping the channels is what ends it.
    _worker: Worker,
}

impl std::fmt::Debug for RadioSink {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("RadioSink")
            .field("tuning", &self.tuning())
            .field("status", &self.desk.status)
            .finish_non_exhaustive()
    }
}

impl RadioSink {
    /// Sets the radio up to send `waveform`, or refuses with its limits. Nothing is transmitted yet.
    pub fn new(
        radio: &Radio,
        waveform: &Waveform,
        request: &Request,
        control: &Control,
    ) -> crate::Result<Self> {
        let tuner = Tuner::new(radio, Direction::Tx, waveform, request)?;
        let status = Status::of(&tuner);
        Ok(Self {
            input: Input::default(),
            control: control.clone(),
            writer: Some(Writer::new(&tuner, &status, waveform.is_continuous())?),
            desk: Desk { tuner, status },
            commands: VecDeque::new(),
            running: None,
        })
    }

    /// The rates and the offset that the samples must be made for, as read back from the radio.
    pub fn tuning(&self) -> Tuning {
        self.desk.tuner.tuning()
    }

    /// Where the radio's oscillator lies, in words.
    pub(crate) fn oscillator(&self) -> String {
        let (hertz, signal) = (
            self.desk.tuner.local_oscillator().round(),
            self.desk.tuner.frequency,
        );
        let place = match rounded(hertz - signal, 3) {
            away if away.abs() < 1e-4 * self.desk.tuner.rate => "at".into(),
            away @ 0.0.. => format!("{} above", si(away, "Hz")),
            away => format!("{} below", si(-away, "Hz")),
        };
        format!(
            "the radio's oscillator leaks at {}, {place} the signal's centre",
            si(rounded(hertz, 7), "Hz")
        )
    }

    /// A view of the gain and the faults.
    pub fn status(&self) -> Status {
        self.desk.status.clone()
    }

    async fn freq(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        Ok(self
            .desk
            .frequency(&message, |command| self.commands.push_back(command)))
    }

    async fn gain(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        Ok(self
            .desk
            .gain(&message, |command| self.commands.push_back(command)))
    }
}

impl Running {
    /// Takes back the buffers that have been sent, and returns whether the thread still runs.
    fn reclaim(&mut self) -> bool {
        loop {
            match self.spent.try_recv() {
                Ok(buffer) => {
                    self.queued_buffers -= 1;
                    self.queued_samples -= buffer.len();
                    self.spare.push(buffer);
                }
                Err(why) => return why == TryRecvError::Empty,
            }
        }
    }

    /// Queues what there is room for. A send fails only if the thread has ended, and said why.
    fn offer(&mut self, commands: &mut VecDeque<Command>, input: &mut Input<Samples>, most: usize) {
        while let Some(jobs) = self.jobs.as_ref().filter(|jobs| !jobs.is_full()) {
            if let Some(command) = commands.pop_front() {
                let _ = jobs.send(Job::Change(command));
            } else if self.queued_buffers < QUEUE_BUFFERS
                && (self.queued_samples < most || self.queued_buffers < 2)
                && let Some(mut item) = input.pop()
            {
                let samples =
                    std::mem::replace(&mut item.samples, self.spare.pop().unwrap_or_default());
                self.queued_buffers += 1;
                self.queued_samples += samples.len();
                let _ = jobs.send(Job::Send(samples));
            } else {
                break;
            }
        }
    }
}

impl Kernel for RadioSink {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let Some(writer) = self.writer.take() else {
            return Ok(());
        };
        let ((jobs, queue), (sent, spent)) = (bounded(QUEUE_BUFFERS), bounded(QUEUE_BUFFERS));
        let link = Link {
            jobs: queue,
            spent: sent,
            block: self.input.notifier(),
        };
        self.running = Some(Running {
            jobs: Some(jobs),
            spent,
            spare: Vec::new(),
            queued_buffers: 0,
            queued_samples: 0,
            _worker: Worker::spawn(&self.control, self.input.notifier(), link, |link| {
                writer.run(link)
            })?,
        });
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        if let Some(running) = &mut self.running
            && running.reclaim()
        {
            let most = (QUEUE_SECONDS * self.desk.tuner.rate) as usize;
            running.offer(&mut self.commands, &mut self.input, most);
            if self.input.is_drained() {
                running.jobs = None;
            }
        } else {
            // After a failure, the blocks upstream need their buffers back in order to end.
            while self.input.pop().is_some() {}
            io.finished = self.input.is_drained();
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.running = None;
        Ok(())
    }
}
