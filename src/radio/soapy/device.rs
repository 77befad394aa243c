//! Finding and opening a radio.

use std::path::Path;

use soapysdr::{Device, Direction};

use super::limits::Limits;
use super::profile::{Arguments, Profile, Side};
use super::stages::Stages;
use crate::{Error, Result, settings};

/// An open radio, from which a [`RadioSource`](super::RadioSource) or a
/// [`RadioSink`](super::RadioSink) is made.
#[derive(Clone)]
pub struct Radio {
    pub(super) device: Device,
    pub(super) profile: Profile,
    found: Attached,
}

/// A radio that a driver has found.
#[derive(Clone, PartialEq)]
pub(crate) struct Attached(Arguments);

impl Attached {
    /// The radios that a selector matches.
    pub fn list(selector: &str) -> Result<Vec<Self>> {
        Self::matching(&Profile::select(selector)?.args)
    }

    fn matching(args: &Arguments) -> Result<Vec<Self>> {
        let found = soapysdr::enumerate(args.to_soapy())
            .map_err(|error| Error::Run(format!("searching for radios: {}", error.message)))?;
        let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
        let attached = |args: &soapysdr::Args| Self(Arguments(args.iter().map(owned).collect()));
        // SoapySDR's audio driver offers every sound card as a radio.
        let wanted = |radio: &Self| radio.driver() != "audio" || args.get("driver").is_some();
        Ok(found.iter().map(attached).filter(wanted).collect())
    }

    fn driver(&self) -> &str {
        self.0.get("driver").unwrap_or_default()
    }

    pub fn label(&self) -> &str {
        self.0.get("label").unwrap_or(self.driver())
    }

    /// What to give `--radio` for this radio alone.
    pub fn selector(&self) -> String {
        let kind = match Profile::for_driver(self.driver()) {
            Some((preset, _)) => preset.to_owned(),
            None => format!("driver={}", self.driver()),
        };
        let identity = ["serial", "addr", "device_id"].into_iter().find_map(|key| {
            let value = self.0.get(key).filter(|value| !value.is_empty())?;
            Some(format!(",{key}={value}"))
        });
        kind + &identity.unwrap_or_default()
    }

    /// Opens this one of the radios that `selector` matches.
    pub fn open(&self, selector: &str) -> Result<Radio> {
        Radio::open_attached(self.clone(), Profile::select(selector)?)
    }
}

impl Radio {
    /// Opens the one radio that `selector` matches: a preset (`hackrf`, `rtl-sdr`, `usrp`), `any`,
    /// a TOML file, or SoapySDR arguments, which may also follow one of the others after a comma.
    pub fn open(selector: &str) -> Result<Self> {
        let profile = Profile::select(selector)?;
        match &Attached::matching(&profile.args)?[..] {
            [only] => Self::open_attached(only.clone(), profile),
            [] => Err(Error::setting(format!(
                "no radio matches {}; `unclip radios` lists those attached",
                settings::quoted(selector)
            ))),
            several => {
                let line =
                    |one: &Attached| format!("\n  --radio {}  ({})", one.selector(), one.label());
                let lines: String = several.iter().map(line).collect();
                let count = several.len();
                Err(Error::setting(format!(
                    "{count} radios match; choose one:{lines}"
                )))
            }
        }
    }

    fn open_attached(found: Attached, profile: Profile) -> Result<Self> {
        let args = profile.args.clone().or(found.0.clone());
        let device = Device::new(args.to_soapy()).map_err(|error| {
            Error::Run(format!(
                "{} cannot be opened: {}; is another program using it?",
                found.label(),
                error.message
            ))
        })?;
        // Behind a driver that only forwards, the key still tells a HackRF or an RTL-SDR.
        let key = device.driver_key().unwrap_or_default();
        let preset = Profile::for_driver(found.driver()).or_else(|| Profile::for_driver(&key));
        let profile = profile.or(preset.map(|(_, preset)| preset).unwrap_or_default());
        Ok(Self {
            device,
            profile,
            found,
        })
    }

    /// The name that the driver gives this radio.
    pub fn label(&self) -> &str {
        self.found.label()
    }

    /// The TOML file that described it, if one did.
    pub(crate) fn file(&self) -> Option<&Path> {
        self.profile.file.as_deref()
    }

    /// Refuses to transmit on `transmitter` while receiving here, if both are one half-duplex radio.
    pub(crate) fn check_duplex(&self, transmitter: &Self) -> Result<()> {
        let channel = transmitter.channel(Direction::Tx)?;
        if self.found != transmitter.found
            || self.ask(self.device.full_duplex(Direction::Tx, channel))?
        {
            return Ok(());
        }
        Err(Error::setting(format!(
            "{} is half duplex, and cannot hear itself; name a second radio with --tx-radio",
            self.label()
        )))
    }

    /// A line of limits for each direction that the radio has.
    pub(crate) fn describe(&self) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        for (direction, verb) in [(Direction::Rx, "receives "), (Direction::Tx, "transmits")] {
            if let Ok(channel) = self.channel(direction) {
                lines.push(format!(
                    "{verb} {}; {}; gain {}",
                    self.frequency_limits(direction, channel)?.describe("Hz"),
                    self.rate_limits(direction, channel)?.describe("S/s"),
                    Stages::of(self, direction, channel)?.describe()
                ));
            }
        }
        Ok(lines)
    }

    /// Whether it covers the 2.4 GHz band and is fast enough for 802.11.
    pub(crate) fn hears_wifi(&self) -> Result<bool> {
        let channel = self.channel(Direction::Rx)?;
        Ok(self
            .frequency_limits(Direction::Rx, channel)?
            .contain(2.437e9)
            && self.rate_limits(Direction::Rx, channel)?.contain(10e6))
    }

    pub(super) fn side(&self, direction: Direction) -> &Side {
        match direction {
            Direction::Rx => &self.profile.rx,
            Direction::Tx => &self.profile.tx,
        }
    }

    pub(super) fn channel(&self, direction: Direction) -> Result<usize> {
        let channel = self.side(direction).channel.unwrap_or(0);
        let problem = match (self.ask(self.device.num_channels(direction))?, direction) {
            (count, _) if channel < count => return Ok(channel),
            (0, Direction::Tx) => "only receives, and cannot transmit".to_owned(),
            (0, Direction::Rx) => "only transmits, and cannot receive".to_owned(),
            (count, _) => format!("has no channel {channel}; its last is {}", count - 1),
        };
        Err(Error::setting(format!("{} {problem}", self.label())))
    }

    pub(super) fn rate_limits(&self, direction: Direction, channel: usize) -> Result<Limits> {
        let reported = || self.ask(self.device.get_sample_rate_range(direction, channel));
        match &self.profile.rate_limits {
            Some(limits) => Ok(limits.clone()),
            None => Ok(Limits::reported(&reported()?)),
        }
    }

    pub(super) fn frequency_limits(&self, direction: Direction, channel: usize) -> Result<Limits> {
        if let Some(limits) = &self.profile.frequency_limits {
            return Ok(limits.clone());
        }
        // The overall range also counts the digital mixer's reach, and even a ppm correction.
        let ranges = match self
            .device
            .component_frequency_range(direction, channel, "RF")
        {
            Ok(ranges) if !ranges.is_empty() => ranges,
            _ => self.ask(self.device.frequency_range(direction, channel))?,
        };
        Ok(Limits::reported(&ranges))
    }

    /// Puts the radio's name to a driver's failure.
    pub(super) fn ask<T>(&self, answer: Result<T, soapysdr::Error>) -> Result<T> {
        answer.map_err(|error| match error.code {
            soapysdr::ErrorCode::Other => {
                Error::Run(format!("{}: {}", self.label(), error.message))
            }
            // With any other code, the message is left over from an earlier call.
            code => Error::Run(format!("{}: the driver reports {code:?}", self.label())),
        })
    }
}
