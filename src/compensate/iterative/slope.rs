//! A second phase of `cancel`, which reads the distortion for what it says of the data.
//!
//! Cancelling takes each sample of the residual at face value. But where the curve g is flat, an
//! error in a sample's magnitude does not show, and the residual there is only noise. The matched
//! filter weighs it by the curve's Jacobian J: g'(r) along the sample, and g(r) / r across it. With
//! the input P of [`Cancel`], the tones Y and the transform F at twice the rate,
//!
//! ```text
//! R = Y - F g(p),  p = inverse(F) P        estimate = P + c (R + b F (J' - 1) inverse(F) R)
//! ```
//!
//! where c undoes the gain that b adds. P is unsure, so g is first averaged over its error, which
//! rounds the corners. For b = 1 this is the output step of generalised approximate message passing
//! (Rangan, 2011) on a linearised curve. A pass costs twice as much, so only an LDPC frame that
//! cancelling has not saved gets any.

use super::blend::{blend, blend_into, onsager_reach};
use super::cancel::Cancel;
use super::models::{Pass, TransmitterModel};
use super::polyphase::Polyphase;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Curve};
use crate::receive::{Estimate, Outcome, Tolerance};
use crate::waveform::{Dimensions, Layout};

/// b. With 64-QAM at rate 3/4, clipped and filtered to an EVM of -15 dB, values from 0.65 to 0.8
/// saved the most frames. The linearised curve is too rough for the whole step.
const MATCHED: f32 = 0.75;

/// So near the noise, the variance hardly shows the decoder's progress. The passes may therefore
/// stall this many times. More saved few frames.
const PHASES: u32 = 4;

pub(super) struct Slope {
    pub cancel: Cancel,
    /// The curve that cancelling has learnt, once this phase has begun.
    curve: Option<Curve>,
    /// How many more times the passes may stall before the attempt ends.
    phases_left: u32,
    /// P, and its samples.
    input: Aligned<C32>,
    samples: Polyphase,
    work: Polyphase,
    weighted: Aligned<C32>,
}

impl Slope {
    pub fn new(dimensions: &Dimensions) -> Self {
        let layout = dimensions.layout();
        let polyphase = Polyphase::doubled(layout);
        Self {
            cancel: Cancel::new(dimensions, polyphase.clone()),
            curve: None,
            phases_left: 0,
            input: Aligned::new(layout.stride()),
            samples: polyphase.clone(),
            work: polyphase,
            weighted: Aligned::new(layout.stride()),
        }
    }

    /// As [`Cancel::begin`].
    pub fn begin(&mut self, level: f32, told: Option<Curve>, code: Option<Tolerance>) -> &mut Self {
        self.cancel.begin(level, told);
        self.curve = None;
        self.phases_left = PHASES * u32::from(code.is_some_and(|code| code.is_iterative));
        self
    }

    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, pass: &mut Pass, curve: &Curve, row: usize) {
        let (layout, posterior) = (pass.seen.layout(), pass.decisions.rows[row]);
        let (means, reach) = (
            pass.decisions.means.padded(row),
            onsager_reach(posterior.sensitivity),
        );
        let tones = pass.estimate.tones.padded_mut(row);
        blend(simd, &mut self.input, (means, 1.0 + reach), (tones, -reach));
        self.samples.synthesize(simd, &self.input);
        // The error of P: that of the decisions, and `reach` times what they took from the tones.
        let taken = posterior.variance * (posterior.sensitivity.max(0.01).recip() - 1.0).max(0.0);
        let variance = posterior.variance + reach * reach * taken;
        let rounded = Rounded::new(curve, layout, variance);
        let inverse_len = (self.work.len() as f32).recip();

        let (samples, work) = (&self.samples.samples[..], &mut self.work.samples[..]);
        for at in vectors(samples.len()) {
            let x = Complexes::load(simd, samples, at);
            (x * rounded.at(simd, x).across * inverse_len).store(work, at);
        }
        let (output, observed) = (self.work.analyze(simd), &*pass.observed);
        let (expected, typical) = (
            pass.expected.padded_mut(row),
            observed.typical_noise(layout),
        );
        for at in vectors(means.len()) {
            let (mask, input) = (
                load(simd, &layout.sounded_mask, at),
                Complexes::load(simd, &self.input, at),
            );
            let output = Complexes::load(simd, output, at);
            (Complexes::load(simd, means, at) + (output - input) * mask).store(expected, at);
            let residual = Complexes::load(simd, observed.tones.padded(row), at) - output;
            residual.store(tones, at);
            // A faded tone must not spread its noise over the others.
            let trust =
                (load(simd, observed.noise.row(row), at).approximate_recip() * typical).min(1.0);
            (residual * (trust * mask)).store(&mut self.weighted, at);
        }

        self.work.synthesize(simd, &self.weighted);
        let (work, mut squares) = (&mut self.work.samples[..], splat(simd, 0.0));
        for at in vectors(samples.len()) {
            let Local {
                direction,
                along,
                across,
            } = rounded.at(simd, Complexes::load(simd, samples, at));
            let residual = Complexes::load(simd, work, at).mul_conj(direction);
            let matched = Complexes::new(residual.dot(along), residual.mul_conj(across).im);
            ((matched - residual) * direction).store(work, at);
            // The padding has no direction.
            squares += (along.norm_sqr() + across.norm_sqr()) * direction.norm_sqr();
        }
        let spread = 0.5 * squares.reduce_sum() * inverse_len - 1.0;
        let c = (1.0 + MATCHED * self.work.share_in_band(layout) as f32 * spread).recip();
        let news = self.work.analyze(simd);
        for at in vectors(means.len()) {
            let news = Complexes::load(simd, news, at)
                * (load(simd, &layout.sounded_mask, at) * (MATCHED * inverse_len));
            (Complexes::load(simd, tones, at) + news).store(tones, at);
        }
        blend_into(simd, (tones, c), (&self.input, 1.0));
    }
}

impl TransmitterModel for Slope {
    fn predict(&mut self, pass: &mut Pass) {
        let Some(curve) = self.curve else {
            return self.cancel.predict(pass);
        };
        for row in 0..pass.decisions.rows.len() {
            vectorized!(|simd| self.update(simd, pass, &curve, row));
        }
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        match self.curve {
            Some(_) => estimate.copy_variances(observed),
            None => self.cancel.correct(observed, estimate),
        }
    }

    fn next_phase(&mut self) -> bool {
        if self.phases_left == 0 {
            return false;
        }
        let mut learnt = Outcome::default();
        self.cancel.report(&mut learnt);
        (self.curve, self.phases_left) = (learnt.curve, self.phases_left - 1);
        true
    }

    fn report(&self, outcome: &mut Outcome) {
        self.cancel.report(outcome);
    }
}

/// A curve on the scale of a [`Polyphase`]'s samples, with each corner replaced by a parabola.
struct Rounded {
    curve: Curve,
    /// How far each parabola reaches on either side of its knot.
    width: f32,
}

/// What a curve does near sixteen samples.
struct Local<S: Simd> {
    /// Each sample over its magnitude r.
    direction: Complexes<S>,
    /// g'(r), and g(r) / r.
    along: Complexes<S>,
    across: Complexes<S>,
}

impl Rounded {
    /// The mean of `curve` over an error of this complex `variance`. The half of it that changes
    /// the magnitude is taken as uniform, which gives a width of the root of 3 variance / 2.
    fn new(curve: &Curve, layout: &Layout, variance: f32) -> Self {
        let rms = layout.power.sqrt();
        Self {
            curve: Curve {
                knots: curve.knots.map(|knot| knot * rms),
                weights: curve.weights,
            },
            width: rms * (1.5 * variance).sqrt().max(1e-3).min(curve.knots[0]),
        }
    }

    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, x: Complexes<S>) -> Local<S> {
        let power = x.norm_sqr() + 1e-20;
        let inverse = power.approximate_rsqrt();
        let magnitude = power * inverse;
        let (mut along, mut output) = (Complexes::zero(simd), Complexes::zero(simd));
        for (&knot, &weight) in self.curve.knots.iter().zip(&self.curve.weights) {
            let (weight, start) = (Complexes::splat(simd, weight), knot - self.width);
            // How far through the parabola, from 0 to 1.
            let past = ((magnitude - start) * (0.5 / self.width)).clamp(0.0, 1.0);
            let limited = magnitude.min(knot + self.width) - past * past * self.width;
            along = weight.scale_add(splat(simd, 1.0) - past, along);
            output = weight.scale_add(limited, output);
        }
        Local {
            direction: x * inverse,
            along,
            across: output * inverse,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::cancel::knots_for;
    use super::*;
    use crate::waveform::Waveform;

    #[test]
    fn a_rounded_curve_is_the_mean_over_a_uniform_error() {
        let curve = Curve::through(knots_for(1.2), |r| C32::from_polar(r.min(1.2), 0.1 * r));
        let (waveform, width) = (Waveform::default(), 0.3_f32);
        let rms = (waveform.layout().active() as f32).sqrt();
        let rounded = Rounded::new(&curve, waveform.layout(), width * width / 1.5);
        let magnitude = |n: usize| 0.4 + 0.1 * n as f32;
        let samples: Vec<_> = (0..LANES)
            .map(|n| C32::from_polar(rms * magnitude(n), n as f32))
            .collect();
        on_every_level(|| {
            let [mut along, mut across] = [[C32::ZERO; LANES]; 2];
            vectorized!(|simd| {
                let local = rounded.at(simd, Complexes::load(simd, &samples, 0));
                local.along.store(&mut along, 0);
                local.across.store(&mut across, 0);
            });
            for (n, r) in (0..LANES).map(magnitude).enumerate() {
                let offsets = (0..100).map(|step| width * (step as f32 - 49.5) / 50.0);
                let mean = offsets.map(|offset| curve.output(r + offset)).sum::<C32>() / 100.0;
                let slope = (curve.output(r + width) - curve.output(r - width)) / (2.0 * width);
                assert!((across[n] * r - mean).norm() < 3e-3 && (along[n] - slope).norm() < 3e-3);
            }
        });
    }
}
