//! The block that receives from a radio.

use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, unbounded};
use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex;
use soapysdr::Direction;

use super::command::{Command, Desk};
use super::native::{Native, Width};
use super::reader::{Link, Reader};
use super::tuner::Tuner;
use super::worker::Worker;
use super::{Radio, Request, Status};
use crate::blocks::{Control, Output, Pool, Samples};
use crate::capture::{Format, Tuning};
use crate::dsp::C32;
use crate::waveform::Waveform;

/// A buffer holds about this much, which is what it adds to the latency.
const BATCH_SECONDS: f64 = 1e-3;
/// The queue between the driver and the flowgraph holds the lesser of these.
const QUEUE_SECONDS: f64 = 2.0;
const QUEUE_SAMPLES: usize = 1 << 22;

/// Sends a radio's samples to `output`, with full scale 1 and every loss marked as a gap.
///
/// The message inputs `freq` (Hz) and `gain` (dB, or text as for [`Gain`](super::Gain)) change the
/// radio while it runs. They answer `Ok`, or `InvalidValue` beyond its limits; `Null` asks for the
/// present value. A radio that fails is reported to the control, and the graph drains.
#[derive(Block)]
#[message_inputs(freq, gain)]
pub struct RadioSource {
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
    control: Control,
    desk: Desk,
    format: Format,
    batch: usize,
    commands: (Sender<Command>, Receiver<Command>),
    /// Until the flowgraph starts.
    reader: Option<Reader>,
    running: Option<Running>,
}

struct Running {
    full: Receiver<Samples>,
    empty: Sender<Samples>,
    /// Last, since dropping the channels is what ends it.
    _worker: Worker,
}

impl std::fmt::Debug for RadioSource {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter
            .debug_struct("RadioSource")
            .field("tuning", &self.tuning())
            .field("status", &self.desk.status)
            .finish_non_exhaustive()
    }
}

impl RadioSource {
    /// Sets the radio up to receive `waveform`, or refuses with its limits. It starts with the graph.
    pub fn new(
        radio: &Radio,
        waveform: &Waveform,
        request: &Request,
        control: &Control,
    ) -> crate::Result<Self> {
        let tuner = Tuner::new(radio, Direction::Rx, waveform, request)?;
        let (native, status) = (Native::of(&tuner)?, Status::of(&tuner));
        // A power of two divides the drivers' buffers, so none leaves samples waiting for the next.
        let batch = ((BATCH_SECONDS * tuner.rate) as usize)
            .next_power_of_two()
            .clamp(1 << 10, 1 << 14);
        let open = match native.width {
            Width::Int8 => Reader::new::<Complex<i8>>,
            Width::Int16 => Reader::new::<Complex<i16>>,
            Width::Float => Reader::new::<C32>,
        };
        Ok(Self {
            output: Output::default(),
            pool: Pool::new(2, Samples::default),
            control: control.clone(),
            reader: Some(open(&tuner, &status, control, &request.gain, batch)?),
            desk: Desk { tuner, status },
            format: native.file_format(),
            batch,
            commands: unbounded(),
            running: None,
        })
    }

    /// Ends the stream after this much of it.
    #[must_use]
    pub fn lasting(mut self, duration: Duration) -> Self {
        if let Some(reader) = &mut self.reader {
            reader.ending.seconds = Some(duration.as_secs_f64());
        }
        self
    }

    /// Tunes to each of `frequencies` in turn, for the time `dwell`. Fails if the radio lacks one.
    pub(crate) fn hopping(mut self, frequencies: &[f64], dwell: Duration) -> crate::Result<Self> {
        frequencies
            .iter()
            .try_for_each(|&hertz| self.desk.tuner.check_frequency(hertz))?;
        if let Some(reader) = &mut self.reader {
            reader.hop(frequencies, dwell);
        }
        Ok(self)
    }

    /// Ends the stream once it holds all that a transmitter has sent.
    #[must_use]
    pub(crate) fn following(mut self, transmitter: Status) -> Self {
        if let Some(reader) = &mut self.reader {
            reader.ending.transmitter = Some(transmitter);
        }
        self
    }

    /// The rates and the offset that the front end must be given, as read back from the radio.
    pub fn tuning(&self) -> Tuning {
        self.desk.tuner.tuning()
    }

    /// The file format that holds this radio's samples exactly.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The error that the oscillator is corrected for.
    pub(crate) fn ppm(&self) -> f64 {
        self.desk.tuner.ppm
    }

    /// A view of the gain, the advice on it, and the faults.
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
            .frequency(&message, |command| drop(self.commands.0.send(command))))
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
            .gain(&message, |command| drop(self.commands.0.send(command))))
    }
}

impl Kernel for RadioSource {
    /// Starts the radio before any block works, so that it hears a transmitter in the same graph.
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let Some(mut reader) = self.reader.take() else {
            return Ok(());
        };
        let queued = ((QUEUE_SECONDS * self.desk.tuner.rate) as usize).min(QUEUE_SAMPLES);
        let buffers = (queued / self.batch).max(2);
        let ((filled, full), (empty, spare)) = (bounded(buffers), bounded(buffers));
        for _ in 0..buffers {
            let samples = Vec::with_capacity(self.batch);
            empty.send(Samples {
                samples,
                ..Samples::default()
            })?;
        }
        if let Err(error) = reader.start() {
            self.control.fail(error);
            return Ok(());
        }
        let link = Link {
            full: filled,
            empty: spare,
            commands: self.commands.1.clone(),
            block: self.output.notifier(),
        };
        let _worker = Worker::spawn(&self.control, self.output.notifier(), link, |link| {
            reader.run(link)
        })?;
        self.running = Some(Running {
            full,
            empty,
            _worker,
        });
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let Some(Running { full, empty, .. }) = &self.running else {
            io.finished = true;
            return Ok(());
        };
        while let Some(mut buffer) = self.pool.take(&self.output) {
            match full.try_recv() {
                // The thread may have ended, and then needs no more buffers.
                Ok(filled) => drop(empty.try_send(std::mem::replace(&mut *buffer, filled))),
                Err(why) => {
                    io.finished = why == TryRecvError::Disconnected;
                    break;
                }
            }
            self.output.push(buffer);
        }
        self.control
            .set_backlog(full.len() as f32 / full.capacity().unwrap_or(1) as f32);
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.running = None;
        Ok(())
    }
}
