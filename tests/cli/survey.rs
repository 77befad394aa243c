//! Several channels and stations in one capture. The frames are those of `station.rs`.

use serde_json::Value;
use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::{Run, Scratch};
use crate::station::{frame, ht_frame, packet};

const DATA: u8 = 0x08;

/// At 20 MS/s, with unit power.
fn traffic(packets: impl IntoIterator<Item = Vec<u8>>) -> Iq {
    let sent: Vec<_> = packets.into_iter().collect();
    let samples = sent.iter().flat_map(|packet| frame(packet)).collect();
    Iq { samples, sent }.padded()
}

fn chatter(id: u8, frames: u8, bytes: usize) -> Iq {
    let body = |n: u8| (0..bytes).map(|at| (at * at) as u8 ^ n).collect::<Vec<_>>();
    traffic((0..frames).map(|n| packet(DATA, id, &body(n))))
}

/// Channels 36 and 44 at 60 MS/s round 5200 MHz, with 12 and 8 packets of unlike lengths.
fn band(scratch: &Scratch) {
    let low = chatter(1, 12, 100).resampled(3.0).shifted(-1.0 / 3.0);
    let high = chatter(2, 8, 130).resampled(3.0).shifted(1.0 / 3.0);
    let mut high = high.samples.into_iter();
    let both = low.map(|x| x + 0.5 * high.next().unwrap_or_default());
    scratch.write("air_5200MHz_60Msps.cf32", both.noisy().cf32());
}

/// The good packets at 5180 and at 5220 MHz. There may be no others.
fn heard(run: &Run) -> [usize; 2] {
    let records = run.records();
    let counts = [(5180e6, "01"), (5220e6, "02")].map(|(hertz, id)| {
        let address = format!("02:00:00:00:00:{id}");
        let is_own = |it: &&Value| it["frequency_hz"] == hertz && it["transmitter"] == *address;
        records.iter().filter(is_own).count()
    });
    assert_eq!(counts[0] + counts[1], records.len(), "{}", run.stderr);
    counts
}

#[test]
fn every_channel_of_a_file_comes_out_in_time_order() {
    let scratch = Scratch::new();
    band(&scratch);
    let run = scratch
        .ok("rx air_5200MHz_60Msps.cf32 --frames -")
        .says("12 at channel 36");
    assert_eq!(heard(&run), [12, 8]);
    assert!(run.records().is_sorted_by_key(|it| it["sample"].as_u64()));

    let flags = "--format cf32 --rate 60M --freq 5200M --channel all --frames -";
    let piped = scratch.pipe(
        &format!("rx - {flags}"),
        &scratch.read("air_5200MHz_60Msps.cf32"),
    );
    assert_eq!(heard(&piped.exits(0)), [12, 8]);

    let found: Value =
        serde_json::from_slice(&scratch.ok("inspect air_5200MHz_60Msps.cf32 --json").stdout)
            .unwrap();
    let signals = found["signals"].as_array().unwrap();
    assert_eq!(signals.len(), 2);
    for (signal, offset) in signals.iter().zip([-20e6, 20e6]) {
        assert!((signal["offset_hz"].as_f64().unwrap() - offset).abs() < 1e5);
        assert_eq!(signal["waveform"], "wifi");
    }
}

#[test]
fn a_channel_or_a_frequency_selects_and_never_relabels() {
    let scratch = Scratch::new();
    band(&scratch);
    let receive =
        |flags: &str| scratch.run(&format!("rx air_5200MHz_60Msps.cf32 --frames - {flags}"));
    assert_eq!(heard(&receive("--channel 44").exits(0)), [0, 8]);
    assert_eq!(heard(&receive("--channel 36,44").exits(0)), [12, 8]);
    let one = receive("--waveform wifi --freq 5180M").exits(0);
    assert_eq!(heard(&one.says("also Wi-Fi at channel 44")), [12, 0]);
    receive("--channel 36,149").exits(2).says("channel 149");
    receive("--waveform wifi --freq 2437M").exits(2);
    receive("--offset 1M --offset=-20M").says("--offset");

    scratch.write("bare.cf32", scratch.read("air_5200MHz_60Msps.cf32"));
    let flags = "bare.cf32 --rate 60M --freq 5200M";
    scratch
        .ok(&format!("rx {flags}"))
        .says("if it is the capture's centre, add --channel all");
    let found: Value =
        serde_json::from_slice(&scratch.ok(&format!("inspect {flags} --json")).stdout).unwrap();
    let command = found["command"]
        .as_str()
        .unwrap()
        .strip_prefix("unclip ")
        .unwrap();
    assert_eq!(
        heard(&scratch.ok(&format!("{command} --frames -"))),
        [12, 8]
    );
}

#[test]
fn one_channel_of_a_recording_that_hops_is_only_that_channel() {
    let scratch = Scratch::new();
    let [first, second] = [chatter(1, 12, 100), chatter(2, 8, 130)].map(|air| air.noisy().cf32());
    let hop = first.len() / 8;
    let meta = serde_json::json!({
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 20e6, "core:version": "1.0.0"},
        "captures": [
            {"core:sample_start": 0, "core:frequency": 5180e6},
            {"core:sample_start": hop, "core:frequency": 5220e6},
        ],
    });
    scratch.write("hops.sigmf-meta", meta.to_string());
    scratch.write("hops.sigmf-data", [first, second].concat());
    for (flags, packets) in [
        ("--channel 36", [12, 0]),
        ("--channel 44", [0, 8]),
        ("--waveform wifi --freq 5220M", [0, 8]),
        ("--freq 5220M", [0, 8]),
        ("--waveform wifi", [12, 8]),
    ] {
        let run = scratch.ok(&format!("rx hops.sigmf-meta --frames - {flags}"));
        assert_eq!(heard(&run), packets, "{flags}");
    }
    scratch.refuses("rx hops.sigmf-meta --channel 36,149", "channel 149");
    scratch
        .ok("rx hops.sigmf-meta --channel 44 --offset 0")
        .says("in place of what the capture says");
    scratch
        .ok("inspect hops.sigmf-meta --freq 5180M")
        .says("retuned part-way");
    let late = format!(
        "inspect hops.sigmf-meta --json --channel 44 --start {}",
        hop as f64 / 20e6
    );
    let found: Value = serde_json::from_slice(&scratch.ok(&late).stdout).unwrap();
    assert_eq!(found["frequency_hz"], 5220e6);
}

#[test]
fn senders_on_two_channels_number_their_packets_apart() {
    let scratch = Scratch::new();
    scratch.write_random("data", 3000);
    let [low, high] = [(-20, 300), (20, 500)].map(|(offset, bytes)| {
        let flags = format!("--waveform wifi --rate 60M --offset={offset}M --frame-bytes {bytes}");
        bytemuck::pod_collect_to_vec::<u8, C32>(
            &scratch.ok(&format!("tx data --out - {flags}")).stdout,
        )
    });
    let mut high = high.into_iter();
    let both: Vec<_> = low
        .iter()
        .map(|x| x + high.next().unwrap_or_default())
        .collect();
    scratch.write("air.cf32", bytemuck::cast_slice(&both));
    let run = scratch.ok("rx air.cf32 --rate 60M --channel all --out copy");
    assert!(!run.stderr.contains("lacks"), "{}", run.stderr);
    assert_eq!(scratch.read("copy").len(), 6000);
}

#[test]
fn the_station_that_clips_is_told_from_one_that_does_not() {
    let scratch = Scratch::new();
    let name = [&[0; 12][..], &[0, 4], b"home"].concat();
    let beacon = traffic([packet(0x80, 1, &name), packet(0x24, 1, &[0; 8])]);
    let limited = chatter(2, 10, 400).map(|x| x / (x.norm() / 1.2).max(1.0));
    let air = beacon.then(&chatter(1, 10, 400)).then(&limited);
    scratch.write("air_2437MHz_20Msps.cf32", air.noisy().cf32());
    let lines = scratch
        .ok("rx air_2437MHz_20Msps.cf32 --stations -")
        .says("linear  home")
        .records();
    let [linear, clipped] = &lines[..] else {
        panic!("{lines:?}")
    };
    assert!(linear["packets"] == 12 && linear["ssid"] == "home" && linear["channel"] == 6);
    assert!(linear["clip_ratio"].is_null(), "{linear}");
    assert!(
        (clipped["clip_ratio"].as_f64().unwrap() - 1.2).abs() < 0.2,
        "{clipped}"
    );

    let records = scratch
        .ok("rx air_2437MHz_20Msps.cf32 --frames -")
        .records();
    assert!(records[0]["type"] == "beacon" && records[0]["receiver"] == "ff:ff:ff:ff:ff:ff");
    assert_eq!(records[1]["type"], "trigger");
}

#[test]
fn a_flood_of_addresses_does_not_grow_the_table_or_oust_a_busy_station() {
    let scratch = Scratch::new();
    let stranger = |n: u16| {
        let mut header = packet(DATA, 9, &[])[..24].to_vec();
        header[12..14].copy_from_slice(&n.to_le_bytes());
        [&header[..], &crc32fast::hash(&header).to_le_bytes()].concat()
    };
    let air = chatter(1, 3, 10).then(&traffic((0..1100).map(stranger)));
    scratch.write("air.cf32", air.cf32());
    let lines = scratch.ok("rx air.cf32 --stations -").records();
    assert!(lines.len() == 1024 && lines[0]["packets"] == 3);
}

#[test]
fn ofdm_of_another_standard_is_measured_and_guessed() {
    let scratch = Scratch::new();
    // LTE's narrowest: 72 tones 15 kHz apart, here with a prefix of 9 in every symbol.
    let signs = scratch.write_random("signs", 400 * 72);
    let symbol = |signs: &[u8]| {
        let tones = || (-36..=36).filter(|&tone| tone != 0).zip(signs);
        let sample = |n: i32| -> C32 {
            let phase = |tone: i32, sign: u8| (tone * n) as f32 / 128.0 + f32::from(sign % 4) / 4.0;
            tones()
                .map(|(tone, &sign)| C32::cis(std::f32::consts::TAU * phase(tone, sign)))
                .sum()
        };
        (-9..128).map(sample).collect::<Vec<_>>()
    };
    let air = Iq {
        samples: signs.chunks(72).flat_map(symbol).collect(),
        sent: Vec::new(),
    };
    scratch.write("air.cf32", air.map(|x| x / 8.5).noisy().cf32());
    let found: Value =
        serde_json::from_slice(&scratch.ok("inspect air.cf32 --rate 1.92M --json").stdout).unwrap();
    let ofdm = &found["ofdm"];
    assert!(
        (ofdm["symbol"].as_f64().unwrap() - 128.0).abs() < 0.5,
        "{ofdm}"
    );
    assert!(
        (ofdm["prefix"].as_f64().unwrap() - 9.0).abs() < 0.5,
        "{ofdm}"
    );
    assert!(ofdm["standard"].as_str().unwrap().contains("LTE"), "{ofdm}");
}

#[test]
fn greenfield_frames_and_centred_wide_ones_are_named() {
    let scratch = Scratch::new();
    for (kind, channels) in [
        ("802.11n greenfield", 1),
        ("40 MHz or wider", 2),
        ("40 MHz or wider", 4),
    ] {
        let samples = ht_frame(channels == 1, channels > 1).repeat(5);
        let one = || {
            Iq {
                samples: samples.clone(),
                sent: Vec::new(),
            }
            .padded()
        };
        // A wide frame's opening is the same in each 20 MHz of it.
        let ratio = f64::from(channels);
        let copy = |at: u8| {
            one()
                .resampled(ratio)
                .shifted((f64::from(at) + 0.5) / ratio - 0.5)
        };
        let air = (1..channels).fold(copy(0), |sum, at| {
            let mut other = copy(at).samples.into_iter();
            sum.map(|x| x + C32::I * other.next().unwrap_or_default())
        });
        scratch.write("a.cf32", air.noisy().cf32());
        let rate = format!("--rate {}M", 20 * channels);
        let found: Value =
            serde_json::from_slice(&scratch.ok(&format!("inspect a.cf32 {rate} --json")).stdout)
                .unwrap();
        assert!(found["undecodable"][kind].as_u64() >= Some(5), "{found}");
        let run = scratch.ok(&format!("rx a.cf32 {rate} --frames -"));
        assert!(run.says(kind).stdout.is_empty());
    }
}

#[test]
fn of_two_broadcasts_side_by_side_the_stronger_is_received() {
    let scratch = Scratch::new();
    let [weak, strong] = [(1, "-1.1M --backoff 18"), (2, "1M")].map(|(id, place)| {
        let stream = [&[0x47][..], &[id; 187]].concat().repeat(300);
        let flags =
            format!("--waveform dvb-t --bandwidth 2M --rate 5M --modulation qpsk --offset={place}");
        bytemuck::pod_collect_to_vec::<u8, C32>(
            &scratch
                .pipe(&format!("tx - --out - {flags}"), &stream)
                .exits(0)
                .stdout,
        )
    });
    let samples = weak
        .iter()
        .zip(strong)
        .map(|(a, b)| 4.0 * (a + b))
        .collect();
    scratch.write(
        "air.cf32",
        Iq {
            samples,
            sent: Vec::new(),
        }
        .noisy()
        .cf32(),
    );
    let stream = scratch.ok("rx air.cf32 --rate 5M --out -").stdout;
    assert!(
        stream
            .chunks(188)
            .filter(|packet| packet[1..] == [2; 187])
            .count()
            >= 290
    );
}
