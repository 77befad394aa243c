//! Sixteen complex values.

use std::f32::consts::PI;
use std::ops::{Add, AddAssign, Mul, Sub};

use super::{LANES, Reals, Simd, splat};
use crate::dsp::C32;

/// Sixteen complex values, with the real and imaginary parts apart.
#[derive(Clone, Copy)]
pub(crate) struct Complexes<S: Simd> {
    pub re: Reals<S>,
    pub im: Reals<S>,
}

impl<S: Simd> Complexes<S> {
    #[inline(always)]
    pub fn new(re: Reals<S>, im: Reals<S>) -> Self {
        Self { re, im }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: C32) -> Self {
        Self::new(splat(simd, value.re), splat(simd, value.im))
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, C32::ZERO)
    }

    /// exp(j 2 pi `turns`), from the Taylor series of half the angle.
    #[inline(always)]
    pub fn phasors(turns: Reals<S>) -> Self {
        let half = (turns - (turns + 0.5).floor()) * PI;
        let (square, one) = (half * half, splat(turns.token(), 1.0));
        let (mut sine, mut cosine) = (one, one);
        for n in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0f32] {
            sine = sine.mul_add(square * (-1.0 / (n * (n + 1.0))), one);
            cosine = cosine.mul_add(square * (-1.0 / (n * (n - 1.0))), one);
        }
        let root = Self::new(cosine, sine * half);
        root * root
    }

    #[inline(always)]
    pub fn load(simd: S, row: &[C32], at: usize) -> Self {
        let values: &[C32; LANES] = row[at..at + LANES].as_array().expect("one vector");
        let [re, im] = simd.load_pairs(bytemuck::cast_ref(values));
        Self::new(Reals(simd, re), Reals(simd, im))
    }

    #[inline(always)]
    pub fn store(self, row: &mut [C32], at: usize) {
        let values: &mut [C32; LANES] = row[at..at + LANES].as_mut_array().expect("one vector");
        *bytemuck::cast_mut(values) = self.re.token().to_pairs(self.re.1, self.im.1);
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self::new(self.re, -self.im)
    }

    /// `self` times the conjugate of `other`.
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        Self::new(
            self.dot(other),
            self.im.mul_sub(other.re, self.re * other.im),
        )
    }

    /// The real part of [`Self::mul_conj`].
    #[inline(always)]
    pub fn dot(self, other: Self) -> Reals<S> {
        self.re.mul_add(other.re, self.im * other.im)
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Reals<S> {
        self.dot(self)
    }

    /// `self * factor + other`.
    #[inline(always)]
    pub fn scale_add(self, factor: Reals<S>, other: Self) -> Self {
        Self::new(
            self.re.mul_add(factor, other.re),
            self.im.mul_add(factor, other.im),
        )
    }

    #[inline(always)]
    pub fn sum(self) -> C32 {
        C32::new(self.re.reduce_sum(), self.im.reduce_sum())
    }
}

impl<S: Simd> Add for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.re + other.re, self.im + other.im)
    }
}

impl<S: Simd> AddAssign for Complexes<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Simd> Sub for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.re - other.re, self.im - other.im)
    }
}

impl<S: Simd> Mul for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(
            self.re.mul_sub(other.re, self.im * other.im),
            self.re.mul_add(other.im, self.im * other.re),
        )
    }
}

impl<S: Simd> Mul<Reals<S>> for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: Reals<S>) -> Self {
        Self::new(self.re * factor, self.im * factor)
    }
}

impl<S: Simd> Mul<f32> for Complexes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        Self::new(self.re * factor, self.im * factor)
    }
}
