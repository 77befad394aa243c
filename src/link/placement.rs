//! The waveform, and where it lies among the samples.

use std::ops::RangeInclusive;

use super::config::Signal;
#[cfg(feature = "runtime")]
use crate::capture::Reader;
use crate::capture::Tuning;
use crate::error::within;
use crate::receive::{AdcMethod, FrontEndOptions, Units};
use crate::settings::{rounded, si};
use crate::waveform::Waveform;
use crate::waveform::dvb_t::{self, OVERSAMPLING};
use crate::{Error, Result};

/// SigMF can store none higher.
const RATES: RangeInclusive<f64> = 1e-3..=1e12;
const FREQUENCIES: RangeInclusive<f64> = 0.0..=1e12;

/// Those of DVB-T's channels, in Hz.
const WIDTHS: RangeInclusive<f64> = 1e5..=1e8;

/// A rate this close to DVB-T's own is that rate, rounded as in 9.143M. Sync takes up the rest.
const ROUNDED: f64 = 5e-5;

impl Signal {
    /// The waveform's own sample rate, if it was given in either way.
    pub fn own_rate(&self) -> Result<Option<f64>> {
        match (self.waveform_rate, self.bandwidth) {
            (Some(_), Some(_)) => Err(Error::setting(
                "'bandwidth' sets the waveform's rate: leave out 'waveform_rate'",
            )),
            (_, Some(width)) => Ok(Some(within("'bandwidth'", width, WIDTHS)? * OVERSAMPLING)),
            (rate, _) => Ok(rate),
        }
    }

    /// `waveform` in any mode and guard that were given.
    pub fn shape(&self, waveform: Waveform) -> Result<Waveform> {
        let keys = [
            ("bandwidth", self.bandwidth.is_some()),
            ("mode", self.mode.is_some()),
            ("guard", self.guard.is_some()),
        ];
        match (dvb_t::shape(&waveform), keys.iter().find(|key| key.1)) {
            (Some((mode, guard)), _) => Ok(Waveform::dvb_t(
                self.mode.unwrap_or(mode),
                self.guard.unwrap_or(guard),
            )),
            (None, Some((key, _))) => {
                Err(Error::setting(format!("'{key}' needs 'waveform' dvb-t")))
            }
            (None, None) => Ok(waveform),
        }
    }
}

/// [`Signal`], with its gaps filled from the capture and the defaults.
#[derive(Clone, Debug)]
pub(crate) struct SignalPlacement {
    pub waveform: Waveform,
    /// Both rates are known, or neither is.
    pub rate: Option<f64>,
    pub waveform_rate: Option<f64>,
    /// The signal's centre less the capture's, in Hz.
    pub offset: f64,
    /// The capture's centre, in Hz.
    pub frequency: Option<f64>,
    pub swap_iq: bool,
    /// When the first sample was taken.
    #[cfg(feature = "runtime")]
    pub start_time: Option<std::time::SystemTime>,
}

impl SignalPlacement {
    /// What the user says overrides what the capture or the radio says, in `tuning`.
    #[cfg(feature = "runtime")]
    pub fn new(signal: &Signal, tuning: &Tuning) -> Result<Self> {
        Self::resolve(None, signal, tuning)
    }

    /// As [`Self::new`], and tells `reader` any centre that the user gave.
    #[cfg(feature = "runtime")]
    pub fn of_capture(signal: &Signal, reader: &mut Reader) -> Result<Self> {
        let placement = Self::new(signal, &reader.description().tuning)?;
        let Some(centre) = signal.freq.and(placement.frequency) else {
            return Ok(placement);
        };
        match (reader.description().tuning.frequency, signal.offset) {
            (Some(_), None) if reader.hops() => tracing::warn!(
                "the capture is retuned part-way, and 'freq' selects its signal only until then; read each tuning with 'start' and 'duration'"
            ),
            (Some(_), None) => {}
            (stored, _) => {
                if stored.is_some_and(|it| reader.hops() || (it - centre).abs() >= 1.0) {
                    tracing::warn!(
                        "'freq' puts the centre at {}, in place of what the capture says",
                        si(centre, "Hz")
                    );
                }
                reader.set_frequency(centre);
            }
        }
        Ok(placement)
    }

    /// As [`Self::new`], where a `waveform` that is loaded already overrides both.
    pub fn resolve(waveform: Option<Waveform>, signal: &Signal, tuning: &Tuning) -> Result<Self> {
        let waveform = match (
            waveform,
            signal.waveform.as_ref().or(tuning.waveform.as_ref()),
        ) {
            (Some(waveform), _) => waveform,
            (None, Some(name)) => Waveform::load(name)?,
            (None, None) => Waveform::default(),
        };
        let waveform = signal.shape(waveform)?;
        let usual = dvb_t::usual_rate(&waveform);
        let mut own_rate =
            checked("waveform_rate", signal.own_rate()?.or(tuning.waveform_rate))?.or(usual);
        let rate = checked("rate", signal.rate.or(tuning.rate))?.or(own_rate);
        if let Some((rate, own)) = rate.zip(own_rate).filter(|_| waveform.is_dvb_t()) {
            if (rate / own - 1.0).abs() < ROUNDED {
                own_rate = Some(rate);
            } else if rate * OVERSAMPLING < own * 0.95 {
                return Err(Error::setting(format!(
                    "a dvb-t channel of {} does not fit in {}: give the channel's width as 'bandwidth', or a higher 'rate'",
                    si(rounded(own / OVERSAMPLING, 4), "Hz"),
                    si(rate, "S/s")
                )));
            }
        }
        let widest = fastest(&waveform);
        let freq = signal.freq.map(|hz| within("'freq'", hz, FREQUENCIES));
        let freq = freq.transpose()?;
        let mut offset = signal.offset.or(tuning.offset).unwrap_or(0.0);
        // Where the capture knows its centre, a frequency chooses a signal and does not rename one.
        let apart = freq
            .zip(tuning.frequency)
            .map(|(freq, centre)| (freq - centre, centre));
        if let Some((apart, centre)) = apart.filter(|_| signal.offset.is_none()) {
            if apart.abs() > rate.unwrap_or(1.0) / 2.0 {
                return Err(Error::setting(format!(
                    "the capture is centred on {}, and does not hold a signal at the 'freq' {}; if it names the wrong centre, add 'offset' {}",
                    si(centre, "Hz"),
                    si(centre + apart, "Hz"),
                    si(tuning.offset.unwrap_or(0.0), "")
                )));
            }
            offset = apart.round();
        }
        if offset != 0.0 && rate.is_none() {
            return Err(Error::setting(
                "'offset' is in Hz, so it needs the sample rate: add 'rate'",
            ));
        }
        Ok(Self {
            waveform,
            rate,
            waveform_rate: own_rate.or(rate.map(|rate| rate.min(widest))),
            offset,
            frequency: (freq.map(|hz| hz - offset)).or(tuning.frequency),
            swap_iq: signal.swap_iq,
            #[cfg(feature = "runtime")]
            start_time: tuning.start_time,
        })
    }

    /// The capture's rate over the waveform's.
    pub fn ratio(&self) -> f64 {
        self.rate
            .zip(self.waveform_rate)
            .map_or(1.0, |(rate, own)| rate / own)
    }

    /// The capture's rate, or if that is unknown, the one that radios use for its waveform.
    #[cfg(feature = "runtime")]
    pub fn nominal_rate(&self) -> f64 {
        self.rate.unwrap_or(match self.waveform.is_wifi() {
            true => Waveform::WIFI_RATES[0],
            false => 1e6,
        })
    }

    /// The offset in cycles per capture sample.
    pub fn cycles(&self) -> f64 {
        self.rate.map_or(0.0, |rate| self.offset / rate)
    }

    pub fn front_end(&self, adc: AdcMethod) -> FrontEndOptions {
        FrontEndOptions {
            ratio: self.ratio(),
            offset: self.cycles(),
            swap_iq: self.swap_iq,
            adc,
        }
    }

    pub fn units(&self) -> Units {
        Units {
            rate: self.rate,
            waveform_rate: self.waveform_rate,
            frequency: self.frequency,
            offset: self.offset,
        }
    }

    /// What a capture should say about itself, so that `rx` needs no flags to read it.
    #[cfg(feature = "runtime")]
    pub fn tuning(&self) -> Tuning {
        let name = self.waveform.name();
        Tuning {
            rate: self.rate,
            frequency: self.frequency,
            offset: (self.offset != 0.0).then_some(self.offset),
            waveform_rate: (self.waveform_rate).filter(|&own| {
                self.ratio() != 1.0 || own > fastest(&self.waveform) || self.waveform.is_dvb_t()
            }),
            waveform: Waveform::NAMES.contains(&name).then(|| name.to_owned()),
            start_time: self.start_time,
            ..Tuning::default()
        }
    }
}

/// The highest rate that a waveform has unless it is told otherwise.
fn fastest(waveform: &Waveform) -> f64 {
    match waveform.is_wifi() {
        true => Waveform::WIFI_RATES[0],
        false => f64::INFINITY,
    }
}

fn checked(key: &str, rate: Option<f64>) -> Result<Option<f64>> {
    match rate {
        Some(rate) if !RATES.contains(&rate) => Err(Error::setting(format!(
            "'{key}' must be from {} to {:e} samples per second, not {rate:?}",
            RATES.start(),
            RATES.end()
        ))),
        rate => Ok(rate),
    }
}
