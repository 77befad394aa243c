//! The tail of a Gaussian, sixteen at a time.

use std::f32::consts::LOG2_E;

use super::simd::*;

/// 1 / sqrt(2 pi).
const PEAK_DENSITY: f32 = 0.398_942_3;

/// What lies above a threshold for a Gaussian of zero mean and unit variance.
#[derive(Clone, Copy)]
pub(crate) struct Tail<S: Simd> {
    pub mean: Reals<S>,
    pub variance: Reals<S>,
    /// The probability is `factor * exp(exponent)`, kept apart so that it cannot underflow.
    pub factor: Reals<S>,
    pub exponent: Reals<S>,
}

impl<S: Simd> Tail<S> {
    /// Uses the Mills ratio of Börjesson and Sundberg (1979), which is good to 0.3%.
    #[inline(always)]
    pub fn above(threshold: Reals<S>) -> Self {
        const A: f32 = 0.339;
        const B: f32 = 5.51;
        let (zero, one) = (splat(threshold.token(), 0.0), splat(threshold.token(), 1.0));
        let distance = threshold.abs();
        let root = distance.mul_add(distance, B).sqrt();
        let far_mean = root.mul_add(A, distance * (1.0 - A));
        let far_factor = far_mean.approximate_recip() * PEAK_DENSITY;
        let far_exponent = distance * distance * -0.5;

        // Below the middle, the tail is all that the opposite tail leaves.
        let density = exp(far_exponent);
        let near_factor = one - density * far_factor;
        let near_mean = density * PEAK_DENSITY * near_factor.approximate_recip();
        let far = threshold.simd_gt(0.0);
        Self {
            mean: far.select(far_mean, near_mean),
            variance: far.select(
                (root * (root + distance)).approximate_recip() * (A * B),
                one - near_mean * (near_mean + distance),
            ),
            factor: far.select(far_factor, near_factor),
            exponent: far.select(far_exponent, zero),
        }
    }
}

/// e^x within 0.02%, for x from -27 to 27. It is flat beyond.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Reals<S>) -> Reals<S> {
    let power = (x * LOG2_E).clamp(-39.0, 39.0);
    let whole = power.floor();
    let part = power - whole;
    rough_exp2(whole)
        * part
            .mul_add(0.078_024_5, 0.226_067_2)
            .mul_add(part, 0.695_833_6)
            .mul_add(part, 0.999_925_2)
}

/// The level, in deviations, that a Gaussian exceeds either way with probability `share`.
pub(crate) fn level_for_share(share: f32) -> f32 {
    let halve = |(low, high): (f32, f32), _| {
        let middle = (low + high) / 2.0;
        if libm::erfcf(middle / 2f32.sqrt()) > share {
            (middle, high)
        } else {
            (low, middle)
        }
    };
    (0..12).fold((0.0, 6.0), halve).0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_error_function() {
        on_every_level(|| {
            let [means, variances, chances] = vectorized!(|simd| {
                let tail = Tail::above(lane_numbers(simd) * 0.6 - 4.0);
                [
                    tail.mean.to_array(),
                    tail.variance.to_array(),
                    (tail.factor * exp(tail.exponent)).to_array(),
                ]
            });
            for lane in 0..LANES {
                let threshold = lane as f64 * 0.6 - 4.0;
                let chance = libm::erfc(threshold / 2f64.sqrt()) / 2.0;
                let mean = (-threshold * threshold / 2.0).exp() * f64::from(PEAK_DENSITY) / chance;
                assert!(
                    (f64::from(chances[lane]) / chance - 1.0).abs() < 0.005,
                    "{threshold}"
                );
                assert!((f64::from(means[lane]) - mean).abs() < 0.015, "{threshold}");
                assert!(
                    (f64::from(variances[lane]) - (1.0 - mean * (mean - threshold))).abs() < 0.02,
                    "{threshold}"
                );
            }
        });
    }
}
