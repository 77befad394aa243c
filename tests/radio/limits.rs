//! Finding radios, and refusing what they cannot do.

use crate::station::{REAL, Station};

/// The words after each `before` in `text`, to the end of its line or the next double space.
fn suggestions<'a>(text: &'a str, before: &str) -> Vec<&'a str> {
    let rests = text
        .lines()
        .filter_map(|line| Some(line.split_once(before)?.1));
    rests.filter_map(|rest| rest.split("  ").next()).collect()
}

#[test]
fn radios_are_listed_with_their_limits_and_a_command_that_works() {
    let station = Station::new();
    station.ok("radios hackrf").says("no radio");
    for profile in REAL {
        station.radio(profile, "count=2");
    }
    let mut listing = station.ok("radios").text().to_owned();
    for text in [
        "HackRF One",
        "1 MHz to 6 GHz",
        "LNA 0 to 40",
        "2.5 MS/s or 10 MS/s",
    ] {
        assert!(listing.contains(text), "no {text:?} in {listing}");
    }
    for profile in ["pluto", "sdrplay"] {
        listing += station
            .ok(&format!("radios {}", station.radio(profile, "count=2")))
            .text();
    }
    let commands = suggestions(&listing, "try       unclip ");
    // The simulated driver offers one radio unasked, and the RTL-SDRs count as one.
    assert_eq!(commands.len(), 10, "{listing}");
    for command in commands {
        station.ok(&format!("{command} --duration 0.01"));
    }
}

#[test]
fn several_radios_need_a_selector() {
    let station = Station::new();
    let listen = |selector: &str| {
        station.run(&format!(
            "rx --radio {selector} --freq 915M --duration 0.01"
        ))
    };
    for (profile, identity) in [("hackrf", "serial="), ("pluto", "uri=")] {
        let refusal = listen(&station.radio(profile, "count=2"))
            .exits(2)
            .says(identity);
        let selectors = suggestions(&refusal.stderr, "--radio ");
        assert!(selectors.len() == 2 && selectors[0] != selectors[1]);
        for selector in selectors {
            listen(selector).exits(0);
        }
    }
    listen(&station.radio("rtl-sdr", "count=2"))
        .exits(0)
        .says("rtl_eeprom -s");
    listen("driver=airspy").exits(2).says("no radio matches");
}

#[test]
fn a_busy_radio_is_not_called_absent() {
    let station = Station::new();
    for profile in REAL {
        let radio = station.radio(profile, "busy=1");
        let run = station.run(&format!("rx --radio {radio} --freq 915M"));
        assert_ne!(run.says("busy in another program").status, Some(0));
        let run = station.ok(&format!("radios {radio}"));
        assert!((run.text().to_owned() + &run.stderr).contains("busy in another program"));
        assert!(!run.text().contains("unclip rx"));
    }
}

#[test]
fn what_a_radio_cannot_do_is_refused_with_its_limits() {
    let station = Station::new();
    station.write("data", "hello");
    for (command, profile, flags, limit) in [
        (
            "rx",
            "hackrf",
            "--freq 915M --rate 25M",
            "2 MS/s to 20 MS/s",
        ),
        ("rx", "hackrf", "--freq 7G", "1 MHz to 6 GHz"),
        ("rx", "hackrf", "--freq 915M --gain 112", "0 to 102 dB"),
        ("rx", "hackrf", "--freq 915M --gain LNA=48", "LNA 0 to 40"),
        ("rx", "hackrf", "--freq 915M --gain PGA=1", "VGA 0 to 62"),
        (
            "rx",
            "hackrf",
            "--freq 915M --offset 3.9M",
            "outside the radio's band",
        ),
        (
            "rx",
            "hackrf",
            "--freq 915M --rate 2M --waveform-rate 4M",
            "at most the radio's",
        ),
        ("rx", "hackrf", "--freq 915M --duration -1", "duration"),
        ("rx", "hackrf", "", "--freq"),
        ("rx", "hackrf", "--freq 915M --record -", "needs a name"),
        ("rx", "hackrf", "--freq 915M --tx-gain 3", "for loopback"),
        ("rx data", "hackrf", "--freq 915M", "either a capture"),
        (
            "rx",
            "rtl-sdr",
            "--freq 915M --rate 500k",
            "900.001 kS/s to 3.2 MS/s",
        ),
        ("rx", "rtl-sdr", "--freq 5.9G", "24 MHz to 1.764 GHz"),
        ("rx", "rtl-sdr", "--freq 915M --waveform wifi", "3.2 MS/s"),
        (
            "rx",
            "rtl-sdr",
            "--freq 915M --waveform wifi --rate 2.4M",
            "802.11 needs",
        ),
        (
            "rx",
            "airspy",
            "--freq 915M --rate 4M",
            "2.5 MS/s or 10 MS/s",
        ),
        (
            "rx",
            "airspy",
            "--freq 915M --waveform wifi",
            "802.11 needs",
        ),
        ("rx", "usrp", "--freq 915M --rate 100M", "to 61.44 MS/s"),
        ("rx", "usrp", "--freq 50M", "70 MHz to 6 GHz"),
        ("tx data", "rtl-sdr", "--freq 915M", "cannot transmit"),
        ("tx data", "hackrf", "", "--freq"),
        ("tx data", "hackrf", "--freq 915M --gain 48", "0 to 47 dB"),
        (
            "tx data",
            "hackrf",
            "--freq 915M --gain auto",
            "no automatic gain",
        ),
        ("loopback", "hackrf", "--freq 915M", "half duplex"),
        ("loopback", "rtl-sdr", "--freq 915M", "cannot transmit"),
        ("loopback", "usrp", "", "--freq"),
    ] {
        station
            .run(&format!(
                "{command} --radio {} {flags}",
                station.radio(profile, "")
            ))
            .exits(2)
            .says(limit);
        assert!(
            !station.log().contains("start"),
            "{command} {flags} started a stream"
        );
    }
}

#[test]
fn a_users_file_changes_some_settings_and_keeps_the_presets_others() {
    let station = Station::new();
    station.write("mine.toml", include_str!("../samples/v1/radio.toml"));
    let selector = "mine.toml,driver=hackrf";
    station.radio("hackrf", "");
    let listen = |flags| station.run(&format!("rx --radio {selector} --duration 0.01 {flags}"));
    listen("--freq 915M").exits(0);
    assert_eq!(station.last("rx rate"), "10000000");
    assert_eq!(station.last("bandwidth"), "7000000");
    assert_eq!(station.log().matches("bias tee 1").count(), 2);
    listen("--freq 7G").exits(2).says("1 MHz to 6 GHz");
    listen("--freq 915M --frames mine.toml").exits(2);

    for (file, cause) in [
        ("version = 2", "version"),
        ("bandwith = 1", "bandwidth"),
        ("bandwidth = '90M'", "28 MHz"),
        ("[rx]\nantenna = 'RX2'", "TX/RX"),
        ("[rx]\nchannel = 1", "no channel 1"),
        ("[rx]\nstages = [{ name = 'LMA' }]", "LNA 0 to 40"),
    ] {
        station.write("mine.toml", file);
        listen("--freq 915M").exits(2).says(cause);
    }
}
