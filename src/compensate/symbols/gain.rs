//! The gain that a transmitter's distortion puts on all tones alike.
//!
//! A memoryless nonlinearity turns Gaussian `x` into `g x` plus uncorrelated distortion (Bussgang's
//! theorem). The methods expect `g` to be part of the channel, as it is in a receiver's own
//! estimate. A simulation knows the channel without it, so it is found here from the tones.

use crate::dsp::C32;
use crate::receive::{Estimate, Feedback, NoiseModel, Observation, SoftSymbols, ToneMap};
use crate::waveform::Dimensions;

/// The most steps of expectation maximisation from one start. Clear tones need one or two, and
/// blurred ones are better served by their moments.
const STEPS: usize = 4;

/// The moments' gain has a variance of about 0.2 over the number of tones, and `g` lies within about
/// 0.07 of 1. So the moments and a gain of 1 deserve equal trust at 0.2 / 0.07^2 tones.
const EQUAL_TRUST: f32 = 40.0;

/// A gain error this far below the tones' variance costs less than 0.1 dB.
const NEGLIGIBLE: f32 = 0.02;

pub(super) struct CommonGain {
    decisions: SoftSymbols,
}

impl CommonGain {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            decisions: SoftSymbols::new(dimensions),
        }
    }

    /// Puts the common gain into the channel of an equalized block, and measures its distortion.
    pub fn fit(&mut self, seen: &mut Observation) {
        let moments = from_moments(seen);
        let (from_one, one_variance) = self.refine(seen, C32::ONE);
        let (from_moments, variance) = self.refine(seen, moments);
        // Blurred tones fit any gain about as well, and then the moments know best.
        let clearly_better = one_variance < 0.8 * variance;
        self.set(
            seen,
            if clearly_better {
                from_one
            } else {
                from_moments
            },
        );
    }

    /// Equalizes the block again with `gain`, and returns the variance that its tones then show.
    pub fn set(&mut self, seen: &mut Observation, gain: C32) -> f32 {
        seen.channel.gains.fill(gain);
        seen.equalize();
        (seen.equalized).measure(&seen.map, Feedback::NONE, NoiseModel::BeforeChannel)
    }

    /// The gain that is left in an `estimate` of the tones, unless it is negligible.
    ///
    /// This is a step towards the zero of the likelihood's gradient. With tones `y`, their posterior
    /// means `m` and variances `v`, the mean of `(y - m) conj(y) / v` is 1 at the right gain.
    pub fn residual(&mut self, map: &ToneMap, estimate: &Estimate) -> Option<C32> {
        let decisions = &mut self.decisions;
        decisions.decide_all(map, estimate, Feedback::NONE);
        let (mut gradient, mut power, mut count) = (C32::ZERO, 0.0, 0.0);
        let layout = map.layout();
        for (row, column, variance) in observed(estimate, &[layout.data(), layout.pilots()]) {
            let (tone, mean) = (estimate.tones[row][column], decisions.means[row][column]);
            gradient += (tone - mean) * tone.conj() / variance - 1.0;
            power += tone.norm_sqr() / variance;
            count += 1.0;
        }
        let step = gradient / power;
        (step.norm_sqr() > NEGLIGIBLE * count / power && step.norm() < 0.5)
            .then(|| (1.0 - step).inv())
    }

    fn refine(&mut self, seen: &mut Observation, mut gain: C32) -> (C32, f32) {
        let mut variance = self.set(seen, gain);
        for _ in 0..STEPS {
            let Some(step) = self.residual(&seen.map, &seen.equalized) else {
                break;
            };
            gain *= step;
            variance = self.set(seen, gain);
        }
        (gain, variance)
    }
}

/// The magnitude from the data tones' power, and the phase from their fourth power.
fn from_moments(seen: &Observation) -> C32 {
    let estimate = &seen.equalized;
    let (mut power, mut fourth, mut count) = (0.0, C32::ZERO, 0.0);
    for (row, column, noise) in observed(estimate, &[seen.layout().data()]) {
        let tone = estimate.tones[row][column];
        power += tone.norm_sqr() - noise;
        fourth += tone.powu(4);
        count += 1.0;
    }
    let points = seen.map.modulation().points();
    let reference: C32 = points.iter().map(|point| point.powu(4)).sum();
    let trust = count / (count + EQUAL_TRUST);
    let magnitude = (power / count).powf(trust / 2.0);
    let gain = C32::from_polar(magnitude, trust * (fourth * reference.conj()).arg() / 4.0);
    if gain.is_finite() && magnitude > 0.0 {
        gain
    } else {
        C32::ONE
    }
}

/// The row, column and variance of each tone that has more signal than noise.
fn observed(estimate: &Estimate, lists: &[&[usize]]) -> impl Iterator<Item = (usize, usize, f32)> {
    let tones = (0..estimate.tones.rows()).flat_map(move |row| {
        let columns = lists.iter().copied().flatten();
        columns.map(move |&column| (row, column, estimate.variance(row, column)))
    });
    tones.filter(|&(.., variance)| variance < 1.0)
}
