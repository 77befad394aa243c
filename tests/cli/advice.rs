//! Doing what a message says cures its fault.

use std::process::Command;

use serde_json::json;
use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::Scratch;

fn frames(waveform: &str) -> Iq {
    Iq::transmit(&format!("--waveform {waveform}"), 4, 500).padded()
}

/// Runs `rx` with flags that fail, and then with what it advises added to them.
#[track_caller]
fn follow(scratch: &Scratch, iq: &Iq, arguments: &str) -> String {
    let failed = scratch
        .ok(&format!("rx {arguments}"))
        .says("no good frames");
    let (_, advice) = failed.stderr.rsplit_once("; give ").expect(&failed.stderr);
    let cured = match advice.trim().split_once(", and no ") {
        Some((added, gone)) => format!("{} {added}", arguments.replace(gone, "")),
        None => format!("{arguments} {advice}"),
    };
    iq.arrived_in(scratch.run(&format!("rx {cured} --frames -")), &cured);
    advice.trim().into()
}

#[test]
fn the_flags_that_rx_advises_override_the_wrong_ones() {
    let (scratch, wifi, native) = (Scratch::new(), frames("wifi"), frames("native64"));
    scratch.write("wifi.cf32", wifi.noisy().cf32());
    let advice = follow(&scratch, &wifi, "wifi.cf32 --waveform wifi --rate 40M");
    assert!(advice.contains("--rate 20M"), "{advice}");
    follow(&scratch, &wifi, "wifi.cf32 --waveform wifi --swap-iq");
    follow(
        &scratch,
        &wifi,
        "wifi.cf32 --waveform native256 --rate 40M --waveform-rate 40M",
    );
    scratch.write("native.cf32", native.noisy().cf32());
    follow(
        &scratch,
        &native,
        "native.cf32 --waveform wifi --rate 40M --offset 5M",
    );
    scratch.write(
        "wide.cf32",
        wifi.resampled(2.0).shifted(0.2).mirrored().noisy().cf32(),
    );
    follow(
        &scratch,
        &wifi,
        "wide.cf32 --waveform wifi --rate 20M --waveform-rate 20M",
    );
    scratch.write(
        "bytes.cs16",
        wifi.noisy().converted(8, 4.0).bytes(|x| [x as i8 as u8]),
    );
    follow(&scratch, &wifi, "bytes.cs16 --waveform wifi");
}

#[test]
fn they_override_wrong_or_missing_metadata_too() {
    let (scratch, iq) = (Scratch::new(), frames("native64"));
    scratch.write("a.sigmf-data", iq.resampled(2.0).noisy().cf32());
    for rate in [json!(4e6), json!(null)] {
        let global = json!({
            "core:datatype": "cf32_le", "core:sample_rate": rate, "unclip:waveform": "native64",
            "unclip:waveform_rate_hz": 1e6, "unclip:offset_hz": 1e6,
        });
        scratch.write("a.sigmf-meta", json!({"global": global}).to_string());
        follow(&scratch, &iq, "a.sigmf-meta");
    }
    scratch
        .ok("rx a.sigmf-meta")
        .says("no sample rate; give --rate");
}

#[test]
fn frames_without_an_fcs_are_told_from_weak_ones() {
    // The end of another frame of the same length is flawless, and no FCS for this one.
    let (scratch, flags) = (Scratch::new(), "--waveform wifi --gap 0");
    let two = Iq::transmit(flags, 2, 500).samples;
    let (first, second) = two.split_at(two.len() / 2);
    let joint = 400 + 80 * 20;
    let mut spliced = Iq::silence(0);
    spliced.samples = [&first[..joint], &second[joint..]].concat();
    scratch.write("a.cf32", spliced.padded().noisy().cf32());
    let run = scratch
        .ok("rx a.cf32 --waveform wifi --frames -")
        .says("FCS");
    assert_eq!(run.records()[0]["bytes"], 528);
    assert!(scratch.ok("inspect a.cf32").text().contains("FCS"));

    let mut broken = frames("wifi");
    for frame in broken.samples[2000..].chunks_mut(2000) {
        frame.iter_mut().take(160).for_each(|x| *x = C32::ZERO);
    }
    scratch.write("b.cf32", broken.noisy().cf32());
    let run = scratch
        .ok("rx b.cf32 --waveform wifi")
        .says("fail their check");
    assert!(!run.stderr.contains("FCS"));
}

#[cfg(unix)]
#[test]
fn the_remedy_for_a_foreign_container_gets_its_samples_out() {
    let (scratch, iq) = (Scratch::new(), frames("wifi"));
    let samples = iq
        .noisy()
        .converted(16, 5.0)
        .bytes(|x| (x as i16).to_le_bytes());
    let tags = format!("{{TYPE:SMU-WV,0}}{{WAVEFORM-{}:#", samples.len() + 1);
    scratch.write("FILE", [tags.as_bytes(), &samples, b"}"].concat());
    let refused = scratch.run("rx FILE").exits(2).says("Rohde & Schwarz");
    let remedy = refused.stderr.split('`').nth(1).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", remedy]).current_dir(scratch.path(""));
    assert!(shell.status().unwrap().success());
    iq.arrived_in(
        scratch.run("rx new.cs16 --waveform wifi --frames -"),
        remedy,
    );
}

#[test]
fn a_name_that_would_mislead_is_warned_of() {
    let scratch = Scratch::new();
    let data = scratch.write_random("data", 500);
    let sent = scratch.ok("tx data --out m.cs16 --out-format cf32 --quiet");
    sent.says("read it with --format cf32");
    assert_eq!(scratch.ok("rx m.cs16 --format cf32 --out -").stdout, data);
}
