//! The received symbol in time, which hints at where it was clipped and in which direction.

use super::defaults::Settings;
use super::dft::Dft;
use super::limiter::Limiter;
use super::magnitudes::Magnitudes;
use super::options::{Form, LevelRule, Weighting};
use super::symbol::Symbol;
use crate::dsp::C32;

/// No prior probability exceeds this, so that its log odds stay finite.
const SUREST: f32 = 0.999;

/// The estimate x̂ₚ of the clipped samples, with lengths in units of the nominal rms.
pub(super) struct Envelope {
    /// The direction in which a limiter moves each sample: the diagonal of Θ.
    pub directions: Vec<C32>,
    pub magnitudes: Vec<f32>,
    /// The nominal rms itself.
    pub rms: f32,
    /// The rms of the noise along each sample.
    pub noise: f32,
    pub limiter: Limiter,
    /// Whether clipping is taken to keep each sample's phase.
    pub keeps_phase: bool,
    frame: Magnitudes,
    settings: Settings,
}

impl Envelope {
    pub fn new(size: usize, settings: &Settings) -> Self {
        Self {
            directions: vec![C32::ZERO; size],
            magnitudes: vec![0.0; size],
            rms: 1.0,
            noise: 0.0,
            limiter: Limiter::NONE,
            keeps_phase: settings.phase,
            frame: Magnitudes::new(),
            settings: settings.clone(),
        }
    }

    /// Forgets the last frame.
    pub fn reset(&mut self) {
        self.frame.reset();
    }

    /// Counts a symbol towards the frame's clipping level.
    pub fn survey(&mut self, symbol: &Symbol, dft: &mut Dft) {
        self.transform(symbol, dft);
        self.frame.add(&self.magnitudes);
    }

    /// Finds the level from the symbols surveyed.
    pub fn find_limiter(&mut self) {
        self.limiter = match self.settings.clip_ratio {
            Some(ratio) => self.frame.with_ratio(ratio, self.noise),
            None => self.frame.find_pile(self.noise),
        };
    }

    /// Turns to one symbol of the frame.
    pub fn load(&mut self, symbol: &Symbol, dft: &mut Dft) {
        self.transform(symbol, dft);
        if self.settings.level == LevelRule::Largest && self.settings.clip_ratio.is_none() {
            let level = self.magnitudes.iter().copied().fold(0.1, f32::max);
            self.limiter = Limiter {
                level,
                ratio: level,
                ..self.limiter
            };
        }
    }

    fn transform(&mut self, symbol: &Symbol, dft: &mut Dft) {
        let mut error = 0.0;
        let tones = symbol.tones.iter().zip(symbol.noise);
        for (value, (tone, &noise)) in self.directions.iter_mut().zip(tones) {
            // The MMSE factor keeps the noise of faded tones from swamping every sample. The papers
            // use the zero-forced tones.
            let shrink = if self.settings.noise_weighting && self.settings.form != Form::Paper {
                (1.0 + noise).recip()
            } else {
                1.0
            };
            *value = if noise.is_finite() {
                tone * shrink
            } else {
                C32::ZERO
            };
            error += if noise.is_finite() {
                noise * shrink
            } else {
                0.0
            };
        }
        dft.inverse(&mut self.directions);
        self.rms = symbol.rms();
        self.noise = (0.5 * error / self.directions.len() as f32).sqrt() / self.rms;
        for (value, magnitude) in self.directions.iter_mut().zip(&mut self.magnitudes) {
            let length = value.norm_sqr().sqrt();
            *magnitude = length / self.rms;
            *value = -*value / length.max(1e-20);
        }
    }

    /// Θ, if the unknowns are to be real.
    pub fn phases(&self) -> Option<&[C32]> {
        self.keeps_phase.then_some(&self.directions)
    }

    /// The share of samples taken to be clipped.
    pub fn rate(&self) -> f32 {
        let size = self.magnitudes.len() as f32;
        let rate = self
            .settings
            .sparsity
            .map_or(self.limiter.rate(), |count| count as f32 / size);
        rate.clamp(0.5 / size, 0.9)
    }

    /// The papers' w: how far a sample is from the level.
    pub fn distance(&self, sample: usize) -> f32 {
        self.settings.sharpness * (self.limiter.level - self.magnitudes[sample]).abs()
    }

    /// The log of the odds that a sample was clipped, if a share `rate` of them were.
    pub fn log_odds(&self, sample: usize, rate: f32) -> f32 {
        let logit = |p: f32| (p / (1.0 - p)).ln();
        match self.settings.weighting {
            Weighting::None => logit(rate),
            Weighting::Distance => logit(rate * (-self.distance(sample)).exp()),
            Weighting::Normalised => logit((-self.distance(sample)).exp().min(SUREST)),
            Weighting::Likelihood => {
                let evidence = self.limiter.log_likelihood_ratio(self.magnitudes[sample]);
                if evidence.is_finite() {
                    evidence + logit(rate)
                } else {
                    evidence
                }
            }
        }
    }

    /// The probability that a sample was clipped, judging by its magnitude alone.
    pub fn probability(&self, sample: usize) -> f32 {
        (1.0 + (-self.log_odds(sample, self.rate())).exp()).recip()
    }
}
