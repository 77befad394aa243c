//! `rx --radio`.

use crate::station::{FRAME_BYTES, REAL, RIGHT_GAIN, Station, finish, signal, wait_until};

#[test]
fn each_radio_receives_a_file_clear_of_its_dc_spike() {
    let station = Station::new();
    let data = station.on_air(10, "");
    // The simulated driver also reads short, and times out.
    for profile in REAL.into_iter().chain(["usrp"]) {
        station
            .listen(profile, "short=1", &format!("{RIGHT_GAIN} --out got"))
            .exits(0);
        assert_eq!(station.read("got"), data, "{profile}");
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
    let radio = station.radio("hackrf", "air=air.cf32,air_rate=20e6,air_freq=5.18e9");
    let flags = format!("--waveform wifi --freq 5.18G {RIGHT_GAIN} --duration 0.03 --out got");
    station.ok(&format!("rx --radio {radio} {flags}"));
    assert_eq!(station.last("bandwidth"), "20000000");
    assert_eq!(station.read("got"), data);
}

#[test]
fn a_pluto_is_asked_for_a_filter_beyond_its_list() {
    let station = Station::new();
    let data = station.on_air(10, "--waveform wifi --modulation qam64 --code 3/4");
    let radio = station.radio("pluto", "air=air.cf32,air_rate=20e6");
    station.write("mine.toml", "bandwidth = '20M'");
    for (radio, least) in [(radio.clone(), 18e6), (format!("mine.toml,{radio}"), 20e6)] {
        let flags = format!("--waveform wifi --freq 915M {RIGHT_GAIN} --duration 0.003 --out got");
        station.ok(&format!("rx --radio {radio} {flags}"));
        assert!(station.last("rx bandwidth").parse::<f64>().unwrap() >= least);
        assert_eq!(station.read("got"), data);
    }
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
fn a_crystal_that_is_far_off_gets_advice_that_works() {
    let station = Station::new();
    station.on_air(20, "");
    for (profile, ppm, given) in [("rtl-sdr", 60, 0), ("hackrf", -50, 20)] {
        let listen = |told: &str| {
            station.listen(
                profile,
                &format!("ppm={ppm}"),
                &format!("{RIGHT_GAIN} {told}"),
            )
        };
        let advice = format!("--ppm={ppm}");
        listen(&format!("--ppm {given}"))
            .says("0 good")
            .says(&advice);
        listen(&advice).says("20 good");
    }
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
fn a_radios_dc_correction_is_switched_on_only_when_asked_for() {
    let station = Station::new();
    let data = station.on_air(5, "--waveform wifi --modulation qam64 --code 3/4");
    station.write("mine.toml", "args = 'driver=uhd'\ndc_correction = true");
    let radio = station.radio("usrp", "air=air.cf32,air_rate=20e6");
    for (radio, on) in [
        (radio.clone(), "0"),
        (radio.replacen("usrp", "mine.toml", 1), "1"),
    ] {
        let flags = format!("--waveform wifi --freq 915M {RIGHT_GAIN} --duration 0.002 --frames -");
        let run = station.ok(&format!("rx --radio {radio} {flags}"));
        assert_eq!(station.last("rx dc correction"), on);
        assert_eq!(run.payloads().len() * FRAME_BYTES, data.len());
    }
    station.listen("sdrplay", "", "");
    assert!(station.log().contains("rx start") && !station.log().contains("dc correction"));
}

#[test]
fn a_radio_with_no_preset_says_how_to_link_with_those_that_have_one() {
    let station = Station::new();
    station.on_air(3, "");
    let radio = station.radio("airspy", "air=air.cf32");
    let listen = format!("rx --radio {radio} --freq 915M {RIGHT_GAIN} --duration 0.1 --frames -");
    let deaf = station.run(&listen).says("give --waveform-rate 1M here");
    assert!(deaf.stderr.starts_with("warning") && deaf.payloads().is_empty());
    let cured = station.ok(&format!("{listen} --waveform-rate 1M"));
    assert!(cured.payloads().len() == 3 && !cured.stderr.contains("preset"));
}

#[test]
fn ctrl_c_leaves_whole_files() {
    let station = Station::new();
    station.on_air(10, "");
    let radio = station.radio("rtl-sdr", "air=air.cf32,air_repeat=10000");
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
