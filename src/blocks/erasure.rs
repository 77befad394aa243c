//! The block that adds repair packets to a transmitter's payloads.

use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::{Control, DOUBLE, Input, Output, Payload, Pool, end_stream};
use crate::Error;
use crate::erasure::{DatagramEncoder, Segmenter};
use crate::waveform::Place;

/// The longest that a datagram waits for its block to end.
const BLOCK_TIME: Duration = Duration::from_millis(100);

pub(crate) enum Encoder {
    File(Box<Segmenter>),
    Datagrams(DatagramEncoder),
}

/// The data at `input`, a packet's worth at a time, to whole frames of packets at `output`.
#[derive(Block)]
pub(crate) struct ErasureCoder {
    #[input]
    input: Input<Payload>,
    #[output]
    output: Output<Payload>,
    pool: Pool<Payload>,
    control: Control,
    encoder: Encoder,
    frame_packets: usize,
    /// The next frame so far, and its packets.
    frame: Vec<u8>,
    packets: usize,
    /// Whether that frame may wait for more data.
    may_wait: bool,
    /// Counts the bytes sent, so that frames of the same data differ on air.
    place: Place,
    block_since: Option<Instant>,
}

impl ErasureCoder {
    /// Puts up to `frame_packets` in each frame.
    pub fn new(encoder: Encoder, frame_packets: usize, control: &Control) -> Self {
        Self {
            input: Input::default(),
            output: Output::default(),
            pool: Pool::new(DOUBLE, Payload::default),
            control: control.clone(),
            encoder,
            frame_packets,
            frame: Vec::new(),
            packets: 0,
            may_wait: false,
            place: Place::default(),
            block_since: None,
        }
    }

    /// Returns whether a frame is ready.
    fn fill(&mut self, io: &mut WorkIo) -> std::io::Result<bool> {
        while self.packets < self.frame_packets {
            let has_packet = match &mut self.encoder {
                Encoder::File(encoder) => {
                    // A file's repair packets may last for minutes.
                    if self.control.is_stopped() && self.input.is_drained() {
                        encoder.skip_repairs();
                    }
                    encoder.next(&mut self.frame)?
                }
                Encoder::Datagrams(encoder) => encoder.next(&mut self.frame),
            };
            if has_packet {
                self.packets += 1;
            } else if self.packets > 0 && !self.may_wait {
                break;
            } else if !self.take(io)? {
                return Ok(self.packets > 0 && self.input.is_drained());
            }
        }
        Ok(true)
    }

    /// Gives the encoder more to do, if there is any.
    fn take(&mut self, io: &mut WorkIo) -> std::io::Result<bool> {
        if let Encoder::Datagrams(encoder) = &mut self.encoder {
            self.block_since = self.block_since.filter(|_| encoder.is_open());
            match self
                .block_since
                .map(|since| BLOCK_TIME.saturating_sub(since.elapsed()))
            {
                Some(left) if left.is_zero() || self.input.is_drained() => {
                    encoder.close();
                    return Ok(true);
                }
                Some(left) => io.block_on(Timer::after(left)),
                None => {}
            }
        }
        let Some(payload) = self.input.pop() else {
            return Ok(false);
        };
        self.place.transfer = payload.place.transfer;
        self.may_wait = !payload.place.last && !payload.pauses;
        match &mut self.encoder {
            Encoder::File(encoder) => encoder.push(&payload.data, payload.place, payload.pauses)?,
            Encoder::Datagrams(encoder) => {
                self.block_since.get_or_insert_with(Instant::now);
                encoder.push(&payload.data);
            }
        }
        Ok(true)
    }
}

impl Kernel for ErasureCoder {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while !io.finished
            && let Some(mut payload) = self.pool.take(&self.output)
        {
            match self.fill(io) {
                Ok(true) => {
                    std::mem::swap(&mut payload.data, &mut self.frame);
                    payload.place = self.place;
                    self.place.advance(payload.data.len());
                    self.frame.clear();
                    self.packets = 0;
                    self.output.push(payload);
                }
                Ok(false) => {
                    io.finished = self.input.is_drained();
                    break;
                }
                Err(error) => end_stream(Some(Error::Run(error.to_string())), &self.control, io),
            }
        }
        Ok(())
    }
}
