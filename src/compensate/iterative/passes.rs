//! The loop that every iterative method shares.
//!
//! ```text
//! received > converter > equalizer > sender > estimate > decisions (> decoder)
//!                ^            ^         ^                    |
//!                +------------+---------+---- expected <-----+
//! ```

use super::models::{Models, Pass};
use crate::compensate::Context;
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid};
use crate::fec::Code;
use crate::receive::{Advice, Beliefs, Blame, Estimate, Frame};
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

pub(super) struct Passes {
    pub beliefs: Beliefs,
    observed: Estimate,
    expected: Grid,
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
        models: &mut Models,
        estimate: &mut Estimate,
        context: &mut Context,
        decided: Option<f32>,
    ) -> (u32, f32) {
        let mut variance = self.begin(frame, models, estimate, context, decided);
        let (mut best, mut stalled, mut polished, mut number) = (variance, 0, 0, 0);
        while number < context.budget(MAX_PASSES) {
            self.pass(number, frame, models, estimate, context);
            number += 1;
            variance = estimate.measure(frame, context.advice(false), models.sender.blame());
            try_check(frame, estimate, context, variance);
            if context.passed.is_none()
                && self.revisit(number, frame, models, estimate, &mut variance)
            {
                try_check(frame, estimate, context, variance);
            }
            if context.passed.is_some() && !context.polish {
                break;
            }
            // The decoder's help costs more than a second pass of a quick method.
            let helped = number > 1 || !models.sender.is_quick();
            self.believe(frame, estimate, context, variance, helped);
            polished += u32::from(context.passed.is_some());
            stalled = if variance < best * PROGRESS {
                0
            } else {
                stalled + 1
            };
            best = best.min(variance);
            let diverged = variance.is_nan() || variance > DIVERGED * best;
            if diverged || polished > POLISH_PASSES {
                break;
            }
            if stalled >= PATIENCE || polished == 1 {
                if !models.sender.next_phase() && polished == 0 {
                    break;
                }
                stalled = 0;
            }
        }
        (number, variance)
    }

    /// Makes the first estimate and decisions. Returns their mean variance.
    fn begin(
        &mut self,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        context: &mut Context,
        decided: Option<f32>,
    ) -> f32 {
        context.channel.copy_from(&frame.channel);
        self.observed.copy_from(&frame.equalized);
        self.expected.set_rows(frame.received.rows());
        if let Some(converter) = &mut models.converter {
            converter.begin(frame, &mut context.channel, &mut self.received);
            self.equalize(frame, models, context);
        }
        let restart = |passes: &mut Self, estimate: &mut Estimate, context: &Context| {
            estimate.copy_from(&passes.observed);
            passes.decide(frame, estimate, context, models.sender.blame())
        };
        let mut variance = decided.unwrap_or_else(|| restart(self, estimate, context));
        if !models.sender.guides_refit() && !context.channel.given {
            for _ in 0..EARLY_REFITS {
                let Beliefs { means, rows, .. } = &self.beliefs;
                context
                    .refitter
                    .refit(&mut context.channel, estimate, means, rows);
                self.equalize(frame, models, context);
                variance = restart(self, estimate, context);
            }
        }
        variance
    }

    /// From the beliefs to a new estimate.
    fn pass(
        &mut self,
        number: u32,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        context: &mut Context,
    ) {
        let (layout, channel) = (frame.layout(), &mut context.channel);
        let blames_receiver = models.sender.blame() == Blame::Receiver;
        for (observed, estimated) in self.observed.rows.iter_mut().zip(&estimate.rows) {
            observed.distortion = estimated.distortion;
            if blames_receiver {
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
        models.sender.predict(&mut pass);
        if models.sender.guides_refit() {
            context
                .refitter
                .refit(channel, pass.observed, pass.expected, &pass.beliefs.rows);
        }
        if let Some(converter) = &mut models.converter {
            channel.predict(layout, pass.expected, &mut self.predicted);
            add_carrier_leak(layout, &self.received, &mut self.predicted);
            converter.restore(&pass, channel, &self.predicted, &mut self.received);
            // Saturation made the two training symbols differ, and that was taken for noise.
            let error = lead_error(frame, &self.received, &self.predicted);
            channel.noise = (error * (1.0 - frame.arrival.saturated_share)).max(1e-7);
        }
        self.equalize(frame, models, context);
        models.sender.correct(&self.observed, estimate);
        if blames_receiver && let Some(converter) = &models.converter {
            for (row, variance) in estimate.rows.iter_mut().zip(converter.variances()) {
                row.scale *= variance / context.channel.noise;
            }
        }
    }

    fn equalize(&mut self, frame: &Frame, models: &Models, context: &Context) {
        let received = match models.converter {
            Some(_) => &self.received,
            None => &frame.received,
        };
        context
            .channel
            .equalize(frame.layout(), received, &mut self.observed);
    }

    /// An uncoded frame that is nearly clean fails on the few symbols with the tallest peaks.
    /// Working on those alone saves a pass. Returns whether there were any.
    fn revisit(
        &mut self,
        number: u32,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        variance: &mut f32,
    ) -> bool {
        let is_close = frame.header.code == Code::None && is_hopeful(frame, *variance);
        if !is_close || !models.sender.is_quick() {
            return false;
        }
        let (noise, rows) = (estimate.typical_noise(frame.layout()), frame.payload_rows());
        let (lagging, mut any) = (uncoded_variance(frame, 4.0).max(2.0 * noise), false);
        for row in rows.clone() {
            let before = noise + estimate.rows[row].distortion;
            if before > lagging {
                self.beliefs.decide(frame, estimate, row, Advice::None);
                let (observed, expected) = (&mut self.observed, &mut self.expected);
                let mut pass = Pass {
                    number,
                    frame,
                    observed,
                    estimate,
                    beliefs: &self.beliefs,
                    expected,
                };
                models.sender.revisit(&mut pass, row);
                let after = estimate.measure_row(frame, row, Advice::None, Blame::Sender);
                *variance += (after - before) / rows.len() as f32;
                any = true;
            }
        }
        any
    }

    /// Decides the new estimate, `helped` by the decoder if that can say anything.
    fn believe(
        &mut self,
        frame: &Frame,
        estimate: &Estimate,
        context: &mut Context,
        variance: f32,
        helped: bool,
    ) {
        let weighed = helped
            && context.passed.is_none()
            && frame.header.code != Code::None
            && variance * FEEDBACK_MARGIN < shannon_variance(frame);
        if weighed {
            context.decoder.weigh_bits(frame, estimate);
        }
        self.beliefs
            .decide_all(frame, estimate, context.advice(weighed));
    }
}

fn try_check(frame: &Frame, estimate: &Estimate, context: &mut Context, variance: f32) {
    let due = context.passed.is_none() && is_hopeful(frame, variance);
    if due && context.check(frame, estimate) && context.polish {
        context.reencode(frame);
    }
}

/// The variance at which the nearest decision boundary is so many `deviations` away.
fn uncoded_variance(frame: &Frame, deviations: f32) -> f32 {
    2.0 * (frame.header.modulation.unit() / deviations).powi(2)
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
        Code::None => variance < uncoded_variance(frame, 3.2),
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
    let sum = vectorized!(|simd| {
        let mut sum = splat(simd, 0.0);
        for row in 0..rows {
            for at in vectors(layout.stride()) {
                let error = Complexes::load(simd, received.padded(row), at)
                    - Complexes::load(simd, predicted.padded(row), at);
                sum = error
                    .norm_sqr()
                    .mul_add(load(simd, &layout.sounded_mask, at), sum);
            }
        }
        sum.reduce_sum()
    });
    sum / (rows * layout.sounded_count()) as f32
}
