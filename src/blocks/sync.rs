//! The blocks that find frames in the stream, and own the pool of them.

use futuresdr::runtime::dev::prelude::*;

use super::{Control, DOUBLE, Input, Output, Pool, Pooled};
use crate::receive::{self, Chunk, Frame, Spur};
use crate::waveform::{BLOCKS_IN_FLIGHT, Unsupported, Waveform};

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

/// [`Chunk`]s at `input` to [`Frame`]s at `output`: see [`receive::Synchronizer`].
#[derive(Block)]
pub struct Synchronizer {
    #[input]
    input: Input<Chunk>,
    #[output]
    output: Output<Frame>,
    dispatcher: Dispatcher,
}

/// The same for a signal that has no preamble: see [`receive::PrefixSynchronizer`]. Its frames are
/// transformed already, so they can go straight to an [`Equalizer`](super::Equalizer).
#[derive(Block)]
pub struct PrefixSynchronizer {
    #[input]
    input: Input<Chunk>,
    #[output]
    output: Output<Frame>,
    dispatcher: Dispatcher,
}

struct Dispatcher {
    stock: Stock,
    core: receive::Synchronizer,
    /// That of the last chunk. A retune ends every frame, so it is that of the next frame too.
    frequency: Option<f64>,
}

/// The pool of frames, which shrinks while they are long, and the choice of those to shed.
pub(super) struct Stock {
    pool: Pool<Frame>,
    /// The fewest frames that keep the workers busy, and the most that are of use.
    frames: (usize, usize),
    /// The samples in the longest of the recent frames.
    longest: usize,
    pub(super) control: Control,
    shed: u64,
}

/// What sync met besides the frames that it handed on, on all its channels.
pub(crate) struct Findings {
    pub spurs: Vec<Spur>,
    pub abandoned: u64,
    pub unsupported: Vec<(Unsupported, u64)>,
    pub shed: u64,
}

impl Synchronizer {
    /// A synchronizer with enough frames to keep `workers` threads busy downstream.
    pub fn new(waveform: &Waveform, workers: usize) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            dispatcher: Dispatcher::new(receive::Synchronizer::new(waveform), waveform, workers),
        }
    }

    /// Drops frames while the [backlog](Control::set_backlog) of `control` is above 0.8. Above
    /// 0.5 it drops those that seem too noisy to decode.
    pub fn shedding(mut self, control: &Control) -> Self {
        self.dispatcher.stock.control = control.clone();
        self
    }

    /// Frames dropped under overload.
    pub fn shed(&self) -> u64 {
        self.dispatcher.stock.shed
    }

    /// How many frames of each kind were recognised, but cannot be decoded.
    pub fn unsupported(&self) -> impl Iterator<Item = (Unsupported, u64)> + use<> {
        self.dispatcher.core.unsupported()
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.dispatcher.core.spurs()
    }

    /// Frames whose header was read, but which were cut short.
    pub fn abandoned(&self) -> u64 {
        self.dispatcher.core.abandoned()
    }

    pub(crate) fn findings(&self) -> Findings {
        self.dispatcher.stock.findings(&[&self.dispatcher.core])
    }
}

impl PrefixSynchronizer {
    /// With enough frames to keep `workers` threads busy downstream. Fails if `waveform` has a preamble.
    pub fn new(waveform: &Waveform, workers: usize) -> crate::Result<Self> {
        let core = receive::PrefixSynchronizer::new(waveform)?;
        Ok(Self {
            input: Input::default(),
            output: Output::default(),
            dispatcher: Dispatcher::new(core.into(), waveform, workers),
        })
    }
}

impl Kernel for Synchronizer {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.dispatcher.work(&mut self.input, &mut self.output, io);
        Ok(())
    }
}

impl Kernel for PrefixSynchronizer {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.dispatcher.work(&mut self.input, &mut self.output, io);
        Ok(())
    }
}

impl Dispatcher {
    fn new(core: receive::Synchronizer, waveform: &Waveform, workers: usize) -> Self {
        Self {
            stock: Stock::new(waveform, workers, &Control::new()),
            core,
            frequency: None,
        }
    }

    fn work(&mut self, input: &mut Input<Chunk>, output: &mut Output<Frame>, io: &mut WorkIo) {
        while let Some(mut frame) = self.stock.take(output) {
            while !self.core.pull(&mut frame) {
                let Some(chunk) = input.pop() else {
                    self.stock.control.set_unsupported(self.core.unsupported());
                    io.finished = input.is_drained();
                    return;
                };
                self.core.push(&chunk);
                self.frequency = chunk.frequency;
            }
            frame.retuned = self.frequency;
            self.stock.send(frame, output);
        }
    }
}

impl Stock {
    pub(super) fn new(waveform: &Waveform, workers: usize, control: &Control) -> Self {
        let (fewest, template) = (workers.saturating_add(DOUBLE), waveform.clone());
        let (fewest, frames) = if waveform.is_continuous() {
            // Its blocks are long, and take about as long as each other, so no more need queue.
            let blocks = fewest.min(BLOCKS_IN_FLIGHT);
            (blocks, blocks)
        } else {
            (
                fewest,
                fewest.max(if workers > 1 { MAX_FRAMES } else { DOUBLE }),
            )
        };
        Self {
            pool: Pool::new(frames, move || Frame::new(&template)),
            frames: (fewest, frames),
            longest: 0,
            control: control.clone(),
            shed: 0,
        }
    }

    /// Adds a frame, for a caller that may hold one more back.
    pub(super) fn reserve_one(&mut self) {
        self.frames = (self.frames.0 + 1, self.frames.1 + 1);
        self.fit();
    }

    pub(super) fn take(&mut self, output: &Output<Frame>) -> Option<Pooled<Frame>> {
        self.pool.take(output)
    }

    pub(super) fn send(&mut self, frame: Pooled<Frame>, output: &mut Output<Frame>) {
        self.longest -= self.longest / FORGETTING;
        self.longest = self.longest.max(frame.excerpt.samples.len());
        self.fit();
        let limit = if frame.seems_too_noisy() {
            SHED_NOISY_FRAMES
        } else {
            SHED_FRAMES
        };
        if self.control.backlog() > limit {
            self.shed += 1;
        } else {
            output.push(frame);
        }
    }

    pub(super) fn findings(&self, cores: &[&receive::Synchronizer]) -> Findings {
        Findings {
            // Spurs count from a channel's centre, so they are named only if there is one.
            spurs: match cores {
                [only] => only.spurs().to_vec(),
                _ => Vec::new(),
            },
            abandoned: cores.iter().map(|core| core.abandoned()).sum(),
            unsupported: receive::Synchronizer::unsupported_by(cores.iter().copied()).collect(),
            shed: self.shed,
        }
    }

    fn fit(&mut self) {
        let fitting = MAX_SAMPLES / self.longest.max(1);
        self.pool
            .resize(fitting.clamp(self.frames.0, self.frames.1));
    }
}
