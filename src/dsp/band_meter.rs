//! The share of a signal's power that lies in a band.

use std::f32::consts::PI;

use super::{Aligned, C32, Fft};

const SIZE: usize = 256;
/// No more segments than this are read, spread over the samples.
const SEGMENTS: usize = 8;

/// A short, windowed periodogram.
#[derive(Clone)]
pub(crate) struct BandMeter {
    fft: Fft,
    window: [f32; SIZE],
    work: Aligned<C32>,
}

impl BandMeter {
    pub fn new() -> Self {
        Self {
            fft: Fft::new(SIZE),
            window: std::array::from_fn(|n| (PI * n as f32 / SIZE as f32).sin().powi(2)),
            work: Aligned::new(SIZE),
        }
    }

    /// The share from `low` to `high`, in cycles per sample, leaving out DC. It is 1 if there is
    /// nothing to measure.
    pub fn share(&mut self, samples: &[C32], (low, high): (f64, f64)) -> f32 {
        let first = (low * SIZE as f64).floor() as isize;
        let bins = first
            ..=(high * SIZE as f64)
                .ceil()
                .min((first + SIZE as isize - 1) as f64) as isize;
        let (mut inside, mut total) = (0.0, 0.0);
        let step = (samples.len() / SIZE).div_ceil(SEGMENTS).max(1);
        for segment in samples.chunks_exact(SIZE).step_by(step) {
            for ((value, sample), weight) in self.work.iter_mut().zip(segment).zip(self.window) {
                *value = sample * (weight / SIZE as f32);
            }
            self.fft.forward(&mut self.work);
            // The window spreads DC over three bins.
            [SIZE - 1, 0, 1]
                .into_iter()
                .for_each(|bin| self.work[bin] = C32::ZERO);
            let power = |bin: isize| self.work[bin.rem_euclid(SIZE as isize) as usize].norm_sqr();
            inside += bins.clone().map(power).sum::<f32>();
            total += self.work.iter().map(C32::norm_sqr).sum::<f32>();
        }
        if total > 0.0 { inside / total } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn divides_two_tones_and_ignores_dc() {
        let tone = |n: usize, cycles: f32| C32::cis(2.0 * PI * cycles * n as f32);
        let samples: Vec<_> = (0..3000)
            .map(|n| tone(n, -0.2) + 3.0 * tone(n, 0.31) + 5.0)
            .collect();
        for (band, share) in [((-0.3, 0.1), 0.1), ((0.25, 0.6), 0.9), ((-0.5, 0.5), 1.0)] {
            assert!((BandMeter::new().share(&samples, band) - share).abs() < 1e-3);
        }
    }
}
