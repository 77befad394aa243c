//! Erasure coding across frames, with RaptorQ (RFC 6330). `docs/redundancy.md` specifies the packets.

mod assembler;
mod block;
mod datagrams;
mod packet;
mod segmenter;
mod shape;
#[cfg(test)]
mod tests;

use crate::Result;
use crate::error::within;

pub(crate) use assembler::{Assembler, Sink};
pub(crate) use datagrams::{DatagramDecoder, DatagramEncoder};
pub(crate) use packet::{Packet, Share};
pub(crate) use segmenter::Segmenter;

/// Repair packets for each packet of data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Redundancy(f64);

impl Redundancy {
    /// A block of fewer packets gets one repair packet more, as its losses vary more. With 25% and a loss
    /// of 5%, blocks of four then lose 0.1% of their data instead of 0.9%.
    const SHORT: u32 = 32;

    pub fn new(percent: f64) -> Result<Self> {
        Ok(Self(
            within("'redundancy' in percent", percent, 0.1..=400.0)? / 100.0,
        ))
    }

    pub fn share(self) -> f64 {
        self.0
    }

    fn repairs(self, sources: u32) -> u32 {
        // Without the nudge, 10% of 30 would round up to 4.
        (f64::from(sources) * self.0 - 1e-9).ceil() as u32 + u32::from(sources < Self::SHORT)
    }
}

/// Decodes `packets` of any content, for the fuzzer. Returns how many bytes they gave.
pub(crate) fn decode_all<'a>(packets: impl Iterator<Item = &'a [u8]>) -> std::io::Result<usize> {
    let (mut assembler, mut decoder) = (Assembler::new(true), DatagramDecoder::default());
    let mut total = 0;
    let mut count = |data: &[u8]| total += data.len();
    for packet in packets.filter_map(Packet::parse) {
        match packet {
            Packet::Share(share) => assembler.add(&share, &mut count)?,
            Packet::Datagram(datagram) => decoder.add(&datagram, &mut count),
        }
    }
    assembler.finish(&mut count)?;
    Ok(total)
}
