use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

const NAMES: [&str; 4] = ["a.iq", "a.wav", "a.sigmf-meta", "a.sigmf"];

/// Writes a capture, unless its container cannot hold the format.
fn write(path: &Path, format: Format, samples: &[C32]) -> Option<()> {
    let tuning = Tuning {
        rate: Some(1e6),
        ..Tuning::default()
    };
    let mut writer = Writer::create(path, Some(format), &tuning).ok()?;
    for part in samples.chunks(97) {
        writer.gap(3);
        writer.write(part).unwrap();
    }
    writer.finish().unwrap();
    Some(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_written_is_read_back_within_half_a_step(
        name in select(&NAMES),
        (_, format) in select(&format::NAMES),
        big_endian: bool,
        count in 1..700usize,
        buffer in 1..300usize,
    ) {
        let format = if big_endian { format.big_endian() } else { format };
        let (folder, signal) = (Folder::new(), noise(count, 0.15));
        prop_assume!(write(&folder.path(name), format, &signal).is_some());
        let options = ReadOptions { format: (name == "a.iq").then_some(format), ..ReadOptions::default() };
        let (samples, _) = drain(Reader::open(folder.path(name), &options)?, buffer)?;
        prop_assert_eq!(samples.len(), count);
        let tolerance = if format.is_float() { 0.0 } else { 0.5 / format.full_scale() as f32 + 1e-7 };
        for error in samples.iter().zip(&signal).map(|(a, b)| a - b) {
            prop_assert!(error.re.abs().max(error.im.abs()) <= tolerance, "{error}");
        }
    }

    #[test]
    fn a_damaged_capture_is_refused_or_gives_the_samples_it_promised(
        name in select(&NAMES),
        edits in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), b'0'..=b'9']), 0..4),
        cut in prop::option::weighted(0.3, any::<Index>()),
    ) {
        let folder = Folder::new();
        write(&folder.path(name), Format::CS16, &noise(if name == "a.wav" { 9 } else { 200 }, 0.1));
        let mut bytes = std::fs::read(folder.path(name))?;
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        match Reader::open(folder.put(name, bytes), &ReadOptions::default()) {
            Ok(reader) => prop_assert!(!drain(reader, 50)?.0.is_empty()),
            Err(error) => prop_assert!(error.is_usage(), "{error}"),
        }
    }
}
