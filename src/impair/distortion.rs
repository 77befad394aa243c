//! Clippers and amplifiers, by name or model file.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use super::AmplifierModel;
use super::curve::Curve;
use crate::dsp::C32;
use crate::error::within;
use crate::{Error, Result, settings};

/// A clipper or an amplifier, scaled to unit gain for small inputs and to saturate at 1.
///
/// | Name | What it is |
/// |---|---|
/// | `clipper` | A digital magnitude limiter, at the waveform's rate |
/// | `phase-clipper[:SLOPE]` | The same, turning the phase by 0.3 radians per unit of overdrive |
/// | `iq-clipper` | Clips I and Q separately, at the waveform's rate. Their corner is at 1. |
/// | `limiter` | An ideal analog limiter |
/// | `rapp[:SMOOTHNESS]` | A solid-state amplifier, of smoothness 2 |
/// | `saleh` | A travelling-wave tube, with phase distortion |
/// | `FILE.toml` | An [`AmplifierModel`] |
///
/// The analog ones bend the signal at four times the waveform's rate.
#[derive(Debug, Clone, PartialEq)]
pub struct Distortion {
    name: String,
    law: Law,
}

#[derive(Debug, Clone, PartialEq)]
enum Law {
    Digital(Curve),
    Analog(Curve),
    Measured(Arc<AmplifierModel>),
}

const NAMED: [(&str, Law); 6] = [
    ("clipper", Law::Digital(Curve::Limiter)),
    (
        "phase-clipper",
        Law::Digital(Curve::PhaseLimiter { slope: 0.3 }),
    ),
    ("iq-clipper", Law::Digital(Curve::IqLimiter)),
    ("limiter", Law::Analog(Curve::Limiter)),
    ("rapp", Law::Analog(Curve::Rapp { smoothness: 2.0 })),
    ("saleh", Law::Analog(Curve::Saleh)),
];

/// The share of samples that may exceed a model's measured range without a warning.
const TOLERATED_OVERDRIVE: f64 = 1e-4;

impl Distortion {
    /// The clipping ratio used when none is given.
    pub const DEFAULT_CLIP_RATIO: f64 = 1.3;

    /// The distortion of this name, or the model in this file. A relative path starts at `folder`.
    pub fn load(name_or_path: &str, folder: &Path) -> Result<Self> {
        let path = folder.join(name_or_path);
        let (name, parameter) = match name_or_path.split_once(':') {
            Some((name, parameter)) => (name, Some(parameter)),
            None => (name_or_path, None),
        };
        let law = match settings::choose("distortion", name, &NAMED) {
            Ok(law) => match parameter {
                Some(text) => law.tuned(name, settings::number(text)? as f32)?,
                None => law,
            },
            Err(_) if path.is_file() || name_or_path.contains(['.', '/', '\\']) => {
                Law::Measured(Arc::new(AmplifierModel::load(path)?))
            }
            Err(unknown) => return Err(unknown),
        };
        let name = name_or_path.to_owned();
        Ok(Self { name, law })
    }

    /// The complex gain for a steady input of `magnitude` times the saturation level. For
    /// `iq-clipper` it is the mean over the input's phase.
    pub fn curve(&self, magnitude: f32) -> C32 {
        match &self.law {
            Law::Digital(curve) | Law::Analog(curve) => curve.gain(magnitude),
            Law::Measured(model) => model.gain(magnitude),
        }
    }

    /// Whether it acts on the samples at the waveform's own rate, with no filter after it.
    pub fn is_digital(&self) -> bool {
        matches!(self.law, Law::Digital(_))
    }

    /// Whether it clips I and Q separately. Its clipping ratio is then their full scale over the rms
    /// of either.
    pub(crate) fn clips_axes(&self) -> bool {
        self.law == Law::Digital(Curve::IqLimiter)
    }

    pub(crate) fn is_measured(&self) -> bool {
        matches!(self.law, Law::Measured(_))
    }

    /// Whether it leaves samples below its saturation level exactly as they are.
    pub(crate) fn is_limiter(&self) -> bool {
        matches!(
            self.law,
            Law::Digital(Curve::Limiter) | Law::Analog(Curve::Limiter)
        )
    }

    /// What to tell a user who drives a measured model harder than it was measured.
    pub fn warning(&self, clip_ratio: f64) -> Option<String> {
        let Law::Measured(model) = &self.law else {
            return None;
        };
        // An OFDM signal's magnitude is Rayleigh distributed.
        let range = f64::from(model.range());
        let beyond = (-(range * clip_ratio).powi(2)).exp();
        let safe_ratio = (-TOLERATED_OVERDRIVE.ln()).sqrt() / range;
        (beyond > TOLERATED_OVERDRIVE).then(|| {
            format!(
                "{self}: at a clipping ratio of {clip_ratio}, about {:.2}% of samples lie beyond \
                 the measured range, where the model saturates; from {:.2} up they stay within it",
                100.0 * beyond,
                safe_ratio + 0.005,
            )
        })
    }

    /// The amplifier as a transmitter feeds it, and its saturation level over that one's full scale. Only a
    /// measurement says where that lies.
    pub(crate) fn fed(&self) -> Result<(Self, Option<f64>)> {
        let Law::Measured(model) = &self.law else {
            return Ok((self.clone(), None));
        };
        let scaled = model.within_full_scale().transpose()?;
        Ok(scaled.map_or((self.clone(), None), |(model, level)| {
            let (name, law) = (self.name.clone(), Law::Measured(Arc::new(model)));
            (Self { name, law }, Some(level))
        }))
    }

    /// The gain that brings a signal of unit power to `clip_ratio`.
    pub(crate) fn drive(clip_ratio: f64) -> Result<f32> {
        Ok(within("the clipping ratio", clip_ratio, 0.01..=1000.0)?.recip() as f32)
    }

    /// How many samples before and after its own an output depends on.
    pub(crate) fn reach(&self) -> usize {
        match &self.law {
            Law::Measured(model) => model.reach(),
            _ => 0,
        }
    }

    /// Scales `samples` by `drive` and distorts them. They must hold [`Self::reach`] samples of
    /// context at either end; the results move to the front, and are returned.
    pub(crate) fn apply<'a>(&self, samples: &'a mut [C32], drive: f32) -> &'a mut [C32] {
        match &self.law {
            Law::Digital(curve) | Law::Analog(curve) => curve.apply(samples, drive),
            Law::Measured(model) => model.apply(samples, drive),
        }
        let results = samples.len().saturating_sub(2 * self.reach());
        &mut samples[..results]
    }
}

impl Law {
    fn tuned(self, name: &str, value: f32) -> Result<Self> {
        match self {
            Self::Digital(Curve::PhaseLimiter { .. }) => {
                let slope = within("the phase slope", value, -10.0..=10.0)?;
                Ok(Self::Digital(Curve::PhaseLimiter { slope }))
            }
            Self::Analog(Curve::Rapp { .. }) => {
                let smoothness = within("Rapp's smoothness", value, 0.25..=100.0)?;
                Ok(Self::Analog(Curve::Rapp { smoothness }))
            }
            _ => Err(Error::setting(format!(
                "the distortion `{name}` takes no parameter; its drive is the clipping ratio"
            ))),
        }
    }
}

impl FromStr for Distortion {
    type Err = Error;

    fn from_str(name_or_path: &str) -> Result<Self> {
        Self::load(name_or_path, Path::new(""))
    }
}

impl From<AmplifierModel> for Distortion {
    fn from(model: AmplifierModel) -> Self {
        Self {
            name: "the measured amplifier".to_owned(),
            law: Law::Measured(Arc::new(model)),
        }
    }
}

impl fmt::Display for Distortion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_take_a_parameter() {
        let sharp: Distortion = "RAPP:3.5".parse().unwrap();
        assert!((sharp.curve(1.0).re - 2f32.powf(-1.0 / 7.0)).abs() < 1e-6);
        let turning: Distortion = "phase_clipper:0.5".parse().unwrap();
        assert!(turning.is_digital() && (turning.curve(2.0).arg() - 0.5).abs() < 1e-6);
    }

    #[test]
    fn mistakes_are_named() {
        let cases = [
            ("rap", "rapp"),
            ("rapp:0", "smoothness"),
            ("limiter:1.3", "no parameter"),
            ("missing.toml", "missing.toml"),
        ];
        for (text, clue) in cases {
            let error = text.parse::<Distortion>().unwrap_err();
            assert!(
                error.is_usage() && error.to_string().contains(clue),
                "{error}"
            );
        }
    }

    #[test]
    fn only_a_model_driven_past_its_range_warns() {
        let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1");
        let model = Distortion::load("amplifier.toml", &samples).unwrap();
        assert!(model.warning(1.3).unwrap().contains("measured range"));
        assert_eq!(model.warning(3.0), None);
        assert_eq!("rapp".parse::<Distortion>().unwrap().warning(0.5), None);
    }
}
