//! What reaches each radio's gain stages, and the advice on them.

use crate::station::{PROFILES, Station};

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
    let others = [("rtl-sdr", "e4000=1"), ("airspy", ""), ("sdrplay", "")];
    for (profile, tuner) in PROFILES
        .map(|profile| (profile, ""))
        .into_iter()
        .chain(others)
    {
        let radio = station.radio(
            profile,
            &format!("air=air.cf32,air_repeat=100,loss=36,{tuner}"),
        );
        let flags = "--freq 915M --waveform-rate 1M --gain auto --duration 1.2 --frames -";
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
fn the_gain_is_the_lowest_and_the_amplifier_and_bias_tee_are_off_unless_asked_for() {
    let station = Station::new();
    station.write("data", "hello");
    let peak = |profile, flags: &str| {
        station.ok(&format!(
            "tx data {} {flags}",
            station.transmitter(profile, "")
        ));
        let sent = station.read("sent.cf32");
        let values = sent
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f32::from_le_bytes(bytes));
        20.0 * values.fold(0.0, f32::max).log10()
    };
    assert!(peak("usrp", "") < 0.0);
    let lowest = peak("hackrf", "");
    assert!(lowest < 0.0 && !station.log().contains("bias tee 1"));
    for (gain, decibels) in [("47", 47.0), ("vga=3,amp=14", 17.0)] {
        let rise = peak("hackrf", &format!("--gain {gain}")) - lowest;
        assert!((rise - decibels).abs() < 0.1, "{gain}: {rise} dB");
    }
    assert_eq!(station.last("tx gain VGA"), "0");
}

#[test]
fn a_hackrfs_amplifier_and_bias_tee_are_on_after_every_start() {
    let station = Station::new();
    station.on_air(60, "");
    station.write(
        "mine.toml",
        "args = 'driver=hackrf'\nsettings = 'bias_tx=true'",
    );
    station.radio("hackrf", "air=air.cf32,stall_at=500000");
    station
        .ok("rx --radio mine.toml --freq 915M --gain LNA=16,AMP=14 --duration 0.15")
        .says("1 restart");
    let log = station.log();
    let streams: Vec<_> = log
        .split("rx start")
        .skip(1)
        .map(|rest| rest.split_once("rx stop").unwrap().0)
        .collect();
    assert_eq!(streams.len(), 2);
    for calls in streams {
        assert!(
            calls.contains("rx gain AMP 14") && calls.contains("bias tee 1"),
            "{calls}"
        );
    }
}

#[test]
fn an_e4000_gets_the_nearest_gain_that_it_has() {
    let station = Station::new();
    station.on_air(1, "");
    for (asked, taken) in [(-1, "-1"), (11, "9"), (30, "29"), (40, "42")] {
        let run = station.listen("rtl-sdr", "e4000=1", &format!("--gain {asked}"));
        run.exits(0).says(&format!("gain {taken} dB"));
        assert_eq!(station.last("rx gain TUNER"), taken);
        assert!(!station.log().contains("gain IF"));
    }
    station
        .listen("rtl-sdr", "e4000=1", "--gain TUNER=9,IF1=-3")
        .exits(0);
    assert_eq!(station.last("rx gain IF1"), "-9");
    station
        .listen("rtl-sdr", "e4000=1", "--gain IF5=3")
        .exits(2)
        .says("TUNER -1 to 42");
}

#[test]
fn an_sdrplays_lowest_gain_is_its_greatest_reduction() {
    let station = Station::new();
    let data = station.on_air(3, "");
    let reductions = |flags| {
        let heard = station
            .listen("sdrplay", "", flags)
            .exits(0)
            .payloads()
            .concat();
        (
            station.last("rx gain IFGR"),
            station.last("rx gain RFGR"),
            heard == data,
        )
    };
    assert_eq!(reductions(""), ("59".into(), "9".into(), true));
    assert_eq!(reductions("--gain 99"), ("20".into(), "0".into(), false));
    assert_eq!(
        reductions("--gain IFGR=50,RFGR=6"),
        ("50".into(), "6".into(), true)
    );
}
