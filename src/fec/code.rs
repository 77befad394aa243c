//! The choice of code.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Codec;
use super::convolutional::Convolutional;
use super::ldpc_codec::Ldpc;
use super::uncoded::Uncoded;
use crate::{Error, Result, settings};

/// A code of IEEE 802.11 or DVB-T and its rate, or no code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[non_exhaustive]
pub enum Code {
    /// Uncoded.
    #[serde(rename = "none")]
    None,
    /// The K = 7 convolutional code, at rate 1/2.
    #[default]
    #[serde(rename = "1/2")]
    Half,
    /// The same, punctured to rate 2/3.
    #[serde(rename = "2/3")]
    TwoThirds,
    /// The same, punctured to rate 3/4.
    #[serde(rename = "3/4")]
    ThreeQuarters,
    /// The same, punctured to rate 5/6. Only 802.11n, 802.11ac and DVB-T have it.
    #[serde(rename = "5/6")]
    FiveSixths,
    /// LDPC at rate 1/2.
    #[serde(rename = "ldpc-1/2")]
    LdpcHalf,
    /// LDPC at rate 2/3.
    #[serde(rename = "ldpc-2/3")]
    LdpcTwoThirds,
    /// LDPC at rate 3/4.
    #[serde(rename = "ldpc-3/4")]
    LdpcThreeQuarters,
    /// LDPC at rate 5/6.
    #[serde(rename = "ldpc-5/6")]
    LdpcFiveSixths,
    /// The convolutional code, punctured to rate 7/8. Only DVB-T has it.
    #[serde(rename = "7/8")]
    SevenEighths,
}

const NAMES: [(&str, Code); 10] = [
    ("none", Code::None),
    ("1/2", Code::Half),
    ("2/3", Code::TwoThirds),
    ("3/4", Code::ThreeQuarters),
    ("5/6", Code::FiveSixths),
    ("ldpc-1/2", Code::LdpcHalf),
    ("ldpc-2/3", Code::LdpcTwoThirds),
    ("ldpc-3/4", Code::LdpcThreeQuarters),
    ("ldpc-5/6", Code::LdpcFiveSixths),
    ("7/8", Code::SevenEighths),
];

impl Code {
    /// Every code. No waveform has them all.
    pub fn all() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|entry| entry.1)
    }

    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// Whether this is one of the LDPC codes.
    pub fn is_ldpc(self) -> bool {
        (Self::LdpcHalf as usize..=Self::LdpcFiveSixths as usize).contains(&(self as usize))
    }

    /// The code of the same rate that is LDPC, or convolutional.
    pub(crate) fn with_ldpc(self, ldpc: bool) -> Option<Self> {
        Self::all().find(|code| code.is_ldpc() == ldpc && code.ratio() == self.ratio())
    }

    /// Data bits in, and coded bits out, in lowest terms.
    pub(crate) fn ratio(self) -> (usize, usize) {
        self.codec().ratio()
    }

    pub(crate) fn codec(self) -> &'static dyn Codec {
        match self {
            Self::None => &Uncoded,
            // The patterns of figures 17-9 and 19-11.
            Self::Half => &Convolutional(b"11"),
            Self::TwoThirds => &Convolutional(b"1110"),
            Self::ThreeQuarters => &Convolutional(b"111001"),
            Self::FiveSixths => &Convolutional(b"1110011001"),
            // EN 300 744, table 2, which lists the two outputs the other way round.
            Self::SevenEighths => &Convolutional(b"11101010011001"),
            Self::LdpcHalf => &Ldpc((1, 2)),
            Self::LdpcTwoThirds => &Ldpc((2, 3)),
            Self::LdpcThreeQuarters => &Ldpc((3, 4)),
            Self::LdpcFiveSixths => &Ldpc((5, 6)),
        }
    }
}

impl FromStr for Code {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        settings::choose("code", text, &NAMES)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
