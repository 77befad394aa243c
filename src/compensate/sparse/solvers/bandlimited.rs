//! Kernel interpolation (Jin et al.) after the equalizer, with the whole symbol as its window.
//!
//! A symbol is periodic, so the inverse of its kernel matrix is, up to a scale, the projection
//! on the empty tones. Interpolating the samples at the clipping level from all the others
//! (eqs. 21 and 22) is then the same as choosing them to leave the least on those tones.

use super::{Factor, Solver};
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

/// A sample is interpolated if its odds of having been clipped exceed this. They are below 1
/// because missing a clipped sample costs more than interpolating a good one. For 64-QAM on
/// `native256` at ratios of 1.3 to 1.8, this gave about the fewest errors of 0.01, 0.05 and 0.2.
const LIKELY_ENOUGH: f32 = 0.05;

pub(super) struct Interpolation {
    factor: Factor,
}

impl Interpolation {
    pub fn new(size: usize) -> Self {
        Self {
            factor: Factor::new(size),
        }
    }
}

impl Solver for Interpolation {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let limiter = envelope.limiter;
        let clipped = |&n: &usize| {
            limiter.log_likelihood_ratio(envelope.magnitudes[n])
                > (LIKELY_ENOUGH / limiter.rate()).ln()
        };
        // The ε of eq. 21, as a Gaussian prior on the amplitudes. It decides what the empty tones
        // cannot, such as the shape of a run of clipped samples.
        let ridge = (limiter.mean_square_excess() * envelope.rms.powi(2)).recip();
        let samples = (0..problem.size).filter(clipped);
        self.factor
            .least_squares(problem, samples, envelope.phases(), ridge, clipping)
    }
}
