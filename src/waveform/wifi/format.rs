//! The SIGNAL field, scrambler, interleaver and FCS of IEEE 802.11.

use std::sync::LazyLock;

use crate::dsp::Modulation;
use crate::fec::Code;
use crate::waveform::sequence::{WIFI_TAPS, packed, scramble, shift_register};
use crate::waveform::{Format, HEADER_BYTES, Header, Layout};

/// The RATE field, with R1 as its lowest bit (table 17-6).
const RATES: [(u32, Modulation, Code); 8] = [
    (0b1011, Modulation::Bpsk, Code::Half),
    (0b1111, Modulation::Bpsk, Code::ThreeQuarters),
    (0b1010, Modulation::Qpsk, Code::Half),
    (0b1110, Modulation::Qpsk, Code::ThreeQuarters),
    (0b1001, Modulation::Qam16, Code::Half),
    (0b1101, Modulation::Qam16, Code::ThreeQuarters),
    (0b1000, Modulation::Qam64, Code::TwoThirds),
    (0b1100, Modulation::Qam64, Code::ThreeQuarters),
];

const SERVICE_BYTES: usize = 2;
const MAC_HEADER_BYTES: usize = 24;
const FCS_BYTES: usize = 4;

/// A locally administered address.
const SENDER: [u8; 6] = [0x02, b'u', b'n', b'c', b'l', b'p'];

/// The scrambler's output (17.3.5.5). Its 127 bits, packed, repeat after 127 bytes, and every
/// starting state begins one of those bytes.
static SCRAMBLER: LazyLock<Vec<u8>> =
    LazyLock::new(|| packed(shift_register(WIFI_TAPS, 0x7f), 127));

/// Where in [`SCRAMBLER`] a body starts. Its first seven bits were zeros, so they show the state.
fn scrambler_start(body: &[u8]) -> usize {
    SCRAMBLER
        .iter()
        .position(|byte| (byte ^ body[0]) & 0x7f == 0)
        .unwrap_or(0)
}

fn rate_field(modulation: Modulation, code: Code) -> Option<u32> {
    RATES
        .iter()
        .find(|rate| (rate.1, rate.2) == (modulation, code))
        .map(|rate| rate.0)
}

pub(super) struct WifiFormat;

impl Format for WifiFormat {
    fn header_bits(&self) -> usize {
        18
    }

    fn write_header(&self, header: &Header) -> [u8; HEADER_BYTES] {
        let rate = rate_field(header.modulation, header.code).unwrap_or_default();
        let fields = rate | (header.length as u32) << 5;
        u128::from(fields | (fields.count_ones() & 1) << 17).to_le_bytes()
    }

    fn read_header(&self, bits: &[u8; HEADER_BYTES]) -> Option<Header> {
        let fields = u128::from_le_bytes(*bits) as u32;
        // The mask takes in the reserved bit, which must be zero.
        let &(_, modulation, code) = RATES.iter().find(|rate| rate.0 == fields & 0x1f)?;
        let length = (fields >> 5 & 0xfff) as usize;
        let valid = fields.count_ones().is_multiple_of(2) && length > FCS_BYTES;
        valid.then_some(Header {
            modulation,
            code,
            length,
            place: None,
        })
    }

    fn supports(&self, modulation: Modulation, code: Code) -> bool {
        rate_field(modulation, code).is_some()
    }

    /// Eqs. 17-18 and 17-19.
    fn interleave(&self, _: &Layout, modulation: Modulation, index: usize) -> usize {
        let (size, axis) = (48 * modulation.bits(), modulation.axis_bits().0);
        let spread = size / 16 * (index % 16) + index / 16;
        axis * (spread / axis) + (spread + size - 16 * spread / size) % axis
    }

    fn max_length(&self) -> usize {
        4095
    }

    fn wrapping(&self) -> usize {
        MAC_HEADER_BYTES + FCS_BYTES
    }

    fn overhead(&self) -> usize {
        SERVICE_BYTES
    }

    /// A broadcast data frame (9.3.2.1).
    fn pack(&self, header: Header, data: &[u8], count: u64, body: &mut Vec<u8>) -> Header {
        let sequence = ((count as u16) << 4).to_le_bytes();
        body.clear();
        for field in [
            &[0; SERVICE_BYTES][..],
            &[0x08, 0, 0, 0],
            &[0xff; 6],
            &SENDER,
            &SENDER,
            &sequence,
            data,
        ] {
            body.extend_from_slice(field);
        }
        body.extend(crc32fast::hash(&body[SERVICE_BYTES..]).to_le_bytes());
        scramble(body, &SCRAMBLER, (count % 127) as usize);
        Header {
            length: body.len() - SERVICE_BYTES,
            place: None,
            ..header
        }
    }

    fn pad(&self, header: &Header, bits: &mut [u8]) {
        let end = SERVICE_BYTES + header.length;
        let start = scrambler_start(bits) + end;
        scramble(&mut bits[end..], &SCRAMBLER, start);
        bits[end] &= 0xc0;
    }

    fn unpack(&self, _: &Header, body: &[u8], payload: &mut Vec<u8>) -> bool {
        payload.clear();
        payload.extend_from_slice(&body[SERVICE_BYTES..]);
        scramble(payload, &SCRAMBLER, scrambler_start(body) + SERVICE_BYTES);
        payload
            .split_last_chunk()
            .is_some_and(|(frame, fcs)| crc32fast::hash(frame).to_le_bytes() == *fcs)
    }

    fn data<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]> {
        let &[kind, flags, ..] = payload else {
            return None;
        };
        // Version 0, type "data", and not one of the subtypes that have no body.
        if kind & 0x4f != 0x08 {
            return None;
        }
        let (four_addresses, qos) = (flags & 0x03 == 0x03, kind & 0x80 != 0);
        let ht_control = qos && flags & 0x80 != 0;
        let optional =
            6 * usize::from(four_addresses) + 2 * usize::from(qos) + 4 * usize::from(ht_control);
        payload.get(MAC_HEADER_BYTES + optional..payload.len().checked_sub(FCS_BYTES)?)
    }
}
