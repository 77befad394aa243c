//! The loop that every iterative method shares.
//!
//! ```text
//! received > converter > equalizer > sender > estimate > decisions (> decoder)
//!                ^            ^         ^                    |
//!                +------------+---------+---- expected <-----+
//! ```

use crate::compensate::Context;
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid};
use crate::fec::Code;
use crate::receive::{Beliefs, Blame, ChannelFit, Estimate, Frame, Outcome};
use crate::waveform::{Layout, Waveform};

/// The most passes that one attempt makes over a frame.
const MAX_PASSES: u32 = 30;

/// An attempt ends after this many passes in a row that each gain less than [`PROGRESS`].
const PATIENCE: u32 = 3;
const PROGRESS: f32 = 0.97;

/// An attempt whose variance grows to this multiple of its best has diverged.
const DIVERGED: f32 = 10.0;

/// Rounds of decisions and refitting before the passes of a sender that cannot guide a refit.
const EARLY_REFITS: u32 = 5;

/// Passes with the sent tones known, after the check holds, when the tones themselves are wanted.
const POLISH_PASSES: u32 = 4;

/// The variance at Shannon's limit must be at least this multiple of a coded frame's before the
/// decoder's output is worth feeding back, and before its check is worth trying.
const FEEDBACK_MARGIN: f32 = 0.6;
const CHECK_MARGIN: f32 = 2.2;

/// What one pass has to work with.
pub(super) struct Pass<'a> {
    pub number: u32,
    pub frame: &'a Frame,
    /// The equalized tones, with the receiver's saturation repaired: what the sender put out.
    pub observed: &'a mut Estimate,
    /// The same with the sender's distortion removed.
    pub estimate: &'a mut Estimate,
    pub beliefs: &'a Beliefs,
    /// What `observed` should be if the beliefs are right.
    pub expected: &'a mut Grid,
}

/// A model of the transmitter's distortion.
pub(super) trait Sender {
    /// Fills in what is expected. It may use the estimate to hold values for [`Self::correct`].
    fn predict(&mut self, pass: &mut Pass);

    /// Completes the estimate, now that the channel has been refitted.
    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate);

    /// Whether what [`Self::predict`] gave is a mean over decisions, which the channel can be
    /// refitted to.
    fn guides_refit(&self) -> bool {
        true
    }

    fn blame(&self) -> Blame {
        Blame::Sender
    }

    /// Called when the passes stop gaining. Returns whether it has something else to try.
    fn next_phase(&mut self) -> bool {
        false
    }

    fn report(&self, outcome: &mut Outcome);
}

/// A model of the receiver's saturation.
pub(super) trait Converter {
    /// Writes the received tones to start from, and scales the channel to suit them.
    fn begin(&mut self, frame: &Frame, channel: &mut ChannelFit, received: &mut Grid);

    /// Improves `received`, given the tones that the beliefs predict in its place.
    fn restore(&mut self, pass: &Pass, channel: &ChannelFit, predicted: &Grid, received: &mut Grid);

    /// The variance of each row's restored tones, if the model can tell.
    fn variances(&self) -> &[f32] {
        &[]
    }

    fn report(&self, outcome: &mut Outcome);
}

/// A transmitter without distortion.
pub(super) struct Linear;

impl Sender for Linear {
    fn predict(&mut self, pass: &mut Pass) {
        pass.expected.copy_from(&pass.beliefs.means);
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        estimate.copy_from(observed);
    }

    fn blame(&self) -> Blame {
        Blame::Receiver
    }

    fn report(&self, _: &mut Outcome) {}
}

pub(super) struct Passes {
    pub beliefs: Beliefs,
    pub observed: Estimate,
    pub expected: Grid,
    pub predicted: Grid,
    received: Grid,
}

impl Passes {
    pub fn new(waveform: &Waveform) -> Self {
        let grid = || Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        Self {
            beliefs: Beliefs::new(waveform),
            observed: Estimate::new(waveform),
            expected: grid(),
            predicted: grid(),
            received: grid(),
        }
    }

    /// Measures and decides the tones of `estimate`. Returns their mean variance.
    pub fn decide(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &Context,
        blame: Blame,
    ) -> f32 {
        let variance = estimate.measure(frame, context.advice(false), blame);
        self.beliefs
            .decide_all(frame, estimate, context.advice(false));
        variance
    }

    /// Works from the frame's own tones until its check holds or the passes stop gaining.
    /// `decided` says that [`Self::decide`] has just been called on those. Returns the passes
    /// made, and the mean variance that is left in `estimate`.
    pub fn run(
        &mut self,
        frame: &Frame,
        sender: &mut dyn Sender,
        mut converter: Option<&mut dyn Converter>,
        estimate: &mut Estimate,
        context: &mut Context,
        decided: Option<f32>,
    ) -> (u32, f32) {
        let (layout, blame) = (frame.layout(), sender.blame());
        context.channel.copy_from(&frame.channel);
        self.observed.copy_from(&frame.equalized);
        if let Some(converter) = &mut converter {
            converter.begin(frame, &mut context.channel, &mut self.received);
            context
                .channel
                .equalize(layout, &self.received, &mut self.observed);
        }
        let mut variance = decided.unwrap_or_else(|| {
            estimate.copy_from(&self.observed);
            self.decide(frame, estimate, context, blame)
        });
        let settles_first = !sender.guides_refit() && !context.channel.given;
        for _ in 0..if settles_first { EARLY_REFITS } else { 0 } {
            let received = if converter.is_some() {
                &self.received
            } else {
                &frame.received
            };
            context.refitter.refit(
                &mut context.channel,
                estimate,
                &self.beliefs.means,
                &self.beliefs.rows,
            );
            context
                .channel
                .equalize(layout, received, &mut self.observed);
            estimate.copy_from(&self.observed);
            variance = self.decide(frame, estimate, context, blame);
        }
        self.expected.set_rows(frame.received.rows());
        let (mut best, mut stalled, mut polished, mut number) = (variance, 0, 0, 0);
        while number < context.budget(MAX_PASSES) {
            for (observed, estimated) in self.observed.rows.iter_mut().zip(&estimate.rows) {
                observed.distortion = estimated.distortion;
                if blame == Blame::Receiver {
                    observed.scale = estimated.scale;
                }
            }
            let mut pass = Pass {
                number,
                frame,
                observed: &mut self.observed,
                estimate,
                beliefs: &self.beliefs,
                expected: &mut self.expected,
            };
            sender.predict(&mut pass);
            if sender.guides_refit() {
                let doubts = &pass.beliefs.rows;
                context
                    .refitter
                    .refit(&mut context.channel, pass.observed, pass.expected, doubts);
            }
            if let Some(converter) = &mut converter {
                context
                    .channel
                    .predict(layout, pass.expected, &mut self.predicted);
                add_carrier_leak(layout, &self.received, &mut self.predicted);
                converter.restore(&pass, &context.channel, &self.predicted, &mut self.received);
                // Saturation made the two training symbols differ, and that was taken for noise.
                let error = lead_error(frame, &self.received, &self.predicted);
                context.channel.noise = (error * (1.0 - frame.arrival.saturated_share)).max(1e-7);
            }
            let received = if converter.is_some() {
                &self.received
            } else {
                &frame.received
            };
            context
                .channel
                .equalize(layout, received, &mut self.observed);
            sender.correct(&self.observed, estimate);
            if blame == Blame::Receiver
                && let Some(converter) = &converter
            {
                for (row, variance) in estimate.rows.iter_mut().zip(converter.variances()) {
                    row.scale *= variance / context.channel.noise;
                }
            }
            number += 1;

            variance = self.judge(frame, estimate, context, blame);
            polished += u32::from(context.passed.is_some());
            stalled = if variance < best * PROGRESS {
                0
            } else {
                stalled + 1
            };
            best = best.min(variance);
            let diverged = variance.is_nan() || variance > DIVERGED * best;
            if diverged || polished > if context.polish { POLISH_PASSES } else { 0 } {
                break;
            }
            if stalled >= PATIENCE || polished == 1 {
                if !sender.next_phase() && polished == 0 {
                    break;
                }
                stalled = 0;
            }
        }
        (number, variance)
    }

    /// Decides the new estimate, and tries its check if that has a chance.
    fn judge(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
        blame: Blame,
    ) -> f32 {
        let variance = estimate.measure(frame, context.advice(false), blame);
        let due = context.passed.is_none() && is_hopeful(frame, variance);
        if due && context.check(frame, estimate) {
            if !context.polish {
                return variance;
            }
            context.reencode(frame);
        }
        let weighed = context.passed.is_none()
            && frame.header.code != Code::None
            && variance * FEEDBACK_MARGIN < shannon_variance(frame);
        if weighed {
            context.decoder.weigh_bits(frame, estimate);
        }
        self.beliefs
            .decide_all(frame, estimate, context.advice(weighed));
        variance
    }
}

/// The variance at which the frame's rate meets Shannon's limit.
fn shannon_variance(frame: &Frame) -> f32 {
    let (data, coded) = frame.header.code.ratio();
    let bits = (frame.header.modulation.bits() * data) as f32 / coded as f32;
    (bits.exp2() - 1.0).recip()
}

/// Whether a check has a chance. Checks are few, so none is spent without one.
fn is_hopeful(frame: &Frame, variance: f32) -> bool {
    match frame.header.code {
        // The nearest boundary is over three deviations away.
        Code::None => variance < 2.0 * (frame.header.modulation.unit() / 3.2).powi(2),
        _ => variance * CHECK_MARGIN < shannon_variance(frame),
    }
}

/// Radios leave some of their carrier on the empty DC tone, the same in every symbol.
fn add_carrier_leak(layout: &Layout, received: &Grid, predicted: &mut Grid) {
    let (centre, rows) = (layout.centre(), 0..received.rows());
    if layout.sounded_mask[centre] == 0.0 {
        let leak = rows.clone().map(|row| received[row][centre]).sum::<C32>() / rows.len() as f32;
        rows.for_each(|row| predicted[row][centre] = leak);
    }
}

/// The mean squared difference on the sounded tones of the rows that are known.
fn lead_error(frame: &Frame, received: &Grid, predicted: &Grid) -> f32 {
    let (layout, rows) = (frame.layout(), frame.lead.rows());
    let sum = vectorized!(simd => {
        let mut sum = splat(simd, 0.0);
        for row in 0..rows {
            for at in vectors(layout.stride()) {
                let error = Complexes::load(simd, received.padded(row), at) - Complexes::load(simd, predicted.padded(row), at);
                sum = error.norm_sqr().mul_add(load(simd, &layout.sounded_mask, at), sum);
            }
        }
        sum.reduce_sum()
    });
    sum / (rows * layout.sounded_count()) as f32
}
