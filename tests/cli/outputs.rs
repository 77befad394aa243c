//! Records, tones, packets and summaries.

use std::process::Command;

use crate::scratch::Scratch;

#[test]
fn records_describe_the_link() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 2000);
    scratch.ok("tx data --out air.cf32 --modulation qpsk --code 3/4 --snr 20 --cfo 0.01 --gap 500");
    let run = scratch.ok("rx air.cf32 --frames - --rate 2M");
    assert_eq!(run.payloads().concat(), data);

    let records = run.records();
    let number = |index: usize, key: &str| records[index][key].as_f64().unwrap();
    assert_eq!(records[1]["modulation"], "qpsk");
    assert_eq!(records[1]["code"], "3/4");
    assert_eq!((number(1, "offset"), number(1, "bytes")), (1500.0, 500.0));
    assert_eq!(
        (&records[0]["last"], &records[1]["last"]),
        (&false.into(), &true.into())
    );
    assert!((number(1, "sample") - number(0, "samples") - 500.0).abs() < 12.0);
    assert_eq!(number(1, "time_s"), number(1, "sample") / 2e6);
    assert!((number(0, "snr_db") - 20.0).abs() < 1.5);
    assert!((number(0, "level_db") + 12.0).abs() < 0.5);
    assert!((number(0, "cfo_hz") - 20e3).abs() < 100.0);

    let unrated = &scratch.ok("rx air.cf32 --frames -").records()[0];
    assert!(unrated["cfo_hz"].is_null() && unrated["time_s"].is_null());
}

/// The mean squared distance of some `cf32` tones from the nearest points of unit-power 16-QAM.
fn error_power(tones: &[u8]) -> f32 {
    let values = tones
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f32::from_le_bytes(bytes) * 10f32.sqrt());
    let errors = values.map(|value| (value.abs() - 2.0).abs() - 1.0);
    errors.map(|error| error * error / 10.0).sum::<f32>() / (tones.len() / 8) as f32
}

#[test]
fn symbols_are_compensated_even_where_frames_decode_without() {
    let scratch = Scratch::new();
    scratch.write_random("data", 6000);
    scratch.ok("tx data --out air.cf32 --distortion rapp --clip-ratio 1.3 --snr 40");
    scratch.ok("rx air.cf32 --method none --out copy --symbols plain");
    scratch.ok("rx air.cf32 --symbols compensated");
    let [plain, compensated] =
        ["plain", "compensated"].map(|name| error_power(&scratch.read(name)));
    assert!(compensated < plain / 4.0, "{compensated} against {plain}");
}

#[test]
fn a_retune_reaches_the_records_the_pcap_and_the_annotations() {
    let scratch = Scratch::new();
    scratch.write_random("data", 100);
    scratch.ok("tx data --out one.cf32 --waveform wifi");
    let (burst, channels) = (scratch.read("one.cf32"), [2412u16, 5180, 2412]);
    scratch.write("hops.sigmf-data", burst.repeat(3));
    let segment = |(index, &megahertz): (usize, &u16)| {
        let (start, hz) = (index * burst.len() / 8, f64::from(megahertz) * 1e6);
        serde_json::json!({"core:sample_start": start, "core:frequency": hz})
    };
    let metadata = serde_json::json!({
        "global": {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sample_rate": 20e6},
        "captures": channels.iter().enumerate().map(segment).collect::<Vec<_>>(),
    });
    scratch.write("hops.sigmf-meta", metadata.to_string());

    let outputs = "--frames - --pcap hops.pcap --annotations copy.sigmf-meta";
    for (name, outputs) in [("hops", outputs), ("copy", "--frames -")] {
        let run = scratch.ok(&format!("rx {name}.sigmf-meta --waveform wifi {outputs}"));
        let heard = run
            .records()
            .into_iter()
            .map(|record| record["frequency_hz"].as_f64());
        assert!(heard.eq(channels.map(|megahertz| Some(f64::from(megahertz) * 1e6))));
    }
    // The file's header is 24 bytes and a packet's 16. The channel is at byte 10 of radiotap's.
    let pcap = scratch.read("hops.pcap");
    let packets = pcap[24..].chunks((pcap.len() - 24) / 3);
    assert!(
        packets
            .map(|packet| u16::from_le_bytes([packet[26], packet[27]]))
            .eq(channels)
    );
    let copy: serde_json::Value = serde_json::from_slice(&scratch.read("copy.sigmf-meta")).unwrap();
    let edge = copy["annotations"][1]["core:freq_lower_edge"]
        .as_f64()
        .unwrap();
    assert!((5170e6..5180e6).contains(&edge));
}

#[test]
fn tshark_dissects_the_pcap() {
    let scratch = Scratch::new();
    scratch.write_random("data", 250);
    let aggregate = "radiotap.ampdu.reference radiotap.ampdu.flags.last";
    let ht = format!("radiotap.mcs.index radiotap.mcs.gi radiotap.mcs.fec {aggregate}");
    let vht = format!(
        "radiotap.vht.mcs.0 radiotap.vht.nss.0 radiotap.vht.gi radiotap.vht.coding.0 {aggregate}"
    );
    for (link, fields, values) in [
        (
            "--modulation qam64 --code 3/4",
            "radiotap.datarate",
            ["54"; 3],
        ),
        (
            "--mcs 7 --short-gi --aggregate 2",
            &ht,
            ["7 1 0 1 0", "7 1 0 1 1", "7 1 0 2 1"],
        ),
        (
            "--phy vht --mcs 8 --ldpc --aggregate",
            &vht,
            ["8 1 0 1 1 0", "8 1 0 1 1 0", "8 1 0 1 1 1"],
        ),
    ] {
        let link = format!("--waveform wifi {link} --frame-bytes 100 --snr 35");
        scratch.ok(&format!("tx data --out air_5180M_20000k.cs16 {link}"));
        scratch.ok("rx air_5180M_20000k.cs16 --waveform wifi --pcap air.pcap");

        let fields = format!(
            "{fields} radiotap.channel.freq wlan.fcs.status wlan.seq data.len _ws.expert.message"
        );
        let mut tshark = Command::new("tshark");
        tshark
            .args(["-n", "-o", "wlan.check_checksum:TRUE", "-T", "fields", "-r"])
            .arg(scratch.path("air.pcap"));
        tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
        let Ok(dissected) = tshark.output() else {
            return eprintln!("skipped: tshark is not installed");
        };
        let line = |seq: usize| format!("{} 5180 1 {seq} {} \n", values[seq], [100, 100, 50][seq]);
        // Later releases spell out their flags.
        let text = String::from_utf8_lossy(&dissected.stdout)
            .replace("True", "1")
            .replace("False", "0");
        assert_eq!(
            text.replace('\t', " "),
            (0..3).map(line).collect::<String>()
        );
    }
}

#[test]
fn only_what_is_given_a_dash_reaches_standard_output() {
    let scratch = Scratch::new();
    scratch.write_random("data", 100);
    let tx = scratch
        .ok("tx data --out air.cf32 --distortion saleh")
        .says("PAPR")
        .says("leakage");
    let rx = scratch
        .ok("rx air.cf32 --out copy")
        .says("1 good, 0 bad")
        .says("MS/s");
    for run in [tx, rx] {
        assert!(run.stdout.is_empty());
        assert!(
            !run.stderr.contains(['\x1b', '\r']),
            "no colour or progress off a terminal"
        );
    }
    assert_eq!(scratch.ok("rx air.cf32 --quiet").stderr, "");
    assert_eq!(
        scratch.ok("loopback data --out - --distortion none").stdout,
        scratch.read("data")
    );
}

/// The two cells of the row of a `loopback` table that counts good frames.
fn frames_good(table: &str) -> (u32, u32) {
    let row = table
        .lines()
        .find_map(|line| line.strip_prefix("frames good"))
        .unwrap();
    let mut cells = row.split_whitespace().map(|cell| cell.parse().unwrap());
    (cells.next().unwrap(), cells.next().unwrap())
}

#[test]
fn loopback_fails_without_compensation_and_works_with_it() {
    for arguments in ["loopback", "loopback --waveform wifi"] {
        let run = Scratch::new().ok(arguments);
        let (plain, compensated) = frames_good(run.text());
        assert!(plain <= 20 && compensated >= 195, "{}", run.text());
        assert!(
            ["PAPR", "EVM", "leakage"]
                .iter()
                .all(|figure| run.text().contains(figure))
        );
    }
}

#[test]
fn loopback_without_distortion_needs_no_compensation() {
    let run = Scratch::new().ok("loopback --distortion none --frame-bytes 100");
    assert_eq!(frames_good(run.text()), (200, 200));
}
