//! Vectors of sixteen samples, and the choice of instruction set.
//!
//! A kernel is an `#[inline(always)]` function that is generic over [`Simd`]. [`vectorized!`]
//! compiles it once for each instruction set and picks one at run time. Closures do not inherit
//! the instruction set, so kernels use plain loops.
//!
//! Each operation is one intrinsic deep. The portable SIMD crates wrap theirs in many layers,
//! which makes kernels of this size take minutes to compile.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
mod complexes;
pub(crate) mod dispatch;
mod instructions;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod reals;

use super::C32;
pub(crate) use complexes::Complexes;
#[cfg(test)]
pub(crate) use dispatch::on_every_level;
pub(crate) use dispatch::vectorized;
pub(crate) use instructions::Simd;
pub(crate) use reals::Reals;

/// Samples in one vector. Rows of tones are padded to a multiple of it.
pub(crate) const LANES: usize = 16;

/// Where each whole vector of a row of `len` values starts.
#[inline(always)]
pub(crate) fn vectors(len: usize) -> impl Iterator<Item = usize> + Clone {
    // In this form the loop's test is the bounds check of every slice that is `len` long.
    let mut next = 0;
    std::iter::from_fn(move || {
        let at = next;
        next += LANES;
        (next <= len).then_some(at)
    })
}

/// The sixteen values from `row[at]` on.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, row: &[f32], at: usize) -> Reals<S> {
    Reals::load_array(
        simd,
        row[at..at + LANES]
            .as_array()
            .expect("the range is one vector"),
    )
}

/// Writes sixteen values from `row[at]` on.
#[inline(always)]
pub(crate) fn store<S: Simd>(values: Reals<S>, row: &mut [f32], at: usize) {
    row[at..at + LANES].copy_from_slice(&values.to_array());
}

/// Writes sixteen values, rounded to integers, from `row[at]` on.
#[inline(always)]
pub(crate) fn store_rounded<S: Simd>(values: Reals<S>, row: &mut [i32], at: usize) {
    store(values.integer_bits(), bytemuck::cast_slice_mut(row), at);
}

/// `value` in every lane.
#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Reals<S> {
    Reals::splat(simd, value)
}

/// I in the even lanes and Q in the odd ones, as samples lie in memory.
#[inline(always)]
pub(crate) fn alternate<S: Simd>(simd: S, pair: C32) -> Reals<S> {
    let pairs = [bytemuck::cast::<C32, u64>(pair); LANES / 2];
    Reals::load_array(simd, &bytemuck::cast(pairs))
}

/// 0, 1, ..., 15.
#[inline(always)]
pub(crate) fn lane_numbers<S: Simd>(simd: S) -> Reals<S> {
    let numbers = [
        0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.,
    ];
    Reals::load_array(simd, &numbers)
}

/// 2^x for x up to 127, within 7%: linear between the powers of two, which is how a float's bits
/// read as an integer (Schraudolph, 1999). Enough for weighing constellation points.
#[inline(always)]
pub(crate) fn rough_exp2<S: Simd>(x: Reals<S>) -> Reals<S> {
    const MANTISSA: f32 = (1 << 23) as f32;
    let bits = x.max(-40.0).mul_add(MANTISSA, 127.0 * MANTISSA);
    bits.integer_bits()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn complex_vectors_match_scalar_arithmetic() {
        let a: Vec<C32> = (0..16)
            .map(|n| C32::new(n as f32, 1.0 - n as f32))
            .collect();
        on_every_level(|| {
            let mut turned = [C32::ZERO; LANES];
            vectorized!(|simd| {
                let turns = lane_numbers(simd) / std::f32::consts::TAU;
                let there = Complexes::load(simd, &a, 0) * Complexes::phasors(turns * 0.5);
                there
                    .mul_conj(Complexes::phasors(turns * 0.2))
                    .store(&mut turned, 0);
            });
            for (n, (got, a)) in turned.iter().zip(&a).enumerate() {
                assert!((got - a * C32::cis(0.3 * n as f32)).norm() < 1e-4);
            }
        });
    }

    #[test]
    fn every_instruction_set_agrees_with_scalar_arithmetic() {
        let a: [f32; LANES] = std::array::from_fn(|n| (n as f32 * 1.7).sin() * 5.0);
        let b: [f32; LANES] = std::array::from_fn(|n| if n == 3 { a[3] } else { n as f32 - 7.25 });
        let scalar: [fn(f32, f32) -> f32; 10] = [
            |a, b| a / b,
            |a, b| a.min(b),
            |a, b| a.max(-b),
            |a, _| a.abs().sqrt(),
            |a, _| a.floor(),
            |a, b| a * b - 1.0,
            |a, b| if a < b { a } else { 0.0 },
            |a, b| if a >= b { 0.0 } else { b },
            |_, b| 1.0 / b,
            |_, b| 1.0 / b.abs().sqrt(),
        ];
        on_every_level(|| {
            let (got, sum, most, equal) = vectorized!(|simd| {
                let (a, b, zero) = (load(simd, &a, 0), load(simd, &b, 0), splat(simd, 0.0));
                let got = [
                    a / b,
                    a.min(b),
                    a.max(-b),
                    a.abs().sqrt(),
                    a.floor(),
                    a.mul_sub(b, 1.0),
                    a.simd_lt(b).select(a, zero),
                    a.simd_ge(b).select(zero, b),
                    b.approximate_recip(),
                    b.abs().approximate_rsqrt(),
                ];
                (
                    got.map(Reals::to_array),
                    a.reduce_sum(),
                    a.reduce_max(),
                    a.simd_eq(b).to_bitmask(),
                )
            });
            for (got, scalar) in got.iter().zip(scalar) {
                assert!(
                    (0..LANES).all(|n| (got[n] - scalar(a[n], b[n])).abs() < 2e-3),
                    "{got:?}"
                );
            }
            assert!((sum - a.iter().sum::<f32>()).abs() < 1e-4);
            assert_eq!((most, equal), (a.into_iter().fold(0.0, f32::max), 1 << 3));
        });
    }

    #[test]
    fn every_instruction_set_treats_nan_and_tiny_values_alike() {
        on_every_level(|| {
            let [lesser, greater, lost, recip, rsqrt] = vectorized!(|simd| {
                let (nan, one) = (splat(simd, f32::NAN), splat(simd, 1.0));
                // Zero, and then subnormal numbers.
                let tiny = lane_numbers(simd) * 1e-42;
                [
                    nan.min(one),
                    nan.max(one),
                    one.min(nan),
                    tiny.approximate_recip(),
                    tiny.approximate_rsqrt(),
                ]
                .map(Reals::to_array)
            });
            assert_eq!([lesser, greater], [[1.0; LANES]; 2]);
            assert!(lost.iter().all(|x| x.is_nan()));
            assert!(recip.iter().chain(&rsqrt).all(|&x| x > 1e18), "{rsqrt:?}");
        });
    }

    #[test]
    fn a_bitmask_has_each_lane_in_its_own_bit() {
        on_every_level(|| {
            for lane in 0..LANES {
                let mask = vectorized!(|simd| lane_numbers(simd).simd_eq(lane as f32).to_bitmask());
                assert_eq!(mask, 1 << lane);
            }
        });
    }

    #[test]
    fn rough_exp2_is_within_seven_percent() {
        on_every_level(|| {
            let got = vectorized!(|simd| rough_exp2(lane_numbers(simd) * -0.77).to_array());
            for (n, got) in got.iter().enumerate() {
                assert!((got / (n as f32 * -0.77).exp2() - 1.0).abs() < 0.07);
            }
        });
    }
}
