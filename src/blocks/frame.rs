//! The receiver's blocks that work on whole frames, in place.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futuresdr::runtime::dev::prelude::*;

use super::workers::{Stage, Workers};
use super::{Control, Input, Output, in_place, try_in_place};
use crate::compensate::{Compensation, Effort, Lessons};
use crate::receive::{self, Frame, Transform, Units};
use crate::waveform::Waveform;

/// The [backlogs](Control::set_backlog) beyond which compensation is cut short, and left out.
const SHED_PASSES: f32 = 0.25;
const SHED_COMPENSATION: f32 = 0.5;

/// Turns the symbols of each [`Frame`] into tones: see [`Transform`].
#[derive(Block)]
pub struct Fft {
    #[input]
    input: Input<Frame>,
    #[output]
    output: Output<Frame>,
    core: Transform,
}

impl Fft {
    /// Plans the FFT of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            core: Transform::new(waveform),
        }
    }
}

impl Kernel for Fft {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        in_place(&mut self.input, &mut self.output, io, |frame| {
            self.core.run(frame)
        });
        Ok(())
    }
}

/// Equalizes each [`Frame`]: see [`receive::Equalizer`].
#[derive(Block)]
pub struct Equalizer {
    #[input]
    input: Input<Frame>,
    #[output]
    output: Output<Frame>,
    core: receive::Equalizer,
}

impl Equalizer {
    /// An equalizer for `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            core: receive::Equalizer::new(waveform),
        }
    }
}

impl Kernel for Equalizer {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        Ok(try_in_place(
            &mut self.input,
            &mut self.output,
            io,
            |frame| self.core.process(frame),
        )?)
    }
}

/// Undoes the clipping of each [`Frame`]: see [`Compensation`]. Frames leave in the order in which
/// they came, and are the same with any number of workers.
#[derive(Block)]
pub struct Compensator {
    #[input]
    input: Input<Frame>,
    #[output]
    output: Output<Frame>,
    workers: Workers<Frame>,
    shed: Arc<AtomicU64>,
}

impl Compensator {
    /// Runs `workers` threads, the block's own included, each with a compensation from `make`.
    pub fn new(
        workers: usize,
        make: impl FnMut() -> crate::Result<Compensation>,
    ) -> crate::Result<Self> {
        Self::shedding(workers, make, &Control::new())
    }

    /// As [`new`](Self::new), but makes fewer passes while the [backlog](Control::set_backlog) of
    /// `control` is above 0.25, and none while it is above 0.5.
    pub fn shedding(
        workers: usize,
        mut make: impl FnMut() -> crate::Result<Compensation>,
        control: &Control,
    ) -> crate::Result<Self> {
        let shed = Arc::new(AtomicU64::new(0));
        let lessons = Lessons::default();
        let stage = || {
            make().map(|mut core| {
                core.lessons = lessons.clone();
                adaptive(core, control.clone(), Arc::clone(&shed))
            })
        };
        Ok(Self {
            input: Input::default(),
            output: Output::default(),
            workers: Workers::new(workers, stage)?,
            shed,
        })
    }

    /// Frames that were allowed less than the full effort, under overload.
    pub fn shed(&self) -> u64 {
        self.shed.load(Ordering::Relaxed)
    }
}

fn adaptive(mut core: Compensation, control: Control, shed: Arc<AtomicU64>) -> Stage<Frame> {
    Box::new(move |frame| {
        let effort = match control.backlog() {
            backlog if backlog > SHED_COMPENSATION => Effort::Off,
            backlog if backlog > SHED_PASSES => Effort::Reduced,
            _ => Effort::Full,
        };
        if effort != Effort::Full {
            shed.fetch_add(1, Ordering::Relaxed);
        }
        core.set_effort(effort);
        core.process(frame)
    })
}

impl Kernel for Compensator {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        Ok(self.workers.start(&self.input.notifier())?)
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.workers
            .work(&mut self.input, &mut self.output, io)
            .await?;
        Ok(())
    }
}

/// Turns each [`Frame`] into its packets: see [`receive::Demapper`].
#[derive(Block)]
pub struct Demapper {
    #[input]
    input: Input<Frame>,
    #[output]
    output: Output<Frame>,
    core: receive::Demapper,
}

impl Demapper {
    /// A demapper and decoder for `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            core: receive::Demapper::new(waveform),
        }
    }

    /// See [`receive::Demapper::with_rates`].
    pub fn with_rates(mut self, stream: f64, waveform: f64) -> Self {
        self.core = self.core.with_rates(stream, waveform);
        self
    }

    pub(crate) fn with_units(mut self, units: Units) -> Self {
        self.core.units = units;
        self
    }
}

impl Kernel for Demapper {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        Ok(try_in_place(
            &mut self.input,
            &mut self.output,
            io,
            |frame| self.core.process(frame),
        )?)
    }
}
