//! An amplifier model from a measured input and output.

mod acquire;
mod align;
mod halves;
#[cfg(test)]
mod tests;

use num_complex::Complex64;

use super::{AmplifierModel, OVERSAMPLING};
use crate::dsp::{C32, Resampler, Spectrum};
use crate::error::within;
use crate::{Error, Result};
use align::Aligner;
use halves::Halves;

const MIN_SAMPLES: usize = 1024;
/// With fewer samples for each coefficient, a fit follows the noise.
const SAMPLES_PER_COEFFICIENT: usize = 10;

/// The share of the model's rate that a waveform fills, which is about 0.84 of its own.
const IN_USE: f64 = 0.84 / OVERSAMPLING as f64;
/// The share of a receiver's rate that its filters leave flat.
const FLAT: f64 = 0.8;
/// Memory is kept only if it lowers the error by this much, in dB.
const WORTHWHILE_DB: f64 = 0.5;

/// A fitted model, and how well it does.
///
/// Errors are the power of the difference from the measured output over that output's power, in
/// dB, on the second half of the measurement. Only the first half is fitted.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: AmplifierModel,
    /// How late the output was, in samples.
    pub delay: f64,
    /// The output's carrier over the input's, in cycles per sample of the input.
    pub carrier_offset: f64,
    /// How much faster the output's clock ran, in parts per million.
    pub clock_ppm: f64,
    /// The output's linear gain over the input, in dB.
    pub gain_db: f64,
    /// Its phase, in degrees.
    pub phase_degrees: f64,
    /// The share of the measurement's rate that holds 99% of the input's power.
    pub bandwidth: f64,
    /// How many samples the errors are taken over.
    pub tested: usize,
    /// The error of a plain gain.
    pub linear_error_db: f64,
    /// The error of a curve without memory.
    pub static_error_db: f64,
    /// The error of the model.
    pub error_db: f64,
}

impl Fit {
    /// Aligns `output` with `input` and fits a memory polynomial: `order` powers of the
    /// magnitude, at delays from `-memory` to `memory` samples. No memory gives a static curve.
    /// The limits are 15 powers and a memory of 32. Memory that does not help is left out.
    ///
    /// The two may come from radios with carriers and clocks of their own.
    pub fn new(input: &[C32], output: &[C32], order: usize, memory: usize) -> Result<Self> {
        Self::across(input, output, 1.0, order, memory)
    }

    /// As [`Self::new`], for an output at `ratio` times the input's rate. A slower one misses some of the
    /// distortion, and its filter would pass for memory, so it gives a static curve.
    pub fn across(
        input: &[C32],
        output: &[C32],
        ratio: f64,
        order: usize,
        memory: usize,
    ) -> Result<Self> {
        within("the order", order, 1..=AmplifierModel::MAX_ORDER)?;
        within("the memory", memory, 0..=AmplifierModel::MAX_MEMORY)?;
        within(
            "the output's rate over the input's",
            ratio,
            1.0 / 16.0..=64.0,
        )?;
        let needed = MIN_SAMPLES.max(4 * SAMPLES_PER_COEFFICIENT * order * (2 * memory + 1));
        let (input_start, input) = sounding("input", input, needed)?;
        let (output_start, output) = sounding("output", output, needed)?;
        // The amplifier sees the input between its samples too.
        let width = bandwidth(input);
        let raised = if ratio != 1.0 && width > 1.5 * IN_USE {
            width / IN_USE
        } else {
            1.0
        };
        let (input, output) = (
            resampled(input, raised)?,
            resampled(output, raised / ratio)?,
        );
        let (width, is_narrow) = (width / raised, ratio < 0.9 * raised);

        let mut aligner = Aligner::new(&input, &output, width)?;
        let seen = is_narrow.then(|| FLAT * ratio / raised - 2.0 * aligner.carrier().abs());
        if seen.is_some_and(|seen| seen < width) {
            return Err(Error::setting(
                "the output's rate is too low to hold the signal; record at twice its width or more",
            ));
        }
        let memory = if is_narrow { 0 } else { memory };
        let halves = |aligner: &mut Aligner, reference: &[C32]| {
            long_enough("overlap of the two", aligner.span.len(), needed / 2)?;
            let output = aligner.aligned(reference);
            Halves::new(
                &input[aligner.span.clone()],
                &output,
                order * (2 * memory + 1),
                seen,
            )
        };
        // Distortion disturbs the alignment, so that is done again against a first curve.
        let first = halves(&mut aligner, &input)?;
        let (gain, expected) = (aligner.gain, first.predict(&first.fit(order, 0)?, &input));
        aligner.follow(&expected, aligner.span.clone())?;
        let halves = halves(&mut aligner, &expected)?;

        let rated = |memory| {
            halves
                .fit(order, memory)
                .map(|model| (halves.error_db(&model), model))
        };
        let (curve, polynomial) = (rated(0)?, rated(memory)?);
        let static_error_db = curve.0;
        let (error_db, model) = if polynomial.0 < curve.0 - WORTHWHILE_DB {
            polynomial
        } else {
            curve
        };
        Ok(Self {
            delay: aligner.delay / raised + output_start as f64 / ratio
                - input_start as f64 * aligner.pace,
            carrier_offset: aligner.carrier() * raised,
            clock_ppm: 1e6 * (aligner.pace - 1.0),
            gain_db: 20.0 * gain.norm().log10(),
            phase_degrees: gain.arg().to_degrees(),
            bandwidth: width,
            tested: halves.tested(),
            linear_error_db: halves.error_db(&halves.fit(1, 0)?),
            static_error_db,
            error_db,
            model,
        })
    }

    /// What to tell a user whose measurement suits the model's later use badly.
    pub fn warning(&self) -> Option<String> {
        if self.error_db > self.linear_error_db - WORTHWHILE_DB {
            return Some("the model is no better than a plain gain; drive the amplifier harder, or record with less noise".into());
        }
        let suits = (IN_USE / 1.5..IN_USE * 1.5).contains(&self.bandwidth);
        (self.model.reach() > 0 && !suits).then(|| {
            format!(
                "the input fills {:.0}% of its rate, and a waveform will fill about {:.0}% of the \
                 model's, which stretches the memory in time; measure at about five times the \
                 signal's width, or fit no memory",
                100.0 * self.bandwidth,
                100.0 * IN_USE
            )
        })
    }
}

fn widen(value: &C32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

fn narrow(value: Complex64) -> C32 {
    C32::new(value.re as f32, value.im as f32)
}

fn mean(signal: &[C32]) -> C32 {
    narrow(signal.iter().map(widen).sum::<Complex64>() / signal.len() as f64)
}

fn resampled(signal: &[C32], ratio: f64) -> Result<Vec<C32>> {
    let (mut resampler, mut output) = (Resampler::new(ratio, 0.9)?, Vec::new());
    resampler.process(signal, &mut output);
    resampler.finish(&mut output);
    Ok(output)
}

fn energy(signal: &[C32]) -> f64 {
    signal.iter().map(|value| widen(value).norm_sqr()).sum()
}

/// `signal` without the silence at its ends, and where that starts.
fn sounding<'a>(name: &str, signal: &'a [C32], needed: usize) -> Result<(usize, &'a [C32])> {
    long_enough(name, signal.len(), needed)?;
    if let Some(at) = signal.iter().position(|x| !x.norm_sqr().is_finite()) {
        return Err(Error::setting(format!(
            "sample {at} of the {name} is not a usable number; is its format right?"
        )));
    }
    if signal.iter().all(|x| *x == signal[0]) {
        return Err(Error::setting(format!("the {name} is silent")));
    }
    let floor = 1e-2 * energy(signal) / signal.len() as f64;
    let loud = |x: &C32| widen(x).norm_sqr() > floor;
    let start = signal.iter().position(loud).unwrap_or(0);
    let end = signal.iter().rposition(loud).unwrap_or(0) + 1;
    long_enough(
        &format!("{name}, without its silence,"),
        end - start,
        needed * 3 / 4,
    )?;
    Ok((start, &signal[start..end]))
}

fn long_enough(name: &str, samples: usize, needed: usize) -> Result<()> {
    if samples >= needed {
        return Ok(());
    }
    Err(Error::setting(format!(
        "the {name} is too short: {samples} samples, and this fit needs {needed}"
    )))
}

fn bandwidth(signal: &[C32]) -> f64 {
    const BINS: usize = 256;
    let mut spectrum = Spectrum::new(BINS);
    spectrum.push(signal);
    let mut rest = 0.99 * spectrum.power().sum::<f64>();
    let mut powers: Vec<_> = spectrum.power().collect();
    powers.sort_by(|a, b| b.total_cmp(a));
    let holding = powers.iter().take_while(|&power| {
        rest -= power;
        rest > 0.0
    });
    (holding.count() + 1) as f64 / BINS as f64
}
