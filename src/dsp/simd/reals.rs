//! Sixteen real values, with the operators and methods of a float.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::{LANES, Simd};
use crate::dsp::C32;

#[derive(Clone, Copy)]
pub(crate) struct Reals<S: Simd>(pub(super) S, pub(super) S::Floats);

/// The result of comparing each lane.
#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd>(S, S::Flags);

/// A vector, or a number that stands for the same value in every lane.
pub(crate) trait Operand<S: Simd> {
    fn floats(self, simd: S) -> S::Floats;
}

impl<S: Simd> Operand<S> for Reals<S> {
    #[inline(always)]
    fn floats(self, _: S) -> S::Floats {
        self.1
    }
}

impl<S: Simd> Operand<S> for f32 {
    #[inline(always)]
    fn floats(self, simd: S) -> S::Floats {
        simd.splat(self)
    }
}

/// Writes methods that pass straight to an operation of [`Simd`].
macro_rules! forward {
    ($($name:ident($($argument:ident),*) = $operation:ident -> $result:ident;)*) => {$(
        #[inline(always)]
        pub fn $name(self, $($argument: impl Operand<S>),*) -> $result<S> {
            $result(self.0, self.0.$operation(self.1, $($argument.floats(self.0)),*))
        }
    )*};
}

impl<S: Simd> Reals<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self(simd, simd.splat(value))
    }

    #[inline(always)]
    pub fn load_array(simd: S, values: &[f32; LANES]) -> Self {
        Self(simd, simd.load(values))
    }

    #[inline(always)]
    pub fn to_array(self) -> [f32; LANES] {
        self.0.to_array(self.1)
    }

    /// The instruction set.
    #[inline(always)]
    pub fn token(self) -> S {
        self.0
    }

    forward! {
        mul_add(factor, term) = mul_add -> Reals;
        mul_sub(factor, term) = mul_sub -> Reals;
        min(other) = min -> Reals;
        max(other) = max -> Reals;
        abs() = abs -> Reals;
        sqrt() = sqrt -> Reals;
        floor() = floor -> Reals;
        approximate_recip() = approximate_recip -> Reals;
        approximate_rsqrt() = approximate_rsqrt -> Reals;
        integer_bits() = integer_bits -> Reals;
        swap_pairs() = swap_pairs -> Reals;
        simd_lt(other) = less -> Mask;
        simd_le(other) = less_or_equal -> Mask;
        simd_eq(other) = equal -> Mask;
    }

    #[inline(always)]
    pub fn simd_gt(self, other: impl Operand<S>) -> Mask<S> {
        Self(self.0, other.floats(self.0)).simd_lt(self)
    }

    #[inline(always)]
    pub fn simd_ge(self, other: impl Operand<S>) -> Mask<S> {
        Self(self.0, other.floats(self.0)).simd_le(self)
    }

    /// NaN becomes `low`.
    #[inline(always)]
    pub fn clamp(self, low: impl Operand<S>, high: impl Operand<S>) -> Self {
        self.max(low).min(high)
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::splat(self.0, 1.0) / self
    }

    /// The even and the odd values of `self` followed by `next`.
    #[inline(always)]
    pub fn deinterleave(self, next: Self) -> (Self, Self) {
        let [even, odd] = self.0.deinterleave(self.1, next.1);
        (Self(self.0, even), Self(self.0, odd))
    }

    #[inline(always)]
    pub fn reduce_sum(self) -> f32 {
        let [even, odd] = self.0.sum_pairs(self.1);
        even + odd
    }

    /// The sum of the lanes, read as eight samples with I and Q interleaved.
    #[inline(always)]
    pub fn sum_pairs(self) -> C32 {
        let [re, im] = self.0.sum_pairs(self.1);
        C32::new(re, im)
    }

    #[inline(always)]
    pub fn reduce_max(self) -> f32 {
        self.0.greatest(self.1)
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Reals<S>, no: Reals<S>) -> Reals<S> {
        Reals(self.0, self.0.select(self.1, yes.1, no.1))
    }

    /// Bit `n` is lane `n`.
    #[inline(always)]
    pub fn to_bitmask(self) -> u64 {
        self.0.bitmask(self.1).into()
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident $(, $assigning:ident, $assign:ident)?) => {
        impl<S: Simd, T: Operand<S>> $operator<T> for Reals<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: T) -> Self {
                Self(self.0, self.0.$method(self.1, other.floats(self.0)))
            }
        }
        $(impl<S: Simd, T: Operand<S>> $assigning<T> for Reals<S> {
            #[inline(always)]
            fn $assign(&mut self, other: T) {
                self.1 = self.0.$method(self.1, other.floats(self.0));
            }
        })?
    };
}

operator!(Add, add, AddAssign, add_assign);
operator!(Sub, sub, SubAssign, sub_assign);
operator!(Mul, mul, MulAssign, mul_assign);
operator!(Div, div);

impl<S: Simd> Neg for Reals<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::splat(self.0, -0.0) - self
    }
}
