//! The channel model, as its users see it.

use std::f64::consts::TAU;
use std::path::Path;

use super::{Channel, ChannelOptions};
use crate::dsp::{C32, Fft};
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

/// The share of the power that lies between two frequencies, in cycles a sample.
fn share_within(samples: &[C32], low: f32, high: f32) -> f32 {
    let (mut bins, size) = (samples.to_vec(), samples.len() as f32);
    Fft::new(bins.len()).forward(&mut bins);
    let inside = |&(bin, _): &(usize, &C32)| (bin as f32 / size - low).rem_euclid(1.0) < high - low;
    let within: f32 = bins
        .iter()
        .enumerate()
        .filter(inside)
        .map(|(_, x)| x.norm_sqr())
        .sum();
    within / (power(&bins) * size)
}

fn correlation(samples: &[C32], lag: usize) -> C32 {
    let products = samples[lag..]
        .iter()
        .zip(samples)
        .map(|(a, b)| a * b.conj());
    products.sum::<C32>() / (samples.len() - lag) as f32
}

#[test]
fn interferers_have_their_level_and_their_band() {
    let cases = [
        ("spur = {level = -10, offset = -0.5}", 0.1, -0.501, -0.499),
        (
            "spur = [{offset = 0.25}, {offset = 0.5}]",
            2.0,
            0.249,
            0.501,
        ),
        ("spur = {offset = 0, drift = 1e-5}", 1.0, -0.003, 0.167),
        ("blocker = {level = 6}", 3.98, 0.55, 1.45),
        ("blocker = {kind = 'fsk', width = 0.05}", 1.0, 0.97, 1.03),
    ];
    for (options, level, low, high) in cases {
        let output = pass(
            &mut channel(options, 0.5, 4.0).unwrap(),
            &vec![C32::ZERO; 1 << 16],
            999,
        );
        assert!(
            (power(&output) / (0.5 * level) - 1.0).abs() < 0.04,
            "{options}"
        );
        assert!(
            share_within(&output, low / 4.0, high / 4.0) > 0.99,
            "{options}"
        );
    }
}

#[test]
fn bursts_and_impulses_have_their_length_and_their_interval() {
    for (options, length) in [
        ("burst = {level = 20, length = 40, ", 40),
        ("impulse = {level = 20, ", 1),
    ] {
        let output = through(
            &format!("{options}interval = 200}}"),
            &vec![C32::ZERO; 4_000_000],
        );
        let runs: Vec<_> = output
            .split(|&x| x == C32::ZERO)
            .filter(|run| !run.is_empty())
            .collect();
        assert!((19_400..20_600).contains(&runs.len()), "{}", runs.len());
        for run in &runs[1..runs.len() - 1] {
            assert!(run.len() % length == 0 && (power(run) / 100.0 - 1.0).abs() < 1e-3);
        }
    }
}

#[test]
fn doppler_gives_the_correlation_of_clarkes_model() {
    let gains = through("doppler = 0.004", &vec![C32::ONE; 100_000]);
    for lag in [0, 30, 96, 150, 280] {
        let bessel = libm::j0(TAU * 0.004 * lag as f64) as f32;
        assert!((correlation(&gains, lag) - bessel).norm() < 0.08, "{lag}");
    }
    let with_sight = through("doppler = 0.004\ntaps = [4, 3]", &vec![C32::ONE; 100_000]);
    assert!((with_sight.iter().sum::<C32>() / 1e5 - 0.8).norm() < 0.03);
    assert!((power(&with_sight) - 1.0).abs() < 0.05);
}

#[test]
fn phase_noise_gives_a_lorentzian_line() {
    let carrier = through("phase_noise = 0.004", &vec![C32::ONE; 1 << 17]);
    assert!((share_within(&carrier, -0.002, 0.002) - 0.5).abs() < 0.03);
}

#[test]
fn a_mixer_after_the_adc_turns_the_rails_and_not_the_signal() {
    let input = tone(0.1, 2000);
    for filtered in [false, true] {
        let output = through(
            &format!("adc_mixer = 0.03\nadc_turn = 0.4\nadc_filtered = {filtered}"),
            &input,
        );
        let gain = C32::cis(0.4) * 2f32.sqrt() / 5.6;
        assert!((100..1900).all(|n| (output[n] - input[n] * gain).norm() < 1e-3));
    }
    let saturated = through("adc_mixer = 0.03\nadc_ratio = 0.5", &input);
    for (sample, turn) in saturated.iter().zip(tone(-0.03, 2000)) {
        let code = sample * turn;
        assert!((code.re.abs().max(code.im.abs()) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn the_dc_filter_forgets_at_its_rate() {
    let output = through("adc_dc_filter = 1e-3", &[C32::ONE; 1001]);
    assert!((output[1000].re / output[0].re - (-1f32).exp()).abs() < 1e-3);
}

#[test]
fn full_scale_is_set_against_the_sum_with_a_blocker() {
    let output = through(
        "spur = {level = 10, offset = 0.3}\nadc_ratio = 4",
        &tone(0.1, 5000),
    );
    assert!((power(&output) / 2.0 * 16.0 - 1.0).abs() < 0.01);
}

#[test]
fn the_seed_decides_the_output_and_chunking_does_not() {
    let options = "snr = 15\nrayleigh = 4\ncfo = 0.01\nclock_ppm = -30\nadc_ratio = 1\n\
                   adc_filtered = true\nseed = 7\ndoppler = 1e-4\nphase_noise = 1e-5\n\
                   spur = {drift = 1e-7}\nblocker = {offset = 0.3, width = 0.2}\n\
                   burst = {length = 300, interval = 700}\nimpulse = {interval = 100}\n\
                   adc_mixer = 0.03\nadc_dc_filter = 1e-3";
    let (mut channel, input) = (channel(options, 1.0, 1.0).unwrap(), bursts(100));
    let whole = pass(&mut channel, &input, input.len());
    assert_eq!(whole, pass(&mut channel, &input, 1));
    assert_eq!(whole, pass(&mut channel, &input, 333));
    channel.reseed(8);
    assert_ne!(whole, pass(&mut channel, &input, 333));
}

#[test]
fn an_interferer_is_a_table_its_flags_text_or_a_bare_level() {
    let parse = |text: &str| {
        crate::settings::Flat::parse(text)
            .unwrap()
            .take::<ChannelOptions>()
            .unwrap()
    };
    for text in [
        "spur = -10",
        "spur = '-10'",
        "spur = [-10.0]",
        "spur = 'level=-10'",
    ] {
        assert_eq!(parse(text), parse("spur = { level = -10 }"), "{text}");
    }
    assert_eq!(
        parse("burst = [3, '0,width=0.1']"),
        parse("burst = [{ level = 3 }, { level = 0, width = 0.1 }]")
    );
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
        ("doppler = 443", "share of the waveform's rate"),
        ("phase_noise = -1", "phase_noise"),
        ("blocker = {}", "at least 2.8"),
        ("spur = {offset = 2e6}", "share of the waveform's rate"),
        ("burst = {length = 30, interval = 20}", "burst's interval"),
        ("spur = {length = 30}", "both"),
        ("burst = {width = 1e-9}", "burst's width"),
        ("adc_dc_filter = 2", "adc_dc_filter"),
    ];
    for (options, clue) in cases {
        let error = channel(options, 1.0, 1.0).unwrap_err();
        assert!(
            error.is_usage() && error.to_string().contains(clue),
            "{error}"
        );
    }
}
