//! An amplifier's curve, as the receiver learns it.

use super::C32;
use super::simd::*;

/// The number of corners in a curve.
pub(crate) const KNOTS: usize = 7;

/// A memoryless amplifier whose complex output is piecewise linear in the input's magnitude.
///
/// It is a weighted sum of limiters, one at each knot, so it stays flat beyond the last. Inputs
/// are in units of the signal's rms.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Curve {
    /// In rising order.
    pub(crate) knots: [f32; KNOTS],
    pub(crate) weights: [C32; KNOTS],
}

impl Curve {
    /// The output for a real input of `magnitude`. Its angle is the phase shift.
    pub fn output(&self, magnitude: f32) -> C32 {
        self.knots
            .iter()
            .zip(&self.weights)
            .map(|(knot, weight)| weight * knot.min(magnitude))
            .sum()
    }

    /// The curve that agrees with `output` at `knots`.
    pub(crate) fn through(knots: [f32; KNOTS], output: impl Fn(f32) -> C32) -> Self {
        let slope = |segment: usize| match segment {
            0 => output(knots[0]) / knots[0],
            KNOTS => C32::ZERO,
            _ => {
                (output(knots[segment]) - output(knots[segment - 1]))
                    / (knots[segment] - knots[segment - 1])
            }
        };
        Self {
            knots,
            weights: std::array::from_fn(|knot| slope(knot) - slope(knot + 1)),
        }
    }

    /// The same curve, scaled to a [mean gain](Self::mean_gain) of 1.
    pub(crate) fn normalized(&self) -> Self {
        let scale = self.mean_gain().inv();
        Self {
            knots: self.knots,
            weights: self.weights.map(|weight| weight * scale),
        }
    }

    /// The clipping ratio: the output on the strongest samples that are at all common, over the
    /// gain on weak ones.
    pub(crate) fn saturation(&self) -> f32 {
        let top = self.knots[KNOTS - 3].min(2.8);
        let peak = self
            .output(top)
            .norm_sqr()
            .max(self.output(self.knots[KNOTS - 2].min(2.8)).norm_sqr());
        (peak / self.output(self.knots[0]).norm_sqr()).sqrt() * self.knots[0]
    }

    /// The mean gain for a Gaussian input (Bussgang).
    pub(crate) fn mean_gain(&self) -> C32 {
        self.knots
            .iter()
            .zip(&self.weights)
            .map(|(&knot, weight)| weight * limiter_gain(knot))
            .sum()
    }

    /// What it adds to its input, times `scale`, on a signal of this `rms`.
    pub(crate) fn excess(&self, rms: f32, scale: f32) -> Excess {
        Excess {
            inverse_knots: std::array::from_fn(|knot| (self.knots[knot] * rms).recip()),
            weights: std::array::from_fn(|knot| {
                self.weights[knot] * (self.knots[knot] * rms * scale)
            }),
            linear: (self.weights[KNOTS - 1] - 1.0) * scale,
        }
    }
}

/// A curve's gain less 1, for inputs that do not reach its last knot. A limiter's gain is
/// knot min(1 / knot, 1 / r), so it needs only the inverse of the magnitude r.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Excess {
    inverse_knots: [f32; KNOTS - 1],
    weights: [C32; KNOTS - 1],
    linear: C32,
}

impl Excess {
    /// Replaces `samples`, which are whole vectors, with what the curve adds to them.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, samples: &mut [C32]) {
        for at in vectors(samples.len()) {
            let x = Complexes::load(simd, samples, at);
            let inverse = x.norm_sqr().approximate_rsqrt();
            let mut gain = Complexes::splat(simd, self.linear);
            for knot in 0..KNOTS - 1 {
                gain = Complexes::splat(simd, self.weights[knot])
                    .scale_add(inverse.min(self.inverse_knots[knot]), gain);
            }
            (x * gain).store(samples, at);
        }
    }
}

/// The mean gain of a magnitude limiter at `ratio` times the rms of a Gaussian input.
pub(crate) fn limiter_gain(ratio: f32) -> f32 {
    1.0 - (-ratio * ratio).exp() + 0.5 * std::f32::consts::PI.sqrt() * ratio * libm::erfcf(ratio)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    fn example() -> Curve {
        Curve::through([0.3, 0.6, 0.9, 1.2, 1.5, 2.0, 3.0], |r| {
            C32::from_polar(r.tanh(), 0.1 * r)
        })
    }

    #[test]
    fn passes_through_its_knots_on_every_instruction_set() {
        let curve = example();
        assert!((curve.output(1.2) - C32::from_polar(1.2f32.tanh(), 0.12)).norm() < 1e-5);
        let unreached = Curve::through([0.3, 0.6, 0.9, 1.2, 1.5, 3.0, 8.0], |r| curve.output(r));
        on_every_level(|| {
            let inputs: [C32; LANES] = std::array::from_fn(|n| C32::from(0.25 * n as f32));
            let mut added = inputs;
            let inverses = vectorized!(|simd| {
                unreached.excess(1.0, 1.0).apply(simd, &mut added);
                let powers = Complexes::load(simd, &inputs, 0).norm_sqr();
                powers.approximate_rsqrt().to_array()
            });
            assert_eq!(added[0], C32::ZERO);
            for n in 1..LANES {
                // The kernel knows the magnitude to 11 bits, and is exact from there on.
                let gain = unreached.output(inverses[n].recip()) * inverses[n];
                assert!((inputs[n] + added[n] - inputs[n] * gain).norm() < 1e-5);
            }
        });
    }

    #[test]
    fn mean_gain_matches_a_simulation() {
        let (curve, input) = (example(), noise(100_000, 1.0, 1));
        let gain: C32 = input
            .iter()
            .map(|x| curve.output(x.norm()) * x.norm() / 1e5)
            .sum();
        assert!((gain - curve.mean_gain()).norm() < 0.005);
    }
}
