//! Seeded property tests that hold for the headers of every waveform.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_wifi_header_survives_and_no_flipped_bit_does(
        modulation in select(&[Modulation::Bpsk, Modulation::Qpsk, Modulation::Qam16]),
        code in select(&[Code::Half, Code::ThreeQuarters]),
        length in 5..4096usize,
        flipped in 0..18usize,
    ) {
        let format = wifi::define().format;
        let header = Header { modulation, code, length, place: None };
        let mut bits = format.write_header(&header);
        prop_assert_eq!(format.read_header(&bits), Some(header));
        bits[flipped / 8] ^= 1 << (flipped % 8);
        prop_assert_eq!(format.read_header(&bits), None);
    }

    #[test]
    fn any_bits_are_refused_or_make_a_header_that_could_have_been_sent(
        waveform in select(vec![Waveform::wifi(), Waveform::default()]),
        bits: u128,
    ) {
        let format = waveform.format();
        let bits = (bits >> (128 - format.header_bits())).to_le_bytes();
        if let Some(header) = format.read_header(&bits) {
            prop_assert!(format.supports(header.modulation, header.code));
            prop_assert!(header.length <= format.max_length());
            prop_assert_eq!(format.write_header(&header), bits);
        }
    }
}
