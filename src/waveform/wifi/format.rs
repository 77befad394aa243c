//! The body of an 802.11 frame: SERVICE field, scrambler and packets.

use std::sync::LazyLock;

use super::aggregate::{self, DELIMITER_BYTES, SIGNATURE};
use super::opening::{self, Opening, SIGNAL_SYMBOLS};
use super::signal::{self, SERVICE_BYTES};
use super::{mac, modes};
use crate::dsp::Grid;
use crate::waveform::sequence::{WIFI_TAPS, packed, scramble, shift_register};
use crate::waveform::{
    Contents, Format, Header, HeaderSymbols, Mode, PacketSpan, Phy, Reading, Waveform,
};

/// The longest packet that we send, and the longest legacy payload.
const MAX_PACKET: usize = 4095;

/// The most packets that we aggregate: what one block acknowledgement covers.
const MAX_PACKETS: usize = 64;

/// VHT with LDPC sends neighbouring points this many tones apart (table 21-19).
const TONE_DISTANCE: usize = 4;

/// A VHT payload can end with this much padding: two symbols of MCS 8.
const MAX_PADDING: usize = 2 * 39;

const PERIOD: usize = 127;

/// The scrambler's output (17.3.5.5). Its 127 bits, packed, repeat after 127 bytes, and every
/// starting state begins one of those bytes.
static SCRAMBLER: LazyLock<Vec<u8>> =
    LazyLock::new(|| packed(shift_register(WIFI_TAPS, 0x7f), PERIOD));

/// Where in [`SCRAMBLER`] a byte lies, by its lowest seven bits.
static PLACES: LazyLock<[u8; 128]> = LazyLock::new(|| {
    let mut places = [0; 128];
    for (place, byte) in SCRAMBLER.iter().enumerate() {
        places[usize::from(byte & 0x7f)] = place as u8;
    }
    places
});

/// Where in [`SCRAMBLER`] a body starts, given that its byte `at` was `plain`.
fn scrambler_start(body: &[u8], at: usize, plain: u8) -> usize {
    (usize::from(PLACES[usize::from((body[at] ^ plain) & 0x7f)]) + PERIOD - at % PERIOD) % PERIOD
}

/// The scrambler starts under which the body has a delimiter, for when SERVICE is damaged. Each
/// delimiter's signature shows the scrambler's state.
fn starts_by_delimiter(body: &[u8]) -> impl Iterator<Item = usize> {
    let delimiters = body[SERVICE_BYTES..].as_chunks::<DELIMITER_BYTES>().0;
    let places = (SERVICE_BYTES..).step_by(DELIMITER_BYTES);
    places.zip(delimiters).filter_map(|(at, &(mut delimiter))| {
        let start = scrambler_start(body, at + DELIMITER_BYTES - 1, SIGNATURE);
        scramble(&mut delimiter, &SCRAMBLER, start + at);
        let length = aggregate::announced(&delimiter)?;
        (at + DELIMITER_BYTES + length <= body.len()).then_some(start)
    })
}

/// Finds and checks the packets, for one start of the scrambler.
fn unpack_from(start: usize, header: &Header, body: &[u8], contents: &mut Contents) {
    contents.clear();
    let Contents { bytes, packets } = contents;
    bytes.extend_from_slice(&body[..SERVICE_BYTES + header.length]);
    scramble(bytes, &SCRAMBLER, start);
    // In VHT, SERVICE has a CRC of the length before padding, in units of four bytes.
    let is_last = |end: usize| {
        header.phy == Some(Phy::Vht)
            && end > SERVICE_BYTES
            && bytes.len() - end <= MAX_PADDING + DELIMITER_BYTES
            && signal::sig_b_crc(end - SERVICE_BYTES) == bytes[1]
    };
    let holds = |end: usize| mac::fcs_holds(&bytes[SERVICE_BYTES..end]);
    let end = if header.aggregated {
        aggregate::split(bytes, is_last, packets);
        if packets.iter().any(|packet| packet.verified.is_some()) {
            return;
        }
        // Some generators of test signals put a bare packet in a VHT frame.
        let mut ends = bytes.len().saturating_sub(MAX_PADDING + DELIMITER_BYTES)..=bytes.len();
        ends.find(|&end| is_last(end) && holds(end))
    } else {
        Some(bytes.len()).filter(|&end| holds(end))
    };
    if end.is_some() || packets.is_empty() {
        packets.clear();
        packets.push(PacketSpan {
            payload: SERVICE_BYTES..end.unwrap_or(bytes.len()),
            verified: end.map(|end| 0..end),
        });
    }
}

#[derive(Default)]
pub(super) struct WifiFormat {
    opening: Opening,
}

impl Format for WifiFormat {
    fn max_header_symbols(&self) -> usize {
        SIGNAL_SYMBOLS
    }

    fn read_header(&self, waveform: &Waveform, symbols: &mut dyn HeaderSymbols) -> Reading {
        self.opening.read(waveform, symbols)
    }

    fn write_header(&self, waveform: &Waveform, header: &Header, tones: &mut Grid, first: usize) {
        self.opening.write(waveform, header, tones, first);
    }

    fn mode(&self, header: &Header) -> usize {
        modes::index(header)
    }

    fn supports(&self, header: &Header) -> bool {
        match header.phy.unwrap_or_default() {
            Phy::Legacy => signal::rate_field(header).is_some(),
            _ => header.mcs().is_some(),
        }
    }

    fn interleave(&self, mode: &Mode, header: &Header, (_, index): (usize, usize)) -> usize {
        let (tones, depth) = (mode.layout.data().len(), header.modulation.bits());
        if !header.code.is_ldpc() {
            return opening::interleave(tones, header.modulation, index);
        }
        // Eq. 21-85. HT has no tone mapping.
        let distance = if modes::is_vht(mode) {
            TONE_DISTANCE
        } else {
            1
        };
        let (point, run) = (index / depth, tones / distance);
        (distance * (point % run) + point / run) * depth + index % depth
    }

    fn max_length(&self) -> usize {
        u16::MAX.into()
    }

    fn overhead(&self) -> usize {
        SERVICE_BYTES
    }

    fn room(&self, header: &Header, length: usize, packet_bytes: Option<usize>) -> usize {
        let length = match header.aggregated {
            true => (length - length % DELIMITER_BYTES).saturating_sub(DELIMITER_BYTES),
            false => length,
        };
        let single = length.min(MAX_PACKET).saturating_sub(mac::WRAPPING);
        match packet_bytes.filter(|&bytes| header.aggregated && bytes <= single) {
            Some(bytes) => {
                let each =
                    DELIMITER_BYTES + (bytes + mac::WRAPPING).next_multiple_of(DELIMITER_BYTES);
                ((length + DELIMITER_BYTES) / each).min(MAX_PACKETS) * bytes
            }
            None => single,
        }
    }

    fn pack(
        &self,
        waveform: &Waveform,
        mut header: Header,
        packets: &mut dyn Iterator<Item = &[u8]>,
        count: u64,
        body: &mut Vec<u8>,
    ) -> Header {
        body.clear();
        body.resize(SERVICE_BYTES, 0);
        for (count, data) in (count..).zip(packets) {
            if header.aggregated {
                body.resize(aggregate::aligned(body.len()), 0);
                body.extend(aggregate::delimiter(data.len() + mac::WRAPPING, false));
            }
            mac::wrap(data, header.is_coded, count, body);
        }
        (header.length, header.place) = (body.len() - SERVICE_BYTES, None);
        if header.phy == Some(Phy::Vht) {
            // Empty delimiters and then zeros fill the last symbol (10.13.6).
            body.resize(aggregate::aligned(body.len()), 0);
            header.unpadded = body.len() - SERVICE_BYTES;
            body[1] = signal::sig_b_crc(header.unpadded);
            let (codec, block) = (header.code.codec(), waveform.block(&header));
            let symbols =
                (8 * body.len() + codec.tail_bits()).div_ceil(codec.data_bits(block.symbol_bits));
            header = signal::fill_symbols(waveform, header, symbols).unwrap_or(header);
            while body.len() + DELIMITER_BYTES <= SERVICE_BYTES + header.length {
                body.extend(aggregate::delimiter(0, true));
            }
            body.resize(waveform.block(&header).data_bits.div_ceil(8), 0);
        }
        scramble(body, &SCRAMBLER, (count % PERIOD as u64) as usize);
        header
    }

    fn pad(&self, _: &Header, body: &[u8], padding: &mut [u8]) {
        scramble(
            padding,
            &SCRAMBLER,
            scrambler_start(body, 0, 0) + body.len(),
        );
    }

    /// SERVICE starts with seven zeros, which show the scrambler's state.
    fn unpack(&self, header: &Header, body: &[u8], contents: &mut Contents) {
        let start = scrambler_start(body, 0, 0);
        unpack_from(start, header, body, contents);
        if !header.aggregated || contents.verified().next().is_some() {
            return;
        }
        let mut tried = 1u128 << start;
        for other in starts_by_delimiter(body) {
            if tried >> other & 1 == 0 {
                tried |= 1 << other;
                unpack_from(other, header, body, contents);
                if contents.verified().next().is_some() {
                    return;
                }
            }
        }
        if tried != 1 << start {
            unpack_from(start, header, body, contents);
        }
    }

    fn data<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]> {
        mac::data(payload)
    }
}
