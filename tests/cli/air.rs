//! `rx` and `inspect` name interference and a moving channel.

use crate::scratch::Scratch;

/// Ten 802.11 frames through a `channel`, as `air.cf32`.
fn capture(channel: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write_random("data.bin", 10_000);
    scratch.ok(&format!(
        "tx data.bin --out air.cf32 --waveform wifi --rate 20M --modulation qam64 --code 3/4 \
         --frame-bytes 1000 --snr 35 {channel}"
    ));
    scratch
}

const RX: &str = "rx air.cf32 --waveform wifi --rate 20M";

#[test]
fn each_spur_is_named_with_its_frequency_and_level() {
    let scratch = capture("--spur 10,offset=0.13 --spur=-10,offset=-0.25");
    (scratch.ok(RX).says("10 good"))
        .says("spur: at 2.6 MHz, 10 dB above the frames")
        .says("spur: at -5 MHz, 10 dB below the frames");
    let run = scratch.ok("inspect air.cf32 --rate 20M --json");
    let report: serde_json::Value = serde_json::from_str(run.text()).unwrap();
    let spur = &report["air"]["spurs"][0];
    assert_eq!(report["waveform"], "wifi");
    assert!((spur["offset_hz"].as_f64().unwrap() - 2.6e6).abs() < 100.0);
    assert!((spur["level_db"].as_f64().unwrap() - 10.0).abs() < 1.0);
}

#[test]
fn bursts_impulses_doppler_and_echoes_are_named() {
    for (channel, name) in [
        ("--burst=-10,length=1500,interval=3000", "bursts"),
        ("--impulse 20,interval=2000", "impulses"),
        ("--taps 1,0,0,0,0,0,0,0.5 --doppler 5e-5", "Doppler"),
        ("--taps 1,0,0,0,0,0,0,0.5", "delay spread"),
    ] {
        let scratch = capture(channel);
        scratch.ok(RX).says(&format!("{name}: "));
        let report = scratch.ok("inspect air.cf32 --rate 20M");
        let mut lines = report.text().lines();
        assert!(
            lines.any(|line| line.starts_with(name)),
            "{}",
            report.text()
        );
    }
}
