use proptest::prelude::*;

use super::*;
use crate::dsp::testing::{bytes, noise};
use crate::dsp::{Band, Fft, Mixer, Modulation, phasor};
use crate::fec::Code;
use crate::transmit::{Burst, Framer, Modulator};
use crate::waveform::Place;

/// Gaussian noise of unit power, confined to a band in cycles per sample.
fn band_limited(len: usize, low: f32, high: f32) -> Vec<C32> {
    let mut samples = noise(len, 1.0 / ((high - low) * len as f32), 1);
    for (bin, value) in samples.iter_mut().enumerate() {
        if (bin as f32 / len as f32 - low).rem_euclid(1.0) > high - low {
            *value = C32::ZERO;
        }
    }
    Fft::new(len).inverse(&mut samples);
    samples
}

/// An 8-bit converter whose full scale is `ratio` times a rail's rms, for unit power.
fn converted(samples: &[C32], ratio: f32) -> Vec<C32> {
    let step = ratio * 0.5f32.sqrt() / 127.0;
    let code = |x: f32| (x / step).round().clamp(-128.0, 127.0) * step;
    samples
        .iter()
        .map(|x| C32::new(code(x.re), code(x.im)))
        .collect()
}

fn repaired(mut repairer: Repairer, samples: &[C32], piece: usize) -> Vec<C32> {
    let mut out = Vec::new();
    samples
        .chunks(piece)
        .for_each(|piece| repairer.process(piece, &mut out));
    repairer.finish(&mut out);
    assert_eq!(out.len(), samples.len());
    out
}

fn gain_db(truth: &[C32], before: &[C32], after: &[C32]) -> f32 {
    let error = |got: &[C32]| {
        got.iter()
            .zip(truth)
            .map(|(a, b)| (a - b).norm_sqr())
            .sum::<f32>()
    };
    10.0 * (error(before) / error(after)).log10()
}

#[test]
fn half_a_band_at_1_66_times_rms_gains_15_db_wherever_it_lies() {
    for (len, low) in [
        (140_000, -0.25),
        (20_000, -0.05),
        (20_000, 0.3),
        (4096, -0.25),
    ] {
        let truth = band_limited(len, low, low + 0.5);
        let capture = converted(&truth, 1.66);
        let gain = gain_db(
            &truth,
            &capture,
            &repaired(Repairer::blind(), &capture, 5000),
        );
        println!("{len} samples from {low}: {gain:.1} dB");
        assert!(gain >= 15.0);
    }
}

#[test]
fn a_carrier_is_not_confused_with_its_harmonics() {
    let truth: Vec<_> = (0..9000).map(|n| C32::cis(0.3777 * n as f32)).collect();
    let capture = converted(&truth, 1.25);
    let after = repaired(Repairer::blind(), &capture, 5000);
    assert!(gain_db(&truth, &capture, &after) >= 15.0);
}

#[test]
fn only_saturated_values_change_however_the_stream_is_cut() {
    let mut capture = converted(&band_limited(70_000, -0.2, 0.2), 2.0);
    let top = capture.iter().fold(0.0, |top, x| x.re.max(top));
    capture[100] = C32::new(f32::NAN, f32::INFINITY);
    let bits = |samples: &[C32]| bytemuck::cast_slice::<_, u32>(samples).to_vec();
    let whole = bits(&repaired(Repairer::blind(), &capture, usize::MAX));
    assert_eq!(whole, bits(&repaired(Repairer::blind(), &capture, 7)));
    for (before, after) in bits(&capture)
        .into_iter()
        .zip(whole)
        .filter(|(a, b)| a != b)
    {
        let (before, after) = (f32::from_bits(before), f32::from_bits(after));
        assert!(before.abs() >= top && after / before > 1.0 && after.is_finite());
    }
}

/// Signals of about unit power that the estimator's Gaussian model fits more or less badly.
fn signal(kind: usize, frequency: f64, snr_db: f32, len: usize, seed: u64) -> Vec<C32> {
    let bits = bytes(len, seed);
    let smoothed = |period: usize, memory: f32| {
        let keyed = (0..len).map(|n| f32::from(bits[n / period] & 1));
        let follow = |level: &mut f32, key: f32| {
            *level = key + memory * (*level - key);
            Some(*level)
        };
        keyed.scan(0.0, follow).collect::<Vec<_>>()
    };
    let pulses = |memory| {
        let levels = smoothed(125, memory).into_iter().enumerate();
        levels
            .map(|(n, level)| C32::from(level * f32::from(n % 9000 < 5000)))
            .collect()
    };
    let keyed_frequency = |period, swing: f32| {
        let turn = |phase: &mut f32, level: f32| {
            *phase = (*phase + swing * (level - 0.5)) % std::f32::consts::TAU;
            Some(C32::cis(*phase))
        };
        smoothed(period, 0.7).into_iter().scan(0.0, turn).collect()
    };
    let mut samples: Vec<C32> = match kind {
        0 => pulses(0.0),
        1 => pulses(0.4),
        2 => pulses(0.9),
        3 => keyed_frequency(10, 0.5),
        4 => keyed_frequency(200, 0.02),
        5 => vec![C32::ONE; len],
        6 => noise(len, 1.0, seed),
        7 => band_limited(len, -0.4, 0.4),
        8 => band_limited(len, -0.1, 0.1),
        _ => (0..len)
            .map(|n| C32::new(0.7, 0.7) * C32::I.powu(bits[n / 5].into()))
            .collect(),
    };
    Mixer::new(frequency).process(&mut samples);
    let added = noise(len, 10f32.powf(-snr_db / 10.0), seed + 1);
    samples.iter().zip(added).map(|(x, n)| x + n).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 90,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn repair_never_raises_the_error(
        kind in 0..10usize,
        octaves in 1.0..11.0f64,
        snr_db in 10.0..60.0f32,
        doublings in 0.0..5.8f32,
        seed in 0..1000u64,
    ) {
        let truth = signal(kind, (-octaves).exp2(), snr_db, 16_000, seed);
        let mut magnitudes: Vec<f32> = truth.iter().flat_map(|x| [x.re.abs(), x.im.abs()]).collect();
        magnitudes.sort_unstable_by(|a, b| b.total_cmp(a));
        let rail = magnitudes[(200.0 * doublings.exp2()) as usize];
        let clamp = |x: &C32| C32::new(x.re.clamp(-rail, rail), x.im.clamp(-rail, rail));
        let capture: Vec<_> = truth.iter().map(clamp).collect();
        let gain = gain_db(&truth, &capture, &repaired(Repairer::blind(), &capture, 5000));
        prop_assert!(gain > -0.5, "{gain} dB");
    }

    #[test]
    fn an_unsaturated_signal_is_left_alone(
        kind in 0..10usize,
        octaves in 1.0..11.0f64,
        snr_db in 10.0..60.0f32,
        seed in 0..1000u64,
    ) {
        let capture = signal(kind, (-octaves).exp2(), snr_db, 8000, seed);
        prop_assert!(repaired(Repairer::blind(), &capture, 1000) == capture);
    }
}

#[test]
fn levels_and_loops_are_not_taken_for_moved_rails() {
    const LEN: usize = 16_000;
    for seed in 0..8 {
        let (bits, gaussian) = (bytes(LEN, seed), noise(64, 1.0, seed));
        let level = |bits: u8| (f32::from(bits & 3) - 1.5) / 2.5f32.sqrt();
        let keyed = |n: usize| C32::new(level(bits[n / 4]), level(bits[n / 4] >> 2));
        let line = |n: usize, k: usize| {
            gaussian[k] / gaussian[k].norm() * phasor((k as f64 - 6.0) * n as f64 / 16.0)
        };
        let signals: [(_, &dyn Fn(usize) -> C32); _] = [
            ("16-QAM", &keyed),
            ("16-QAM off centre", &|n| keyed(n) * phasor(0.01 * n as f64)),
            ("a comb", &|n| {
                (0..13).map(|k| line(n, k)).sum::<C32>() / 13f32.sqrt()
            }),
            ("a loop", &|n| gaussian[n % 64]),
        ];
        for (name, signal) in signals {
            let added = noise(LEN, 1e-3, seed + 100);
            let analog: Vec<_> = (0..LEN).map(|n| signal(n) + added[n]).collect();
            let capture = converted(&analog, 4.5);
            let after = repaired(Repairer::blind(), &capture, 5000);
            assert!(after == capture, "{name}, seed {seed}");
        }
    }
}

#[test]
fn the_gain_is_about_what_it_expects() {
    for width in [0.3, 0.8, 1.0] {
        let truth = band_limited(20_000, 0.0, width);
        let capture = converted(&truth, 1.8);
        let (mut repairer, mut after) = (Repairer::blind(), Vec::new());
        repairer.process(&capture, &mut after);
        repairer.finish(&mut after);
        let expected = repairer.tally().expected_gain_db.unwrap() as f32;
        let gain = gain_db(&truth, &capture, &after);
        println!("{width}: {gain:.1} dB, expected {expected:.1}");
        assert!(gain > 2.0 && (0.6 * gain..1.2 * gain).contains(&expected));
    }
}

#[test]
fn moved_rails_are_restored_too() {
    let mut truth = band_limited(20_000, -0.25, 0.25);
    let mut capture = converted(&truth, 1.66);
    for samples in [&mut truth, &mut capture] {
        Mixer::with_phase(0.031, 0.1).process(samples);
    }
    let after = repaired(Repairer::blind(), &capture, 5000);
    assert!(gain_db(&truth, &capture, &after) >= 15.0);
}

/// With only the empty band to go by, some values stay wrapped or drag a neighbour along.
#[test]
fn four_in_five_wrapped_codes_come_back_exactly() {
    for (width, ratio) in [(0.8, 3.3), (0.4, 2.7)] {
        let code = |x: f32| (x * 128.0 * 2f32.sqrt() / ratio).round() as i32;
        let analog = band_limited(20_000, -width / 2.0, width / 2.0);
        let [truth, capture] =
            [|code| code as f32, |code| f32::from(code as i8)].map(|cast: fn(i32) -> f32| {
                let sample = |x: &C32| C32::new(cast(code(x.re)), cast(code(x.im))) / 128.0;
                analog.iter().map(sample).collect::<Vec<_>>()
            });
        let after = repaired(Repairer::blind(), &capture, 5000);
        let wrong = |got: &[C32]| {
            (24..19_976)
                .filter(|&n| (got[n] - truth[n]).norm() > 1e-5)
                .count()
        };
        assert!(wrong(&capture) > 30);
        let (before, after) = (wrong(&capture), wrong(&after));
        println!("{after} of {before} are left");
        assert!(5 * after < before);
    }
}

#[test]
fn the_interpolators_take_their_settings() {
    let truth = band_limited(20_000, -0.25, 0.25);
    let capture = converted(&truth, 2.0);
    let gain = |method, neighbours, band| {
        let options = RepairOptions {
            method,
            neighbours: Some(neighbours),
            band,
            ..RepairOptions::default()
        };
        gain_db(
            &truth,
            &capture,
            &repaired(Repairer::with_options(&options).unwrap(), &capture, 5000),
        )
    };
    let band = |low, high| Some(Band::Complex { low, high });
    for method in [RepairMethod::Bandlimited, RepairMethod::Nearest] {
        let best = gain(method, 32, band(-0.25, 0.25));
        assert!(best > 15.0 && gain(method, 32, None) > 12.0);
        assert!(gain(method, 4, band(-0.25, 0.25)) < best - 3.0);
        assert!(gain(method, 32, band(-0.45, 0.45)) < best - 3.0);
    }
    let misplaced = RepairOptions {
        neighbours: Some(8),
        ..RepairOptions::default()
    };
    assert!(Repairer::with_options(&misplaced).is_err());
}

#[test]
fn frames_restore_what_interpolation_cannot() {
    let waveform = Waveform::wifi();
    let mut framer = Framer::new(&waveform, Modulation::Qam16, Code::Half).unwrap();
    let (mut burst, mut sent) = (Burst::new(&waveform), Vec::new());
    for seed in 0..32 {
        framer
            .frame(&bytes(1000, seed), Place::default(), &mut burst)
            .unwrap();
        Modulator::new(&waveform).modulate(&mut burst);
        sent.extend_from_slice(burst.samples());
        sent.resize(sent.len() + 2000, C32::ZERO);
    }
    for swap_iq in [false, true] {
        let air = sent
            .iter()
            .zip(noise(sent.len(), 1e-3, 1))
            .map(|(x, n)| x + n + 0.1);
        let truth: Vec<_> = air
            .map(|x| if swap_iq { C32::new(x.im, x.re) } else { x })
            .collect();
        let capture = converted(&truth, 1.25);
        let front_end = FrontEndOptions {
            swap_iq,
            ..FrontEndOptions::default()
        };
        let guided = Repairer::for_waveform(&waveform, &front_end).unwrap();
        let [blind, guided] = [Repairer::blind(), guided]
            .map(|repairer| gain_db(&truth, &capture, &repaired(repairer, &capture, 9999)));
        println!("blind {blind:.1} dB, from frames {guided:.1} dB");
        assert!(blind >= 0.0 && guided >= 15.0);
    }
}
