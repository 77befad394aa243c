//! Everything between the transmitter's antenna and the receiver's samples.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::adc::Adc;
use super::interference::{Defaults, Emitter};
use super::multipath::Multipath;
use super::noise::{PhaseNoise, gaussian};
use super::{ChannelOptions, PASSBAND};
use crate::Result;
use crate::dsp::{C32, Mixer, Resampler};
use crate::error::within;

/// Input handled at a time, which bounds the buffers.
const BLOCK: usize = 2048;

/// Applies echoes, a clock offset, a carrier offset, phase noise, interference, noise and an ADC,
/// in that order.
///
/// The output has the input's scale, unless there is an ADC, whose full scale is 1. It depends
/// on the seed, and not on how the input is cut into pieces.
#[derive(Debug, Clone)]
pub struct Channel {
    seed: u64,
    multipath: Multipath,
    clock: Resampler,
    mixer: Mixer,
    phase_noise: PhaseNoise,
    emitters: Vec<Emitter>,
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
        let emitters = emitters(options, power, oversampling)?;
        let interference: f64 = emitters.iter().map(Emitter::mean_power).sum();
        let adc = options.quantizer(((power + interference + noise) / 2.0).sqrt())?;
        let generators = Generators::new(options.seed);
        let mut channel = Self {
            seed: options.seed,
            multipath: Multipath::new(options, power as f32, oversampling, generators.fading)?,
            clock: Resampler::new(1.0 / (1.0 + clock_ppm * 1e-6), PASSBAND)?,
            mixer: Mixer::new(cfo / oversampling),
            phase_noise: PhaseNoise::new(options.phase_noise, oversampling, generators.phase)?,
            emitters,
            noise_rms: noise.sqrt() as f32,
            random: generators.noise,
            adc: adc
                .map(|adc| Adc::new(adc, options, oversampling))
                .transpose()?,
            echoed: Vec::with_capacity(BLOCK),
            sampled: Vec::with_capacity(2 * BLOCK),
        };
        channel.reset();
        Ok(channel)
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
        let mut generators = Generators::new(seed);
        (self.seed, self.random) = (seed, generators.noise);
        self.multipath.reset(generators.fading);
        self.phase_noise.reset(generators.phase);
        for emitter in &mut self.emitters {
            emitter.reset(Xoshiro256PlusPlus::from_rng(&mut generators.interference));
        }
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
        self.phase_noise.process(&mut self.sampled);
        for emitter in &mut self.emitters {
            emitter.add_to(&mut self.sampled);
        }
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

fn emitters(options: &ChannelOptions, power: f64, oversampling: f64) -> Result<Vec<Emitter>> {
    let groups = [
        (&options.spur, Defaults::SPUR),
        (&options.blocker, Defaults::BLOCKER),
        (&options.burst, Defaults::BURST),
        (&options.impulse, Defaults::IMPULSE),
    ];
    let mut emitters = Vec::new();
    for (given, defaults) in groups {
        for interferer in given {
            emitters.push(Emitter::new(interferer, &defaults, power, oversampling)?);
        }
    }
    Ok(emitters)
}

/// Each part of the channel has a generator of its own, so that adding one changes no other.
struct Generators {
    fading: Xoshiro256PlusPlus,
    noise: Xoshiro256PlusPlus,
    phase: Xoshiro256PlusPlus,
    interference: Xoshiro256PlusPlus,
}

impl Generators {
    fn new(seed: u64) -> Self {
        let [mut noise, mut phase] = [seed, !seed].map(Xoshiro256PlusPlus::seed_from_u64);
        Self {
            fading: Xoshiro256PlusPlus::from_rng(&mut noise),
            noise,
            interference: Xoshiro256PlusPlus::from_rng(&mut phase),
            phase,
        }
    }
}
