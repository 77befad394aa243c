//! The README and the tutorial from top to bottom, with a HackRF and an RTL-SDR attached.

use std::fs;

use crate::simulator::attach_all;
use crate::station::Station;
use crate::transcript::{PAGES, read, steps};

#[test]
fn the_commands_print_what_the_pages_show() {
    for page in PAGES {
        let station = Station::new();
        station.write("README.md", read("README.md"));
        let steps = steps(page);
        assert!(steps.iter().any(|step| step.needs_radio), "{page}");
        for mut step in steps.into_iter().filter(|step| !step.builds()) {
            step.command = prepare(&station, &step.command);
            let mut shell = step.shell(&station.path(""));
            let printed = step.check(attach_all(&mut shell));
            if step.needs_radio && step.command.starts_with("unclip rx") {
                assert!(!printed.contains("frames: 0 good"), "{printed}");
            }
        }
    }
}

/// Attaches the radios, and puts on the air what `command` expects to hear. Returns the command
/// with an end in place of the reader's Ctrl-C, and any free port for its page.
fn prepare(station: &Station, command: &str) -> String {
    let job = command
        .split(' ')
        .nth(1)
        .filter(|_| command.contains("--radio"));
    let (options, duration) = match job {
        Some("tx") => ("radiate=sent.cf32".to_owned(), ""),
        Some("rx") if command.contains("wifi") => {
            station.ok("tx README.md --out beacons.cf32 --waveform wifi");
            // Strong enough to be heard at the lowest gain, where `--gain auto` starts.
            let air = "air=beacons.cf32,air_rate=20e6,air_freq=5180e6,air_repeat=1000,loss=0";
            (air.to_owned(), "--duration 0.02")
        }
        Some("rx") => {
            fs::rename(station.path("sent.cf32"), station.path("radiated.cf32")).unwrap();
            let (rate, centre) = (station.last("tx rate"), station.last("tx frequency"));
            let air = format!("air=radiated.cf32,air_rate={rate},air_freq={centre}");
            (air, "--duration 0.3")
        }
        _ => (String::new(), ""),
    };
    for radio in ["hackrf", "rtl-sdr"] {
        station.radio(radio, &options);
    }
    let command = command.replace("--repeat 0", "--repeat 2");
    format!("{} {duration}", command.replace("--monitor", "--monitor 0"))
}
