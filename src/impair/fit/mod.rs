//! An amplifier model from a measured input and output.

mod align;
mod halves;
#[cfg(test)]
mod tests;

use num_complex::Complex64;

use super::{AmplifierModel, OVERSAMPLING};
use crate::dsp::{C32, Spectrum};
use crate::error::within;
use crate::{Error, Result};
use halves::Halves;

const MIN_SAMPLES: usize = 1024;
/// With fewer samples for each coefficient, a fit follows the noise.
const SAMPLES_PER_COEFFICIENT: usize = 10;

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
    /// The limits are 15 powers and a memory of 32.
    pub fn new(input: &[C32], output: &[C32], order: usize, memory: usize) -> Result<Self> {
        within("the order", order, 1..=AmplifierModel::MAX_ORDER)?;
        within("the memory", memory, 0..=AmplifierModel::MAX_MEMORY)?;
        let needed = MIN_SAMPLES.max(4 * SAMPLES_PER_COEFFICIENT * order * (2 * memory + 1));
        let (input_start, input) = sounding("input", input, needed)?;
        let (output_start, output) = sounding("output", output, needed)?;
        let aligned = align::align(input, output)?;
        long_enough("overlap of the two", aligned.input.len(), needed / 2)?;
        let halves = Halves::new(&aligned.input, &aligned.output, order * (2 * memory + 1))?;
        let model = halves.fit(order, memory)?;
        Ok(Self {
            delay: aligned.delay + output_start as f64 - input_start as f64,
            gain_db: 20.0 * aligned.gain.norm().log10(),
            phase_degrees: aligned.gain.arg().to_degrees(),
            bandwidth: bandwidth(input),
            tested: halves.tested(),
            linear_error_db: halves.error_db(&halves.fit(1, 0)?),
            static_error_db: halves.error_db(&halves.fit(order, 0)?),
            error_db: halves.error_db(&model),
            model,
        })
    }

    /// What to tell a user whose measurement suits the model's later use badly.
    pub fn warning(&self) -> Option<String> {
        // The waveforms fill about 0.84 of their rate.
        let in_use = 0.84 / OVERSAMPLING as f64;
        let suits = (in_use / 1.5..in_use * 1.5).contains(&self.bandwidth);
        (self.model.reach() > 0 && !suits).then(|| {
            format!(
                "the input fills {:.0}% of its rate, and a waveform will fill about {:.0}% of the \
                 model's, which stretches the memory in time; measure at about five times the \
                 signal's width, or fit no memory",
                100.0 * self.bandwidth,
                100.0 * in_use
            )
        })
    }
}

fn widen(value: &C32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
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
