//! The channel model's settings.

use std::fmt;

use serde::{Deserialize, Deserializer, de};

use super::{Interferer, Quantizer};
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
    /// Chooses the noise, the fading and the interference.
    pub seed: u64,
    /// Fixed echoes, one sample of the waveform apart. They are scaled to unit energy. In a file,
    /// each is a number or a string such as `"0.3-0.1j"`.
    #[serde(deserialize_with = "taps")]
    pub taps: Vec<C32>,
    /// So many Rayleigh taps of equal mean power. They are drawn afresh in every silence that
    /// lasts 16 samples longer than they do.
    pub rayleigh: Option<usize>,
    /// The largest Doppler shift, as a share of the waveform's rate. Taps then fade during a
    /// frame, except the first of several fixed ones, which stands for the line of sight.
    pub doppler: f64,
    /// The carrier offset, as a share of the waveform's rate.
    pub cfo: f64,
    /// How slow the receiver's sample clock runs, in parts per million.
    pub clock_ppm: f64,
    /// The oscillators' linewidth, between the points 3 dB down, as a share of the waveform's rate.
    pub phase_noise: f64,
    /// Steady tones.
    pub spur: Vec<Interferer>,
    /// Steady signals beside the frames, by default as wide as an 802.11 channel.
    pub blocker: Vec<Interferer>,
    /// Signals that come and go, by default like Bluetooth in 20 MHz.
    pub burst: Vec<Interferer>,
    /// Clicks, by default one sample long.
    pub impulse: Vec<Interferer>,
    /// The ADC's resolution; 16 if only its other options are given.
    pub adc_bits: Option<u32>,
    /// The ADC's full scale over one rail's rms, with noise and interference; 5.6 if only its
    /// other options are given.
    pub adc_ratio: Option<f64>,
    /// Whether the ADC runs at four times the rate, and is then filtered and decimated.
    pub adc_filtered: bool,
    /// Whether the ADC's codes overflow as two's complement does, instead of saturating.
    pub adc_wrap: bool,
    /// A DC filter after the ADC, which forgets this share of its estimate in each sample of the
    /// waveform.
    pub adc_dc_filter: f64,
    /// A digital mixer after the ADC shifts by this share of the waveform's rate. The tuner before
    /// the ADC is off by as much, so only the rails turn.
    pub adc_mixer: f64,
    /// A turn of phase after the ADC, in radians.
    pub adc_turn: f64,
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
        if *self == self.without_adc() {
            return Ok(None);
        }
        let bits = within("adc_bits", self.adc_bits.unwrap_or(FINE_BITS), 2..=24)?;
        let ratio = self.adc_ratio.unwrap_or(UNSATURATED_RATIO);
        let full_scale = within("adc_ratio", ratio, 0.01..=1000.0)? * rail_rms;
        Ok(Some(
            Quantizer::new(full_scale as f32, bits).wrapping(self.adc_wrap),
        ))
    }

    /// The same channel with no ADC, and nothing that follows one.
    pub(crate) fn without_adc(&self) -> Self {
        Self {
            adc_bits: None,
            adc_ratio: None,
            adc_filtered: false,
            adc_wrap: false,
            adc_dc_filter: 0.0,
            adc_mixer: 0.0,
            adc_turn: 0.0,
            ..self.clone()
        }
    }

    /// The first key given that acts on a stream, and so has no meaning for a lone symbol.
    pub(crate) fn stream_key(&self) -> Option<&'static str> {
        let keys = [
            ("doppler", self.doppler != 0.0),
            ("cfo", self.cfo != 0.0),
            ("clock_ppm", self.clock_ppm != 0.0),
            ("phase_noise", self.phase_noise != 0.0),
            ("spur", !self.spur.is_empty()),
            ("blocker", !self.blocker.is_empty()),
            ("burst", !self.burst.is_empty()),
            ("impulse", !self.impulse.is_empty()),
            ("adc_filtered", self.adc_filtered),
            ("adc_wrap", self.adc_wrap),
            ("adc_dc_filter", self.adc_dc_filter != 0.0),
            ("adc_mixer", self.adc_mixer != 0.0),
            ("adc_turn", self.adc_turn != 0.0),
        ];
        keys.into_iter()
            .find_map(|(key, given)| given.then_some(key))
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
