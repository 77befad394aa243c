//! An open radio, and what its driver says that it can do.

use std::fmt;
use std::path::Path;

use soapysdr::{Device, Direction};

use super::Attached;
use super::limits::Limits;
use super::profile::{Profile, Side};
use super::stages::Stages;
use crate::waveform::Waveform;
use crate::{Error, Result};

/// Wi-Fi's channel 6, and some licence-free bands, in Hz.
const WIFI_CHANNEL: f64 = 2437e6;
const FREE_BANDS: [f64; 3] = [915e6, 433.92e6, 27.12e6];
/// The fastest master clock of a B200, in Hz.
const B200_CLOCK: f64 = 61.44e6;

/// An open radio, from which a [`RadioSource`](super::RadioSource) or a
/// [`RadioSink`](super::RadioSink) is made.
#[derive(Clone)]
pub struct Radio {
    pub(super) device: Device,
    pub(super) profile: Profile,
    found: Attached,
}

impl fmt::Debug for Radio {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Radio").field(&self.found).finish()
    }
}

impl Radio {
    /// Opens the one radio that `selector` matches: a preset (`hackrf`, `rtl-sdr`, `usrp`), `any`,
    /// a TOML file, or SoapySDR arguments, which may also follow one of the others after a comma.
    ///
    /// From then on the drivers' messages go to `tracing`.
    pub fn open(selector: &str) -> Result<Self> {
        Attached::only(selector)?.open(selector)
    }

    pub(super) fn open_attached(found: Attached, profile: Profile) -> Result<Self> {
        let preset = Profile::for_driver(found.args.driver());
        let usual = preset.as_ref().map(|(_, preset)| preset.args.clone());
        let args = profile
            .device_args()
            .or(found.args.clone())
            .or(usual.unwrap_or_default());
        let device = Device::new(args.to_soapy()).map_err(|error| {
            Error::Run(format!(
                "{} cannot be opened: {}; it may be busy in another program",
                found.label(),
                error.message
            ))
        })?;
        // Behind a driver that only forwards, the key still tells a HackRF or an RTL-SDR.
        let key = device.driver_key().unwrap_or_default();
        let preset = preset.or_else(|| Profile::for_driver(&key));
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
        if self.found.args != transmitter.found.args
            || self.ask(self.device.full_duplex(Direction::Tx, channel))?
        {
            return Ok(());
        }
        Err(Error::setting(format!(
            "{} is half duplex, and cannot hear itself; name a second radio with 'tx_radio'",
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

    /// Whether its file or its preset names a waveform rate.
    pub(crate) fn has_waveform_rate(&self) -> bool {
        self.profile.waveform_rate.is_some()
    }

    /// A frequency that it can receive at, and whether that is Wi-Fi's.
    pub(crate) fn first_test(&self) -> Result<(f64, bool)> {
        let channel = self.channel(Direction::Rx)?;
        let band = self.frequency_limits(Direction::Rx, channel)?;
        let rates = self.rate_limits(Direction::Rx, channel)?;
        if band.contain(WIFI_CHANNEL) && rates.highest() >= Waveform::WIFI_RATES[0] {
            return Ok((WIFI_CHANNEL, true));
        }
        let free = FREE_BANDS.into_iter().find(|&free| band.contain(free));
        let middle = || band.at_least(band.highest() / 2.0);
        Ok((free.or_else(middle).unwrap_or(FREE_BANDS[0]), false))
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
        if let Some(limits) = &self.profile.rate_limits {
            return Ok(limits.clone());
        }
        let listed =
            Limits::reported(&self.ask(self.device.get_sample_rate_range(direction, channel))?);
        // A B200 lists the rates of its present clock, and moves that to suit unless it was given one.
        let moves_clock = self.device.driver_key().is_ok_and(|key| key == "b200")
            && self.profile.args.get("master_clock_rate").is_none();
        Ok(if moves_clock {
            listed.up_to(B200_CLOCK)
        } else {
            listed
        })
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
