//! Learns an amplifier's curve from what the decisions leave unexplained.
//!
//! Least squares on the tones would need an FFT for each knot. Instead the residual goes to the
//! time domain once, and is projected there on each knot's limiter. That is the exact gradient;
//! the Hessian needs only sums of magnitudes, so each call is one Newton step.

use std::array::from_fn;
use std::ops::Range;

use super::CONVINCING;
use super::polyphase::Polyphase;
use super::square::Square;
use crate::dsp::simd::*;
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::{Aligned, C32, Curve, KNOTS};
use crate::receive::{Estimate, Observation, SoftSymbols};
use crate::waveform::{Dimensions, Layout};

/// No sample reaches the last knot, so its limiter is the curve's linear part.
pub(super) const LINEAR: usize = KNOTS - 1;
pub(super) const UNREACHED: f32 = 8.0;

/// Between its own samples a digital clipper's distortion shows about half as strongly as on them,
/// and an amplifier's just as strongly.
const DIGITAL_SHARE: f32 = 0.68;

/// A square's corners are a quarter of its distortion, and the probe sees about half of them. Below
/// this share of the evidence they are chance, or the header's symmetry.
const SQUARE_SHARE: f32 = 0.03;

/// A square's ratio over that of the circle that clips most like it.
const SQUARE_RATIO: f32 = 1.15;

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
    /// Of `r x^3 / |x|`, and of its power. Clipping each axis adds a term in -conj(x)^3.
    corners: (C32, f32),
    /// The share of the distortion that the tones show.
    in_band: f64,
}

/// The one limiter that best explains the residual.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    pub level: f32,
    /// The gain in log likelihood. Without distortion it is about 1.
    pub strength: f32,
    /// Whether the distortion sits on the waveform's own samples, as a digital clipper's does.
    pub digital: bool,
    /// The separate axes that would explain it best, and the gain in log likelihood from those.
    pub square: Square,
    pub squareness: f32,
}

impl Evidence {
    pub fn is_convincing(self) -> bool {
        self.strength >= CONVINCING
    }

    pub fn is_square(self) -> bool {
        self.squareness >= CONVINCING.max(SQUARE_SHARE * self.strength)
    }
}

pub(super) struct Learner {
    input: Polyphase,
    residual: Polyphase,
    weighted: Aligned<C32>,
    /// For each sample of the rows observed: the input's magnitude over its rms, and the two parts
    /// of the residual turned back by the input's phase.
    magnitudes: Aligned<f32>,
    radial: [Aligned<f32>; 2],
    /// For each of those rows, the weight of its samples in the Hessian.
    weights: Vec<f32>,
    corners: (C32, f32),
}

impl Learner {
    pub fn new(dimensions: &Dimensions, polyphase: Polyphase) -> Self {
        let samples = || Aligned::new(dimensions.max_rows * polyphase.samples.len());
        Self {
            magnitudes: samples(),
            radial: [samples(), samples()],
            corners: (C32::ZERO, 0.0),
            weights: Vec::with_capacity(dimensions.max_rows),
            weighted: Aligned::new(dimensions.layout().stride()),
            input: polyphase.clone(),
            residual: polyphase,
        }
    }

    /// Takes the samples of `rows`, in place of any before.
    pub fn observe(
        &mut self,
        seen: &Observation,
        (estimate, decisions): (&Estimate, &SoftSymbols),
        rows: Range<usize>,
    ) {
        let layout = seen.layout();
        let (active, len) = (layout.power, self.residual.len() as f32);
        self.weights.clear();
        self.corners = (C32::ZERO, f32::MIN_POSITIVE);
        vectorized!(|simd| for row in rows {
            let means = decisions.means.padded(row);
            let precision = self.whiten(simd, layout, estimate, means, row);
            self.input.synthesize(simd, means);
            self.residual.synthesize(simd, &self.weighted);
            let (sum, variance) = self.keep(simd, active.sqrt().recip(), active.sqrt() / len);
            let weight = precision * decisions.rows[row].trust() * active / len;
            self.corners = (self.corners.0 + sum, self.corners.1 + variance);
            self.weights.push(weight);
        });
    }

    /// Keeps one more row's samples, with a scale for the input and one for the residual. Returns
    /// its sums for the [corners](Moments::corners).
    #[inline(always)]
    fn keep<S: Simd>(&mut self, simd: S, to_unit: f32, to_gradient: f32) -> (C32, f32) {
        let (inputs, len) = (&self.input.samples[..], self.input.samples.len());
        let (first, residuals) = (self.weights.len() * len, &self.residual.samples[..len]);
        let magnitudes = &mut self.magnitudes[first..][..len];
        let [re, im] = &mut self.radial;
        let (re, im) = (&mut re[first..][..len], &mut im[first..][..len]);
        let (mut corners, mut variance) = (Complexes::zero(simd), splat(simd, 0.0));
        for at in vectors(len) {
            let x = Complexes::load(simd, inputs, at);
            let power = x.norm_sqr() + 1e-20;
            let inverse = power.approximate_rsqrt();
            let radial = Complexes::load(simd, residuals, at).mul_conj(x) * (inverse * to_gradient);
            store(power * to_unit * inverse, magnitudes, at);
            store(radial.re, re, at);
            store(radial.im, im, at);
            let doubled = x * x * (inverse * to_unit);
            let corner = radial * doubled * doubled;
            corners += corner;
            variance += corner.norm_sqr();
        }
        (corners.sum(), variance.reduce_sum())
    }

    /// The sums over what was last observed.
    pub fn moments(&self, layout: &Layout, knots: &[f32; KNOTS]) -> Moments {
        let mut moments = Moments {
            corners: self.corners,
            in_band: self.input.share_in_band(layout),
            ..Moments::default()
        };
        let (stride, len) = (layout.stride(), self.input.samples.len());
        let (magnitudes, re, im) = (
            &self.magnitudes[..],
            &self.radial[0][..],
            &self.radial[1][..],
        );
        vectorized!(|simd| for (knot, &level) in knots.iter().enumerate() {
            let (mut sum, mut square) = (splat(simd, 0.0), splat(simd, 0.0));
            for phase in 0..len / stride {
                let mut projection = Complexes::zero(simd);
                for (row, &weight) in self.weights.iter().enumerate() {
                    let first = row * len + phase * stride;
                    let magnitudes = &magnitudes[first..][..stride];
                    let (re, im) = (&re[first..][..stride], &im[first..][..stride]);
                    for at in vectors(stride) {
                        let limited = load(simd, magnitudes, at).min(level);
                        let radial = Complexes::new(load(simd, re, at), load(simd, im, at));
                        projection = radial.scale_add(limited, projection);
                        sum += limited * weight;
                        square = limited.mul_add(limited * weight, square);
                    }
                }
                moments.projections[phase][knot] = projection.sum();
            }
            (moments.sums[knot], moments.squares[knot]) = (sum.reduce_sum(), square.reduce_sum());
        });
        moments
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
        let (len, row_noise, mut sum) = (means.len(), estimate.rows[row], splat(simd, 0.0));
        let (tones, noise) = (
            &estimate.tones.padded(row)[..len],
            &estimate.noise.row(row)[..len],
        );
        let (mask, weighted) = (&layout.sounded_mask[..len], &mut self.weighted[..len]);
        for at in vectors(len) {
            let precision =
                row_noise.variances(simd, noise, at).approximate_recip() * load(simd, mask, at);
            let error = Complexes::load(simd, tones, at) - Complexes::load(simd, means, at);
            (error * precision).store(weighted, at);
            sum += precision;
        }
        sum.reduce_sum() / layout.sounded_count() as f32
    }
}

impl Moments {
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
        let level = knots[middle] + offset * (knots[middle + 1] - knots[middle - 1]) / 2.0;
        let (corners, variance) = self.corners;
        Evidence {
            level,
            square: Square {
                ratio: SQUARE_RATIO * level,
                angle: (-corners).arg() / 4.0,
            },
            // Neighbouring samples of the residual are alike, which adds half to the sum's variance.
            squareness: corners.norm_sqr() / (1.5 * variance),
            strength: strengths[best],
            digital: (between * on_grid.conj()).re < DIGITAL_SHARE * on_grid.norm_sqr(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::waveform::Waveform;

    const KNOTS_USED: [f32; KNOTS] = [0.5, 0.8, 1.1, 1.4, 1.7, 2.0, UNREACHED];

    #[test]
    fn the_moments_are_sums_over_the_samples() {
        let (input, residual) = (noise(64, 4.0, 1), noise(64, 1.0, 2));
        let limited = |n: usize, knot: usize| (input[n].norm() / 2.0).min(KNOTS_USED[knot]);
        on_every_level(|| {
            let waveform = Waveform::wifi();
            let mut learner =
                Learner::new(waveform.dimensions(), Polyphase::doubled(waveform.layout()));
            learner.input.samples[64..].copy_from_slice(&input);
            learner.residual.samples[64..].copy_from_slice(&residual);
            let (corners, _) = vectorized!(|simd| learner.keep(simd, 0.5, 1.0));
            let corner = |n: usize| residual[n] * input[n].powu(3) / (4.0 * input[n].norm());
            assert!((corners - (0..64).map(corner).sum::<C32>()).norm() < 0.1);
            learner.weights.push(1.0);
            let moments = learner.moments(waveform.layout(), &KNOTS_USED);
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
