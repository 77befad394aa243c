//! Finds where symbols start, from how each prefix repeats the end of its symbol (van de Beek, Sandell
//! and Börjesson, 1997).

use std::f64::consts::TAU;

use crate::dsp::simd::vectorized;
use crate::dsp::{C32, sum_and_energy};
use crate::waveform::Mode;

/// Where the prefixes of one kind of symbol stand out most.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    /// Their correlation, in deviations of what noise would show.
    pub strength: f32,
    /// The middle of the first prefix of a round.
    pub window: usize,
    /// The carrier offset modulo one tone, in cycles per sample.
    pub cfo: f64,
}

#[derive(Default)]
pub(super) struct Search {
    /// For each sample of a round, the products summed over the rounds, and then over all before it.
    sums: Vec<C32>,
}

impl Search {
    pub fn sight(&mut self, samples: &[C32], mode: &Mode) -> Sighting {
        let (size, prefix) = (mode.layout.fft_size(), mode.layout.prefix());
        let (period, len) = (
            mode.window_offset(mode.round()),
            samples.len().saturating_sub(size),
        );
        self.sums.clear();
        self.sums.resize(period + prefix, C32::ZERO);
        let variance = vectorized!(|simd| {
            for (copies, originals) in samples[..len]
                .chunks(period)
                .zip(samples[samples.len() - len..].chunks(period))
            {
                for ((sum, copy), original) in self.sums.iter_mut().zip(copies).zip(originals) {
                    *sum += original * copy.conj();
                }
            }
            let mean = sum_and_energy(simd, samples, C32::ZERO).0 / samples.len() as f32;
            sum_and_energy(simd, samples, mean).1 / samples.len() as f32
        });
        // DC and narrow signals correlate everywhere alike.
        let background = self.sums.iter().sum::<C32>() / len as f32;
        for (at, sum) in self.sums[..period].iter_mut().enumerate() {
            *sum -= background * ((len + period - 1 - at) / period) as f32;
        }
        self.sums.copy_within(..prefix, period);
        let mut total = C32::ZERO;
        for sum in &mut self.sums {
            (*sum, total) = (total, total + *sum);
        }
        let over_prefixes = |start: usize| {
            let starts =
                (0..mode.round()).map(|symbol| (start + mode.window_offset(symbol)) % period);
            (
                starts
                    .map(|at| self.sums[at + prefix] - self.sums[at])
                    .sum::<C32>(),
                start,
            )
        };
        let candidates = (0..period).step_by(prefix.div_ceil(16)).map(over_prefixes);
        let by_power = |a: &(C32, _), b: &(C32, _)| a.0.norm_sqr().total_cmp(&b.0.norm_sqr());
        let (sum, start) = candidates.max_by(by_power).unwrap_or_default();
        let count = (len * prefix * mode.round()) as f32 / period as f32;
        let strength = sum.norm() / (variance * count.sqrt());
        Sighting {
            strength: if strength.is_finite() { strength } else { 0.0 },
            window: (start + prefix / 2) % period,
            cfo: f64::from(sum.arg()) / (TAU * size as f64),
        }
    }
}
