//! One frame seen closely: a stretch of its waveform, its channel, and the amplifier's curve.

use super::view::{CurveView, Detail, Stretch};
use super::{decibels, rounded};
use crate::dsp::{C32, Fft};
use crate::receive::{Estimate, Frame};

/// The stretch is interpolated by this factor, since peaks fall between samples.
const OVERSAMPLING: usize = 4;
/// Its length, in samples at the waveform's rate.
const STRETCH: usize = 64;
/// The curve is drawn at this many inputs, this far apart in units of the rms.
const CURVE: (usize, f32) = (60, 0.05);
/// A curve that gained less EVM than this, in dB, is a fit to noise.
const TELLING_GAIN_DB: f32 = 1.0;
/// A wider channel is thinned to about this many tones.
const CHANNEL_TONES: usize = 512;

impl Detail {
    pub(super) fn of(frame: &Frame) -> Self {
        Self {
            sample: frame.span().start,
            stretch: beyond_rails(frame).unwrap_or_else(|| envelope(frame)),
            interpolated: frame.seen.arrival.interpolated,
            channel_db: channel(frame),
            curve: (frame.outcome().curve)
                .filter(|_| gain_db(frame) > TELLING_GAIN_DB)
                .map(|learnt| curve(|magnitude| learnt.output(magnitude))),
        }
    }
}

/// The converter's I or Q, around the value restored furthest beyond a rail.
fn beyond_rails(frame: &Frame) -> Option<Stretch> {
    let (excerpt, damage, ratio) = (&frame.excerpt, &frame.damage, frame.seen.arrival.ratio);
    let half = ((STRETCH as f64 * ratio) as usize).min(STRETCH * OVERSAMPLING) / 2;
    // In a very wide capture only every few values are restored, which would draw as a saw.
    let end = damage
        .restored
        .len()
        .checked_sub(half)
        .filter(|_| excerpt.stride == 1)?;
    let change = |&at: &usize| (damage.restored[at] - excerpt.samples[at]).norm_sqr();
    let peak = (half..end).max_by(|a, b| change(a).total_cmp(&change(b)));
    let peak = peak.filter(|peak| change(peak) > 0.0)?;
    let run = damage.runs.iter().find(|run| run.range.contains(&peak));
    let axes = run.map(|run| {
        run.axes
            .advanced((peak - half) as f64 - run.range.start as f64)
    });
    let [received, restored] = [&excerpt.samples, &damage.restored].map(|samples| {
        let mut aligned = Vec::new();
        axes.unwrap_or_default()
            .align(&samples[peak - half..peak + half], &mut aligned);
        aligned
    });
    let change = restored[half] - received[half];
    let is_q = change.im.abs() > change.re.abs();
    let axis = |sample: &C32| if is_q { sample.im } else { sample.re };
    let rail = damage
        .period
        .map_or(axis(&received[half]).abs(), |period| period / 2.0);
    let scale = |samples: &[C32]| samples.iter().map(|x| rounded(axis(x) / rail)).collect();
    Some(Stretch {
        label: if is_q { "Q (rail = 1)" } else { "I (rail = 1)" },
        step: ratio.recip() as f32,
        received: scale(&received),
        restored: scale(&restored),
    })
}

/// The magnitudes around the largest restored peak, as received and, if it was compensated, after.
fn envelope(frame: &Frame) -> Stretch {
    let (before, after) = (frame.equalized(), frame.estimate());
    let change = |&row: &usize| -> f32 {
        let pairs = before.tones()[row].iter().zip(&after.tones()[row]);
        pairs
            .map(|(before, after)| (after - before).norm_sqr())
            .sum()
    };
    let Some(row) = frame
        .payload_rows()
        .min_by(|a, b| change(b).total_cmp(&change(a)))
    else {
        return Default::default();
    };
    let [mut received, mut restored] = [before, after].map(|tones| magnitudes(frame, tones, row));
    // The equalizer has made up for the power lost to clipping. Undo that, by the small samples.
    let rms = (restored.iter().map(|x| x * x).sum::<f32>() / restored.len() as f32).sqrt();
    let small = received
        .iter()
        .zip(&restored)
        .filter(|(_, after)| **after < 0.8 * rms);
    let (was, is) = small.fold((0.0, 0.0), |(was, is), (before, after)| {
        (was + before, is + after)
    });
    received
        .iter_mut()
        .for_each(|x| *x *= if was > 0.0 { is / was } else { 1.0 });

    let peak = (0..restored.len()).max_by(|&a, &b| restored[a].total_cmp(&restored[b]));
    let length = restored.len().min(STRETCH * OVERSAMPLING);
    let start = peak
        .unwrap_or(0)
        .saturating_sub(length / 2)
        .min(restored.len() - length);
    if change(&row) == 0.0 {
        restored.clear();
    }
    let cut = |all: Vec<f32>| {
        all.iter()
            .skip(start)
            .take(length)
            .map(|x| rounded(x / rms))
            .collect()
    };
    Stretch {
        label: "Magnitude (rms = 1)",
        step: 1.0 / OVERSAMPLING as f32,
        received: cut(received),
        restored: cut(restored),
    }
}

/// One symbol's envelope where it was clipped: before the channel, or after it for the ADC.
fn magnitudes(frame: &Frame, estimate: &Estimate, row: usize) -> Vec<f32> {
    let outcome = frame.outcome();
    let mut symbol = estimate.tones()[row].to_vec();
    if outcome.adc.is_some() && outcome.method.is_none() {
        symbol
            .iter_mut()
            .zip(frame.response())
            .for_each(|(tone, gain)| *tone *= gain);
    }
    symbol.resize(OVERSAMPLING * symbol.len(), C32::ZERO);
    Fft::new(symbol.len()).inverse(&mut symbol);
    symbol.iter().map(|sample| sample.norm()).collect()
}

/// The gain on each tone over the mean, in dB. Unused tones have none.
fn channel(frame: &Frame) -> Vec<f32> {
    let (layout, response) = (frame.layout(), frame.response());
    let used = || {
        [layout.data(), layout.pilots(), layout.reserved()]
            .into_iter()
            .flatten()
    };
    let power = |column: usize| f64::from(response[column].norm_sqr());
    let mean = used().map(|&column| power(column)).sum::<f64>() / used().count() as f64;
    let mut gains = vec![f32::NAN; response.len()];
    used().for_each(|&column| gains[column] = decibels(power(column) / mean));
    gains
        .into_iter()
        .step_by(response.len().div_ceil(CHANNEL_TONES))
        .collect()
}

/// An amplifier's `output` for each input magnitude, scaled to a gain of 1 for small inputs.
pub(super) fn curve(output: impl Fn(f32) -> C32) -> CurveView {
    // Few samples are smaller than this, so the gain learnt for them is rough.
    let small = 0.5;
    let gain = output(small) / small;
    let outputs = || (1..=CURVE.0).map(|n| output(n as f32 * CURVE.1) / gain);
    CurveView {
        step: CURVE.1,
        magnitude: outputs().map(|y| rounded(y.norm())).collect(),
        phase_deg: outputs().map(|y| rounded(y.arg().to_degrees())).collect(),
    }
}

/// How many dB of EVM compensation gained.
pub(super) fn gain_db(frame: &Frame) -> f32 {
    let evms = frame.evm_before_db().zip(frame.evm_after_db());
    evms.map_or(0.0, |(before, after)| before - after).max(0.0)
}
