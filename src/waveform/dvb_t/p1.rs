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

/// A signal whose neighbouring samples correlate so well is narrow, and is like itself by chance. P1
/// shows 0.2.
const NARROW: f32 = 0.6;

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
        let is_wide =
            || correlate(simd, &copy[1..], copy, C32::ZERO).norm() < NARROW * energy / 2.0;
        shifted.norm() > plain.norm().max(CLEAR * energy / 2.0) && is_wide()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    #[test]
    fn it_is_found_in_noise_and_not_in_a_narrow_signal() {
        let (body, mut samples) = (noise(SIZE, 1.0, 1), noise(40_000, 0.3, 2));
        let shifted = |n: usize| body[n] * phasor(n as f64 / SIZE as f64);
        let symbol = (0..HEAD)
            .map(shifted)
            .chain(body.iter().copied())
            .chain((HEAD..SIZE).map(shifted));
        for (sample, value) in samples[12_345..].iter_mut().zip(symbol) {
            *sample += value;
        }
        assert_eq!(count(&samples, samples.len()), 1);
        let narrow: Vec<C32> = noise(400_000, 1.0, 3)
            .windows(100)
            .map(|run| run.iter().sum())
            .collect();
        assert_eq!(count(&narrow, narrow.len()), 0);
    }
}
