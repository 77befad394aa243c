use super::*;

#[test]
fn known_bytes_give_known_values() {
    let cases: [(&str, &[u8], [f32; 2]); 10] = [
        ("cs8", &[0x80, 0x40], [-1.0, 0.5]),
        ("cu8", &[0, 255], [-127.5 / 128.0, 127.5 / 128.0]),
        ("sc16", &[0, 0x80, 0, 0x20], [-1.0, 0.25]),
        ("ci16_be", &[0x80, 0, 0x20, 0], [-1.0, 0.25]),
        (
            "cu16",
            &[0, 0x80, 0xff, 0x7f],
            [1.0 / 65536.0, -1.0 / 65536.0],
        ),
        ("cs24", &[0, 0, 0xc0, 0, 0, 0x40], [-0.5, 0.5]),
        ("ci32_le", &[0, 0, 0, 0xc0, 0, 0, 0, 0x40], [-0.5, 0.5]),
        (
            "cf32_be",
            &[0x40, 0x40, 0, 0, 0xbf, 0x80, 0, 0],
            [3.0, -1.0],
        ),
        ("rf64_le", &[0, 0, 0, 0, 0, 0, 8, 0x40], [3.0, 0.0]),
        ("ri8", &[0xc0], [-0.5, 0.0]),
    ];
    for (name, bytes, [i, q]) in cases {
        let mut samples = [C32::ONE; 3];
        name.parse::<Format>()
            .unwrap()
            .decode(&mut bytes.repeat(3), &mut samples);
        assert_eq!(samples, [C32::new(i, q); 3], "{name}");
    }
    let said = "cs61".parse::<Format>().unwrap_err().to_string();
    assert!(said.contains("the nearest is `cs16`"), "{said}");
}

#[test]
fn extensions_name_their_formats() {
    for (extensions, format) in [
        ("cf32 fc32 cfile complex", Format::CF32),
        ("cf64 fc64", Format::CF64),
        ("cs32 sc32 c32", Format::CS32),
        ("CS16 sc16 c16 complex32s", Format::CS16),
        ("cs8 sc8 c8 complex16s", Format::CS8),
        ("cu8 uc8 complex16u data", Format::CU8),
        ("cu16 complex32u", Format::CU16),
    ] {
        for extension in extensions.split(' ') {
            let bytes = encode(format, &noise(500, 0.2));
            let (_, found) = Folder::new().read(&format!("a.{extension}"), bytes);
            assert_eq!((found.format, found.evidence), (format, Evidence::Name));
            assert_eq!(found.warnings, [""; 0]);
        }
    }
}

#[test]
fn names_give_rate_and_frequency() {
    for (name, frequency, rate) in [
        (
            "gqrx_20190630_203446_98901000_1800000_fc.raw",
            Some(98.901e6),
            Some(1.8e6),
        ),
        ("g001_433.92M_250k.cu8", Some(433.92e6), Some(250e3)),
        ("a-2.4GHz-20Msps.cs8", Some(2.4e9), Some(20e6)),
        ("SDRSharp_20160101_231914Z_12kHz_IQ.wav", Some(12e3), None),
        ("HDSDR_20140419_185856Z_8500kHz_RF.wav", Some(8.5e6), None),
        (
            "baseband_137100000Hz_17-31-42_10-11-2026.wav",
            Some(137.1e6),
            None,
        ),
        ("wifi_20M.cs8", Some(20e6), None),
        ("wifi-48.cs16", None, None),
    ] {
        let tuning = name::tuning(Path::new(name));
        assert_eq!((tuning.frequency, tuning.rate), (frequency, rate), "{name}");
    }
    let (_, found) = Folder::new().read("wifi_20M.cs16", codes(100).0);
    assert!(found.warnings[0].contains("'rate' 20M"));
}

#[test]
fn content_tells_the_format_at_any_level_and_never_contradicts_a_true_label() {
    let folder = Folder::new();
    let plain = noise(3000, 1.0);
    let formats = [
        "cf32", "cf64", "cs32", "cs16", "cu16", "cs8", "cu8", "cs16_be",
    ];
    for format in formats.map(|name| name.parse::<Format>().unwrap()) {
        for (rms, dc) in [(0.01, 0.0), (0.05, 0.4), (0.3, 0.0), (0.7, 0.0), (3.0, 0.1)] {
            // Positive 8-bit codes in a big-endian word are also valid, smaller, little-endian ones.
            for eight_bit in [false, !format.big_endian] {
                let mut signal = vec![C32::ZERO; 20_000];
                signal.extend(plain.iter().map(|x| x * rms + C32::new(dc, dc / 2.0)));
                if eight_bit {
                    Format::CS8.decode(&mut encode(Format::CS8, &signal), &mut signal);
                }
                let (bytes, case) = (encode(format, &signal), (format, rms, dc, eight_bit));
                assert_eq!(folder.read("a.bin", &bytes).1.format, format, "{case:?}");
                let (_, labelled) = folder.read(&format!("a.{format}"), &bytes);
                assert_eq!(labelled.warnings, [""; 0], "{case:?}");
            }
        }
    }
}

#[test]
fn content_tells_widened_codes_and_codes_whose_sign_was_not_extended() {
    let folder = Folder::new();
    for rms in [0.02, 0.1, 0.4, 1.0] {
        let signal = noise(5000, rms);
        let values: &[f32] = bytemuck::cast_slice(&signal);
        let words = |bits: i32, word: &dyn Fn(f32) -> i32| -> Vec<u8> {
            let full = 2f32.powi(bits - 1);
            let codes = values
                .iter()
                .map(|x| (x * full).round().clamp(1.0 - full, full - 1.0));
            codes
                .flat_map(|code| (word(code) as u16).to_le_bytes())
                .collect()
        };
        for (scale, shift) in [
            (256.0, -102.4),
            (256.0, 128.0),
            (257.0, 0.0),
            (32767.0 / 127.0, 0.0),
        ] {
            let widened = words(8, &|code| (code * scale + shift) as i32);
            let format = folder.read("a.iq", &widened).1.format;
            assert_eq!(format, Format::CS16, "{rms} {scale} {shift}");
            assert_eq!(folder.read("a.cs16", &widened).1.warnings, [""; 0]);
        }
        for bits in [12, 14] {
            let full = 1 << (bits - 1);
            let unextended = words(bits, &|code| code as i32 & (2 * full - 1));
            for name in ["a.iq", "a.cs16"] {
                let (samples, found) = folder.read(name, &unextended);
                assert_eq!(
                    found.format.to_string(),
                    format!("cs{bits}in16"),
                    "{rms} {name}"
                );
                assert!((samples[7].re - values[14].clamp(-1.0, 1.0)).abs() < 1e-3);
            }
            let offset_binary = words(bits, &|code| (code * 1.001) as i32 + full);
            let format = folder.read("a.cs16", offset_binary).1.format;
            assert_eq!(format, Format::CS16, "{rms} {bits}");
        }
    }
}

#[test]
fn bursts_of_unextended_codes_are_told_over_a_floor_of_one_code() {
    let (burst, floor) = (noise(2000, 0.4), noise(2000, 0.4 / 2048.0));
    let format = Format::in_16_bits(12);
    let bytes = encode(format, &[floor, burst].concat());
    assert_eq!(Folder::new().read("a.iq", bytes).1.format, format);
}

#[test]
fn content_tells_test_waveforms_of_a_few_values() {
    let (folder, mut rng) = (Folder::new(), StdRng::seed_from_u64(1));
    let on_circle =
        |n: u8, count: u8| C32::cis(std::f32::consts::TAU * f32::from(n) / f32::from(count));
    let level = |n: u8| (f32::from(n % 4) - 1.5) * 0.4;
    let alphabets: [(&str, &dyn Fn(u8) -> C32); 5] = [
        ("QPSK", &|n| on_circle(n % 4 * 2 + 1, 8)),
        ("QPSK of 0.7071", &|n| {
            C32::new(level(n).signum(), level(n / 4).signum()) * 7071.0 / 1e4
        }),
        ("16-QAM", &|n| C32::new(level(n), level(n / 4))),
        ("BPSK", &|n| C32::new(level(n).signum(), 0.0)),
        ("8-PSK", &|n| on_circle(n % 8, 8)),
    ];
    for (index, (name, point)) in alphabets.into_iter().enumerate() {
        let signal: Vec<C32> = (0..5000).map(|_| point(rng.random())).collect();
        let formats = [Format::CF32, Format::CF64, Format::CS16, Format::CS8];
        for &format in &formats[..if index < 3 { 4 } else { 2 }] {
            let found = folder.read("a.bin", encode(format, &signal)).1.format;
            assert_eq!(found, format, "{name}");
        }
    }
}

#[test]
fn noise_under_one_code_contradicts_no_label() {
    for codes in [0.2, 0.3, 0.5, 1.0] {
        let bytes = encode(Format::CS8, &noise(20_000, codes / 128.0));
        assert_eq!(
            Folder::new().read("a.cs8", bytes).1.warnings,
            [""; 0],
            "{codes}"
        );
    }
}

#[test]
fn faint_noise_is_no_test_waveform() {
    for format in [Format::CS8, Format::CU8] {
        let bytes = encode(format, &noise(20_000, 1.0 / 128.0));
        assert_eq!(Folder::new().read("a.iq", bytes).1.format, format);
    }
}

#[test]
fn codes_in_floats_stay_floats_when_their_peaks_are_restored() {
    for rail in [0.9, 1.3, 2.0, 3.0] {
        let restored = |x: f32| match x.abs() < 1.0 {
            true => (x * 128.0).round() / 128.0,
            false => x,
        };
        let mut signal = noise(20_000, 1.0 / rail);
        for x in &mut signal {
            *x = C32::new(restored(x.re), restored(x.im));
        }
        for name in ["a.cf32", "a.iq"] {
            let (_, found) = Folder::new().read(name, encode(Format::CF32, &signal));
            assert_eq!(found.format, Format::CF32, "{name} {rail}");
            assert!(!found.warnings.concat().contains("looks like"), "{rail}");
        }
    }
}

#[test]
fn a_false_label_is_pointed_out() {
    let (folder, signal) = (Folder::new(), noise(3000, 0.1));
    for (name, truth, read_as) in [
        ("a.cf32", Format::CS16, Format::CS16),
        ("a.cf32", Format::CF64, Format::CF64),
        ("a.cf64", Format::CF32, Format::CF32),
        ("a.c8", Format::CF32, Format::CF32),
        ("a.cs8", Format::CU8, Format::CS8),
        ("a.cs16", Format::CS8, Format::CS16),
        ("a.cs16", Format::CF32, Format::CS16),
    ] {
        let (_, found) = folder.read(name, encode(truth, &signal));
        assert_eq!(found.format, read_as, "{name}");
        assert!(found.warnings[0].contains(&format!("looks like {truth}")));
    }
}

#[test]
fn what_is_not_a_capture_is_named() {
    let folder = Folder::new();
    let mut rng = StdRng::seed_from_u64(1);
    let random: Vec<u8> = (0..50_000).map(|_| rng.random()).collect();
    assert!(folder.refusal("a.bin", random).contains("random bytes"));
    assert!(folder.refusal("a.cf32", "").ends_with("the file is empty"));
    assert!(
        folder
            .refusal("a.cf32", [1, 2, 3])
            .contains("one cf32 sample")
    );
    for (magic, name) in [
        (&b"BZh91AY&SY"[..], "bzip2"),
        (b"\xfd7zXZ\0", "xz"),
        (b"IT++\x03", "IT++"),
        (b"MATLAB 5.0", "MATLAB"),
        (b"{TYPE:SMU-WV,0}{WAVEFORM-397:#", "tail -c +31"),
    ] {
        let said = folder.refusal("a.cs8", [magic, &codes(99).0].concat());
        assert!(said.contains(name), "{said}");
    }
    assert!(
        folder
            .refusal("a.wav", codes(99).0)
            .contains("no wav header")
    );
}

#[cfg(unix)]
#[test]
fn a_pipe_gives_what_it_has_and_keeps_a_split_sample() {
    use std::io::Write;
    let (mut writer, path, _guard) = pipe();
    let (bytes, samples) = codes(10);
    writer.write_all(&bytes[..14]).unwrap();
    let options = ReadOptions {
        format: Some(Format::CS16),
        ..ReadOptions::default()
    };
    let mut reader = Reader::open(path, &options).unwrap();
    assert_eq!(
        reader.read(&mut [C32::ZERO; 99]).unwrap(),
        Piece::Samples(3)
    );
    writer.write_all(&bytes[14..39]).unwrap();
    drop(writer);
    assert_eq!(drain(reader, 4).unwrap().0, samples[3..9]);
}
