//! The channel model, as its users see it.

use std::f64::consts::TAU;
use std::path::Path;

use super::{Channel, ChannelOptions};
use crate::dsp::C32;
use crate::{Result, settings};

fn channel(options: &str, power: f64, oversampling: f64) -> Result<Channel> {
    let options: ChannelOptions = settings::parse(options, Path::new("channel"))?;
    Channel::new(&options, power, oversampling)
}

fn pass(channel: &mut Channel, input: &[C32], chunk: usize) -> Vec<C32> {
    let mut output = Vec::new();
    for piece in input.chunks(chunk) {
        channel.process(piece, &mut output);
    }
    channel.finish(&mut output);
    output
}

fn through(options: &str, input: &[C32]) -> Vec<C32> {
    pass(&mut channel(options, 1.0, 1.0).unwrap(), input, 5000)
}

fn power(samples: &[C32]) -> f32 {
    samples.iter().map(C32::norm_sqr).sum::<f32>() / samples.len() as f32
}

fn tone(frequency: f64, length: usize) -> Vec<C32> {
    let phase = |n: usize| ((frequency * n as f64).fract() * TAU) as f32;
    (0..length).map(|n| C32::cis(phase(n))).collect()
}

/// Bursts of 20 samples, one every 50.
fn bursts(count: usize) -> Vec<C32> {
    let burst = [[C32::ONE; 20].as_slice(), &[C32::ZERO; 30]].concat();
    burst.repeat(count)
}

#[test]
fn the_default_channel_changes_nothing() {
    assert_eq!(through("", &tone(0.1, 3000)), tone(0.1, 3000));
}

#[test]
fn snr_counts_the_noise_within_the_waveforms_rate() {
    let mut channel = channel("snr = 20", 0.25, 3.0).unwrap();
    let noise = pass(&mut channel, &vec![C32::ZERO; 100_000], 4096);
    assert!((power(&noise) / (0.25 * 0.01 * 3.0) - 1.0).abs() < 0.01);
}

#[test]
fn fixed_taps_are_the_impulse_response() {
    let response = through(r#"taps = [4, 0.0, "-3j"]"#, &[C32::ONE]);
    assert_eq!(response, [0.8.into(), C32::ZERO, C32::new(0.0, -0.6)]);
}

#[test]
fn rayleigh_taps_hold_within_a_burst_and_fade_between_them() {
    let output = through("rayleigh = 3", &bursts(4000));
    let bursts = output.chunks_exact(50);
    assert!(bursts.clone().all(|b| b[2..20].iter().all(|&x| x == b[2])));
    let gains: Vec<_> = bursts.map(|burst| burst[2]).collect();
    assert!((power(&gains) - 1.0).abs() < 0.05);
    let faded = gains.iter().filter(|gain| gain.norm_sqr() < 0.1).count();
    assert!((faded as f32 / 4000.0 - (1.0 - (-0.1f32).exp())).abs() < 0.015);
}

#[test]
fn offsets_move_a_tone_as_they_should() {
    let output = through("cfo = -0.02\nclock_ppm = 40", &tone(0.3, 50_000));
    let expected = tone(0.3 * 1.00004 - 0.02, 50_000);
    assert!((100..49_900).all(|n| (output[n] - expected[n]).norm() < 1e-3));
}

#[test]
fn only_an_unfiltered_adc_leaves_samples_on_its_rails() {
    let on_rails = |options: &str| {
        let noise = through(options, &vec![C32::ZERO; 50_000]);
        let values: &[f32] = bytemuck::cast_slice(&noise);
        let rails = [-1.0, 2047.0 / 2048.0];
        values.iter().filter(|value| rails.contains(value)).count() as f64 / 1e5
    };
    let adc = "snr = -60\nadc_bits = 12\nadc_ratio = 1.25\n";
    assert!((on_rails(adc) - libm::erfc(1.25 / 2f64.sqrt())).abs() < 0.005);
    assert!(on_rails(&format!("{adc}adc_filtered = true")) < 1e-4);
}

#[test]
fn the_seed_decides_the_output_and_chunking_does_not() {
    let options = "snr = 15\nrayleigh = 4\ncfo = 0.01\nclock_ppm = -30\nadc_ratio = 1\n\
                   adc_filtered = true\nseed = 7";
    let (mut channel, input) = (channel(options, 1.0, 1.0).unwrap(), bursts(100));
    let whole = pass(&mut channel, &input, input.len());
    assert_eq!(whole, pass(&mut channel, &input, 1));
    assert_eq!(whole, pass(&mut channel, &input, 333));
    channel.reseed(8);
    assert_ne!(whole, pass(&mut channel, &input, 333));
}

#[test]
fn impossible_channels_are_refused_by_name() {
    let cases = [
        ("cfo = 5000", "share of the waveform's rate"),
        ("taps = [0, 0]", "not all zero"),
        ("taps = [\"one\"]", "complex"),
        ("taps = [1]\nrayleigh = 2", "not both"),
        ("rayleigh = 0", "rayleigh"),
        ("adc_bits = 1", "adc_bits"),
        ("adc_ratio = 0", "adc_ratio"),
        ("clock_ppm = -1e6", "clock_ppm"),
    ];
    for (options, clue) in cases {
        let error = channel(options, 1.0, 1.0).unwrap_err();
        assert!(
            error.is_usage() && error.to_string().contains(clue),
            "{error}"
        );
    }
}
