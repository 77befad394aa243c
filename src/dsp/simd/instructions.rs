//! What an instruction set has to offer.

use super::LANES;

/// The operations of one instruction set. A value of such a type proves that the processor has
/// it. Kernels use [`Reals`](super::Reals), which wraps these in operators.
pub(crate) trait Simd: Copy {
    /// Sixteen floats.
    type Floats: Copy;
    /// Sixteen truth values.
    type Flags: Copy;
    /// Sixty-four unsigned bytes.
    type Bytes: Copy;

    fn splat(self, value: f32) -> Self::Floats;
    fn load(self, values: &[f32; LANES]) -> Self::Floats;
    fn to_array(self, a: Self::Floats) -> [f32; LANES];

    fn add(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn sub(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn mul(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn div(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// `a * b + c`, rounded once or twice.
    fn mul_add(self, a: Self::Floats, b: Self::Floats, c: Self::Floats) -> Self::Floats;
    /// `a * b - c`, rounded once or twice.
    fn mul_sub(self, a: Self::Floats, b: Self::Floats, c: Self::Floats) -> Self::Floats;
    /// `b` if either is NaN.
    fn min(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// `b` if either is NaN.
    fn max(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;

    fn abs(self, a: Self::Floats) -> Self::Floats;
    fn sqrt(self, a: Self::Floats) -> Self::Floats;
    fn floor(self, a: Self::Floats) -> Self::Floats;
    /// Good to 11 bits.
    fn approximate_recip(self, a: Self::Floats) -> Self::Floats;
    /// The reciprocal of the square root, good to 11 bits.
    fn approximate_rsqrt(self, a: Self::Floats) -> Self::Floats;
    /// The nearest `i32`, left in the float's bits.
    fn integer_bits(self, a: Self::Floats) -> Self::Floats;

    fn less(self, a: Self::Floats, b: Self::Floats) -> Self::Flags;
    fn less_or_equal(self, a: Self::Floats, b: Self::Floats) -> Self::Flags;
    fn equal(self, a: Self::Floats, b: Self::Floats) -> Self::Flags;
    fn select(self, flags: Self::Flags, yes: Self::Floats, no: Self::Floats) -> Self::Floats;
    fn bitmask(self, flags: Self::Flags) -> u16;

    /// The even and the odd values of `a` followed by `b`.
    fn deinterleave(self, a: Self::Floats, b: Self::Floats) -> [Self::Floats; 2];
    /// [`Self::deinterleave`] from memory.
    #[inline(always)]
    fn load_pairs(self, values: &[[f32; LANES]; 2]) -> [Self::Floats; 2] {
        self.deinterleave(self.load(&values[0]), self.load(&values[1]))
    }
    /// The inverse of [`Self::load_pairs`].
    fn to_pairs(self, even: Self::Floats, odd: Self::Floats) -> [[f32; LANES]; 2];
    /// Exchanges each even value with the odd one after it.
    fn swap_pairs(self, a: Self::Floats) -> Self::Floats;
    /// The sums of the even and of the odd values.
    fn sum_pairs(self, a: Self::Floats) -> [f32; 2];
    fn greatest(self, a: Self::Floats) -> f32;

    fn load_bytes(self, values: &[u8; 64]) -> Self::Bytes;
    /// One step of a Viterbi decoder. Byte `n` becomes the lesser of two saturating sums:
    /// `paths[(2n + side) % 64]` plus the byte of `costs` that `branches[side][n]` names, which is
    /// below 4. Bit `n` of the other result says that side 1 won or tied.
    fn add_compare_select(
        self,
        paths: Self::Bytes,
        costs: u32,
        branches: &[[u8; 64]; 2],
    ) -> (Self::Bytes, u64);
    /// Takes the least byte from all of them.
    fn subtract_least(self, a: Self::Bytes) -> Self::Bytes;
}

/// Writes methods of [`Simd`] whose bodies are intrinsics.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $result {
            // SAFETY: `self` exists only if the processor has these instructions, and none of
            // them touches memory.
            unsafe { $body }
        }
    )*};
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use intrinsics;
