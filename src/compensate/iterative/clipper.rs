//! `ep`: expectation propagation for a clipper at the waveform's rate: of the magnitude, or for
//! `iq`, of each axis.
//!
//! Three factors trade Gaussian messages, with one variance a symbol: the channel (per tone), the
//! clipper (per sample) and the constellation (per tone). Each sends its posterior with the
//! incoming message divided out. Time-domain values are in units of the input's rms.
//!
//! For an incoming message (m, v) and a posterior (p, s v), where s is the *shrink*, that is
//!
//! ```text
//! mean = (p - s m) / (1 - s)        variance = s v / (1 - s)
//! ```
//!
//! The rule is Minka's (2001). With a unitary transform between the factors it is the generalised
//! expectation consistent recovery of He, Wen and Jin (2017).

use std::f32::consts::SQRT_2;

use super::blend::{blend, blend_into};
use super::cancel::{distort, excess, knots_for};
use super::models::{Pass, TransmitterModel};
use super::polyphase::Polyphase;
use super::posterior::{Sums, posterior, posterior_of_axes};
use super::square::Square;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Curve, Grid, limiter_gain};
use crate::receive::{Estimate, Outcome, RowNoise};
use crate::waveform::Dimensions;

/// A posterior's variance is taken as at most this share of the incoming one's. Dividing by a
/// message that was nearly as sure would blow up its errors.
const MAX_SHRINK: f32 = 0.7;

/// The share of a new message that replaces the old one.
const DAMPING: f32 = 0.8;

/// The clipper's own posteriors may come much closer to the incoming variance.
const MAX_CLIPPER_SHRINK: f32 = 0.999;

/// An attempt takes turns between exchanging messages and cancelling, this many times in all. With
/// four, a square clipper at 1.1 loses three times as many frames at 54 Mb/s.
const PHASES: u32 = 12;

pub(super) struct Clipper {
    /// The messages to the clipper about its input and its output, and then its answers.
    input: Polyphase,
    output: Polyphase,
    row: Aligned<C32>,
    /// For each row: what the constellation last said, with its variance, and the variance of
    /// what the clipper said about its output.
    prior: Grid,
    variances: Vec<(f32, f32)>,
    /// The clipping ratio, and the angle of the axes if it clips those.
    level: f32,
    angle: Option<f32>,
    /// Whether the messages have settled, and plain cancellation has taken over.
    finishing: bool,
    exchanges: u32,
    phases: u32,
}

impl Clipper {
    pub fn new(dimensions: &Dimensions) -> Self {
        let layout = dimensions.layout();
        Self {
            input: Polyphase::plain(layout),
            output: Polyphase::plain(layout),
            row: Aligned::new(layout.stride()),
            prior: dimensions.grid(),
            variances: Vec::with_capacity(dimensions.max_rows),
            level: 1.0,
            angle: None,
            finishing: false,
            exchanges: 0,
            phases: 0,
        }
    }

    /// Starts a frame from a guess at the clipping ratio.
    pub fn begin(&mut self, level: f32, angle: Option<f32>) -> &mut Self {
        self.angle = angle;
        (self.level, self.finishing, self.exchanges, self.phases) =
            (level.clamp(0.3, 3.0), false, 0, 0);
        self
    }

    fn square(&self) -> Option<Square> {
        let ratio = self.level;
        self.angle.map(|angle| Square { ratio, angle })
    }

    /// Bussgang's.
    fn gain(&self) -> f32 {
        self.square()
            .map_or_else(|| limiter_gain(self.level), Square::gain)
    }

    fn curve(&self) -> Curve {
        Curve::through(knots_for(self.level), |r| r.min(self.level).into()).normalized()
    }

    fn cancel(&mut self, pass: &mut Pass, curve: &Curve, row: usize) {
        let (means, expected) = (
            pass.decisions.means.padded(row),
            pass.expected.padded_mut(row),
        );
        let layout = pass.seen.layout();
        let excess = excess(curve, &self.input, layout);
        vectorized!(|simd| {
            match self.square() {
                Some(square) => {
                    square.distort(simd, (&mut self.input, layout), means, &mut self.row)
                }
                None => distort(simd, &mut self.input, layout, &excess, means, &mut self.row),
            }
            blend(simd, expected, (means, 1.0), (&self.row, 1.0));
            blend(
                simd,
                pass.estimate.tones.padded_mut(row),
                (pass.observed.tones.padded(row), 1.0),
                (&self.row, -1.0),
            );
        });
        pass.estimate.rows[row].scale = pass.observed.rows[row].scale;
    }

    /// The constellation's message. Returns its variance on a tone.
    fn tell_of_input(&mut self, pass: &Pass, row: usize) -> f32 {
        let (layout, posterior) = (pass.seen.layout(), pass.decisions.rows[row]);
        let occupied = layout.active() as f32 / layout.fft_size() as f32;
        let shrink = (posterior.sensitivity * occupied).min(MAX_SHRINK);
        let gain = (1.0 - shrink).recip();
        let (means, tones) = (
            pass.decisions.means.padded(row),
            pass.estimate.tones.padded(row),
        );
        let fresh = if self.exchanges == 0 { 1.0 } else { DAMPING };
        let prior = self.prior.padded_mut(row);
        vectorized!(|simd| {
            blend(simd, &mut self.row, (means, gain), (tones, -shrink * gain));
            blend_into(simd, (prior, 1.0 - fresh), (&self.row, fresh));
        });
        let variance = &mut self.variances[row].0;
        *variance += fresh
            * ((posterior.variance * occupied * gain)
                .max(0.1 * pass.estimate.rows[row].distortion)
                .max(1e-6)
                - *variance);
        vectorized!(|simd| self.input.synthesize(simd, prior));
        *variance
    }

    /// The channel's message: the observed tones where there are any, and what the clipper
    /// expected elsewhere. Returns its variance on a tone.
    fn tell_of_output(&mut self, pass: &Pass, row: usize) -> f32 {
        let (observed, expected) = (&*pass.observed, pass.expected.padded(row));
        let (variance, noise) = (
            self.variances[row].1,
            RowNoise {
                distortion: 0.0,
                ..observed.rows[row]
            },
        );
        let heard = vectorized!(|simd| {
            let mut heard = splat(simd, 0.0);
            for at in vectors(expected.len()) {
                let trust = splat(simd, variance)
                    / (noise.variances(simd, observed.noise.row(row), at) + variance);
                let news = Complexes::load(simd, observed.tones.padded(row), at)
                    - Complexes::load(simd, expected, at);
                (news * trust).store(&mut self.row, at);
                heard += trust;
            }
            let heard = (heard.reduce_sum() / self.output.len() as f32).clamp(0.001, 0.999);
            blend_into(simd, (&mut self.row, heard.recip()), (expected, 1.0));
            self.output.synthesize(simd, &self.row);
            heard
        });
        variance * (1.0 - heard) / heard
    }

    fn exchange(&mut self, pass: &mut Pass, row: usize, gain: f32) -> Sums {
        let layout = pass.seen.layout();
        let (input_variance, output_variance) = (
            self.tell_of_input(pass, row),
            self.tell_of_output(pass, row),
        );
        // From a tone's complex variance to that of one axis of a sample.
        let (size, rms) = (layout.fft_size() as f32, layout.power.sqrt());
        let spreads = [input_variance, output_variance / (gain * gain)]
            .map(|variance| variance * size / (2.0 * rms * rms));
        let scales = [rms.recip(), (rms * gain).recip()];
        let (inputs, outputs) = (&mut self.input.samples[..], &mut self.output.samples[..]);
        let (len, level) = (layout.fft_size(), self.level);
        let sums = match self.angle {
            Some(angle) => vectorized!(|simd| {
                let rails = (level / SQRT_2, C32::cis(angle));
                posterior_of_axes(simd, len, (inputs, outputs), scales, spreads, rails)
            }),
            None => {
                vectorized!(|simd| posterior(simd, len, inputs, outputs, scales, spreads, level))
            }
        };

        let shrink = (sums.input_variance / (2.0 * size * spreads[0])).min(MAX_CLIPPER_SHRINK);
        let tones = pass.estimate.tones.padded_mut(row);
        vectorized!(|simd| blend(
            simd,
            tones,
            (self.input.analyze(simd), rms / (size * (1.0 - shrink))),
            (self.prior.padded(row), -shrink / (1.0 - shrink))
        ));
        pass.estimate.rows[row] = RowNoise {
            scale: 0.0,
            distortion: input_variance * shrink / (1.0 - shrink),
        };

        let shrink = (sums.output_variance / (2.0 * size * spreads[1])).min(MAX_CLIPPER_SHRINK);
        let expected = pass.expected.padded_mut(row);
        vectorized!(|simd| blend(
            simd,
            expected,
            (
                self.output.analyze(simd),
                rms * gain / (size * (1.0 - shrink))
            ),
            (&self.row, -shrink / (1.0 - shrink))
        ));
        self.variances[row].1 = (output_variance * shrink / (1.0 - shrink)).max(1e-6);
        sums
    }
}

impl TransmitterModel for Clipper {
    fn predict(&mut self, pass: &mut Pass) {
        let (rows, gain) = (pass.decisions.rows.len(), self.gain().recip());
        if self.finishing {
            let curve = self.curve();
            return (0..rows).for_each(|row| self.cancel(pass, &curve, row));
        }
        if self.exchanges == 0 {
            // Before the first exchange the clipper knows only the power of its output.
            let layout = pass.seen.layout();
            self.prior.copy_from(&pass.decisions.means);
            pass.expected.copy_from(&pass.decisions.means);
            self.variances.clear();
            let spread = |row: usize| {
                pass.decisions.rows[row].variance + pass.estimate.rows[row].distortion + 1e-4
            };
            self.variances.extend((0..rows).map(|row| {
                (
                    0.0,
                    spread(row) * layout.active() as f32 / layout.fft_size() as f32,
                )
            }));
        }
        let (mut clipped, mut magnitude) = (0.0, 0.0);
        for row in 0..rows {
            let sums = self.exchange(pass, row, gain);
            if row >= pass.seen.map.first_symbol() {
                (clipped, magnitude) = (clipped + sums.clipped, magnitude + sums.clipped_magnitude);
            }
        }
        self.exchanges += 1;
        // The observed tones have a mean gain of 1, so their saturation level fixes the ratio.
        let per_rms = if self.angle.is_some() { SQRT_2 } else { 1.0 };
        let observed = gain * (magnitude * per_rms + self.level) / (clipped + 1.0);
        for _ in 0..10 {
            self.level = (observed * self.gain()).clamp(0.3, 3.0);
        }
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        estimate.noise.copy_from(&observed.noise);
    }

    fn guides_refit(&self) -> bool {
        self.finishing
    }

    /// One variance a symbol cannot say that some tones have faded. Cancelling can.
    fn next_phase(&mut self) -> bool {
        (self.finishing, self.exchanges, self.phases) = (!self.finishing, 0, self.phases + 1);
        self.phases < PHASES
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.method = Some(if self.angle.is_some() { "iq" } else { "ep" });
        outcome.clip_ratio = Some(self.level);
        outcome.curve = self.angle.is_none().then(|| self.curve());
    }
}
