//! The choice of method.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::SparseOptions;
use super::sparse::Algorithm;
use crate::impair::Distortion;
use crate::receive::AdcMethod;
use crate::{Error, Result, settings};

/// What to do about the transmitter's distortion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Choose between `cancel`, `ep`, `iq` and nothing for each frame.
    #[default]
    Auto,
    /// Nothing.
    None,
    /// Learn an analog amplifier's curve, and subtract the distortion that it makes.
    Cancel,
    /// Expectation propagation, for a digital clipper at the waveform's rate.
    Ep,
    /// Clip the decisions as the transmitter did, and subtract the difference.
    Panc,
    /// Weighted iterative hard thresholding.
    Wiht,
    /// The weighted, phase-augmented LASSO.
    Wpal,
    /// Fast Bayesian matching pursuit.
    Fbmp,
    /// Support-agnostic Bayesian matching pursuit.
    Sabmp,
    /// The clipping of least l1 norm that explains the measured tones.
    L1,
    /// Least squares on the largest samples that `l1` finds.
    L1Ls,
    /// Least squares on the smallest samples received: a baseline for removed peaks.
    SmallestSamples,
    /// Interpolate the samples at the clipping level, from the band being limited.
    Bandlimited,
    /// For a transmitter that clips I and Q separately, as a DAC does past its full scale.
    Iq,
}

const NAMES: &[(&str, Method)] = &[
    ("auto", Method::Auto),
    ("none", Method::None),
    ("cancel", Method::Cancel),
    ("ep", Method::Ep),
    ("iq", Method::Iq),
    ("panc", Method::Panc),
    ("wiht", Method::Wiht),
    ("wpal", Method::Wpal),
    ("fbmp", Method::Fbmp),
    ("sabmp", Method::Sabmp),
    ("l1", Method::L1),
    ("l1-ls", Method::L1Ls),
    ("smallest-samples", Method::SmallestSamples),
    ("bandlimited", Method::Bandlimited),
];

impl Method {
    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES
            .iter()
            .find(|entry| entry.1 == self)
            .map_or("", |entry| entry.0)
    }

    /// Whether this is one of the published methods, which read [`SparseOptions`].
    pub(crate) fn is_published(self) -> bool {
        self.algorithm().is_some()
    }

    pub(super) fn algorithm(self) -> Option<Algorithm> {
        Some(match self {
            Self::Auto | Self::None | Self::Cancel | Self::Ep | Self::Iq => return None,
            Self::Panc => Algorithm::Panc,
            Self::Wiht => Algorithm::Wiht,
            Self::Wpal => Algorithm::Wpal,
            Self::Fbmp => Algorithm::Fbmp,
            Self::Sabmp => Algorithm::Sabmp,
            Self::L1 => Algorithm::L1,
            Self::L1Ls => Algorithm::L1Ls,
            Self::SmallestSamples => Algorithm::SmallestSamples,
            Self::Bandlimited => Algorithm::BandLimited,
        })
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
    /// The transmitter's amplifier and clipping ratio, if they are known. `auto`, `cancel` and
    /// `ep` start from them.
    pub amplifier: Option<(Distortion, f64)>,
    /// Compensate fully even where a frame decodes without it, because its tones are wanted.
    pub always: bool,
    /// The parameters of the published methods.
    pub sparse: SparseOptions,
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
}
