//! Learns an amplifier's curve from what the decisions leave unexplained.
//!
//! Least squares on the tones would need an FFT for each knot. Instead the residual goes to the
//! time domain once, and is projected there on each knot's limiter. That is the exact gradient;
//! the Hessian needs only sums of magnitudes, so each call is one Newton step.

use std::array::from_fn;

use super::CONVINCING;
use super::polyphase::Polyphase;
use crate::dsp::simd::*;
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::{Aligned, C32, Curve, KNOTS};
use crate::receive::{Estimate, Frame, SoftSymbols};
use crate::waveform::Layout;

/// No sample reaches the last knot, so its limiter is the curve's linear part.
pub(super) const LINEAR: usize = KNOTS - 1;
pub(super) const UNREACHED: f32 = 8.0;

/// Between its own samples a digital clipper's distortion shows about half as strongly as on them,
/// and an amplifier's just as strongly.
const DIGITAL_SHARE: f32 = 0.68;

/// How far a knot's weight is expected to lie from the typical curve's.
const WEIGHT_DEVIATION: f64 = 0.15;

/// Sums over samples of the residual `r` and of each knot's limiter `m = min(|x|, knot)`, scaled
/// so that they are the gradient and Hessian of the log likelihood.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Moments {
    /// Of `m` times `r` turned back by the phase of `x`: on the samples that fall on the
    /// waveform's own rate, and on those between.
    projections: [[C32; KNOTS]; 2],
    /// Of `m`, and of its square.
    sums: [f32; KNOTS],
    squares: [f32; KNOTS],
    /// The share of the distortion that the tones show.
    in_band: f64,
}

/// The one limiter that best explains the residual.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub level: f32,
    /// The gain in log likelihood. Without distortion it is about 1.
    pub strength: f32,
    /// Whether the distortion sits on the waveform's own samples, as a digital clipper's does.
    pub digital: bool,
}

impl Evidence {
    pub fn is_convincing(self) -> bool {
        self.strength >= CONVINCING
    }
}

pub(super) struct Learner {
    residual: Polyphase,
    weighted: Aligned<C32>,
}

impl Learner {
    pub fn new(layout: &Layout, residual: Polyphase) -> Self {
        Self {
            residual,
            weighted: Aligned::new(layout.stride()),
        }
    }

    /// Adds one row to `moments`. `input` holds the samples that went into the amplifier.
    pub fn observe(
        &mut self,
        frame: &Frame,
        (estimate, decisions): (&Estimate, &SoftSymbols),
        row: usize,
        input: &[C32],
        knots: &[f32; KNOTS],
        moments: &mut Moments,
    ) {
        let layout = frame.layout();
        let precision = vectorized!(|simd| self.whiten(
            simd,
            layout,
            estimate,
            decisions.means.padded(row),
            row
        ));
        self.residual.synthesize(&self.weighted);
        let trust = decisions.rows[row].trust();
        let (active, len) = (layout.active() as f32, self.residual.len() as f32);
        let scales = (active.sqrt() / len, precision * trust * active / len);
        let phases = input
            .chunks(layout.stride())
            .zip(self.residual.samples.chunks(layout.stride()));
        for (phase, samples) in phases.enumerate() {
            vectorized!(|simd| moments.add(
                simd,
                phase,
                samples,
                active.sqrt().recip(),
                knots,
                scales
            ));
        }
    }

    /// Fills [`Self::weighted`] with each error times its precision. Returns the mean precision.
    #[inline(always)]
    fn whiten<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        estimate: &Estimate,
        means: &[C32],
        row: usize,
    ) -> f32 {
        let mut sum = splat(simd, 0.0);
        for at in vectors(layout.stride()) {
            let precision = estimate.rows[row]
                .variances(simd, estimate.noise.row(row), at)
                .approximate_recip();
            let precision = precision * load(simd, &layout.sounded_mask, at);
            let error = Complexes::load(simd, estimate.tones.padded(row), at)
                - Complexes::load(simd, means, at);
            (error * precision).store(&mut self.weighted, at);
            sum += precision;
        }
        sum.reduce_sum() / layout.sounded_count() as f32
    }
}

impl Moments {
    pub fn new(in_band: f64) -> Self {
        Self {
            in_band,
            ..Self::default()
        }
    }

    #[inline(always)]
    fn add<S: Simd>(
        &mut self,
        simd: S,
        phase: usize,
        (input, residual): (&[C32], &[C32]),
        to_unit: f32,
        knots: &[f32; KNOTS],
        (gradient, hessian): (f32, f32),
    ) {
        let mut projections = [Complexes::zero(simd); KNOTS];
        let (mut sums, mut squares) = ([splat(simd, 0.0); KNOTS], [splat(simd, 0.0); KNOTS]);
        for at in vectors(residual.len()) {
            let x = Complexes::load(simd, input, at);
            let power = x.norm_sqr() + 1e-20;
            let inverse = power.approximate_rsqrt();
            let radial = Complexes::load(simd, residual, at).mul_conj(x) * inverse;
            let magnitude = power * inverse * to_unit;
            for knot in 0..KNOTS {
                let limited = magnitude.min(knots[knot]);
                projections[knot] = radial.scale_add(limited, projections[knot]);
                sums[knot] += limited;
                squares[knot] = limited.mul_add(limited, squares[knot]);
            }
        }
        for knot in 0..KNOTS {
            self.projections[phase][knot] += projections[knot].sum() * gradient;
            self.sums[knot] += sums[knot].reduce_sum() * hessian;
            self.squares[knot] += squares[knot].reduce_sum() * hessian;
        }
    }

    /// The sum of the product of two limiters. Above the lower knot, the lower one is constant.
    fn gram(&self, knots: &[f32; KNOTS], a: usize, b: usize) -> f64 {
        let (low, high) = (a.min(b), a.max(b));
        f64::from(self.squares[low])
            + f64::from(knots[low]) * f64::from(self.sums[high] - self.sums[low])
    }

    /// The part of [`Self::gram`] that the linear term accounts for, all of which is in band.
    fn linear_gram(&self, knots: &[f32; KNOTS], a: usize, b: usize) -> f64 {
        self.gram(knots, a, LINEAR) * self.gram(knots, b, LINEAR)
            / f64::from(self.squares[LINEAR]).max(1e-30)
    }

    /// One Newton step from `curve`, which made the residual, with `typical` as the prior.
    pub fn improve(&self, curve: &Curve, typical: &Curve) -> Curve {
        let knots = &curve.knots;
        let prior = |knot: usize| {
            if knot == LINEAR {
                1.0
            } else {
                WEIGHT_DEVIATION.powi(-2)
            }
        };
        let mut hessian: [f64; KNOTS * KNOTS] = from_fn(|at| {
            let (a, b) = (at / KNOTS, at % KNOTS);
            let data = self.in_band * self.gram(knots, a, b)
                + (1.0 - self.in_band) * self.linear_gram(knots, a, b);
            // The sums are single floats, whose rounding must not look like information.
            data + if a == b { prior(a) + 1e-6 * data } else { 0.0 }
        });
        let gradient: [C32; KNOTS] = from_fn(|knot| {
            self.projections[0][knot]
                + self.projections[1][knot]
                + (typical.weights[knot] - curve.weights[knot]) * prior(knot) as f32
        });
        if !cholesky(&mut hessian, KNOTS) {
            return *curve;
        }
        let (mut re, mut im) = (
            gradient.map(|g| f64::from(g.re)),
            gradient.map(|g| f64::from(g.im)),
        );
        substitute(&hessian, &mut re);
        substitute(&hessian, &mut im);
        Curve {
            knots: *knots,
            weights: from_fn(|knot| {
                curve.weights[knot] + C32::new(re[knot] as f32, im[knot] as f32)
            }),
        }
    }

    /// Judges a residual that no curve has been taken from yet.
    pub fn evidence(&self, knots: &[f32; KNOTS]) -> Evidence {
        let beyond_linear = |sums: &[C32; KNOTS], knot: usize| {
            sums[knot]
                - sums[LINEAR]
                    * (self.gram(knots, knot, LINEAR) / f64::from(self.squares[LINEAR]).max(1e-30))
                        as f32
        };
        let strengths: [f32; LINEAR] = from_fn(|knot| {
            let energy =
                self.in_band * (self.gram(knots, knot, knot) - self.linear_gram(knots, knot, knot));
            let projection = beyond_linear(&self.projections[0], knot)
                + beyond_linear(&self.projections[1], knot);
            projection.norm_sqr() / (energy as f32).max(1e-5 * self.squares[LINEAR])
        });
        let best = (0..LINEAR)
            .max_by(|&a, &b| strengths[a].total_cmp(&strengths[b]))
            .unwrap_or(0);
        let middle = best.clamp(1, LINEAR - 2);
        let [below, at, above] = [middle - 1, middle, middle + 1].map(|knot| strengths[knot]);
        let offset =
            ((above - below) / (2.0 * (2.0 * at - above - below).max(1e-10))).clamp(-1.3, 1.3);
        let (on_grid, between) = (
            beyond_linear(&self.projections[0], best),
            beyond_linear(&self.projections[1], best),
        );
        Evidence {
            level: knots[middle] + offset * (knots[middle + 1] - knots[middle - 1]) / 2.0,
            strength: strengths[best],
            digital: (between * on_grid.conj()).re < DIGITAL_SHARE * on_grid.norm_sqr(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    const KNOTS_USED: [f32; KNOTS] = [0.5, 0.8, 1.1, 1.4, 1.7, 2.0, UNREACHED];

    #[test]
    fn the_moments_are_sums_over_the_samples() {
        let (input, residual) = (noise(64, 4.0, 1), noise(64, 1.0, 2));
        let limited = |n: usize, knot: usize| (input[n].norm() / 2.0).min(KNOTS_USED[knot]);
        on_every_level(|| {
            let mut moments = Moments::new(1.0);
            vectorized!(|simd| moments.add(
                simd,
                1,
                (&input, &residual),
                0.5,
                &KNOTS_USED,
                (1.0, 1.0)
            ));
            for knot in 0..KNOTS {
                let radial = |n: usize| residual[n] * input[n].conj() / input[n].norm();
                let want: C32 = (0..64).map(|n| radial(n) * limited(n, knot)).sum();
                assert!((moments.projections[1][knot] - want).norm() < 0.02);
                let want: f32 = (0..64).map(|n| limited(n, knot) * limited(n, 2)).sum();
                assert!((moments.gram(&KNOTS_USED, knot, 2) as f32 / want - 1.0).abs() < 2e-3);
            }
        });
    }
}
