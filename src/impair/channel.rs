//! Everything between the transmitter's antenna and the receiver's samples.

use std::f32::consts::FRAC_1_SQRT_2;
use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::{Deserialize, Deserializer, de};

use super::adc::{Adc, Quantizer};
use super::multipath::{Multipath, Taps};
use super::{PASSBAND, within};
use crate::Result;
use crate::dsp::{C32, Mixer, Resampler};

/// Input handled at a time, which bounds the buffers.
const BLOCK: usize = 2048;
/// Full scale of an ADC that is given only its bits: 15 dB above a rail's rms.
const UNSATURATED_RATIO: f64 = 5.6;
/// Bits of an ADC that is given only its full scale.
const FINE_BITS: u32 = 16;

/// What a [`Channel`] does. The default does nothing.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ChannelOptions {
    /// The power inside frames over the white noise in the waveform's whole rate, in dB.
    pub snr: Option<f64>,
    /// Chooses the noise and the fading.
    pub seed: u64,
    /// Fixed echoes, one sample of the waveform apart. They are scaled to unit energy. In a file,
    /// each is a number or a string such as `"0.3-0.1j"`.
    #[serde(deserialize_with = "taps")]
    pub taps: Vec<C32>,
    /// So many Rayleigh taps of equal mean power. They are drawn afresh in every silence that
    /// lasts 16 samples longer than they do.
    pub rayleigh: Option<usize>,
    /// The carrier offset, as a share of the waveform's rate.
    pub cfo: f64,
    /// How slow the receiver's sample clock runs, in parts per million.
    pub clock_ppm: f64,
    /// The ADC's resolution; 16 if only its other options are given.
    pub adc_bits: Option<u32>,
    /// The ADC's full scale over one rail's rms; 5.6 if only its other options are given.
    pub adc_ratio: Option<f64>,
    /// Whether the ADC runs at four times the rate, and is then filtered and decimated.
    pub adc_filtered: bool,
}

impl ChannelOptions {
    /// The noise's power over the signal's, within the waveform's rate.
    pub(crate) fn noise_share(&self) -> Result<f64> {
        self.snr.map_or(Ok(0.0), |snr| {
            Ok(10f64.powf(-within("snr", snr, -100.0..=300.0)? / 10.0))
        })
    }

    /// The ADC, if there is one, for an input of `rail_rms` on each of I and Q.
    pub(crate) fn quantizer(&self, rail_rms: f64) -> Result<Option<Quantizer>> {
        if self.adc_bits.is_none() && self.adc_ratio.is_none() && !self.adc_filtered {
            return Ok(None);
        }
        let bits = within("adc_bits", self.adc_bits.unwrap_or(FINE_BITS), 2..=24)?;
        let ratio = self.adc_ratio.unwrap_or(UNSATURATED_RATIO);
        let full_scale = within("adc_ratio", ratio, 0.01..=1000.0)? * rail_rms;
        Ok(Some(Quantizer::new(full_scale as f32, bits)))
    }
}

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

fn taps<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<C32>, D::Error> {
    let taps = Vec::<Tap>::deserialize(deserializer)?;
    Ok(taps.into_iter().map(|tap| tap.0).collect())
}

struct Tap(C32);

impl<'de> Deserialize<'de> for Tap {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TapVisitor)
    }
}

struct TapVisitor;

impl de::Visitor<'_> for TapVisitor {
    type Value = Tap;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a number, or a complex one such as \"0.3-0.1j\"")
    }

    fn visit_i64<E>(self, value: i64) -> Result<Tap, E> {
        Ok(Tap((value as f32).into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Tap, E> {
        Ok(Tap((value as f32).into()))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Tap, E> {
        let unreadable = |_| E::invalid_value(de::Unexpected::Str(text), &self);
        text.parse().map(Tap).map_err(unreadable)
    }
}
