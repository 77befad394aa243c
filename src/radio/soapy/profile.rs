//! What unclip knows about a kind of radio: the files of `hw-configs/`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::limits::Limits;
use crate::{Error, Result, settings};

/// The waveform rate that all presets share, in samples per second.
pub(crate) const PRESET_WAVEFORM_RATE: f64 = 1e6;

const PRESETS: [(&str, &str); 3] = [
    ("hackrf", include_str!("../../../hw-configs/hackrf.toml")),
    ("rtl-sdr", include_str!("../../../hw-configs/rtl-sdr.toml")),
    ("usrp", include_str!("../../../hw-configs/usrp.toml")),
];

/// SoapySDR's `key=value,key=value`.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(super) struct Arguments(pub BTreeMap<String, String>);

impl Arguments {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    /// The driver that they name, or nothing.
    pub fn driver(&self) -> &str {
        self.get("driver").unwrap_or_default()
    }

    /// These arguments, and those of `fallback` that they lack.
    pub fn or(self, mut fallback: Self) -> Self {
        fallback.0.extend(self.0);
        fallback
    }

    pub fn to_soapy(&self) -> soapysdr::Args {
        self.0.clone().into_iter().collect()
    }
}

impl TryFrom<String> for Arguments {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let pair = |pair: &str| match pair.split_once('=') {
            Some((key, value)) if !key.trim().is_empty() && !pair.contains('\0') => {
                Ok((key.trim().to_owned(), value.trim().to_owned()))
            }
            _ => Err(Error::setting(format!(
                "{} is no SoapySDR argument; write key=value",
                settings::quoted(pair)
            ))),
        };
        let pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
        pairs.map(pair).collect::<Result<_>>().map(Self)
    }
}

impl fmt::Display for Arguments {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let pairs: Vec<_> = self.0.iter().map(|(k, v)| format!("{k}={v}")).collect();
        formatter.write_str(&pairs.join(","))
    }
}

/// A radio's file. Whatever it leaves out comes from the preset for its driver, or from the driver.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Profile {
    pub args: Arguments,
    pub settings: Arguments,
    pub tune_args: Arguments,
    pub rate: Option<f64>,
    pub waveform_rate: Option<f64>,
    pub dc_clearance: Option<f64>,
    pub dc_correction: Option<bool>,
    pub bandwidth: Option<f64>,
    pub ppm: Option<f64>,
    pub clock_source: Option<String>,
    pub rate_limits: Option<Limits>,
    pub frequency_limits: Option<Limits>,
    pub rx: Side,
    pub tx: Side,
    #[serde(skip)]
    pub file: Option<PathBuf>,
}

/// The part of a profile that differs between receiving and transmitting.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Side {
    pub channel: Option<usize>,
    pub antenna: Option<String>,
    pub stream_args: Arguments,
    pub stages: Option<Vec<SharedStage>>,
    pub lead_in_buffers: Option<u8>,
    pub tail_buffers: Option<u8>,
    pub keep_stream: Option<bool>,
    pub acknowledges_bursts: Option<bool>,
}

/// A gain stage that takes a share of an overall gain.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SharedStage {
    pub name: String,
    pub step: Option<f64>,
    #[serde(default)]
    pub optional: bool,
}

/// Reads a radio's file, and opens no radio.
pub(crate) fn check_file(path: &Path) -> Result<()> {
    settings::load::<Profile>(path).map(drop)
}

impl Profile {
    /// Reads what `--radio` takes: a preset, `any` or a file, SoapySDR arguments, or one of the
    /// first followed by arguments.
    pub fn select(selector: &str) -> Result<Self> {
        if Path::new(selector).is_file() {
            return Self::named(selector);
        }
        let (first, rest) = selector.split_once(',').unwrap_or((selector, ""));
        let (mut profile, arguments) = match first.contains('=') {
            true => (Self::default(), selector),
            false => (Self::named(first.trim())?, rest),
        };
        profile.args = Arguments::try_from(arguments.to_owned())?.or(profile.args);
        Ok(profile)
    }

    fn named(name: &str) -> Result<Self> {
        let presets = PRESETS.map(|(name, text)| (name, Some(text)));
        let choices = [
            &presets[..],
            &[("rtlsdr", Some(PRESETS[1].1)), ("any", None)],
        ]
        .concat();
        let path = Path::new(name);
        match settings::choose("radio", name, &choices) {
            Ok(Some(text)) => settings::parse(text, path),
            Ok(None) => Ok(Self::default()),
            Err(unknown) if !path.is_file() && path.extension().is_none() => Err(unknown),
            Err(_) => Ok(Self {
                file: Some(path.to_owned()),
                ..settings::load(path)?
            }),
        }
    }

    /// The name and contents of the preset for a driver.
    pub fn for_driver(driver: &str) -> Option<(&'static str, Self)> {
        PRESETS.iter().find_map(|&(name, _)| {
            let preset = Self::named(name).ok()?;
            let serves = preset.args.driver().eq_ignore_ascii_case(driver);
            serves.then_some((name, preset))
        })
    }

    /// Its `args`, with the buffers that it asks of UHD for a stream: a B200 reads those only here.
    pub fn device_args(&self) -> Arguments {
        let mut args = self.args.clone();
        for (side, key) in [(&self.rx, "num_recv_frames"), (&self.tx, "num_send_frames")] {
            args.0.extend(
                side.stream_args
                    .get(key)
                    .map(|value| (key.into(), value.into())),
            );
        }
        args
    }

    /// This profile, with what it leaves out taken from `preset`.
    pub fn or(self, preset: Self) -> Self {
        Self {
            settings: self.settings.or(preset.settings),
            tune_args: self.tune_args.or(preset.tune_args),
            rate: self.rate.or(preset.rate),
            waveform_rate: self.waveform_rate.or(preset.waveform_rate),
            dc_clearance: self.dc_clearance.or(preset.dc_clearance),
            dc_correction: self.dc_correction.or(preset.dc_correction),
            bandwidth: self.bandwidth.or(preset.bandwidth),
            rate_limits: self.rate_limits.or(preset.rate_limits),
            frequency_limits: self.frequency_limits.or(preset.frequency_limits),
            rx: self.rx.or(preset.rx),
            tx: self.tx.or(preset.tx),
            ..self
        }
    }
}

impl Side {
    fn or(self, preset: Self) -> Self {
        Self {
            stream_args: self.stream_args.or(preset.stream_args),
            stages: self.stages.or(preset.stages),
            lead_in_buffers: self.lead_in_buffers.or(preset.lead_in_buffers),
            tail_buffers: self.tail_buffers.or(preset.tail_buffers),
            acknowledges_bursts: self.acknowledges_bursts.or(preset.acknowledges_bursts),
            keep_stream: self.keep_stream.or(preset.keep_stream),
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_driver_has_its_preset_and_all_share_a_waveform_rate() {
        for (driver, name) in [("HackRF", "hackrf"), ("rtlsdr", "rtl-sdr"), ("uhd", "usrp")] {
            let (found, preset) = Profile::for_driver(driver).unwrap();
            assert_eq!(
                (found, preset.waveform_rate),
                (name, Some(PRESET_WAVEFORM_RATE))
            );
        }
        assert!(Profile::for_driver("lime").is_none());
    }

    #[test]
    fn arguments_after_a_preset_narrow_it() {
        let profile = Profile::select("HackRF, serial=12ab").unwrap();
        assert_eq!(profile.args.to_string(), "driver=hackrf,serial=12ab");
        assert_eq!(profile.rate, Some(8e6));
    }

    #[test]
    fn a_bad_selector_is_named() {
        for (selector, word) in [
            ("hakrf", "hackrf"),
            ("absent.toml", "absent.toml"),
            ("hackrf,12ab", "key=value"),
            ("driver=a\0b", "key=value"),
        ] {
            let error = Profile::select(selector).unwrap_err();
            assert!(
                error.is_usage() && error.to_string().contains(word),
                "{error}"
            );
        }
    }
}
