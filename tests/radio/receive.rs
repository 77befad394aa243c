//! `rx --radio`.

use serde_json::Value;

use crate::station::{FRAME_BYTES, PROFILES, Station, finish, radio, signal, wait_until};

/// The simulated path loses 30 dB, so this gain leaves the frames 12 dB below full scale.
const RIGHT_GAIN: &str = "--gain 30";

#[test]
fn each_radio_receives_a_file_through_short_reads_and_timeouts() {
    let station = Station::new();
    let data = station.on_air(10, "");
    for (profile, format) in PROFILES.into_iter().zip(["CS8", "CS8", "CS16"]) {
        station
            .listen(profile, "short=1", &format!("{RIGHT_GAIN} --out got"))
            .exits(0);
        assert_eq!(station.read("got"), data, "{profile}");
        assert_eq!(station.last("rx format"), format);
        let centre: f64 = station.last("rx frequency").parse().unwrap();
        assert!(
            915e6 - centre > 0.45e6,
            "{profile} has its DC spike in the signal"
        );
        station.last("rx stop");
    }
}

#[test]
fn a_hackrf_keeps_its_filter_wide_enough_for_wifi() {
    let station = Station::new();
    let data = station.on_air(10, "--waveform wifi --modulation qam64 --code 3/4");
    let radio = radio("hackrf", "air=air.cf32,air_rate=20e6,air_freq=5.18e9");
    let flags = format!("--waveform wifi --freq 5.18G {RIGHT_GAIN} --duration 0.01 --out got");
    station.ok(&format!("rx --radio {radio} {flags}"));
    assert_eq!(station.last("rx bandwidth"), "20000000");
    assert_eq!(station.read("got"), data);
}

#[test]
fn a_usrp_that_lands_below_the_rate_is_asked_for_more() {
    let station = Station::new();
    let data = station.on_air(3, "");
    let flags = format!("{RIGHT_GAIN} --rate 9M --out got");
    station.listen("usrp", "air_rate=9e6", &flags).exits(0);
    assert_eq!(station.last("rx rate"), "10240000");
    assert_eq!(station.read("got"), data);
}

#[test]
fn an_oscillators_error_is_corrected_with_or_without_the_drivers_help() {
    let station = Station::new();
    station.on_air(2, "");
    for profile in ["rtl-sdr", "hackrf"] {
        let run = station.listen(profile, "ppm=90.4", &format!("{RIGHT_GAIN} --ppm 90.4"));
        let records = run.exits(0).records();
        assert_eq!(records.len(), 2);
        assert!(
            records[0]["cfo_hz"].as_f64().unwrap().abs() < 100.0,
            "{}",
            records[0]
        );
    }
}

#[test]
fn compensation_delivers_more_frames_when_the_gain_is_too_high() {
    let station = Station::new();
    station.on_air(20, "--modulation qam64 --code 3/4");
    for profile in PROFILES {
        let good = |flags| station.listen(profile, "", flags).exits(0).payloads().len();
        let (with, without) = (
            good("--gain 42"),
            good("--gain 42 --adc none --method none"),
        );
        println!("{profile}: {with} of 20 frames with compensation, {without} without");
        assert!(
            with >= without + 10,
            "{profile}: {with} with, {without} without"
        );
    }
}

#[test]
fn the_advice_says_which_way_and_auto_follows_it() {
    let station = Station::new();
    station.on_air(100, "--modulation qam64 --code 3/4");
    station
        .listen("hackrf", "", "--gain 50")
        .exits(0)
        .says("% saturated: lower the gain");
    station
        .listen("hackrf", "", "--gain 14")
        .exits(0)
        .says("bits unused: raise the gain");
    for profile in PROFILES {
        let radio = radio(profile, "air=air.cf32,air_repeat=100,loss=36");
        let flags = "--freq 915M --gain auto --duration 1.2 --frames -";
        let run = station
            .ok(&format!("rx --radio {radio} {flags}"))
            .says("keep the gain");
        assert!(
            run.records()
                .iter()
                .rev()
                .take(50)
                .filter(|r| r["ok"] == true)
                .count()
                >= 49
        );
        assert!(!station.log().contains("AMP 14"));
    }
}

#[test]
fn frames_after_an_overflow_decode_and_the_recording_replays_them() {
    let station = Station::new();
    station.on_air(120, "");
    for profile in PROFILES {
        let flags = format!("{RIGHT_GAIN} --record raw.sigmf-meta");
        let live = station.listen(profile, "overflow_at=100000,overflow_loss=30000", &flags);
        let live = live.exits(0).says("1 overflow");
        // Only a HackRF has no timestamps to tell the gap's length.
        assert_eq!(
            live.stderr.contains("30000 lost samples"),
            profile != "hackrf"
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
    let radio = radio("hackrf", "air=air.cf32,air_repeat=10000,paced=1,frozen=1");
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
        .listen("hackrf", "stall_at=100000", RIGHT_GAIN)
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
fn ctrl_c_leaves_whole_files() {
    let station = Station::new();
    station.on_air(10, "");
    let radio = radio("rtl-sdr", "air=air.cf32,air_repeat=10000");
    let outputs = "--frames f --record raw.sigmf-meta --report page.html";
    let child = station.spawn(&format!(
        "rx --radio {radio} --freq 915M {RIGHT_GAIN} {outputs}"
    ));
    wait_until(|| station.size_of("f") > 0);
    signal(&child, "INT");
    finish(child).exits(0);
    station.last("rx stop");
    assert!(station.read("page.html").ends_with(b"</html>\n"));
    assert_eq!(
        station.ok("rx raw.sigmf-meta --frames -").stdout,
        station.read("f")
    );
}
