//! Power spectra by Welch's method.

use std::f32::consts::TAU;

use super::{C32, Fft};

/// Averages the spectra of the successive blocks of a stream, under a Blackman-Harris window.
#[derive(Clone)]
pub(crate) struct Spectrum {
    fft: Fft,
    window: Vec<f32>,
    block: Vec<C32>,
    sums: Vec<f64>,
    blocks: u64,
}

impl Spectrum {
    pub(crate) fn new(bins: usize) -> Self {
        let shape = |n: usize| {
            let cos = |harmonic: f32| (harmonic * TAU * n as f32 / bins as f32).cos();
            0.35875 - 0.48829 * cos(1.0) + 0.14128 * cos(2.0) - 0.01168 * cos(3.0)
        };
        let energy: f32 = (0..bins).map(|n| shape(n).powi(2)).sum();
        let scale = (energy * bins as f32).sqrt().recip();
        Self {
            fft: Fft::new(bins),
            window: (0..bins).map(|n| shape(n) * scale).collect(),
            block: Vec::with_capacity(bins),
            sums: vec![0.0; bins],
            blocks: 0,
        }
    }

    /// Forgets the stream so far.
    #[cfg(feature = "runtime")]
    pub(crate) fn reset(&mut self) {
        self.block.clear();
        self.sums.fill(0.0);
        self.blocks = 0;
    }

    /// Takes the next samples. A block that holds a NaN or an infinity is left out.
    pub(crate) fn push(&mut self, samples: &[C32]) {
        for sample in samples {
            self.block.push(sample * self.window[self.block.len()]);
            if self.block.len() == self.window.len() {
                self.add_block();
            }
        }
    }

    /// The mean power in each bin, from minus half the rate upwards. The bins add up to the
    /// signal's power.
    pub(crate) fn power(&self) -> impl Iterator<Item = f64> {
        let (positive, negative) = self.sums.split_at(self.sums.len().div_ceil(2));
        let blocks = self.blocks.max(1) as f64;
        negative.iter().chain(positive).map(move |sum| sum / blocks)
    }

    /// The power between two frequencies, in cycles per sample, if the rate holds them.
    pub(crate) fn power_in(&self, [low, high]: [f64; 2]) -> Option<f64> {
        let bin = |frequency: f64| ((frequency + 0.5) * self.sums.len() as f64).ceil() as usize;
        (low >= -0.5 && high <= 0.5).then(|| self.power().take(bin(high)).skip(bin(low)).sum())
    }

    fn add_block(&mut self) {
        self.fft.forward(&mut self.block);
        if self.block.iter().all(|bin| bin.is_finite()) {
            for (sum, bin) in self.sums.iter_mut().zip(&self.block) {
                *sum += f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2);
            }
            self.blocks += 1;
        }
        self.block.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_keeps_its_power_and_its_place() {
        let mut tone: Vec<_> = (0..1000)
            .map(|n| C32::from_polar(2.0, -0.25 * TAU * (n % 4) as f32))
            .collect();
        tone[300].re = f32::NAN;
        let mut spectrum = Spectrum::new(64);
        tone.chunks(7).for_each(|piece| spectrum.push(piece));
        let power: Vec<_> = spectrum.power().collect();
        assert!((power[13..20].iter().sum::<f64>() - 4.0).abs() < 1e-4);
        assert!(power[16] > 1.9 && power[48] < 1e-9);
    }
}
