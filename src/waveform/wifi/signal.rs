//! The bits of the signal fields: L-SIG, HT-SIG, VHT-SIG-A and VHT-SIG-B.

use super::SYMBOL_LEN;
use super::mac::FCS_BYTES;
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::waveform::field::bits_at;
use crate::waveform::{Header, Phy, Reading, Unsupported, Waveform};

/// The RATE field, with R1 as its lowest bit (table 17-6).
const RATES: [(u64, Modulation, Code); 8] = [
    (0b1011, Modulation::Bpsk, Code::Half),
    (0b1111, Modulation::Bpsk, Code::ThreeQuarters),
    (0b1010, Modulation::Qpsk, Code::Half),
    (0b1110, Modulation::Qpsk, Code::ThreeQuarters),
    (0b1001, Modulation::Qam16, Code::Half),
    (0b1101, Modulation::Qam16, Code::ThreeQuarters),
    (0b1000, Modulation::Qam64, Code::TwoThirds),
    (0b1100, Modulation::Qam64, Code::ThreeQuarters),
];

pub(super) const LEGACY_BITS: usize = 18;
pub(super) const SIG_B_BITS: usize = 20;

/// HT-SIG and VHT-SIG-A have this many bits, and then a CRC-8.
const FIELD_BITS: u32 = 34;
pub(super) const CHECKED_BITS: usize = FIELD_BITS as usize + 8;

/// The SERVICE field starts every body.
pub(super) const SERVICE_BYTES: usize = 2;

/// The reserved bits of VHT-SIG-A, which are ones (table 21-12).
const VHT_RESERVED: u128 = 1 << 2 | 1 << 23 | 1 << 33;

/// The CRC of the lowest `len` bits, with its first bit lowest (19.3.9.4.4).
pub(super) fn crc8(bits: u128, len: u32) -> u8 {
    let step = |register: u8, at: u32| {
        let feedback = register ^ (bits >> at) as u8;
        register >> 1 ^ if feedback & 1 == 1 { 0xe0 } else { 0 }
    };
    !(0..len).fold(0xff, step)
}

fn with_crc(fields: u128) -> u128 {
    fields | u128::from(crc8(fields, FIELD_BITS)) << FIELD_BITS
}

fn crc_holds(bits: u128) -> bool {
    with_crc(bits_at(bits, 0, FIELD_BITS).into()) == bits
}

pub(super) fn rate_field(header: &Header) -> Option<u64> {
    let mut rates = RATES.iter();
    let rate = rates.find(|rate| (rate.1, rate.2) == (header.modulation, header.code))?;
    Some(rate.0)
}

/// L-SIG (17.3.4).
pub(super) fn legacy(header: &Header) -> u128 {
    let fields = rate_field(header).unwrap_or_default() | (header.length as u64) << 5;
    u128::from(fields | u64::from(fields.count_ones() & 1) << 17)
}

pub(super) fn parse_legacy(bits: u128) -> Option<Header> {
    // Five bits take in the reserved one, which must be zero.
    let &(_, modulation, code) = RATES.iter().find(|rate| rate.0 == bits_at(bits, 0, 5))?;
    let length = bits_at(bits, 5, 12) as usize;
    (bits.count_ones().is_multiple_of(2) && length > FCS_BYTES).then_some(Header {
        length,
        phy: Some(Phy::Legacy),
        ..Header::new(modulation, code)
    })
}

/// The L-SIG of a newer frame: 6 Mb/s, and a length that lasts as long as the frame (eq. 21-24).
pub(super) fn disguise(waveform: &Waveform, header: &Header) -> Header {
    let mode = waveform.mode(header);
    let data = waveform.payload_symbols(header) * mode.layout.symbol_len();
    let periods = mode.opening_symbols - 1 + data.div_ceil(SYMBOL_LEN);
    Header {
        length: 3 * periods - 3,
        ..Header::new(Modulation::Bpsk, Code::Half)
    }
}

/// HT-SIG (table 19-11). It says that smoothing is safe and that the frame is not for sounding.
pub(super) fn ht(header: &Header) -> u128 {
    with_crc(
        u128::from(header.mcs().unwrap_or_default())
            | (header.length as u128) << 8
            | 0b111 << 24
            | u128::from(header.aggregated) << 27
            | u128::from(header.stbc) << 28
            | u128::from(header.code.is_ldpc()) << 30
            | u128::from(header.short_guard) << 31,
    )
}

pub(super) fn parse_ht(bits: u128) -> Reading {
    let field = |at, width| bits_at(bits, at, width);
    if !crc_holds(bits) {
        return Reading::Invalid;
    }
    if field(8, 16) == 0 {
        return Reading::Unsupported(Unsupported::Sounding);
    }
    // MCS 32 repeats one stream in both halves of 40 MHz.
    if field(7, 1) == 1 || field(0, 7) == 32 {
        return Reading::Unsupported(Unsupported::Wide);
    }
    let scheme = Phy::Ht.scheme(field(0, 7) as u8, field(30, 1) == 1);
    let Some((modulation, code)) = scheme.filter(|_| field(28, 2) < 2 && field(32, 2) == 0) else {
        return Reading::Unsupported(Unsupported::Streams);
    };
    Reading::Frame(Header {
        length: field(8, 16) as usize,
        phy: Some(Phy::Ht),
        jagged: field(24, 1) == 0,
        aggregated: field(27, 1) == 1,
        stbc: field(28, 1) == 1,
        short_guard: field(31, 1) == 1,
        ..Header::new(modulation, code)
    })
}

/// Sets the length of a VHT payload, which fills its `symbols` to the last bit (21.4.3).
pub(super) fn fill_symbols(waveform: &Waveform, header: Header, symbols: usize) -> Option<Header> {
    let (codec, mode) = (header.code.codec(), waveform.mode(&header));
    let bits = symbols * codec.data_bits(mode.symbol_bits(header.modulation));
    let bits = bits.checked_sub(8 * SERVICE_BYTES + codec.tail_bits())?;
    Some(Header {
        length: bits / 8,
        spare_bits: bits % 8,
        ..header
    })
}

/// VHT-SIG-A (table 21-12), for a frame to an access point.
pub(super) fn vht(waveform: &Waveform, header: &Header) -> u128 {
    let (symbols, block) = (waveform.payload_symbols(header), waveform.block(header));
    let has_extra_symbol = header.code.is_ldpc()
        && symbols * header.code.codec().data_bits(block.symbol_bits) > block.data_bits;
    with_crc(
        VHT_RESERVED
            | u128::from(header.stbc) << 3
            | u128::from(header.stbc) << 10
            | u128::from(header.short_guard) << 24
            // Ten short symbols last as long as nine long ones, and so do nine once rounded up.
            | u128::from(header.short_guard && symbols % 10 == 9) << 25
            | u128::from(header.code.is_ldpc()) << 26
            | u128::from(has_extra_symbol) << 27
            | u128::from(header.mcs().unwrap_or_default()) << 28,
    )
}

/// The payload's length follows from the frame's duration, which `disguise` gives.
pub(super) fn parse_vht(waveform: &Waveform, bits: u128, disguise: &Header) -> Reading {
    let field = |at, width| bits_at(bits, at, width) as usize;
    let stbc = field(3, 1) == 1;
    // L-SIG's length covers VHT-SIG-A, the short field, the long ones (table 21-13) and VHT-SIG-B.
    let overhead = 4 + [1, 2, 4, 4, 6, 6, 8, 8][field(10, 3)];
    let is_single_user = matches!(field(4, 6), 0 | 63);
    let unsupported = if !crc_holds(bits) {
        return Reading::Invalid;
    } else if is_single_user && disguise.length.div_ceil(3) + 1 == overhead {
        Unsupported::Sounding
    } else if field(0, 2) != 0 {
        Unsupported::Wide
    } else if !is_single_user {
        Unsupported::MultiUser
    } else if field(10, 3) > usize::from(stbc) {
        Unsupported::Streams
    } else {
        let Some((modulation, code)) = Phy::Vht.scheme(field(28, 4) as u8, field(26, 1) == 1)
        else {
            return Reading::Invalid;
        };
        let header = Header {
            phy: Some(Phy::Vht),
            short_guard: field(24, 1) == 1,
            stbc,
            aggregated: true,
            // With STBC the pilots have a channel of their own.
            jagged: field(32, 1) == 1 || stbc,
            ..Header::new(modulation, code)
        };
        // Eqs. 21-104 to 21-107.
        let mode = waveform.mode(&header);
        let periods = (disguise.length.div_ceil(3) + 2).saturating_sub(mode.opening_symbols);
        let surplus = field(24, 1) * field(25, 1) + field(26, 1) * field(27, 1) * mode.group();
        let symbols = (periods * SYMBOL_LEN / mode.layout.symbol_len()).saturating_sub(surplus);
        match fill_symbols(waveform, header, symbols - symbols % mode.group()) {
            Some(header) => return Reading::Frame(header),
            None => Unsupported::Sounding,
        }
    };
    Reading::Unsupported(unsupported)
}

/// VHT-SIG-B (table 21-14), for an aggregate of `length` bytes before its padding.
pub(super) fn sig_b(length: usize) -> u128 {
    length.div_ceil(4) as u128 | 0b111 << 17
}

/// The second byte of a VHT frame's SERVICE field.
pub(super) fn sig_b_crc(length: usize) -> u8 {
    crc8(sig_b(length), SIG_B_BITS as u32)
}
