//! Tellado's tone reservation (eq. 15): the values on the reserved tones that give the lowest
//! peak. The convex program is solved by Douglas-Rachford splitting, at two FFTs an iteration.

use crate::dsp::{C32, Fft};
use crate::error::within;
use crate::transmit::PeakReducer;
use crate::waveform::Layout;
use crate::{Error, Result};

/// The magnitude that an iteration cuts from the peaks in all, for each sample of the symbol.
const CUT: f32 = 0.06;
const RELAXATION: f32 = 1.8;
const MOST_ITERATIONS: usize = 100_000;

pub(super) struct Tellado {
    fft: Fft,
    iterations: usize,
    /// 1/N on the bins of reserved tones, and 0 elsewhere.
    mask: Vec<f32>,
    original: Vec<C32>,
    /// The splitting's own variable.
    state: Vec<C32>,
    limited: Vec<C32>,
    /// The original plus something on the reserved tones.
    allowed: Vec<C32>,
    magnitudes: Vec<f32>,
}

impl Tellado {
    pub fn new(layout: &Layout, iterations: usize) -> Result<Self> {
        if layout.reserved().is_empty() {
            return Err(Error::setting(
                "tellado needs reserved tones, but the waveform has none: give it some with `reserved`",
            ));
        }
        let size = layout.fft_size();
        let mut mask = vec![0.0; size];
        for column in layout.reserved() {
            mask[(column + size - layout.centre()) % size] = (size as f32).recip();
        }
        let zeros = || vec![C32::ZERO; size];
        Ok(Self {
            fft: Fft::new(size),
            iterations: within("the iterations of tellado", iterations, 1..=MOST_ITERATIONS)?,
            mask,
            original: zeros(),
            state: zeros(),
            limited: zeros(),
            allowed: zeros(),
            magnitudes: vec![0.0; size],
        })
    }

    /// The proximal step of the peak: limits `state` at the level that cuts [`CUT`] from it.
    fn limit(&mut self) {
        self.magnitudes
            .iter_mut()
            .zip(&self.state)
            .for_each(|(m, x)| *m = x.norm_sqr().sqrt());
        let cut = CUT * self.state.len() as f32;
        let mut level = 0.0;
        // Each step drops the samples under the last level, so the level rises until it is right.
        loop {
            let over = self.magnitudes.iter().filter(|&&m| m > level);
            let (sum, count) = over.fold((0.0, 0.0), |(sum, count), m| (sum + m, count + 1.0));
            let next = (sum - cut) / count;
            if next > level { level = next } else { break }
        }
        for ((limited, x), magnitude) in self
            .limited
            .iter_mut()
            .zip(&self.state)
            .zip(&self.magnitudes)
        {
            *limited = x * (level / magnitude).min(1.0);
        }
    }

    /// Projects the reflection of `state` in `limited` on the symbols that carry the same data.
    fn project(&mut self) {
        for (n, change) in self.allowed.iter_mut().enumerate() {
            *change = 2.0 * self.limited[n] - self.state[n] - self.original[n];
        }
        self.fft.forward(&mut self.allowed);
        self.allowed
            .iter_mut()
            .zip(&self.mask)
            .for_each(|(tone, mask)| *tone *= mask);
        self.fft.inverse(&mut self.allowed);
        self.allowed
            .iter_mut()
            .zip(&self.original)
            .for_each(|(sample, original)| *sample += original);
    }
}

impl PeakReducer for Tellado {
    fn covers_header(&self) -> bool {
        true
    }

    fn reduce(&mut self, symbol: &mut [C32]) {
        self.original.copy_from_slice(symbol);
        self.state.copy_from_slice(symbol);
        let mut lowest = peak_power(symbol);
        for _ in 0..self.iterations {
            self.limit();
            self.project();
            for ((state, allowed), limited) in
                self.state.iter_mut().zip(&self.allowed).zip(&self.limited)
            {
                *state += RELAXATION * (allowed - limited);
            }
            let peak = peak_power(&self.allowed);
            if peak < lowest {
                lowest = peak;
                symbol.copy_from_slice(&self.allowed);
            }
        }
    }
}

fn peak_power(samples: &[C32]) -> f32 {
    samples.iter().map(C32::norm_sqr).fold(0.0, f32::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;
    use crate::waveform::{NativeSpec, Waveform};

    #[test]
    fn the_peak_is_near_the_dual_bound_and_only_reserved_tones_change() {
        for (fft_size, reserved) in [(256, 51), (67, 10)] {
            let waveform = Waveform::native(&NativeSpec {
                fft_size,
                reserved,
                ..NativeSpec::default()
            })
            .unwrap();
            let (layout, mut fft) = (waveform.layout(), Fft::new(fft_size));
            let is_reserved = |bin: usize| {
                layout
                    .reserved()
                    .contains(&((bin + fft_size / 2) % fft_size))
            };
            let original = noise(fft_size, 1.0, 3);
            let mut symbol = original.clone();
            Tellado::new(layout, 100).unwrap().reduce(&mut symbol);

            let mut change: Vec<C32> = symbol.iter().zip(&original).map(|(a, b)| a - b).collect();
            fft.forward(&mut change);
            assert!((0..fft_size).all(|bin| is_reserved(bin) || change[bin].norm() < 1e-3));

            // Any z with nothing on the reserved tones proves peak ≥ |⟨z, x⟩| / ‖z‖₁.
            let mut long = Tellado::new(layout, 3000).unwrap();
            long.reduce(&mut original.clone());
            long.limit();
            let mut dual: Vec<C32> = long
                .state
                .iter()
                .zip(&long.limited)
                .map(|(a, b)| a - b)
                .collect();
            fft.forward(&mut dual);
            (0..fft_size)
                .filter(|&bin| is_reserved(bin))
                .for_each(|bin| dual[bin] = C32::ZERO);
            fft.inverse(&mut dual);
            let product: C32 = dual.iter().zip(&original).map(|(z, x)| z.conj() * x).sum();
            let bound = product.norm() / dual.iter().map(|z| z.norm()).sum::<f32>();
            let excess_db = 10.0 * (peak_power(&symbol) / (bound * bound)).log10();
            assert!((-0.001..0.05).contains(&excess_db), "{excess_db}");
        }
    }
}
