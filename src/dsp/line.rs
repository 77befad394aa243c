//! Finding a steady tone in noise.

use std::f64::consts::TAU;

use super::simd::*;
use super::{Aligned, C32, Fft, Mixer, peak, sum_and_energy};

/// exp(j 2 pi (`phase` + `frequency` n)).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Line {
    pub frequency: f64,
    pub phase: f64,
}

/// The peaks of a periodogram that is padded to twice its length.
#[derive(Clone)]
pub(crate) struct LineFinder {
    fft: Fft,
    /// What is searched. The caller fills it, with no more than the length that was planned.
    pub series: Vec<C32>,
    spectrum: Aligned<C32>,
    threshold: f32,
}

impl LineFinder {
    pub fn new(len: usize) -> Self {
        Self {
            fft: Fft::new(2 * len),
            series: Vec::with_capacity(len),
            spectrum: Aligned::new(2 * len),
            threshold: f32::INFINITY,
        }
    }

    /// Searches for lines with `significant` times the mean bin's power. White noise lifts a bin so
    /// high with probability exp(-`significant`).
    pub fn search(&mut self, significant: f32) {
        let energy = vectorized!(|simd| sum_and_energy(simd, &self.series, C32::ZERO).1);
        self.threshold = significant * energy;
        let (filled, padding) = self.spectrum.split_at_mut(self.series.len());
        filled.copy_from_slice(&self.series);
        padding.fill(C32::ZERO);
        self.fft.forward(&mut self.spectrum);
    }

    /// The strongest line from `low` to `high` cycles per sample that has not been given yet.
    pub fn next_line(&mut self, (low, high): (f64, f64)) -> Option<Line> {
        let size = self.spectrum.len();
        let wrap = |bin: isize| if bin < 0 { bin + size as isize } else { bin } as usize;
        let mut best = (self.threshold, None);
        let [low, high] = [low, high].map(|edge| (edge * size as f64) as isize);
        for bins in [low..high.min(0), low.max(0)..high] {
            let spectrum = &self.spectrum[wrap(bins.start)..][..bins.len()];
            let (at, power) = vectorized!(|simd| peak(simd, spectrum));
            if power > best.0 {
                best = (power, Some(bins.start + at as isize));
            }
        }
        let bin = best.1?;
        let [below, top, above] = [-1, 0, 1].map(|step| self.spectrum[wrap(bin + step)].norm());
        let vertex =
            (0.5 * (above - below) / (2.0 * top - above - below).max(1e-20)).clamp(-0.5, 0.5);
        let frequency = (bin as f64 + f64::from(vertex)) / size as f64;
        let lobe = (2 * size / self.series.len()).min(size / 4) as isize;
        (-lobe..=lobe).for_each(|step| self.spectrum[wrap(bin + step)] = C32::ZERO);
        let mut mixer = Mixer::new(-frequency);
        let sum: C32 = (0..).zip(&self.series).map(|(n, x)| x * mixer.at(n)).sum();
        let phase = f64::from(sum.arg()) / TAU;
        Some(Line { frequency, phase })
    }
}
