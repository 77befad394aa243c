//! Plain arrays, which the compiler maps to whatever every processor of the target has, such as
//! SSE2 on x86-64. It is also the plain twin of the other instruction sets.

use std::array::from_fn;

use super::{LANES, Simd};

#[derive(Clone, Copy)]
pub(crate) struct Portable;

type F = [f32; LANES];
type M = [u32; LANES];
type B = [u8; 64];

/// Writes methods of [`Simd`] that work lane by lane.
macro_rules! lanewise {
    ($(fn $name:ident($($argument:ident),*) -> $result:ty $body:block)*) => {$(
        #[inline]
        fn $name(self, $($argument: F),*) -> $result {
            from_fn(|lane| {
                $(let $argument = $argument[lane];)*
                $body
            })
        }
    )*};
}

/// SSE2 cannot round, but adding a number this large leaves no fraction.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

impl Simd for Portable {
    type Floats = F;
    type Flags = M;
    type Bytes = B;

    #[inline]
    fn splat(self, value: f32) -> F {
        [value; LANES]
    }

    #[inline]
    fn load(self, values: &F) -> F {
        *values
    }

    #[inline]
    fn to_array(self, a: F) -> F {
        a
    }

    lanewise! {
        fn add(a, b) -> F { a + b }
        fn sub(a, b) -> F { a - b }
        fn mul(a, b) -> F { a * b }
        fn div(a, b) -> F { a / b }
        fn mul_add(a, b, c) -> F { a * b + c }
        fn mul_sub(a, b, c) -> F { a * b - c }
        fn min(a, b) -> F { if a < b { a } else { b } }
        fn max(a, b) -> F { if a > b { a } else { b } }

        fn abs(a) -> F { a.abs() }
        fn sqrt(a) -> F { a.sqrt() }
        fn floor(a) -> F { let near = a + ROUNDER - ROUNDER; if near > a { near - 1.0 } else { near } }
        fn approximate_recip(a) -> F { a.recip() }
        fn approximate_rsqrt(a) -> F { a.sqrt().recip() }
        fn integer_bits(a) -> F { f32::from_bits((a + ROUNDER - ROUNDER) as i32 as u32) }

        fn less(a, b) -> M { u32::from(a < b).wrapping_neg() }
        fn less_or_equal(a, b) -> M { u32::from(a <= b).wrapping_neg() }
        fn equal(a, b) -> M { u32::from(a == b).wrapping_neg() }
    }

    #[inline]
    fn select(self, flags: M, yes: F, no: F) -> F {
        from_fn(|lane| {
            if flags[lane] != 0 {
                yes[lane]
            } else {
                no[lane]
            }
        })
    }

    fn bitmask(self, flags: M) -> u16 {
        (0..LANES).fold(0, |mask, lane| mask | flags[lane] & 1 << lane) as u16
    }

    fn deinterleave(self, a: F, b: F) -> [F; 2] {
        let both = [a, b];
        let both = both.as_flattened();
        [
            from_fn(|lane| both[2 * lane]),
            from_fn(|lane| both[2 * lane + 1]),
        ]
    }

    fn to_pairs(self, even: F, odd: F) -> [F; 2] {
        bytemuck::cast::<[[f32; 2]; LANES], _>(from_fn(|lane| [even[lane], odd[lane]]))
    }

    fn swap_pairs(self, a: F) -> F {
        from_fn(|lane| a[lane ^ 1])
    }

    fn sum_pairs(self, a: F) -> [f32; 2] {
        let four: [f32; 4] = from_fn(|lane| (a[lane] + a[lane + 8]) + (a[lane + 4] + a[lane + 12]));
        [four[0] + four[2], four[1] + four[3]]
    }

    fn greatest(self, a: F) -> f32 {
        a.into_iter().fold(f32::NEG_INFINITY, f32::max)
    }

    #[inline]
    fn load_bytes(self, values: &B) -> B {
        *values
    }

    /// Inlined, its loops are unrolled before the compiler has vectorized them.
    #[inline(never)]
    fn add_compare_select(self, paths: B, costs: u32, branches: &[B; 2]) -> (B, u64) {
        let [a, b, c, d] = costs.to_le_bytes();
        let cost = |index: u8| {
            let only = |bit: u8| u8::from(index & bit != 0).wrapping_neg();
            let (low, high) = (a ^ (a ^ b) & only(1), c ^ (c ^ d) & only(1));
            low ^ (low ^ high) & only(2)
        };
        let (mut lesser, mut flags) = ([0; 64], [0; 64]);
        for half in [0, 32] {
            for (lane, pair) in paths.as_chunks().0.iter().enumerate() {
                let (pair, at) = (u16::from_le_bytes(*pair), half + lane);
                let even = (pair as u8).saturating_add(cost(branches[0][at]));
                let odd = ((pair >> 8) as u8).saturating_add(cost(branches[1][at]));
                (lesser[at], flags[at]) = (even.min(odd), u8::from(odd <= even));
            }
        }
        // The product gathers the low bit of each of eight bytes into its top byte.
        let gather =
            |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let eights = flags.as_chunks().0.iter().rev();
        (
            lesser,
            eights.fold(0, |mask, eight| mask << 8 | gather(eight)),
        )
    }

    #[inline(never)]
    fn subtract_least(self, a: B) -> B {
        let least = a.into_iter().fold(u8::MAX, u8::min);
        a.map(|byte| byte - least)
    }
}
