//! Samples with the rails at which they saturate.

use std::ops::Range;

use crate::dsp::C32;
use crate::dsp::simd::*;

/// Where one lane saturates.
#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    pub low: f32,
    pub high: f32,
}

impl Limits {
    /// False for NaN too.
    #[inline(always)]
    pub fn holds(self, value: f32) -> bool {
        (value > self.low) & (value < self.high)
    }

    /// For a value that it does not hold: the rail, and +1 for the upper or −1 for the lower. Both
    /// are zero for a value that is not finite.
    #[inline(always)]
    pub fn rail(self, value: f32) -> (f32, f32) {
        match value {
            _ if !value.is_finite() => (0.0, 0.0),
            _ if value >= self.high => (self.high, 1.0),
            _ => (self.low, -1.0),
        }
    }
}

/// Samples of one lane (real) or two (I and Q, interleaved).
pub(super) struct Signal<'a> {
    pub values: &'a mut [f32],
    pub lanes: usize,
    /// Those of the even and of the odd values.
    pub limits: [Limits; 2],
}

impl Signal<'_> {
    /// The number of samples.
    pub fn len(&self) -> usize {
        self.values.len() / self.lanes
    }

    #[inline(always)]
    fn is_suspect(&self, index: usize, mut lanes: Range<usize>) -> bool {
        lanes.any(|lane| !self.limits[lane].holds(self.values[index * self.lanes + lane]))
    }

    /// The first sample of `range` that is not within its limits on one of `lanes`.
    #[inline(always)]
    pub fn first_suspect<S: Simd>(
        &self,
        simd: S,
        mut range: Range<usize>,
        lanes: Range<usize>,
    ) -> Option<usize> {
        let step = LANES / self.lanes;
        let wanted = if lanes.len() == self.lanes {
            0xffff
        } else {
            0x5555 << lanes.start
        };
        while range.len() >= step {
            let values = load(simd, self.values, range.start * self.lanes);
            let found = outside(simd, values, self.limits) & wanted;
            if found != 0 {
                return Some(range.start + found.trailing_zeros() as usize / self.lanes);
            }
            range.start += step;
        }
        range.find(|&index| self.is_suspect(index, lanes.clone()))
    }

    /// The last such sample of a `range` that starts with one.
    #[inline(always)]
    pub fn last_suspect(&self, mut range: Range<usize>, lanes: Range<usize>) -> usize {
        let last = range.rfind(|&index| self.is_suspect(index, lanes.clone()));
        last.unwrap_or(range.start)
    }
}

/// A bit for each of `values` that is not within the limits of the even or of the odd values.
#[inline(always)]
pub(super) fn outside<S: Simd>(simd: S, values: Reals<S>, [even, odd]: [Limits; 2]) -> u64 {
    let low = alternate(simd, C32::new(even.low, odd.low));
    let high = alternate(simd, C32::new(even.high, odd.high));
    !(values.simd_gt(low).to_bitmask() & values.simd_lt(high).to_bitmask()) & 0xffff
}
