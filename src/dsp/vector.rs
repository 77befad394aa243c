//! Sums and rotations over runs of samples of any length.

use std::f64::consts::TAU;

use super::C32;
use super::simd::*;

/// exp(j 2 pi `turns`), accurate however many whole turns there are.
#[inline]
pub(crate) fn phasor(turns: f64) -> C32 {
    C32::cis((TAU * (turns - (turns as i64) as f64)) as f32)
}

/// The sum and the energy of `samples - dc`.
#[inline(always)]
pub(crate) fn sum_and_energy<S: Simd>(simd: S, samples: &[C32], dc: C32) -> (C32, f32) {
    let (mut sums, mut energies) = (Complexes::zero(simd), splat(simd, 0.0));
    for at in vectors(samples.len()) {
        let x = Complexes::load(simd, samples, at) - Complexes::splat(simd, dc);
        sums += x;
        energies += x.norm_sqr();
    }
    let (mut sum, mut energy) = (sums.sum(), energies.reduce_sum());
    for sample in &samples[samples.len() - samples.len() % LANES..] {
        sum += sample - dc;
        energy += (sample - dc).norm_sqr();
    }
    (sum, energy)
}

/// The sum of `(later - dc) * conj(earlier - dc)`.
#[inline(always)]
pub(crate) fn correlate<S: Simd>(simd: S, later: &[C32], earlier: &[C32], dc: C32) -> C32 {
    let (mut sums, dcs) = (Complexes::zero(simd), Complexes::splat(simd, dc));
    for at in vectors(later.len()) {
        sums += (Complexes::load(simd, later, at) - dcs)
            .mul_conj(Complexes::load(simd, earlier, at) - dcs);
    }
    let mut sum = sums.sum();
    for at in later.len() - later.len() % LANES..later.len() {
        sum += (later[at] - dc) * (earlier[at] - dc).conj();
    }
    sum
}

/// A steady rotation, to be read sixteen samples at a time.
#[derive(Clone, Copy)]
pub(crate) struct Rotation<S: Simd> {
    now: Complexes<S>,
    hop: Complexes<S>,
}

impl<S: Simd> Rotation<S> {
    /// exp(j 2 pi `turns` n), from n = 0.
    #[inline(always)]
    pub fn new(simd: S, turns: f64) -> Self {
        let hop = Complexes::splat(simd, phasor(LANES as f64 * turns));
        Self {
            now: Complexes::phasors(simd, (TAU * turns) as f32),
            hop,
        }
    }

    #[inline(always)]
    pub fn times(self, simd: S, factor: C32) -> Self {
        Self {
            now: self.now * Complexes::splat(simd, factor),
            ..self
        }
    }

    #[inline(always)]
    pub fn advance(&mut self) -> Complexes<S> {
        let now = self.now;
        self.now = now * self.hop;
        now
    }

    /// Writes `(samples - dc)`, rotated, to `out`, whose length must be whole vectors.
    #[inline(always)]
    pub fn apply(mut self, simd: S, samples: &[C32], dc: C32, out: &mut [C32]) {
        let dc = Complexes::splat(simd, dc);
        for at in vectors(out.len()) {
            ((Complexes::load(simd, samples, at) - dc) * self.advance()).store(out, at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};

    #[test]
    fn kernels_match_their_definitions() {
        let (a, b, dc) = (
            noise(1029, 1.0, 1),
            noise(1029, 1.0, 2),
            C32::new(0.3, -0.2),
        );
        on_every_level(|| {
            let (sum, energy) = vectorized!(|simd| sum_and_energy(simd, &a, dc));
            assert!((sum - a.iter().map(|x| x - dc).sum::<C32>()).norm() < 1e-2);
            assert!((energy - a.iter().map(|x| (x - dc).norm_sqr()).sum::<f32>()).abs() < 1e-2);

            let want: C32 = a
                .iter()
                .zip(&b)
                .map(|(a, b)| (a - dc) * (b - dc).conj())
                .sum();
            assert!((vectorized!(|simd| correlate(simd, &a, &b, dc)) - want).norm() < 1e-2);

            let mut turned = vec![C32::ZERO; 1024];
            vectorized!(
                |simd| Rotation::new(simd, 0.25 / TAU).times(simd, C32::I).apply(
                    simd,
                    &a,
                    dc,
                    &mut turned
                )
            );
            let want: Vec<_> = (0..1024)
                .map(|n| (a[n] - dc) * C32::I * C32::cis(0.25 * n as f32))
                .collect();
            assert!(worst_error(&turned, &want) < 1e-4);
        });
    }
}
