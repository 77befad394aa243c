//! Overflows, stalls and unplugging: each is survived or reported, and none loses data unseen.

use serde_json::Value;

use crate::scratch::Run;
use crate::station::{FRAME_BYTES, REAL, RIGHT_GAIN, Station, finish, signal, wait_until};

#[test]
fn frames_after_an_overflow_decode_and_the_recording_replays_them() {
    let station = Station::new();
    station.on_air(120, "");
    for profile in ["sim-hackrf", "usrp", "lime"] {
        let flags = format!("{RIGHT_GAIN} --record raw.sigmf-meta");
        let live = station.listen(profile, "overflow_at=100000,overflow_loss=30000", &flags);
        let live = live.exits(0).says("1 overflow");
        // Only a HackRF has no timestamps to tell the gap's length.
        assert_eq!(
            live.stderr.contains("30000 lost samples"),
            profile != "sim-hackrf"
        );
        let (heard, sent) = (live.payloads(), station.read("data"));
        assert!(
            (105..120).contains(&heard.len()),
            "{profile}: {}",
            heard.len()
        );
        assert_eq!(heard.last().unwrap()[..], sent[sent.len() - FRAME_BYTES..]);

        let metadata: Value = serde_json::from_slice(&station.read("raw.sigmf-meta")).unwrap();
        let tuned: f64 = station.last("rx frequency").parse().unwrap();
        assert_eq!(metadata["captures"].as_array().unwrap().len(), 2);
        assert_eq!(metadata["captures"][1]["core:frequency"], tuned);
        assert_eq!(station.ok("rx raw.sigmf-meta --frames -").payloads(), heard);
    }
    station.validate_sigmf(&["raw.sigmf-meta"]);
}

#[test]
fn a_receiver_that_is_held_up_sheds_work_and_counts_it() {
    let station = Station::new();
    station.on_air(10, "");
    let radio = station.radio(
        "sim-hackrf",
        "air=air.cf32,air_repeat=10000,paced=1,frozen=1",
    );
    let flags = format!("--freq 915M {RIGHT_GAIN} --duration 2 --frames -");
    let child = station.spawn(&format!("rx --radio {radio} {flags}"));
    wait_until(|| station.log().contains("rx start"));
    // Nobody reads the frames until the pipe, the queue and the driver's buffers are all full.
    std::thread::sleep(std::time::Duration::from_secs(2));
    let run = finish(child).exits(0).says("overflow");
    let run = run
        .says("dropped, to keep up")
        .says("compensated less, to keep up");
    let last = run.records().pop().unwrap();
    assert!(
        last["ok"] == true && last["sample"].as_u64() > Some(15_000_000),
        "{last}"
    );
}

#[test]
fn a_stalled_radio_is_restarted() {
    let station = Station::new();
    station.on_air(60, "");
    let run = station
        .listen("hackrf", "stall_at=500000", RIGHT_GAIN)
        .exits(0)
        .says("1 restart");
    assert!(run.payloads().len() >= 59);
}

#[test]
fn an_unplugged_radio_ends_the_run_and_its_frames_are_kept() {
    let station = Station::new();
    let data = station.on_air(60, "");
    let flags = format!("{RIGHT_GAIN} --out got --record raw.sigmf-meta");
    let run = station
        .listen("usrp", "unplug_at=200000", &flags)
        .exits(1)
        .says("stopped responding");
    assert_eq!(station.log().matches("rx start").count(), 3);
    let heard = run.payloads().concat();
    assert!(heard.len() >= 10 * FRAME_BYTES && data.starts_with(&heard));
    assert!(station.read("got").starts_with(&heard));
    assert_eq!(
        station
            .ok("rx raw.sigmf-meta --frames -")
            .payloads()
            .concat(),
        heard
    );
}

#[test]
fn each_real_driver_marks_an_overflow() {
    for profile in REAL {
        let station = Station::new();
        station.on_air(5, "");
        let radio = station.radio(profile, "air=air.cf32,air_repeat=1000,rush_at=0");
        let flags = format!("--freq 915M --waveform-rate 1M {RIGHT_GAIN} --frames f");
        let child = station.spawn(&format!("rx --radio {radio} {flags}"));
        // More frames than the buffer before the overflow can hold.
        wait_until(|| station.size_of("f") > 30 * 2 * FRAME_BYTES as u64);
        signal(&child, "INT");
        let run = finish(child).exits(0).says("overflow");
        assert!(!run.stderr.starts_with('O'), "{}", run.stderr);
        // None has timestamps that count samples. The RTL-SDR's run twice as fast.
        assert!(!run.stderr.contains("lost sample"), "{}", run.stderr);
    }
}

#[test]
fn unplugging_a_receiver_takes_a_few_lines_to_report() {
    std::thread::scope(|threads| {
        for profile in REAL {
            threads.spawn(move || {
                let station = Station::new();
                station.on_air(200, "");
                let run = station.listen(profile, "unplug_at=700000", RIGHT_GAIN);
                let run = run.exits(1).says("stopped responding");
                assert!(run.stderr.lines().count() < 10, "{}", run.stderr);
                assert!(!run.payloads().is_empty());
            });
        }
    });
}

/// Runs `check` on `tx` of 40 frames, for each radio and fault side by side.
fn transmit_through(faults: &[(&str, &str)], check: impl Fn(Run, bool) + Sync) {
    std::thread::scope(|threads| {
        for (profile, fault) in faults {
            let check = &check;
            threads.spawn(move || {
                let station = Station::new();
                let data = station.write_random("data", 40 * FRAME_BYTES);
                let radio = station.transmitter(profile, fault);
                let run = station.run(&format!("tx data {radio} --frame-bytes {FRAME_BYTES}"));
                let whole = run.status == Some(0) && station.radiated().concat() == data;
                check(run, whole);
            });
        }
    });
}

#[test]
fn a_transmission_keeps_its_end_when_usb_stalls_or_is_slow() {
    let faults = [
        ("hackrf", "stall_at=1000000,stall=0.2"),
        ("hackrf", "stall_at=600000,stall=1.2"),
        ("hackrf", "speed=0.85"),
        ("hackrf", "speed=0.3"),
        ("usrp", "stall_at=100000,stall=1"),
        ("usrp", "stall_at=100000,stall=3,no_acks=1"),
        ("pluto", "stall_at=100000,stall=1"),
    ];
    transmit_through(&faults, |run, whole| {
        assert!(whole && run.stderr.contains("sent 40"), "{}", run.stderr);
    });
}

#[test]
fn a_transmission_that_may_not_have_left_is_a_failure() {
    let faults = [
        ("hackrf", "unplug_at=800000"),
        ("hackrf", "stall_at=800000"),
    ];
    transmit_through(&faults, |run, _| {
        let run = run.exits(1).says("check its cable");
        assert!(
            !run.stderr.contains("sent 40") && run.stderr.lines().count() < 12,
            "{}",
            run.stderr
        );
    });
}
