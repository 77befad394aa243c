//! DVB-T through the radios' drivers.

use crate::station::Station;

const PACKET: usize = 188;

/// Writes packets that each hold their number to `in.ts`.
fn stream(station: &Station, count: u16) -> Vec<u8> {
    let packet = |number: u16| [&[0x47, 1][..], &number.to_be_bytes().repeat(93)].concat();
    let bytes: Vec<u8> = (0..count).flat_map(packet).collect();
    station.write("in.ts", &bytes);
    bytes
}

#[test]
fn automatic_gain_finds_a_broadcast() {
    let station = Station::new();
    for (profile, rate, width, count) in
        [("hackrf", 10e6, "8M", 6000), ("rtl-sdr", 2.4e6, "2M", 3000)]
    {
        let (sent, signal) = (
            stream(&station, count),
            format!("--waveform dvb-t --bandwidth {width}"),
        );
        station.ok(&format!(
            "tx in.ts --out air.cf32 {signal} --rate {rate} --modulation qam16"
        ));
        let seconds = station.read("air.cf32").len() as f64 / 8.0 / rate + 0.1;
        let radio = station.radio(
            profile,
            &format!("air=air.cf32,air_rate={rate},ppm=20,speed=0.25"),
        );
        let flags = format!("--freq 915M --gain auto --duration {seconds} --out -");
        let got = station
            .ok(&format!("rx --radio {radio} {signal} {flags}"))
            .stdout;
        let last = &sent[sent.len() / 2 / PACKET * PACKET..];
        let mut starts = (0..got.len()).step_by(PACKET);
        assert!(starts.any(|at| got[at..].starts_with(last)), "{profile}");
    }
}

#[test]
fn what_a_radio_sends_is_received() {
    let station = Station::new();
    let (sent, signal) = (stream(&station, 200), "--waveform dvb-t --bandwidth 1M");
    let radio = station.radio("hackrf", "radiate=sent.cf32");
    station.ok(&format!("tx in.ts --radio {radio} --freq 437M {signal}"));
    station.write("air.cf32", station.read("sent.cf32"));
    let got = station.ok(&format!(
        "rx air.cf32 --rate {} --out -",
        station.last("tx rate")
    ));
    assert!(got.stdout.starts_with(&sent));
}
