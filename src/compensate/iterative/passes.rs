//! The loop that every iterative method shares.
//!
//! ```text
//! received > converter > equalizer > transmitter > estimate > decisions (> decoder)
//!                ^            ^         ^                    |
//!                +------------+---------+---- expected <-----+
//! ```

use super::models::{Models, Pass};
use crate::compensate::Context;
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid};
use crate::fec::Code;
use crate::receive::{ChannelFit, Estimate, Frame, NoiseModel, Outcome, SoftSymbols};
use crate::waveform::{Layout, Waveform};

/// An attempt ends after this many passes in a row that each gain less than [`PROGRESS`].
const PATIENCE: u32 = 3;
const PROGRESS: f32 = 0.97;

/// The mean variance hides what a last few saturated symbols gain, and they can wander for long before
/// they fall into place. At 54 Mb/s and a full scale of 1, waiting for them saves two lost frames of three.
const LAST_SYMBOLS_PATIENCE: u32 = 12;

/// A frame is worth a check once this share of its worst symbol's variance would be.
const LAGGING: f32 = 0.8;

/// While every pass on a converter has left less than this share of the variance, the next one does
/// without the decoder, which costs as much as three.
const RACING: f32 = 0.7;

/// A frame with more than this multiple of a checkable variance needs the decoder at once. This and
/// [`RACING`] were tuned on 54 Mb/s frames at full scales from 0.9 to 2.
const RACING_REACH: f32 = 1.6;

/// The most rounds on a saturated symbol that lags, between two passes.
const REVISITS: u32 = 8;

/// An attempt whose variance grows to this multiple of its best has diverged.
const DIVERGED: f32 = 10.0;

/// Rounds of decisions and refitting before the passes of a transmitter that cannot guide a refit.
const EARLY_REFITS: u32 = 5;

/// Passes with the sent tones known, after the check holds, when the tones themselves are wanted.
const POLISH_PASSES: u32 = 4;

/// The decoder's output is fed back up to 2.2 dB beyond Shannon's limit. Distortion falls unevenly
/// on the symbols, so some stretches decode even there.
const FEEDBACK_MARGIN: f32 = 0.6;

/// A last pass with this multiple of the best variance has lost what the models had learnt.
const RELAPSED: f32 = 1.2;

/// What the best pass of an attempt came to.
pub(super) struct Attempt {
    /// With the passes of the whole attempt.
    pub outcome: Outcome,
    /// The mean over the payload.
    pub variance: f32,
    /// Whether later passes left the models clearly worse.
    pub relapsed: bool,
}

/// An attempt's share of the frame's checks: half of those left, so that a wrong model cannot
/// starve the right one. The last of the share is kept for the attempt's best pass.
struct Checks {
    /// How many of the frame's must be left over.
    spared: u32,
}

impl Checks {
    fn new(context: &Context) -> Self {
        Self {
            spared: context.checks_left() / 2,
        }
    }

    /// Decodes `estimate` if a check has a chance and `kept` more are left. Returns whether it did.
    fn spend(
        &self,
        frame: &Frame,
        estimate: &Estimate,
        context: &mut Context,
        variance: f32,
        kept: u32,
    ) -> bool {
        let is_due = context.passed.is_none()
            && context.checks_left() > self.spared + kept
            && is_hopeful(frame, variance);
        if is_due {
            context.check(frame, estimate);
        }
        is_due
    }
}

pub(super) struct Passes {
    pub decisions: SoftSymbols,
    observed: Estimate,
    best: Estimate,
    expected: Grid,
    pub predicted: Grid,
    received: Grid,
    /// The passes that the attempt has made.
    number: u32,
    is_racing: bool,
    /// Whether the decisions had the decoder's help.
    is_helped: bool,
}

impl Passes {
    pub fn new(waveform: &Waveform) -> Self {
        let grid = || Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        Self {
            decisions: SoftSymbols::new(waveform),
            observed: Estimate::new(waveform),
            best: Estimate::new(waveform),
            expected: grid(),
            predicted: grid(),
            received: grid(),
            number: 0,
            is_racing: false,
            is_helped: false,
        }
    }

    /// Measures and decides the tones of `estimate`. Returns their mean variance.
    pub fn decide(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &Context,
        noise_model: NoiseModel,
    ) -> f32 {
        let variance = estimate.measure(frame, context.feedback(false), noise_model);
        self.decisions
            .decide_all(frame, estimate, context.feedback(false));
        variance
    }

    /// Works from the frame's own tones until its check holds or the passes stop gaining, for
    /// at `most` so many. `decided` says that [`Self::decide`] has just been called on those. It leaves its best
    /// pass in `estimate`.
    pub fn run(
        &mut self,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        context: &mut Context,
        (decided, most): (Option<f32>, u32),
    ) -> Attempt {
        let mut variance = self.begin(frame, models, estimate, context, decided);
        let (mut lowest, mut stalled, mut polished) = (variance, 0, 0);
        let checks = Checks::new(context);
        (self.number, self.is_helped) = (0, false);
        self.is_racing = models.converter.is_some() && frame.excerpt.period.is_none();
        // The best pass so far: its variance, its outcome, and whether it has been decoded.
        let mut best = (f32::INFINITY, models.report(), true);
        let most = context.budget(most.min(models.transmitter.most_passes()));
        while self.number < most {
            self.pass(frame, models, estimate, context, decided.is_some());
            self.number += 1;
            let number = self.number;
            let good_before = context.good_packets();
            variance = estimate.measure(
                frame,
                context.feedback(false),
                models.transmitter.noise_model(),
            );
            if context.passed.is_none() && is_hopeful(frame, variance) {
                variance += self.revisit(frame, models, estimate, context);
            }
            // Saturation leaves a few symbols far behind the rest, and a check must wait for those.
            let lagging = match models.converter {
                Some(_) => variance.max(LAGGING * estimate.worst_variance(frame)),
                None => variance,
            };
            let decoded = checks.spend(frame, estimate, context, lagging, 1);
            if context.passed.is_some() && !context.polish {
                return Attempt::new(number, (variance, models.report()), variance);
            }
            let gained_packets = context.good_packets() > good_before;
            if gained_packets {
                // Against known tones the variance is measured differently.
                variance = estimate.measure(
                    frame,
                    context.feedback(false),
                    models.transmitter.noise_model(),
                );
                lowest = f32::INFINITY;
            }
            if variance < best.0 || gained_packets {
                best = (variance, models.report(), decoded);
                self.best.copy_from(estimate);
            }
            polished += u32::from(context.passed.is_some());
            stalled = if variance < lowest * PROGRESS {
                0
            } else {
                stalled + 1
            };
            self.is_racing &=
                variance < RACING * lowest && is_hopeful(frame, variance / RACING_REACH);
            lowest = lowest.min(variance);
            let diverged = variance.is_nan() || variance > DIVERGED * lowest;
            if diverged || polished > POLISH_PASSES || number == most {
                break;
            }
            let patience = match &models.converter {
                Some(converter) if converter.is_nearly_done() => LAST_SYMBOLS_PATIENCE,
                _ => PATIENCE,
            };
            if stalled >= patience || polished == 1 {
                if !models.transmitter.next_phase() && polished == 0 {
                    if !models
                        .converter
                        .as_mut()
                        .is_some_and(|converter| converter.restart())
                    {
                        break;
                    }
                    lowest = f32::INFINITY;
                }
                stalled = 0;
            }
            // The decoder's help costs more than a second pass of a quick method.
            let is_worth = (number > 1 || !models.transmitter.is_quick()) && !self.is_racing;
            self.is_helped = is_worth && context.passed.is_none() && can_feed_back(frame, variance);
            if self.is_helped {
                context.decoder.feed_back(frame, estimate, decoded);
            }
            self.decisions
                .decide_all(frame, estimate, context.feedback(self.is_helped));
        }
        if best.0.is_finite() {
            std::mem::swap(estimate, &mut self.best);
        }
        if !best.2 {
            checks.spend(frame, estimate, context, best.0, 0);
        }
        Attempt::new(self.number, (best.0, best.1), variance)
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
        self.expected.set_rows(frame.received.rows());
        if let Some(converter) = &mut models.converter {
            converter.begin(frame, &mut context.channel, &mut self.received);
            self.observed.copy_variances(&frame.equalized);
            self.equalize(frame, models, context);
        } else {
            self.observed.copy_from(&frame.equalized);
        }
        let restart = |passes: &mut Self, estimate: &mut Estimate, context: &Context| {
            estimate.copy_from(&passes.observed);
            passes.decide(frame, estimate, context, models.transmitter.noise_model())
        };
        let mut variance = decided.unwrap_or_else(|| restart(self, estimate, context));
        if !models.transmitter.guides_refit() && !context.channel.given {
            for _ in 0..EARLY_REFITS {
                let SoftSymbols { means, rows, .. } = &self.decisions;
                let tones = (received(frame, models, &self.received), &*estimate);
                context
                    .refitter
                    .refit(&mut context.channel, tones, means, rows);
                self.equalize(frame, models, context);
                variance = restart(self, estimate, context);
            }
        }
        variance
    }

    /// From the decisions to a new estimate.
    fn pass(
        &mut self,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        context: &mut Context,
        was_probed: bool,
    ) {
        let (layout, channel) = (frame.layout(), &mut context.channel);
        let after_channel = models.transmitter.noise_model() == NoiseModel::AfterChannel;
        for (observed, estimated) in self.observed.rows.iter_mut().zip(&estimate.rows) {
            observed.distortion = estimated.distortion;
            if after_channel {
                observed.scale = estimated.scale;
            }
        }
        let mut pass = Pass {
            number: self.number,
            is_probed: was_probed && self.number == 0,
            is_racing: self.is_racing,
            frame,
            observed: &mut self.observed,
            estimate,
            decisions: &self.decisions,
            expected: &mut self.expected,
        };
        models.transmitter.predict(&mut pass);
        if models.transmitter.guides_refit() {
            let tones = (received(frame, models, &self.received), &*pass.observed);
            context
                .refitter
                .refit(channel, tones, pass.expected, &pass.decisions.rows);
        }
        if let Some(converter) = &mut models.converter {
            channel.predict(pass.expected, &mut self.predicted);
            add_carrier_leak(layout, &self.received, &mut self.predicted);
            converter.restore(&pass, channel, &self.predicted, &mut self.received);
            // Saturation made the two training symbols differ, and that was taken for noise.
            let error = lead_error(frame, &self.received, &self.predicted);
            channel.noise = (error * (1.0 - frame.arrival.saturated_share)).max(1e-7);
        }
        self.equalize(frame, models, context);
        models.transmitter.correct(&self.observed, estimate);
        if after_channel && let Some(converter) = &models.converter {
            for (row, variance) in estimate.rows.iter_mut().zip(converter.variances()) {
                row.scale *= variance / context.channel.noise;
            }
        }
    }

    fn equalize(&mut self, frame: &Frame, models: &Models, context: &Context) {
        let received = received(frame, models, &self.received);
        context.channel.equalize(received, &mut self.observed);
    }

    /// A frame that is nearly clean fails on the few symbols with the tallest peaks. Working on those
    /// alone saves passes. Returns the change in the mean variance.
    fn revisit(
        &mut self,
        frame: &Frame,
        models: &mut Models,
        estimate: &mut Estimate,
        context: &Context,
    ) -> f32 {
        let noise_model = models.transmitter.noise_model();
        let rounds = match &models.converter {
            Some(converter) if noise_model == NoiseModel::AfterChannel => {
                let is_able =
                    converter.is_quick() && self.is_racing && frame.mode.second_antenna.is_none();
                REVISITS * u32::from(is_able)
            }
            // A revisit decides without the decoder, and would undo its help. Sparser errors spare
            // a convolutional decoder most of its search, but not an LDPC one.
            _ if self.is_helped || frame.header.code.is_ldpc() => 0,
            _ => u32::from(models.transmitter.is_quick()),
        };
        if rounds == 0 {
            return 0.0;
        }
        let (noise, rows) = (
            estimate.unscaled_noise(frame.layout()),
            frame.payload_rows(),
        );
        let enough = comfortable_variance(frame).max(2.0 * noise);
        let variance = |estimate: &Estimate, row: usize| estimate.rows[row].variance(noise);
        let lagging = rows
            .clone()
            .filter(|&row| variance(estimate, row) > enough)
            .count();
        // With most symbols behind, a whole pass does more: it refits the channel too.
        if rounds > 1 && 2 * lagging > rows.len() {
            return 0.0;
        }
        let (feedback, mut change) = (context.feedback(false), 0.0);
        for row in rows.clone() {
            change -= variance(estimate, row);
            for _ in 0..rounds {
                if variance(estimate, row) <= enough {
                    break;
                }
                self.decisions
                    .decide(frame, estimate, row..row + 1, feedback);
                self.pass_over_row(frame, row, models, estimate, &context.channel);
                estimate.measure_rows(frame, row..row + 1, feedback, noise_model);
            }
            change += variance(estimate, row);
        }
        change / rows.len() as f32
    }

    /// As [`Self::pass`], with the channel and the models as they are.
    fn pass_over_row(
        &mut self,
        frame: &Frame,
        row: usize,
        models: &mut Models,
        estimate: &mut Estimate,
        channel: &ChannelFit,
    ) {
        let mut pass = Pass {
            number: self.number,
            is_probed: false,
            is_racing: self.is_racing,
            frame,
            observed: &mut self.observed,
            estimate,
            decisions: &self.decisions,
            expected: &mut self.expected,
        };
        let converter = models.converter.as_mut();
        let Some(converter) = converter.filter(|_| !models.transmitter.is_quick()) else {
            return models.transmitter.revisit(&mut pass, row);
        };
        let centre = frame.layout().centre();
        let leak = self.predicted[row][centre];
        channel.multiply(&self.decisions.means, row..row + 1, &mut self.predicted);
        if frame.layout().sounded_mask[centre] == 0.0 {
            self.predicted[row][centre] = leak;
        }
        let before = converter.variances()[row];
        converter.revisit((&pass, row), channel, &self.predicted, &mut self.received);
        channel.divide(&self.received, row..row + 1, &mut estimate.tones);
        estimate.rows[row].scale *= converter.variances()[row] / before;
    }
}

impl Attempt {
    fn new(passes: u32, (variance, outcome): (f32, Outcome), last_variance: f32) -> Self {
        Self {
            outcome: Outcome { passes, ..outcome },
            variance,
            relapsed: last_variance.is_nan() || last_variance > RELAPSED * variance,
        }
    }
}

/// The frame's tones, or those that a model of the converter has `restored`.
fn received<'a>(frame: &'a Frame, models: &Models, restored: &'a Grid) -> &'a Grid {
    match models.converter {
        Some(_) => restored,
        None => &frame.received,
    }
}

/// The variance of a symbol that is most unlikely to fail its frame: with the nearest decision
/// boundary four deviations away, or 3.8 dB below where a check has a chance.
fn comfortable_variance(frame: &Frame) -> f32 {
    match (frame.header.code, frame.header.modulation) {
        (Code::None, modulation) => 2.0 * (modulation.unit() / 4.0).powi(2),
        (code, modulation) => code.codec().checkable_variance(modulation) / 2.4,
    }
}

/// Whether the decoder can say anything.
fn can_feed_back(frame: &Frame, variance: f32) -> bool {
    let (code, modulation) = (frame.header.code, frame.header.modulation);
    code != Code::None && variance * FEEDBACK_MARGIN < code.codec().shannon_variance(modulation)
}

/// Whether a check has a chance. Checks are few, so none is spent without one.
fn is_hopeful(frame: &Frame, variance: f32) -> bool {
    let (code, modulation) = (frame.header.code, frame.header.modulation);
    variance < code.codec().checkable_variance(modulation)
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
