//! Amplifier curves without memory. Each has unit gain for small inputs and saturates at 1.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_3};

use crate::dsp::C32;
use crate::dsp::simd::vectorized;

/// The full scale of I and Q that puts their corner at a magnitude of 1.
const FULL_SCALE: f32 = FRAC_1_SQRT_2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Curve {
    Limiter,
    /// Limits I and Q separately, to [`FULL_SCALE`].
    IqLimiter,
    /// A limiter that also turns the phase, by `slope` radians for each unit of overdrive.
    PhaseLimiter {
        slope: f32,
    },
    /// A solid-state amplifier. The knee sharpens with `smoothness`.
    Rapp {
        smoothness: f32,
    },
    /// A travelling-wave tube, whose output peaks at an input of 2.
    Saleh,
}

impl Curve {
    /// The complex gain for an input of this magnitude, averaged over its phase.
    pub(super) fn gain(self, magnitude: f32) -> C32 {
        let limited = magnitude.max(1.0);
        match self {
            Self::Limiter => limited.recip().into(),
            Self::IqLimiter => {
                // Each axis is a clipped sine, and this is its fundamental.
                let rail = (FULL_SCALE / magnitude).min(1.0);
                (FRAC_2_PI * (rail.asin() + rail * (1.0 - rail * rail).sqrt())).into()
            }
            Self::PhaseLimiter { .. } if magnitude <= 1.0 => C32::ONE,
            Self::PhaseLimiter { slope } => C32::cis(slope * (magnitude - 1.0)) / magnitude,
            Self::Rapp { smoothness } => {
                // (1 + r^2p)^(-1/2p), arranged so that a sharp knee cannot overflow.
                let exponent = 2.0 * smoothness;
                let knee = 1.0 + (magnitude.min(1.0) / limited).powf(exponent);
                (knee.powf(-exponent.recip()) / limited).into()
            }
            Self::Saleh => {
                let drive = 0.25 * magnitude * magnitude;
                C32::cis(FRAC_PI_3 * drive / (1.0 + drive)) / (1.0 + drive)
            }
        }
    }

    /// Scales the samples by `drive` and bends them.
    pub(super) fn apply(self, samples: &mut [C32], drive: f32) {
        vectorized!(|_simd| bend(self, samples, drive));
    }
}

#[inline(always)]
fn bend(curve: Curve, samples: &mut [C32], drive: f32) {
    match curve {
        Curve::Limiter => each(samples, drive, |x, power| x * power.max(1.0).sqrt().recip()),
        Curve::IqLimiter => each(samples, drive, |x, _| {
            let limit = |value: f32| value.clamp(-FULL_SCALE, FULL_SCALE);
            C32::new(limit(x.re), limit(x.im))
        }),
        Curve::Rapp { smoothness: 2.0 } => each(samples, drive, |x, power| {
            x * (1.0 + power * power).sqrt().sqrt().recip()
        }),
        Curve::Saleh => each(samples, drive, |x, power| {
            let gain = (1.0 + 0.25 * power).recip();
            x * gain * small_turn(FRAC_PI_3 * (1.0 - gain))
        }),
        _ => each(samples, drive, |x, power| x * curve.gain(power.sqrt())),
    }
}

#[inline(always)]
fn each(samples: &mut [C32], drive: f32, bend: impl Fn(C32, f32) -> C32) {
    for sample in samples {
        let driven = *sample * drive;
        *sample = bend(driven, driven.norm_sqr());
    }
}

/// exp(j `angle`) by its series, which vectorises. Good to 5e-6 up to pi / 3.
#[inline(always)]
fn small_turn(angle: f32) -> C32 {
    let square = angle * angle;
    let step = |inner: f32, divisor: &f32| 1.0 - square * divisor.recip() * inner;
    let cos = [56.0, 30.0, 12.0, 2.0].iter().fold(1.0, step);
    let sin = [42.0, 20.0, 6.0].iter().fold(1.0, step) * angle;
    C32::new(cos, sin)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;

    const RAPP: Curve = Curve::Rapp { smoothness: 2.0 };
    const TURNING: Curve = Curve::PhaseLimiter { slope: 0.3 };

    #[test]
    fn curves_pass_through_their_textbook_points() {
        let cases = [
            (Curve::Limiter, 0.5, C32::from(0.5)),
            (Curve::Limiter, 3.0, C32::ONE),
            (TURNING, 0.9, C32::from(0.9)),
            (TURNING, 3.0, C32::cis(0.6)),
            (RAPP, 1.0, C32::from(2f32.powf(-0.25))),
            (RAPP, 2.0, C32::from(2.0 / 17f32.powf(0.25))),
            (Curve::Rapp { smoothness: 100.0 }, 50.0, C32::ONE),
            (Curve::Saleh, 2.0, C32::cis(FRAC_PI_3 / 2.0)),
        ];
        for (curve, input, output) in cases {
            let error = (curve.gain(input) * input - output).norm();
            assert!(error < 1e-6, "{curve:?} at {input}");
        }
    }

    #[test]
    fn the_gain_of_separate_axes_is_their_mean_round_a_circle() {
        for magnitude in [0.5, 0.8, 1.0, 4.0] {
            let input: Vec<_> = (0..1000)
                .map(|n| C32::from_polar(magnitude, n as f32 * std::f32::consts::TAU / 1000.0))
                .collect();
            let mut output = input.clone();
            Curve::IqLimiter.apply(&mut output, 1.0);
            let mean = output.iter().zip(&input).map(|(y, x)| y / x).sum::<C32>() / 1000.0;
            assert!((mean - Curve::IqLimiter.gain(magnitude)).norm() < 1e-4);
        }
    }

    #[test]
    fn the_kernels_follow_the_curves() {
        on_every_level(|| {
            let input: Vec<_> = (0..1001)
                .map(|n| C32::from_polar(n as f32 / 100.0, n as f32))
                .collect();
            for curve in [Curve::Limiter, TURNING, RAPP, Curve::Saleh] {
                let mut output = input.clone();
                curve.apply(&mut output, 0.8);
                for (x, y) in input.iter().map(|x| x * 0.8).zip(output) {
                    let error = (x * curve.gain(x.norm()) - y).norm();
                    assert!(error < 1e-5, "{curve:?} at {x}");
                }
            }
        });
    }
}
