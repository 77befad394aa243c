//! The ends of a flowgraph that read and write captures.

use std::task::Poll;

use futuresdr::runtime::dev::prelude::*;

use super::supply::Supply;
use super::{BATCH, Consumer, Control, Output, Pool, Samples};
use crate::capture::{Piece, Reader, Writer};
use crate::dsp::C32;

/// Streams a capture to `output` as [`Samples`]. It waits for the blocks downstream, and drops
/// nothing.
#[derive(Block)]
pub struct CaptureSource {
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
    control: Control,
    supply: Supply<Samples>,
    is_pipe: bool,
}

impl CaptureSource {
    /// A source that ends early if `control` is stopped, and reports read errors to it.
    pub fn new(mut reader: Reader, control: &Control) -> Self {
        Self {
            output: Output::default(),
            pool: Samples::pool(),
            control: control.clone(),
            is_pipe: reader.description().samples.is_none(),
            supply: Supply::new(move |buffer| read(&mut reader, buffer)),
        }
    }
}

fn read(reader: &mut Reader, buffer: &mut Samples) -> crate::Result<bool> {
    // A buffer that came back full needs no zeros.
    buffer.samples.resize(BATCH, C32::ZERO);
    let tuned = reader.frequency();
    let (count, gap) = match reader.read(&mut buffer.samples)? {
        Piece::Samples(count) => (count, None),
        Piece::Gap(lost) => (0, Some(lost)),
        Piece::End => return Ok(false),
    };
    buffer.samples.truncate(count);
    buffer.gap = gap;
    buffer.frequency = reader.frequency().filter(|&now| Some(now) != tuned);
    Ok(true)
}

impl Kernel for CaptureSource {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.control.wake_on_stop(self.output.notifier());
        if self.is_pipe {
            let block = self.output.notifier();
            self.supply.detach(move || block.notify())?;
        }
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        io.finished = self.control.is_stopped();
        while !io.finished
            && let Some(mut buffer) = self.pool.take(&self.output)
        {
            match self.supply.next(&mut buffer) {
                Poll::Pending => break,
                Poll::Ready(Ok(true)) => self.output.push(buffer),
                Poll::Ready(end) => super::end_stream(end.err(), &self.control, io),
            }
        }
        Ok(())
    }
}

/// Lets a [`Sink`](super::Sink) write a capture. Afterwards, take the writer back with
/// [`Sink::take`](super::Sink::take) and [finish](Writer::finish) it.
impl Consumer<Samples> for Writer {
    fn consume(&mut self, buffer: &Samples) -> crate::Result<()> {
        if let Some(lost) = buffer.gap {
            self.gap(lost);
        }
        if let Some(frequency) = buffer.frequency {
            self.retune(frequency);
        }
        self.write(&buffer.samples)
    }

    fn idle(&mut self) -> crate::Result<()> {
        self.flush()
    }
}
