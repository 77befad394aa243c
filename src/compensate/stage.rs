//! The compensation stage: when to run a method, and whether to keep its result.

use super::iterative::Iterative;
use super::overflow::OverflowStage;
use super::prospect::is_distorted_beyond_code;
use super::{CompensationOptions, Compensator, Context, Effort};
use crate::Result;
use crate::dsp::Grid;
use crate::impair::Distortion;
use crate::receive::{Estimate, Frame, Outcome, Recovery, Stage, Verdict, log_error};
use crate::waveform::Waveform;

/// Decodes each frame. One that fails is searched for interference and a moving channel, whatever
/// the method, and then compensated. The uncompensated tones stay as the fallback, so no frame is
/// lost by trying.
pub struct Compensation {
    compensators: Vec<Box<dyn Compensator>>,
    recovery: Recovery,
    pub(super) context: Context,
    pub(super) overflow: OverflowStage,
    /// Where a compensator works. It changes places with the frame's own.
    estimate: Estimate,
}

impl Compensation {
    /// Fails if the method cannot work on `waveform`, or a given clipping ratio is out of range.
    pub fn new(waveform: &Waveform, options: &CompensationOptions) -> Result<Self> {
        if let Some((_, clip_ratio)) = options.amplifier {
            Distortion::drive(clip_ratio)?;
        }
        let iterative =
            Iterative::new(waveform, options)?.map(|own| Box::new(own) as Box<dyn Compensator>);
        Ok(Self {
            compensators: iterative.into_iter().collect(),
            recovery: Recovery::new(waveform),
            context: Context::new(waveform, options.always),
            overflow: OverflowStage::new(options.adc),
            estimate: Estimate::new(waveform),
        })
    }

    /// Adds a method of your own. It runs after the ones in the options, on what they return, if
    /// the frame still fails.
    pub fn with_compensator(mut self, compensator: Box<dyn Compensator>) -> Self {
        self.compensators.push(compensator);
        self
    }

    /// Changes how hard the next frames are worked on.
    pub fn set_effort(&mut self, effort: Effort) {
        self.context.effort = effort;
    }

    /// Decodes a frame, with compensation if need be. Fails if it has not been equalized.
    pub fn process(&mut self, frame: &mut Frame) -> Result<()> {
        frame.require(Stage::Equalized)?;
        let is_on = self.context.effort != Effort::Off;
        let is_deferred = is_on && !self.context.polish && is_distorted_beyond_code(frame);
        if is_deferred {
            self.context.decoder.defer_plain(frame);
        } else if frame.has_check() {
            self.context.decoder.decode_plain(frame);
        }
        if is_on {
            self.undo_overflow_and_compensate(frame);
        }
        if is_deferred {
            self.context.decoder.settle_plain(frame);
        }
        Ok(())
    }

    /// Whether there is anything left to do on `frame`.
    pub(super) fn is_wanting(&self, frame: &Frame) -> bool {
        !frame.is_complete() || self.context.polish
    }

    /// Runs the compensators on a frame that has just been decoded without them.
    pub(super) fn compensate(&mut self, frame: &mut Frame) {
        let mut checks = 0;
        // A value that is still wrapped looks like an impulse, but its size is known exactly.
        if frame.has_check() && !frame.is_complete() && frame.excerpt.period.is_none() {
            let rounds = self.context.budget(Recovery::ROUNDS);
            checks = self.recovery.run(frame, &mut self.context.decoder, rounds);
        }
        if !self.is_wanting(frame) {
            return;
        }
        self.context.begin(frame, checks);
        for index in 0..self.compensators.len() {
            if self.is_wanting(frame) {
                self.try_compensator(index, frame);
            }
        }
    }

    /// As [`Self::process`], but it only logs an error.
    #[deprecated(note = "use `process`, which returns the error")]
    pub fn run(&mut self, frame: &mut Frame) {
        log_error(self.process(frame));
    }

    fn try_compensator(&mut self, index: usize, frame: &mut Frame) {
        self.estimate.copy_from(frame.estimate());
        // A later compensator takes the result of an earlier one as its equalized tones.
        let chained = frame.improved.is_some();
        let swap = |frame: &mut Frame| {
            if chained {
                std::mem::swap(&mut frame.equalized, &mut frame.compensated);
            }
        };
        swap(frame);
        let outcome =
            self.compensators[index].compensate(frame, &mut self.estimate, &mut self.context);
        swap(frame);

        let before = frame.outcome;
        frame.outcome = Outcome {
            method: outcome.method.or(before.method),
            adc: outcome.adc.or(before.adc),
            passes: before.passes + outcome.passes,
            clip_ratio: outcome.clip_ratio.or(before.clip_ratio),
            curve: outcome.curve.or(before.curve),
            skipped: before.skipped + outcome.skipped,
        };
        if outcome.passes > 0
            && let Some(verdict) = self.judge(frame)
        {
            frame.improved = Some(verdict);
            if !self.context.restored.is_empty() {
                std::mem::swap(&mut frame.excerpt.restored, &mut self.context.restored);
                self.context.restored.clear();
            }
            std::mem::swap(&mut frame.compensated, &mut self.estimate);
        }
    }

    /// The verdict on the new estimate, if it is better than the frame's. Its packets are then the
    /// frame's too.
    fn judge(&mut self, frame: &mut Frame) -> Option<Verdict> {
        let Some(best) = frame.improved.or(frame.plain).filter(|_| frame.has_check()) else {
            return is_finite(self.estimate.tones()).then(Verdict::default);
        };
        let decoder = &mut self.context.decoder;
        let verdict = match self.context.passed {
            Some(verdict) if !self.context.polish => verdict,
            Some(verdict) => Verdict {
                error_power: decoder.error_power(frame, &self.estimate),
                ..verdict
            },
            None => {
                let decoding = decoder.decode(frame, &self.estimate);
                decoder.check(frame, decoding)
            }
        };
        let better = verdict.good > best.good || verdict.error_power < best.error_power;
        if better && !best.complete {
            frame.contents.copy_from(&decoder.contents);
        }
        self.context.passed = Some(verdict).filter(|verdict| verdict.complete);
        self.context.reencode(frame);
        better.then_some(verdict)
    }
}

fn is_finite(tones: &Grid) -> bool {
    tones
        .flat()
        .iter()
        .fold(true, |finite, tone| finite & tone.is_finite())
}
