//! Marks the values that lie on the converter's rails.

use super::{Levels, Mark};
use crate::dsp::{C32, RailFinder, Rails};

pub(super) struct Marker {
    rail_finder: RailFinder,
    /// One sample in this many can get marks.
    stride: u64,
    /// The capture index of the next block.
    position: u64,
}

impl Marker {
    pub fn new(stride: u64) -> Self {
        Self {
            rail_finder: RailFinder::default(),
            stride,
            position: 0,
        }
    }

    /// The rails as they stand after the next block.
    pub fn find_rails(&mut self, block: &[C32], levels: &mut Levels) -> Rails {
        let rails = self.rail_finder.observe(block);
        levels.peak = levels.peak.max(self.rail_finder.peak());
        rails
    }

    /// Marks that block, which may have been interpolated since, and from which `dc` was taken.
    pub fn mark(
        &mut self,
        block: &[C32],
        rails: Rails,
        dc: C32,
        levels: &mut Levels,
        marks: &mut Vec<Mark>,
    ) {
        // Indexed, since a branch on the axis or the side could not be predicted.
        let values: &[f32] = bytemuck::cast_slice(block);
        let limits = [rails.low, rails.high].map(|rail| [rail.re, rail.im]);
        let dc = [dc.re, dc.im];
        rails.each_saturated(block, |at| {
            levels.saturated += 1;
            let index = self.position + at as u64 / 2;
            if self.stride == 1 || index.is_multiple_of(self.stride) {
                let (axis, value) = (at % 2, values[at]);
                let high = value >= limits[1][axis];
                marks.push(Mark {
                    index,
                    quadrature: axis == 1,
                    high,
                    rail: limits[usize::from(high)][axis],
                    value,
                    dc: dc[axis],
                });
            }
        });
        self.position += block.len() as u64;
    }

    /// Passes over `lost` samples, and returns the capture index of the next one.
    pub fn skip(&mut self, lost: u64) -> u64 {
        self.position = self.position.saturating_add(lost).min(u64::MAX / 2);
        self.position
    }
}
