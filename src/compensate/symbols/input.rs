//! The tones that a user's receiver hands over, and their checks.

use crate::dsp::C32;
use crate::{Error, Result};

/// OFDM symbols as a receiver has them after its FFT: `tones = channel * sent + noise`.
///
/// Each slice holds symbol after symbol, lowest frequency first, so that DC is tone `fft_size / 2`.
/// What was `sent` is on the scale of a unit-power constellation.
#[derive(Clone, Copy, Debug)]
pub struct Symbols<'a> {
    /// The received tones, of any number of symbols. The first is the grid's first row.
    pub tones: &'a [C32],
    /// One gain for all, one for each tone of a symbol, or one for each of `tones`. It is 1 for
    /// equalized tones, and 0 where a tone was not observed. It may leave out the gain that the
    /// distortion puts on all tones alike. With [delays](super::SymbolCompensator::with_delays) it is
    /// only a start, and may be empty.
    pub channel: &'a [C32],
    /// The noise's complex variance, in any of the same three shapes.
    pub noise: &'a [f32],
    /// The values of the pilots, for the rows of the grid once or several times. They then repeat.
    pub pilots: &'a [C32],
}

/// What a decoder knows of each of [`Symbols::tones`], apart from that tone itself.
#[derive(Clone, Copy, Debug)]
pub struct Priors<'a> {
    /// The mean of what was sent.
    pub means: &'a [C32],
    /// Its complex variance. Infinity says nothing, and 0 makes the mean certain, even off the
    /// constellation.
    pub variances: &'a [f32],
}

impl Symbols<'_> {
    pub(super) fn check(&self, size: usize, has_delays: bool) -> Result<()> {
        let count = self.tones.len();
        if !count.is_multiple_of(size) {
            return Err(Error::setting(format!(
                "{count} tones are no whole number of symbols of {size}"
            )));
        }
        let channel = self.channel.len().max(has_delays.into());
        for (key, len) in [("channel", channel), ("noise", self.noise.len())] {
            if ![1, size, count].contains(&len) {
                return Err(Error::setting(format!(
                    "'{key}' needs 1, {size} or {count} values, not {len}"
                )));
            }
        }
        finite("tones", self.tones)?;
        finite("channel", self.channel)?;
        finite("pilots", self.pilots)?;
        variances("'noise' is a variance", self.noise, f32::MAX)
    }
}

impl Priors<'_> {
    pub(super) fn check(&self, count: usize) -> Result<()> {
        if [self.means.len(), self.variances.len()] != [count; 2] {
            return Err(Error::setting(format!(
                "'priors' needs {count} means and as many variances, not {} and {}",
                self.means.len(),
                self.variances.len()
            )));
        }
        finite("priors", self.means)?;
        variances(
            "the second of 'priors' is a variance",
            self.variances,
            f32::INFINITY,
        )
    }
}

pub(super) fn finite(key: &str, values: &[C32]) -> Result<()> {
    // Without a branch, so that it is vectorised.
    let is_bad = |value: &&C32| !value.norm_sqr().is_finite();
    let has_bad = values
        .iter()
        .fold(false, |found, value| found | is_bad(&value));
    match has_bad.then(|| values.iter().find(is_bad)).flatten() {
        Some(bad) => Err(Error::setting(format!(
            "'{key}' must be finite and below 1e19, not {bad}"
        ))),
        None => Ok(()),
    }
}

fn variances(what: &str, values: &[f32], most: f32) -> Result<()> {
    match values.iter().find(|value| !(0.0..=most).contains(*value)) {
        Some(bad) => Err(Error::setting(format!("{what}, so it cannot be {bad}"))),
        None => Ok(()),
    }
}
