//! What a block's noise and distortion promise, before anything is decoded.

use crate::receive::{Observation, Tolerance};

/// A block whose noise is this share of what a check can bear is past helping. That is 1.1 dB past
/// where nine frames of ten arrive, and the corpus gains no frame from a higher limit.
const HOPELESS: f32 = 0.955;

/// The training symbols give the noise to 0.6 dB, and a long frame's prefixes to 0.2 dB. But those
/// also hold echoes and neighbours, so they may correct it only by such a factor.
const CORRECTION: (f32, f32) = (0.6, 1.4);

/// Distortion falls unevenly on the symbols, so few blocks bear this share of what noise may be.
const BORNE: f32 = 0.7;

/// Whether noise alone would lose the block. An amplifier treats both training symbols alike, so
/// their difference is noise. A saturated converter does not, so this says nothing behind one.
pub(super) fn is_hopeless(seen: &Observation, tolerance: Tolerance) -> bool {
    // The variance that would give a flat channel the same capacity.
    let (estimate, data) = (&seen.equalized, seen.layout().data());
    let middle = seen.map.rows() / 2;
    // Four factors fit a float, and share one logarithm.
    let factor = |&column: &usize| estimate.noise(middle, column).recip() + 1.0;
    let capacity = |columns: &[usize]| columns.iter().map(factor).product::<f32>().ln();
    let capacity = data.chunks(4).map(capacity).sum::<f32>() / data.len() as f32;
    let noise = seen.channel.noise;
    let correction = seen.arrival.prefix_noise.unwrap_or(noise) / noise;
    correction.clamp(CORRECTION.0, CORRECTION.1) / capacity.exp_m1()
        > HOPELESS * tolerance.checkable
}

/// Whether distortion has left a block so little chance as it is that decoding it can wait.
pub(super) fn can_wait(seen: &Observation, is_saturated: bool, tolerance: Tolerance) -> bool {
    tolerance.confirms_cheaply && {
        let variance = seen.typical_variance();
        let distortion = seen.equalized.distortion(seen.map.payload_rows().start);
        (is_saturated || 2.0 * distortion > variance) && variance > BORNE * tolerance.checkable
    }
}
