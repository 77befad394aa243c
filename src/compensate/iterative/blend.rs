//! Weighted sums of two rows, and the weight that blends decisions with their tones.

use crate::dsp::C32;
use crate::dsp::simd::*;

/// An unsure decision X keeps the share s, its `sensitivity`, of the error in its tone Y. Fed to the
/// curve, that error would come back as distortion. The input X + r (X - Y) is free of it for
/// r = s / (1 - s): the Onsager term of approximate message passing (Donoho, Maleki and Montanari,
/// 2009). This returns half of that r, with s capped, because symbols of few tones overshoot.
pub(super) fn onsager_reach(sensitivity: f32) -> f32 {
    let sensitivity = sensitivity.min(0.75);
    0.5 * sensitivity / (1.0 - sensitivity)
}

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
