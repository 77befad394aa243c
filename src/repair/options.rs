//! The choice of blind method.

use std::str::FromStr;

use crate::dsp::{Band, BandLimited};
use crate::{Error, Result, settings};

/// How to restore values when nothing is known of the signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RepairMethod {
    /// Expectation propagation under a spectrum that is learnt from the capture. It tries itself
    /// on values that are known, and holds back where it would do harm. It alone finds moved
    /// rails and wrapping.
    #[default]
    Spectrum,
    /// Interpolation within a band, in a sliding window: [`BandLimited::new`].
    Bandlimited,
    /// Interpolation from the nearest unsaturated values, as published: [`BandLimited::nearest`].
    Nearest,
}

impl FromStr for RepairMethod {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let names = [
            ("spectrum", Self::Spectrum),
            ("bandlimited", Self::Bandlimited),
            ("nearest", Self::Nearest),
        ];
        settings::choose("repair method", text, &names)
    }
}

/// The settings of a [`Repairer`](super::Repairer). All but the method are for the two
/// interpolators.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RepairOptions {
    /// The blind method.
    pub method: RepairMethod,
    /// How many values an estimate draws on. The default is 48 for `Bandlimited`, and 16 for
    /// `Nearest`.
    pub neighbours: Option<usize>,
    /// The noise to expect, as a share of the signal's power. The default is 1e-4 for
    /// `Bandlimited`, which raises it as needed, and 1e-3 for `Nearest`.
    pub regularisation: Option<f64>,
    /// The band that the signal occupies. By default it is found, block by block.
    pub band: Option<Band>,
}

impl RepairOptions {
    /// Edges beyond 1 are in Hz, and others in cycles per sample.
    pub(crate) fn band_between((low, high): (f64, f64), rate: Option<f64>) -> Result<Band> {
        let in_hz = low.abs().max(high.abs()) > 1.0;
        let unit = if in_hz { rate } else { Some(1.0) }
            .ok_or_else(|| Error::setting("a 'band' in Hz needs the 'rate'"))?;
        let (low, high) = (low / unit, high / unit);
        Ok(Band::Complex { low, high })
    }

    /// Fails if a setting is out of range, or does not apply to the method.
    pub(super) fn check(&self) -> Result<()> {
        if self.method != RepairMethod::Spectrum {
            let any = Band::Real {
                low: 0.0,
                high: 0.25,
            };
            self.interpolator(self.band.unwrap_or(any)).map(drop)
        } else if *self == Self::default() {
            Ok(())
        } else {
            Err(Error::setting(
                "'neighbours', 'regularisation' and 'band' need 'method' bandlimited or nearest",
            ))
        }
    }

    pub(super) fn interpolator(&self, band: Band) -> Result<BandLimited> {
        let (neighbours, noise) = (self.neighbours, self.regularisation);
        match self.method {
            RepairMethod::Nearest => {
                BandLimited::nearest(band, neighbours.unwrap_or(16), noise.unwrap_or(1e-3))
            }
            _ => BandLimited::new(
                band,
                neighbours.unwrap_or(BandLimited::NEIGHBOURS),
                noise.unwrap_or(BandLimited::REGULARISATION),
            ),
        }
    }
}
