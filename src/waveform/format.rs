//! What a waveform must say about its bits.

use super::Layout;
use crate::dsp::Modulation;
use crate::fec::Code;

/// The longest header of any waveform, with its tail.
pub(crate) const HEADER_BYTES: usize = 16;

/// What a frame says about itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The payload's constellation.
    pub modulation: Modulation,
    /// The payload's code.
    pub code: Code,
    /// The payload's length in bytes. For `wifi` that is the PSDU with its FCS.
    pub length: usize,
    /// Where the payload belongs in its transfer. `wifi` does not say.
    pub place: Option<Place>,
}

/// Where a frame's data belongs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// Tells one transfer from another.
    pub transfer: u16,
    /// The position of the frame's first byte, below 2^40.
    pub offset: u64,
    /// Whether the transfer ends with this frame.
    pub last: bool,
}

impl Place {
    /// The place of the data that starts `offset` bytes into a transfer.
    pub fn new(transfer: u16, offset: u64, last: bool) -> Self {
        Self {
            transfer,
            offset,
            last,
        }
    }
}

/// Header fields, scrambling, checks and interleaving: all that sets one waveform apart from
/// another, beside its tones and preamble.
///
/// The *body* is the stream of bits that goes to the encoder: the payload with its check,
/// scrambled.
pub(crate) trait Format: Send + Sync {
    /// The header's length before the tail.
    fn header_bits(&self) -> usize;

    fn write_header(&self, header: &Header) -> [u8; HEADER_BYTES];

    /// `None` if the bits are no valid header.
    fn read_header(&self, bits: &[u8; HEADER_BYTES]) -> Option<Header>;

    fn supports(&self, modulation: Modulation, code: Code) -> bool;

    /// The position in a symbol of coded bit `index`, counting the bits of each data tone in turn.
    fn interleave(&self, layout: &Layout, modulation: Modulation, index: usize) -> usize;

    /// The largest [`Header::length`].
    fn max_length(&self) -> usize;

    /// The payload bytes that are not the user's data.
    fn wrapping(&self) -> usize;

    /// The body bytes that are not the payload.
    fn overhead(&self) -> usize;

    /// Writes the body of the `count`th frame, which carries `data`, and returns its header.
    fn pack(&self, header: Header, data: &[u8], count: u64, body: &mut Vec<u8>) -> Header;

    /// Fills what follows the body, to the end of `bits`, leaving the tail zero.
    fn pad(&self, header: &Header, bits: &mut [u8]);

    /// Recovers the payload from the body, and returns whether its check holds.
    fn unpack(&self, header: &Header, body: &[u8], payload: &mut Vec<u8>) -> bool;

    /// The user's data within a good payload, if it carries any.
    fn data<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]>;
}
