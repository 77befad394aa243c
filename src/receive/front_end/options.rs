//! The front end's settings.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, settings};

/// What to do about the receiver's own saturation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AdcMethod {
    /// `ep` where values lie on a rail, `spectrum` where another signal put them there or they have
    /// wrapped, and cancellation of saturation that was filtered afterwards.
    #[default]
    Auto,
    /// Nothing.
    None,
    /// Interpolate from the unsaturated neighbours, before sync. It needs a spare band.
    Bandlimited,
    /// Expectation propagation between the saturated samples and the tones.
    Ep,
    /// Restore the whole capture under a spectrum learnt from it, before sync. `Auto` does so only
    /// for a frame that failed, or while a neighbour's saturation would hide every frame.
    Spectrum,
}

impl AdcMethod {
    /// Whether the decisions are to restore the values on the rails.
    pub(crate) fn is_modelled(self) -> bool {
        matches!(self, Self::Auto | Self::Ep)
    }
}

impl FromStr for AdcMethod {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let names = [
            ("auto", Self::Auto),
            ("none", Self::None),
            ("bandlimited", Self::Bandlimited),
            ("ep", Self::Ep),
            ("spectrum", Self::Spectrum),
        ];
        settings::choose("adc method", text, &names)
    }
}

/// How a capture relates to the waveform in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FrontEndOptions {
    /// The capture's sample rate over the waveform's.
    pub ratio: f64,
    /// Where the signal's centre lies, in cycles per capture sample, after any swap.
    pub offset: f64,
    /// Whether to exchange I and Q, which mirrors the spectrum.
    pub swap_iq: bool,
    /// With [`AdcMethod::Bandlimited`] or [`AdcMethod::Spectrum`], saturated values are restored
    /// here.
    pub adc: AdcMethod,
}

impl FrontEndOptions {
    /// From this ratio on, a capture is wide enough to hold another signal beside the waveform.
    pub(crate) const ROOMY: f64 = 1.2;

    pub(crate) fn has_room(&self) -> bool {
        self.ratio >= Self::ROOMY
    }

    /// A band in cycles per waveform sample, in cycles per capture sample.
    pub(crate) fn in_capture(&self, (low, high): (f64, f64)) -> (f64, f64) {
        (
            self.offset + low / self.ratio,
            self.offset + high / self.ratio,
        )
    }
}

impl Default for FrontEndOptions {
    fn default() -> Self {
        Self {
            ratio: 1.0,
            offset: 0.0,
            swap_iq: false,
            adc: AdcMethod::Auto,
        }
    }
}
