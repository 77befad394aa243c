//! Finds a converter's rails in symbols that came without their samples.
//!
//! Tones that are straight from the FFT give their windows back, and with those the saturated values.

use crate::dsp::{C32, Fft, Rails};
use crate::receive::{Damage, Excerpt, Observation, RailKind};
use crate::waveform::Dimensions;

/// Two transforms in single floats move a value by less than this share of the largest.
const ROUNDING: f32 = 2e-5;

/// So many samples are searched before the rest are made. They show a share of 0.1% on the rails.
const GLANCED: usize = 4096;

/// The four extremes are always on the rails. Chance adds one more in a thousand blocks.
const LEAST_SATURATED: usize = 7;

pub(super) struct Windows {
    fft: Fft,
    excerpt: Excerpt,
}

impl Windows {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            fft: Fft::new(dimensions.layout().fft_size()),
            excerpt: Excerpt {
                stride: 1,
                ..Excerpt::new()
            },
        }
    }

    /// The windows of the symbols that were `seen`, if they have rails.
    pub fn find_rails(&mut self, seen: &Observation, damage: &mut Damage) -> Option<&Excerpt> {
        let (layout, rows) = (seen.layout(), seen.map.rows());
        let (size, samples) = (layout.fft_size(), &mut self.excerpt.samples);
        let mut saturated = 0;
        samples.clear();
        for row in 0..rows {
            samples.resize(seen.map.mode.window_offset(row), C32::ZERO);
            let (start, (negative, positive)) =
                (samples.len(), seen.received[row].split_at(layout.centre()));
            samples.extend(
                positive
                    .iter()
                    .chain(negative)
                    .map(|tone| tone / size as f32),
            );
            self.fft.inverse(&mut samples[start..]);
            if row + 1 == rows || row + 1 == GLANCED.div_ceil(size) {
                let rails = extremes(samples);
                let count = Some(rails.count(samples)).filter(|&count| count >= LEAST_SATURATED)?;
                (self.excerpt.finding.rails, saturated) = (rails, count);
            }
        }
        damage.kind = Some(RailKind::Exact);
        damage.share = saturated as f32 / (2 * rows * size) as f32;
        Some(&self.excerpt)
    }
}

/// Rails just inside the extreme values. An axis that is nearly silent, as a real signal's Q is, has none.
fn extremes(samples: &[C32]) -> Rails {
    let most = |part: fn(&C32) -> f32| samples.iter().map(part).fold(0.0, f32::max);
    let extremes = [
        most(|x| x.re),
        most(|x| x.im),
        most(|x| -x.re),
        most(|x| -x.im),
    ];
    let peak = extremes.into_iter().fold(0.0, f32::max);
    let [a, b, c, d] = extremes.map(|extreme| match extreme > 0.1 * peak {
        true => extreme - ROUNDING * peak,
        false => f32::INFINITY,
    });
    Rails {
        high: C32::new(a, b),
        low: -C32::new(c, d),
    }
}
