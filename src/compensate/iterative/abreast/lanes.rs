//! Sixteen symbols of 64 tones, one in each lane. Their transforms need no shuffles.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use crate::dsp::C32;
use crate::dsp::simd::*;

pub(super) const SIZE: usize = 64;

/// One tone or one sample of each symbol: the real parts, and the imaginary ones.
pub(super) type Cell = [[f32; LANES]; 2];
pub(super) type Plane = [Cell; SIZE];

/// exp(j 2 pi n / 64).
static TWIDDLES: LazyLock<[C32; SIZE]> =
    LazyLock::new(|| std::array::from_fn(|n| C32::cis(TAU * n as f32 / SIZE as f32)));

/// The sample at a place in a plane, and the place of a sample: its digits in base 4 are reversed.
#[inline(always)]
pub(super) const fn reversed(n: usize) -> usize {
    (n & 3) << 4 | n & 12 | n >> 4 & 3
}

#[inline(always)]
pub(super) fn get<S: Simd>(simd: S, cell: &Cell) -> Complexes<S> {
    Complexes::new(
        Reals::load_array(simd, &cell[0]),
        Reals::load_array(simd, &cell[1]),
    )
}

#[inline(always)]
pub(super) fn put<S: Simd>(values: Complexes<S>, cell: &mut Cell) {
    *cell = [values.re.to_array(), values.im.to_array()];
}

/// Writes a symbol's `tones` into a `lane`.
#[inline(always)]
pub(super) fn insert(plane: &mut Plane, lane: usize, tones: &[C32]) {
    for (cell, tone) in plane.iter_mut().zip(&tones[..SIZE]) {
        (cell[0][lane % LANES], cell[1][lane % LANES]) = (tone.re, tone.im);
    }
}

/// The reverse.
#[inline(always)]
pub(super) fn extract(plane: &Plane, lane: usize, tones: &mut [C32]) {
    for (cell, tone) in plane.iter().zip(&mut tones[..SIZE]) {
        *tone = C32::new(cell[0][lane % LANES], cell[1][lane % LANES]);
    }
}

/// Tones to samples in [`reversed`] order, unscaled: radix 4, by decimation in frequency.
#[inline(always)]
pub(super) fn synthesize<S: Simd>(simd: S, plane: &mut Plane) {
    let twiddles = &*TWIDDLES;
    stage::<_, 16, true>(simd, plane, twiddles);
    stage::<_, 4, true>(simd, plane, twiddles);
    stage::<_, 1, true>(simd, plane, twiddles);
}

/// The reverse, which is the same steps backwards.
#[inline(always)]
pub(super) fn analyze<S: Simd>(simd: S, plane: &mut Plane) {
    let twiddles = &*TWIDDLES;
    stage::<_, 1, false>(simd, plane, twiddles);
    stage::<_, 4, false>(simd, plane, twiddles);
    stage::<_, 16, false>(simd, plane, twiddles);
}

/// The butterflies on cells that are a `GAP` apart.
#[inline(always)]
fn stage<S: Simd, const GAP: usize, const INVERSE: bool>(
    simd: S,
    plane: &mut Plane,
    twiddles: &[C32; SIZE],
) {
    for butterfly in 0..SIZE / 4 {
        let (first, step) = (
            butterfly / GAP * 4 * GAP + butterfly % GAP,
            butterfly % GAP * 16 / GAP,
        );
        let mut x = [Complexes::zero(simd); 4];
        for arm in 0..4 {
            x[arm] = get(simd, &plane[(first + arm * GAP) % SIZE]);
            if !INVERSE && GAP > 1 && arm > 0 {
                x[arm] = x[arm].mul_conj(Complexes::splat(simd, twiddles[arm * step % SIZE]));
            }
        }
        let (sum, difference, other_sum, other) =
            (x[0] + x[2], x[0] - x[2], x[1] + x[3], x[1] - x[3]);
        let ahead = Complexes::new(difference.re - other.im, difference.im + other.re);
        let behind = Complexes::new(difference.re + other.im, difference.im - other.re);
        let y = match INVERSE {
            true => [sum + other_sum, ahead, sum - other_sum, behind],
            false => [sum + other_sum, behind, sum - other_sum, ahead],
        };
        for arm in 0..4 {
            let mut value = y[arm];
            if INVERSE && GAP > 1 && arm > 0 {
                value = value * Complexes::splat(simd, twiddles[arm * step % SIZE]);
            }
            put(value, &mut plane[(first + arm * GAP) % SIZE]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Fft;
    use crate::dsp::testing::{noise, worst_error};

    #[test]
    fn each_lane_is_transformed_as_a_row_would_be() {
        let rows = noise(LANES * SIZE, 1.0, 1);
        let mut samples = rows.clone();
        Fft::new(SIZE).inverse(&mut samples);
        on_every_level(|| {
            let (mut plane, mut got) = ([[[0.0; LANES]; 2]; SIZE], [C32::ZERO; SIZE]);
            (rows.chunks(SIZE).enumerate()).for_each(|(lane, row)| insert(&mut plane, lane, row));
            vectorized!(|simd| synthesize(simd, &mut plane));
            for (lane, want) in samples.chunks(SIZE).enumerate() {
                extract(&plane, lane, &mut got);
                assert!((0..SIZE).all(|n| (got[reversed(n)] - want[n]).norm() < 1e-4));
            }
            vectorized!(|simd| analyze(simd, &mut plane));
            extract(&plane, 5, &mut got);
            assert!(worst_error(&got.map(|tone| tone / 64.0), &rows[5 * SIZE..][..SIZE]) < 1e-5);
        });
    }
}
