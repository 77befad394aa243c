//! Runs of raw IQ, and the blocks that copy them or join them to FutureSDR's own streams.

use futuresdr::runtime::dev::prelude::*;

use super::startup::{GuardedInput, announce_end};
use super::tags::{self, Stretch};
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
    /// A retune just before them: the stream's new centre, in Hz. No frame spans it.
    pub frequency: Option<f64>,
}

impl Samples {
    /// Empties the buffer for reuse, keeping its memory.
    pub fn clear(&mut self) {
        self.samples.clear();
        (self.gap, self.frequency) = (None, None);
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
            (copy.gap, copy.frequency) = (original.gap, original.frequency);
            self.output.push(original);
            self.copy.push(copy);
        }
        io.finished = self.input.is_drained();
        Ok(())
    }
}

/// Turns an ordinary FutureSDR stream of complex samples at `input` into [`Samples`] at `output`.
/// Its [`tags`] become their gaps and retunes.
#[derive(Block)]
pub struct FromStream<I: CpuBufferReader<Item = C32> = DefaultCpuReader<C32>> {
    #[input]
    input: GuardedInput<I>,
    #[output]
    output: Output<Samples>,
    pool: Pool<Samples>,
}

impl<I: CpuBufferReader<Item = C32>> Default for FromStream<I> {
    fn default() -> Self {
        let mut input = GuardedInput::<I>::default();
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
        let ended = self.input.poll_end(io);
        while let Some(mut buffer) = self.pool.take(&self.output) {
            let (waiting, tags) = self.input.slice_with_tags();
            if waiting.is_empty() {
                io.finished = ended;
                break;
            }
            let stretch = Stretch::first(waiting.len(), tags);
            buffer.clear();
            buffer.samples.extend_from_slice(&waiting[..stretch.len]);
            (buffer.gap, buffer.frequency) = (stretch.gap, stretch.frequency);
            self.input.consume(stretch.len);
            self.output.push(buffer);
        }
        Ok(())
    }
}

/// Turns [`Samples`] at `input` into an ordinary FutureSDR stream at `output`. Gaps close up,
/// and leave [`tags`], as retunes do.
#[derive(Block)]
pub struct ToStream<O: CpuBufferWriter<Item = C32> + 'static = DefaultCpuWriter<C32>> {
    #[input]
    input: Input<Samples>,
    #[output]
    output: O,
    /// The buffer being copied out, and how many of its samples have gone.
    current: Option<(Pooled<Samples>, usize)>,
    /// Tags for the next sample to go out.
    due: Vec<Tag>,
}

impl<O: CpuBufferWriter<Item = C32> + 'static> Default for ToStream<O> {
    fn default() -> Self {
        let mut output = O::default();
        output.set_min_buffer_size_in_items(DOUBLE * BATCH);
        Self {
            input: Input::default(),
            output,
            current: None,
            due: Vec::new(),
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
        while let Some((mut buffer, sent)) =
            self.current.take().or_else(|| Some((self.input.pop()?, 0)))
        {
            self.due.extend(buffer.gap.take().map(tags::gap));
            self.due.extend(buffer.frequency.take().map(tags::retune));
            let (room, mut tags) = self.output.slice_with_tags();
            let rest = &buffer.samples[sent..];
            let count = rest.len().min(room.len());
            if count > 0 {
                self.due.drain(..).for_each(|tag| tags.add_tag(0, tag));
            }
            room[..count].copy_from_slice(&rest[..count]);
            self.output.produce(count);
            if count < rest.len() {
                // Only asking a full buffer for room makes its reader wake this block.
                io.call_again = count > 0;
                self.current = Some((buffer, sent + count));
                return Ok(());
            }
        }
        if self.input.is_drained() {
            announce_end(&mut self.output, io).await;
        }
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
