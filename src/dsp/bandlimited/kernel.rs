//! The band and its reproducing kernel.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use crate::{Error, Result};

/// The frequencies that a signal occupies, in cycles per sample.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Band {
    /// From `low` to `high`, signed. It may run past ±0.5 and wrap round.
    Complex {
        /// The lower edge.
        low: f64,
        /// The upper edge.
        high: f64,
    },
    /// From `low` to `high` and its mirror image, on each rail. Low-pass when `low` is 0.
    Real {
        /// The inner edge, from 0.
        low: f64,
        /// The outer edge, up to 0.5.
        high: f64,
    },
}

impl Band {
    /// With less of the spectrum empty than this, neighbours say next to nothing of a sample.
    const LEAST_SPARE: f64 = 0.02;

    fn edges(self) -> (f64, f64) {
        let (Self::Complex { low, high } | Self::Real { low, high }) = self;
        (low, high)
    }

    /// The share of all frequencies that is occupied.
    pub(super) fn share(self) -> f64 {
        match self {
            Self::Complex { low, high } => high - low,
            Self::Real { low, high } => 2.0 * (high - low),
        }
    }

    /// Whether I and Q are correlated enough to repay solving them together.
    pub(super) fn couples_rails(self) -> bool {
        matches!(self, Self::Complex { low, high } if (low + high).abs() > 1e-3)
    }

    pub(super) fn check(self) -> Result<()> {
        let (low, high) = self.edges();
        let allowed = match self {
            Self::Complex { .. } => -1.0..=1.0,
            Self::Real { .. } => 0.0..=0.5,
        };
        if !(allowed.contains(&low) && allowed.contains(&high) && low < high) {
            return Err(Error::setting(format!(
                "{low} to {high} is not a band: its edges must rise, within {} to {} cycles per \
                 sample",
                allowed.start(),
                allowed.end()
            )));
        }
        if self.share() > 1.0 - Self::LEAST_SPARE {
            return Err(Error::setting(format!(
                "band-limited repair needs spare band, but the signal fills {:.0}% of the sample \
                 rate; record at a higher rate",
                100.0 * self.share()
            )));
        }
        Ok(())
    }

    /// The kernel at `lag` samples, scaled to 1 at lag 0. Its real part is the kernel of one
    /// rail, (sin ω₁t − sin ω₀t) / πt; the paper's eq. 18 misprints this.
    pub(super) fn kernel(self, lag: f64) -> Complex64 {
        let (low, high) = self.edges();
        let angle = PI * (high - low) * lag;
        let envelope = if angle == 0.0 {
            1.0
        } else {
            angle.sin() / angle
        };
        Complex64::from_polar(envelope, TAU * lag * (low + high) / 2.0)
    }
}
