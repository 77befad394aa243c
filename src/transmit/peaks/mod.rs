//! Lowering a symbol's peaks before it is sent (Al-Safadi and Al-Naffouri, "On Reducing the
//! Complexity of Tone-Reservation Based PAPR Reduction Schemes by Compressive Sensing").

mod annihilate;
mod clip_filter;
mod header;
mod tellado;

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::PeakReducer;
use crate::impair::{Distortion, OVERSAMPLING};
use crate::waveform::Layout;
use crate::{Error, Result, settings};
use annihilate::{AboveThreshold, Largest};
use clip_filter::ClipAndFilter;
use header::SparingHeader;
use tellado::Tellado;

/// How the transmitter lowers peaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PeakReduction {
    /// It does not.
    #[default]
    None,
    /// Set each symbol's largest samples to zero. The receiver must restore them.
    Largest,
    /// Set samples above a threshold to zero. The receiver must restore them.
    Threshold,
    /// Fill the reserved tones so that the peak is lowest. The data is untouched.
    Tellado,
    /// Limit at four times the rate, and filter to the used tones.
    ClipFilter,
}

/// The settings of a [`PeakReducer`].
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PeakOptions {
    /// The method.
    pub reduction: PeakReduction,
    /// How many samples of a symbol `largest` removes, and `threshold` seldom exceeds. Default:
    /// a sixth of the reserved tones.
    pub count: Option<usize>,
    /// The probability that `threshold` removes more than `count`. Default: 0.01.
    pub overflow: Option<f64>,
    /// The threshold over the rms, instead of the one that `count` and `overflow` give. For
    /// `clip-filter` it is the clipping ratio, and defaults to 1.3.
    pub threshold: Option<f32>,
    /// The iterations that `tellado` spends on a symbol. Default: 100, and for `clip-filter` 1.
    pub iterations: Option<usize>,
    /// `clip-filter` limits at this many times the rate: 4, the default, or 2, which takes half
    /// the time and does nearly as well with two iterations or more.
    pub oversampling: Option<usize>,
}

/// Reads the reduction's name and then `key=value` pairs, such as `largest,count=8`.
impl FromStr for PeakOptions {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::pairs_after("reduction", text)
    }
}

impl PeakOptions {
    /// The reducer for symbols of `layout`, if one is asked for.
    pub fn build(&self, layout: &Layout) -> Result<Option<Box<dyn PeakReducer>>> {
        Ok(Some(match self.reduction {
            PeakReduction::None if *self == Self::default() => return Ok(None),
            PeakReduction::None => {
                return Err(Error::setting(
                    "peak settings are given, but no reduction: choose one",
                ));
            }
            PeakReduction::Largest => {
                let (size, count) = (layout.fft_size(), self.count(layout)?);
                Box::new(SparingHeader {
                    payload: Largest::new(size, count),
                    level: annihilate::threshold(size, count, 0.5),
                })
            }
            PeakReduction::Threshold => {
                let threshold = self.threshold(layout)?;
                Box::new(SparingHeader {
                    payload: AboveThreshold(threshold),
                    level: threshold,
                })
            }
            PeakReduction::ClipFilter => {
                let ratio = self
                    .threshold
                    .map_or(Distortion::DEFAULT_CLIP_RATIO, f64::from);
                Box::new(ClipAndFilter::new(
                    layout,
                    ratio,
                    self.iterations.unwrap_or(1),
                    self.oversampling.unwrap_or(OVERSAMPLING),
                )?)
            }
            PeakReduction::Tellado => {
                Box::new(Tellado::new(layout, self.iterations.unwrap_or(100))?)
            }
        }))
    }

    fn count(&self, layout: &Layout) -> Result<usize> {
        let most = layout.fft_size() / 2;
        match self.count {
            Some(count) if count > most => Err(Error::setting(format!(
                "the count of peaks is {count}, but at most {most} of a symbol's samples can be removed"
            ))),
            Some(count) => Ok(count),
            None if layout.reserved().is_empty() => Err(Error::setting(
                "a receiver restores removed peaks from reserved tones, but the waveform has none: \
                 give it some with `reserved`, or give the count of peaks",
            )),
            None => Ok((layout.reserved().len() / 6).clamp(1, most)),
        }
    }

    fn threshold(&self, layout: &Layout) -> Result<f32> {
        let overflow = self.overflow.unwrap_or(0.01);
        if !(overflow > 0.0 && overflow < 1.0) {
            return Err(Error::setting(format!(
                "the peaks' overflow is {overflow}, but must be between 0 and 1"
            )));
        }
        match self.threshold {
            Some(threshold) if threshold > 0.0 => Ok(threshold),
            Some(threshold) => Err(Error::setting(format!(
                "the peaks' threshold is {threshold}, but must be above 0"
            ))),
            None => Ok(annihilate::threshold(
                layout.fft_size(),
                self.count(layout)?,
                overflow,
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::waveform::Waveform;

    #[test]
    fn what_cannot_work_is_refused() {
        let cases = [
            ("reduction = 'tellado'", "reserved"),
            ("reduction = 'largest'", "reserved"),
            ("reduction = 'largest'\ncount = 200", "at most 128"),
            (
                "reduction = 'threshold'\ncount = 8\noverflow = 1",
                "between 0 and 1",
            ),
            ("reduction = 'threshold'\nthreshold = -1", "above 0"),
            ("count = 8", "no reduction"),
        ];
        for (text, words) in cases {
            let options: PeakOptions = settings::parse(text, "peaks".as_ref()).unwrap();
            let message = options
                .build(Waveform::default().layout())
                .err()
                .unwrap()
                .to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
