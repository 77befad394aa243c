//! Weighted sums of two rows.

use crate::dsp::C32;
use crate::dsp::simd::*;

/// Writes `a * a_factor + b * b_factor`.
#[inline(always)]
pub(super) fn blend<S: Simd>(
    simd: S,
    out: &mut [C32],
    (a, a_factor): (&[C32], f32),
    (b, b_factor): (&[C32], f32),
) {
    let a: &[f32] = bytemuck::cast_slice(&a[..out.len()]);
    let b: &[f32] = bytemuck::cast_slice(&b[..out.len()]);
    let out: &mut [f32] = bytemuck::cast_slice_mut(out);
    for at in vectors(out.len()) {
        store(
            load(simd, a, at).mul_add(a_factor, load(simd, b, at) * b_factor),
            out,
            at,
        );
    }
}

/// Makes `out` into `out * out_factor + b * b_factor`.
#[inline(always)]
pub(super) fn blend_into<S: Simd>(
    simd: S,
    (out, out_factor): (&mut [C32], f32),
    (b, b_factor): (&[C32], f32),
) {
    let b: &[f32] = bytemuck::cast_slice(&b[..out.len()]);
    let out: &mut [f32] = bytemuck::cast_slice_mut(out);
    for at in vectors(out.len()) {
        store(
            load(simd, out, at).mul_add(out_factor, load(simd, b, at) * b_factor),
            out,
            at,
        );
    }
}
