//! An amplifier model from a measured input and output.

mod align;
#[cfg(test)]
mod tests;

use num_complex::Complex64;

use super::{AmplifierModel, OVERSAMPLING, within};
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::{C32, Spectrum};
use crate::{Error, Result};

const MIN_SAMPLES: usize = 1024;
/// With fewer samples for each coefficient, a fit follows the noise.
const SAMPLES_PER_COEFFICIENT: usize = 10;
/// Products spent on the normal equations, at most. It keeps a fit to about a second.
const WORK: usize = 1 << 30;
/// Neighbouring delays of an oversampled signal are nearly alike. Without this share added to
/// the diagonal, their coefficients grow large and cancel only on the fitted samples.
const RIDGE: f64 = 1e-6;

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
            tested: halves.input.len() - halves.middle,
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

/// An aligned measurement, scaled so that the largest fitted input is 1.
struct Halves {
    input: Vec<C32>,
    output: Vec<C32>,
    /// The samples before this one are fitted.
    fitted: usize,
    /// The samples from this one on are tested.
    middle: usize,
}

impl Halves {
    fn new(input: &[C32], output: &[C32], coefficients: usize) -> Result<Self> {
        let middle = input.len() / 2;
        let affordable = WORK / coefficients.pow(2);
        let fitted = middle.min(affordable.max(SAMPLES_PER_COEFFICIENT * coefficients));
        let range = input[..fitted].iter().map(|x| x.norm()).fold(0.0, f32::max);
        let weak = input[..fitted].iter().filter(|x| x.norm() < 0.5 * range);
        if weak.count() < fitted / 100 {
            return Err(Error::setting(
                "the input's level hardly varies, so it shows one point of the amplifier's curve; \
                 measure with OFDM or noise",
            ));
        }
        let [input, output] = [input, output].map(|s| s.iter().map(|x| x / range).collect());
        Ok(Self {
            input,
            output,
            fitted,
            middle,
        })
    }

    /// Least squares, by the normal equations.
    fn fit(&self, order: usize, memory: usize) -> Result<AmplifierModel> {
        let size = order * (2 * memory + 1);
        let mut gram = vec![Complex64::ZERO; size * size];
        let mut projection = vec![Complex64::ZERO; size];
        let mut terms = Vec::with_capacity(size);
        let windows = self.input[..self.fitted].windows(2 * memory + 1);
        for (window, output) in windows.zip(&self.output[memory..]) {
            terms.clear();
            for input in window.iter().rev().map(widen) {
                let magnitude = input.norm_sqr().sqrt();
                let powers = std::iter::successors(Some(input), |term| Some(term * magnitude));
                terms.extend(powers.take(order));
            }
            for (i, term) in terms.iter().map(Complex64::conj).enumerate() {
                projection[i] += term * widen(output);
                for (sum, other) in gram[i * size..][..=i].iter_mut().zip(&terms) {
                    *sum += term * other;
                }
            }
        }
        let solution = solve(&gram, &projection)
            .ok_or_else(|| Error::setting("the measurement cannot fix so many coefficients"))?;
        let rows = solution.chunks(order).map(<[C32]>::to_vec).collect();
        AmplifierModel::new(-(memory as i32), rows)
    }

    fn error_db(&self, model: &AmplifierModel) -> f64 {
        let mut predicted = self.input[self.middle..].to_vec();
        model.evaluate(&mut predicted, 1.0, 1.0);
        let reach = model.reach();
        let measured = &self.output[self.middle + reach..self.output.len() - reach];
        let errors = measured.iter().zip(predicted).map(|(y, model)| y - model);
        let error: f64 = errors.map(|error| f64::from(error.norm_sqr())).sum();
        10.0 * (error / energy(measured)).log10()
    }
}

/// Solves a Hermitian system, given by its lower triangle, as a real one of twice the size.
fn solve(gram: &[Complex64], projection: &[Complex64]) -> Option<Vec<C32>> {
    let size = projection.len();
    let mut real = vec![0.0; 4 * size * size];
    for i in 0..size {
        let (upper, lower) = real[4 * i * size..].split_at_mut(2 * size);
        for j in 0..=i {
            let entry = gram[i * size + j] * if i == j { 1.0 + RIDGE } else { 1.0 };
            upper[2 * j..][..2].copy_from_slice(&[entry.re, -entry.im]);
            lower[2 * j..][..2].copy_from_slice(&[entry.im, entry.re]);
        }
    }
    let mut values: Vec<f64> = bytemuck::cast_slice(projection).to_vec();
    cholesky(&mut real, 2 * size).then(|| {
        substitute(&real, &mut values);
        let pairs = values.as_chunks().0.iter();
        pairs
            .map(|&[re, im]| C32::new(re as f32, im as f32))
            .collect()
    })
}
