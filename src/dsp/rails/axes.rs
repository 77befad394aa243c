//! The converter's axes, where a mixer or an I/Q correction has moved them.

use std::f64::consts::TAU;

use super::Rails;
use crate::dsp::simd::*;
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::{C32, LineFinder, Mixer, sum_and_energy};

/// The most samples whose fourth power is searched for a line.
const SEARCHED: usize = 4096;

/// A line's power over the mean bin's. Of 4096 independent bins, white noise lifts one this high
/// in 4096 e^-14, or 0.3%, of searches.
const SIGNIFICANT: f32 = 14.0;

/// Where the converter's I and Q lie in a run of samples. Sample `n` is
/// `(I + j (Q + skew I)) exp(j 2 pi (phase + frequency n))`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Axes {
    pub phase: f64,
    pub frequency: f64,
    pub skew: f32,
}

impl Axes {
    /// The rotation from the converter's axes to the samples'.
    pub fn rotation(&self) -> Mixer {
        Mixer::with_phase(self.frequency, self.phase)
    }

    /// The same axes, for a run that starts so many samples later.
    pub fn advanced(self, samples: f64) -> Self {
        let phase = self.phase + self.frequency * samples;
        Self { phase, ..self }
    }

    /// Writes the samples as the converter had them.
    pub fn align(&self, samples: &[C32], aligned: &mut Vec<C32>) {
        aligned.clear();
        aligned.extend_from_slice(samples);
        if *self != Self::default() {
            Mixer::with_phase(-self.frequency, -self.phase).process(aligned);
            aligned.iter_mut().for_each(|x| x.im -= self.skew * x.re);
        }
    }

    /// The inverse of [`Self::align`], in place.
    pub fn unalign(&self, samples: &mut [C32]) {
        if *self != Self::default() {
            samples.iter_mut().for_each(|x| x.im += self.skew * x.re);
            self.rotation().process(samples);
        }
    }

    /// The axes on which the `aligned` values beyond `near` lie flattest, by least squares.
    ///
    /// With an angle error d(t) = d0 + d1 t and a skew error s, a rail of I reads
    /// `I = c - d(t) Q`, and one of Q reads `Q = c + (d(t) + s) I`.
    pub(super) fn refined(self, aligned: &[C32], near: Rails) -> Self {
        let values: &[f32] = bytemuck::cast_slice(aligned);
        let middle = aligned.len() as f64 / 2.0;
        // For each rail, the sums of the products of 1, two regressors and the value.
        let mut sums = [[[0.0; 4]; 3]; 4];
        near.each_saturated(aligned, |at| {
            let across = f64::from(values[at ^ 1]) * [-1.0, 1.0][at % 2];
            let time = (at / 2) as f64 / middle - 1.0;
            let terms = [1.0, across, across * time, f64::from(values[at])];
            let rail = at % 2 + 2 * usize::from(values[at] >= near.of_value(at).1);
            for (row, factor) in sums[rail].iter_mut().zip(terms) {
                row.iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += factor * term);
            }
        });
        let (mut matrix, mut errors) = ([0.0; 9], [0.0; 3]);
        for (rail, sums) in sums.iter().enumerate() {
            let centred =
                |a: usize, b: usize| sums[a][b] - sums[0][a] * sums[0][b] / sums[0][0].max(1.0);
            // The regressor of each unknown. The skew shows only on Q.
            let regressors = &[1, 2, 1][..2 + rail % 2];
            for (i, &a) in regressors.iter().enumerate() {
                errors[i] += centred(a, 3);
                for (j, &b) in regressors.iter().enumerate() {
                    matrix[3 * i + j] += centred(a, b);
                }
            }
        }
        // If only one axis saturates, angle and skew cannot be told apart.
        matrix[8] += 1e-3 * matrix[0];
        if !cholesky(&mut matrix, 3) {
            return self;
        }
        substitute(&matrix, &mut errors);
        Self {
            phase: self.phase + (errors[0] - errors[1]) / TAU,
            frequency: self.frequency + errors[1] / (TAU * middle),
            skew: self.skew + errors[2] as f32,
        }
    }
}

/// Whether the middle of `samples` plainly fills a square that does not turn. Filtered saturation at
/// 1.5 deviations scores 70 or more, and an amplifier up to 26.
pub(crate) fn is_boxed(samples: &[C32]) -> bool {
    const PLAIN: f32 = 30.0;
    let first = samples.len().saturating_sub(SEARCHED) / 2;
    let samples = &samples[first..samples.len().min(first + SEARCHED)];
    vectorized!(|simd| {
        let (sum, energy) = sum_and_energy(simd, samples, C32::ZERO);
        let mean = Complexes::splat(simd, sum / samples.len() as f32);
        let scale = (samples.len() as f32 / energy).sqrt();
        let (mut sum, mut energy) = (Complexes::zero(simd), splat(simd, 0.0));
        for at in vectors(samples.len()) {
            let unit = (Complexes::load(simd, samples, at) - mean) * scale;
            let fourth = (unit * unit) * (unit * unit);
            sum += fourth;
            energy += fourth.norm_sqr();
        }
        sum.sum().norm_sqr() > PLAIN * energy.reduce_sum()
    })
}

/// Finds turned axes from the signal's fourth power.
///
/// Saturated samples fill a square, so E[x^4] is -k exp(j 4 angle) with k > 0: a spectral line at
/// four times the turning rate. It outlasts a filter that leaves no value on a rail. The angle is
/// known only to a quarter turn, and the rate to a quarter turn for each sample.
#[derive(Clone)]
pub(crate) struct AxesFinder {
    lines: LineFinder,
    /// Where the searched samples start.
    first: usize,
}

impl AxesFinder {
    pub fn new() -> Self {
        Self {
            lines: LineFinder::new(SEARCHED),
            first: 0,
        }
    }

    /// Searches the middle of `samples`. [`Self::next_line`] then gives what it found.
    pub fn search(&mut self, samples: &[C32]) {
        self.first = samples.len().saturating_sub(SEARCHED) / 2;
        let samples = &samples[self.first..samples.len().min(self.first + SEARCHED)];
        let (len, powers) = (samples.len() as f32, &mut self.lines.series);
        powers.clear();
        powers.extend_from_slice(samples);
        vectorized!(|simd| {
            let mean = sum_and_energy(simd, samples, C32::ZERO).0 / len;
            let scale = (len / sum_and_energy(simd, samples, mean).1).sqrt();
            for x in powers.iter_mut() {
                let unit = (*x - mean) * scale;
                let square = unit * unit;
                *x = -square * square;
            }
        });
        self.lines.search(SIGNIFICANT);
    }

    /// The axes that the strongest line not yet given stands for.
    pub fn next_line(&mut self) -> Option<Axes> {
        let line = self.lines.next_line((-0.5, 0.5))?;
        let axes = Axes {
            phase: line.phase / 4.0,
            frequency: line.frequency / 4.0,
            skew: 0.0,
        };
        Some(axes.advanced(-(self.first as f64)))
    }
}
