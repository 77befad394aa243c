//! Restores saturated values of a band-limited signal by kernel interpolation (Jin, Kim,
//! Leblebici, Ye and Unser, "Direct Reconstruction of Saturated Samples in Band-Limited OFDM
//! Signals").

mod kernel;
mod nearest;
#[cfg(test)]
mod tests;
mod window;

use std::ops::{AddAssign, Range};

pub use kernel::Band;
use nearest::Nearest;
use window::Window;

use super::C32;
use crate::{Error, Result};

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
    pub const NEIGHBOURS: usize = 32;
    /// A regularisation that suits converters of 8 bits and more.
    pub const REGULARISATION: f64 = 1e-4;
    const MOST_NEIGHBOURS: usize = 64;

    /// Estimates from all that is unsaturated among the `neighbours` nearest samples.
    ///
    /// `regularisation` is the least noise to expect, as a share of the signal's power. Beyond
    /// the paper, it is raised where a window shows more noise, I and Q are solved together when
    /// the band is off centre, DC is allowed for, and each saturated value is known to lie
    /// beyond its rail.
    pub fn new(band: Band, neighbours: usize, regularisation: f64) -> Result<Self> {
        check(band, neighbours, regularisation)?;
        let window = |lanes| Window::new(band, lanes, neighbours.div_ceil(2), regularisation);
        Ok(Self {
            one_rail: Estimator::Window(window(1)),
            both_rails: band.couples_rails().then(|| window(2)),
        })
    }

    /// The paper's own Algorithm 1: the `neighbours` nearest unsaturated values of the same
    /// rail, with `regularisation` as the ε of eq. 21 for a kernel scaled to φ(0) = 1.
    ///
    /// Its estimates may fall inside the rails, so the context given to it must be unrepaired.
    pub fn nearest(band: Band, neighbours: usize, regularisation: f64) -> Result<Self> {
        check(band, neighbours, regularisation)?;
        Ok(Self {
            one_rail: Estimator::Nearest(Nearest::new(band, neighbours, regularisation)),
            both_rails: None,
        })
    }

    /// How many samples on either side of a saturated one affect its estimate.
    pub fn reach(&self) -> usize {
        match &self.one_rail {
            Estimator::Window(window) => window.reach(),
            Estimator::Nearest(nearest) => nearest.reach(),
        }
    }

    /// Repairs the values of `samples[range]` that are on or beyond the rails `low` and `high`;
    /// the other samples are context.
    ///
    /// With [`reach`](Self::reach) samples of context on either side, the result
    /// does not depend on how a stream is cut into ranges.
    pub fn repair(
        &mut self,
        samples: &mut [C32],
        range: Range<usize>,
        low: C32,
        high: C32,
    ) -> Repairs {
        let limits = [Limits::new(low.re, high.re), Limits::new(low.im, high.im)];
        let values: &mut [[f32; 2]] = bytemuck::cast_slice_mut(samples);
        self.repair_lanes(values, range, limits)
    }

    /// [`repair`](Self::repair) for a real signal that saturates at `low` and `high`.
    pub fn repair_real(
        &mut self,
        samples: &mut [f32],
        range: Range<usize>,
        low: f32,
        high: f32,
    ) -> Repairs {
        let values: &mut [[f32; 1]] = bytemuck::cast_slice_mut(samples);
        self.repair_lanes(values, range, [Limits::new(low, high)])
    }

    fn repair_lanes<const LANES: usize>(
        &mut self,
        samples: &mut [[f32; LANES]],
        range: Range<usize>,
        limits: [Limits; LANES],
    ) -> Repairs {
        let range = range.start..range.end.min(samples.len());
        let mut signal = Signal { samples, limits };
        match (&mut self.both_rails, &mut self.one_rail) {
            (Some(window), _) if LANES == 2 => window.repair(&mut signal, range),
            (_, Estimator::Window(window)) => window.repair(&mut signal, range),
            (_, Estimator::Nearest(nearest)) => nearest.repair(&mut signal, range),
        }
    }
}

fn check(band: Band, neighbours: usize, regularisation: f64) -> Result<()> {
    band.check()?;
    if !(2..=BandLimited::MOST_NEIGHBOURS).contains(&neighbours) {
        return Err(Error::setting(format!(
            "band-limited repair takes 2 to {} neighbours, not {neighbours}",
            BandLimited::MOST_NEIGHBOURS
        )));
    }
    if !(0.0..=1.0).contains(&regularisation) {
        return Err(Error::setting(format!(
            "the regularisation of band-limited repair is a share of the signal's power, \
             from 0 to 1, not {regularisation}"
        )));
    }
    Ok(())
}

/// Where one rail saturates.
#[derive(Debug, Clone, Copy)]
struct Limits {
    low: f32,
    high: f32,
}

impl Limits {
    fn new(low: f32, high: f32) -> Self {
        Self { low, high }
    }

    /// False for NaN too.
    fn holds(self, value: f32) -> bool {
        (value > self.low) & (value < self.high)
    }

    fn saturates(self, value: f32) -> bool {
        !self.holds(value) && value.is_finite()
    }
}

/// Samples of one lane (real) or two (I and Q), with the limits of each.
struct Signal<'a, const LANES: usize> {
    samples: &'a mut [[f32; LANES]],
    limits: [Limits; LANES],
}

impl<const LANES: usize> Signal<'_, LANES> {
    /// The first sample of `range` with a value that is not within its limits.
    fn next_suspect(&self, range: Range<usize>) -> Option<usize> {
        let within = |sample: &[f32; LANES]| {
            (0..LANES).fold(true, |all, lane| {
                all & self.limits[lane].holds(sample[lane])
            })
        };
        let found = self
            .samples
            .get(range.clone())?
            .iter()
            .position(|s| !within(s));
        found.map(|offset| range.start + offset)
    }

    fn saturated(&self, index: usize, lane: usize) -> bool {
        self.limits[lane].saturates(self.samples[index][lane])
    }
}
