//! Counting the raw samples, and making them safe to compute with.

use crate::dsp::C32;
use crate::dsp::simd::*;

/// No real sample is as large, and the square of this one still fits a float.
const ABSURD: f32 = 1e17;

/// What the front end has seen of the raw samples.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Levels {
    /// How many samples there were.
    pub samples: u64,
    /// How many I and Q values lay on a rail. For moved rails it is an estimate.
    pub saturated: u64,
    /// Whether rails were found that a filter, a correction or a mixer had moved.
    pub moved_rails: bool,
    /// How many of those were too dense to interpolate, where that was tried.
    pub too_dense: u64,
    /// How many values were NaN, infinite or absurdly large, and were taken as zero.
    pub invalid: u64,
    /// The largest magnitude of I or Q.
    pub peak: f32,
    /// The sum of the samples' squared magnitudes.
    pub energy: f64,
}

impl Levels {
    /// The share of I and Q values that lay on a rail.
    pub fn saturated_share(&self) -> f64 {
        self.saturated as f64 / (2 * self.samples).max(1) as f64
    }
}

/// Zeroes unusable values, swaps I and Q if asked, and counts.
#[inline(always)]
pub(super) fn clean<S: Simd>(simd: S, samples: &mut [C32], swap: bool, levels: &mut Levels) {
    levels.samples += samples.len() as u64;
    if swap {
        for sample in samples.iter_mut() {
            *sample = C32::new(sample.im, sample.re);
        }
    }
    let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
    let mut sums = [splat(simd, 0.0); 4];
    let (groups, rest) = values.as_chunks::<{ 4 * LANES }>();
    for group in groups {
        for (part, sum) in sums.iter_mut().enumerate() {
            let value = load(simd, group, part * LANES);
            *sum = value.mul_add(value, *sum);
        }
    }
    let mut energy = ((sums[0] + sums[1]) + (sums[2] + sums[3])).reduce_sum();
    energy += rest.iter().map(|value| value * value).sum::<f32>();
    // One bad value spoils the sum, so good blocks need no other test.
    if energy.is_nan() || energy >= ABSURD * ABSURD {
        energy = 0.0;
        for value in values {
            if value.is_nan() || value.abs() >= ABSURD {
                *value = 0.0;
                levels.invalid += 1;
            }
            energy += *value * *value;
        }
    }
    levels.energy += f64::from(energy);
}
