//! Saturation as radios and recorders deliver it, for 802.11 and a native waveform.

use serde_json::Value;
use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::Scratch;

const WAVEFORMS: [&str; 2] = ["wifi", "native256"];
const WIDE: &str = "--rate 50M --waveform-rate 20M --offset=-10M";

fn frames(waveform: &str, modulation: &str) -> Iq {
    let flags = format!("--waveform {waveform} --modulation {modulation} --code 3/4");
    Iq::transmit(&flags, 4, 1000)
        .padded()
        .shifted(0.0013)
        .noisy()
}

/// The records of `capture`, whose frames must all arrive, and fail without compensation.
#[track_caller]
fn saved(capture: &Iq, waveform: &str, flags: &str) -> Vec<Value> {
    let (scratch, case) = (Scratch::new(), format!("{waveform} {flags}"));
    scratch.write("a.cf32", capture.cf32());
    let command = format!("rx a.cf32 --frames - --waveform {case}");
    let plain = scratch.run(&format!("{command} --method none --adc none"));
    assert!(plain.payloads().len() < 2, "{case}");
    let mut records = capture.arrived_in(scratch.run(&command), &case).records();
    records.retain(|record| record["saved"] == true || record["adc"] == "spectrum");
    assert!(records.len() > 2, "{case}");
    records
}

#[track_caller]
fn assert_all(records: &[Value], rails: &str, cause: &str) {
    for record in records {
        assert_eq!([&record["rails"], &record["saturated_by"]], [rails, cause]);
    }
}

fn without_dc(iq: &Iq) -> Iq {
    let mut dc = C32::ZERO;
    iq.map(|x| {
        dc += (x - dc) * 3e-4;
        x - dc
    })
}

/// At 50 MS/s beside a carrier that is `db` stronger, with unit power in all.
fn beside_a_carrier(iq: &Iq, db: f32) -> Iq {
    let (amplitude, mut time) = (10f32.powf(db / 20.0), 0.0f64);
    iq.resampled(2.5).shifted(-0.2).map(|x| {
        time += 1.0;
        let turns = 0.23 * time + 0.3 * (time / 130.0).sin();
        let carrier = C32::cis((turns.fract() * std::f64::consts::TAU) as f32);
        (x + carrier * amplitude) / amplitude.hypot(1.0)
    })
}

#[test]
fn rails_behind_a_dc_filter_a_correction_and_a_mixer() {
    for waveform in WAVEFORMS {
        let air = frames(waveform, "qam64");
        let codes = air.converted(12, 1.2);
        for capture in [
            without_dc(&codes),
            codes.map(|x| (x + C32::I * 0.02 * x.re) * C32::cis(0.4)),
            without_dc(&air.shifted(-0.11).converted(12, 1.2).shifted(0.11)),
        ] {
            let records = saved(&capture, waveform, "");
            assert_all(&records, "moved", "frame");
            assert!((records[0]["saturated_share"].as_f64().unwrap() - 0.23).abs() < 0.04);
        }
    }
}

#[test]
fn a_converter_behind_a_mixer_and_a_resampler() {
    for waveform in WAVEFORMS {
        let fast = frames(waveform, "qam64").resampled(4.0);
        let codes = fast.shifted(0.03).converted(12, 1.4).shifted(-0.03);
        // The resampler here does not filter, so a binomial one comes first.
        let mut past = [C32::ZERO; 4];
        let filtered = codes.map(|x| {
            let y = x + (past[0] + past[2]) * 4.0 + past[1] * 6.0 + past[3];
            past = [x, past[0], past[1], past[2]];
            y
        });
        let capture = filtered.resampled(0.5);
        saved(&capture, waveform, "--rate 40M --waveform-rate 20M");

        let slow = frames(waveform, "qam64").converted(12, 1.5).resampled(1.25);
        saved(&slow, waveform, "--rate 25M --waveform-rate 20M");
    }
}

#[test]
fn overflow_that_wraps() {
    for waveform in WAVEFORMS {
        let wrapped = |ratio: f32| {
            let cast = |x: f32| f32::from((x * 128.0 * 2f32.sqrt() / ratio).round() as i32 as i8);
            frames(waveform, "qam64").map(|x| C32::new(cast(x.re), cast(x.im)))
        };
        assert_all(&saved(&wrapped(2.8), waveform, ""), "wrapped", "frame");
        // Lone wrapped values are also mended as impulses, with any method. They must be named rightly.
        for capture in [3.0, 3.22].map(wrapped) {
            let scratch = Scratch::new();
            scratch.write("a.cf32", capture.cf32());
            let run = scratch.run(&format!("rx a.cf32 --frames - --waveform {waveform}"));
            assert_all(
                &capture.arrived_in(run, waveform).records(),
                "wrapped",
                "frame",
            );
        }
    }
}

#[test]
fn a_neighbour_that_saturates_with_or_without_a_dc_filter() {
    for waveform in WAVEFORMS {
        let codes = beside_a_carrier(&frames(waveform, "qam64"), 6.0).converted(8, 1.3);
        assert_all(&saved(&codes, waveform, WIDE), "exact", "neighbour");
        assert_all(
            &saved(&without_dc(&codes), waveform, WIDE),
            "moved",
            "neighbour",
        );
    }
}

#[test]
fn a_neighbour_that_hides_the_frames_from_sync() {
    let iq = Iq::silence(4000).then(&frames("wifi", "qam16"));
    saved(
        &beside_a_carrier(&iq, 26.0).converted(12, 1.3),
        "wifi",
        WIDE,
    );
}

#[test]
fn a_tone_that_saturates_is_left_to_sync_unless_its_image_of_the_frames_hides_them() {
    let (scratch, link) = (Scratch::new(), "--waveform wifi --rate 40M");
    scratch.write_random("data", 6000);
    let arrived = |offset: f64| {
        scratch.ok(&format!(
            "tx data --out {offset}.cf32 {link} --modulation qpsk --code 1/2 --frame-bytes 300 \
             --gap 640 --snr 25 --spur 20,offset={offset} --adc-ratio 0.8"
        ));
        ["--method none --adc none", ""].map(|flags| {
            let run = scratch.run(&format!("rx {offset}.cf32 --frames - {link} {flags}"));
            run.payloads().len()
        })
    };
    assert_eq!(arrived(0.45), [20, 20]);
    let [plain, restored] = arrived(0.85);
    assert!(restored >= plain + 10, "{plain} and {restored}");
}

#[test]
fn a_looped_frame_has_no_rails_and_loses_nothing() {
    let one = Iq::transmit("--waveform wifi --modulation qam64 --code 3/4", 1, 300).padded();
    let (scratch, looped) = (
        Scratch::new(),
        (0..30).fold(one.clone(), |all, _| all.then(&one)),
    );
    scratch.write("a.cf32", looped.cf32());
    let run = scratch.run("rx a.cf32 --frames - --waveform wifi");
    let records = looped.arrived_in(run, "a loop").records();
    assert!(records.iter().all(|record| record["rails"].is_null()));
    assert!(
        scratch
            .ok("inspect a.cf32")
            .text()
            .contains("nothing is saturated")
    );
}
