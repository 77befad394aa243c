//! `iq`: a transmitter that clips I and Q separately, as a float past full scale is before a DAC.
//!
//! At the waveform's rate that is the [`Clipper`](super::clipper::Clipper) with a square for its
//! circle. Behind an interpolator it is cancelled. With the decisions x at twice the rate, on the
//! transmitter's axes, and Bussgang's gain g = erf(ratio / sqrt 2):
//!
//! ```text
//! D = F (clamp(x) / g - x)        estimate = Y - D
//! ```

use std::f32::consts::SQRT_2;

use super::blend::{blend, blend_into, onsager_reach};
use super::models::{Pass, TransmitterModel};
use super::polyphase::Polyphase;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32};
use crate::receive::{Estimate, Outcome};
use crate::waveform::Layout;

/// The limits of I and Q.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Square {
    /// Full scale over the rms of one axis.
    pub ratio: f32,
    /// That of the I axis, among the equalized samples.
    pub angle: f32,
}

impl Square {
    pub fn gain(self) -> f32 {
        libm::erff(self.ratio / SQRT_2)
    }

    /// Writes what it adds to the sounded `tones`, beyond its gain. Their number must be even.
    #[inline(always)]
    pub fn distort<S: Simd>(
        self,
        simd: S,
        (polyphase, layout): (&mut Polyphase, &Layout),
        tones: &[C32],
        distortion: &mut [C32],
    ) {
        let level = self.ratio * (layout.power / 2.0).sqrt();
        let (axis, unbias) = (
            Complexes::splat(simd, C32::cis(self.angle)),
            self.gain().recip(),
        );
        polyphase.synthesize(simd, tones);
        let (scale, samples) = ((polyphase.len() as f32).recip(), &mut polyphase.samples[..]);
        for at in vectors(samples.len()) {
            let x = Complexes::load(simd, samples, at).mul_conj(axis);
            let clipped = Complexes::new(x.re.clamp(-level, level), x.im.clamp(-level, level));
            ((clipped * unbias - x) * axis).store(samples, at);
        }
        let tones = polyphase.analyze(simd);
        for at in vectors(distortion.len()) {
            let mask = load(simd, &layout.sounded_mask, at) * scale;
            (Complexes::load(simd, tones, at) * mask).store(distortion, at);
        }
    }
}

/// A better clipping `ratio` for separate axes, given the share of the predicted distortion that is
/// `left` over. For a Gaussian, the log of the distortion's amplitude falls with the ratio at a slope
/// of 0.83 at 0.5, 0.97 at 1, 1.39 at 2 and 1.86 at 3. The line here fits those.
pub(super) fn better_ratio(ratio: f32, left: f32) -> f32 {
    (ratio - left.clamp(-0.4, 0.4) / (0.45 + 0.5 * ratio)).clamp(0.3, 4.0)
}

/// Cancels a square that clips the oversampled signal.
pub(super) struct Interpolated {
    polyphase: Polyphase,
    input: Aligned<C32>,
    square: Square,
}

impl Interpolated {
    pub fn new(layout: &Layout) -> Self {
        Self {
            polyphase: Polyphase::doubled(layout),
            input: Aligned::new(layout.stride()),
            square: Square::default(),
        }
    }

    pub fn begin(&mut self, square: Square) -> &mut Self {
        self.square = square;
        self
    }
}

impl TransmitterModel for Interpolated {
    fn predict(&mut self, pass: &mut Pass) {
        let (layout, mut product, mut energy) = (pass.seen.layout(), 0.0, f32::MIN_POSITIVE);
        vectorized!(
            |simd| for (row, posterior) in pass.decisions.rows.iter().enumerate() {
                let reach = onsager_reach(posterior.sensitivity);
                let (means, observed) = (pass.decisions.means.padded(row), &*pass.observed);
                let (noise, tones) = (pass.estimate.rows[row], pass.estimate.tones.padded_mut(row));
                blend(simd, &mut self.input, (means, 1.0 + reach), (tones, -reach));
                (self.square).distort(simd, (&mut self.polyphase, layout), &self.input, tones);
                let expected = pass.expected.padded_mut(row);
                blend(simd, expected, (means, 1.0), (tones, 1.0));

                let (mut products, mut energies) = (splat(simd, 0.0), splat(simd, 0.0));
                for at in vectors(tones.len()) {
                    let precision = noise.variances(simd, observed.noise.row(row), at).recip();
                    // With the whole Onsager term, it keeps nothing of the last pass's error.
                    let onsager =
                        Complexes::load(simd, &self.input, at) - Complexes::load(simd, means, at);
                    let left = Complexes::load(simd, observed.tones.padded(row), at)
                        - Complexes::load(simd, expected, at)
                        - onsager * 2.0;
                    let distortion = Complexes::load(simd, tones, at);
                    products += left.dot(distortion) * precision;
                    energies += distortion.norm_sqr() * precision;
                }
                product += products.reduce_sum() * posterior.trust();
                energy += energies.reduce_sum() * posterior.trust();
            }
        );
        self.square.ratio = better_ratio(self.square.ratio, product / energy);
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        let (tones, observed_tones) = (estimate.tones.flat_mut(), observed.tones.flat());
        vectorized!(|simd| blend_into(simd, (tones, -1.0), (observed_tones, 1.0)));
        estimate.copy_variances(observed);
    }

    fn report(&self, outcome: &mut Outcome) {
        (outcome.method, outcome.clip_ratio) = (Some("iq"), Some(self.square.ratio));
    }
}

#[cfg(test)]
mod tests {
    use super::super::oversampler::Oversampler;
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::waveform::Waveform;

    #[test]
    fn the_distortion_is_that_of_clamping_each_axis_at_twice_the_rate() {
        let (waveform, square) = (
            Waveform::wifi(),
            Square {
                ratio: 1.2,
                angle: 0.3,
            },
        );
        let (layout, mut tones) = (waveform.layout(), noise(64, 1.0, 1));
        let mask = |tones: &mut [C32]| {
            (tones.iter_mut().zip(&*layout.sounded_mask)).for_each(|(tone, mask)| *tone *= mask)
        };
        mask(&mut tones);
        let (mut plain, level) = (Oversampler::new(layout, 2), 1.2 * 26f32.sqrt());
        plain.synthesize(&tones);
        for x in plain.samples.iter_mut() {
            let own = *x * C32::cis(-0.3);
            let clipped = C32::new(own.re.clamp(-level, level), own.im.clamp(-level, level));
            *x = (clipped * C32::cis(0.3) / square.gain() - *x) / 128.0;
        }
        let mut want = vec![C32::ZERO; 64];
        plain.analyze(&mut want);
        mask(&mut want);
        on_every_level(|| {
            let (mut got, mut polyphase) = (vec![C32::ONE; 64], Polyphase::doubled(layout));
            vectorized!(|simd| square.distort(simd, (&mut polyphase, layout), &tones, &mut got));
            assert!(worst_error(&got, &want) < 1e-3);
        });
    }
}
