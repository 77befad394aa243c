//! Lowers a sample rate by a whole factor, with the filter of a [`Resampler`](super::Resampler) in half its time.
//!
//! The samples are dealt out to a row for each phase, so that neighbouring outputs go side by side. The
//! first row needs only one tap, since the filter is zero at every other whole output.

use super::C32;
use super::resample::Lowpass;
use super::simd::*;

/// The outputs that are worked out together.
const RUN: usize = 32;
/// The samples in a vector.
const APART: usize = LANES / 2;
/// It has room for so many samples at a time when it is built.
const USUAL: usize = 1 << 14;

pub(crate) struct Decimator {
    /// Each starts `half` outputs before the next one, and has room for a run more than it holds.
    rows: Vec<Vec<C32>>,
    /// For each row but the first.
    taps: Vec<f32>,
    half: usize,
    /// The samples in the rows.
    held: usize,
}

impl Decimator {
    /// `passband` is a share of the lower rate.
    pub fn new(factor: usize, passband: f64) -> Self {
        let filter = Lowpass::new((factor as f64).recip(), passband);
        let half = (filter.taps / 2).div_ceil(factor);
        let tap = |phase: usize, at: usize| {
            let time = (at as f64 - half as f64) * factor as f64 + phase as f64;
            if 2.0 * time.abs() < filter.taps as f64 {
                filter.at(time) as f32
            } else {
                0.0
            }
        };
        Self {
            rows: vec![vec![C32::ZERO; 2 * half + RUN + 2 + USUAL / factor]; factor],
            taps: (1..factor)
                .flat_map(|phase| (0..2 * half).map(move |at| tap(phase, at)))
                .collect(),
            half,
            held: half * factor,
        }
    }

    /// How many input samples on either side of its own time an output depends on.
    pub fn reach(&self) -> usize {
        self.half * self.rows.len()
    }

    /// Takes the next input, and appends every output that is now complete.
    pub fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        let (factor, total) = (self.rows.len(), self.held + input.len());
        for (phase, row) in self.rows.iter_mut().enumerate() {
            row.resize(row.len().max(total / factor + RUN + 1), C32::ZERO);
            let first = (phase + factor - self.held % factor) % factor;
            let own = input.get(first..).unwrap_or_default();
            let places = &mut row[(self.held + first) / factor..];
            // The compiler uses vectors for a stride that it knows.
            vectorized!(|_simd| match factor {
                2 => pick(own, 2, places),
                3 => pick(own, 3, places),
                4 => pick(own, 4, places),
                _ => pick(own, factor, places),
            });
        }
        let count = (total / factor + 1).saturating_sub(2 * self.half);
        vectorized!(|simd| for start in (0..count).step_by(RUN) {
            output.extend_from_slice(&self.run(simd, start)[..RUN.min(count - start)]);
        });
        for row in &mut self.rows {
            row.copy_within(count..total / factor + 1, 0);
        }
        self.held = total - count * factor;
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, start: usize) -> [C32; RUN] {
        let centre: &[f32] = bytemuck::cast_slice(&self.rows[0][start + self.half..][..RUN]);
        let mut sums = [splat(simd, 0.0); 2 * RUN / LANES];
        for (part, sum) in sums.iter_mut().enumerate() {
            *sum = load(simd, centre, part * LANES) * (self.rows.len() as f32).recip();
        }
        for (row, taps) in self.rows[1..]
            .iter()
            .zip(self.taps.chunks_exact(2 * self.half))
        {
            // Taps that lie a vector apart meet the same vectors, so each of those is loaded once for both.
            let windows = row[start..].array_windows::<{ RUN + 2 * APART }>();
            let (paired, rest) = taps.as_chunks::<{ 2 * APART }>();
            for (window, taps) in windows.step_by(2 * APART).zip(paired) {
                for at in 0..APART {
                    let values: &[f32] = bytemuck::cast_slice(&window[at..][..RUN + APART]);
                    let mut early = load(simd, values, 0);
                    for (part, sum) in sums.iter_mut().enumerate() {
                        let late = load(simd, values, (part + 1) * LANES);
                        *sum = late.mul_add(taps[at + APART], early.mul_add(taps[at], *sum));
                        early = late;
                    }
                }
            }
            let windows = row[start + taps.len() - rest.len()..].array_windows::<RUN>();
            for (window, &weight) in windows.zip(rest) {
                let values: &[f32] = bytemuck::cast_slice(window);
                for (part, sum) in sums.iter_mut().enumerate() {
                    *sum = load(simd, values, part * LANES).mul_add(weight, *sum);
                }
            }
        }
        let mut outputs = [C32::ZERO; RUN];
        for (part, sum) in sums.into_iter().enumerate() {
            store(sum, bytemuck::cast_slice_mut(&mut outputs), part * LANES);
        }
        outputs
    }

    /// Ends the stream: appends the outputs up to the time at which the input ended, and starts afresh.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        let mut missing = self.reach() - 1;
        while missing > 0 {
            let zeros = &[C32::ZERO; RUN][..missing.min(RUN)];
            self.process(zeros, output);
            missing -= zeros.len();
        }
        self.rows
            .iter_mut()
            .for_each(|row| row[..self.half].fill(C32::ZERO));
        self.held = self.reach();
    }
}

/// Copies the first of each `stride` samples, with I and Q as one word.
#[inline(always)]
fn pick(samples: &[C32], stride: usize, places: &mut [C32]) {
    let words: &[[u8; 8]] = bytemuck::cast_slice(samples);
    let places: &mut [[u8; 8]] =
        bytemuck::cast_slice_mut(&mut places[..words.len().div_ceil(stride)]);
    for (place, group) in places.iter_mut().zip(words.chunks_exact(stride)) {
        *place = group[0];
    }
    if let Some(last) = places.len().checked_sub(1) {
        places[last] = words[last * stride];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Resampler;
    use crate::dsp::testing::{noise, worst_error};

    #[test]
    fn it_gives_what_the_resampler_does_however_the_stream_is_cut() {
        for (factor, len) in [(2, 1001), (3, 999), (4, 1002), (8, 3000), (5, 3)] {
            let (input, mut want) = (noise(len, 1.0, 1), Vec::new());
            let mut resampler = Resampler::new(1.0 / factor as f64, 0.87).unwrap();
            resampler.process(&input, &mut want);
            resampler.finish(&mut want);
            on_every_level(|| {
                let mut decimator = Decimator::new(factor, 0.87);
                let [whole, pieces] = [len, 7].map(|piece| {
                    let mut got = Vec::new();
                    input
                        .chunks(piece)
                        .for_each(|piece| decimator.process(piece, &mut got));
                    decimator.finish(&mut got);
                    got
                });
                assert!(whole == pieces && whole.len() == want.len());
                assert!(worst_error(&whole, &want) < 1e-3);
            });
        }
    }
}
