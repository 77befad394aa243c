//! Restores saturated values of a band-limited signal by kernel interpolation (Jin, Kim,
//! Leblebici, Ye and Unser, "Direct Reconstruction of Saturated Samples in Band-Limited OFDM
//! Signals").

mod excess;
mod kernel;
mod nearest;
mod signal;
#[cfg(test)]
mod tests;
mod window;

use std::ops::{AddAssign, Range};

pub use kernel::Band;
use nearest::Nearest;
use signal::{Limits, Signal};
use window::Window;

use super::C32;
use crate::Result;
use crate::error::within;

/// What became of the saturated values in a stretch of samples. I and Q count separately.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repairs {
    /// Values replaced by an estimate.
    pub restored: u64,
    /// Values left as they were, because too few of their neighbours are unsaturated.
    pub too_dense: u64,
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, other: Self) {
        self.restored += other.restored;
        self.too_dense += other.too_dense;
    }
}

/// Estimates each saturated value from the unsaturated ones around it, in a sliding window.
///
/// Unsaturated values are never changed, and nothing is remembered between calls.
///
/// ```
/// use unclip::dsp::{Band, BandLimited};
///
/// let wave: Vec<f32> = (0..64).map(|n| (0.5 * n as f32).sin()).collect();
/// let mut samples: Vec<f32> = wave.iter().map(|x| x.min(0.9)).collect();
/// let band = Band::Real { low: 0.0, high: 0.2 };
/// let mut repair = BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION)?;
/// repair.repair_real(&mut samples, 0..64, f32::NEG_INFINITY, 0.9);
/// assert!((samples[28] - wave[28]).abs() < 0.01);
/// # Ok::<(), unclip::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct BandLimited {
    one_rail: Estimator,
    /// Present when the band is off centre, so that each rail says something of the other.
    both_rails: Option<Window>,
}

#[derive(Debug, Clone)]
enum Estimator {
    Window(Window),
    Nearest(Nearest),
}

impl BandLimited {
    /// A number of neighbours beyond which little more is gained.
    pub const NEIGHBOURS: usize = 48;
    /// A regularisation that suits converters of 8 bits and more.
    pub const REGULARISATION: f64 = 1e-4;

    /// Estimates from all that is unsaturated in a window of `neighbours` samples, up to 128.
    ///
    /// `regularisation` is the least noise to expect, as a share of the signal's power. Beyond
    /// the paper, it is raised where a window shows more noise, I and Q are solved together when
    /// the band is off centre, DC is allowed for, and each saturated value is known to lie
    /// beyond its rail.
    pub fn new(band: Band, neighbours: usize, regularisation: f64) -> Result<Self> {
        check(band, neighbours, 128, regularisation)?;
        let window = |lanes| Window::new(band, lanes, neighbours, regularisation);
        Ok(Self {
            one_rail: Estimator::Window(window(1)),
            both_rails: band.couples_rails().then(|| window(2)),
        })
    }

    /// The paper's own Algorithm 1: the `neighbours` nearest unsaturated values of the same
    /// rail, up to 64, with `regularisation` as the ε of eq. 21 for a kernel scaled to φ(0) = 1.
    ///
    /// Its estimates may fall inside the rails, so the context given to it must be unrepaired.
    pub fn nearest(band: Band, neighbours: usize, regularisation: f64) -> Result<Self> {
        check(band, neighbours, 64, regularisation)?;
        Ok(Self {
            one_rail: Estimator::Nearest(Nearest::new(band, neighbours, regularisation)),
            both_rails: None,
        })
    }

    /// How many samples of context a range needs on either side.
    pub fn reach(&self) -> usize {
        match &self.one_rail {
            Estimator::Window(window) => window.reach(),
            Estimator::Nearest(nearest) => nearest.reach(),
        }
    }

    /// Repairs the values of `samples[range]` that are on or beyond the rails `low` and `high`;
    /// the other samples are context.
    ///
    /// Give [`reach`](Self::reach) samples of context on either side. No window serves two ranges,
    /// so cut a stream at fixed places to get the same estimates to the last digit.
    pub fn repair(
        &mut self,
        samples: &mut [C32],
        range: Range<usize>,
        low: C32,
        high: C32,
    ) -> Repairs {
        let signal = Signal {
            values: bytemuck::cast_slice_mut(samples),
            lanes: 2,
            limits: [(low.re, high.re), (low.im, high.im)].map(|(low, high)| Limits { low, high }),
        };
        self.repair_signal(signal, range)
    }

    /// [`repair`](Self::repair) for a real signal that saturates at `low` and `high`.
    pub fn repair_real(
        &mut self,
        samples: &mut [f32],
        range: Range<usize>,
        low: f32,
        high: f32,
    ) -> Repairs {
        let signal = Signal {
            values: samples,
            lanes: 1,
            limits: [Limits { low, high }; 2],
        };
        self.repair_signal(signal, range)
    }

    fn repair_signal(&mut self, mut signal: Signal, range: Range<usize>) -> Repairs {
        let range = range.start..range.end.min(signal.len());
        match (&mut self.both_rails, &mut self.one_rail) {
            (Some(window), _) if signal.lanes == 2 => window.repair(&mut signal, range),
            (_, Estimator::Window(window)) => window.repair(&mut signal, range),
            (_, Estimator::Nearest(nearest)) => nearest.repair(&mut signal, range),
        }
    }
}

fn check(band: Band, neighbours: usize, most: usize, regularisation: f64) -> Result<()> {
    band.check()?;
    within(
        "the neighbours of band-limited repair",
        neighbours,
        2..=most,
    )?;
    let name = "the regularisation, a share of the signal's power,";
    within(name, regularisation, 0.0..=1.0).map(drop)
}
