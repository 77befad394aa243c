//! The receiver's first block: from raw samples to baseband.

use futuresdr::runtime::dev::prelude::*;

use super::{Control, DOUBLE, Input, Output, Pool, Pooled, Samples};
use crate::receive::{self, Chunk, FrontEndOptions, Levels};
use crate::waveform::Waveform;

/// The [backlog](Control::set_backlog) beyond which nothing is restored before sync unasked.
pub(super) const SHED_RESTORING: f32 = 0.25;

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
