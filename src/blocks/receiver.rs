//! The whole receiver as one block.

use futuresdr::runtime::dev::prelude::*;

use super::messages::post;
use super::startup::GuardedInput;
use super::tags::Stretch;
use super::{BATCH, DOUBLE};
use crate::dsp::C32;

/// Runs an [`unclip::Receiver`](crate::Receiver) between FutureSDR's own blocks.
///
/// | Port | Carries |
/// |---|---|
/// | `input` | An ordinary complex stream, with any [tags](super::tags) for gaps and retunes |
/// | `out` | A message for each [`Packet`](crate::Packet), good or bad: a `MapStrPmt` of its record, with `payload` as a `Blob` |
/// | `data` | A `Blob` with the [data](crate::Packet::data) of each good packet |
///
/// At the end of the stream it posts the last packets, and then `Pmt::Finished`. It works on one
/// thread; the staged blocks can spread compensation over several.
#[derive(Block, Debug)]
#[message_outputs(out, data)]
pub struct Receiver {
    #[input]
    input: GuardedInput<DefaultCpuReader<C32>>,
    core: crate::Receiver,
}

impl Receiver {
    /// Runs `core`.
    pub fn new(core: crate::Receiver) -> Self {
        let mut input = GuardedInput::<DefaultCpuReader<C32>>::default();
        input.set_min_buffer_size_in_items(DOUBLE * BATCH);
        Self { input, core }
    }

    /// The receiver inside, to ask for its levels.
    pub fn core(&self) -> &crate::Receiver {
        &self.core
    }
}

impl Kernel for Receiver {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.input.listen_for_start().await;
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        ports: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.input.wait_for_start().await;
        let ended = self.input.poll_end(io);
        let (samples, tags) = self.input.slice_with_tags();
        let (stretch, available) = (Stretch::first(samples.len(), tags), samples.len());
        let mut packets = stretch.gap.map_or(Vec::new(), |lost| self.core.gap(lost));
        if let Some(hz) = stretch.frequency {
            packets.extend(self.core.retune(hz));
        }
        packets.extend(self.core.process(&samples[..stretch.len]));
        self.input.consume(stretch.len);

        io.call_again = stretch.len < available;
        if ended && !io.call_again {
            packets.extend(self.core.finish());
            io.finished = true;
        }
        post(ports, packets).await
    }
}
