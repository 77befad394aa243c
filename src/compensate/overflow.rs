//! Which cure a frame gets for its converter's overflow, and in what order.

use std::f32::consts::SQRT_2;
use std::mem::swap;

use super::prospect::Prospect;
use super::second_look::{BlindRestorer, SecondLook};
use super::survey::Survey;
use super::{Compensation, Effort};
use crate::dsp::has_hard_edge;
use crate::receive::{AdcMethod, Frame, Outcome, RailKind};

/// With more of the power than this beside a frame, the frame alone does not explain the samples.
/// Saturation at one deviation puts 0.04 there itself.
const CROWDED: f32 = 0.1;

/// Rounds under a learnt spectrum: first, and for a frame that still fails. Beside a busy channel,
/// 10 come within 3.5 dB of the limit, and 36 within 0.5 dB.
const ROUNDS: [usize; 2] = [10, 36];

/// Saturation that was moved or filtered can repeat an extreme value often enough to pass for an
/// exact rail, but never on this share of the values.
pub(super) const STRAY_SHARE: f32 = 0.005;

pub(super) struct OverflowStage {
    adc: AdcMethod,
    survey: Survey,
    restorer: BlindRestorer,
    second_look: Option<Box<SecondLook>>,
}

impl OverflowStage {
    pub fn new(adc: AdcMethod) -> Self {
        Self {
            adc,
            survey: Survey::new(),
            restorer: BlindRestorer::new(),
            second_look: None,
        }
    }
}

impl Compensation {
    /// Works on a frame that has been decoded without compensation. What the stream suggests is
    /// tried first. Searches that would mostly find nothing wait until all else has failed.
    pub(super) fn undo_overflow_and_compensate(&mut self, frame: &mut Frame) {
        let is_suspected = frame.excerpt.finding.suspects_moved;
        if is_suspected || frame.rails().is_some() {
            self.overflow.survey.find_rails(frame, is_suspected);
        }
        if !self.is_wanting(frame) {
            return;
        }
        self.compensate_surveyed(frame);
        let adc = self.overflow.adc;
        let goes_on =
            !frame.is_complete() && frame.has_check() && self.context.effort == Effort::Full;
        if frame.saturated_share() >= STRAY_SHARE || !matches!(adc, AdcMethod::Auto | AdcMethod::Ep)
        {
            return;
        }
        if goes_on && !is_suspected && self.overflow.survey.find_rails(frame, true) {
            frame.improved = frame.improved.filter(|verdict| verdict.good > 0);
            self.compensate_surveyed(frame);
        } else if goes_on && adc == AdcMethod::Auto && frame.excerpt.stride == 1 {
            self.unwrap(frame);
        }
        if let (true, Some("filtered"), Some(ratio)) =
            (frame.saved(), frame.outcome.adc, frame.outcome.clip_ratio)
        {
            frame.excerpt.kind = Some(RailKind::Filtered);
            frame.arrival.saturated_share = libm::erfcf(ratio / SQRT_2);
        }
    }

    fn compensate_surveyed(&mut self, frame: &mut Frame) {
        let (adc, excerpt) = (self.overflow.adc, &frame.excerpt);
        let has_room = excerpt.options.has_room() && excerpt.stride == 1;
        let may_look = adc == AdcMethod::Auto && has_room && excerpt.kind.is_some();
        let looks_first = may_look && (excerpt.outside > CROWDED || frame.was_restored());
        if looks_first && self.look_past_neighbours(frame) {
            return;
        }
        // Marks measure from the captured values, which the tones of a restored frame do not hold.
        if matches!(adc, AdcMethod::Auto | AdcMethod::Ep) && !frame.was_restored() {
            self.overflow.survey.mark(frame);
        }
        self.compensate(frame);
        if may_look && !looks_first && !frame.is_complete() && self.context.effort == Effort::Full {
            self.look_past_neighbours(frame);
        }
    }

    /// Returns whether the frame was found again in its restored excerpt.
    fn look_past_neighbours(&mut self, frame: &mut Frame) -> bool {
        let is_last = self.context.effort != Effort::Full;
        let mut is_found = false;
        if !self.context.polish {
            self.overflow
                .restorer
                .unsaturate(&mut frame.excerpt, ROUNDS[0]);
            is_found = self.look_again(frame, "spectrum", is_last);
        }
        if self.context.polish || !(is_last || frame.is_complete()) {
            self.overflow
                .restorer
                .unsaturate(&mut frame.excerpt, ROUNDS[1]);
            is_found |= self.look_again(frame, "spectrum", true);
        }
        is_found
    }

    fn unwrap(&mut self, frame: &mut Frame) {
        // Only many wrapped values could pass for that much noise.
        if Prospect::of(frame) != Prospect::Fair && !has_hard_edge(&frame.excerpt.samples) {
            return;
        }
        let before = (frame.excerpt.kind, frame.arrival.saturated_share);
        if let Some(share) = self.overflow.restorer.unwrap(&mut frame.excerpt) {
            frame.arrival.saturated_share = share;
            let is_found = self.look_again(frame, "unwrap", true);
            // Shifting values that had not wrapped makes the tones worse.
            let error = |frame: &Frame| frame.plain.map(|verdict| verdict.error_power);
            let look = self.overflow.second_look.as_ref();
            let is_worse = look.is_some_and(|look| error(&look.frame) > error(frame));
            if is_found && (frame.is_complete() || !is_worse) {
                self.overflow.survey.weigh_neighbours(frame);
            } else {
                (frame.excerpt.kind, frame.arrival.saturated_share) = before;
                frame.excerpt.restored.clear();
            }
        }
    }

    /// Receives the restored excerpt, `compensates` that if need be, and keeps the result if it is
    /// better. Returns whether the frame was found there.
    fn look_again(&mut self, frame: &mut Frame, method: &'static str, compensates: bool) -> bool {
        let Some(mut look) = SecondLook::reuse(self.overflow.second_look.take(), frame) else {
            return false;
        };
        let is_found = look.receive(frame);
        if is_found {
            let again = &mut look.frame;
            self.context.decoder.decode_plain(again);
            if compensates && self.is_wanting(again) {
                self.compensate_restored(again, frame);
            }
            adopt(frame, again, method);
        }
        self.overflow.second_look = Some(look);
        is_found
    }

    /// Lends `again` the excerpt of the `original`, so that decisions can improve on the spectrum.
    fn compensate_restored(&mut self, again: &mut Frame, original: &mut Frame) {
        swap(&mut again.excerpt, &mut original.excerpt);
        let first = std::mem::take(&mut again.excerpt.first);
        again.excerpt.is_applied = true;
        again.arrival.saturated_share = original.arrival.saturated_share;
        // Behind a resampler, the tones show only a part of a wrapped value's shift.
        if again.excerpt.period.is_none() || again.arrival.ratio == 1.0 {
            self.overflow.survey.mark(again);
        } else {
            again.excerpt.marks.clear();
        }
        self.compensate(again);
        (again.excerpt.first, again.excerpt.is_applied) = (first, false);
        swap(&mut again.excerpt, &mut original.excerpt);
    }
}

/// Makes the best of `again` the compensated result of `frame`, if it is better than that.
fn adopt(frame: &mut Frame, again: &mut Frame, method: &'static str) {
    let passes = frame.outcome.passes + again.outcome.passes + 1;
    frame.outcome.passes = passes;
    let (Some(best), Some(verdict)) = (
        frame.improved.or(frame.plain),
        again.improved.or(again.plain),
    ) else {
        return;
    };
    if verdict.good > best.good
        || (verdict.good == best.good && verdict.error_power < best.error_power)
    {
        frame.outcome = Outcome {
            adc: Some(method),
            passes,
            ..again.outcome
        };
        frame.improved = Some(verdict);
        frame.compensated.copy_from(again.estimate());
        frame.channel.copy_from(&again.channel);
        frame.contents.copy_from(&again.contents);
    }
}
