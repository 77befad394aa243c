//! The level that an integer output must have room for.

use crate::capture::is_usable;
use crate::dsp::C32;

/// A float's bits from this one up name its magnitude to a sixteenth of an octave.
const SHIFT: u32 = 19;
/// The values that may be wild: this many, or this share of those that were restored.
const WILD: (u64, f64) = (8, 0.005);
/// Room above the others. Of 200 Gaussian tails, the highest is rarely this far above the next.
const ROOM: f32 = 1.3;

/// A histogram of the magnitudes of I and Q.
pub(crate) struct Magnitudes {
    counts: Vec<u64>,
    peak: f32,
}

impl Magnitudes {
    pub fn new() -> Self {
        Self {
            counts: vec![0; 1 << (31 - SHIFT)],
            peak: 0.0,
        }
    }

    pub fn add(&mut self, samples: &[C32]) {
        let usable = samples.iter().filter(|&&sample| is_usable(sample));
        for magnitude in usable.flat_map(|x| [x.re.abs(), x.im.abs()]) {
            self.counts[(magnitude.to_bits() >> SHIFT) as usize] += 1;
            self.peak = self.peak.max(magnitude);
        }
    }

    /// The peak, unless a few values stand far above the rest. `restored` is how many were changed.
    pub fn ceiling(&self, restored: u64) -> f32 {
        let (wild, mut above) = (WILD.0.max((WILD.1 * restored as f64) as u64), 0);
        let tame = self.counts.iter().rposition(|count| {
            above += count;
            above > wild
        });
        match tame {
            None | Some(0) => self.peak,
            Some(bin) => self
                .peak
                .min(ROOM * f32::from_bits((bin as u32 + 1) << SHIFT)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn real_peaks_set_the_ceiling_and_wild_values_do_not() {
        let mut magnitudes = Magnitudes::new();
        magnitudes.add(&noise(10_000, 1.0, 1));
        let peak = magnitudes.peak;
        assert_eq!(magnitudes.ceiling(1000), peak);
        magnitudes.add(&[C32::new(90.0, -40.0), C32::new(f32::NAN, 0.0)]);
        assert!((peak..1.4 * peak).contains(&magnitudes.ceiling(1000)));
    }
}
