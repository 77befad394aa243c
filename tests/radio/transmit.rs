//! `tx --radio`, and `loopback` over radios.

use std::io::Write;

use crate::station::{Station, finish, signal, wait_until};

fn is_off(station: &Station) -> bool {
    let log = station.log();
    log.rfind("tx stop") > log.rfind("tx start")
}

#[test]
fn one_short_frame_leaves_each_transmitter_through_short_writes() {
    let station = Station::new();
    station.write("data", "hello");
    for profile in ["hackrf", "usrp", "pluto"] {
        let run = station.ok(&format!(
            "tx data {}",
            station.transmitter(profile, "short=1")
        ));
        assert!(
            run.stderr.starts_with("sending")
                && run.stderr.contains("\nsent 1 frame")
                && !run.stderr.contains("underflow"),
            "idling is no underflow: {}",
            run.stderr
        );
        assert_eq!(station.last("tx stop"), "");
        assert_eq!(station.radiated(), [b"hello"]);
    }
}

#[test]
fn one_short_frame_from_a_hackrf_arrives_at_an_rtl_sdr() {
    let station = Station::new();
    station.write("data", "hello");
    station.ok(&format!("tx data {}", station.transmitter("hackrf", "")));
    station.write("air.cf32", station.read("sent.cf32"));
    let air = format!(
        "air=air.cf32,air_rate=8e6,air_freq={}",
        station.last("tx frequency")
    );
    let receiver = station.radio("rtl-sdr", &air);
    station.ok(&format!(
        "rx --radio {receiver} --freq 915M --gain 30 --duration 0.3 --out got"
    ));
    assert_eq!(station.read("got"), b"hello");
}

#[test]
fn samples_past_full_scale_are_clamped_and_do_not_wrap() {
    let station = Station::new();
    let data = station.write_random("data", 500);
    let flags = "--backoff 0 --modulation qpsk";
    station
        .ok(&format!(
            "tx data {} {flags}",
            station.transmitter("hackrf", "")
        ))
        .says("clamped");
    assert_eq!(station.radiated().concat(), data);
}

#[test]
fn a_file_is_repeated_and_underflows_are_counted() {
    let station = Station::new();
    let data = station.write_random("data", 1000);
    let radio = station.transmitter("usrp", "underflow_at=5000");
    station
        .ok(&format!("tx data {radio} --repeat 3"))
        .says("1 underflow")
        .says("costs the frame");
    assert_eq!(station.radiated().concat(), data.repeat(3));
}

#[test]
fn a_line_from_a_pipe_goes_out_while_the_pipe_stays_open() {
    let station = Station::new();
    // The transmitter goes off once it has been idle for a while. A Pluto's is on until it is closed.
    for (profile, on, off) in [
        ("hackrf", "tx start", "tx stop"),
        ("pluto", "tx open", "tx close"),
    ] {
        let mut child = station.spawn(&format!("tx - {}", station.transmitter(profile, "")));
        wait_until(|| station.log().contains("frequency"));
        assert!(!station.log().contains(on));
        child.stdin.as_mut().unwrap().write_all(b"first\n").unwrap();
        wait_until(|| station.log().contains(off));
        child.stdin.take().unwrap().write_all(b"second\n").unwrap();
        finish(child).exits(0);
        assert_eq!(station.log().matches(on).count(), 2);
        assert_eq!(station.radiated().concat(), b"first\nsecond\n");
    }
}

#[test]
fn every_way_out_stops_the_transmitter() {
    let station = Station::new();
    station.write_random("data", 1000);
    let endless = |options| {
        format!(
            "tx data {} --repeat 0",
            station.transmitter("usrp", options)
        )
    };
    for name in ["INT", "TERM", "HUP"] {
        let child = station.spawn(&endless(""));
        wait_until(|| station.log().contains("tx start"));
        signal(&child, name);
        finish(child).exits(0);
        assert!(is_off(&station));
    }
    station.ok(&format!("{} --duration 0.5", endless("")));
    assert!(is_off(&station));

    station
        .run(&endless("unplug_at=50000"))
        .exits(1)
        .says("stopped responding");
    assert!(is_off(&station));

    // A second Ctrl-C does not wait for a radio that takes nothing.
    let child = station.spawn(&endless("unplug_at=0"));
    wait_until(|| station.log().contains("tx start"));
    signal(&child, "INT");
    wait_until(|| station.log().contains("tx stop"));
    signal(&child, "INT");
    assert_ne!(finish(child).status, Some(0));
    assert!(is_off(&station));
}

#[test]
fn loopback_compares_both_receivers_over_one_radio_or_two() {
    let station = Station::new();
    let data = station.write_random("data", 15_000);
    let one = || station.radio("usrp", "");
    let two = || {
        let [receiver, transmitter] = ["rtl-sdr", "hackrf"].map(|it| station.radio(it, ""));
        format!("{receiver} --tx-radio {transmitter}")
    };
    for attach in [&one as &dyn Fn() -> String, &two] {
        let radios = attach();
        let flags = "--freq 915M --gain 42 --modulation qam64 --code 3/4 --out got --record raw";
        let run = station.ok(&format!("loopback data --radio {radios} {flags}"));
        let row = run
            .text()
            .lines()
            .find_map(|line| line.strip_prefix("frames good"));
        let good: Vec<u32> = row
            .unwrap()
            .split_whitespace()
            .map(|n| n.parse().unwrap())
            .collect();
        assert!(good[0] < 5 && good[1] == 10, "{}", run.text());
        assert_eq!(station.read("got"), data);
        assert_eq!(
            station
                .ok("rx raw.sigmf-meta --frames -")
                .payloads()
                .concat(),
            data
        );
    }
}

#[test]
fn two_hackrfs_are_told_apart_by_their_serials() {
    let station = Station::new();
    station.write("data", "hello");
    let radio = station.radio("hackrf", "count=2");
    let [one, other] = [1, 2].map(|n| format!("{radio},serial={n:032}"));
    let radios = format!("--radio {one} --tx-radio {other} --freq 915M --gain 30");
    station.ok(&format!("loopback data {radios} --out got"));
    assert_eq!(station.read("got"), b"hello");
}

#[test]
fn the_flowgraph_files_run() {
    let station = Station::new();
    station.write("message.txt", "hello");
    station.write("in.ts", [0x47; 188]);
    for file in [
        include_str!("../../flowgraphs/radio-tx.toml"),
        include_str!("../../flowgraphs/radio-rx.toml"),
        include_str!("../../flowgraphs/radio-record.toml"),
        include_str!("../../flowgraphs/radio-loopback.toml"),
        &include_str!("../../flowgraphs/radio-dvb-t-tx.toml").replace("\"-\"", "'in.ts'"),
        &include_str!("../../flowgraphs/radio-dvb-t-rx.toml")
            .replace("[radio]", "duration = 1\n[radio]"),
    ] {
        let simulated = |line: &str| match line.split_once(" = ") {
            Some((key @ ("device" | "tx_device"), name)) => {
                format!("{key} = {:?}\n", station.radio(name.trim_matches('"'), ""))
            }
            Some(("duration", _)) => "duration = 0.05\n".into(),
            _ => format!("{}\n", line.replace("# freq =", "freq =")),
        };
        station.write("job.toml", file.lines().map(simulated).collect::<String>());
        station.ok("run job.toml");
        assert!(station.log().contains("x stop"));
    }
}
