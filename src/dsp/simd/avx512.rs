//! AVX-512, as Ice Lake, Zen 4 and later processors have it.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::instructions::intrinsics;
use super::{LANES, Simd};

#[derive(Clone, Copy)]
pub(crate) struct Avx512(());

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vbmi")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        present.then_some(Self(()))
    }
}

/// Compiles a function with the features that [`Avx512::detect`] looks for.
macro_rules! with_features {
    ($($function:tt)*) => {
        #[inline]
        #[target_feature(enable = "avx512bw,avx512dq,avx512vl,avx512vbmi,bmi2,popcnt")]
        $($function)*
    };
}
pub(crate) use with_features;

const EVEN_FLOATS: [u32; LANES] = [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30];
const ZIPPED_FLOATS: [u32; LANES] = [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23];
const EVEN_BYTES: [u8; 64] = {
    let (mut indices, mut at) = ([0; 64], 0);
    while at < 64 {
        indices[at] = 2 * at as u8;
        at += 1;
    }
    indices
};

type F = __m512;
type B = __m512i;

impl Simd for Avx512 {
    type Floats = F;
    type Flags = __mmask16;
    type Bytes = B;

    #[inline(always)]
    fn bitmask(self, flags: __mmask16) -> u16 {
        flags
    }

    intrinsics! {
        fn splat(value: f32) -> F { _mm512_set1_ps(value) }
        fn load(values: &[f32; LANES]) -> F { transmute::<[f32; LANES], F>(*values) }
        fn to_array(a: F) -> [f32; LANES] { transmute::<F, [f32; LANES]>(a) }

        fn add(a: F, b: F) -> F { _mm512_add_ps(a, b) }
        fn sub(a: F, b: F) -> F { _mm512_sub_ps(a, b) }
        fn mul(a: F, b: F) -> F { _mm512_mul_ps(a, b) }
        fn div(a: F, b: F) -> F { _mm512_div_ps(a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { _mm512_fmadd_ps(a, b, c) }
        fn mul_sub(a: F, b: F, c: F) -> F { _mm512_fmsub_ps(a, b, c) }
        fn min(a: F, b: F) -> F { _mm512_min_ps(a, b) }
        fn max(a: F, b: F) -> F { _mm512_max_ps(a, b) }

        fn abs(a: F) -> F { _mm512_abs_ps(a) }
        fn sqrt(a: F) -> F { _mm512_sqrt_ps(a) }
        fn floor(a: F) -> F { _mm512_roundscale_ps::<{ _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC }>(a) }
        fn approximate_recip(a: F) -> F { _mm512_rcp14_ps(a) }
        fn approximate_rsqrt(a: F) -> F { _mm512_rsqrt14_ps(a) }
        fn integer_bits(a: F) -> F { _mm512_castsi512_ps(_mm512_cvtps_epi32(a)) }

        fn less(a: F, b: F) -> __mmask16 { _mm512_cmp_ps_mask::<_CMP_LT_OQ>(a, b) }
        fn less_or_equal(a: F, b: F) -> __mmask16 { _mm512_cmp_ps_mask::<_CMP_LE_OQ>(a, b) }
        fn equal(a: F, b: F) -> __mmask16 { _mm512_cmp_ps_mask::<_CMP_EQ_OQ>(a, b) }
        fn select(flags: __mmask16, yes: F, no: F) -> F { _mm512_mask_blend_ps(flags, no, yes) }

        fn deinterleave(a: F, b: F) -> [F; 2] {
            let even = transmute::<[u32; LANES], B>(EVEN_FLOATS);
            let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
            [_mm512_permutex2var_ps(a, even, b), _mm512_permutex2var_ps(a, odd, b)]
        }
        fn to_pairs(even: F, odd: F) -> [[f32; LANES]; 2] {
            let low = transmute::<[u32; LANES], B>(ZIPPED_FLOATS);
            let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
            transmute::<[F; 2], [[f32; LANES]; 2]>([_mm512_permutex2var_ps(even, low, odd), _mm512_permutex2var_ps(even, high, odd)])
        }
        fn swap_pairs(a: F) -> F { _mm512_permute_ps::<0b10_11_00_01>(a) }
        fn sum_pairs(a: F) -> [f32; 2] {
            super::avx2::sum_pairs(_mm256_add_ps(_mm512_castps512_ps256(a), _mm512_extractf32x8_ps::<1>(a)))
        }
        fn greatest(a: F) -> f32 { _mm512_reduce_max_ps(a) }

        fn load_bytes(values: &[u8; 64]) -> B { transmute::<[u8; 64], B>(*values) }
        fn add_compare_select(paths: B, costs: u32, branches: &[[u8; 64]; 2]) -> (B, u64) {
            let even = transmute::<[u8; 64], B>(EVEN_BYTES);
            let odd = _mm512_add_epi8(even, _mm512_set1_epi8(1));
            let (costs, branches) = (_mm512_set1_epi32(costs as i32), transmute::<[[u8; 64]; 2], [B; 2]>(*branches));
            let even = _mm512_adds_epu8(_mm512_permutexvar_epi8(even, paths), _mm512_shuffle_epi8(costs, branches[0]));
            let odd = _mm512_adds_epu8(_mm512_permutexvar_epi8(odd, paths), _mm512_shuffle_epi8(costs, branches[1]));
            (_mm512_min_epu8(even, odd), _mm512_cmple_epu8_mask(odd, even))
        }
        fn subtract_least(a: B) -> B {
            let half = _mm256_min_epu8(_mm512_castsi512_si256(a), _mm512_extracti64x4_epi64::<1>(a));
            _mm512_sub_epi8(a, _mm512_broadcastb_epi8(super::avx2::least_byte(half)))
        }
    }
}
