use std::path::Path;

use super::*;
use crate::dsp::Mixer;
use crate::dsp::testing::noise;
use crate::impair::Distortion;

fn resampled(signal: &[C32], ratio: f64) -> Vec<C32> {
    let mut output = Vec::new();
    Resampler::new(ratio, 0.9)
        .unwrap()
        .process(signal, &mut output);
    output
}

/// Noise of unit power that fills a fifth of the rate.
fn stimulus(seed: u64) -> Vec<C32> {
    resampled(&noise(4000, 1.0, seed), 5.0)
}

fn refusal(input: &[C32], output: &[C32]) -> String {
    let error = Fit::new(input, output, 7, 4).unwrap_err();
    assert!(error.is_usage());
    error.to_string()
}

#[test]
fn recovers_a_curve_behind_a_delay_a_gain_and_dc() {
    let saleh: Distortion = "saleh".parse().unwrap();
    let input = stimulus(1);
    let amplified = input.iter().map(|x| x * saleh.curve(x.norm() / 1.5));
    let padded: Vec<_> = [C32::ZERO; 38].into_iter().chain(amplified).collect();
    let late = resampled(&padded, 4.0).into_iter().skip(3).step_by(4);
    let output: Vec<_> = late.map(|y| y * C32::new(0.0, 300.0) + 20.0).collect();

    let fit = Fit::new(&input, &output, 7, 0).unwrap();
    assert!((fit.delay - 37.25).abs() < 0.01, "{}", fit.delay);
    assert!(
        fit.linear_error_db > -20.0 && fit.error_db < -45.0,
        "{fit:?}"
    );
    assert!((fit.bandwidth - 0.2).abs() < 0.02);
    let learnt = Distortion::from(fit.model);
    let relative = |curve: &Distortion, at: f32| curve.curve(at) / curve.curve(0.5);
    for at in [0.2, 0.8, 1.2] {
        assert!(
            (relative(&learnt, at) - relative(&saleh, at)).norm() < 0.02,
            "{at}"
        );
    }
}

#[test]
fn memory_is_found_when_the_output_starts_early() {
    let input = stimulus(2);
    let bent = |x: C32| x * (1.0 - 0.03 * x.norm_sqr());
    let output: Vec<_> = (500..input.len())
        .map(|n| bent(input[n]) + bent(input[n - 3]) * C32::new(0.0, 0.2))
        .collect();
    let fit = Fit::new(&input, &output, 5, 4).unwrap();
    assert!((fit.delay + 500.0).abs() < 1.0);
    assert!(
        fit.static_error_db > -20.0 && fit.error_db < -40.0,
        "{fit:?}"
    );
    assert_eq!(fit.warning(), None);
}

#[test]
fn two_radios_have_carriers_clocks_and_rates_of_their_own() {
    let rapp: Distortion = "rapp:3".parse().unwrap();
    let input: Vec<_> = resampled(&noise(30_000, 0.1, 5), 5.0);
    let bend = |x: &C32| x * rapp.curve(x.norm() / 0.6) * C32::cis(0.3 * x.norm_sqr());
    let lead = [C32::ZERO; 7000].into_iter();
    let mut amplified: Vec<_> = lead.chain(input.iter().map(bend)).collect();
    Mixer::new(-0.012).process(&mut amplified);
    // Rapp's gain is (1 + r^6)^(-1/6).
    let compression = 0.6 * (10f32.powf(0.3) - 1.0).powf(1.0 / 6.0);
    for (ratio, ppm) in [(1.0, 1.0), (0.6, -80.0), (2.5, 40.0)] {
        let mut output = resampled(&amplified, ratio * (1.0 + ppm * 1e-6));
        let hiss = noise(output.len(), 1e-6, 6);
        output
            .iter_mut()
            .zip(hiss)
            .for_each(|(y, hiss)| *y = (*y + hiss) / 9.0 + 0.01);
        // The receiver drops samples near the end.
        output.drain(output.len() * 9 / 10..output.len() * 19 / 20);
        let fit = Fit::across(&input, &output, ratio, 9, 4).unwrap();
        assert!(
            (fit.clock_ppm - ppm).abs() < 0.2 && (fit.carrier_offset + 0.012).abs() < 1e-6,
            "{fit:?}"
        );
        assert!(
            fit.error_db < -44.0 && fit.error_db <= fit.static_error_db,
            "{fit:?}"
        );
        assert!((fit.model.compression_point().unwrap() / compression - 1.0).abs() < 0.01);
    }
}

#[test]
fn unusable_measurements_are_named() {
    let input = stimulus(3);
    assert!(refusal(&input, &stimulus(4)).contains("unrelated"));
    assert!(refusal(&input, &[C32::ZERO; 9000]).contains("output is silent"));
    assert!(refusal(&[C32::ONE; 9000], &input).contains("input is silent"));
    assert!(refusal(&input[..500], &input).contains("input is too short"));
    let steady: Vec<_> = input.iter().map(|x| x / x.norm()).collect();
    assert!(refusal(&steady, &steady).contains("hardly varies"));
    let mut broken = input.clone();
    broken[77].im = f32::NAN;
    assert!(refusal(&input, &broken).contains("sample 77"));
}

#[test]
#[ignore = "needs UNCLIP_TEST_DATA"]
fn the_measured_doherty_amplifier_fits_to_thirty_db() {
    let folder = std::env::var_os("UNCLIP_TEST_DATA").expect("UNCLIP_TEST_DATA must be set");
    let [input, output] = ["in", "out"].map(|end| {
        let path = Path::new(&folder).join(format!("amplifier/gan-doherty-{end}.cf32"));
        let bytes = std::fs::read(path).unwrap();
        bytes
            .chunks(8)
            .map(bytemuck::pod_read_unaligned)
            .collect::<Vec<C32>>()
    });
    let fit = Fit::new(&input, &output, 7, 4).unwrap();
    assert!(
        fit.error_db < -30.0 && fit.static_error_db < -22.0,
        "{fit:?}"
    );
}
