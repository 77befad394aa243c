//! A measured amplifier, as a memory polynomial, and the file that holds it.

use std::fmt::Write;
use std::path::Path;

use serde::Deserialize;

use crate::dsp::C32;
use crate::dsp::simd::vectorized;
use crate::error::within;
use crate::{Error, Result, settings};

/// Outputs worked out at a time, on the stack.
const BLOCK: usize = 256;
const WINDOW: usize = BLOCK + 2 * AmplifierModel::MAX_MEMORY;

/// Where the small-signal gain is read, as a share of the measured range. Nearer to zero a
/// fitted polynomial follows the measurement's noise.
const SMALL_SIGNAL: f32 = 0.2;

/// The same for the compression point, which must not be read against a gain that has fallen already.
const LINEAR: f32 = 0.08;

/// A memory polynomial: y(n) = sum over d and k of c(d, k) u(n - d) |u(n - d)|^k.
///
/// The input u is 1 at the top of the measured range, and is limited to that. With a single
/// delay the model is a static curve.
#[derive(Debug, Clone, PartialEq)]
pub struct AmplifierModel {
    first_delay: i32,
    /// A row for each delay, a column for each power.
    coefficients: Vec<Vec<C32>>,
    /// The largest steady output.
    peak: f32,
    /// The input that would give that output if the amplifier were linear.
    saturation: f32,
    /// The top of the measured range, over the transmitter's full scale. Version 1 does not say.
    input_range: Option<f32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    first_delay: i32,
    coefficients: Vec<Vec<[f32; 2]>>,
    input_range: Option<f32>,
}

impl AmplifierModel {
    /// The longest delay or advance, in samples.
    pub(super) const MAX_MEMORY: usize = 32;
    /// The most powers of the magnitude.
    pub(super) const MAX_ORDER: usize = 15;

    pub(super) fn new(
        first_delay: i32,
        coefficients: Vec<Vec<C32>>,
        input_range: Option<f32>,
    ) -> Result<Self> {
        input_range.map_or(Ok(1.0), |range| within("input_range", range, 1e-12..=1e12))?;
        let memory = Self::MAX_MEMORY as i32;
        within("first_delay", first_delay, -memory..=memory)?;
        let most_rows = (memory - first_delay + 1) as usize;
        within("the number of delays", coefficients.len(), 1..=most_rows)?;
        for row in &coefficients {
            within("the number of powers", row.len(), 1..=Self::MAX_ORDER)?;
            if !row.iter().all(|c| c.norm() < 1e9) {
                return Err(Error::setting("a coefficient is not a number below 1e9"));
            }
        }
        let mut model = Self {
            first_delay,
            coefficients,
            peak: 1.0,
            saturation: 1.0,
            input_range,
        };
        let inputs = (0..=256).map(|step| step as f32 / 256.0);
        let outputs = inputs.map(|input| input * model.steady_gain(input).norm());
        model.peak = outputs.fold(0.0, f32::max);
        model.saturation = model.peak / model.steady_gain(SMALL_SIGNAL).norm();
        if !(model.peak > 1e-9 && model.saturation < 1e3) {
            return Err(Error::setting("the model has no gain for small signals"));
        }
        Ok(model)
    }

    /// Reads a model file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let stored: Stored = settings::load_up_to(2, path.as_ref())?;
        let complex = |row: Vec<[f32; 2]>| row.iter().map(|&[re, im]| C32::new(re, im)).collect();
        let coefficients = stored.coefficients.into_iter().map(complex).collect();
        Self::new(stored.first_delay, coefficients, stored.input_range)
            .map_err(|problem| Error::file(path.as_ref(), problem.to_string()))
    }

    /// The text of a model file.
    pub fn to_toml(&self) -> String {
        let mut text = format!(
            "# An amplifier model: y(n) = sum over d and k of c(d, k) u(n - d) |u(n - d)|^k,\n\
             # where u is the input over the largest one measured. A row for each delay d, and\n\
             # in it [real, imaginary] for each power k from 0.\n\
             version = {}\nfirst_delay = {}\n",
            1 + u8::from(self.input_range.is_some()),
            self.first_delay
        );
        if let Some(range) = self.input_range {
            let _ = writeln!(
                text,
                "# That largest input, where full scale is 1.\ninput_range = {range:?}"
            );
        }
        text += "coefficients = [\n";
        for row in &self.coefficients {
            let pairs: Vec<_> = row.iter().map(|c| [c.re, c.im]).collect();
            let _ = writeln!(text, "  {pairs:?},");
        }
        text + "]\n"
    }

    /// The input's magnitude at which the gain has fallen by 1 dB, where the transmitter's full scale
    /// is 1. There is none if the measurement did not reach it, or in a model of version 1.
    pub fn compression_point(&self) -> Option<f32> {
        let least = self.steady_gain(LINEAR).norm() * 10f32.powf(-0.05);
        let mut inputs = (0..=1000).map(|step| step as f32 / 1000.0);
        let input = inputs.find(|&input| input > LINEAR && self.steady_gain(input).norm() < least);
        Some(input? * self.input_range?)
    }

    /// Steady inputs over the measured range, each with its gain over that of small ones.
    #[cfg(feature = "runtime")]
    pub(crate) fn gains(&self) -> impl Iterator<Item = (f32, C32)> {
        let (small, range) = (self.steady_gain(LINEAR), self.input_range.unwrap_or(1.0));
        let inputs = (10..=200).map(|step| step as f32 / 200.0);
        inputs.map(move |input| (input * range, self.steady_gain(input) / small))
    }

    /// The model as a transmitter can drive it, which is up to full scale, and its saturation level there.
    pub(super) fn within_full_scale(&self) -> Option<Result<(Self, f64)>> {
        let range = self.input_range?;
        let step = range.recip().min(1.0);
        let shrunk = |row: &Vec<C32>| {
            (0..)
                .zip(row)
                .map(|(power, c)| c * step.powi(power))
                .collect()
        };
        let rows = self.coefficients.iter().map(shrunk).collect();
        let model = Self::new(self.first_delay, rows, Some(range * step));
        Some(model.map(|model| (model.clone(), f64::from(model.saturation * range * step))))
    }

    /// The top of the measured range, in units of the saturation level.
    pub(super) fn range(&self) -> f32 {
        self.saturation.recip()
    }

    pub(super) fn reach(&self) -> usize {
        let last_delay = self.first_delay + self.coefficients.len() as i32 - 1;
        self.first_delay.abs().max(last_delay.abs()) as usize
    }

    /// As [`Distortion::curve`](super::Distortion::curve).
    pub(super) fn gain(&self, magnitude: f32) -> C32 {
        let input = magnitude * self.saturation;
        self.steady_gain(input.min(1.0)) * (self.saturation / self.peak / input.max(1.0))
    }

    /// As [`Distortion::apply`](super::Distortion::apply).
    pub(super) fn apply(&self, samples: &mut [C32], drive: f32) {
        self.evaluate(samples, drive * self.saturation, self.peak.recip());
    }

    /// The polynomial itself, between two gains.
    pub(super) fn evaluate(&self, samples: &mut [C32], before: f32, after: f32) {
        let context = 2 * self.reach();
        for start in (0..samples.len().saturating_sub(context)).step_by(BLOCK) {
            let end = samples.len().min(start + BLOCK + context);
            let block = &mut samples[start..end];
            vectorized!(|_simd| sum_terms(self, block, before, after));
        }
    }

    fn steady_gain(&self, input: f32) -> C32 {
        let polynomial = |row: &Vec<C32>| row.iter().rfold(C32::ZERO, |sum, c| sum * input + c);
        self.coefficients.iter().map(polynomial).sum()
    }
}

#[inline(always)]
fn sum_terms(model: &AmplifierModel, block: &mut [C32], before: f32, after: f32) {
    let (mut inputs, mut magnitudes) = ([C32::ZERO; WINDOW], [0.0; WINDOW]);
    for ((input, magnitude), sample) in inputs.iter_mut().zip(&mut magnitudes).zip(&*block) {
        let unlimited = (sample * before).norm_sqr().sqrt();
        *input = sample * (before * after / unlimited.max(1.0));
        *magnitude = unlimited.min(1.0);
    }
    let reach = model.reach();
    let count = block.len() - 2 * reach;
    let outputs = &mut block[..count];
    outputs.fill(C32::ZERO);
    for (delay, row) in (model.first_delay..).zip(&model.coefficients) {
        let start = (reach as i32 - delay) as usize;
        let (mut re, mut im) = ([0.0; BLOCK], [0.0; BLOCK]);
        for c in row.iter().rev() {
            for ((re, im), magnitude) in re.iter_mut().zip(&mut im).zip(&magnitudes[start..]) {
                (*re, *im) = (*re * magnitude + c.re, *im * magnitude + c.im);
            }
        }
        let gains = re.iter().zip(&im);
        for ((output, input), (&re, &im)) in outputs.iter_mut().zip(&inputs[start..]).zip(gains) {
            *output += input * C32::new(re, im);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;

    fn sample() -> AmplifierModel {
        let folder = env!("CARGO_MANIFEST_DIR");
        AmplifierModel::load(format!("{folder}/tests/samples/v1/amplifier.toml")).unwrap()
    }

    fn reload(text: &str) -> Result<AmplifierModel> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        AmplifierModel::load(&file)
    }

    #[test]
    fn the_kernel_follows_the_formula() {
        on_every_level(|| {
            let input: Vec<_> = (0..700)
                .map(|n| C32::from_polar((n % 37) as f32 / 25.0, n as f32))
                .collect();
            let mut output = input.clone();
            sample().evaluate(&mut output, 1.0, 1.0);
            let limit = |x: C32| x / x.norm().max(1.0);
            for (pair, output) in input.windows(3).zip(output) {
                let (past, now) = (limit(pair[0]), limit(pair[1]));
                let expected = now * (1.0 + C32::new(-0.25, 0.1) * now.norm_sqr())
                    + past * (0.05 + C32::new(0.0, -0.02) * past.norm_sqr());
                assert!((output - expected).norm() < 1e-6);
            }
        });
    }

    #[test]
    fn it_has_unit_gain_and_saturates_at_one() {
        let model = sample();
        assert!((model.gain(0.01).norm() - 1.0).abs() < 0.02);
        for input in [model.range(), 2.0, 50.0] {
            let mut steady = [C32::from(input); 3];
            model.apply(&mut steady, 1.0);
            assert!((steady[0].norm() - 1.0).abs() < 1e-5);
            assert!((steady[0] - model.gain(input) * input).norm() < 1e-5);
        }
    }

    #[test]
    fn a_written_model_reads_back_exactly() {
        let folder = env!("CARGO_MANIFEST_DIR");
        let scaled =
            AmplifierModel::load(format!("{folder}/tests/samples/v2/amplifier.toml")).unwrap();
        assert_eq!(
            (sample().compression_point(), scaled.input_range),
            (None, Some(0.8))
        );
        for model in [sample(), scaled] {
            assert_eq!(reload(&model.to_toml()).unwrap(), model);
        }
    }

    #[test]
    fn unusable_files_are_refused_by_name() {
        let cases = [
            ("version = 3\nterms = 3", "version `3`"),
            (
                "version = 2\nfirst_delay = 0\ninput_range = 0\ncoefficients = [[[1, 0]]]",
                "input_range",
            ),
            ("first_delay = 0\ncoefficients = []", "delays"),
            (
                "first_delay = -99\ncoefficients = [[[1, 0]]]",
                "first_delay",
            ),
            ("first_delay = 0\ncoefficients = [[]]", "powers"),
            ("first_delay = 0\ncoefficients = [[[0, 0]]]", "no gain"),
            (
                "first_delay = 0\ncoefficients = [[[1e30, 0]]]",
                "coefficient",
            ),
        ];
        for (text, clue) in cases {
            let message = reload(text).unwrap_err().to_string();
            assert!(message.contains(clue), "{message}");
        }
    }
}
