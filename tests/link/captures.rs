//! Real 802.11a and 802.11n traffic from the OpenOFDM project, as an independent receiver decoded it.

use unclip::capture::{ReadOptions, read_all};
use unclip::compensate::CompensationOptions;
use unclip::dsp::C32;
use unclip::waveform::Waveform;

use crate::bench::{receive, test_data};

/// The samples, and the start and payload of each frame.
struct Recording(Vec<C32>, Vec<(u64, String)>);

fn recording(name: &str) -> Recording {
    let path = test_data("captures").join(name);
    let (samples, _) = read_all(path.with_extension("cs16"), &ReadOptions::default()).unwrap();
    let frame = |line| {
        let record: serde_json::Value = serde_json::from_str(line).unwrap();
        (
            record["sample"].as_u64().unwrap(),
            record["payload"].as_str().unwrap().to_owned(),
        )
    };
    Recording(
        samples,
        std::fs::read_to_string(path.with_extension("jsonl"))
            .unwrap()
            .lines()
            .map(frame)
            .collect(),
    )
}

/// How many of the listed frames arrive, at the listed place.
fn delivered(Recording(samples, listed): &Recording, options: &CompensationOptions) -> usize {
    let mut count = 0;
    receive(&Waveform::wifi(), samples, options, |frame| {
        for packet in frame.packets() {
            let payload: String = packet
                .payload
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect();
            let is_listed = listed
                .iter()
                .any(|(start, hex)| *hex == payload && start.abs_diff(packet.sample) < 8);
            assert_eq!(packet.ok, is_listed, "{packet}");
            count += usize::from(is_listed);
        }
    });
    count
}

#[test]
#[ignore = "needs UNCLIP_TEST_DATA"]
fn every_recorded_frame_arrives() {
    for name in [
        "wifi-6",
        "wifi-12",
        "wifi-24",
        "wifi-48",
        "ht/mcs0-short",
        "ht/mcs3",
        "ht/mcs5",
        "ht/mcs7",
    ] {
        let recording = recording(name);
        assert_eq!(
            delivered(&recording, &CompensationOptions::off()),
            recording.1.len(),
            "{name}"
        );
    }
}

/// The frames that arrive without compensation and with it, if full scale is `ratio` times one rail's rms.
fn through_a_converter(name: &str, ratio: f32) -> [usize; 2] {
    let clean = recording(name);
    let mut energy = (0.0, 0);
    receive(
        &Waveform::wifi(),
        &clean.0,
        &CompensationOptions::off(),
        |frame| {
            let inside =
                &clean.0[frame.span().start as usize..clean.0.len().min(frame.span().end as usize)];
            energy = (
                energy.0 + inside.iter().map(C32::norm_sqr).sum::<f32>(),
                energy.1 + inside.len(),
            );
        },
    );
    let gain = 127.0 / (ratio * (energy.0 / (2 * energy.1) as f32).sqrt());
    let code = |x: f32| (x * gain).round().clamp(-128.0, 127.0);
    let saturated = Recording(
        clean
            .0
            .iter()
            .map(|x| C32::new(code(x.re), code(x.im)))
            .collect(),
        clean.1,
    );
    [CompensationOptions::off(), CompensationOptions::default()]
        .map(|it| delivered(&saturated, &it))
}

#[test]
#[ignore = "needs UNCLIP_TEST_DATA"]
fn recorded_frames_survive_an_overdriven_converter() {
    for (name, ratio, least) in [("wifi-48", 1.0, 17), ("wifi-24", 0.5, 18)] {
        let [plain, compensated] = through_a_converter(name, ratio);
        assert!(
            compensated >= least && plain < least,
            "{name} at {ratio}: {plain}, then {compensated}"
        );
    }
    // The README's figures. Its converter takes the rms over other samples, which moves one marginal frame.
    let each =
        ["wifi-6", "wifi-12", "wifi-24", "wifi-48"].map(|name| through_a_converter(name, 0.75));
    let [plain, compensated] = [0, 1].map(|at| each.iter().map(|counts| counts[at]).sum::<usize>());
    assert!(plain <= 61 && compensated >= 75, "{each:?}");
}
