//! How `--redundancy` fits its packets into a transmitter's frames.

use crate::blocks::{Control, Encoder, ErasureCoder};
use crate::erasure::{DatagramEncoder, Redundancy, Segmenter, Share};
use crate::link::Stages;
use crate::settings::Percentage;
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Coding {
    redundancy: Redundancy,
    is_datagrams: bool,
    /// The user's bytes in a packet, and the packets in a frame.
    pub data_bytes: usize,
    packets: usize,
}

impl Coding {
    /// Marks the frames of `stages` as coded, and makes them hold whole packets.
    pub fn new(percent: Percentage, stages: &mut Stages, is_datagrams: bool) -> Result<Self> {
        stages.framer.mark_coded()?;
        let packet_bytes = stages.framer.packet_bytes().min(stages.frame_bytes);
        let header = if is_datagrams {
            DatagramEncoder::OVERHEAD
        } else {
            Share::HEADER_BYTES
        };
        if packet_bytes <= header {
            return Err(Error::setting(format!(
                "'redundancy' takes {header} bytes of each frame, so 'frame_bytes' must be more than that"
            )));
        }
        stages.frame_bytes -= stages.frame_bytes % packet_bytes;
        Ok(Self {
            redundancy: Redundancy::new(percent.0)?,
            is_datagrams,
            data_bytes: packet_bytes - header,
            packets: stages.frame_bytes / packet_bytes,
        })
    }

    /// The user's bytes for each frame that is sent.
    pub fn frame_bytes(self) -> f64 {
        (self.data_bytes * self.packets) as f64 / (1.0 + self.redundancy.share())
    }

    pub fn block(self, control: &Control) -> ErasureCoder {
        let encoder = match self.is_datagrams {
            true => Encoder::Datagrams(DatagramEncoder::new(rand::random(), self.redundancy)),
            false => Encoder::File(Box::new(Segmenter::new(self.data_bytes, self.redundancy))),
        };
        ErasureCoder::new(encoder, self.packets, control)
    }
}
