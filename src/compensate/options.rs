//! The choice of method.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Compensator;
use crate::receive::AdcMethod;
use crate::waveform::Waveform;
use crate::{Error, Result, settings};

/// What to do about the transmitter's distortion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Choose between `cancel`, `ep` and nothing for each frame.
    #[default]
    Auto,
    /// Nothing.
    None,
    /// Learn an analog amplifier's curve, and subtract the distortion that it makes.
    Cancel,
    /// Expectation propagation, for a digital clipper at the waveform's rate.
    Ep,
}

const NAMES: &[(&str, Method)] = &[
    ("auto", Method::Auto),
    ("none", Method::None),
    ("cancel", Method::Cancel),
    ("ep", Method::Ep),
];

impl Method {
    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES
            .iter()
            .find(|entry| entry.1 == self)
            .map_or("", |entry| entry.0)
    }
}

impl FromStr for Method {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("method", text, NAMES)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The settings of a [`Compensation`](super::Compensation) stage.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompensationOptions {
    /// Against the transmitter's distortion.
    pub method: Method,
    /// Against the receiver's saturation. Give the front end the same.
    pub adc: AdcMethod,
    /// Compensate fully even where a frame decodes without it, because its tones are wanted.
    pub always: bool,
}

impl CompensationOptions {
    /// No compensation of either kind.
    pub fn off() -> Self {
        Self {
            method: Method::None,
            adc: AdcMethod::None,
            ..Self::default()
        }
    }

    /// The compensator of a method that stands alone. The others share their passes with the
    /// repair of the receiver's saturation.
    pub(super) fn separate_method(
        &self,
        _waveform: &Waveform,
    ) -> Result<Option<Box<dyn Compensator>>> {
        Ok(match self.method {
            Method::Auto | Method::None | Method::Cancel | Method::Ep => None,
        })
    }
}
