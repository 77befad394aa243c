//! Everything between the transmitter's antenna and the receiver's samples.

use std::f32::consts::FRAC_1_SQRT_2;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::adc::Adc;
use super::multipath::{Multipath, Taps};
use super::{ChannelOptions, PASSBAND};
use crate::Result;
use crate::dsp::{C32, Mixer, Resampler};
use crate::error::within;

/// Input handled at a time, which bounds the buffers.
const BLOCK: usize = 2048;

/// Applies echoes, a clock offset, a carrier offset, noise and an ADC, in that order.
///
/// The output has the input's scale, unless there is an ADC, whose full scale is 1. It depends
/// on the seed, and not on how the input is cut into pieces.
#[derive(Debug, Clone)]
pub struct Channel {
    seed: u64,
    multipath: Multipath,
    clock: Resampler,
    mixer: Mixer,
    noise_rms: f32,
    random: Xoshiro256PlusPlus,
    adc: Option<Adc>,
    echoed: Vec<C32>,
    sampled: Vec<C32>,
}

impl Channel {
    /// A channel for a stream whose frames have mean `power`, and whose rate is `oversampling`
    /// times the waveform's.
    pub fn new(options: &ChannelOptions, power: f64, oversampling: f64) -> Result<Self> {
        within("the signal's power", power, 1e-12..=1e12)?;
        within("oversampling", oversampling, 1.0..=Resampler::MAX_RATIO)?;
        let cfo = within(
            "cfo, a share of the waveform's rate,",
            options.cfo,
            -0.5..=0.5,
        )?;
        let clock_ppm = within("clock_ppm", options.clock_ppm, -1e4..=1e4)?;
        let noise = power * options.noise_share()? * oversampling;
        let adc = options.quantizer(((power + noise) / 2.0).sqrt())?;
        let (fading, random) = generators(options.seed);
        Ok(Self {
            seed: options.seed,
            multipath: Multipath::new(Taps::new(options)?, power as f32, oversampling, fading),
            clock: Resampler::new(1.0 / (1.0 + clock_ppm * 1e-6), PASSBAND)?,
            mixer: Mixer::new(cfo / oversampling),
            noise_rms: noise.sqrt() as f32,
            random,
            adc: adc
                .map(|adc| Adc::new(adc, options.adc_filtered))
                .transpose()?,
            echoed: Vec::with_capacity(BLOCK),
            sampled: Vec::with_capacity(2 * BLOCK),
        })
    }

    /// Takes the next input, and appends every output that is now complete.
    pub fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        for block in input.chunks(BLOCK) {
            self.echoed.extend_from_slice(block);
            self.propagate();
            self.deliver(output);
        }
    }

    /// Ends the stream: appends the last outputs, with the echoes' tail, and resets.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        self.echoed.resize(self.multipath.memory(), C32::ZERO);
        self.propagate();
        self.clock.finish(&mut self.sampled);
        self.deliver(output);
        if let Some(adc) = &mut self.adc {
            adc.finish(output);
        }
        self.reset();
    }

    /// Starts again, with the same noise and fading.
    pub fn reset(&mut self) {
        self.reseed(self.seed);
    }

    /// Starts again, with the noise and fading of another seed.
    pub fn reseed(&mut self, seed: u64) {
        let (fading, random) = generators(seed);
        (self.seed, self.random) = (seed, random);
        self.multipath.reset(fading);
        self.clock.reset();
        self.mixer.reset();
        if let Some(adc) = &mut self.adc {
            adc.reset();
        }
    }

    fn propagate(&mut self) {
        self.multipath.process(&mut self.echoed);
        self.clock.process(&self.echoed, &mut self.sampled);
        self.echoed.clear();
    }

    fn deliver(&mut self, output: &mut Vec<C32>) {
        self.mixer.process(&mut self.sampled);
        if self.noise_rms > 0.0 {
            for sample in &mut self.sampled {
                *sample += gaussian(&mut self.random) * self.noise_rms;
            }
        }
        match &mut self.adc {
            Some(adc) => adc.process(&self.sampled, output),
            None => output.extend_from_slice(&self.sampled),
        }
        self.sampled.clear();
    }
}

/// One generator for the fading and one for the noise, so that neither disturbs the other.
fn generators(seed: u64) -> (Xoshiro256PlusPlus, Xoshiro256PlusPlus) {
    let mut noise = Xoshiro256PlusPlus::seed_from_u64(seed);
    (Xoshiro256PlusPlus::from_rng(&mut noise), noise)
}

/// A circular Gaussian value of unit variance.
#[inline]
pub(crate) fn gaussian(random: &mut Xoshiro256PlusPlus) -> C32 {
    C32::new(random.sample(StandardNormal), random.sample(StandardNormal)) * FRAC_1_SQRT_2
}
