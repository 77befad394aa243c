//! The receiver's blocks that work on the stream: from raw samples to whole frames.

use futuresdr::runtime::dev::prelude::*;

use super::{Control, DOUBLE, Input, Output, Pool, Pooled, Samples};
use crate::receive::{self, Chunk, Frame, FrontEndOptions, Levels, Spur};
use crate::waveform::{Unsupported, Waveform};

/// The [backlog](Control::set_backlog) beyond which nothing is restored before sync unasked.
const SHED_RESTORING: f32 = 0.25;

/// The [backlog](Control::set_backlog) beyond which whole frames are shed: first those whose
/// preamble is too noisy for their rate, and then all.
const SHED_NOISY_FRAMES: f32 = 0.5;
const SHED_FRAMES: f32 = 0.8;

/// Frames in flight when workers share them: enough queued to ride out a slow one.
const MAX_FRAMES: usize = 16;

/// There are fewer if they would hold more of the capture than this. A saturated frame takes about
/// 50 bytes a sample.
const MAX_SAMPLES: usize = 500_000;

/// Long frames are forgotten at this rate for each frame, since new buffers take time to make.
const FORGETTING: usize = 256;

/// [`Samples`] at `input` to baseband [`Chunk`]s at `output`: see [`receive::FrontEnd`].
#[derive(Block)]
pub struct FrontEnd {
    #[input]
    input: Input<Samples>,
    #[output]
    output: Output<Chunk>,
    pool: Pool<Chunk>,
    core: receive::FrontEnd,
    control: Control,
    /// Samples whose gap has gone out ahead of them.
    after_gap: Option<Pooled<Samples>>,
    /// The stream's centre since the last retune.
    frequency: Option<f64>,
}

impl FrontEnd {
    /// Fails if the options cannot work with this waveform.
    pub fn new(waveform: &Waveform, options: &FrontEndOptions) -> crate::Result<Self> {
        Ok(Self {
            input: Input::default(),
            output: Output::default(),
            pool: Pool::new(DOUBLE, Chunk::default),
            core: receive::FrontEnd::new(waveform, options)?,
            control: Control::new(),
            after_gap: None,
            frequency: None,
        })
    }

    /// Restores no neighbour's saturation before sync while the [backlog](Control::set_backlog) of
    /// `control` is above 0.25.
    pub fn shedding(self, control: &Control) -> Self {
        Self {
            control: control.clone(),
            ..self
        }
    }

    /// What it has seen of the raw samples.
    pub fn levels(&self) -> Levels {
        self.core.levels()
    }
}

impl Kernel for FrontEnd {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.core
            .set_shedding(self.control.backlog() > SHED_RESTORING);
        while !io.finished
            && let Some(mut chunk) = self.pool.take(&self.output)
        {
            chunk.frequency = self.frequency;
            match self.after_gap.take().or_else(|| self.input.pop()) {
                Some(mut buffer) => {
                    let frequency = buffer.frequency.take().or(self.frequency);
                    let retune = (frequency != self.frequency).then_some(0);
                    self.frequency = frequency;
                    match buffer.gap.take().or(retune) {
                        Some(lost) => {
                            self.core.gap(lost, &mut chunk);
                            self.after_gap = Some(buffer);
                        }
                        None => self.core.consume(&mut buffer.samples, &mut chunk),
                    }
                }
                None if self.input.is_drained() => {
                    self.core.finish(&mut chunk);
                    io.finished = true;
                }
                None => break,
            }
            self.output.push(chunk);
        }
        Ok(())
    }
}

/// [`Chunk`]s at `input` to [`Frame`]s at `output`: see [`receive::Synchronizer`]. It owns the
/// pool of frames.
#[derive(Block)]
pub struct Synchronizer {
    #[input]
    input: Input<Chunk>,
    #[output]
    output: Output<Frame>,
    pool: Pool<Frame>,
    /// The fewest frames that keep the workers busy, and the most that are of use.
    frames: (usize, usize),
    /// The samples in the longest of the recent frames.
    longest: usize,
    core: receive::Synchronizer,
    control: Control,
    shed: u64,
    /// That of the last chunk. A retune ends every frame, so it is that of the next frame too.
    frequency: Option<f64>,
}

impl Synchronizer {
    /// A synchronizer with enough frames to keep `workers` threads busy downstream.
    pub fn new(waveform: &Waveform, workers: usize) -> Self {
        let frames = if workers > 1 { MAX_FRAMES } else { DOUBLE };
        let fewest = workers.saturating_add(DOUBLE);
        let frames = frames.max(fewest);
        let template = waveform.clone();
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Pool::new(frames, move || Frame::new(&template)),
            frames: (fewest, frames),
            longest: 0,
            core: receive::Synchronizer::new(waveform),
            control: Control::new(),
            shed: 0,
            frequency: None,
        }
    }

    /// Drops frames while the [backlog](Control::set_backlog) of `control` is above 0.8. Above
    /// 0.5 it drops those that seem too noisy to decode.
    pub fn shedding(self, control: &Control) -> Self {
        Self {
            control: control.clone(),
            ..self
        }
    }

    /// Frames dropped under overload.
    pub fn shed(&self) -> u64 {
        self.shed
    }

    /// How many frames of each kind were recognised, but cannot be decoded.
    pub fn unsupported(&self) -> impl Iterator<Item = (Unsupported, u64)> + use<> {
        self.core.unsupported()
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.core.spurs()
    }

    /// Frames whose header was read, but which were cut short.
    pub fn abandoned(&self) -> u64 {
        self.core.abandoned()
    }
}

impl Kernel for Synchronizer {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while let Some(mut frame) = self.pool.take(&self.output) {
            while !self.core.pull(&mut frame) {
                let Some(chunk) = self.input.pop() else {
                    self.control.set_unsupported(self.core.unsupported());
                    io.finished = self.input.is_drained();
                    return Ok(());
                };
                self.core.push(&chunk);
                self.frequency = chunk.frequency;
            }
            frame.retuned = self.frequency;
            self.longest -= self.longest / FORGETTING;
            self.longest = self.longest.max(frame.excerpt.samples.len());
            let fitting = MAX_SAMPLES / self.longest.max(1);
            self.pool
                .resize(fitting.clamp(self.frames.0, self.frames.1));
            let limit = if frame.seems_too_noisy() {
                SHED_NOISY_FRAMES
            } else {
                SHED_FRAMES
            };
            if self.control.backlog() > limit {
                self.shed += 1;
            } else {
                self.output.push(frame);
            }
        }
        Ok(())
    }
}
