//! `repair`, from file to file and through pipes.

use unclip::dsp::C32;

use crate::iq::{Iq, from_cf32};
use crate::scratch::Scratch;

fn cs8(codes: &Iq) -> Vec<u8> {
    codes.bytes(|x| [x as i8 as u8])
}

/// How much nearer to `truth` the samples `after` are than the 8-bit codes `before`, in dB.
fn gain_db(truth: &Iq, ratio: f32, before: &Iq, after: &[C32]) -> f32 {
    assert_eq!(after.len(), truth.samples.len());
    let full_scale = ratio * 0.5f32.sqrt();
    let error = |samples: &[C32], scale: f32| {
        let pairs = samples.iter().zip(&truth.samples);
        pairs
            .map(|(got, want)| (got * scale - want).norm_sqr())
            .sum::<f32>()
    };
    10.0 * (error(&before.samples, full_scale / 128.0) / error(after, full_scale)).log10()
}

/// OFDM that fills half the band, and its codes when it saturates at 1.66 times a rail's rms.
fn half_band() -> (Iq, Iq) {
    let truth = Iq::transmit("--gap 0", 20, 1500).resampled(2.0 * 219.0 / 256.0);
    let codes = truth.converted(8, 1.66);
    (truth, codes)
}

#[test]
fn half_a_band_gains_15_db_and_keeps_its_unsaturated_values() {
    let (scratch, (truth, codes)) = (Scratch::new(), half_band());
    scratch.write("a.cs8", cs8(&codes));
    scratch
        .ok("repair a.cs8 --out b.iq")
        .says("expected to have fallen");
    let repaired = from_cf32(&scratch.read("b.iq"));
    let gain = gain_db(&truth, 1.66, &codes, &repaired);
    println!("{gain:.1} dB");
    assert!(gain >= 15.0);
    for (code, value) in codes.samples.iter().zip(&repaired) {
        assert!(code.re.abs() >= 127.0 || code.re == value.re * 128.0);
        assert!(code.im.abs() >= 127.0 || code.im == value.im * 128.0);
    }
    let piped = scratch
        .pipe("repair - --format cs8 --out -", &cs8(&codes))
        .exits(0);
    assert!(piped.stdout == scratch.read("b.iq"));
}

#[test]
fn skirts_that_the_saturation_hides_are_allowed_for() {
    let scratch = Scratch::new();
    let truth = Iq::transmit("--waveform wifi", 8, 1500).resampled(2.0);
    let codes = truth.converted(8, 1.66);
    scratch.write("a.cs8", cs8(&codes));
    scratch.ok("repair a.cs8 --out b.cf32");
    let gain = gain_db(&truth, 1.66, &codes, &from_cf32(&scratch.read("b.cf32")));
    println!("{gain:.1} dB");
    assert!(gain >= 15.0);
}

#[test]
fn the_published_interpolator_takes_its_settings() {
    let (scratch, (truth, codes)) = (Scratch::new(), half_band());
    scratch.write("a.cs8", cs8(&codes));
    let gain = |flags: &str| {
        scratch.ok(&format!(
            "repair a.cs8 --out b.cf32 --method nearest {flags}"
        ));
        gain_db(&truth, 1.66, &codes, &from_cf32(&scratch.read("b.cf32")))
    };
    let best = gain("--neighbours 32 --regularisation 1e-3 --band=-0.26,0.26");
    assert!(best > 10.0 && gain("--neighbours 4 --rate 2M --band=-520k,520k") < best - 3.0);
    scratch
        .run("repair a.cs8 --out b.cf32 --neighbours 8")
        .exits(2)
        .says("--method");
}

#[test]
fn an_integer_output_is_scaled_by_the_printed_factor() {
    let (scratch, (truth, codes)) = (Scratch::new(), half_band());
    scratch.write("a.cs8", cs8(&codes));
    for input in ["a.cs8", "-"] {
        let run = scratch
            .pipe(
                &format!("repair {input} --out b.cs16 --quiet"),
                &cs8(&codes),
            )
            .exits(0);
        let factor: f32 = run.stderr.split(' ').nth(2).unwrap().parse().unwrap();
        assert!(
            factor < 0.6 && !run.stderr.contains("clamped"),
            "{}",
            run.stderr
        );
        let value =
            |word: &[u8]| f32::from(i16::from_le_bytes([word[0], word[1]])) / 32768.0 / factor;
        let repaired: Vec<_> = scratch
            .read("b.cs16")
            .chunks(4)
            .map(|pair| C32::new(value(pair), value(&pair[2..])))
            .collect();
        assert!(gain_db(&truth, 1.66, &codes, &repaired) >= 15.0);
    }
}

#[test]
fn a_named_waveform_lets_a_plain_receiver_decode() {
    let scratch = Scratch::new();
    for waveform in ["wifi", "native256"] {
        let flags = format!("--waveform {waveform} --modulation qam64 --code 3/4");
        let truth = Iq::transmit(&flags, 6, 1000)
            .padded()
            .shifted(0.002)
            .noisy();
        let codes = truth.converted(8, 1.3);
        scratch.write("a.cs8", cs8(&codes));
        let plain = format!("--waveform {waveform} --method none --adc none --frames -");
        assert!(
            scratch
                .ok(&format!("rx a.cs8 {plain}"))
                .payloads()
                .is_empty()
        );
        scratch
            .ok("repair a.cs8 --out b.cf32")
            .says("naming its waveform restores more");
        scratch
            .ok(&format!("repair a.cs8 --waveform {waveform} --out b.cf32"))
            .says("from frames");
        truth.arrived_in(scratch.run(&format!("rx b.cf32 {plain}")), waveform);
        let gain = gain_db(&truth, 1.3, &codes, &from_cf32(&scratch.read("b.cf32")));
        println!("{waveform}: {gain:.1} dB");
        assert!(gain >= 15.0);
    }
}
