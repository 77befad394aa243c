use super::*;
use crate::dsp::testing::{bytes, noise};
use crate::dsp::{Fft, Modulation};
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

#[test]
fn a_signal_with_no_spare_band_or_no_saturation_is_left_alone() {
    for capture in [
        converted(&noise(9000, 1.0, 1), 1.5),
        band_limited(9000, -0.2, 0.2),
    ] {
        assert_eq!(repaired(Repairer::blind(), &capture, 1000), capture);
    }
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
