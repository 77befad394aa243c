//! The whole transmitter as one block.

use std::collections::VecDeque;

use futuresdr::runtime::dev::prelude::*;

use super::startup::{GuardedOutput, announce_end};
use super::tags;
use crate::dsp::C32;
use crate::waveform::Place;

/// FutureSDR's radio sink sends a burst whole only if it fits the stream's buffer. This holds the
/// longest 802.11a frame, 109,680 samples, at twice its own rate.
const BUFFER: usize = 1 << 18;

/// Runs an [`unclip::Transmitter`](crate::Transmitter) between FutureSDR's own blocks.
///
/// | Port | Carries |
/// |---|---|
/// | `in` | A `Blob` or a `String` for each transfer, and `Pmt::Finished` after the last |
/// | `output` | An ordinary complex stream: a burst for each frame, tagged [`burst_start`](tags::burst_start). DVB-T has no bursts |
///
/// No message is dropped: those that come faster than `output` is read wait in memory.
///
/// FutureSDR loses messages that reach a block before it has started, so this one starts itself.
/// FutureSDR then logs one harmless warning, about an unhandled `Initialize`, unless this block was
/// the first to be added to the flowgraph.
#[derive(Block, Debug)]
#[message_inputs(r#in)]
pub struct Transmitter {
    #[output]
    output: GuardedOutput<DefaultCpuWriter<C32>>,
    core: crate::Transmitter,
    /// The data of each frame that is still to be sent.
    waiting: VecDeque<(Vec<u8>, Place)>,
    burst: Vec<C32>,
    /// How many samples of `burst` have gone out.
    sent: usize,
    state: State,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Open,
    /// No more messages will come.
    Closed,
    /// The last samples are in `burst`.
    Finished,
}

impl Transmitter {
    /// Runs `core`.
    pub fn new(core: crate::Transmitter) -> Self {
        let mut output = DefaultCpuWriter::default();
        output.set_min_buffer_size_in_items(BUFFER);
        Self {
            output: GuardedOutput(output),
            core,
            waiting: VecDeque::new(),
            burst: Vec::new(),
            sent: 0,
            state: State::Open,
        }
    }

    /// The transmitter inside, to ask for the quality of what it sent.
    pub fn core(&self) -> &crate::Transmitter {
        &self.core
    }

    async fn r#in(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        match message {
            Pmt::Finished if self.state == State::Open => self.state = State::Closed,
            Pmt::Finished => {}
            _ if self.state == State::Finished => {
                tracing::warn!("the transmitter ignores a message that came after Pmt::Finished");
                return Ok(Pmt::InvalidValue);
            }
            Pmt::Blob(data) => self.queue(&data),
            Pmt::String(text) => self.queue(text.as_bytes()),
            other => {
                let kind = other.kind();
                tracing::warn!("the transmitter ignores a {kind}: send it a Blob or a String");
                return Ok(Pmt::InvalidValue);
            }
        }
        Ok(Pmt::Ok)
    }

    fn queue(&mut self, data: &[u8]) {
        let frames = self.core.cut(data);
        self.waiting
            .extend(frames.map(|(piece, place)| (piece.to_vec(), place)));
    }

    /// Replaces the burst that has gone with the next, which is empty if there is none.
    fn next_burst(&mut self) -> crate::Result<()> {
        self.burst.clear();
        self.sent = 0;
        if let Some((data, place)) = self.waiting.pop_front() {
            self.core.send_frame(&data, place, &mut self.burst)?;
            self.core.flush(&mut self.burst);
        } else if self.state == State::Closed {
            self.core.finish(&mut self.burst);
            self.state = State::Finished;
        }
        Ok(())
    }
}

impl Kernel for Transmitter {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        if self.sent == self.burst.len() {
            self.next_burst()?;
        }
        let (room, mut tags) = self.output.0.slice_with_tags();
        let rest = &self.burst[self.sent..];
        let count = rest.len().min(room.len());
        if count > 0 {
            if self.sent == 0 && !self.core.waveform().is_continuous() {
                tags.add_tag(0, tags::burst_start(rest.len()));
            }
            room[..count].copy_from_slice(&rest[..count]);
            self.output.0.produce(count);
            self.sent += count;
            io.call_again = true;
        } else if rest.is_empty() && self.state == State::Finished {
            announce_end(&mut self.output, io).await;
        } else if rest.is_empty() {
            // A channel model may have held back the whole of a short burst.
            io.call_again = !self.waiting.is_empty() || self.state == State::Closed;
        }
        Ok(())
    }
}
