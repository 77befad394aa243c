//! What sets one USRP apart from another, through the real SoapyUHD.

use crate::simulator::can_isolate;
use crate::station::{RIGHT_GAIN, Station};

#[test]
fn an_n310_takes_only_an_overall_gain() {
    if !can_isolate() {
        return;
    }
    let station = Station::new();
    let data = station.on_air(5, "");
    let heard = station.listen("n3xx", "", RIGHT_GAIN).exits(0);
    assert_eq!(
        (heard.payloads().concat(), station.last("rx gain")),
        (data, "30".into())
    );
    station
        .listen("n3xx", "", "--gain dsa=3")
        .exits(2)
        .says("overall 0 to 73");
    station.write("data", "hello");
    station.ok(&format!(
        "tx data {} --gain 10",
        station.transmitter("n3xx", "")
    ));
    assert_eq!(station.radiated(), [b"hello"]);
}

#[test]
fn a_b200_gets_its_buffers_where_it_reads_them() {
    if !can_isolate() {
        return;
    }
    let station = Station::new();
    station.radio("b200", "");
    station.write(
        "mine.toml",
        "args = 'driver=uhd'\n[rx]\nstream_args = 'num_recv_frames=100'",
    );
    for (radio, frames) in [("usrp", "512"), ("driver=uhd", "512"), ("mine.toml", "100")] {
        station.ok(&format!("rx --radio {radio} --freq 915M --duration 0.01"));
        assert_eq!(station.last("num_recv_frames"), frames, "{radio}");
        assert_eq!(station.last("num_send_frames"), "256", "{radio}");
    }
}

#[test]
fn a_b200_is_listed_with_the_rates_that_its_clock_can_move_to() {
    if !can_isolate() {
        return;
    }
    let station = Station::new();
    let data = station.on_air(3, "--waveform wifi");
    station.radio("b200", "air=air.cf32,air_rate=20e6,air_freq=2.437e9");
    let listing = station.ok("radios usrp");
    assert!(
        listing.text().contains("to 61.44 MS/s"),
        "{}",
        listing.text()
    );
    let command = listing.text().split_once("try       unclip ").unwrap().1;
    let command = command.replace("--gain auto", RIGHT_GAIN);
    station.ok(&format!("{command} --duration 0.005 --out got"));
    assert_eq!(
        (station.read("got"), station.last("rx rate")),
        (data, "20000000".into())
    );
    let fixed = station.ok("radios usrp,master_clock_rate=16e6");
    assert!(fixed.text().contains("to 16 MS/s"));
}
