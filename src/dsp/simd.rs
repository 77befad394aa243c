//! Vectors of sixteen samples, and the choice of instruction set.
//!
//! A kernel is an `#[inline(always)]` function that is generic over [`Simd`]. [`vectorized!`]
//! compiles it once for each instruction set and picks one at run time. Closures do not inherit
//! the instruction set, so kernels use plain loops.

use std::iter::StepBy;
use std::ops::{Add, AddAssign, Mul, Range, Sub};
use std::sync::LazyLock;

pub(crate) use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x16, i32x16};

use super::C32;

/// Samples in one vector. Rows of tones are padded to a multiple of it.
pub(crate) const LANES: usize = 16;

/// Sixteen real values.
pub(crate) type Reals<S> = f32x16<S>;

/// Evaluates an expression with `$simd` bound to the instruction set in use.
macro_rules! vectorized {
    ($simd:ident => $kernel:expr) => {{
        use fearless_simd::{Fallback, Level, Simd};
        match $crate::dsp::simd::level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512($simd) => Simd::vectorize(
                $simd,
                #[inline(always)]
                || $kernel,
            ),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2($simd) => Simd::vectorize(
                $simd,
                #[inline(always)]
                || $kernel,
            ),
            #[cfg(target_arch = "aarch64")]
            Level::Neon($simd) => Simd::vectorize(
                $simd,
                #[inline(always)]
                || $kernel,
            ),
            _ => {
                let $simd = Fallback::new();
                $kernel
            }
        }
    }};
}
pub(crate) use vectorized;

/// The instruction sets that this processor can run, best first.
fn available() -> Vec<(&'static str, Level)> {
    let detected = Level::new();
    let levels = [
        #[cfg(target_arch = "x86_64")]
        ("avx512", detected.as_avx512().map(Level::Avx512)),
        #[cfg(target_arch = "x86_64")]
        ("avx2", detected.as_avx2().map(Level::Avx2)),
        #[cfg(target_arch = "aarch64")]
        ("neon", detected.as_neon().map(Level::Neon)),
        ("portable", Some(Level::fallback())),
    ];
    let present = |(name, level): (_, Option<Level>)| Some((name, level?));
    levels.into_iter().filter_map(present).collect()
}

static CHOSEN: LazyLock<Level> = LazyLock::new(|| {
    let levels = available();
    let Ok(wanted) = std::env::var("UNCLIP_SIMD") else {
        return levels[0].1;
    };
    let named = levels.iter().find(|l| l.0.eq_ignore_ascii_case(&wanted));
    named.map_or_else(
        || {
            let names: Vec<_> = levels.iter().map(|l| l.0).collect();
            let names = names.join(", ");
            tracing::warn!("UNCLIP_SIMD={wanted} is ignored: this processor runs {names}");
            levels[0].1
        },
        |l| l.1,
    )
});

/// The instruction set in use: the best there is, unless `UNCLIP_SIMD` names another.
#[inline]
pub(crate) fn level() -> Level {
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    *CHOSEN
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) });

/// Runs `test` once on each instruction set that this processor has.
#[cfg(test)]
pub(crate) fn on_every_level(mut test: impl FnMut()) {
    for (name, level) in available() {
        println!("instruction set: {name}");
        FORCED.set(Some(level));
        test();
    }
    FORCED.set(None);
}

/// Where each whole vector of a row of `len` values starts.
#[inline(always)]
pub(crate) fn vectors(len: usize) -> StepBy<Range<usize>> {
    (0..len - len % LANES).step_by(LANES)
}

/// The sixteen values from `row[at]` on.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, row: &[f32], at: usize) -> Reals<S> {
    Reals::from_slice(simd, &row[at..at + LANES])
}

/// Writes sixteen values from `row[at]` on.
#[inline(always)]
pub(crate) fn store<S: Simd>(values: Reals<S>, row: &mut [f32], at: usize) {
    values.store_slice(&mut row[at..at + LANES]);
}

/// `value` in every lane.
#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Reals<S> {
    Reals::splat(simd, value)
}

/// 0, 1, ..., 15.
#[inline(always)]
pub(crate) fn lane_numbers<S: Simd>(simd: S) -> Reals<S> {
    let numbers = [
        0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.,
    ];
    Reals::load_array(simd, numbers)
}

/// 2^x for x up to 0, within 7%: linear between the powers of two, which is how a float's bits
/// read as an integer (Schraudolph, 1999). Enough for weighing constellation points.
#[inline(always)]
pub(crate) fn rough_exp2<S: Simd>(x: Reals<S>) -> Reals<S> {
    const MANTISSA: f32 = (1 << 23) as f32;
    let bits = x.max(-40.0).mul_add(MANTISSA, 127.0 * MANTISSA);
    bits.to_int::<i32x16<S>>().bitcast()
}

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

    /// exp(j `step` n) for n = 0, 1, ..., 15.
    #[inline(always)]
    pub fn phasors(simd: S, step: f32) -> Self {
        let mut powers = [C32::ONE; LANES];
        let turn = C32::cis(step);
        for n in 1..LANES {
            powers[n] = if n == 1 {
                turn
            } else {
                powers[n / 2] * powers[n - n / 2]
            };
        }
        Self::load(simd, &powers, 0)
    }

    #[inline(always)]
    pub fn load(simd: S, row: &[C32], at: usize) -> Self {
        let floats: &[f32] = bytemuck::cast_slice(&row[at..at + LANES]);
        let (re, im) = load(simd, floats, 0).deinterleave(load(simd, floats, LANES));
        Self { re, im }
    }

    #[inline(always)]
    pub fn store(self, row: &mut [C32], at: usize) {
        let floats: &mut [f32] = bytemuck::cast_slice_mut(&mut row[at..at + LANES]);
        let (low, high) = self.re.interleave(self.im);
        store(low, floats, 0);
        store(high, floats, LANES);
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
            vectorized!(simd => {
                let there = Complexes::load(simd, &a, 0) * Complexes::phasors(simd, 0.5);
                there.mul_conj(Complexes::phasors(simd, 0.2)).store(&mut turned, 0);
            });
            for (n, (got, a)) in turned.iter().zip(&a).enumerate() {
                assert!((got - a * C32::cis(0.3 * n as f32)).norm() < 1e-4);
            }
        });
    }

    #[test]
    fn rough_exp2_is_within_seven_percent() {
        on_every_level(|| {
            let got = vectorized!(simd => rough_exp2(lane_numbers(simd) * -0.77).to_array());
            for (n, got) in got.iter().enumerate() {
                assert!((got / (n as f32 * -0.77).exp2() - 1.0).abs() < 0.07);
            }
        });
    }
}
