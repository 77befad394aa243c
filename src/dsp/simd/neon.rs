//! NEON on 64-bit Arm. Each vector is four registers.

#![allow(unsafe_code)]

use std::arch::aarch64::*;
use std::mem::transmute;

use super::instructions::intrinsics;
use super::{LANES, Simd};

#[derive(Clone, Copy)]
pub(crate) struct Neon(());

impl Neon {
    /// Linux, macOS and Windows all require NEON, so it is known when compiling.
    pub(super) fn detect() -> Option<Self> {
        cfg!(all(target_feature = "neon", target_endian = "little")).then_some(Self(()))
    }
}

/// Applies an intrinsic to each quarter.
macro_rules! each {
    ($intrinsic:expr; $($argument:ident),*) => {[
        $intrinsic($($argument[0]),*),
        $intrinsic($($argument[1]),*),
        $intrinsic($($argument[2]),*),
        $intrinsic($($argument[3]),*),
    ]};
}

/// NEON cannot gather one bit from each lane. A true lane keeps its bit of these, and they are summed.
const PLACES: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];

type F = [float32x4_t; 4];
type M = [uint32x4_t; 4];
type B = [uint8x16_t; 4];

impl Simd for Neon {
    type Floats = F;
    type Flags = M;
    type Bytes = B;

    intrinsics! {
        fn splat(value: f32) -> F { [vdupq_n_f32(value); 4] }
        fn load(values: &[f32; LANES]) -> F { transmute::<[f32; LANES], F>(*values) }
        fn to_array(a: F) -> [f32; LANES] { transmute::<F, [f32; LANES]>(a) }

        fn add(a: F, b: F) -> F { each!(vaddq_f32; a, b) }
        fn sub(a: F, b: F) -> F { each!(vsubq_f32; a, b) }
        fn mul(a: F, b: F) -> F { each!(vmulq_f32; a, b) }
        fn div(a: F, b: F) -> F { each!(vdivq_f32; a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { each!(vfmaq_f32; c, a, b) }
        fn mul_sub(a: F, b: F, c: F) -> F { let c = each!(vnegq_f32; c); each!(vfmaq_f32; c, a, b) }
        // NEON's own minimum and maximum treat NaN otherwise than the trait asks.
        fn min(a: F, b: F) -> F { let first = each!(vcltq_f32; a, b); each!(vbslq_f32; first, a, b) }
        fn max(a: F, b: F) -> F { let first = each!(vcgtq_f32; a, b); each!(vbslq_f32; first, a, b) }

        fn abs(a: F) -> F { each!(vabsq_f32; a) }
        fn sqrt(a: F) -> F { each!(vsqrtq_f32; a) }
        fn floor(a: F) -> F { each!(vrndmq_f32; a) }
        // The estimates have 8 bits, and a Newton step doubles that. For a subnormal number the step
        // overflows to minus infinity, hence its magnitude.
        fn approximate_recip(a: F) -> F {
            let estimate = each!(vrecpeq_f32; a);
            let step = each!(vrecpsq_f32; a, estimate);
            let step = each!(vabsq_f32; step);
            each!(vmulq_f32; estimate, step)
        }
        fn approximate_rsqrt(a: F) -> F {
            let estimate = each!(vrsqrteq_f32; a);
            let square = each!(vmulq_f32; estimate, estimate);
            let step = each!(vrsqrtsq_f32; a, square);
            let step = each!(vabsq_f32; step);
            each!(vmulq_f32; estimate, step)
        }
        fn integer_bits(a: F) -> F { let whole = each!(vcvtnq_s32_f32; a); each!(vreinterpretq_f32_s32; whole) }

        fn less(a: F, b: F) -> M { each!(vcltq_f32; a, b) }
        fn less_or_equal(a: F, b: F) -> M { each!(vcleq_f32; a, b) }
        fn equal(a: F, b: F) -> M { each!(vceqq_f32; a, b) }
        fn select(flags: M, yes: F, no: F) -> F { each!(vbslq_f32; flags, yes, no) }
        fn bitmask(flags: M) -> u16 {
            let [a, b, c, d] = each!(vreinterpretq_u8_u32; flags);
            let lanes = vuzp1q_u8(vuzp1q_u8(a, b), vuzp1q_u8(c, d));
            let bits = vandq_u8(lanes, transmute::<[u8; 16], uint8x16_t>(PLACES));
            u16::from_le_bytes([vaddv_u8(vget_low_u8(bits)), vaddv_u8(vget_high_u8(bits))])
        }

        fn deinterleave(a: F, b: F) -> [F; 2] {
            let (first, second) = ([a[0], a[2], b[0], b[2]], [a[1], a[3], b[1], b[3]]);
            [each!(vuzp1q_f32; first, second), each!(vuzp2q_f32; first, second)]
        }
        fn to_pairs(even: F, odd: F) -> [[f32; LANES]; 2] {
            let (low, high) = (each!(vzip1q_f32; even, odd), each!(vzip2q_f32; even, odd));
            transmute::<[F; 2], [[f32; LANES]; 2]>([[low[0], high[0], low[1], high[1]], [low[2], high[2], low[3], high[3]]])
        }
        fn swap_pairs(a: F) -> F { each!(vrev64q_f32; a) }
        fn sum_pairs(a: F) -> [f32; 2] {
            let four = vaddq_f32(vaddq_f32(a[0], a[2]), vaddq_f32(a[1], a[3]));
            transmute::<float32x2_t, [f32; 2]>(vadd_f32(vget_low_f32(four), vget_high_f32(four)))
        }
        fn greatest(a: F) -> f32 {
            vmaxnmvq_f32(vmaxnmq_f32(vmaxnmq_f32(a[0], a[2]), vmaxnmq_f32(a[1], a[3])))
        }

        fn load_bytes(values: &[u8; 64]) -> B { transmute::<[u8; 64], B>(*values) }
        fn add_compare_select(paths: B, costs: u32, branches: &[[u8; 64]; 2]) -> (B, u64) {
            let (first, second) = ([paths[0], paths[2], paths[0], paths[2]], [paths[1], paths[3], paths[1], paths[3]]);
            let (even, odd) = (each!(vuzp1q_u8; first, second), each!(vuzp2q_u8; first, second));

            let costs = [vreinterpretq_u8_u32(vdupq_n_u32(costs)); 4];
            let [from_even, from_odd] = transmute::<[[u8; 64]; 2], [B; 2]>(*branches);
            let (from_even, from_odd) = (each!(vqtbl1q_u8; costs, from_even), each!(vqtbl1q_u8; costs, from_odd));
            let (even, odd) = (each!(vqaddq_u8; even, from_even), each!(vqaddq_u8; odd, from_odd));

            let (odd_won, places) = (each!(vcleq_u8; odd, even), transmute::<[[u8; 16]; 4], B>([PLACES; 4]));
            let [a, b, c, d] = each!(vandq_u8; odd_won, places);
            let nibbles = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
            let bits = vreinterpretq_u64_u8(vpaddq_u8(nibbles, nibbles));
            (each!(vminq_u8; even, odd), vgetq_lane_u64::<0>(bits))
        }
        fn subtract_least(a: B) -> B {
            let least = [vdupq_n_u8(vminvq_u8(vminq_u8(vminq_u8(a[0], a[1]), vminq_u8(a[2], a[3])))); 4];
            each!(vsubq_u8; a, least)
        }
    }
}
