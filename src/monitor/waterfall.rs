//! One column of the waterfall: the mean spectrum of the strongest blocks in a stretch of time.
//!
//! The mean of all would hide a short frame in a long stretch, and would need every block's FFT.

use super::decibels;
use super::view::WaterfallView;
use crate::dsp::{C32, Spectrum, quantile};

const BINS: usize = 128;
/// Blocks within this factor of each other in power are averaged, up to so many.
const ALIKE: f64 = 2.0;
const AVERAGED: u32 = 16;
/// The colours span at least and at most so many dB, in [`SHADES`] steps.
const RANGE_DB: (f32, f32) = (30.0, 80.0);
const SHADES: u8 = 64;
/// The character of the darkest shade. The others follow it in ASCII.
const DARKEST: u8 = b'?';

#[derive(Clone, Copy)]
pub(super) struct Column {
    /// That of the first block in the sums.
    level: f64,
    blocks: u32,
    sums: [f32; BINS],
}

impl Default for Column {
    fn default() -> Self {
        Self {
            level: 0.0,
            blocks: 0,
            sums: [0.0; BINS],
        }
    }
}

impl Column {
    /// What [`Self::offer`] works with.
    pub fn spectrum() -> Spectrum {
        Spectrum::new(BINS)
    }

    /// Takes a block whose mean power is `level`.
    pub fn offer(&mut self, block: &[C32], level: f64, spectrum: &mut Spectrum) {
        let is_alike = ALIKE * level > self.level && self.blocks < AVERAGED;
        if block.len() >= BINS && (is_alike || level > ALIKE * self.level) {
            spectrum.reset();
            spectrum.push(block);
            let mut sums = [0.0; BINS];
            (sums.iter_mut().zip(spectrum.power())).for_each(|(sum, power)| *sum = power as f32);
            self.merge(&Self {
                level,
                blocks: 1,
                sums,
            });
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if other.level > ALIKE * self.level {
            *self = *other;
        } else if ALIKE * other.level > self.level {
            self.blocks += other.blocks;
            (self.sums.iter_mut().zip(other.sums)).for_each(|(sum, more)| *sum += more);
        }
    }

    fn power_db(&self) -> [f32; BINS] {
        (self.sums).map(|sum| decibels(f64::from(sum) / f64::from(self.blocks)))
    }
}

/// `None` if there was nothing but zeros.
pub(super) fn view<'a>(columns: impl Iterator<Item = &'a Column>) -> Option<WaterfallView> {
    let all: Vec<f32> = columns.flat_map(Column::power_db).collect();
    let mut levels: Vec<f32> = all.iter().copied().filter(|db| db.is_finite()).collect();
    let high_db = levels.iter().copied().reduce(f32::max)?.ceil();
    // The noise floor is darkest: one bin in twenty lies below it.
    let floor = quantile(&mut levels, 0.05);
    let range = (high_db - floor.floor()).clamp(RANGE_DB.0, RANGE_DB.1);
    let shade = |db: &f32| {
        let share = (db - high_db) / range + 1.0;
        char::from(DARKEST + ((share * f32::from(SHADES)) as u8).min(SHADES - 1))
    };
    Some(WaterfallView {
        bins: BINS,
        low_db: high_db - range,
        high_db,
        shades: all.iter().map(shade).collect(),
    })
}
