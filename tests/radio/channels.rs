//! `--channel` from a radio.

use crate::station::{RIGHT_GAIN, Station};

#[test]
fn a_list_is_hopped_unless_one_tuning_covers_it() {
    let station = Station::new();
    station.on_air(4, "--waveform wifi");
    let radio = station.radio(
        "sim-usrp",
        "air=air.cf32,air_rate=20e6,air_freq=2.437e9,air_repeat=1000",
    );
    let listen = |flags: &str| {
        let run = station.ok(&format!(
            "rx --radio {radio} {RIGHT_GAIN} --frames - {flags}"
        ));
        let mut good = run.records();
        good.retain(|record| record["ok"] == true);
        assert!(good.len() > 10, "{}", run.stderr);
        assert!(good.iter().all(|record| record["frequency_hz"] == 2437e6));
        station.log().matches("rx frequency").count()
    };
    assert!(listen("--channel 1,6,11 --dwell 0.01 --duration 0.2") > 3);
    assert_eq!(listen("--channel 1,6 --rate 61.44M --duration 0.005"), 1);
    assert_eq!(
        listen("--channel all --freq 2430M --rate 61.44M --duration 0.005"),
        1
    );
}
