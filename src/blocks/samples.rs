//! Runs of raw IQ, and the blocks that copy them or join them to FutureSDR's own streams.

use futuresdr::runtime::dev::prelude::*;

use super::{Input, Output, Pool, Pooled};
use crate::dsp::C32;

/// Samples that a source puts in one buffer. With the frames made from them they fit a 1 MB cache.
pub(crate) const BATCH: usize = 1 << 14;

/// One buffer to fill while the other is downstream.
pub(super) const DOUBLE: usize = 2;

/// A run of consecutive IQ samples, at any scale.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Samples {
    /// The samples, oldest first.
    pub samples: Vec<C32>,
    /// A break in the stream just before them: the number of samples lost, or 0 if unknown.
    pub gap: Option<u64>,
}

impl Samples {
    /// Empties the buffer for reuse, keeping its memory.
    pub fn clear(&mut self) {
        self.samples.clear();
        self.gap = None;
    }

    pub(super) fn pool() -> Pool<Self> {
        Pool::new(DOUBLE, Self::default)
    }
}

/// Passes the [`Samples`] of `input` to `output`, and the same again to `copy`.
#[derive(Block)]
pub struct Tee {
    #[input]
    input: Input<Samples>,
    #[output]
    output: Output<Samples>,
    #[output]
    copy: Output<Samples>,
    pool: Pool<Samples>,
}

impl Default for Tee {
    fn default() -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            copy: Output::default(),
            pool: Samples::pool(),
        }
    }
}

impl Kernel for Tee {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while let Some(mut copy) = self.pool.take(&self.copy)
            && let Some(original) = self.input.pop()
        {
            copy.samples.clone_from(&original.samples);
            copy.gap = original.gap;
            self.output.push(original);
            self.copy.push(copy);
        }
        io.finished = self.input.is_drained();
        Ok(())
    }
}

/// Turns an ordinary FutureSDR stream of complex samples at `input` into [`Samples`] at `output`.
#[derive(Block)]
pub struct FromStream<I: CpuBufferReader<Item = C32> = DefaultCpuReader<C32>> {
    #[input]
    input: I,
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
}

impl<I: CpuBufferReader<Item = C32>> Default for FromStream<I> {
    fn default() -> Self {
        let mut input = I::default();
        input.set_min_buffer_size_in_items(DOUBLE * BATCH);
        Self {
            input,
            output: Output::default(),
            pool: Samples::pool(),
        }
    }
}

impl<I: CpuBufferReader<Item = C32>> Kernel for FromStream<I> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while let Some(mut buffer) = self.pool.take(&self.output) {
            let waiting = self.input.slice();
            if waiting.is_empty() {
                io.finished = self.input.finished();
                break;
            }
            let count = waiting.len().min(BATCH);
            buffer.clear();
            buffer.samples.extend_from_slice(&waiting[..count]);
            self.input.consume(count);
            self.output.push(buffer);
        }
        Ok(())
    }
}

/// Turns [`Samples`] at `input` into an ordinary FutureSDR stream at `output`. Gaps close up.
#[derive(Block)]
pub struct ToStream<O: CpuBufferWriter<Item = C32> + 'static = DefaultCpuWriter<C32>> {
    #[input]
    input: Input<Samples>,
    #[output]
    output: O,
    /// The buffer being copied out, and how many of its samples have gone.
    current: Option<(Pooled<Samples>, usize)>,
}

impl<O: CpuBufferWriter<Item = C32> + 'static> Default for ToStream<O> {
    fn default() -> Self {
        let mut output = O::default();
        output.set_min_buffer_size_in_items(DOUBLE * BATCH);
        Self {
            input: Input::default(),
            output,
            current: None,
        }
    }
}

impl<O: CpuBufferWriter<Item = C32> + 'static> Kernel for ToStream<O> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while let Some((buffer, sent)) =
            self.current.take().or_else(|| Some((self.input.pop()?, 0)))
        {
            let (rest, room) = (&buffer.samples[sent..], self.output.slice());
            let count = rest.len().min(room.len());
            room[..count].copy_from_slice(&rest[..count]);
            self.output.produce(count);
            if count < rest.len() {
                // Only asking a full buffer for room makes its reader wake this block.
                io.call_again = count > 0;
                self.current = Some((buffer, sent + count));
                return Ok(());
            }
        }
        io.finished = self.input.is_drained();
        Ok(())
    }
}

/// Exchanges I and Q.
#[derive(Block, Default)]
pub(crate) struct SwapIq {
    #[input]
    input: Input<Samples>,
    #[output]
    output: Output<Samples>,
}

impl Kernel for SwapIq {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        super::in_place(&mut self.input, &mut self.output, io, |buffer| {
            for sample in &mut buffer.samples {
                *sample = C32::new(sample.im, sample.re);
            }
        });
        Ok(())
    }
}
