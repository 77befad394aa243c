//! The recipe of `docs/amplifiers.md`, from measuring an amplifier to a link within a limit.

use unclip::dsp::C32;

use crate::simulator::attach_all;
use crate::station::Station;
use crate::transcript::{read, steps_in};

/// Saturates softly at 0.6 of the HackRF's full scale, and turns the phase.
fn amplify(x: C32) -> C32 {
    let y = x / (1.0 + (x.norm() / 0.6).powi(6)).powf(1.0 / 6.0);
    y * C32::cis(0.5 * y.norm_sqr())
}

#[test]
fn a_measured_amplifier_keeps_to_the_limit_and_the_file_arrives() {
    let station = Station::new();
    let data = station.write_random("data.bin", 40_000);
    let page = read("docs/amplifiers.md");
    let recipe = page
        .split("\n## ")
        .find(|part| part.starts_with("From an amplifier to a link"))
        .unwrap();
    let (mut air, mut printed) = (String::new(), String::new());
    for mut step in steps_in(recipe) {
        station.radio("hackrf", "log=log,radiate=sent.cf32");
        // The crystals differ by 18 kHz.
        station.radio("rtl-sdr", &format!("{air},ppm=20,loss=36"));
        step.command = step.command.replace("--repeat 0", "--repeat 2");
        step.command = step.command.replace("--duration 3", "--duration 0.5");
        printed += &step.check(attach_all(&mut step.shell(&station.path(""))));
        if step.command.contains("--radio hackrf") {
            let mut sent: Vec<C32> = bytemuck::pod_collect_to_vec(&station.read("sent.cf32"));
            sent.iter_mut()
                .for_each(|sample| *sample = amplify(*sample));
            station.write("air.cf32", bytemuck::cast_slice(&sent));
            std::fs::remove_file(station.path("sent.cf32")).unwrap();
            let (rate, centre) = (station.last("tx rate"), station.last("tx frequency"));
            air = format!("air=air.cf32,air_rate={rate},air_freq={centre}");
        }
    }
    assert!(station.read("copy.bin") == data);
    assert!(printed.contains("oscillator leaks at 914.076"), "{printed}");
    let report = station.ok("inspect air.cf32 --rate 8M --waveform-rate 1M --offset 924k --json");
    let report: serde_json::Value = serde_json::from_str(report.text()).unwrap();
    let shown = printed
        .rsplit("would show ")
        .next()
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    let (shown, measured) = (
        shown.parse::<f64>().unwrap(),
        report["adjacent_db"].as_f64().unwrap(),
    );
    assert!(
        measured < -40.0 && (shown - measured).abs() < 2.0,
        "{shown} {measured}"
    );
}
