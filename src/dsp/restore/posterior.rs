//! What a damaged value was, given a Gaussian prediction of it.
//!
//! Each function takes `gap`, the value that is held less the prediction, measured outwards and
//! in the prediction's deviations. It returns the mean of the true value less the held one, and
//! its variance, in the same units.

use crate::dsp::exp;
use crate::dsp::simd::*;

/// A saturated value lies somewhere beyond the one that is held.
///
/// A Gaussian's tail above g has a mean m and a variance v with m (m - g) = 1 - v, so one curve gives
/// both. (1 - v) / v is close to a cubic, which is fitted here to within 0.02 of v.
#[inline(always)]
pub(crate) fn bounded<S: Simd>(gap: Reals<S>) -> (Reals<S>, Reals<S>) {
    let reach = (gap + 3.27).clamp(0.0, 1e6);
    let odds = reach * reach * (reach * 0.0508);
    let variance = (odds + 1.0).approximate_recip();
    let root = gap.mul_add(gap, odds * variance * 4.0).sqrt();
    ((root - gap) * 0.5, variance)
}

/// A value that may have wrapped is the one held, or lies `period` further out. The log odds of
/// that are (gap^2 - (gap + period)^2) / 2.
#[inline(always)]
pub(crate) fn shifted<S: Simd>(gap: Reals<S>, period: Reals<S>) -> (Reals<S>, Reals<S>) {
    let chance = (exp(period * period.mul_add(0.5, gap)) + 1.0).recip();
    let mean = chance * period;
    (mean, mean * (period - mean))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Tail;

    #[test]
    fn a_bounded_value_is_the_mean_of_a_tail() {
        on_every_level(|| {
            vectorized!(|simd| for first in [-12.0, -4.0, 4.0] {
                let gaps = lane_numbers(simd) * 0.5 + first;
                let ((beyond, variance), tail) = (bounded(gaps), Tail::above(gaps));
                assert!((beyond + gaps - tail.mean).abs().reduce_max() < 0.02);
                assert!((variance - tail.variance).abs().reduce_max() < 0.03);
            });
        });
    }
}
