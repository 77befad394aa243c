//! The native header, scrambler, interleaver and check.

use std::sync::LazyLock;

use crc::{CRC_16_IBM_3740, Crc};

use crate::dsp::{C32, Grid, Modulation};
use crate::fec::{Code, TAIL_BITS, bit, spreading_step};
use crate::waveform::field::bits_at;
use crate::waveform::sequence::{packed, scramble, shift_register};
use crate::waveform::{
    Contents, Field, Format, Header, HeaderSymbols, Layout, Mode, PacketSpan, Place, Reading,
    Waveform,
};

/// The version of a frame of data, and of one that carries an erasure code's packet.
const PLAIN: u128 = 1;
const CODED: u128 = 2;

/// The header's fields, before its CRC.
const FIELD_BYTES: usize = 10;
const HEADER_BITS: usize = 8 * (FIELD_BYTES + 2);
const CHECK_BYTES: usize = 4;
const MAX_LENGTH: usize = 4096;

static HEADER_CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// The first 8192 bytes of a register with the CRC-32 polynomial. Padding and runs of zeros send
/// it bare, and a register with few taps has long lopsided stretches, which make huge peaks.
static SCRAMBLER: LazyLock<Vec<u8>> =
    LazyLock::new(|| packed(shift_register(0x8260_8edb, u32::MAX), 8192));

/// The values on air, listed here so that they outlive any change to the enums.
const MODULATIONS: [Modulation; 7] = {
    use Modulation::*;
    [Bpsk, Qpsk, Qam16, Qam32, Qam64, Qam256, Qam1024]
};
const CODES: [Code; 8] = [
    Code::None,
    Code::Half,
    Code::TwoThirds,
    Code::ThreeQuarters,
    Code::LdpcHalf,
    Code::LdpcTwoThirds,
    Code::LdpcThreeQuarters,
    Code::LdpcFiveSixths,
];

pub(super) struct NativeFormat {
    pub field: Field,
    header_symbols: usize,
}

impl NativeFormat {
    /// The coded header repeats until it fills whole symbols.
    pub fn new(layout: &Layout) -> Self {
        let (tones, coded) = (layout.data().len(), 2 * (HEADER_BITS + TAIL_BITS));
        let mut map = vec![(0, C32::ZERO); coded.next_multiple_of(tones)];
        for index in 0..map.len() {
            let sign = 1.0 - 2.0 * f32::from(bit(&SCRAMBLER, index));
            map[index - index % tones + spread(tones, index % tones)] =
                (index % coded, sign.into());
        }
        Self {
            header_symbols: map.len() / tones,
            field: Field {
                first_symbol: 0,
                bits: HEADER_BITS,
                map,
            },
        }
    }
}

fn header_bits(header: &Header) -> u128 {
    let place = header.place.unwrap_or_default();
    let modulation = MODULATIONS
        .iter()
        .position(|&m| m == header.modulation)
        .unwrap_or(0);
    let code = CODES
        .iter()
        .position(|&code| code == header.code)
        .unwrap_or(0);
    let fields = if header.is_coded { CODED } else { PLAIN }
        | (modulation as u128) << 4
        | (code as u128) << 7
        | u128::from(place.last) << 10
        | (header.length as u128) << 11
        | u128::from(place.transfer) << 24
        | u128::from(place.offset) << 40;
    let crc = HEADER_CRC.checksum(&fields.to_le_bytes()[..FIELD_BYTES]);
    fields | u128::from(crc) << (8 * FIELD_BYTES)
}

fn parse_header(bits: u128) -> Option<Header> {
    let field = |at, width| bits_at(bits, at, width);
    let header = Header {
        length: field(11, 13) as usize,
        is_coded: u128::from(field(0, 4)) == CODED,
        place: Some(Place::new(
            field(24, 16) as u16,
            field(40, 40),
            field(10, 1) == 1,
        )),
        ..Header::new(
            *MODULATIONS.get(field(4, 3) as usize)?,
            CODES[field(7, 3) as usize],
        )
    };
    // Writing it back checks the version and the CRC.
    (header.length <= MAX_LENGTH && header_bits(&header) == bits).then_some(header)
}

/// The header's CRC picks the start, so that frames of the same data differ on air.
fn scrambler_start(header: &Header) -> usize {
    (header_bits(header) >> (8 * FIELD_BYTES)) as usize
}

/// The check covers the header too, so that good data can never land in the wrong place.
fn check(header: &Header, data: &[u8]) -> [u8; CHECK_BYTES] {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&header_bits(header).to_le_bytes()[..FIELD_BYTES]);
    crc.update(data);
    crc.finalize().to_le_bytes()
}

impl Format for NativeFormat {
    fn max_header_symbols(&self) -> usize {
        self.header_symbols
    }

    fn read_header(&self, _: &Waveform, symbols: &mut dyn HeaderSymbols) -> Reading {
        parse_header(symbols.decode(&self.field)).map_or(Reading::Invalid, Reading::Frame)
    }

    fn write_header(&self, waveform: &Waveform, header: &Header, tones: &mut Grid, first: usize) {
        let Mode { layout, pilots, .. } = &**waveform.first_mode();
        self.field.write(header_bits(header), layout, tones, first);
        for symbol in 0..self.header_symbols {
            pilots.place(layout, symbol, &mut tones[first + symbol]);
        }
    }

    fn supports(&self, header: &Header) -> bool {
        CODES.contains(&header.code) && header.phy.is_none()
    }

    fn interleave(&self, mode: &Mode, header: &Header, (_, index): (usize, usize)) -> usize {
        if header.code == Code::None || header.code.is_ldpc() {
            return index;
        }
        spread(mode.symbol_bits(header.modulation), index)
    }

    fn spreads_words(&self) -> bool {
        true
    }

    fn max_length(&self) -> usize {
        MAX_LENGTH
    }

    fn overhead(&self) -> usize {
        CHECK_BYTES
    }

    fn room(&self, _: &Header, length: usize, _: Option<usize>) -> usize {
        length
    }

    fn pack(
        &self,
        _: &Waveform,
        mut header: Header,
        packets: &mut dyn Iterator<Item = &[u8]>,
        _: u64,
        body: &mut Vec<u8>,
    ) -> Header {
        let data = packets.next().unwrap_or_default();
        header.length = data.len();
        body.clear();
        body.extend_from_slice(data);
        body.extend(check(&header, data));
        scramble(body, &SCRAMBLER, scrambler_start(&header));
        header
    }

    fn pad(&self, header: &Header, body: &[u8], padding: &mut [u8]) {
        scramble(padding, &SCRAMBLER, scrambler_start(header) + body.len());
    }

    fn unpack(&self, header: &Header, body: &[u8], contents: &mut Contents) {
        contents.clear();
        contents.bytes.extend_from_slice(body);
        scramble(&mut contents.bytes, &SCRAMBLER, scrambler_start(header));
        let (data, sent) = contents.bytes.split_at(header.length);
        contents.packets.push(PacketSpan {
            payload: 0..header.length,
            verified: (check(header, data) == sent).then_some(0..body.len()),
        });
    }
}

/// The place of bit `index` among `size`. Neighbouring bits go about 3/8 of the band apart, to bits
/// of different weight.
fn spread(size: usize, index: usize) -> usize {
    index * spreading_step(size, (3, 8)) % size
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_header_survives_and_no_flipped_bit_does(
            modulation in 0..7usize, code in 0..8usize, length in 0..=4096usize,
            transfer: u16, offset in 0..1u64 << 40, last: bool, flipped in 0..96usize,
        ) {
            let place = Some(Place::new(transfer, offset, last));
            let header = Header { length, place, ..Header::new(MODULATIONS[modulation], CODES[code]) };
            let bits = header_bits(&header);
            prop_assert_eq!(parse_header(bits), Some(header));
            prop_assert_eq!(parse_header(bits ^ 1 << flipped), None);
        }

        /// Random bits all but never have the right CRC, so it is put right here.
        #[test]
        fn fields_are_read_only_if_they_could_have_been_sent(fields: u128, version in 0..4u128) {
            let fields = fields >> (128 - 8 * FIELD_BYTES) & !0xf | version;
            let crc = HEADER_CRC.checksum(&fields.to_le_bytes()[..FIELD_BYTES]);
            let bits = fields | u128::from(crc) << (8 * FIELD_BYTES);
            let sendable = (1..=2).contains(&version) && bits_at(bits, 4, 3) < 7 && bits_at(bits, 11, 13) <= 4096;
            let written_back = parse_header(bits).map(|header| header_bits(&header));
            prop_assert_eq!(written_back, sendable.then_some(bits));
        }
    }
}
