//! The ends of a flowgraph that read and write captures.

use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::supply::Supply;
use super::{BATCH, Consumer, Control, Output, Pool, Samples};
use crate::capture::{Piece, Reader, Writer};
use crate::dsp::C32;

/// A replay comes in pieces of at most this long, so that the live page moves smoothly.
const REPLAY_STEP: Duration = Duration::from_millis(20);

/// Streams a capture to `output` as [`Samples`]. It waits for the blocks downstream, and drops
/// nothing.
#[derive(Block)]
pub struct CaptureSource {
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
    control: Control,
    supply: Supply<Samples>,
    /// Whether reading may wait, and so needs a thread.
    waits: bool,
}

impl CaptureSource {
    /// A source that ends early if `control` is stopped, and reports read errors to it.
    pub fn new(mut reader: Reader, control: &Control) -> Self {
        let is_pipe = reader.description().samples.is_none();
        let supply = Supply::new(move |buffer| read(&mut reader, buffer, BATCH));
        Self::around(supply, is_pipe, control)
    }

    /// As [`Self::new`], but it gives no more than `pace` samples a second. Gaps take no time.
    pub(crate) fn replaying(mut reader: Reader, pace: f64, control: &Control) -> Self {
        let step = ((pace * REPLAY_STEP.as_secs_f64()) as usize).clamp(1, BATCH);
        let (mut started, mut samples) = (None, 0);
        let supply = Supply::new(move |buffer: &mut Samples| {
            let due = Duration::try_from_secs_f64(samples as f64 / pace).unwrap_or(Duration::MAX);
            thread::sleep(due.saturating_sub(started.get_or_insert_with(Instant::now).elapsed()));
            let more = read(&mut reader, buffer, step)?;
            samples += buffer.samples.len() as u64;
            Ok(more)
        });
        Self::around(supply, true, control)
    }

    fn around(supply: Supply<Samples>, waits: bool, control: &Control) -> Self {
        Self {
            output: Output::default(),
            pool: Samples::pool(),
            control: control.clone(),
            supply,
            waits,
        }
    }
}

fn read(reader: &mut Reader, buffer: &mut Samples, most: usize) -> crate::Result<bool> {
    // A buffer that came back full needs no zeros.
    buffer.samples.resize(most, C32::ZERO);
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
        if self.waits {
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
