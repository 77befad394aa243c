//! What a damaged value was, given a Gaussian prediction of it.
//!
//! Each function takes `gap`, the value that is held less the prediction, measured outwards and
//! in the prediction's deviations. It returns the mean of the true value less the held one, and
//! its variance, in the same units.

use crate::dsp::simd::*;
use crate::dsp::{Tail, exp};

/// A saturated value lies somewhere beyond the one that is held.
#[inline(always)]
pub(crate) fn bounded<S: Simd>(gap: Reals<S>) -> (Reals<S>, Reals<S>) {
    let tail = Tail::above(gap);
    ((tail.mean - gap).max(0.0), tail.variance)
}

/// A value that may have wrapped is the one held, or lies `period` further out. The log odds of
/// that are (gap^2 - (gap + period)^2) / 2.
#[inline(always)]
pub(crate) fn shifted<S: Simd>(gap: Reals<S>, period: Reals<S>) -> (Reals<S>, Reals<S>) {
    let chance = (exp(period * period.mul_add(0.5, gap)) + 1.0).recip();
    let mean = chance * period;
    (mean, mean * (period - mean))
}
