//! AVX2 with FMA. Each vector is two registers.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::instructions::intrinsics;
use super::{LANES, Simd};

#[derive(Clone, Copy)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }
}

/// Compiles a function with the features that [`Avx2::detect`] looks for.
macro_rules! with_features {
    ($($function:tt)*) => {
        #[inline]
        #[target_feature(enable = "avx2,fma,bmi2,popcnt")]
        $($function)*
    };
}
pub(crate) use with_features;

/// The least of 32 bytes, in the lowest byte of the result.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn least_byte(a: __m256i) -> __m128i {
    let half = _mm_min_epu8(_mm256_castsi256_si128(a), _mm256_extracti128_si256::<1>(a));
    _mm_minpos_epu16(_mm_min_epu8(half, _mm_srli_epi16::<8>(half)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn sum_pairs(a: __m256) -> [f32; 2] {
    let four = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
    let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    [_mm_cvtss_f32(two), _mm_cvtss_f32(_mm_movehdup_ps(two))]
}

/// Exchanges the middle two quarters, which undoes a shuffle's stay within each half.
#[inline]
#[target_feature(enable = "avx2")]
fn swap_middle(a: __m256) -> __m256 {
    _mm256_castpd_ps(_mm256_permute4x64_pd::<0b11_01_10_00>(_mm256_castps_pd(a)))
}

/// Applies an intrinsic to both halves.
macro_rules! both {
    ($intrinsic:expr; $($argument:ident),*) => {
        [$intrinsic($($argument[0]),*), $intrinsic($($argument[1]),*)]
    };
}

const EVEN_THEN_ODD: [u8; 16] = [0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15];

type F = [__m256; 2];
type B = [__m256i; 2];

impl Simd for Avx2 {
    type Floats = F;
    type Flags = F;
    type Bytes = B;

    intrinsics! {
        fn splat(value: f32) -> F { let half = _mm256_set1_ps(value); [half, half] }
        fn load(values: &[f32; LANES]) -> F { transmute::<[f32; LANES], F>(*values) }
        fn to_array(a: F) -> [f32; LANES] { transmute::<F, [f32; LANES]>(a) }

        fn add(a: F, b: F) -> F { both!(_mm256_add_ps; a, b) }
        fn sub(a: F, b: F) -> F { both!(_mm256_sub_ps; a, b) }
        fn mul(a: F, b: F) -> F { both!(_mm256_mul_ps; a, b) }
        fn div(a: F, b: F) -> F { both!(_mm256_div_ps; a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { both!(_mm256_fmadd_ps; a, b, c) }
        fn mul_sub(a: F, b: F, c: F) -> F { both!(_mm256_fmsub_ps; a, b, c) }
        fn min(a: F, b: F) -> F { both!(_mm256_min_ps; a, b) }
        fn max(a: F, b: F) -> F { both!(_mm256_max_ps; a, b) }

        fn abs(a: F) -> F { let sign = [_mm256_set1_ps(-0.0), _mm256_set1_ps(-0.0)]; both!(_mm256_andnot_ps; sign, a) }
        fn sqrt(a: F) -> F { both!(_mm256_sqrt_ps; a) }
        fn floor(a: F) -> F { both!(_mm256_floor_ps; a) }
        fn approximate_recip(a: F) -> F { both!(_mm256_rcp_ps; a) }
        fn approximate_rsqrt(a: F) -> F { both!(_mm256_rsqrt_ps; a) }
        fn integer_bits(a: F) -> F { let whole = both!(_mm256_cvtps_epi32; a); both!(_mm256_castsi256_ps; whole) }

        fn less(a: F, b: F) -> F { both!(_mm256_cmp_ps::<_CMP_LT_OQ>; a, b) }
        fn less_or_equal(a: F, b: F) -> F { both!(_mm256_cmp_ps::<_CMP_LE_OQ>; a, b) }
        fn equal(a: F, b: F) -> F { both!(_mm256_cmp_ps::<_CMP_EQ_OQ>; a, b) }
        fn select(flags: F, yes: F, no: F) -> F { both!(_mm256_blendv_ps; no, yes, flags) }
        fn bitmask(flags: F) -> u16 { (_mm256_movemask_ps(flags[0]) | _mm256_movemask_ps(flags[1]) << 8) as u16 }

        fn deinterleave(a: F, b: F) -> [F; 2] {
            let (first, second) = ([a[0], b[0]], [a[1], b[1]]);
            let even = both!(_mm256_shuffle_ps::<0b10_00_10_00>; first, second);
            let odd = both!(_mm256_shuffle_ps::<0b11_01_11_01>; first, second);
            [both!(swap_middle; even), both!(swap_middle; odd)]
        }
        // Memory can be read and written by halves, which costs less than moving values between them.
        fn load_pairs(values: &[[f32; LANES]; 2]) -> [F; 2] {
            let fours = transmute::<[[f32; LANES]; 2], [__m128; 8]>(*values);
            let first = [_mm256_set_m128(fours[2], fours[0]), _mm256_set_m128(fours[6], fours[4])];
            let second = [_mm256_set_m128(fours[3], fours[1]), _mm256_set_m128(fours[7], fours[5])];
            [both!(_mm256_shuffle_ps::<0b10_00_10_00>; first, second), both!(_mm256_shuffle_ps::<0b11_01_11_01>; first, second)]
        }
        fn to_pairs(even: F, odd: F) -> [[f32; LANES]; 2] {
            let (low, high) = (both!(_mm256_unpacklo_ps; even, odd), both!(_mm256_unpackhi_ps; even, odd));
            let [a, b] = [both!(_mm256_castps256_ps128; low), both!(_mm256_castps256_ps128; high)];
            let [c, d] = [both!(_mm256_extractf128_ps::<1>; low), both!(_mm256_extractf128_ps::<1>; high)];
            transmute::<[__m128; 8], [[f32; LANES]; 2]>([a[0], b[0], c[0], d[0], a[1], b[1], c[1], d[1]])
        }
        fn swap_pairs(a: F) -> F { both!(_mm256_permute_ps::<0b10_11_00_01>; a) }
        fn sum_pairs(a: F) -> [f32; 2] { sum_pairs(_mm256_add_ps(a[0], a[1])) }
        fn greatest(a: F) -> f32 {
            let eight = _mm256_max_ps(a[0], a[1]);
            let four = _mm_max_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
            let two = _mm_max_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)))
        }

        fn load_bytes(values: &[u8; 64]) -> B { transmute::<[u8; 64], B>(*values) }
        fn add_compare_select(paths: B, costs: u32, branches: &[[u8; 64]; 2]) -> (B, u64) {
            let order = [transmute::<[[u8; 16]; 2], __m256i>([EVEN_THEN_ODD; 2]); 2];
            let [a, b] = both!(_mm256_shuffle_epi8; paths, order);
            let (a, b) = (_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b));
            let (even, odd) = (_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
            let (even, odd, costs) = ([even; 2], [odd; 2], [_mm256_set1_epi32(costs as i32); 2]);

            let [from_even, from_odd] = transmute::<[[u8; 64]; 2], [B; 2]>(*branches);
            let from_even = both!(_mm256_shuffle_epi8; costs, from_even);
            let from_odd = both!(_mm256_shuffle_epi8; costs, from_odd);
            let (even, odd) = (both!(_mm256_adds_epu8; even, from_even), both!(_mm256_adds_epu8; odd, from_odd));
            let lesser = both!(_mm256_min_epu8; even, odd);
            let equal = both!(_mm256_cmpeq_epi8; lesser, odd);
            let [low, high] = both!(_mm256_movemask_epi8; equal);
            (lesser, u64::from(low as u32) | u64::from(high as u32) << 32)
        }
        fn subtract_least(a: B) -> B {
            let least = _mm256_broadcastb_epi8(least_byte(_mm256_min_epu8(a[0], a[1])));
            [_mm256_sub_epi8(a[0], least), _mm256_sub_epi8(a[1], least)]
        }
    }
}
