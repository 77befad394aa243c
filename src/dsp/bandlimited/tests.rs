use std::f32::consts::TAU;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rustfft::FftPlanner;

use super::*;
use crate::dsp::simd::on_every_level;

const LENGTH: usize = 8192;
const HALF_BAND: Band = Band::Complex {
    low: -0.25,
    high: 0.25,
};
const OFF_CENTRE: Band = Band::Complex {
    low: 0.03,
    high: 0.37,
};

/// Gaussian noise in `band`, with unit power on each rail, over white noise at `floor_db`.
fn signal(band: Band, floor_db: f32) -> Vec<C32> {
    let mut rng = StdRng::seed_from_u64(7);
    let mut bins: Vec<C32> = (0..LENGTH)
        .map(|bin| {
            let f = (bin as f64 / LENGTH as f64 + 0.5).fract() - 0.5;
            let inside = match band {
                Band::Complex { low, high } => (low..high).contains(&f),
                Band::Real { low, high } => (low..high).contains(&f.abs()),
            };
            let power = f32::from(inside) / band.share() as f32 + 10f32.powf(floor_db / 10.0);
            C32::new(rng.sample(StandardNormal), rng.sample(StandardNormal))
                * (power / LENGTH as f32).sqrt()
        })
        .collect();
    FftPlanner::new()
        .plan_fft_inverse(LENGTH)
        .process(&mut bins);
    bins
}

fn rail(level: f32) -> C32 {
    C32::new(level, level)
}

fn saturate(samples: &[C32], level: f32) -> Vec<C32> {
    let clamp = |x: &C32| C32::new(x.re.clamp(-level, level), x.im.clamp(-level, level));
    samples.iter().map(clamp).collect()
}

fn standard(band: Band) -> BandLimited {
    BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION).unwrap()
}

/// By how many dB `repair` lowers the error of `clean` saturated at `level`.
fn gain_db(repair: BandLimited, clean: &[C32], level: f32) -> f32 {
    gain_in_pieces(repair, clean, level, LENGTH)
}

fn gain_in_pieces(mut repair: BandLimited, clean: &[C32], level: f32, piece: usize) -> f32 {
    let error = |x: &[C32]| {
        x.iter()
            .zip(clean)
            .map(|(x, c)| (x - c).norm_sqr())
            .sum::<f32>()
    };
    let mut samples = saturate(clean, level);
    let before = error(&samples);
    for start in (0..LENGTH).step_by(piece) {
        repair.repair(
            &mut samples,
            start..start + piece,
            rail(-level),
            rail(level),
        );
    }
    10.0 * (before / error(&samples)).log10()
}

#[test]
fn a_half_band_signal_is_restored() {
    let clean = signal(HALF_BAND, -45.0);
    assert!(gain_db(standard(HALF_BAND), &clean, 1.66) > 20.0);
    assert!(
        gain_db(
            BandLimited::nearest(HALF_BAND, 32, 1e-4).unwrap(),
            &clean,
            1.66
        ) > 10.0
    );
}

#[test]
fn a_band_pass_signal_is_restored() {
    let band = Band::Real {
        low: 0.15,
        high: 0.35,
    };
    let clean = signal(band, -45.0);
    assert!(gain_db(standard(band), &clean, 1.66) > 20.0);
    assert!(gain_db(BandLimited::nearest(band, 24, 1e-4).unwrap(), &clean, 1.66) > 10.0);
}

#[test]
fn an_off_centre_band_gains_from_both_rails() {
    let clean = signal(OFF_CENTRE, -30.0);
    let mirrored = gain_db(
        standard(Band::Real {
            low: 0.03,
            high: 0.37,
        }),
        &clean,
        1.5,
    );
    assert!(gain_db(standard(OFF_CENTRE), &clean, 1.5) > (mirrored + 5.0).max(15.0));
}

#[test]
fn noise_dc_and_a_neighbouring_signal_do_no_harm() {
    assert!(gain_db(standard(HALF_BAND), &signal(HALF_BAND, -15.0), 1.66) > 4.0);
    let clean = signal(OFF_CENTRE, -40.0);
    let with_dc: Vec<C32> = clean.iter().map(|x| x + 0.5).collect();
    assert!(gain_db(standard(OFF_CENTRE), &with_dc, 1.8) > 20.0);
    let tone = |n: usize| C32::from_polar(1.0, -0.2 * TAU * n as f32);
    let with_tone: Vec<C32> = clean.iter().enumerate().map(|(n, x)| x + tone(n)).collect();
    assert!(gain_db(standard(OFF_CENTRE), &with_tone, 2.0) > 0.0);
}

/// Eqs. 21 and 22 as printed, solved by Gauss-Seidel, for a half-band kernel plus `dc`.
fn interpolate(known: &[(f64, f64)], at: f64, dc: f64, noise: f64) -> f32 {
    let kernel = |t: f64| {
        let angle = std::f64::consts::FRAC_PI_2 * t;
        dc + if t == 0.0 { 1.0 } else { angle.sin() / angle }
    };
    let fit = |alpha: &[f64], at: f64| -> f64 {
        known
            .iter()
            .zip(alpha)
            .map(|((t, _), a)| a * kernel(at - t))
            .sum()
    };
    let mut alpha = vec![0.0; known.len()];
    for n in (0..known.len()).cycle().take(100_000) {
        let error = known[n].1 - fit(&alpha, known[n].0) - noise * alpha[n];
        alpha[n] += error / (kernel(0.0) + noise);
    }
    fit(&alpha, at) as f32
}

#[test]
fn both_forms_match_a_dense_solve() {
    let pulse = |n: usize| 2.0 * (-(n as f32 - 8.3).powi(2) / 4.0).exp();
    let raw: Vec<f32> = (0..17).map(|n| pulse(n).min(1.4)).collect();
    let known: Vec<_> = (0..17)
        .filter(|&n| raw[n] < 1.4)
        .map(|n| (n as f64, f64::from(raw[n])))
        .collect();
    assert_eq!(known.len(), 15);
    let forms = [
        (BandLimited::new(HALF_BAND, 17, 2e-3), 1.0),
        (BandLimited::nearest(HALF_BAND, 15, 2e-3), 0.0),
    ];
    for (repair, dc) in forms {
        let mut samples = raw.clone();
        let repairs = repair
            .unwrap()
            .repair_real(&mut samples, 8..9, f32::NEG_INFINITY, 1.4);
        assert_eq!((repairs.restored, repairs.too_dense), (1, 0));
        assert!((samples[8] - interpolate(&known, 8.0, dc, 2e-3)).abs() < 1e-3);
    }
}

#[test]
fn a_range_needs_only_its_reach_and_unsaturated_values_never_change() {
    for band in [HALF_BAND, OFF_CENTRE] {
        let raw = saturate(&signal(band, -30.0)[..1000], 1.5);
        let (mut whole, mut pieces) = (raw.clone(), raw.clone());
        let mut repair = standard(band);
        for start in (0..1000usize).step_by(37) {
            repair.repair(&mut whole, start..start + 37, rail(-1.5), rail(1.5));
            let first = start.saturating_sub(repair.reach());
            let context = &mut pieces[first..(start + 37 + repair.reach()).min(1000)];
            let range = start - first..start - first + 37;
            repair.repair(context, range, rail(-1.5), rail(1.5));
        }
        assert_eq!(whole, pieces);
        let kept = |(raw, got): (&C32, &C32)| raw.re.abs() == 1.5 || raw.re == got.re;
        assert!(raw.iter().zip(&whole).all(kept));
    }
}

#[test]
fn heavy_saturation_is_restored_wherever_the_stream_is_cut() {
    for band in [HALF_BAND, OFF_CENTRE] {
        let clean = signal(band, -40.0);
        on_every_level(|| {
            for piece in [LENGTH, 5] {
                let gain = gain_in_pieces(standard(band), &clean, 1.2, piece);
                assert!(gain > 12.0, "{band:?} {piece}: {gain}");
            }
        });
    }
}

#[test]
fn dense_saturation_is_left_alone_and_counted() {
    for build in [BandLimited::new, BandLimited::nearest] {
        let raw = saturate(&signal(HALF_BAND, -40.0)[..300], 0.02);
        let mut samples = raw.clone();
        let repairs = build(HALF_BAND, 16, 1e-4).unwrap().repair(
            &mut samples,
            0..300,
            rail(-0.02),
            rail(0.02),
        );
        assert_eq!((repairs.restored, &samples), (0, &raw));
        assert!(repairs.too_dense > 550);
    }
}

#[test]
fn values_that_are_not_finite_do_not_spread() {
    for build in [BandLimited::new, BandLimited::nearest] {
        let mut samples = saturate(&signal(OFF_CENTRE, -40.0)[..500], 1.5);
        (samples[100].re, samples[200].im) = (f32::NAN, f32::INFINITY);
        build(OFF_CENTRE, 16, 1e-4)
            .unwrap()
            .repair(&mut samples, 0..500, rail(-1.5), rail(1.5));
        assert_eq!(samples.iter().filter(|x| !x.is_finite()).count(), 2);
    }
}

#[test]
fn impossible_settings_are_refused() {
    let refusal = |band, neighbours, noise| {
        BandLimited::new(band, neighbours, noise)
            .unwrap_err()
            .to_string()
    };
    assert!(
        refusal(
            Band::Real {
                low: 0.0,
                high: 0.5
            },
            8,
            0.0
        )
        .contains("spare band")
    );
    assert!(
        refusal(
            Band::Complex {
                low: 0.2,
                high: f64::NAN
            },
            8,
            0.0
        )
        .contains("not a band")
    );
    assert!(refusal(HALF_BAND, 1000, 0.0).contains("between 2 and 128"));
    assert!(refusal(HALF_BAND, 8, -1.0).contains("between 0 and 1"));
}
