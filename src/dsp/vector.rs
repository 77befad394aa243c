//! Sums and rotations over runs of samples of any length.

use std::f64::consts::TAU;

use super::C32;
use super::simd::*;

/// exp(j 2 pi `turns`), accurate however many whole turns there are.
#[inline]
pub(crate) fn phasor(turns: f64) -> C32 {
    C32::cis((TAU * (turns - (turns as i64) as f64)) as f32)
}

/// The value that the share `rank` of `values` lies below. It reorders them.
pub(crate) fn quantile(values: &mut [f32], rank: f32) -> f32 {
    let index = ((values.len() - 1) as f32 * rank) as usize;
    *values.select_nth_unstable_by(index, f32::total_cmp).1
}

/// The sum and the energy of `samples - dc`.
#[inline(always)]
pub(crate) fn sum_and_energy<S: Simd>(simd: S, samples: &[C32], dc: C32) -> (C32, f32) {
    let values: &[f32] = bytemuck::cast_slice(samples);
    let (mut sums, mut energies) = ([splat(simd, 0.0); 2], [splat(simd, 0.0); 2]);
    for values in values.as_chunks::<{ 2 * LANES }>().0 {
        for half in 0..2 {
            let x = load(simd, values, half * LANES) - alternate(simd, dc);
            sums[half] += x;
            energies[half] = x.mul_add(x, energies[half]);
        }
    }
    let mut sum = (sums[0] + sums[1]).sum_pairs();
    let mut energy = (energies[0] + energies[1]).reduce_sum();
    for sample in &samples[samples.len() - samples.len() % LANES..] {
        sum += sample - dc;
        energy += (sample - dc).norm_sqr();
    }
    (sum, energy)
}

/// The sum of `(later - dc) * conj(earlier - dc)`.
#[inline(always)]
pub(crate) fn correlate<S: Simd>(simd: S, later: &[C32], earlier: &[C32], dc: C32) -> C32 {
    let values: [&[f32]; 2] = [later, &earlier[..later.len()]].map(bytemuck::cast_slice);
    let [a, b] = values.map(|values| values.as_chunks::<{ 2 * LANES }>().0);
    let (mut dots, mut crosses) = ([splat(simd, 0.0); 2], [splat(simd, 0.0); 2]);
    for (a, b) in a.iter().zip(b) {
        for half in 0..2 {
            let a = load(simd, a, half * LANES) - alternate(simd, dc);
            let b = load(simd, b, half * LANES) - alternate(simd, dc);
            dots[half] = a.mul_add(b, dots[half]);
            crosses[half] = a.swap_pairs().mul_add(b, crosses[half]);
        }
    }
    let cross = (crosses[0] + crosses[1]).sum_pairs();
    let mut sum = C32::new((dots[0] + dots[1]).reduce_sum(), cross.re - cross.im);
    for at in later.len() - later.len() % LANES..later.len() {
        sum += (later[at] - dc) * (earlier[at] - dc).conj();
    }
    sum
}

/// The strongest of `values`, and its power.
#[inline(always)]
pub(crate) fn peak<S: Simd>(simd: S, values: &[C32]) -> (usize, f32) {
    let (mut powers, mut places) = (splat(simd, 0.0), splat(simd, 0.0));
    let mut numbers = lane_numbers(simd);
    for at in vectors(values.len()) {
        let power = Complexes::load(simd, values, at).norm_sqr();
        places = power.simd_gt(powers).select(numbers, places);
        powers = powers.max(power);
        numbers += LANES as f32;
    }
    let power = powers.reduce_max();
    let lane = powers.simd_eq(power).to_bitmask().trailing_zeros() as usize % LANES;
    let mut best = (places.to_array()[lane] as usize, power);
    for (at, value) in values.iter().enumerate().skip(values.len() / LANES * LANES) {
        if value.norm_sqr() > best.1 {
            best = (at, value.norm_sqr());
        }
    }
    best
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
            now: Complexes::phasors(lane_numbers(simd) * turns as f32),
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

            for len in [5, 1029] {
                let powers = a[..len].iter().map(C32::norm_sqr).enumerate();
                let want = powers.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
                assert_eq!(vectorized!(|simd| peak(simd, &a[..len])).0, want.0);
            }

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
