//! What is reported for each point.

use serde::Deserialize;

use super::search::Required;
use super::tally::{Count, Tally};

/// PAPR is quoted at the level that this share of the symbols reaches.
const PAPR_SHARE: f64 = 1e-3;

/// A figure that an experiment measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Metric {
    /// Bit error rate. A frame that the receiver misses counts half its bits.
    Ber,
    /// The error rate of constellation symbols.
    Ser,
    /// Frame error rate.
    Fer,
    /// The error against the sent symbols, in dB.
    Evm,
    /// The peak power that one OFDM symbol in 1000 reaches, over the mean power sent, in dB.
    Papr,
    /// The same, over the mean power before any clipping.
    PaprUnclipped,
    /// As [`Self::Papr`], but plotted as the whole distribution.
    Ccdf,
    /// As [`Self::PaprUnclipped`], but plotted as the whole distribution.
    CcdfUnclipped,
    /// Adjacent-channel leakage, in dB.
    Leakage,
    /// The share of a method's chosen data tones whose decision was right.
    TonesRight,
    /// Achievable bits per tone, if what is left of the distortion were Gaussian noise.
    Rate,
    /// Microseconds of compensation for each OFDM symbol.
    Time,
    /// The signal level that a search found, in dB; infinite if none was enough.
    Required,
    /// The drive at which a search found it.
    ClipRatio,
}

impl Metric {
    /// Its column's name, and its axis's label.
    pub(super) fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Ber => ("ber", "bit error rate"),
            Self::Ser => ("ser", "symbol error rate"),
            Self::Fer => ("fer", "frame error rate"),
            Self::Evm => ("evm_db", "EVM (dB)"),
            Self::Papr | Self::Ccdf => ("papr_db", "PAPR (dB)"),
            Self::PaprUnclipped | Self::CcdfUnclipped => {
                ("papr_unclipped_db", "peak over unclipped mean power (dB)")
            }
            Self::Leakage => ("leakage_db", "adjacent-channel leakage (dB)"),
            Self::TonesRight => ("tones_right", "share of chosen tones that were right"),
            Self::Rate => ("rate_bits", "achievable rate (bits per tone)"),
            Self::Time => ("time_us", "time per symbol (µs)"),
            Self::Required => ("required_db", "signal needed (dB)"),
            Self::ClipRatio => ("best_clip_ratio", "best clipping ratio"),
        }
    }

    pub(super) fn is_error_rate(self) -> bool {
        matches!(self, Self::Ber | Self::Ser | Self::Fer)
    }
}

/// The result for one curve at one value of the axis.
#[derive(Debug, Clone)]
pub struct Point {
    pub(super) curve: usize,
    pub(super) step: usize,
    pub(super) tally: Tally,
    pub(super) required: Option<Required>,
}

impl Point {
    /// A figure, if this point measured it.
    pub fn value(&self, metric: Metric) -> Option<f64> {
        let tally = &self.tally;
        match metric {
            Metric::Ber | Metric::Ser | Metric::Fer => self.count(metric)?.rate(),
            Metric::Evm => tally.error.value().map(|ratio| 10.0 * ratio.log10()),
            Metric::Papr | Metric::Ccdf => self.papr(metric, PAPR_SHARE),
            Metric::PaprUnclipped | Metric::CcdfUnclipped => self.papr(metric, PAPR_SHARE),
            Metric::Leakage => tally.leakage.db(),
            Metric::TonesRight => tally.tones_right.value(),
            Metric::Rate => tally.rate.value(),
            Metric::Time => tally.time.value().map(|seconds| 1e6 * seconds),
            Metric::Required => Some(self.required?.level),
            Metric::ClipRatio => self.required?.clip_ratio,
        }
    }

    /// The counts behind an error rate.
    pub fn count(&self, metric: Metric) -> Option<Count> {
        match metric {
            Metric::Ber => Some(self.tally.bits),
            Metric::Ser => Some(self.tally.symbols),
            Metric::Fer => Some(self.tally.frames),
            _ => None,
        }
    }

    /// The PAPR that `share` of the symbols reach.
    pub(super) fn papr(&self, metric: Metric, share: f64) -> Option<f64> {
        Some(self.tally.peaks.level(share)? - self.mean_power_db(metric))
    }

    pub(super) fn ccdf(&self, metric: Metric) -> impl Iterator<Item = (f64, f64)> {
        let mean = self.mean_power_db(metric);
        self.tally
            .peaks
            .ccdf()
            .map(move |(peak, share)| (peak - mean, share))
    }

    fn mean_power_db(&self, metric: Metric) -> f64 {
        match (metric, self.tally.power.value()) {
            (Metric::Papr | Metric::Ccdf, Some(power)) => 10.0 * power.log10(),
            _ => 0.0,
        }
    }
}
