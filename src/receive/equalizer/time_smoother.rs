//! Smooths the gain and phase of successive symbols.

use crate::dsp::C32;
use crate::dsp::simd::*;

/// Treats magnitude and phase as two random walks, and learns from the measurements how fast
/// each one moves. A steady link is averaged over many symbols; phase noise is followed closely.
pub(super) struct TimeSmoother {
    magnitudes: Vec<C32>,
    /// The variance of each measurement, over the typical one.
    noises: Vec<f32>,
    /// For the phase's walk and the magnitude's.
    trusts: Vec<[Trust; 2]>,
}

/// How far a step of the Rauch-Tung-Striebel smoother moves from what it had: towards the
/// measurement going forwards, and towards the next estimate going back.
#[derive(Clone, Copy)]
struct Trust {
    forward: f32,
    backward: f32,
}

impl TimeSmoother {
    pub fn new(max_rows: usize) -> Self {
        Self {
            magnitudes: Vec::with_capacity(max_rows),
            noises: Vec::with_capacity(max_rows),
            trusts: Vec::with_capacity(max_rows),
        }
    }

    /// `precisions` holds one over the complex variance of each measured gain.
    pub fn smooth(&mut self, gains: &mut [C32], precisions: impl Iterator<Item = f32>) {
        self.noises.clear();
        self.noises.extend(precisions.take(gains.len()));
        let typical = self.noises.iter().sum::<f32>() / gains.len() as f32;
        self.noises
            .iter_mut()
            .for_each(|noise| *noise = typical / noise.max(1e-6 * typical));
        let (noises, variance) = (&self.noises[..], typical.recip());

        let unit = |gain: C32| gain / (gain.norm_sqr().sqrt() + 1e-10);
        self.magnitudes.clear();
        self.magnitudes
            .extend(gains.iter().map(|gain| C32::from(gain.norm_sqr().sqrt())));
        let speed = walking_speed(&self.magnitudes, noises, variance / 2.0);
        let phase_speed = (walking_speed(gains, noises, variance) * 2.0 - speed).max(SLOWEST) / 2.0;

        // Magnitudes are read along the smoothed phase, where noise does not inflate them.
        self.magnitudes.copy_from_slice(gains);
        weigh_walks(noises, [2.0 * phase_speed, speed], &mut self.trusts);
        smooth_walk(gains, self.trusts.iter().map(|trusts| trusts[0]));
        for (measured, phase) in self.magnitudes.iter_mut().zip(gains.iter_mut()) {
            *phase = unit(*phase);
            *measured = (*measured * phase.conj()).re.into();
        }
        smooth_walk(
            &mut self.magnitudes,
            self.trusts.iter().map(|trusts| trusts[1]),
        );
        for (phase, magnitude) in gains.iter_mut().zip(&self.magnitudes) {
            *phase *= magnitude.re.max(1e-3);
        }
    }
}

/// The least step variance over the measurements': an average over about 15 symbols each way.
const SLOWEST: f32 = 0.005;

/// The variance of a step of the walk over that of a measurement, from how much more the values
/// differ than their noise explains.
fn walking_speed(values: &[C32], noises: &[f32], variance: f32) -> f32 {
    let mut speed = SLOWEST;
    for lag in [1, 4, 16]
        .into_iter()
        .take_while(|lag| 2 * lag <= values.len())
    {
        let pairs = (values.len() - lag) as f32;
        let spread = 2.0 * vectorized!(|simd| weighted_steps(simd, values, noises, lag));
        let excess = spread / (pairs * variance) - 2.0 * (1.0 + 1.0 / pairs.sqrt());
        speed = speed.max(excess / lag as f32);
    }
    speed.min(1e6)
}

/// The sum of the squared differences over `lag`, each over the sum of its two noises.
#[inline(always)]
fn weighted_steps<S: Simd>(simd: S, values: &[C32], noises: &[f32], lag: usize) -> f32 {
    let (pairs, mut sums) = (values.len() - lag, splat(simd, 0.0));
    for at in vectors(pairs) {
        let step = Complexes::load(simd, values, at) - Complexes::load(simd, values, at + lag);
        sums += step.norm_sqr() / (load(simd, noises, at) + load(simd, noises, at + lag));
    }
    let step =
        |at: usize| (values[at] - values[at + lag]).norm_sqr() / (noises[at] + noises[at + lag]);
    sums.reduce_sum() + (pairs / LANES * LANES..pairs).map(step).sum::<f32>()
}

/// Each step waits for a division in the one before, so the two walks go side by side.
fn weigh_walks(noises: &[f32], speeds: [f32; 2], trusts: &mut Vec<[Trust; 2]>) {
    let mut priors = [1e20; 2];
    trusts.clear();
    trusts.extend(noises.iter().map(|noise| {
        std::array::from_fn(|walk| {
            let forward = priors[walk] / (priors[walk] + noise);
            priors[walk] = forward * noise + speeds[walk];
            Trust {
                forward,
                backward: forward * noise / priors[walk],
            }
        })
    }));
}

fn smooth_walk(values: &mut [C32], trusts: impl DoubleEndedIterator<Item = Trust> + Clone) {
    let mut estimate = C32::ZERO;
    for (value, Trust { forward, .. }) in values.iter_mut().zip(trusts.clone()) {
        estimate = estimate * (1.0 - forward) + *value * forward;
        *value = estimate;
    }
    for (value, Trust { backward, .. }) in values.iter_mut().rev().zip(trusts.rev()) {
        estimate = estimate * backward + *value * (1.0 - backward);
        *value = estimate;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    fn error_after_smoothing(truth: &[C32], variance: f32) -> f32 {
        let mut gains: Vec<C32> = truth
            .iter()
            .zip(noise(truth.len(), variance, 1))
            .map(|(a, b)| a + b)
            .collect();
        TimeSmoother::new(0).smooth(&mut gains, std::iter::repeat(variance.recip()));
        gains
            .iter()
            .zip(truth)
            .map(|(a, b)| (a - b).norm_sqr())
            .sum::<f32>()
            / (truth.len() as f32 * variance)
    }

    #[test]
    fn the_steps_match_a_plain_sum() {
        let values = noise(53, 1.0, 1);
        let noises: Vec<f32> = values.iter().rev().map(|x| 0.5 + x.norm()).collect();
        for lag in [1, 4, 16] {
            let step =
                |n: usize| (values[n] - values[n + lag]).norm_sqr() / (noises[n] + noises[n + lag]);
            let want: f32 = (0..53 - lag).map(step).sum();
            on_every_level(|| {
                let got = vectorized!(|simd| weighted_steps(simd, &values, &noises, lag));
                assert!((got / want - 1.0).abs() < 1e-5);
            });
        }
    }

    #[test]
    fn averages_a_steady_link() {
        let turning: Vec<C32> = (0..300).map(|n| C32::cis(0.005 * n as f32)).collect();
        assert!(error_after_smoothing(&turning, 0.1) < 0.12);
    }

    #[test]
    fn follows_phase_noise_and_still_averages_the_magnitude() {
        let jittering: Vec<C32> = noise(300, 0.02, 2).iter().map(|x| C32::cis(x.re)).collect();
        assert!(error_after_smoothing(&jittering, 1e-4) < 0.7);
    }
}
