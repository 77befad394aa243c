//! Fast Bayesian matching pursuit (Schniter, Potter and Ziniel), for clipped samples that are
//! Gaussian when they are not zero.
//!
//! With noise of unit variance and amplitudes of mean m and variance 1/r, a support S has
//!
//! ```text
//! ln p(y | S) = −min over c of (‖y − A_S c‖² + r ‖c − m‖²) − ln det(I + A_Sᴴ A_S / r)
//! ```
//!
//! For real amplitudes the variance is 1/(2r), and the determinant's term is halved. The estimate
//! is the posterior mean over the supports that greedy searches find.

use super::Solver;
use super::supports::Supports;
use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::options::Form;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

pub(super) struct Fbmp {
    supports: Supports,
    settings: Settings,
}

impl Fbmp {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            supports: Supports::new(size, settings.searches),
            settings: settings.clone(),
        }
    }

    /// The mean and variance of a clipped sample's amplitude. Only a real amplitude can have a
    /// mean, and the paper gives it none.
    pub fn prior(&self, envelope: &Envelope) -> (f32, f32) {
        let limiter = envelope.limiter;
        let scale = envelope.rms * limiter.level / limiter.ratio;
        let biased = self.settings.phase && self.settings.form == Form::Improved;
        let mean = if biased { limiter.mean_excess() } else { 0.0 };
        (
            mean * scale,
            (limiter.mean_square_excess() - mean * mean).max(1e-3) * scale * scale,
        )
    }
}

impl Solver for Fbmp {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let (mean, variance) = self.prior(envelope);
        // A real unknown has one dimension of two, and meets half of the noise.
        let dimensions = if self.settings.phase { 0.5 } else { 1.0 };
        let ridge = dimensions / variance;
        let supports = &mut self.supports;
        supports.reset(envelope, envelope.rate(), clipping);
        for _ in 0..self.settings.searches {
            supports.begin(problem, envelope, ridge, mean);
            // The change in the selection metric: a better fit, a larger determinant.
            let gain = move |pull: C32, pivot: f32| {
                pull.norm_sqr() / pivot - ridge * mean * mean - dimensions * ln(pivot / ridge)
            };
            supports.pursue(problem, gain, clipping);
        }
        supports.average(clipping);
        true
    }
}

/// The natural logarithm of a positive `x` within 2e-4, in a form that vectorises.
#[inline]
fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits() >> 23) as i32 - 127;
    let mantissa = f32::from_bits(x.to_bits() & 0x007f_ffff | 0x3f80_0000);
    let t = (mantissa - 1.0) / (mantissa + 1.0);
    exponent as f32 * std::f32::consts::LN_2 + 2.0 * t * (1.0 + t * t * (1.0 / 3.0 + 0.2 * t * t))
}
