//! What a waveform must say about its bits.

use std::ops::Range;

use super::{Header, HeaderSymbols, Mode, Schedule, Unsupported, Waveform};
use crate::dsp::Grid;

/// What the symbols after a preamble have turned out to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reading {
    Invalid,
    /// Another header may follow. Read again once there are this many symbols.
    Incomplete(usize),
    Unsupported(Unsupported),
    Frame(Header),
}

/// A frame's body without its scrambling, and the packets in it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Contents {
    pub bytes: Vec<u8>,
    /// In order. A body that has been unpacked has at least one.
    pub packets: Vec<PacketSpan>,
}

/// Where a packet lies in its frame's body.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PacketSpan {
    pub payload: Range<usize>,
    /// If its check holds: the bytes that are then known, which may take in its framing.
    pub verified: Option<Range<usize>>,
}

impl Contents {
    /// Empty, with room for the longest body of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            bytes: Vec::with_capacity(waveform.max_padded_body()),
            // 802.11ac may aggregate 64, and a block of DVB-T holds up to 300.
            packets: Vec::with_capacity(if waveform.is_dvb_t() { 300 } else { 64 }),
        }
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.packets.clear();
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.bytes.clone_from(&other.bytes);
        self.packets.clone_from(&other.packets);
    }

    /// The bytes that each good packet vouches for.
    pub fn verified(&self) -> impl Iterator<Item = Range<usize>> {
        self.packets.iter().filter_map(|span| span.verified.clone())
    }

    /// Whether each of `ranges`, which rise, lies within one of those.
    pub fn vouches_for(&self, ranges: &[Range<usize>]) -> bool {
        let mut own = self.verified();
        (ranges.iter()).all(|range| own.any(|own| own.start <= range.start && range.end <= own.end))
    }
}

/// Header fields, scrambling, checks and interleaving: all that sets one waveform apart from
/// another, beside its tones and preamble.
///
/// The *body* is the stream of bits that goes to the encoder: the payload with its check,
/// scrambled. The defaults suit a continuous signal, which has no header and no frame to pack.
pub(crate) trait Format: Send + Sync {
    /// The most symbols that [`Self::read_header`] asks for.
    fn max_header_symbols(&self) -> usize {
        0
    }

    /// `symbols` holds at least the header of the first mode.
    fn read_header(&self, _: &Waveform, _symbols: &mut dyn HeaderSymbols) -> Reading {
        Reading::Invalid
    }

    /// Fills the [opening symbols](Mode::opening_symbols), which are zero, from `first_row` on. A
    /// continuous signal fills the tones that signal, in every row.
    fn write_header(
        &self,
        waveform: &Waveform,
        header: &Header,
        tones: &mut Grid,
        first_row: usize,
    );

    /// The waveforms that a receiver of this one finds by itself, if there are others.
    fn kin(&self) -> Vec<Waveform> {
        Vec::new()
    }

    /// How a continuous signal that says what it carries is cut into blocks.
    fn schedule(&self) -> Option<Box<dyn Schedule>> {
        None
    }

    /// Which of the waveform's modes the payload is in.
    fn mode(&self, _: &Header) -> usize {
        0
    }

    /// Whether a transmitter can send a frame of this kind.
    fn supports(&self, header: &Header) -> bool;

    /// The position of a coded bit, by its symbol in the cycle and its index there. It counts the bits
    /// of each data tone in turn.
    fn interleave(&self, mode: &Mode, header: &Header, bit: (usize, usize)) -> usize;

    /// Whether LDPC words are spread over the whole frame.
    fn spreads_words(&self) -> bool {
        false
    }

    /// The largest [`Header::length`].
    fn max_length(&self) -> usize;

    /// The body bytes that are not the payload.
    fn overhead(&self) -> usize {
        0
    }

    /// The most data bytes that fit in a payload of `length`, cut into packets of `packet_bytes`.
    fn room(&self, header: &Header, length: usize, packet_bytes: Option<usize>) -> usize;

    /// Writes the body that carries `packets`, of which the first has the number `count`, and
    /// returns its header. Only an aggregate has more than one.
    fn pack(
        &self,
        _: &Waveform,
        header: Header,
        packets: &mut dyn Iterator<Item = &[u8]>,
        _count: u64,
        body: &mut Vec<u8>,
    ) -> Header {
        body.clear();
        body.extend(packets.flatten());
        Header {
            length: body.len(),
            ..header
        }
    }

    /// Scrambles `padding`, which follows `body`.
    fn pad(&self, _: &Header, _body: &[u8], _padding: &mut [u8]) {}

    /// Descrambles the body, and finds and checks its packets.
    fn unpack(&self, _: &Header, body: &[u8], contents: &mut Contents) {
        contents.clear();
        contents.bytes.extend_from_slice(body);
    }

    /// Where the user's data lies within a good packet, if it carries any.
    fn data<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]> {
        Some(payload)
    }
}
