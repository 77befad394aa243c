use std::io::Write;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/samples")
        .join(name)
}

/// What the scripts in `tests/samples` give to the other programs.
fn ramp() -> Vec<C32> {
    (0..300)
        .map(|n| C32::new(1.0, -1.0) * (n as f32 / 32768.0))
        .collect()
}

#[test]
fn gnu_radios_own_files_give_their_samples_gaps_and_tuning() {
    let folder = Folder::new();
    let inline = std::fs::read(sample("gnuradio/inline.dat")).unwrap();
    let names = ["inline.dat", "detached.dat", "detached.dat.hdr"];
    let paths = names.map(|name| sample("gnuradio").join(name));
    for path in paths.into_iter().chain([folder.put("a.gz", gzip(&inline))]) {
        let mut reader = Reader::open(&path, &ReadOptions::default()).unwrap();
        let found = reader.description().clone();
        assert_eq!(
            (found.tuning.rate, found.tuning.frequency),
            (Some(2e6), Some(915e6))
        );
        assert_eq!(
            (found.container, found.warnings),
            (Container::FileMeta, vec![])
        );
        while reader.read(&mut [C32::ZERO; 7]).unwrap() != Piece::End {}
        assert_eq!(reader.frequency(), Some(868e6));
        let reader = Reader::open(&path, &ReadOptions::default()).unwrap();
        assert_eq!(
            drain(reader, 50).unwrap(),
            (ramp(), vec![(100, 1000), (200, 0)])
        );
    }
    // A flowgraph that is killed has not filled in its last header's length.
    let mut killed = inline.clone();
    let length = killed.windows(5).rposition(|key| key == b"bytes").unwrap() + 6;
    killed[length..length + 8].fill(0);
    assert_eq!(folder.read("killed.dat", killed).0, ramp());
    assert_eq!(folder.read("cut.dat", &inline[..700]).0, ramp()[..64]);
}

#[test]
fn a_file_meta_file_that_is_cut_in_a_header_gives_a_warning() {
    let (folder, inline) = (
        Folder::new(),
        std::fs::read(sample("gnuradio/inline.dat")).unwrap(),
    );
    let last_header = inline.windows(5).rposition(|key| key == b"bytes").unwrap();
    let (samples, found) = folder.read("cut.dat", &inline[..last_header]);
    assert!(samples.len() >= 200 && ramp().starts_with(&samples));
    assert!(found.warnings.concat().contains("cut short"), "{found:?}");
}

#[test]
fn numpys_own_files_are_read_in_any_type_and_order() {
    for name in [
        "complex64",
        "complex128_be",
        "row",
        "pairs",
        "planes",
        "fortran",
        "signals",
    ] {
        let path = sample(&format!("numpy/{name}.npy"));
        let (samples, found) = read_all(path, &ReadOptions::default()).unwrap();
        assert_eq!(
            (&samples[..], found.container),
            (&ramp()[..20], Container::Npy),
            "{name}"
        );
    }
    let read = |name, options: &ReadOptions| read_all(sample(name), options).map(|read| read.0);
    let integers = read("numpy/int64.npy", &ReadOptions::default()).unwrap();
    assert_eq!(integers[19], C32::new(19.0, -19.0));
    let refusal = read("numpy/flat.npy", &ReadOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("'format' cf32"));
    let options = ReadOptions {
        format: Some(Format::CF32),
        ..ReadOptions::default()
    };
    assert_eq!(read("numpy/flat.npy", &options).unwrap(), ramp()[..20]);
}

#[test]
fn sdriq_is_known_by_its_crc_and_has_full_scale_at_24_bits() {
    let (bytes, samples) = codes(500);
    let wide = bytes.as_chunks().0.iter();
    let wide = wide.flat_map(|&code| (i32::from(i16::from_le_bytes(code)) << 8).to_le_bytes());
    for (bits, data) in [(16u64, bytes.clone()), (24, wide.collect())] {
        let mut file = 48_000u32.to_le_bytes().to_vec();
        file.extend(
            [5_180_000_000, 1_700_000_000_000, bits]
                .map(u64::to_le_bytes)
                .concat(),
        );
        file.extend(crc32fast::hash(&file).to_le_bytes());
        file.extend(data);
        let (read, found) = Folder::new().read("renamed.bin", &file);
        assert_eq!((read, found.warnings), (samples.clone(), vec![]));
        assert_eq!(
            (found.tuning.rate, found.tuning.frequency),
            (Some(48e3), Some(5.18e9))
        );
        file[13] ^= 1;
        assert!(Folder::new().read("a.sdriq", file).1.warnings[0].contains("CRC"));
    }
}

#[test]
fn gzip_and_zstd_open_around_every_container() {
    let (folder, samples) = (Folder::new(), codes(3000).1);
    let tuning = Tuning {
        rate: Some(1e6),
        ..Tuning::default()
    };
    for (extension, pack) in [("gz", gzip as fn(&[u8]) -> Vec<u8>), ("zst", zstd)] {
        for name in ["a_1Msps.cs16", "a.wav", "a.sigmf", "b.sigmf-data"] {
            let path = folder.path(name);
            let mut writer = Writer::create(&path, Some(Format::CS16), &tuning).unwrap();
            writer.write(&samples).unwrap();
            writer.finish().unwrap();
            let plain = std::fs::read(&path).unwrap();
            std::fs::remove_file(path).unwrap();
            // Two members, as from `cat`.
            let packed = [pack(&plain[..1001]), pack(&plain[1001..])].concat();
            let name = format!("{name}.{extension}");
            let (read, found) = folder.read(&name, packed);
            assert_eq!(
                (found.tuning.rate, found.warnings),
                (Some(1e6), vec![]),
                "{name}"
            );
            assert!(read == samples, "{name}");
            if name.starts_with('b') {
                let by_meta = read_all(folder.path("b.sigmf-meta"), &ReadOptions::default());
                assert!(by_meta.unwrap().0 == samples);
            }
            std::fs::remove_file(folder.path(&name)).unwrap();
        }
    }
}

#[test]
fn a_compressed_file_that_is_cut_short_gives_its_start_and_damage_is_an_error() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(100_000));
    for mut packed in [gzip(&bytes), zstd(&bytes)] {
        let (read, found) = folder.read("a.cs16", &packed[..packed.len() * 3 / 4]);
        assert!(read.len() > 60_000 && samples.starts_with(&read));
        assert!(found.warnings[0].contains("cut short"));
        packed[200_000] ^= 4;
        let error = read_all(folder.put("b.cs16", packed), &ReadOptions::default()).unwrap_err();
        assert!(error.to_string().contains("damaged"), "{error}");
    }
    assert!(
        folder
            .refusal("a.gz", gzip(&gzip(&bytes)))
            .contains("twice")
    );
}

#[test]
fn a_zstd_bomb_meets_the_limit() {
    // A frame's header, then blocks that each repeat one byte 128 Ki times.
    let bomb = [
        &b"\x28\xb5\x2f\xfd\0\x38"[..],
        &b"\x02\0\x10\x01".repeat(1 << 14),
    ]
    .concat();
    let folder = Folder::new();
    let mut reader = Reader::open(folder.put("a.cf32.zst", bomb), &ReadOptions::default()).unwrap();
    let mut buffer = vec![C32::ZERO; 1 << 14];
    let error = loop {
        match reader.read(&mut buffer) {
            Ok(piece) => assert_ne!(piece, Piece::End),
            Err(error) => break error,
        }
    };
    assert!(error.to_string().contains("limit of 256 MiB"), "{error}");
}

#[test]
fn a_window_is_the_same_stretch_in_every_container() {
    let (folder, (bytes, samples)) = (Folder::new(), codes(1000));
    let window = |start, duration| ReadOptions {
        rate: Some(100.0),
        start: Some(start),
        duration: Some(duration),
        ..ReadOptions::default()
    };
    let read = |path, options| drain(Reader::open(path, &options)?, 64);
    let plain = folder.put("a.cs16", &bytes);
    for path in [plain.clone(), folder.put("a.cs16.gz", gzip(&bytes))] {
        let (found, gaps) = read(path.clone(), window(2.0, 1.5)).unwrap();
        assert_eq!((&found[..], gaps), (&samples[200..350], vec![(0, 200)]));
        assert_eq!(read(path, window(9.0, 5.0)).unwrap().0, samples[900..]);
    }
    let refusal = |options| read(plain.clone(), options).unwrap_err().to_string();
    assert!(refusal(window(10.0, 1.0)).contains("lasts 10 s"));
    assert!(refusal(window(-1.0, 1.0)).contains("'start' cannot"));
    assert!(refusal(window(1.0, 0.0)).contains("'duration' cannot"));
    let unrated = ReadOptions {
        rate: None,
        ..window(1.0, 1.0)
    };
    assert!(refusal(unrated).contains("add 'rate'"));

    // Lost samples take time too.
    let captures = r#"[{"core:sample_start": 0, "core:global_index": 0},
                       {"core:sample_start": 100, "core:global_index": 600}]"#;
    let meta = format!(r#"{{"global": {{"core:datatype": "ci16_le"}}, "captures": {captures}}}"#);
    folder.put("b.sigmf-data", &bytes);
    let found = read(folder.put("b.sigmf-meta", meta), window(7.0, 1.0)).unwrap();
    assert_eq!(found.0, samples[200..300]);
}
