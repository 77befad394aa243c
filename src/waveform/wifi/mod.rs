//! The OFDM physical layers of IEEE 802.11: legacy (clause 17), and HT (19) and VHT (21) with one
//! stream in 20 MHz. Clauses are those of IEEE 802.11-2016.

mod aggregate;
#[cfg(feature = "runtime")]
pub(crate) mod channel;
mod format;
pub(crate) mod mac;
pub(super) mod mac_header;
mod modes;
mod opening;
mod signal;
#[cfg(test)]
mod tests;

use super::{Definition, short_period};
use crate::dsp::C32;
use format::WifiFormat;

pub(super) const NAME: &str = "wifi";

/// Tones -24, -20, ..., 24 of the short training field (eq. 17-6).
const SHORT: &str = "+-+--+0--++++";

const SHORT_LEN: usize = 160;
const LONG_PREFIX: usize = 32;
const PREAMBLE_LEN: usize = 320;

/// The samples of a symbol with the long guard: 4 microseconds at 20 MS/s.
const SYMBOL_LEN: usize = 80;

fn signs(text: &str) -> impl Iterator<Item = f32> {
    text.chars()
        .map(|sign| f32::from(sign == '+') - f32::from(sign == '-'))
}

/// The short training field's harmonics of 1/16 of the rate.
fn short_harmonics() -> impl Iterator<Item = (i32, C32)> {
    (-6..).zip(signs(SHORT).map(|sign| C32::new(sign, sign)))
}

pub(super) fn define() -> Definition {
    Definition {
        name: NAME.into(),
        window: 0,
        short: short_period(&short_harmonics().collect::<Vec<_>>()),
        short_len: SHORT_LEN,
        long_prefix: LONG_PREFIX,
        modes: modes::all(),
        format: Box::new(WifiFormat::default()),
    }
}
