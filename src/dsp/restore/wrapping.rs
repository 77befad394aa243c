//! What a block's estimator needs to know of overflow that wraps. Values are over the block's peak.

use crate::dsp::C32;
use crate::dsp::simd::vectorized;

/// A value that has wrapped lies at least this share of the period from zero, unless it was more
/// than 1.44 times the full scale.
pub(super) const NEAR_RAIL: f32 = 0.28;

/// Whether `values` thin out towards their peak as wrapped noise does. Shifting one level of a keyed
/// signal onto another smooths it too, and must not pass for unwrapping.
///
/// The mean of x^4 over that of x^2 is 0.53 for a Gaussian wrapped at two deviations, and less
/// above that. It is 0.75 for a sine and for 64-QAM.
pub(super) fn is_plausible(values: &[f32]) -> bool {
    let (squares, fourths) = values.iter().fold((0.0, 0.0), |sums, x| {
        (sums.0 + x * x, sums.1 + (x * x).powi(2))
    });
    fourths < 0.56 * squares
}

/// Magnitudes sort as their bits do, and a maximum of integers vectorizes.
pub(super) fn greatest_magnitude(values: &[f32]) -> f32 {
    f32::from_bits(vectorized!(|_simd| values
        .iter()
        .fold(0, |peak, x| x.abs().to_bits().max(peak))))
}

/// Whether `samples` keep their density up to their largest value, as they do when many have wrapped.
/// Under noise alone, the last twelfth of the range holds a tenth as many as the one before.
pub(crate) fn has_hard_edge(samples: &[C32]) -> bool {
    let values: &[f32] = bytemuck::cast_slice(samples);
    let peak = greatest_magnitude(values);
    let above = |share: f32| -> u32 {
        vectorized!(|_simd| values
            .iter()
            .map(|x| u32::from(x.abs() > share * peak))
            .sum())
    };
    3 * above(11.0 / 12.0) > above(10.0 / 12.0)
}

/// Where neighbours are alike, a run of values wraps together, and the spectrum shows only its ends.
/// This first guess shifts each value that then lies nearer to the one before it (Itoh, 1982), once
/// the signal's mean turn between samples is allowed for.
pub(super) fn guess(held: &[C32], shifts: &[C32], changes: &mut [C32]) {
    /// With less correlation than this, the guess adds as many errors as it removes.
    const ALIKE: f32 = 0.3;
    for _ in 0..2 {
        let value = |n: usize| held[n] + changes[n];
        let (product, energy) = (1..held.len()).fold((C32::ZERO, 0.0), |sums, n| {
            (
                sums.0 + value(n) * value(n - 1).conj(),
                sums.1 + value(n).norm_sqr(),
            )
        });
        if product.norm() <= ALIKE * energy {
            return;
        }
        let (turn, mut last) = (product / product.norm(), C32::ZERO);
        for ((held, shift), change) in held.iter().zip(shifts).zip(&mut *changes) {
            let apart = last * turn - held;
            let choose =
                |apart: f32, shift: f32| f32::from(2.0 * apart * shift > shift * shift) * shift;
            *change = C32::new(choose(apart.re, shift.re), choose(apart.im, shift.im));
            last = held + *change;
        }
    }
}
