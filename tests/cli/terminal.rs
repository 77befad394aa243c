//! What a person types and reads: lists, windows, figures and completions.

use serde_json::Value;

use crate::iq::Iq;
use crate::scratch::Scratch;

#[test]
fn rx_finds_the_waveform_of_a_file_and_says_so() {
    let scratch = Scratch::new();
    for waveform in ["wifi", "native64", "native256", "native1024"] {
        let iq = Iq::transmit(&format!("--waveform {waveform}"), 3, 1000).padded();
        scratch.write("a.cf32", Iq::silence(300_000).then(&iq).noisy().cf32());
        let run = iq.arrived_in(scratch.run("rx a.cf32 --frames -"), waveform);
        run.says(&format!("--waveform {waveform}"));
        scratch.write(
            "b.cf32",
            iq.resampled(2.0).shifted(0.2).mirrored().noisy().cf32(),
        );
        let run = iq.arrived_in(scratch.run("rx b.cf32 --rate 40M --frames -"), waveform);
        run.says("--waveform-rate 20M --offset 8M --swap-iq");
    }
}

#[test]
fn the_list_has_a_line_for_each_packet() {
    let scratch = Scratch::new();
    scratch.write_random("data", 250);
    scratch
        .ok("tx data --out a.cf32 --waveform wifi --frame-bytes 100 --mcs 3 --aggregate --snr 30");
    let run = scratch.ok("rx a.cf32 --rate 20M --list");
    let lines: Vec<_> = run.text().lines().collect();
    assert_eq!(lines.len(), 3);
    assert!(
        lines[2].contains(" s  good   HT MCS 3      78 B  SNR "),
        "{lines:?}"
    );
    assert!(lines[2].ends_with("data 02:75:6e:63:6c:70 > ff:ff:ff:ff:ff:ff, seq 2"));
    scratch.ok("tx data --out b.cf32");
    assert!(
        scratch
            .ok("rx b.cf32 --list")
            .text()
            .ends_with("byte 0, last\n")
    );
    assert!(!scratch.ok("rx b.cf32").stderr.contains("byte 0"));
    scratch.refuses("rx b.cf32 --list --frames -", "only one output");
}

#[test]
#[ignore = "needs UNCLIP_TEST_DATA"]
fn the_list_agrees_with_tshark_on_real_traffic() {
    let (scratch, data) = (Scratch::new(), std::env::var("UNCLIP_TEST_DATA").unwrap());
    let run = scratch.ok(&format!(
        "rx {data}/captures/wifi-24.cs16 --list --pcap a.pcap"
    ));
    let mut tshark = std::process::Command::new("tshark");
    tshark.args("-n -T fields -e wlan.ta -e wlan.ra -e wlan.seq -r".split(' '));
    let dissected = tshark.arg(scratch.path("a.pcap")).output().unwrap().stdout;
    let dissected = String::from_utf8(dissected).unwrap();
    let good: Vec<_> = run
        .text()
        .lines()
        .filter(|line| !line.contains(" bad "))
        .collect();
    assert!(good.len() > 10 && good.len() == dissected.lines().count());
    for (line, fields) in good.iter().zip(dissected.lines()) {
        let expected = fields.replacen('\t', " > ", 1).replace('\t', ", seq ");
        assert!(
            line.contains(expected.trim_end_matches(", seq ")),
            "{line}: {fields}"
        );
    }
}

/// What a terminal shows, by way of util-linux's `script`.
#[cfg(target_os = "linux")]
fn on_a_terminal(scratch: &Scratch, arguments: &str) -> String {
    let line = format!("'{}' {arguments}", env!("CARGO_BIN_EXE_unclip"));
    let mut script = std::process::Command::new("script");
    script
        .args(["-qc", &line, "/dev/null"])
        .current_dir(scratch.path(""));
    String::from_utf8_lossy(&script.output().unwrap().stdout).into()
}

#[cfg(target_os = "linux")]
#[test]
fn a_terminal_gets_the_list_unasked_and_never_samples() {
    let scratch = Scratch::new();
    scratch.write_random("data", 250);
    scratch.ok("tx data --out a.cf32 --waveform wifi");
    assert!(on_a_terminal(&scratch, "rx a.cf32 > /dev/null").contains("seq 0"));
    for arguments in ["rx a.cf32 --out copy", "rx a.cf32 --quiet"] {
        assert!(!on_a_terminal(&scratch, arguments).contains("seq 0"));
    }
    for arguments in [
        "tx data --out -",
        "rx a.cf32 --pcap -",
        "rx a.cf32 --symbols -",
    ] {
        assert!(on_a_terminal(&scratch, arguments).contains("it is a terminal"));
    }
}

#[test]
fn freq_start_and_duration_work_for_files() {
    let scratch = Scratch::new();
    scratch.write_random("data", 9000);
    scratch.ok(
        "tx data --out a.sigmf --rate 4M --waveform-rate 2M --offset 1M --freq 915M --gap 2000",
    );
    let all = scratch.ok("rx a.sigmf --frames -").records();
    assert_eq!(all[0]["frequency_hz"], 915e6);
    let time = |index: usize| all[index]["time_s"].as_f64().unwrap() - 2e-4;
    let window = format!("--start {} --duration {}", time(2), time(4) - time(2));
    scratch.refuses("rx a.sigmf --freq 433M", "add --offset 1M");
    let part = scratch
        .ok(&format!(
            "rx a.sigmf --frames - --freq 433M --offset 1M {window}"
        ))
        .records();
    let place = |record: &Value| (record["offset"].clone(), record["sample"].as_u64().unwrap());
    assert_eq!(part.len(), 2);
    for (found, expected) in part.iter().map(place).zip(all[2..].iter().map(place)) {
        assert!(found.0 == expected.0 && found.1.abs_diff(expected.1) <= 2);
    }
    assert_eq!(part[1]["frequency_hz"], 433e6);

    let found = scratch.ok("inspect a.sigmf --json --start 0.001 --duration 0.002");
    let found: Value = serde_json::from_slice(&found.stdout).unwrap();
    assert_eq!(
        (&found["samples"], &found["gaps"]),
        (&8000.into(), &0.into())
    );
    assert_eq!(found["frequency_hz"], 914e6);
    scratch.refuses("rx a.sigmf --start 5", "ends before --start");
}

#[test]
fn loopbacks_bit_error_rate_is_that_of_theory() {
    let scratch = Scratch::new();
    let figures = |flags: &str| -> Value {
        serde_json::from_slice(&scratch.ok(&format!("loopback --json {flags}")).stdout).unwrap()
    };
    let ber = |figures: &Value, column: &str| figures[column]["bit_error_rate"].as_f64().unwrap();
    // Each tone has 256 / 216 of the SNR, so Q(sqrt(1.185 * 6.31)) is 3.1e-3. Estimating the
    // channel and the phase costs a little.
    let noisy = figures("--distortion none --modulation qpsk --snr 8 --frame-bytes 300");
    assert!(
        (3e-3..5e-3).contains(&ber(&noisy, "uncompensated")),
        "{noisy:#}"
    );
    assert_eq!(noisy["uncompensated"]["bits"], 200 * 300 * 8);

    scratch.write_random("data", 30_000);
    for flags in ["--waveform wifi", "--waveform wifi --aggregate 3"] {
        let overdriven = figures(&format!("data {flags}"));
        assert!(
            (1e-4..0.2).contains(&ber(&overdriven, "uncompensated")),
            "{overdriven:#}"
        );
        assert_eq!(ber(&overdriven, "compensated"), 0.0);
    }
    scratch.refuses("loopback --json --frames -", "only one output");
}

#[test]
fn completion_offers_each_flags_values() {
    let run = Scratch::new().ok("completions fish");
    for (flag, value) in [
        ("modulation", "qam64"),
        ("code", "ldpc-5/6"),
        ("phy", "vht"),
        ("waveform", "native1024"),
        ("format", "cu8"),
        ("out-format", "cs16"),
        ("method", "sabmp"),
        ("adc", "bandlimited"),
        ("distortion", "saleh"),
        ("peaks", "tellado"),
        ("radio", "hackrf"),
    ] {
        let (_, rest) = run.text().split_once(&format!(" -l {flag} ")).unwrap();
        let entry = rest.split("\ncomplete").next().unwrap();
        assert!(entry.contains(&format!("{value}\\t")), "{flag}: {entry}");
    }
}

#[test]
fn a_sweep_to_standard_output_writes_only_csv() {
    let scratch = Scratch::new();
    scratch.write("two.toml", include_str!("../samples/v1/experiment.toml"));
    let run = scratch.ok("sweep two.toml --csv -");
    assert!(run.text().starts_with("curve,") && run.text().lines().count() == 5);
    assert!(run.stderr.is_empty() && !scratch.path("two.svg").exists());
}
