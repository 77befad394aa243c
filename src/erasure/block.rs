//! One source block of RaptorQ. Its symbols are numbered from 0, the source's first.

use std::ops::Range;

use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder,
    SourceBlockEncoder,
};

/// A symbol's number has 24 bits.
pub(super) const NUMBERS: u32 = 1 << 24;

fn settings(sources: u32, size: usize) -> ObjectTransmissionInformation {
    ObjectTransmissionInformation::new(u64::from(sources) * size as u64, size as u16, 1, 1, 1)
}

/// The repair symbols with these `numbers`, for `data` that is whole symbols of `size` bytes.
pub(super) fn encode(
    data: &[u8],
    size: usize,
    numbers: Range<u32>,
) -> impl Iterator<Item = Vec<u8>> {
    let sources = (data.len() / size) as u32;
    let encoder = SourceBlockEncoder::new(0, &settings(sources, size), data);
    let packets = numbers.flat_map(move |number| encoder.repair_packets(number - sources, 1));
    packets.map(|packet| packet.split().1)
}

/// The data of a block of so many `sources`, if these numbered `symbols` of `size` bytes determine it.
pub(super) fn decode(sources: u32, size: usize, symbols: Vec<(u32, Vec<u8>)>) -> Option<Vec<u8>> {
    let settings = settings(sources, size);
    let packet = |(number, symbol)| EncodingPacket::new(PayloadId::new(0, number), symbol);
    SourceBlockDecoder::new(0, &settings, settings.transfer_length())
        .decode(symbols.into_iter().map(packet))
}
