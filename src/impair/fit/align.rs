//! Lines a measured output up with its input, in time, gain and phase.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::{MIN_SAMPLES, energy, widen};
use crate::dsp::{C32, Fft, Resampler};
use crate::{Error, Result};

/// Below this correlation, one signal is not the other amplified. A hard limiter leaves 0.89.
const RELATED: f64 = 0.5;
/// Samples dropped at either end, where a fractional delay rings.
const EDGE: isize = 64;
/// The correlation is interpolated this finely around its peak, and over this many lags.
const FINE_STEPS: f64 = 512.0;
const FINE_REACH: isize = 128;

/// The stretch that both signals cover, sample for sample, at the input's scale.
pub(super) struct Aligned {
    pub input: Vec<C32>,
    pub output: Vec<C32>,
    /// How late the output was, in samples.
    pub delay: f64,
    /// The complex gain that was divided out of it.
    pub gain: Complex64,
}

pub(super) fn align(input: &[C32], output: &[C32]) -> Result<Aligned> {
    let size = (input.len() + output.len()).next_power_of_two();
    let mut fft = Fft::new(size);
    let [mut correlation, mut moved] = [input, output].map(|signal| {
        let mut spectrum = standardised(signal);
        spectrum.resize(size, C32::ZERO);
        fft.forward(&mut spectrum);
        spectrum
    });
    for (product, output) in correlation.iter_mut().zip(&moved) {
        *product = product.conj() * output;
    }
    fft.inverse(&mut correlation);
    let (lag, fraction) = peak(&correlation, output.len())?;

    moved.fill(C32::ZERO);
    moved[..output.len()].copy_from_slice(output);
    advance(&mut fft, &mut moved, fraction);
    let start = (-lag).max(0) + EDGE;
    let end = (output.len() as isize - lag).min(input.len() as isize) - EDGE;
    if end - start < MIN_SAMPLES as isize / 2 {
        return Err(unrelated("they hardly overlap where they match best"));
    }
    let input = input[start as usize..end as usize].to_vec();
    let mut output = moved[(start + lag) as usize..(end + lag) as usize].to_vec();
    let gain = match_gain(&input, &mut output)?;
    Ok(Aligned {
        input,
        output,
        delay: lag as f64 + fraction,
        gain,
    })
}

fn mean(signal: &[C32]) -> Complex64 {
    signal.iter().map(widen).sum::<Complex64>() / signal.len() as f64
}

fn narrow(value: Complex64) -> C32 {
    C32::new(value.re as f32, value.im as f32)
}

/// `signal` without DC, which correlates at every lag, and at unit energy.
fn standardised(signal: &[C32]) -> Vec<C32> {
    let (mean, norm) = (mean(signal), energy(signal).sqrt());
    signal
        .iter()
        .map(|x| narrow((widen(x) - mean) / norm))
        .collect()
}

/// Where a circular correlation is largest: a whole lag below `lags`, and a fraction.
fn peak(correlation: &[C32], lags: usize) -> Result<(isize, f64)> {
    let largest = |values: &[C32]| {
        let strength = |at: &usize| values[*at].norm_sqr().to_bits();
        (0..values.len()).max_by_key(strength).unwrap_or(0)
    };
    let (at, size) = (largest(correlation), correlation.len() as isize);
    let lag = at as isize - if at < lags { 0 } else { size };
    let around: Vec<_> = (lag - FINE_REACH..=lag + FINE_REACH)
        .map(|lag| correlation[lag.rem_euclid(size) as usize])
        .collect();
    let mut fine = Vec::new();
    Resampler::new(FINE_STEPS, 0.93)?.process(&around, &mut fine);
    let centre = FINE_REACH as usize * FINE_STEPS as usize;
    let step = largest(&fine[centre - FINE_STEPS as usize..][..2 * FINE_STEPS as usize]);
    Ok((lag, step as f64 / FINE_STEPS - 1.0))
}

/// Moves `signal` earlier by a fraction of a sample.
fn advance(fft: &mut Fft, signal: &mut [C32], fraction: f64) {
    let size = signal.len() as f64;
    fft.forward(signal);
    for (bin, value) in signal.iter_mut().enumerate() {
        let frequency = (bin as f64 / size + 0.5).fract() - 0.5;
        *value *= narrow(Complex64::cis(TAU * frequency * fraction) / size);
    }
    fft.inverse(signal);
}

/// Takes the receiver's DC and the linear gain out of `output`, and returns the gain.
fn match_gain(input: &[C32], output: &mut [C32]) -> Result<Complex64> {
    let (input_mean, output_mean) = (mean(input), mean(output));
    let (mut cross, mut input_energy, mut output_energy) = (Complex64::ZERO, 0.0, 0.0);
    for (x, y) in input.iter().zip(&*output) {
        let (x, y) = (widen(x) - input_mean, widen(y) - output_mean);
        cross += y * x.conj();
        input_energy += x.norm_sqr();
        output_energy += y.norm_sqr();
    }
    let likeness = cross.norm() / (input_energy * output_energy).sqrt().max(f64::MIN_POSITIVE);
    if likeness.is_nan() || likeness < RELATED {
        return Err(unrelated(&format!(
            "they correlate by {likeness:.2} at best"
        )));
    }
    let gain = cross / input_energy;
    for y in output {
        *y = narrow((widen(y) - output_mean) / gain + input_mean);
    }
    Ok(gain)
}

fn unrelated(evidence: &str) -> Error {
    Error::setting(format!(
        "the input and the output seem unrelated: {evidence}. They must hold the same signal, \
         at the same rate and on the same carrier, with I and Q in the same order"
    ))
}
