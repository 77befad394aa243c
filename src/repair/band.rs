//! The band that a stretch of saturated samples occupies.

use crate::dsp::{C32, Occupancy, Spectrum};

/// Whatever is left outside the band counts as noise, so weak skirts are taken in.
const DEPTH_DB: f64 = 35.0;
/// The strongest harmonic, against its carrier, of saturation that is light enough to repair.
const HARMONIC: f64 = 0.01;
/// Beyond this share of the rate, neighbours say little of a sample.
pub(super) const CROWDED: f64 = 0.75;

/// The band that `samples` occupy, in cycles per sample.
pub(super) fn occupied(samples: &[C32]) -> Option<(f64, f64)> {
    let (mut spectrum, dc) = (Spectrum::new(Occupancy::BINS), mean(samples));
    for sample in samples {
        spectrum.push(&[sample - dc]);
    }
    let mut power: Vec<f64> = spectrum.power().collect();
    if Occupancy::dominant_tone(&power).is_some() {
        // A saturated carrier's harmonics stand far above the floor, but are no part of it.
        let floor = HARMONIC * power.iter().copied().fold(0.0, f64::max);
        power.iter_mut().for_each(|bin| *bin = bin.max(floor));
    }
    Occupancy::new(&power, true).band(DEPTH_DB)
}

fn mean(samples: &[C32]) -> C32 {
    samples.iter().sum::<C32>() / samples.len() as f32
}
