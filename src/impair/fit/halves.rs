//! Fits a model to the first half of a measurement, and tests it on the second.

use num_complex::Complex64;

use super::{SAMPLES_PER_COEFFICIENT, energy, widen};
use crate::dsp::C32;
use crate::dsp::solve::solve_hermitian;
use crate::impair::AmplifierModel;
use crate::{Error, Result};

/// Products spent on the normal equations, at most. It keeps a fit to about a second.
const WORK: usize = 1 << 30;
/// Neighbouring delays of an oversampled signal are nearly alike. Without this share added to
/// the diagonal, their coefficients grow large and cancel only on the fitted samples.
const RIDGE: f64 = 1e-6;

/// An aligned measurement, scaled so that the largest fitted input is 1.
pub(super) struct Halves {
    input: Vec<C32>,
    output: Vec<C32>,
    /// The samples before this one are fitted.
    fitted: usize,
    /// The samples from this one on are tested.
    middle: usize,
}

impl Halves {
    pub fn new(input: &[C32], output: &[C32], coefficients: usize) -> Result<Self> {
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
        for i in 0..size {
            gram[i * size + i] *= 1.0 + RIDGE;
        }
        let solution = solve_hermitian(&gram, &projection)
            .ok_or_else(|| Error::setting("the measurement cannot fix so many coefficients"))?;
        let narrow = |row: &[Complex64]| {
            row.iter()
                .map(|c| C32::new(c.re as f32, c.im as f32))
                .collect()
        };
        let rows = solution.chunks(order).map(narrow).collect();
        AmplifierModel::new(-(memory as i32), rows)
    }

    pub fn error_db(&self, model: &AmplifierModel) -> f64 {
        let mut predicted = self.input[self.middle..].to_vec();
        model.evaluate(&mut predicted, 1.0, 1.0);
        let reach = model.reach();
        let measured = &self.output[self.middle + reach..self.output.len() - reach];
        let errors = measured.iter().zip(predicted).map(|(y, model)| y - model);
        let error: f64 = errors.map(|error| f64::from(error.norm_sqr())).sum();
        10.0 * (error / energy(measured)).log10()
    }
}
