//! Finding radios, and refusing what they cannot do.

use crate::station::{Station, radio};

#[test]
fn radios_are_listed_with_their_limits_and_a_command_to_try() {
    let station = Station::new();
    let run = station.ok("radios driver=sim,profile=hackrf,count=2");
    for text in [
        "HackRF One",
        "serial=0002",
        "1 MHz to 6 GHz",
        "LNA 0 to 40",
        "unclip rx --radio",
    ] {
        assert!(run.text().contains(text), "no {text:?} in {}", run.text());
    }
    station.ok("radios driver=sim,count=0").says("no radio");
}

#[test]
fn several_radios_need_a_selector() {
    let station = Station::new();
    let listen = |selector| {
        station.run(&format!(
            "rx --radio {selector} --freq 915M --duration 0.01"
        ))
    };
    listen("any,driver=sim,count=2")
        .exits(2)
        .says("serial=0001")
        .says("serial=0002");
    listen("any,driver=sim,count=2,serial=0002").exits(0);
    listen("any,driver=sim,count=0")
        .exits(2)
        .says("no radio matches");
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
            .run(&format!("{command} --radio {} {flags}", radio(profile, "")))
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
    let selector = "mine.toml,driver=sim,profile=hackrf,log=log";
    let listen = |flags| station.run(&format!("rx --radio {selector} --duration 0.01 {flags}"));
    listen("--freq 915M").exits(0);
    assert_eq!(station.last("rx rate"), "10000000");
    assert_eq!(station.last("rx bandwidth"), "7000000");
    assert_eq!(station.last("setting bias_tx"), "true");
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
