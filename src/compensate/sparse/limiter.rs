//! What a magnitude limiter does to a Gaussian signal.

use std::f32::consts::{FRAC_1_SQRT_2, PI};

/// A limiter, as the received samples show it. Lengths are in units of the nominal rms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limiter {
    /// The magnitude of a clipped sample.
    pub level: f32,
    /// The level over the rms before clipping.
    pub ratio: f32,
    /// The standard deviation of a clipped sample's magnitude.
    pub spread: f32,
}

impl Limiter {
    pub const NONE: Self = Self {
        level: 6.0,
        ratio: 6.0,
        spread: 0.01,
    };

    /// Whether enough is clipped to tell the level from the signal's own highest peaks. A ratio of
    /// 2.5 clips one sample in 500, which is too few to make a pile.
    pub fn is_seen(self) -> bool {
        self.ratio < 2.5
    }

    /// The share of samples that are clipped.
    pub fn rate(self) -> f32 {
        (-self.ratio * self.ratio).exp()
    }

    /// The gain of the data over that of unclipped samples (Bussgang).
    pub fn data_gain(self) -> f32 {
        1.0 - self.rate() + self.mean_excess() * self.ratio * self.rate()
    }

    /// The mean of |c| over clipped samples, in units of the rms before clipping.
    pub fn mean_excess(self) -> f32 {
        let ratio = self.ratio.min(6.0);
        0.5 * PI.sqrt() * libm::erfcf(ratio) * (ratio * ratio).exp()
    }

    /// The mean of |c|² over clipped samples (eq. A.5 of paper 2).
    pub fn mean_square_excess(self) -> f32 {
        (1.0 - 2.0 * self.ratio.min(6.0) * self.mean_excess()).max(1e-3)
    }

    /// The variance of the distortion on a tone, as it is or with the data's gain taken out.
    pub fn distortion(self, gain_fitted: bool) -> f32 {
        let whole = self.rate() * self.mean_square_excess();
        let gain = self.data_gain();
        if gain_fitted {
            (whole - (1.0 - gain).powi(2)).max(0.0) / (gain * gain)
        } else {
            whole
        }
    }

    /// The log of the likelihood of `magnitude` for a clipped sample over that for another.
    ///
    /// A clipped magnitude is Gaussian about the level. An unclipped one is Rayleigh, cut off at
    /// the level and blurred by the same spread. 4.5 deviations below the level, only 3e-6 of the
    /// clipped samples remain.
    pub fn log_likelihood_ratio(self, magnitude: f32) -> f32 {
        let z = ((magnitude - self.level) / self.spread).min(5.0);
        if z < -4.5 {
            return f32::NEG_INFINITY;
        }
        let rms = self.level / self.ratio;
        let inside = (magnitude.min(self.level) / rms).max(0.1);
        let below = 0.5 * libm::erfcf(z * FRAC_1_SQRT_2) / (1.0 - self.rate());
        let scales = 2.0 * inside / rms * below * self.spread * (2.0 * PI).sqrt();
        inside * inside - 0.5 * z * z - scales.ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn the_closed_forms_match_a_simulated_limiter() {
        let limiter = Limiter {
            level: 1.3,
            ratio: 1.3,
            spread: 0.1,
        };
        let magnitudes: Vec<f32> = noise(200_000, 1.0, 1).iter().map(|x| x.norm()).collect();
        let mean = |f: fn(f32) -> f32| magnitudes.iter().map(|&m| f(m)).sum::<f32>() / 2e5;
        let gain = mean(|m| m * m.min(1.3)) / mean(|m| m * m);
        assert!((limiter.data_gain() - gain).abs() < 2e-3);
        assert!(
            (limiter.distortion(false) / mean(|m| (m - 1.3).max(0.0).powi(2)) - 1.0).abs() < 0.03
        );
        let uncorrelated = mean(|m| m.min(1.3).powi(2)) / (gain * gain) - mean(|m| m * m);
        assert!((limiter.distortion(true) / uncorrelated - 1.0).abs() < 0.05);
    }
}
