//! A clipper or an amplifier, applied to a stream.

use super::{Distortion, OVERSAMPLING, PASSBAND};
use crate::Result;
use crate::dsp::{C32, Resampler};

/// Input handled at a time, so that the oversampled signal stays in the cache.
const BLOCK: usize = 512;

/// Drives a [`Distortion`] with a stream.
///
/// The input has unit power inside its frames, and the output saturates at 1. There is no
/// delay, and the output does not depend on how the input is cut into pieces.
#[derive(Debug, Clone)]
pub struct Amplifier {
    distortion: Distortion,
    drive: f32,
    up: Resampler,
    down: Resampler,
    /// Oversampled input that the distortion's memory still needs.
    pending: Vec<C32>,
}

impl Amplifier {
    /// An amplifier that saturates at `clip_ratio` times its input's rms. Its output is filtered
    /// to the input's rate, flat over the central 90% of it.
    pub fn new(distortion: &Distortion, clip_ratio: f64) -> Result<Self> {
        Self::resampling(distortion, clip_ratio, 1.0, PASSBAND)
    }

    /// As [`Self::new`], with the output at `ratio` times the input's rate, where it keeps the
    /// out-of-band products that fit. The signal lies within `band`, a share of the input's rate.
    pub(crate) fn resampling(
        distortion: &Distortion,
        clip_ratio: f64,
        ratio: f64,
        band: f64,
    ) -> Result<Self> {
        let factor = if distortion.is_digital() {
            1
        } else {
            OVERSAMPLING
        };
        let band = band.max(PASSBAND);
        let lower_rate = ratio.min(factor as f64);
        let mut amplifier = Self {
            distortion: distortion.clone(),
            drive: Distortion::drive(clip_ratio)?,
            up: Resampler::new(factor as f64, band)?,
            down: Resampler::new(ratio / factor as f64, (band / lower_rate).max(0.85))?,
            pending: Vec::with_capacity(2 * BLOCK * factor),
        };
        amplifier.reset();
        Ok(amplifier)
    }

    /// Takes the next input, and appends every output that is now complete.
    pub fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        for block in input.chunks(BLOCK) {
            self.up.process(block, &mut self.pending);
            self.distort(output);
        }
    }

    /// Ends the stream: appends the last outputs, and resets.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        self.up.finish(&mut self.pending);
        let padded = self.pending.len() + self.distortion.reach();
        self.pending.resize(padded, C32::ZERO);
        self.distort(output);
        self.down.finish(output);
        self.reset();
    }

    /// Forgets the stream so far.
    pub fn reset(&mut self) {
        self.up.reset();
        self.down.reset();
        self.pending.clear();
        self.pending.resize(self.distortion.reach(), C32::ZERO);
    }

    fn distort(&mut self, output: &mut Vec<C32>) {
        let distorted = self.distortion.apply(&mut self.pending, self.drive);
        self.down.process(distorted, output);
        let spent = distorted.len();
        self.pending.drain(..spent);
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;
    use std::path::Path;

    use super::*;

    fn amplify(name: &str, clip_ratio: f64, input: &[C32], chunk: usize) -> Vec<C32> {
        let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1");
        let distortion = Distortion::load(name, &samples).unwrap();
        let mut amplifier = Amplifier::new(&distortion, clip_ratio).unwrap();
        let mut output = Vec::new();
        for piece in input.chunks(chunk) {
            amplifier.process(piece, &mut output);
        }
        amplifier.finish(&mut output);
        output
    }

    /// Two tones, of unit power together, at a hundredth of the rate times `low` and `high`.
    fn two_tones(low: usize, high: usize) -> Vec<C32> {
        let tone = |step: usize, n: usize| C32::cis(TAU * (step * n % 100) as f32 / 100.0);
        (0..2000)
            .map(|n| (tone(low, n) + tone(high, n)) * 0.5f32.sqrt())
            .collect()
    }

    fn amplitude_at(signal: &[C32], step: usize) -> f32 {
        let turned = |n: usize| signal[n] * C32::cis(-TAU * (step * n % 100) as f32 / 100.0);
        (500..1500).map(turned).sum::<C32>().norm() / 1000.0
    }

    #[test]
    fn out_of_band_products_alias_only_from_a_digital_clipper() {
        // The third-order products of 0.1 and 0.4 lie at -0.2 and 0.7, and 0.7 aliases to -0.3.
        let input = two_tones(10, 40);
        let [digital, analog] = ["clipper", "limiter"].map(|name| amplify(name, 1.0, &input, 2000));
        assert!(amplitude_at(&digital, 70) > 0.05);
        assert!(amplitude_at(&analog, 80) > 0.05);
        assert!(amplitude_at(&analog, 70) < 0.003);
    }

    #[test]
    fn a_backed_off_amplifier_is_a_plain_gain_with_no_delay() {
        let input = two_tones(3, 41);
        for name in ["clipper", "iq-clipper", "limiter", "rapp", "saleh"] {
            let output = amplify(name, 100.0, &input, 2000);
            for n in 100..1900 {
                assert!(
                    (output[n] * 100.0 - input[n]).norm() < 2e-3,
                    "{name} at {n}"
                );
            }
        }
    }

    #[test]
    fn separate_axes_are_clipped_at_the_ratio_times_their_own_rms() {
        let (input, full_scale) = (two_tones(7, 33), 1.2 * 0.5f32.sqrt());
        let limit = |value: f32| value.clamp(-full_scale, full_scale);
        for (x, y) in input.iter().zip(amplify("iq-clipper", 1.2, &input, 77)) {
            assert!((y * 1.2 - C32::new(limit(x.re), limit(x.im))).norm() < 1e-6);
        }
    }

    #[test]
    fn chunking_changes_nothing() {
        let input = two_tones(7, 33);
        for name in ["phase-clipper", "rapp", "amplifier.toml"] {
            let whole = amplify(name, 0.9, &input, 2000);
            assert_eq!(whole.len(), input.len());
            assert_eq!(whole, amplify(name, 0.9, &input, 1), "{name}");
            assert_eq!(whole, amplify(name, 0.9, &input, 77), "{name}");
        }
    }
}
