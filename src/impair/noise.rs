//! Thermal noise and phase noise.

use std::f32::consts::FRAC_1_SQRT_2;
use std::f64::consts::TAU;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::StandardNormal;

use crate::Result;
use crate::dsp::C32;
use crate::error::within;

/// A circular Gaussian value of unit variance.
#[inline]
pub(crate) fn gaussian(random: &mut Xoshiro256PlusPlus) -> C32 {
    C32::new(random.sample(StandardNormal), random.sample(StandardNormal)) * FRAC_1_SQRT_2
}

/// A free-running oscillator: its phase is a random walk, and its line a Lorentzian.
#[derive(Debug, Clone)]
pub(super) struct PhaseNoise {
    /// The rms of a step, in radians. Its square is 2π times the linewidth in cycles a sample.
    step: f64,
    phase: f64,
    random: Xoshiro256PlusPlus,
}

impl PhaseNoise {
    pub fn new(linewidth: f64, oversampling: f64, random: Xoshiro256PlusPlus) -> Result<Self> {
        within(
            "phase_noise, a share of the waveform's rate,",
            linewidth,
            0.0..=0.1,
        )?;
        Ok(Self {
            step: (TAU * linewidth / oversampling).sqrt(),
            phase: 0.0,
            random,
        })
    }

    pub fn reset(&mut self, random: Xoshiro256PlusPlus) {
        (self.phase, self.random) = (0.0, random);
    }

    pub fn process(&mut self, samples: &mut [C32]) {
        if self.step == 0.0 {
            return;
        }
        for sample in samples {
            self.phase += self.step * self.random.sample::<f64, _>(StandardNormal);
            self.phase %= TAU;
            *sample *= C32::cis(self.phase as f32);
        }
    }
}
