//! The most power that an amplifier can give within a limit on its leakage.
//!
//! Before anything is sent, a [`Mask`] tries settings on random frames and chooses a [`Drive`].
//! Leakage comes from a few tall peaks, so it differs from burst to burst. A [`Governor`] therefore
//! measures each one, and turns down any that would pass the limit.

mod evm;
mod gauge;
mod governor;
mod search;

use std::fmt;

use super::{Framer, PeakOptions, PeakReduction};
use crate::error::within;
use crate::impair::Distortion;
use crate::waveform::Waveform;
use crate::{Error, Result};
pub(crate) use governor::Governor;
use search::Trials;

/// The clipping ratio at which an amplifier counts as backed off all the way: 30 dB.
const SOFTEST: f64 = 31.6;

/// What a transmitter is asked to keep to.
#[derive(Clone, Debug)]
pub(crate) struct Mask {
    /// In dB.
    pub max_leakage: f64,
    /// In dB. Default: what suits this receiver.
    pub max_evm: Option<f64>,
    pub amplifier: Distortion,
    /// The lowest clipping ratio to use.
    pub hardest: Option<f64>,
    /// If given, only the level is left to choose.
    pub peaks: Option<PeakOptions>,
}

/// The clipping and the level that a transmitter has chosen for a limit on its leakage.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Drive {
    /// How each symbol's peaks are lowered.
    pub peaks: PeakOptions,
    /// The amplifier's saturation level over the rms before any clipping.
    pub clip_ratio: f64,
    /// How far the undistorted part of the amplifier's output lies below saturation, in dB.
    pub output_backoff_db: f64,
    /// The EVM to expect behind the amplifier, in dB.
    pub evm_db: f64,
    pub(crate) amplifier: Distortion,
    pub(crate) max_leakage: f64,
    /// The dB of leakage that a dB more back-off saves.
    slope: f64,
}

impl Mask {
    /// Chooses the drive for the frames of `framer`, with `frame_bytes` in each.
    pub fn plan(&self, waveform: &Waveform, framer: Framer, frame_bytes: usize) -> Result<Drive> {
        for (key, value) in [
            ("max_leakage", Some(self.max_leakage)),
            ("max_evm", self.max_evm),
        ] {
            if let Some(db) = value.filter(|db| !(db.is_finite() && *db < 0.0)) {
                return Err(Error::setting(format!(
                    "'{key}' is in dB against the signal, so it must be below 0, not {db}"
                )));
            }
        }
        let hardest = self
            .hardest
            .map(|ratio| within("the clipping ratio", ratio, 0.01..=SOFTEST));
        let header = *framer.header();
        let max_evm = self.max_evm.unwrap_or_else(|| evm::best(&header));
        let mut trials = Trials::new(self, waveform, framer, frame_bytes, hardest.transpose()?)?;
        trials.best(max_evm, evm::most_passes(&header))
    }
}

impl Drive {
    /// What to tell the user of an 802.11 transmitter whose EVM other receivers need not bear.
    pub(crate) fn warning(&self, waveform: &Waveform, framer: &Framer) -> Option<String> {
        let limit = evm::wifi_limit(framer.header());
        (waveform.is_wifi() && self.evm_db > limit).then(|| {
            format!(
                "the EVM will be {:.1} dB, and 802.11 allows {limit} dB at this rate: receivers \
                 that do not compensate may lose the frames. To keep to it, set 'max_evm' to {limit}",
                self.evm_db
            )
        })
    }
}

impl fmt::Display for Drive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.peaks.reduction == PeakReduction::ClipFilter {
            let default = Distortion::DEFAULT_CLIP_RATIO as f32;
            let threshold = self.peaks.threshold.unwrap_or(default);
            let passes = self.peaks.iterations.unwrap_or(1);
            write!(f, "clip-filter,threshold={threshold},iterations={passes}")?;
            if let Some(factor) = self.peaks.oversampling {
                write!(f, ",oversampling={factor}")?;
            }
            f.write_str(", then ")?;
        }
        write!(
            f,
            "{} at clipping ratio {:.2}, output {:.1} dB below its limit",
            self.amplifier, self.clip_ratio, self.output_backoff_db
        )
    }
}
