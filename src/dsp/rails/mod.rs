//! Finding a converter's rails from its samples.
//!
//! In the converter's own codes a rail is one value that recurs ([`RailFinder`]). Behind a DC
//! filter, an I/Q correction or a mixer it is a narrow ridge of values ([`RidgeFinder`]).
//! [`RailMeter`] watches a stream for both.

mod axes;
mod exact;
mod meter;
mod ridge;
#[cfg(test)]
mod tests;

pub(crate) use axes::{Axes, AxesFinder, is_boxed};
pub(crate) use exact::RailFinder;
pub(crate) use meter::RailMeter;
pub(crate) use ridge::{MovedRails, RidgeFinder};

use super::C32;
use super::simd::*;

/// The values at which a converter saturates, for I (`re`) and Q (`im`). A rail that has not been
/// found is infinite. A value on a rail is saturated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rails {
    /// The most negative values.
    pub low: C32,
    /// The most positive values.
    pub high: C32,
}

impl Default for Rails {
    fn default() -> Self {
        Self::NONE
    }
}

impl Rails {
    /// No saturation.
    pub const NONE: Self = Self {
        low: C32::new(f32::NEG_INFINITY, f32::NEG_INFINITY),
        high: C32::new(f32::INFINITY, f32::INFINITY),
    };

    /// The rails moved inwards by `distance`.
    pub fn narrowed(self, distance: f32) -> Self {
        let step = C32::new(distance, distance);
        Self {
            low: self.low + step,
            high: self.high - step,
        }
    }

    /// Saturates `samples`.
    pub fn clamp(&self, samples: &mut [C32]) {
        let Self { low, high } = self;
        for x in samples {
            *x = C32::new(x.re.max(low.re).min(high.re), x.im.max(low.im).min(high.im));
        }
    }

    /// The low and the high rail of the value with this index.
    pub fn of_value(&self, index: usize) -> (f32, f32) {
        [(self.low.re, self.high.re), (self.low.im, self.high.im)][index % 2]
    }

    /// How many I and Q values are saturated.
    pub fn count(&self, samples: &[C32]) -> usize {
        if *self == Self::NONE {
            return 0;
        }
        let values: &[f32] = bytemuck::cast_slice(samples);
        vectorized!(|simd| {
            let mut count = 0;
            for values in values.chunks(64) {
                count += self.mask(simd, values).count_ones() as usize;
            }
            count
        })
    }

    /// Calls `visit(index)` for each saturated value, counting I and Q apart: sample `n` has the
    /// values `2n` and `2n + 1`.
    pub(crate) fn each_saturated(&self, samples: &[C32], mut visit: impl FnMut(usize)) {
        if *self == Self::NONE {
            return;
        }
        let values: &[f32] = bytemuck::cast_slice(samples);
        vectorized!(
            |simd| for (group, values) in values.chunks(64).enumerate() {
                let mut mask = self.mask(simd, values);
                while mask != 0 {
                    visit(64 * group + mask.trailing_zeros() as usize);
                    mask &= mask - 1;
                }
            }
        );
    }

    /// A bit for each of up to 64 values.
    #[inline(always)]
    fn mask<S: Simd>(&self, simd: S, values: &[f32]) -> u64 {
        let (low, high) = (alternate(simd, self.low), alternate(simd, self.high));
        let mut mask = 0;
        for at in vectors(values.len()) {
            let value = load(simd, values, at);
            mask |= (value.simd_le(low).to_bitmask() | value.simd_ge(high).to_bitmask()) << at;
        }
        for (at, &value) in values.iter().enumerate().skip(values.len() / LANES * LANES) {
            let on_rail = value <= low.to_array()[at % 2] || value >= high.to_array()[at % 2];
            mask |= u64::from(on_rail) << at;
        }
        mask
    }
}
