//! `inspect`, and what `rx` says when it finds no frame.

use serde_json::{Value, json};
use unclip::dsp::C32;

use crate::iq::Iq;
use crate::scratch::Scratch;

fn frames(waveform: &str) -> Iq {
    Iq::transmit(&format!("--waveform {waveform}"), 8, 1000).padded()
}

fn inspect(scratch: &Scratch, arguments: &str) -> Value {
    serde_json::from_slice(&scratch.ok(&format!("inspect --json {arguments}")).stdout).unwrap()
}

#[track_caller]
fn assert_near(figure: &Value, expected: f64, tolerance: f64) {
    assert!(
        (figure.as_f64().unwrap() - expected).abs() < tolerance,
        "{figure} for {expected}"
    );
}

#[test]
fn it_measures_what_was_done_to_a_signal() {
    let scratch = Scratch::new();
    let wide = frames("wifi").resampled(2.5).shifted(0.2).noisy();
    scratch.write(
        "a.cf32",
        wide.map(|x| C32::new(1.06 * x.re + 0.3, x.im + 0.05 * x.re) / 10.0)
            .cf32(),
    );
    let found = inspect(&scratch, "a.cf32 --rate 50M");
    assert_eq!(found["samples"], wide.samples.len());
    assert_near(&found["rms_dbfs"], -19.9, 0.3);
    assert_near(&found["dc"][0], 0.03, 0.001);
    assert_near(&found["iq_gain_db"], 0.5, 0.1);
    assert_near(&found["iq_phase_deg"], 2.9, 0.5);
    assert_near(&found["band_hz"][0], 1.7e6, 0.3e6);
    assert_near(&found["band_hz"][1], 18.3e6, 0.3e6);
    assert!(found["rails"].is_null());

    let twelve_bits = wide.converted(12, 2.0);
    scratch.write("b.dat", twelve_bits.bytes(|x| (x as i16).to_le_bytes()));
    let found = inspect(&scratch, "b.dat");
    assert_eq!(
        [&found["format"], &found["format_from"]],
        ["cs16", "content"]
    );
    assert_eq!(found["rails"]["q"][1], 2047.0 / 32768.0);
    // Twice the Gaussian tail beyond two deviations.
    assert_near(&found["saturated_share"], 0.0455, 0.005);
    assert!(
        scratch
            .ok("inspect b.dat")
            .text()
            .contains("% of values saturated")
    );
}

#[test]
fn frames_that_compensation_saves_are_no_problem() {
    let scratch = Scratch::new();
    let iq = Iq::transmit("--waveform wifi --modulation qam64 --code 3/4", 3, 1000).padded();
    scratch.write("saturated.cf32", iq.noisy().converted(8, 1.1).cf32());
    let text = scratch.ok("inspect saturated.cf32").text().to_owned();
    assert!(
        text.contains("0 of 3") && !text.contains("problem"),
        "{text}"
    );
    scratch.write("faint.cf32", iq.map(|x| x / 10.0).noisy().cf32());
    assert!(inspect(&scratch, "faint.cf32")["problem"].is_string());
}

#[test]
fn it_checks_a_recordings_sha512() {
    // The FIPS 180-2 example for "abc".
    let sha512 = "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a\
                  2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f";
    let global = json!({"core:datatype": "ci8", "core:sha512": sha512, "core:trailing_bytes": 1});
    let scratch = Scratch::new();
    scratch.write("r.sigmf-meta", json!({"global": global}).to_string());
    for (data, altered) in [("abc", false), ("abd", true)] {
        scratch.write("r.sigmf-data", data);
        let run = scratch.ok("inspect r.sigmf-meta");
        assert_eq!(run.text().contains("does not match"), altered);
    }
}

#[test]
fn the_command_that_it_suggests_receives_every_frame() {
    let scratch = Scratch::new();
    for waveform in ["wifi", "native64", "native256", "native1024"] {
        let iq = frames(waveform);
        for (capture, flags, mirrored) in [
            (iq.clone(), "", false),
            (iq.mirrored(), "--rate 20M", true),
            (
                iq.resampled(3.072).shifted(-0.21).mirrored(),
                "--rate 61.44M",
                true,
            ),
            (iq.resampled(2.0).shifted(0.1), "", false),
        ] {
            scratch.write("a.cf32", Iq::silence(300_000).then(&capture).noisy().cf32());
            let found = inspect(&scratch, &format!("a.cf32 {flags}"));
            assert_eq!(
                (&found["waveform"], &found["mirrored"]),
                (&waveform.into(), &mirrored.into()),
                "{found:#}"
            );
            let command = found["command"]
                .as_str()
                .unwrap()
                .trim_start_matches("unclip ");
            iq.arrived_in(scratch.run(&format!("{command} --frames -")), command);
        }
    }
}

#[test]
fn rx_gives_the_likeliest_cause_of_finding_nothing() {
    let (scratch, wifi, quiet) = (Scratch::new(), frames("wifi"), Iq::silence(50_000));
    let faint =
        Iq::transmit("--waveform wifi --modulation qam64 --code 3/4", 8, 1000).map(|x| x / 10.0);
    for (iq, cause) in [
        (frames("native64").noisy(), "--waveform native64"),
        (wifi.mirrored().noisy(), "--swap-iq"),
        (wifi.resampled(2.0).noisy(), "oversampled 2 times"),
        (faint.noisy(), "fail their check at an SNR of"),
        (quiet.clone(), "every sample is zero"),
        (quiet.noisy(), "only noise"),
        (quiet.map(|_| C32::ONE).shifted(0.1).noisy(), "only a tone"),
        (quiet.map(|_| C32::new(f32::NAN, 0.0)), "NaN"),
        (wifi.map(|x| x.re.into()), "only one of I and Q"),
        (
            quiet.noisy().resampled(3.0),
            "no whole frame of a known waveform",
        ),
        (Iq::silence(10), "too few"),
    ] {
        scratch.write("a.cf32", iq.cf32());
        scratch.ok("rx a.cf32 --waveform wifi").says(cause);
    }
    scratch.write("a.cs16", wifi.converted(8, 4.0).bytes(|x| [x as i8 as u8]));
    scratch
        .ok("rx a.cs16 --waveform wifi")
        .says("look like cs8");
}

#[test]
fn a_band_is_never_reported_past_half_the_rate() {
    let scratch = Scratch::new();
    let astride = frames("wifi").resampled(2.0).shifted(0.45).noisy();
    scratch.write("a.cf32", astride.cf32());
    let found = inspect(&scratch, "a.cf32 --rate 40M");
    assert_near(&found["band_hz"][0], 9.7e6, 0.3e6);
    assert_near(&found["band_hz"][1], -13.7e6, 0.3e6);
}

#[test]
fn frames_of_802_11b_are_named_and_ofdm_is_not_taken_for_them() {
    let scratch = Scratch::new();
    let barker = [1., -1., 1., 1., -1., 1., 1., 1., -1., -1., -1.];
    let bits = scratch.write_random("bits", 1000);
    // Four frames of 150 symbols at one sample a chip, 100 symbols apart.
    let chips = (0..11_000).map(|n| {
        let sign = 1.0 - 2.0 * f32::from(bits[n / 11] & 1);
        C32::from(barker[n % 11] * sign * f32::from(n / 11 % 250 >= 100))
    });
    let beacons = Iq {
        samples: chips.collect(),
        sent: Vec::new(),
    };
    for (rate, offset) in [(20.0, 0.002), (50.0, 0.2)] {
        scratch.write(
            "a.cf32",
            beacons
                .resampled(rate / 11.0)
                .shifted(offset)
                .noisy()
                .cf32(),
        );
        let found = inspect(&scratch, &format!("a.cf32 --rate {rate}M"));
        assert_eq!(found["undecodable"]["802.11b"], 4, "{found}");
        scratch
            .ok(&format!("rx a.cf32 --waveform wifi --rate {rate}M"))
            .says("802.11b");
    }
    scratch.write("a.cf32", frames("wifi").noisy().cf32());
    assert_eq!(
        inspect(&scratch, "a.cf32")["undecodable"],
        serde_json::json!({})
    );
}

#[test]
fn a_frame_of_802_11ax_is_named_and_gives_no_record() {
    let scratch = Scratch::new();
    scratch.write_random("data", 100);
    scratch.ok("tx data --out a.cf32 --waveform wifi --modulation bpsk");
    // Such a frame sends L-SIG twice.
    let mut bytes = scratch.read("a.cf32");
    bytes.copy_within(8 * 320..8 * 400, 8 * 400);
    scratch.write("a.cf32", bytes);
    let rx = scratch.ok("rx a.cf32 --waveform wifi --frames -");
    assert!(rx.says("1 frame not decoded: 802.11ax").stdout.is_empty());
    assert_eq!(
        inspect(&scratch, "a.cf32")["undecodable"]["802.11ax or later"],
        1
    );
}
