//! Blocks for OFDM of one's own: tones or samples in, and corrected tones out.

use futuresdr::runtime::dev::prelude::*;

use super::startup::{GuardedInput, announce_end};
use super::tags::{self, Stretch};
use super::{BATCH, DOUBLE};
use crate::compensate::{self, Corrected, Symbols};
use crate::dsp::C32;
use crate::error::within;

/// Corrected tones on their way to a stream.
#[derive(Debug, Default)]
struct Outbox {
    tones: Vec<C32>,
    sent: usize,
    tag: Option<Tag>,
}

impl Outbox {
    fn fill(&mut self, corrected: Corrected) {
        (self.sent, self.tag) = (0, Some(tags::corrected(&corrected)));
        self.tones = corrected.tones;
    }

    /// Sends what there is room for. Returns whether it had nothing left.
    fn is_drained(&mut self, output: &mut DefaultCpuWriter<C32>, io: &mut WorkIo) -> bool {
        let (rest, (room, mut tags)) = (&self.tones[self.sent..], output.slice_with_tags());
        let count = rest.len().min(room.len());
        if count > 0 {
            self.tag
                .take()
                .into_iter()
                .for_each(|tag| tags.add_tag(0, tag));
            room[..count].copy_from_slice(&rest[..count]);
            output.produce(count);
            (self.sent, io.call_again) = (self.sent + count, true);
        }
        rest.is_empty()
    }
}

/// Runs a [`compensate::SymbolCompensator`] on the tones of any OFDM receiver.
///
/// | Port | Carries |
/// |---|---|
/// | `input` | An ordinary complex stream: symbol after symbol, lowest frequency first, as a shifting `Fft` gives them |
/// | `output` | The same, corrected. Each frame starts with a [tag](super::tags) that holds its variances |
///
/// The tones must be equalized, unless the compensator has delays and so estimates the channel.
#[derive(Block, Debug)]
pub struct SymbolCompensator {
    #[input]
    input: GuardedInput<DefaultCpuReader<C32>>,
    #[output]
    output: DefaultCpuWriter<C32>,
    core: compensate::SymbolCompensator,
    /// The tones of a whole frame, and those that have come.
    len: usize,
    frame: Vec<C32>,
    noise: f32,
    pilots: Vec<C32>,
    outbox: Outbox,
}

impl SymbolCompensator {
    /// Corrects frames of so many `symbols`. Each starts with the grid's first row and the first of
    /// the `pilots`, which like the `noise` are as in [`Symbols`]. Fails if those do not fit the grid.
    pub fn new(
        mut core: compensate::SymbolCompensator,
        symbols: usize,
        noise: f32,
        pilots: &[C32],
    ) -> crate::Result<Self> {
        let size = core.grid().fft_size();
        let len = within("the symbols in a frame", symbols, 1..=(1 << 24) / size)? * size;
        correct(&mut core, &[], noise, pilots)?;
        Ok(Self {
            input: GuardedInput::default(),
            output: DefaultCpuWriter::default(),
            core,
            len,
            frame: Vec::with_capacity(len),
            noise,
            pilots: pilots.to_vec(),
            outbox: Outbox::default(),
        })
    }
}

fn correct(
    core: &mut compensate::SymbolCompensator,
    tones: &[C32],
    noise: f32,
    pilots: &[C32],
) -> crate::Result<Corrected> {
    let channel = &[C32::ONE][..usize::from(!core.has_delays())];
    core.process(&Symbols {
        tones,
        channel,
        noise: &[noise],
        pilots,
    })
}

impl Kernel for SymbolCompensator {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let ended = self.input.poll_end(io);
        if !self.outbox.is_drained(&mut self.output, io) {
            return Ok(());
        }
        let tones = self.input.slice();
        let count = tones.len().min(self.len - self.frame.len());
        // An equalizer that divides by a null in the channel gives infinities.
        let finite = |tone: &C32| {
            Some(*tone)
                .filter(|it| it.norm_sqr().is_finite())
                .unwrap_or_default()
        };
        self.frame.extend(tones[..count].iter().map(finite));
        self.input.consume(count);
        let is_last = ended && count == 0;
        if self.frame.len() == self.len || (is_last && !self.frame.is_empty()) {
            let whole = self.frame.len() - self.frame.len() % self.core.grid().fft_size();
            let corrected = correct(
                &mut self.core,
                &self.frame[..whole],
                self.noise,
                &self.pilots,
            );
            let mut corrected = match corrected {
                // The last few symbols may have too few pilots.
                Err(error) if is_last => {
                    tracing::warn!("the last symbols pass as they came: {error}");
                    Corrected::default()
                }
                other => other?,
            };
            corrected.tones.extend(&self.frame[corrected.tones.len()..]);
            self.outbox.fill(corrected);
            self.frame.clear();
        } else if is_last {
            announce_end(&mut self.output, io).await;
            return Ok(());
        }
        io.call_again = count > 0 || is_last;
        Ok(())
    }
}

/// Runs a [`compensate::Demodulator`] between FutureSDR's own blocks.
///
/// | Port | Carries |
/// |---|---|
/// | `input` | An ordinary complex stream of samples, with any [tags](super::tags) for gaps and retunes |
/// | `output` | Corrected tones: symbol after symbol, lowest frequency first. Each run of them starts with a tag that holds its variances and its rows |
#[derive(Block, Debug)]
pub struct Demodulator {
    #[input]
    input: GuardedInput<DefaultCpuReader<C32>>,
    #[output]
    output: DefaultCpuWriter<C32>,
    core: compensate::Demodulator,
    outbox: Outbox,
    is_finished: bool,
}

impl Demodulator {
    /// Runs `core`.
    pub fn new(core: compensate::Demodulator) -> Self {
        let mut input = GuardedInput::<DefaultCpuReader<C32>>::default();
        input.set_min_buffer_size_in_items(DOUBLE * BATCH);
        Self {
            input,
            output: DefaultCpuWriter::default(),
            core,
            outbox: Outbox::default(),
            is_finished: false,
        }
    }
}

impl Kernel for Demodulator {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let ended = self.input.poll_end(io);
        if !self.outbox.is_drained(&mut self.output, io) {
            return Ok(());
        }
        if self.is_finished {
            announce_end(&mut self.output, io).await;
            return Ok(());
        }
        let (samples, tags) = self.input.slice_with_tags();
        let stretch = Stretch::first(samples.len(), tags);
        let lost = stretch.gap.or(stretch.frequency.map(|_| 0));
        let mut corrected = lost.map(|lost| self.core.gap(lost)).unwrap_or_default();
        corrected.append(self.core.process(&samples[..stretch.len]));
        self.is_finished = ended && stretch.len == samples.len();
        self.input.consume(stretch.len);
        if self.is_finished {
            corrected.append(self.core.finish());
        }
        self.outbox.fill(corrected);
        io.call_again = stretch.len > 0 || self.is_finished;
        Ok(())
    }
}
