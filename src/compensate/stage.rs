//! The compensation stage: a frame goes to the engine as a block, and gets back the result.

use super::engine::Engine;
use super::ledger::{Candidate, Checked};
use super::{CompensationOptions, Compensator, Context, Effort, Lessons};
use crate::Result;
use crate::receive::{Estimate, Frame, Outcome, Stage, log_error};
use crate::waveform::{Dimensions, Waveform};

/// Decodes each frame. One that fails is searched for interference and a moving channel, whatever
/// the method, and then compensated. A packet that has passed is kept, so none is lost by trying.
pub struct Compensation {
    options: CompensationOptions,
    room: Dimensions,
    engine: Engine,
    pub(crate) lessons: Lessons,
    context: Context,
    compensators: Vec<Box<dyn Compensator>>,
    /// Where those work.
    estimate: Estimate,
}

impl Compensation {
    /// Fails if the method cannot work on `waveform`, or a given clipping ratio is out of range.
    pub fn new(waveform: &Waveform, options: &CompensationOptions) -> Result<Self> {
        Ok(Self {
            options: options.clone(),
            room: waveform.dimensions().clone(),
            engine: Engine::new(waveform.dimensions(), options)?,
            lessons: Lessons::default(),
            context: Context::new(waveform, options.always),
            compensators: Vec::new(),
            estimate: Estimate::new(waveform),
        })
    }

    /// Adds a method of your own. It runs after the ones in the options, on what they return, if
    /// the frame still fails.
    pub fn with_compensator(mut self, compensator: Box<dyn Compensator>) -> Self {
        self.compensators.push(compensator);
        self
    }

    /// The same, for a caller that never asks for a frame's [restored](Frame::restored) values.
    #[cfg(feature = "runtime")]
    pub(crate) fn without_samples(mut self) -> Self {
        self.engine.drop_samples();
        self
    }

    /// Changes how hard the next frames are worked on.
    pub fn set_effort(&mut self, effort: Effort) {
        self.context.effort = effort;
    }

    /// Decodes a frame, with compensation if need be. Fails if it has not been equalized.
    pub fn process(&mut self, frame: &mut Frame) -> Result<()> {
        frame.require(Stage::Equalized)?;
        if self.room.is_outgrown_by(frame.waveform.dimensions()) {
            let mut larger = Self::new(&frame.waveform, &self.options)?;
            larger.compensators = std::mem::take(&mut self.compensators);
            larger.lessons = self.lessons.clone();
            larger.set_effort(self.context.effort);
            *self = larger;
        }
        let (effort, has_payload) = (self.context.effort, frame.has_payload());
        self.context.decoder.begin(frame);
        let block = (&frame.seen, &frame.excerpt, &mut frame.damage);
        let number = (frame.waveform.is_continuous()).then_some(frame.header.position.number);
        let lesson = number.and_then(|number| self.lessons.recall(number));
        let lesson =
            (self.engine).run(block, lesson, &mut self.context.ledger(has_payload), effort);
        number.inspect(|&number| self.lessons.keep(number, lesson));
        for index in 0..self.compensators.len() {
            if effort != Effort::Off && !self.context.ledger(has_payload).is_done() {
                self.lend(index, frame);
            }
        }
        self.context.ledger(has_payload).close(&frame.seen);
        self.hand_over(frame);
        Ok(())
    }

    /// As [`Self::process`], but it only logs an error.
    #[deprecated(note = "use `process`, which returns the error")]
    pub fn run(&mut self, frame: &mut Frame) {
        log_error(self.process(frame));
    }

    /// Lets one of the user's compensators work on the best tones so far.
    fn lend(&mut self, index: usize, frame: &mut Frame) {
        let mut ledger = self.context.ledger(frame.has_payload());
        ledger.review(&frame.seen);
        ledger.catch_up(&frame.seen);
        ledger.set_aided(true);
        let good = ledger.verdict().good;
        self.hand_over(frame);
        self.estimate.copy_from(frame.estimate());
        frame.is_lent = true;
        let own = self.compensators[index].compensate(frame, &mut self.estimate, &mut self.context);
        frame.is_lent = false;

        let (before, tones) = (frame.outcome, &self.estimate);
        let outcome = Outcome {
            method: own.method.or(before.method),
            adc: own.adc.or(before.adc),
            passes: before.passes + own.passes,
            clip_ratio: own.clip_ratio.or(before.clip_ratio),
            curve: own.curve.or(before.curve),
            skipped: before.skipped + own.skipped,
        };
        let mut ledger = self.context.ledger(frame.has_payload());
        if own.passes > 0 && tones.tones().flat().iter().all(|tone| tone.is_finite()) {
            let checked = ledger.check(tones, 0.0);
            // With no check to go by, its maker answers for it.
            let is_gain = ledger.verdict().good > good || !frame.has_payload();
            ledger.offer(Candidate {
                tones,
                variance: tones.shown_variance(&frame.seen.map, ledger.known()),
                seen: &frame.seen,
                damage: &frame.damage,
                outcome,
                checked: Checked { is_gain, ..checked },
            });
        }
        ledger.book.outcome = outcome;
    }

    fn hand_over(&mut self, frame: &mut Frame) {
        let (book, best) = (&self.context.book, &self.context.book.best);
        (frame.is_improved, frame.outcome) = (book.is_improved, book.outcome);
        if book.is_improved {
            frame.improved.copy_from(&best.tones);
        }
        // A cause is named only if undoing it helped.
        if book.has_helped {
            frame.seen.channel.copy_from(&best.channel);
            frame.seen.findings = best.findings;
            frame.damage.copy_from(&best.damage);
        }
        if frame.has_payload() {
            self.context.decoder.deliver(frame, book.errors);
        }
    }
}
