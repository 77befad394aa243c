//! From the waveform's rate to the output's, through the amplifier if there is one.

use crate::Result;
use crate::dsp::{C32, Resampler};
use crate::impair::{Amplifier, Distortion, PASSBAND};

pub(super) enum Path {
    Linear(Resampler),
    Distorted(Amplifier),
}

impl Path {
    pub fn new(amplifier: Option<(&Distortion, f64)>, ratio: f64, band: f64) -> Result<Self> {
        Ok(match amplifier {
            Some((distortion, clip_ratio)) => {
                Self::Distorted(Amplifier::resampling(distortion, clip_ratio, ratio, band)?)
            }
            None => Self::Linear(Resampler::new(ratio, band.max(PASSBAND))?),
        })
    }

    pub fn process(&mut self, samples: &[C32], output: &mut Vec<C32>) {
        match self {
            Self::Linear(resampler) => resampler.process(samples, output),
            Self::Distorted(amplifier) => amplifier.process(samples, output),
        }
    }

    pub fn finish(&mut self, output: &mut Vec<C32>) {
        match self {
            Self::Linear(resampler) => resampler.finish(output),
            Self::Distorted(amplifier) => amplifier.finish(output),
        }
    }
}
