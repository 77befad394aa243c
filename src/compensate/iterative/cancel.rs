//! `cancel`: pass the decisions through the amplifier's curve, and subtract the distortion.
//!
//! With the equalized tones Y, the soft decisions X, the transform F at twice the rate and a curve
//! g whose mean gain is 1, each pass computes
//!
//! ```text
//! D = F (g(x) - x),  x = inverse(F) X        estimate = Y - D
//! ```
//!
//! This is the decision-aided cancellation of Tellado, Hoo and Cioffi (2003) and of Chen and
//! Haimovich (2003), with soft decisions and with g [learnt](super::learn) from the frame.

use std::ops::Range;

use super::CONVINCING;
use super::blend::{blend, blend_into, onsager_reach};
use super::learn::{Evidence, LINEAR, Learner, UNREACHED};
use super::models::{Pass, TransmitterModel};
use super::polyphase::Polyphase;
use crate::compensate::block::Block;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Curve, Excess, KNOTS};
use crate::receive::{Estimate, Observation, Outcome, SoftSymbols};
use crate::waveform::{Dimensions, Layout};

/// The knots, as multiples of the saturation level. One sits on it, for a limiter's sharp corner.
const KNOT_SHARES: [f32; LINEAR] = [0.4, 0.65, 0.85, 1.0, 1.25, 1.7];

/// The levels that are tried on a frame about which nothing is known.
const PROBE_KNOTS: [f32; KNOTS] = [0.5, 0.8, 1.1, 1.4, 1.7, 2.0, UNREACHED];

/// The first passes learn from this many tones, and each later one from twice as many.
const FIRST_SAMPLE: usize = 600;

pub(super) struct Cancel {
    polyphase: Polyphase,
    learner: Learner,
    /// Whether the learner holds a probe's first sample, which is a first pass's too.
    has_glanced: bool,
    input: Aligned<C32>,
    /// Scaled to a mean gain of 1, as the equalizer leaves the tones.
    curve: Curve,
    level: f32,
    /// The curve that the fit leans towards where it has few samples, if the user gave one.
    told: Option<Curve>,
    /// The curve whose distortion has been taken from the estimate.
    removed: Option<Curve>,
}

impl Cancel {
    /// For an amplifier that acts at the rate of `polyphase`.
    pub fn new(dimensions: &Dimensions, polyphase: Polyphase) -> Self {
        Self {
            learner: Learner::new(dimensions, polyphase.clone()),
            polyphase,
            input: Aligned::new(dimensions.layout().stride()),
            has_glanced: false,
            curve: typical_curve(1.0),
            level: 1.0,
            told: None,
            removed: None,
        }
    }

    /// Looks for a transmitter's distortion in tones that have had none removed.
    pub fn probe(
        &mut self,
        block: Block,
        estimate: &Estimate,
        decisions: &SoftSymbols,
    ) -> Evidence {
        let seen = block.seen;
        let mut look = |rows: Range<usize>| {
            self.has_glanced = rows == sample(seen, 0);
            self.learner.observe(seen, (estimate, decisions), rows);
            self.learner
                .moments(seen.layout(), &PROBE_KNOTS)
                .evidence(&PROBE_KNOTS)
        };
        let glance = look(sample(seen, 0));
        let is_unsure = glance.digital || glance.squareness > CONVINCING / 3.0;
        match (glance.is_convincing(), is_unsure) {
            // A few symbols have few peaks, which can fall on the waveform's samples or on one
            // pair of axes by chance.
            (true, true) => look(sample(seen, 3)),
            (true, false) => glance,
            // Light clipping may touch one symbol of a frame.
            (false, _) => outlier(seen, estimate)
                .filter(|_| block.marks.is_empty())
                .map(|row| look(row..row + 1))
                .filter(|evidence| evidence.is_convincing())
                .unwrap_or(glance),
        }
    }

    /// Starts a frame from a guess at the saturation level, or from the user's curve.
    pub fn begin(&mut self, level: f32, told: Option<Curve>) -> &mut Self {
        self.level = learnable(level);
        self.curve = told.unwrap_or_else(|| typical_curve(self.level));
        (self.told, self.removed) = (told, None);
        self
    }

    /// Replaces a row of the estimate with the distortion that its decisions would suffer.
    #[inline(always)]
    fn predict_row<S: Simd>(&mut self, simd: S, pass: &mut Pass, excess: &Excess, row: usize) {
        let reach = onsager_reach(pass.decisions.rows[row].sensitivity);
        let (means, tones) = (
            pass.decisions.means.padded(row),
            pass.estimate.tones.padded_mut(row),
        );
        blend(simd, &mut self.input, (means, 1.0 + reach), (tones, -reach));
        distort(
            simd,
            &mut self.polyphase,
            pass.seen.layout(),
            excess,
            &self.input,
            tones,
        );
    }

    fn learn(&mut self, pass: &Pass) {
        let knots = self.curve.knots;
        if !(std::mem::take(&mut self.has_glanced) && pass.is_probed) {
            let rows = sample(pass.seen, pass.number);
            self.learner
                .observe(pass.seen, (pass.estimate, pass.decisions), rows);
        }
        let moments = self.learner.moments(pass.seen.layout(), &knots);
        let removed = self
            .removed
            .unwrap_or_else(|| Curve::through(knots, C32::from));
        let typical = self.told.map_or_else(
            || typical_curve(self.level),
            |told| Curve::through(knots, |r| told.output(r)),
        );
        let curve = moments.improve(&removed, &typical).normalized();
        if !curve.output(1.0).is_finite() {
            return;
        }
        // The knots follow the saturation level, but not every wobble of it.
        let level = learnable(curve.saturation());
        self.curve = if (level / self.level - 1.0).abs() < 0.04 {
            curve
        } else {
            self.level = level;
            Curve::through(knots_for(level), |r| curve.output(r)).normalized()
        };
    }
}

impl TransmitterModel for Cancel {
    fn predict(&mut self, pass: &mut Pass) {
        if pass.number > 0 || self.told.is_none() {
            self.learn(pass);
        }
        self.removed = Some(self.curve);
        let excess = excess(&self.curve, &self.polyphase, pass.seen.layout());
        vectorized!(|simd| for row in 0..pass.decisions.rows.len() {
            // The second training symbol is the first again.
            if row == 1 && pass.seen.map.mode.repeats_training() {
                let stride = self.input.len();
                pass.estimate.tones.flat_mut().copy_within(..stride, stride);
            } else {
                self.predict_row(simd, pass, &excess, row);
            }
            let (means, distortion) = (
                pass.decisions.means.padded(row),
                pass.estimate.tones.padded(row),
            );
            let expected = pass.expected.padded_mut(row);
            blend(simd, expected, (means, 1.0), (distortion, 1.0));
        });
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        vectorized!(|simd| blend_into(
            simd,
            (estimate.tones.flat_mut(), -1.0),
            (observed.tones.flat(), 1.0)
        ));
        estimate.copy_variances(observed);
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.method = Some("cancel");
        outcome.clip_ratio = Some(self.curve.saturation());
        outcome.curve = Some(self.curve);
    }
}

/// A `curve` whose mean gain is 1, on the scale that [`distort`] needs.
pub(super) fn excess(curve: &Curve, polyphase: &Polyphase, layout: &Layout) -> Excess {
    curve.excess(layout.power.sqrt(), (polyphase.len() as f32).recip())
}

/// Writes what a curve adds to the sounded `tones`.
#[inline(always)]
pub(super) fn distort<S: Simd>(
    simd: S,
    polyphase: &mut Polyphase,
    layout: &Layout,
    excess: &Excess,
    tones: &[C32],
    distortion: &mut [C32],
) {
    polyphase.synthesize(simd, tones);
    excess.apply(simd, &mut polyphase.samples);
    let len = distortion.len();
    let (tones, mask) = (&polyphase.analyze(simd)[..len], &layout.sounded_mask[..len]);
    for at in vectors(len) {
        (Complexes::load(simd, tones, at) * load(simd, mask, at)).store(distortion, at);
    }
}

/// The rows that a pass learns from. The header comes first, since its decisions are all right.
fn sample(seen: &Observation, pass: u32) -> Range<usize> {
    let doublings = pass.saturating_sub(1).min(4);
    // One long symbol has the tones, but the next may have taller peaks than any that it showed.
    let symbols = seen.layout().active() << doublings.min(2);
    seen.map
        .opening_rows(symbols.max(FIRST_SAMPLE << doublings))
}

/// The most distorted payload row, if that is more than its noise.
fn outlier(seen: &Observation, estimate: &Estimate) -> Option<usize> {
    let distortion = |row: &usize| estimate.distortion(*row);
    let rows = seen.map.payload_rows();
    let worst = rows.max_by(|a, b| distortion(a).total_cmp(&distortion(b)))?;
    (distortion(&worst) > estimate.typical_noise(seen.layout())).then_some(worst)
}

/// The nearest saturation level at which every knot has samples to learn from.
pub(super) fn learnable(level: f32) -> f32 {
    level.clamp(0.4, 2.4)
}

pub(super) fn knots_for(level: f32) -> [f32; KNOTS] {
    std::array::from_fn(|knot| {
        KNOT_SHARES
            .get(knot)
            .map_or(UNREACHED, |share| share * level)
    })
}

/// Rapp's amplifier with a smoothness of 3: between a limiter and a soft class-AB stage.
fn typical_curve(level: f32) -> Curve {
    let output = |r: f32| C32::from(r / (1.0 + (r / level).powi(6)).sqrt().cbrt());
    Curve::through(knots_for(level), output).normalized()
}

#[cfg(test)]
mod tests {
    use super::super::oversampler::Oversampler;
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::waveform::{NativeSpec, Waveform};

    #[test]
    fn the_distortion_is_that_of_the_curve_at_twice_the_rate() {
        let curve =
            Curve::through(knots_for(1.0), |r| C32::from_polar(r.tanh(), 0.1 * r)).normalized();
        for fft_size in [37, 64] {
            let waveform = Waveform::native(&NativeSpec {
                fft_size,
                ..NativeSpec::default()
            })
            .unwrap();
            let (layout, mut tones) =
                (waveform.layout(), noise(waveform.layout().stride(), 1.0, 1));
            let mask = |tones: &mut [C32]| {
                tones
                    .iter_mut()
                    .zip(&*layout.sounded_mask)
                    .for_each(|(tone, mask)| *tone *= mask)
            };
            mask(&mut tones);

            let (mut plain, rms) = (Oversampler::new(layout, 2), (layout.active() as f32).sqrt());
            plain.synthesize(&tones);
            for x in &mut plain.samples[..2 * fft_size] {
                *x *= (curve.output(x.norm() / rms) * rms / x.norm() - 1.0) / (2 * fft_size) as f32;
            }
            let mut want = vec![C32::ZERO; tones.len()];
            plain.analyze(&mut want);
            mask(&mut want);
            on_every_level(|| {
                let mut got = vec![C32::ONE; tones.len()];
                let mut polyphase = Polyphase::doubled(layout);
                let excess = excess(&curve, &polyphase, layout);
                vectorized!(|simd| distort(
                    simd,
                    &mut polyphase,
                    layout,
                    &excess,
                    &tones,
                    &mut got
                ));
                assert!(worst_error(&got, &want) < 1e-3);
            });
        }
    }
}
