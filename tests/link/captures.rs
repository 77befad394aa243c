//! Real 802.11a traffic from the OpenOFDM project, as an independent receiver decoded it.

use std::path::PathBuf;

use unclip::capture::{ReadOptions, read_all};
use unclip::compensate::CompensationOptions;
use unclip::dsp::C32;
use unclip::waveform::Waveform;

use crate::bench::receive;

/// The samples, and the start and payload of each frame.
struct Recording(Vec<C32>, Vec<(u64, String)>);

fn recording(name: &str) -> Option<Recording> {
    let Some(folder) = std::env::var_os("UNCLIP_TEST_DATA") else {
        eprintln!("skipped: UNCLIP_TEST_DATA does not name the folder of test data");
        return None;
    };
    let path = PathBuf::from(folder).join("captures").join(name);
    let (samples, _) = read_all(&path.with_extension("cs16"), &ReadOptions::default()).unwrap();
    let frame = |line| {
        let record: serde_json::Value = serde_json::from_str(line).unwrap();
        (
            record["sample"].as_u64().unwrap(),
            record["payload"].as_str().unwrap().to_owned(),
        )
    };
    Some(Recording(
        samples,
        std::fs::read_to_string(path.with_extension("jsonl"))
            .unwrap()
            .lines()
            .map(frame)
            .collect(),
    ))
}

/// How many of the listed frames arrive, at the listed place.
fn delivered(Recording(samples, listed): &Recording, options: &CompensationOptions) -> usize {
    let mut count = 0;
    receive(&Waveform::wifi(), samples, options, |frame| {
        let payload: String = frame
            .payload()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let is_listed = listed
            .iter()
            .any(|(start, hex)| *hex == payload && start.abs_diff(frame.span().start) < 8);
        assert_eq!(frame.ok(), is_listed, "the frame at {:?}", frame.span());
        count += usize::from(is_listed);
    });
    count
}

#[test]
fn every_recorded_frame_arrives() {
    for name in ["wifi-6", "wifi-12", "wifi-24", "wifi-48"] {
        let Some(recording) = recording(name) else {
            return;
        };
        assert_eq!(
            delivered(&recording, &CompensationOptions::off()),
            recording.1.len(),
            "{name}"
        );
    }
}
