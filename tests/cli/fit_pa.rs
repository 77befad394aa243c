//! `unclip fit-pa`.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use unclip::dsp::{C32, Resampler};
use unclip::impair::Distortion;

use crate::scratch::Scratch;

/// Noise that fills a fifth of the rate.
fn stimulus(seed: u64) -> Vec<C32> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut rail = || random.random_range(-0.5..0.5);
    let white: Vec<_> = (0..3000).map(|_| C32::new(rail(), rail())).collect();
    let mut samples = Vec::new();
    Resampler::new(5.0, 0.9)
        .unwrap()
        .process(&white, &mut samples);
    samples
}

fn measurement() -> Scratch {
    let (scratch, input) = (Scratch::new(), stimulus(1));
    let rapp: Distortion = "rapp".parse().unwrap();
    let amplified = input.iter().map(|x| x * rapp.curve(2.0 * x.norm()) * 0.1);
    let output: Vec<_> = [C32::ZERO; 25].into_iter().chain(amplified).collect();
    scratch.write("in.cf32", bytemuck::cast_slice(&input));
    scratch.write("out.cf32", bytemuck::cast_slice(&output));
    scratch
}

#[test]
fn writes_a_model_of_the_measured_curve() {
    let scratch = measurement();
    let run = scratch.ok("fit-pa in.cf32 out.cf32 --memory 0 --out pa.toml");
    assert!(run.text().contains("delay 25.00 samples"), "{}", run.text());
    let model = Distortion::load("pa.toml", &scratch.path("")).unwrap();
    assert!((model.curve(1.0).norm() - 2f32.powf(-0.25)).abs() < 0.02);
}

#[test]
fn prints_the_compression_point_and_plots_the_curves() {
    let scratch = measurement();
    let run = scratch.ok("fit-pa in.cf32 out.cf32 --plot pa.svg");
    // Rapp's gain is (1 + r^4)^(-1/4), which is 1 dB down at r = 0.875, and r is twice the input.
    let level = run
        .text()
        .split("at an input of ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert!(
        (level.parse::<f64>().unwrap() + 7.2).abs() < 0.15,
        "{level}"
    );
    assert!(
        String::from_utf8(scratch.read("pa.svg"))
            .unwrap()
            .contains("AM/PM")
    );
}

#[test]
fn a_plan_needs_a_limit_and_says_what_it_assumes() {
    let scratch = measurement();
    let tx = |flags: &str| scratch.pipe(&format!("tx - --out air.cs16 {flags}"), &[7; 9000]);
    let ideal = tx("--max-leakage=-35")
        .exits(0)
        .says("assumes an ideal limiter");
    assert!(
        !ideal.stderr.contains(" 0 samples clamped"),
        "{}",
        ideal.stderr
    );
    tx("--max-leakage=-35 --plan-for rapp")
        .exits(0)
        .says("does not say at what level");
    tx("--plan-for rapp").exits(2).says("needs --max-leakage");
    tx("--max-leakage=-35 --plan-for rapp --distortion rapp")
        .exits(2)
        .says("twice");
}

#[test]
fn the_bit_rate_is_the_data_over_the_time_on_air() {
    let scratch = Scratch::new();
    for flags in [
        "",
        "--redundancy 25%",
        "--waveform wifi --mcs 7 --aggregate 4 --short-gi",
    ] {
        let run = scratch.pipe(
            &format!("tx - --out - --format cs8 --rate 20M {flags}"),
            &[1; 294_000],
        );
        let said: f64 = run
            .stderr
            .split("bit rate ")
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let megabits = 8.0 * 294_000.0 / (run.stdout.len() as f64 / 2.0 / 20.0);
        assert!((said / megabits - 1.0).abs() < 0.01, "{said} {megabits}");
    }
}

#[test]
fn a_refused_fit_writes_nothing() {
    let scratch = measurement();
    scratch.write("other.cf32", bytemuck::cast_slice(&stimulus(2)));
    scratch.write("short.cf32", bytemuck::cast_slice(&stimulus(1)[..300]));
    scratch.write("silent.cf32", [0; 80_000]);
    scratch.refuses("fit-pa in.cf32 other.cf32", "unrelated");
    scratch.refuses("fit-pa in.cf32 short.cf32", "too short");
    scratch.refuses("fit-pa silent.cf32 out.cf32", "input is silent");
    scratch.refuses("fit-pa in.cf32 out.cf32 --order 0", "order");
    assert!(!scratch.path("amplifier.toml").exists());
    scratch.refuses("fit-pa in.cf32 out.cf32 --out ./in.cf32", "in.cf32");
}
