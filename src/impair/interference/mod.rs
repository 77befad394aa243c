//! Other signals on the air. Spurs, blockers, bursts and impulses are one model with four sets of
//! defaults: a carrier, which may be modulated and may be switched on and off.

mod emitter;

use std::str::FromStr;

use serde::Deserialize;

use crate::{Error, Result, settings};
pub(super) use emitter::Emitter;

/// A signal that is added to the frames. What is left out follows from the list that it is in:
/// see [`ChannelOptions`](super::ChannelOptions).
///
/// Frequencies are shares of the waveform's rate, and times are samples of the waveform.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "level=")]
#[non_exhaustive]
pub struct Interferer {
    /// Its power while it is on, over the power inside frames, in dB.
    pub level: Option<f64>,
    /// Its centre, from the centre of the stream.
    pub offset: Option<f64>,
    /// How far its centre moves in each sample.
    pub drift: Option<f64>,
    /// Its bandwidth, or 0 for a bare carrier.
    pub width: Option<f64>,
    /// What fills that bandwidth.
    pub kind: Option<InterfererKind>,
    /// How long it stays on.
    pub length: Option<f64>,
    /// The mean time from one start to the next. The pauses are exponentially distributed.
    pub interval: Option<f64>,
}

/// How an [`Interferer`] is modulated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InterfererKind {
    /// Gaussian noise with a flat spectrum, which is what OFDM looks like.
    Noise,
    /// Smoothed binary FSK of constant envelope, whose symbol rate is the width.
    Fsk,
}

/// Reads the level and then `key=value` pairs, such as `-10,offset=0.2`.
impl FromStr for Interferer {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::pairs_after("level", text)
    }
}

/// What the keys of an [`Interferer`] default to.
pub(super) struct Defaults {
    name: &'static str,
    level: f64,
    offset: f64,
    width: f64,
    kind: InterfererKind,
    /// The length and the interval.
    timing: Option<(f64, f64)>,
}

impl Defaults {
    pub const SPUR: Self = Self {
        name: "spur",
        level: 0.0,
        offset: 0.2,
        width: 0.0,
        kind: InterfererKind::Fsk,
        timing: None,
    };
    /// The next 802.11 channel.
    pub const BLOCKER: Self = Self {
        name: "blocker",
        offset: 1.0,
        width: 0.83,
        kind: InterfererKind::Noise,
        ..Self::SPUR
    };
    /// At 20 MS/s, a Bluetooth packet of 375 µs in every other slot of 625 µs.
    pub const BURST: Self = Self {
        name: "burst",
        width: 0.05,
        timing: Some((7500.0, 25_000.0)),
        ..Self::SPUR
    };
    pub const IMPULSE: Self = Self {
        name: "impulse",
        level: 20.0,
        offset: 0.0,
        timing: Some((1.0, 5000.0)),
        ..Self::SPUR
    };
}
