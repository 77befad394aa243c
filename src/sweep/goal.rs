//! What a search is to find.

use serde::Deserialize;

use crate::error::within;
use crate::{Error, Result};

const DEFAULT_BER: f64 = 1e-3;

/// What the noise is measured against.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum NoiseScale {
    /// The mean power sent.
    Snr,
    /// The energy of a data bit on its tone, without prefix and pilots.
    Ebn0,
    /// The power at the distortion's saturation level.
    PeakSnr,
    /// No measure of noise, but the ADC's full scale over one rail's rms.
    FullScale,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Search {
    /// The measure of signal to find.
    pub find: NoiseScale,
    /// The bit error rate to meet, or instead the frame error rate.
    pub ber: Option<f64>,
    pub fer: Option<f64>,
    /// The range in which to look for the best drive. Without it the link's own is kept.
    pub clip_ratio: Option<[f64; 2]>,
    /// In dB.
    pub max_leakage: Option<f64>,
    /// For a link with a leakage limit of its own: the range in which to look for the best EVM,
    /// and with it the best clipping and drive. In dB.
    pub max_evm: Option<[f64; 2]>,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            find: NoiseScale::Snr,
            ber: None,
            fer: None,
            max_evm: None,
            clip_ratio: None,
            max_leakage: None,
        }
    }
}

impl Search {
    pub fn check(&self) -> Result<()> {
        match (self.ber, self.fer) {
            (Some(_), Some(_)) => Err(Error::setting("give the search a ber or a fer, not both")),
            (_, None) => within("the search's ber", self.target(), 1e-9..=0.4),
            (_, Some(fer)) => within("the search's fer", fer, 1e-9..=0.9),
        }?;
        if let Some([low, high]) = self.max_evm {
            within("the search's lowest max_evm", low, -80.0..=-1.0)?;
            within("the search's highest max_evm", high, low..=-1.0)?;
        }
        match (self.clip_ratio, self.max_leakage) {
            (Some([low, high]), _) => {
                within("the search's lowest clip_ratio", low, 0.01..=1000.0)?;
                within("the search's highest clip_ratio", high, low..=1000.0).map(drop)
            }
            (None, Some(_)) => Err(Error::setting(
                "max_leakage needs a range to search, such as clip_ratio = [0.5, 4]",
            )),
            (None, None) => Ok(()),
        }
    }

    pub fn target(&self) -> f64 {
        self.fer.or(self.ber).unwrap_or(DEFAULT_BER)
    }
}
