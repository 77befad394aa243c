//! Fits a model to the first half of a measurement, and tests it on the second.

use num_complex::Complex64;

use super::{SAMPLES_PER_COEFFICIENT, energy, narrow, widen};
use crate::dsp::solve::solve_hermitian;
use crate::dsp::{C32, Fft};
use crate::impair::AmplifierModel;
use crate::{Error, Result};

/// Products spent on the normal equations, at most. It keeps a fit to about a second.
const WORK: usize = 1 << 30;
/// Neighbouring delays of an oversampled signal are nearly alike. Without this share added to
/// the diagonal, their coefficients grow large and cancel only on the fitted samples.
const RIDGE: f64 = 1e-6;
/// A curve needs only enough to keep its coefficients within the precision of `f32`.
const STATIC_RIDGE: f64 = 1e-11;

/// An aligned measurement, scaled so that the largest fitted input is 1.
pub(super) struct Halves {
    input: Vec<C32>,
    output: Vec<C32>,
    /// The samples before this one are fitted.
    fitted: usize,
    /// The samples from this one on are tested.
    middle: usize,
    /// What both were divided by.
    range: f32,
    /// The share of the rate that the output holds, if that is not all of it.
    seen: Option<f64>,
}

impl Halves {
    pub fn new(
        input: &[C32],
        output: &[C32],
        coefficients: usize,
        seen: Option<f64>,
    ) -> Result<Self> {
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
            range,
            seen,
        })
    }

    /// How many samples the errors are taken over.
    pub fn tested(&self) -> usize {
        self.input.len() - self.middle
    }

    /// Least squares, by the normal equations.
    pub fn fit(&self, order: usize, memory: usize) -> Result<AmplifierModel> {
        let size = order * (2 * memory + 1);
        let mut gram = vec![Complex64::ZERO; size * size];
        let mut projection = vec![Complex64::ZERO; size];
        let mut terms = Vec::with_capacity(size);
        let power = |power: usize| {
            let term = |x: &C32| x * x.norm_sqr().sqrt().powi(power as i32);
            self.as_seen(self.input[..self.fitted].iter().map(term).collect())
        };
        let powers: Vec<_> = (0..order).map(power).collect();
        let output = self.as_seen(self.output[..self.fitted].to_vec());
        for (n, output) in output[..self.fitted - memory]
            .iter()
            .enumerate()
            .skip(memory)
        {
            terms.clear();
            for at in (n - memory..=n + memory).rev() {
                terms.extend(powers.iter().map(|power| widen(&power[at])));
            }
            for (i, term) in terms.iter().map(Complex64::conj).enumerate() {
                projection[i] += term * widen(output);
                for (sum, other) in gram[i * size..][..=i].iter_mut().zip(&terms) {
                    *sum += term * other;
                }
            }
        }
        for i in 0..size {
            gram[i * size + i] *= 1.0 + if memory > 0 { RIDGE } else { STATIC_RIDGE };
        }
        let solution = solve_hermitian(&gram, &projection)
            .ok_or_else(|| Error::setting("the measurement cannot fix so many coefficients"))?;
        let rows = solution
            .chunks(order)
            .map(|row| row.iter().copied().map(narrow).collect());
        AmplifierModel::new(-(memory as i32), rows.collect(), Some(self.range))
    }

    /// What a static `model` makes of any `input`, at the measurement's own scale.
    pub fn predict(&self, model: &AmplifierModel, input: &[C32]) -> Vec<C32> {
        let mut predicted = input.to_vec();
        model.evaluate(&mut predicted, self.range.recip(), self.range);
        predicted
    }

    pub fn error_db(&self, model: &AmplifierModel) -> f64 {
        let mut predicted = self.input[self.middle..].to_vec();
        model.evaluate(&mut predicted, 1.0, 1.0);
        let reach = model.reach();
        let measured = &self.output[self.middle + reach..self.output.len() - reach];
        let errors = measured.iter().zip(predicted).map(|(y, model)| y - model);
        10.0 * (energy(&self.as_seen(errors.collect())) / energy(measured)).log10()
    }

    /// `signal` without what lies outside the output's band.
    fn as_seen(&self, mut signal: Vec<C32>) -> Vec<C32> {
        let Some(seen) = self.seen else {
            return signal;
        };
        let (len, size) = (signal.len(), signal.len().next_power_of_two());
        let (mut fft, edge) = (Fft::new(size), (seen / 2.0 * size as f64) as usize);
        signal.resize(size, C32::ZERO);
        fft.forward(&mut signal);
        signal[edge..size - edge].fill(C32::ZERO);
        fft.inverse(&mut signal);
        signal[..len]
            .iter()
            .map(|value| value / size as f32)
            .collect()
    }
}
