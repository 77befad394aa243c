//! How safe the decision on one tone is. Equations are those of paper 2.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use crate::compensate::sparse::Reliability;
use crate::compensate::sparse::decisions::Decisions;
use crate::compensate::sparse::symbol::Symbol;
use crate::dsp::{C32, Modulation};

/// A rival point with lower log odds than this, or 1e-4, is left out of the sum.
const NEGLIGIBLE: f32 = -9.0;

/// A tone, the point nearest to it, and the variance of its noise and distortion together.
#[derive(Clone, Copy)]
pub(super) struct Decision {
    pub modulation: Modulation,
    pub tone: C32,
    pub point: C32,
    pub variance: f32,
}

impl Decision {
    /// The decision on each tone of a symbol that has this much `distortion`.
    pub fn on<'a>(
        symbol: &'a Symbol,
        decisions: &'a Decisions,
        distortion: f32,
    ) -> impl Fn(usize) -> Self + 'a {
        let scale = decisions.gain.inv();
        move |k| Self {
            modulation: symbol.modulation,
            tone: symbol.tones[k] * scale,
            point: decisions.points[k],
            variance: distortion + symbol.noise[k] * scale.norm_sqr(),
        }
    }

    /// A value that grows with the reliability: its logarithm, except for the geometric measure.
    pub fn reliability(self, measure: Reliability, leaf: f32) -> f32 {
        let error = self.tone - self.point;
        let distance = self.modulation.min_distance();
        let density = |squared: f32| -squared / self.variance - self.variance.ln();
        match measure {
            Reliability::Exact => self.exact(),
            Reliability::Truncated => self.truncated(),
            Reliability::Circle => density(error.norm_sqr()),
            Reliability::Square => density(error.re.abs().max(error.im.abs()).powi(2)),
            Reliability::Leaf => {
                // Eq. 24: within this radius the direction hardly matters.
                let round = error.norm_sqr().sqrt() < FRAC_1_SQRT_2 * self.variance / distance;
                let shape = if round {
                    1.0
                } else {
                    leaf + (1.0 - leaf) * diagonality(error)
                };
                density(error.norm_sqr()) + shape.ln()
            }
            Reliability::Geometric => {
                let length = error.norm_sqr().sqrt() / (SQRT_2 * distance);
                1.0 - length + length * diagonality(error)
            }
        }
    }

    /// Eq. 14.
    fn exact(self) -> f32 {
        let exponent = |point: &C32| -(self.tone - point).norm_sqr() / self.variance;
        let apart = 0.25 * self.modulation.min_distance().powi(2);
        let rivals = self
            .modulation
            .points()
            .iter()
            .filter(|&&point| (point - self.point).norm_sqr() > apart);
        let nearest = rivals.clone().map(exponent).fold(f32::MIN, f32::max);
        let terms = rivals
            .map(|point| exponent(point) - nearest)
            .filter(|&term| term > -16.0);
        exponent(&self.point) - nearest - terms.map(f32::exp).sum::<f32>().ln()
    }

    /// Eq. 18, with β = exp(−d²/σ²); the paper's Table 1 misprints it.
    pub fn truncated(self) -> f32 {
        let distance = self.modulation.min_distance();
        let edge = (self.modulation.outer_level() - 1.0) * self.modulation.unit();
        let rival = |tone: f32, point: f32| {
            // An outer point has its only rival on the inside.
            let towards = if point.abs() > edge {
                (point - tone) * point.signum()
            } else {
                (tone - point).abs()
            };
            distance * (2.0 * towards - distance) / self.variance
        };
        let i = rival(self.tone.re, self.point.re);
        if self.modulation == Modulation::Bpsk {
            return -i;
        }
        let q = rival(self.tone.im, self.point.im);
        let (near, far) = (i.max(q), i.min(q));
        let weight = |log: f32| if log > NEGLIGIBLE { log.exp() } else { 0.0 };
        let others = weight(far - near) + weight(far);
        -near
            - if others > 0.0 {
                (1.0 + others).ln()
            } else {
                0.0
            }
    }
}

/// cos(4θ + π): 1 on the diagonals and −1 on the axes.
fn diagonality(error: C32) -> f32 {
    8.0 * (error.re * error.im / error.norm_sqr().max(1e-30)).powi(2) - 1.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    fn decision(modulation: Modulation, tone: C32, variance: f32) -> Decision {
        Decision {
            modulation,
            tone,
            point: modulation.decide(tone),
            variance,
        }
    }

    #[test]
    fn exact_and_truncated_odds_match_the_sum_over_all_points() {
        for modulation in [
            Modulation::Bpsk,
            Modulation::Qpsk,
            Modulation::Qam16,
            Modulation::Qam64,
        ] {
            let variance = 0.15 * modulation.min_distance().powi(2);
            for tone in noise(200, 0.5, 1) {
                let decision = decision(modulation, tone, variance);
                let density = |point: &C32| f64::from(-(tone - point).norm_sqr() / variance).exp();
                let rivals = modulation
                    .points()
                    .iter()
                    .filter(|&&p| (p - decision.point).norm() > 0.01);
                let odds =
                    (density(&decision.point) / rivals.map(density).sum::<f64>()).ln() as f32;
                assert!((decision.reliability(Reliability::Exact, 1.0) - odds).abs() < 1e-3);
                // Truncation drops at most the mirror image of each rival.
                let excess = decision.reliability(Reliability::Truncated, 1.0) - odds;
                assert!((-1e-3..0.71).contains(&excess), "{modulation} {tone}");
            }
        }
    }

    #[test]
    fn all_but_the_circle_prefer_a_diagonal_error() {
        let point = Modulation::Qam16.decide(C32::new(0.1, 0.1));
        let at = |angle: f32, measure| {
            decision(
                Modulation::Qam16,
                point + C32::from_polar(0.25, angle),
                0.05,
            )
            .reliability(measure, 0.8)
        };
        use Reliability::*;
        for measure in [Exact, Truncated, Square, Leaf, Geometric] {
            assert!(at(0.785, measure) > at(0.0, measure) + 0.1, "{measure:?}");
        }
        assert!((at(0.785, Circle) - at(0.0, Circle)).abs() < 1e-4);
        let length = 0.25 / (SQRT_2 * Modulation::Qam16.min_distance());
        assert!((at(0.3, Geometric) - (1.0 - length - length * 1.2f32.cos())).abs() < 1e-4);
    }
}
