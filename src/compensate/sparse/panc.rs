//! Power amplifier nonlinearity cancellation (Gregorio, Werner, Laakso and Cousseau): clip the
//! decisions as the transmitter did, and subtract the difference.
//!
//! ```text
//! X̂ = decide(Y − gain × (F clip(Fᴴ X̂) − X̂))
//! ```
//!
//! Paper 4 runs this twice with the level fixed. The improved form also moves the gain and the
//! level by one Gauss-Newton step in each pass.

use super::options::LevelRule;
use super::symbol::Symbol;
use super::workspace::{Skip, Workspace};
use crate::dsp::C32;
use crate::dsp::simd::LANES;

/// The level has settled once a step moves it by less than this: −54 dB of the rms.
const SETTLED: f32 = 2e-3;

pub(super) struct Panc {
    /// The tones of the decisions after clipping.
    clipped: Vec<C32>,
    /// Their derivative with respect to the level.
    slope: Vec<C32>,
    previous: Vec<C32>,
}

impl Panc {
    pub fn new(size: usize) -> Self {
        let zeros = || vec![C32::ZERO; size.next_multiple_of(LANES)];
        Self {
            clipped: zeros(),
            slope: zeros(),
            previous: zeros(),
        }
    }

    /// Fills `work.corrected`, and returns the number of passes.
    pub fn recover(&mut self, symbol: &Symbol, work: &mut Workspace) -> Result<usize, Skip> {
        let mut gain = work.begin(symbol)?;
        let settings = work.settings.clone();
        // The level is on the scale of the received samples, so a new gain does not change it.
        let mut level = work.envelope.limiter.level * work.envelope.rms;
        let fit_level = settings.level == LevelRule::Pile && settings.clip_ratio.is_none();
        let passes = settings
            .iterations
            .div_ceil(if work.hurried { 3 } else { 1 });
        for pass in 1..=passes {
            self.clip(level / gain.norm(), work);
            if settings.fit_gain {
                gain += projection(symbol, &self.clipped, |k| {
                    symbol.tones[k] - gain * self.clipped[k]
                });
            }
            for (k, corrected) in work.corrected.iter_mut().enumerate() {
                *corrected = symbol.tones[k] - gain * (self.clipped[k] - work.decisions.points[k]);
            }
            let mut step = 0.0;
            if fit_level {
                work.dft.forward(&mut self.slope);
                step = projection(symbol, &self.slope, |k| {
                    symbol.tones[k] / gain - self.clipped[k]
                })
                .re;
                level += step * gain.norm();
            }
            self.previous.copy_from_slice(&work.decisions.points);
            work.decisions.decide(
                &Symbol {
                    tones: &work.corrected,
                    ..*symbol
                },
                gain,
            );
            if self.previous == work.decisions.points && step.abs() < SETTLED {
                return Ok(pass);
            }
        }
        Ok(passes)
    }

    fn clip(&mut self, level: f32, work: &mut Workspace) {
        self.clipped.copy_from_slice(&work.decisions.points);
        work.dft.inverse(&mut self.clipped);
        self.slope.fill(C32::ZERO);
        for (sample, slope) in self.clipped.iter_mut().zip(&mut self.slope) {
            if sample.norm_sqr() > level * level {
                let magnitude = sample.norm_sqr().sqrt();
                let turn = C32::cis(work.settings.phase_slope * (magnitude / level - 1.0));
                *slope = *sample / magnitude * turn;
                *sample = *slope * level;
            }
        }
        work.dft.forward(&mut self.clipped);
    }
}

/// The multiple of `basis` that is nearest to `error`, with tones weighted by their noise.
fn projection(symbol: &Symbol, basis: &[C32], error: impl Fn(usize) -> C32) -> C32 {
    let (mut product, mut norm) = (C32::ZERO, f32::MIN_POSITIVE);
    for (k, (basis, noise)) in basis.iter().zip(symbol.noise).enumerate() {
        product += error(k) * basis.conj() / noise;
        norm += basis.norm_sqr() / noise;
    }
    product / norm
}
