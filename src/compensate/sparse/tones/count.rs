//! How many tones to measure: the bounds of section 4.4 of paper 2.

use std::f64::consts::{PI, SQRT_2};

use crate::compensate::sparse::Bound;

/// Paper 2 gives the order of the number of tones that recovery needs, but no constant. For
/// `sabmp` on 64-QAM at a ratio of 1.5, 1 gave three times the errors, and 2.25 no fewer.
const MARGIN: f32 = 1.5;

/// The chances that distortion lands in the safe region of the point sent, and in that of one of
/// its four neighbours. `radius` and `sigma` (per dimension) are in minimum distances.
fn landings(bound: Bound, radius: f64, sigma: f64) -> (f64, f64) {
    match bound {
        Bound::Disk => {
            let beyond = |r: f64| (-r * r / (2.0 * sigma * sigma)).exp();
            let ring = beyond(1.0 - radius) - beyond(1.0 + radius);
            (1.0 - beyond(radius), 4.0 / PI * radius.asin() * ring)
        }
        Bound::Square => {
            let q = |x: f64| 0.5 * libm::erfc(x / (sigma * SQRT_2));
            let within = 1.0 - 2.0 * q(radius);
            // Eq. 33 squares the bracket, which gives the diagonal neighbours, not the nearest.
            (
                within * within,
                4.0 * within * (q(1.0 - radius) - q(1.0 + radius)),
            )
        }
    }
}

/// |Ωᵀ|: the most of `tones` that are all decided rightly with probability `confidence`, for a
/// complex `variance` in squared minimum distances.
///
/// The paper leaves the safe region's radius open. Here it is just wide enough to hold the tones.
pub(super) fn most_that_are_safe(
    bound: Bound,
    tones: usize,
    variance: f32,
    confidence: f32,
) -> usize {
    let sigma = (0.5 * f64::from(variance)).sqrt();
    let (mut low, mut high, mut count) = (0.0, 0.5, 0.0);
    for _ in 0..12 {
        let radius = 0.5 * (low + high);
        let (right, wrong) = landings(bound, radius, sigma);
        let held = tones as f64 * (right + wrong).min(1.0);
        if held * (right / (right + wrong)).ln() > f64::from(confidence).ln() {
            (low, count) = (radius, held);
        } else {
            high = radius;
        }
    }
    count.round() as usize
}

/// |Ωᵞ|: the tones that recovery needs when a share `rate` of `size` samples is clipped. It is
/// [`MARGIN`] × s ln(N/s), for a sparsity s two standard deviations above its mean.
pub(super) fn fewest_that_suffice(size: usize, rate: f32) -> usize {
    let mean = rate * size as f32;
    let sparsity = mean + 2.0 * mean.sqrt();
    (MARGIN * sparsity * (size as f32 / sparsity).ln().max(1.0)).ceil() as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::C32;
    use crate::dsp::testing::noise;

    /// The share of tones in a safe region that are in the wrong one, on an endless lattice.
    fn simulated(bound: Bound, radius: f32, sigma: f32) -> f64 {
        let (mut safe, mut wrong) = (0.0, 0.0);
        for distortion in noise(400_000, 2.0 * sigma * sigma, 5) {
            let point = C32::new(distortion.re.round(), distortion.im.round());
            let error = distortion - point;
            let length = if bound == Bound::Disk {
                error.norm()
            } else {
                error.re.abs().max(error.im.abs())
            };
            safe += f64::from(length < radius);
            wrong += f64::from(length < radius && point != C32::ZERO);
        }
        wrong / safe
    }

    #[test]
    fn the_disk_bound_holds_and_the_corrected_square_is_close() {
        for (radius, sigma) in [(0.2, 0.3), (0.3, 0.25), (0.4, 0.25)] {
            let predicted = |bound| {
                let (right, wrong) = landings(bound, radius, sigma);
                wrong / (right + wrong) / simulated(bound, radius as f32, sigma as f32)
            };
            assert!((1.0..2.2).contains(&predicted(Bound::Disk)));
            assert!((0.9..1.1).contains(&predicted(Bound::Square)));
        }
    }

    #[test]
    fn fewer_tones_are_safe_as_distortion_grows() {
        for bound in [Bound::Disk, Bound::Square] {
            let counts =
                [0.01, 0.08, 0.2].map(|variance| most_that_are_safe(bound, 256, variance, 0.9));
            assert!(
                counts[0] == 256 && counts[1] > 100 && counts[1] < 256 && counts[2] < 30,
                "{counts:?}"
            );
        }
    }
}
