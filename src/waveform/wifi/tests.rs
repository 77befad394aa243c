use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::aggregate::{DELIMITER_BYTES, aligned, delimiter, split};
use super::signal::{self, SERVICE_BYTES};
use super::*;
use crate::dsp::testing::bytes;
use crate::dsp::{Grid, Modulation};
use crate::fec::Code;
use crate::waveform::sequence::{WIFI_TAPS, packed, scramble, shift_register};
use crate::waveform::{Contents, Header, Mapper, Phy, Reading, Unsupported, Waveform};

/// The frame of the standard's worked example (annex I.1): 100 bytes at 36 Mb/s.
fn example() -> Header {
    Header {
        length: 100,
        ..Header::new(Modulation::Qam16, Code::ThreeQuarters)
    }
}

#[test]
fn the_preamble_is_that_of_the_worked_example() {
    let (waveform, scale) = (Waveform::wifi(), 52f32.sqrt() / 64.0);
    for (at, re, im) in [
        (1, -0.132, 0.002),
        (3, 0.143, -0.013),
        (192, 0.156, 0.0),
        (193, -0.005, -0.120),
    ] {
        let error = waveform.preamble()[at] * scale - C32::new(re, im);
        assert!(error.norm() < 1e-3, "sample {at}");
    }
}

#[test]
fn the_signal_symbol_is_that_of_the_worked_example() {
    let (waveform, mut tones) = (Waveform::wifi(), Grid::new(1, 64));
    waveform.write_header(&example(), &mut tones, 0);
    let signs = waveform
        .layout()
        .data()
        .iter()
        .map(|&column| tones[0][column].re > 0.0);
    let bits = signs.fold(0, |bits, one| bits << 1 | u64::from(one));
    assert_eq!(bits, 0x94d0_1483_2494);
}

#[test]
fn the_first_data_symbol_is_that_of_the_worked_example() {
    let (waveform, mut tones) = (Waveform::wifi(), Grid::new(6, 64));
    let mut body = b"\0\0\x04\x02\0\x2e\0\x60\x08\xcd\x37\xa6\0\x20\xd6\x01\x3c\xf1".to_vec();
    body.resize(SERVICE_BYTES + 100, 0);
    // The example's scrambler starts 0, 1, 1, 0, 1, 1, 0, 0.
    let sequence = packed(shift_register(WIFI_TAPS, 0x7f), 127);
    let start = sequence.iter().position(|&byte| byte == 0x36).unwrap();
    scramble(&mut body, &sequence, start);
    Mapper::new(&waveform).map(&example(), &body, &mut tones, 0);
    let lowest = [(-1, 1), (-1, 1), (1, 1), (-3, -3), (1, 3)];
    let above_dc = [(-1, 3), (1, 3), (-3, 1), (3, -3), (1, 1), (-1, -1)];
    for (column, (re, im)) in (32 - 26..).zip(lowest).chain((33..).zip(above_dc)) {
        let error = tones[0][column] - C32::new(re as f32, im as f32) * 0.316;
        assert!(error.norm() < 2e-3, "column {column}");
    }
}

#[test]
fn frames_beyond_the_receiver_are_named() {
    let (waveform, disguise) = (Waveform::wifi(), example());
    let with_crc = |fields: u128| fields | u128::from(signal::crc8(fields, 34)) << 34;
    let ht = |fields: u128| signal::parse_ht(with_crc(fields));
    let vht = |fields: u128| signal::parse_vht(&waveform, with_crc(fields), &disguise);
    for (reading, kind) in [
        (ht(15 | 100 << 8), Unsupported::Streams),
        (ht(7 | 1 << 7 | 100 << 8), Unsupported::Wide),
        (ht(7), Unsupported::Sounding),
        (ht(8), Unsupported::Sounding),
        // Two streams' fields last six symbols, which L-SIG gives as 15 bytes.
        (
            signal::parse_vht(
                &waveform,
                with_crc(1 << 10),
                &Header {
                    length: 15,
                    ..disguise
                },
            ),
            Unsupported::Sounding,
        ),
        (vht(2), Unsupported::Wide),
        (vht(5 << 4), Unsupported::MultiUser),
        (vht(1 << 10), Unsupported::Streams),
    ] {
        assert_eq!(reading, Reading::Unsupported(kind));
    }
}

/// A descrambled aggregate of packets with so many data bytes, and where each delimiter starts.
fn aggregate(lengths: &[usize]) -> (Vec<u8>, Vec<usize>) {
    let (mut body, mut starts) = (vec![0; SERVICE_BYTES], Vec::new());
    for (count, &length) in (0..).zip(lengths) {
        body.resize(aligned(body.len()), 0);
        starts.push(body.len());
        body.extend(delimiter(length + mac::WRAPPING, false));
        mac::wrap(&bytes(length, count), false, count, &mut body);
    }
    (body, starts)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_legacy_header_survives_and_no_flipped_bit_does(length in 5..4096usize, flipped in 0..18u32) {
        let header = Header { length, phy: Some(Phy::Legacy), ..example() };
        let bits = signal::legacy(&header);
        prop_assert_eq!(signal::parse_legacy(bits), Some(header));
        prop_assert_eq!(signal::parse_legacy(bits ^ 1 << flipped), None);
    }

    #[test]
    fn an_ht_header_survives_and_no_flipped_bit_does(
        mcs in 0..8u8, length in 1..65536usize, flags: [bool; 4], flipped in 0..42u32,
    ) {
        let ([ldpc, short_guard, stbc, aggregated], phy) = (flags, Some(Phy::Ht));
        let (modulation, code) = Phy::Ht.scheme(mcs, ldpc).unwrap();
        let header = Header { length, phy, short_guard, stbc, aggregated, ..Header::new(modulation, code) };
        let bits = signal::ht(&header);
        prop_assert_eq!(signal::parse_ht(bits), Reading::Frame(header));
        prop_assert_eq!(signal::parse_ht(bits ^ 1 << flipped), Reading::Invalid);
    }

    #[test]
    fn damage_in_an_aggregate_costs_only_the_packet_that_it_hits(
        lengths in prop::collection::vec(0..200usize, 2..8),
        (hit, at, change) in (0..8usize, 0..400usize, 1..=255u8),
        in_delimiter: bool,
    ) {
        let ((mut body, starts), hit) = (aggregate(&lengths), hit % lengths.len());
        let offset = match in_delimiter {
            true => at % DELIMITER_BYTES,
            false => DELIMITER_BYTES + at % (lengths[hit] + mac::WRAPPING),
        };
        body[starts[hit] + offset] ^= change;
        let mut packets = Vec::new();
        split(&body, |_| false, &mut packets);
        let got: Vec<_> = packets.iter().map(|span| (span.payload.start, span.verified.is_some())).collect();
        let starts = starts.iter().enumerate();
        let want: Vec<_> = starts.map(|(n, at)| (at + DELIMITER_BYTES, in_delimiter || n != hit)).collect();
        prop_assert_eq!(got, want);
    }

    #[test]
    fn a_damaged_service_field_costs_an_aggregate_nothing(count: u64, change in 1..128u8) {
        let (waveform, data, mut body) = (Waveform::wifi(), bytes(300, 1), Vec::new());
        let header = Header { phy: Some(Phy::Ht), aggregated: true, ..example() };
        let format = waveform.format();
        let header = format.pack(&waveform, header, &mut data.chunks(100), count >> 1, &mut body);
        body[0] ^= change;
        let mut contents = Contents::default();
        format.unpack(&header, &body, &mut contents);
        prop_assert_eq!(contents.verified().count(), 3);
    }
}
