//! Code rates and the encoder (IEEE 802.11, 17.3.5.6).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result, settings};

/// Zeros that bring the encoder back to its first state.
pub(crate) const TAIL_BITS: usize = 6;

pub(super) const STATES: usize = 1 << TAIL_BITS;

/// The taps of the two outputs, with the newest bit at the top.
const GENERATORS: [u8; 2] = [0o133, 0o171];

/// The rate of the K = 7 convolutional code, or no code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[non_exhaustive]
pub enum Code {
    /// Uncoded.
    #[serde(rename = "none")]
    None,
    /// Rate 1/2.
    #[default]
    #[serde(rename = "1/2")]
    Half,
    /// Rate 2/3, by puncturing.
    #[serde(rename = "2/3")]
    TwoThirds,
    /// Rate 3/4, by puncturing.
    #[serde(rename = "3/4")]
    ThreeQuarters,
}

const NAMES: [(&str, Code); 4] = [
    ("none", Code::None),
    ("1/2", Code::Half),
    ("2/3", Code::TwoThirds),
    ("3/4", Code::ThreeQuarters),
];

impl Code {
    /// Every rate.
    pub fn all() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|entry| entry.1)
    }

    /// The name that flags and files use.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// Data bits in, and coded bits out, over one period of the puncturing.
    pub(crate) fn ratio(self) -> (usize, usize) {
        [(1, 1), (1, 2), (2, 3), (3, 4)][self as usize]
    }

    /// Which of the encoder's outputs are sent, over one period.
    pub(crate) fn kept(self) -> &'static [bool] {
        match self {
            Self::None | Self::Half => &[true],
            Self::TwoThirds => &[true, true, true, false],
            Self::ThreeQuarters => &[true, true, true, false, false, true],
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

/// Bit `index` of `bytes`.
#[inline]
pub(crate) fn bit(bytes: &[u8], index: usize) -> u8 {
    bytes[index / 8] >> (index % 8) & 1
}

/// The two outputs for the last seven input bits.
pub(super) const fn outputs(register: u8) -> [u8; 2] {
    let (first, second) = (register & GENERATORS[0], register & GENERATORS[1]);
    [first.count_ones() as u8 & 1, second.count_ones() as u8 & 1]
}

const OUTPUTS: [[u8; 2]; 128] = {
    let (mut table, mut register) = ([[0; 2]; 128], 0);
    while register < 128 {
        table[register] = outputs(register as u8);
        register += 1;
    }
    table
};

/// The rate-1/2 encoder.
#[derive(Default)]
pub(crate) struct Encoder {
    register: u8,
}

impl Encoder {
    #[inline]
    pub fn encode(&mut self, bit: u8) -> [u8; 2] {
        self.register = self.register >> 1 | bit << 6;
        OUTPUTS[usize::from(self.register & 0x7f)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impulse_gives_the_generators() {
        let mut encoder = Encoder::default();
        let response = [1, 0, 0, 0, 0, 0, 0].map(|bit| encoder.encode(bit));
        assert_eq!(response.map(|pair| pair[0]), [1, 0, 1, 1, 0, 1, 1]);
        assert_eq!(response.map(|pair| pair[1]), [1, 1, 1, 1, 0, 0, 1]);
    }
}
