//! The native header, scrambler, interleaver and check.

use std::sync::LazyLock;

use crc::{CRC_16_IBM_3740, Crc};

use crate::dsp::Modulation;
use crate::fec::Code;
use crate::waveform::sequence::{packed, scramble, shift_register};
use crate::waveform::{Format, HEADER_BYTES, Header, Layout, Place};

const VERSION: u128 = 1;

/// The header's fields, before its CRC.
const FIELD_BYTES: usize = 10;
const CHECK_BYTES: usize = 4;

static HEADER_CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);

/// The first 8192 bytes of a register with the CRC-32 polynomial. Padding and runs of zeros send
/// it bare, and a register with few taps has long lopsided stretches, which make huge peaks.
pub(super) static SCRAMBLER: LazyLock<Vec<u8>> =
    LazyLock::new(|| packed(shift_register(0x8260_8edb, u32::MAX), 8192));

/// The values on air, listed here so that they outlive any change to the enums.
const MODULATIONS: [Modulation; 7] = {
    use Modulation::*;
    [Bpsk, Qpsk, Qam16, Qam32, Qam64, Qam256, Qam1024]
};
const CODES: [Code; 4] = [Code::None, Code::Half, Code::TwoThirds, Code::ThreeQuarters];

pub(super) struct NativeFormat;

impl NativeFormat {
    /// The header's CRC picks the start, so that frames of the same data differ on air.
    fn scrambler_start(&self, header: &Header) -> usize {
        let bits = self.write_header(header);
        usize::from(u16::from_le_bytes([
            bits[FIELD_BYTES],
            bits[FIELD_BYTES + 1],
        ]))
    }

    /// The check covers the header too, so that good data can never land in the wrong place.
    fn check(&self, header: &Header, data: &[u8]) -> [u8; CHECK_BYTES] {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&self.write_header(header)[..FIELD_BYTES]);
        crc.update(data);
        crc.finalize().to_le_bytes()
    }
}

impl Format for NativeFormat {
    fn header_bits(&self) -> usize {
        8 * (FIELD_BYTES + 2)
    }

    fn write_header(&self, header: &Header) -> [u8; HEADER_BYTES] {
        let place = header.place.unwrap_or_default();
        let modulation = MODULATIONS
            .iter()
            .position(|&m| m == header.modulation)
            .unwrap_or(0);
        let code = CODES
            .iter()
            .position(|&code| code == header.code)
            .unwrap_or(0);
        let fields = VERSION
            | (modulation as u128) << 4
            | (code as u128) << 7
            | u128::from(place.last) << 10
            | (header.length as u128) << 11
            | u128::from(place.transfer) << 24
            | u128::from(place.offset) << 40;
        let crc = HEADER_CRC.checksum(&fields.to_le_bytes()[..FIELD_BYTES]);
        (fields | u128::from(crc) << (8 * FIELD_BYTES)).to_le_bytes()
    }

    fn read_header(&self, bits: &[u8; HEADER_BYTES]) -> Option<Header> {
        let field =
            |at: u32, width: u32| (u128::from_le_bytes(*bits) >> at) as u64 & ((1 << width) - 1);
        let header = Header {
            modulation: *MODULATIONS.get(field(4, 3) as usize)?,
            code: *CODES.get(field(7, 3) as usize)?,
            length: field(11, 13) as usize,
            place: Some(Place::new(
                field(24, 16) as u16,
                field(40, 40),
                field(10, 1) == 1,
            )),
        };
        // Writing it back checks the version and the CRC.
        (header.length <= self.max_length() && self.write_header(&header) == *bits)
            .then_some(header)
    }

    fn supports(&self, _: Modulation, _: Code) -> bool {
        true
    }

    /// Neighbouring bits go about 3/8 of the band apart, to bits of different weight.
    fn interleave(&self, layout: &Layout, modulation: Modulation, index: usize) -> usize {
        let size = layout.data().len() * modulation.bits();
        let step = (3 * size / 8..)
            .find(|&step| coprime(step, size))
            .unwrap_or(1);
        index * step % size
    }

    fn max_length(&self) -> usize {
        4096
    }

    fn wrapping(&self) -> usize {
        0
    }

    fn overhead(&self) -> usize {
        CHECK_BYTES
    }

    fn pack(&self, header: Header, data: &[u8], _: u64, body: &mut Vec<u8>) -> Header {
        body.clear();
        body.extend_from_slice(data);
        body.extend(self.check(&header, data));
        scramble(body, &SCRAMBLER, self.scrambler_start(&header));
        header
    }

    fn pad(&self, header: &Header, bits: &mut [u8]) {
        let end = header.length + CHECK_BYTES;
        scramble(
            &mut bits[end..],
            &SCRAMBLER,
            self.scrambler_start(header) + end,
        );
        if header.code != Code::None {
            bits[end] &= 0xc0;
        }
    }

    fn unpack(&self, header: &Header, body: &[u8], payload: &mut Vec<u8>) -> bool {
        payload.clear();
        payload.extend_from_slice(body);
        scramble(payload, &SCRAMBLER, self.scrambler_start(header));
        let (data, check) = payload.split_at(header.length);
        let holds = self.check(header, data) == check;
        payload.truncate(header.length);
        holds
    }

    fn data<'a>(&self, payload: &'a [u8]) -> Option<&'a [u8]> {
        Some(payload)
    }
}

fn coprime(a: usize, b: usize) -> bool {
    if b == 0 { a == 1 } else { coprime(b, a % b) }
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
            modulation in 0..7usize, code in 0..4usize, length in 0..=4096usize,
            transfer: u16, offset in 0..1u64 << 40, last: bool, flipped in 0..96usize,
        ) {
            let place = Some(Place::new(transfer, offset, last));
            let header = Header { modulation: MODULATIONS[modulation], code: CODES[code], length, place };
            let mut bits = NativeFormat.write_header(&header);
            prop_assert_eq!(NativeFormat.read_header(&bits), Some(header));
            bits[flipped / 8] ^= 1 << (flipped % 8);
            prop_assert_eq!(NativeFormat.read_header(&bits), None);
        }
    }
}
