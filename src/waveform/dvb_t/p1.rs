//! Recognises the P1 symbol that opens each frame of DVB-T2 (EN 302 755, 9.8).
//!
//! It is 1024 samples. Their first 542 come before them too, and their last 482 after them, and both
//! copies are higher by one carrier.

use crate::dsp::simd::vectorized;
use crate::dsp::{C32, correlate, phasor, sum_and_energy};

const SIZE: usize = 1024;
const HEAD: usize = 542;
const TAIL: usize = SIZE - HEAD;

/// Products are summed in runs of this many samples, and so many runs fit inside each copy.
const RUN: usize = 32;
const RUNS: usize = 14;

/// The correlation that both copies must show. Noise gives each one 0.05.
const CLEAR: f32 = 0.35;

/// How many start before the sample `end`.
pub(super) fn count(samples: &[C32], end: usize) -> u64 {
    let last = end.min(samples.len().saturating_sub(2 * SIZE));
    let (mut count, mut start) = (0, 0);
    while start < last {
        let is_found =
            is_copy(samples, start, (0, HEAD)) && is_copy(samples, start + 2 * HEAD, (TAIL, 0));
        count += u64::from(is_found);
        start += if is_found { 2 * SIZE } else { 4 * RUN };
    }
    count
}

/// Whether, from `start` on, the samples at the first offset are those at the second, one carrier
/// higher. A steady tone is more like itself without that.
fn is_copy(samples: &[C32], start: usize, (copy, original): (usize, usize)) -> bool {
    let [copy, original] = [copy, original].map(|offset| &samples[start + offset..][..RUNS * RUN]);
    vectorized!(|simd| {
        let (mut shifted, mut plain) = (C32::ZERO, C32::ZERO);
        let step = phasor(RUN as f64 / SIZE as f64);
        for (copy, original) in copy.chunks(RUN).zip(original.chunks(RUN)) {
            let product = correlate(simd, copy, original, C32::ZERO);
            (shifted, plain) = (shifted * step + product, plain + product);
        }
        let energy =
            sum_and_energy(simd, copy, C32::ZERO).1 + sum_and_energy(simd, original, C32::ZERO).1;
        shifted.norm() > plain.norm().max(CLEAR * energy / 2.0)
    })
}
