//! The clipper's factor in expectation propagation.

use crate::dsp::simd::*;
use crate::dsp::{C32, Tail, exp};

/// Sums over the samples of a symbol.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    pub input_variance: f32,
    pub output_variance: f32,
    /// Of the chance of having been clipped, and of that times the observed magnitude.
    pub clipped: f32,
    pub clipped_magnitude: f32,
}

impl Sums {
    #[inline(always)]
    fn of<S: Simd>(totals: [Reals<S>; 4]) -> Self {
        Self {
            input_variance: totals[0].reduce_sum(),
            output_variance: totals[1].reduce_sum(),
            clipped: totals[2].reduce_sum(),
            clipped_magnitude: totals[3].reduce_sum(),
        }
    }
}

/// Replaces the first `len` samples of the two messages, which `scales` bring to unit rms and whose
/// variances on one axis are then `sx` and `sy`, with the posterior means of the clipper's input and output. Along
/// the radius a sample is either unclipped, and then both messages describe one value below the
/// level, or clipped, and then the input is a Gaussian tail and the output is the level.
#[inline(always)]
pub(super) fn posterior<S: Simd>(
    simd: S,
    len: usize,
    inputs: &mut [C32],
    outputs: &mut [C32],
    scales: [f32; 2],
    [sx, sy]: [f32; 2],
    level: f32,
) -> Sums {
    let (both, blend) = (sx * sy / (sx + sy), sx / (sx + sy));
    let (deviation_x, deviation_both) = (sx.sqrt(), both.sqrt());
    let (one, mut totals) = (splat(simd, 1.0), [splat(simd, 0.0); 4]);
    for at in vectors(inputs.len()) {
        let (x, y) = (
            Complexes::load(simd, inputs, at) * scales[0],
            Complexes::load(simd, outputs, at) * scales[1],
        );
        let product = (y - x).scale_add(splat(simd, blend), x);
        let radius = (product.norm_sqr() + 1e-20).sqrt();
        let direction = product * radius.recip();
        let (x, y) = (x.mul_conj(direction), y.mul_conj(direction));

        let below = Tail::above((radius - level) * deviation_both.recip());
        let beyond = Tail::above((-x.re + level) * deviation_x.recip());
        let (kept, peak) = (
            radius - below.mean * deviation_both,
            beyond.mean.mul_add(deviation_x, x.re),
        );
        // Across the radius, a clipper scales by level / peak.
        let squeeze = peak.approximate_recip() * level;
        let across = (squeeze * squeeze).mul_add(sx, sy).recip();
        let surprise = y.im - x.im * squeeze;

        let kept_log = below.exponent - (y - x).norm_sqr() * (0.5 / (sx + sy));
        let clipped_log = beyond.exponent
            - ((y.re - level) * (y.re - level) / sy + surprise * surprise * across) * 0.5;
        let odds = exp(kept_log - clipped_log) * below.factor * (sy.sqrt() / (sx + sy));
        let clipped = beyond.factor * across.sqrt();
        let clipped = clipped / (clipped + odds);
        let unclipped = one - clipped;

        let (side, side_variance) = (
            (squeeze * across * surprise).mul_add(sx, x.im),
            across * (sx * sy),
        );
        let kept_variance = below.variance.mul_add(both, both) * unclipped;
        let (input_gap, output_gap) = (
            Complexes::new(peak - kept, side),
            Complexes::new(-kept + level, side * squeeze),
        );
        let input_variance = input_gap
            .norm_sqr()
            .mul_add(unclipped, beyond.variance.mul_add(sx, side_variance));
        let output_variance = output_gap
            .norm_sqr()
            .mul_add(unclipped, side_variance * squeeze * squeeze);
        let kept = Complexes::new(kept, splat(simd, 0.0));
        let real = (lane_numbers(simd) + at as f32)
            .simd_lt(len as f32)
            .select(one, splat(simd, 0.0));
        (input_gap.scale_add(clipped, kept) * direction).store(inputs, at);
        (output_gap.scale_add(clipped, kept) * direction).store(outputs, at);
        let terms = [
            input_variance.mul_add(clipped, kept_variance),
            output_variance.mul_add(clipped, kept_variance),
            clipped,
            clipped * y.re,
        ];
        for (total, term) in totals.iter_mut().zip(terms) {
            *total = term.mul_add(real, *total);
        }
    }
    Sums::of(totals)
}

/// The same for a clipper of each axis by itself, whose I axis is `axis`. The sums of what was
/// clipped count values, not samples.
#[inline(always)]
pub(super) fn posterior_of_axes<S: Simd>(
    simd: S,
    len: usize,
    (inputs, outputs): (&mut [C32], &mut [C32]),
    scales: [f32; 2],
    [sx, sy]: [f32; 2],
    (level, axis): (f32, C32),
) -> Sums {
    let (both, blend) = (sx * sy / (sx + sy), sx / (sx + sy));
    let (deviation_x, deviation_both) = (sx.sqrt(), both.sqrt());
    let (one, mut totals) = (splat(simd, 1.0), [splat(simd, 0.0); 4]);
    let axis = Complexes::splat(simd, axis);
    for at in vectors(inputs.len()) {
        let (x, y) = (
            Complexes::load(simd, inputs, at).mul_conj(axis) * scales[0],
            Complexes::load(simd, outputs, at).mul_conj(axis) * scales[1],
        );
        let real = (lane_numbers(simd) + at as f32).simd_lt(len as f32);
        let real = real.select(one, splat(simd, 0.0));
        let mut means = [(x.re, y.re), (x.im, y.im)];
        for (x, y) in &mut means {
            // Only the nearer rail counts.
            let product = (*y - *x).mul_add(blend, *x);
            let side = product.simd_lt(0.0).select(-one, one);
            let (input, output, product) = (*x * side, *y * side, product.abs());
            let below = Tail::above((product - level) * deviation_both.recip());
            let beyond = Tail::above((-input + level) * deviation_x.recip());
            let kept = product - below.mean * deviation_both;
            let peak = beyond.mean.mul_add(deviation_x, input);

            let kept_log = below.exponent - (output - input) * (output - input) * (0.5 / (sx + sy));
            let clipped_log = beyond.exponent - (output - level) * (output - level) * (0.5 / sy);
            let odds = exp(kept_log - clipped_log) * below.factor * (sy / (sx + sy)).sqrt();
            let clipped = beyond.factor / (beyond.factor + odds);
            let unclipped = one - clipped;

            let (input_gap, output_gap) = (peak - kept, -kept + level);
            *x = input_gap.mul_add(clipped, kept) * side;
            *y = output_gap.mul_add(clipped, kept) * side;
            let kept_variance = below.variance * both * unclipped;
            let input_variance = (input_gap * input_gap).mul_add(unclipped, beyond.variance * sx);
            let terms = [
                input_variance.mul_add(clipped, kept_variance),
                (output_gap * output_gap * unclipped).mul_add(clipped, kept_variance),
                clipped,
                clipped * output,
            ];
            for (total, term) in totals.iter_mut().zip(terms) {
                *total = term.mul_add(real, *total);
            }
        }
        (Complexes::new(means[0].0, means[1].0) * axis).store(inputs, at);
        (Complexes::new(means[0].1, means[1].1) * axis).store(outputs, at);
    }
    Sums::of(totals)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The means of the input and the output, and the input's variance, by summing over a grid.
    fn integrate(x: C32, y: C32, [sx, sy]: [f32; 2], clip: impl Fn(C32) -> C32) -> (C32, C32, f32) {
        let offsets = || (-150..=150).map(|n| n as f32 * sx.sqrt() / 25.0);
        let (mut total, mut input, mut output, mut power) = (0.0, C32::ZERO, C32::ZERO, 0.0);
        for offset in offsets().flat_map(|re| offsets().map(move |im| C32::new(re, im))) {
            let clipped = clip(x + offset);
            let weight =
                (-offset.norm_sqr() / (2.0 * sx) - (y - clipped).norm_sqr() / (2.0 * sy)).exp();
            total += weight;
            input += offset * weight;
            output += clipped * weight;
            power += offset.norm_sqr() * weight;
        }
        (
            x + input / total,
            output / total,
            power / total - (input / total).norm_sqr(),
        )
    }

    #[test]
    fn matches_numerical_integration_below_at_and_beyond_the_level() {
        let spreads = [4e-3, 4e-4];
        for (x, y) in [
            (0.5, 0.55),
            (0.95, 0.97),
            (1.02, 1.0),
            (0.95, 1.02),
            (1.4, 0.99),
        ] {
            let (x, y) = (C32::from_polar(x, 1.0), C32::from_polar(y, 1.04));
            let (input, output, variance) = integrate(x, y, spreads, |x| x / x.norm().max(1.0));
            on_every_level(|| {
                let (mut inputs, mut outputs) = ([x; LANES], [y; LANES]);
                let sums = vectorized!(|simd| posterior(
                    simd,
                    1,
                    &mut inputs,
                    &mut outputs,
                    [1.0; 2],
                    spreads,
                    1.0
                ));
                assert!(
                    (inputs[0] - input).norm() < 5e-3,
                    "{x}: {} {input}",
                    inputs[0]
                );
                assert!(
                    (outputs[0] - output).norm() < 2e-3,
                    "{x}: {} {output}",
                    outputs[0]
                );
                assert!((sums.input_variance / variance - 1.0).abs() < 0.1, "{x}");
            });
        }
    }

    #[test]
    fn separate_axes_match_it_too() {
        let (spreads, axis) = ([4e-3, 4e-4], C32::cis(0.4));
        let clip = |x: C32| {
            let own = x * axis.conj();
            C32::new(own.re.clamp(-1.0, 1.0), own.im.clamp(-1.0, 1.0)) * axis
        };
        for (x, y) in [
            ((0.5, -0.95), (0.55, -0.97)),
            ((-1.02, 0.95), (-1.0, 1.02)),
            ((1.4, -1.2), (0.99, -1.01)),
        ] {
            let (x, y) = (C32::new(x.0, x.1) * axis, C32::new(y.0, y.1) * axis);
            let (input, output, variance) = integrate(x, y, spreads, clip);
            on_every_level(|| {
                let (mut inputs, mut outputs) = ([x; LANES], [y; LANES]);
                let sums = vectorized!(|simd| {
                    let messages = (&mut inputs[..], &mut outputs[..]);
                    posterior_of_axes(simd, 1, messages, [1.0; 2], spreads, (1.0, axis))
                });
                assert!((inputs[0] - input).norm() < 5e-3, "{x}");
                assert!((outputs[0] - output).norm() < 2e-3, "{x}");
                assert!((sums.input_variance / variance - 1.0).abs() < 0.1, "{x}");
            });
        }
    }
}
