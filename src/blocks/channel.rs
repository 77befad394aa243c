//! The channel model as a block.

use futuresdr::runtime::dev::prelude::*;

use super::{Input, Output, Pool, Samples, convert};
use crate::impair;

/// Passes [`Samples`] through echoes, offsets, noise and an ADC: see [`impair::Channel`].
#[derive(Block)]
pub struct Channel {
    #[input]
    input: Input<Samples>,
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
    core: impair::Channel,
}

impl Channel {
    /// Runs `core`.
    pub fn new(core: impair::Channel) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Samples::pool(),
            core,
        }
    }
}

impl Kernel for Channel {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        convert(
            &mut self.input,
            &mut self.pool,
            &mut self.output,
            io,
            |buffer, out| match buffer {
                Some(buffer) => {
                    out.gap = buffer.gap;
                    self.core.process(&buffer.samples, &mut out.samples);
                }
                None => self.core.finish(&mut out.samples),
            },
        );
        Ok(())
    }
}
