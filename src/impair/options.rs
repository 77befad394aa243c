//! The channel model's settings.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

use super::Quantizer;
use crate::Result;
use crate::dsp::C32;
use crate::error::within;

/// Full scale of an ADC that is given only its bits: 15 dB above a rail's rms.
const UNSATURATED_RATIO: f64 = 5.6;
/// Bits of an ADC that is given only its full scale.
const FINE_BITS: u32 = 16;

/// What a [`Channel`](super::Channel) does. The default does nothing.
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
