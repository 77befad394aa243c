//! Takes any block of symbols through the plan.

use super::block::Block;
use super::iterative::Iterative;
use super::ledger::{Best, Ledger};
use super::lessons::Lesson;
use super::mending::Mending;
use super::plan::{self, Remedy, Signs, Step};
use super::remedies::Remedies;
use super::windows::Windows;
use super::{CompensationOptions, Effort, prospect};
use crate::Result;
use crate::receive::{AdcMethod, Damage, Excerpt, Observation, RailKind};
use crate::waveform::Dimensions;

/// With more of the power than this beside a block, the block alone does not explain the samples.
/// Saturation at one deviation puts 0.04 there itself.
const CROWDED: f32 = 0.1;

/// It knows no waveform, header or CRC, and keeps nothing from one block to the next itself.
pub(super) struct Engine {
    windows: Windows,
    steps: Steps,
}

struct Steps {
    adc: AdcMethod,
    remedies: Remedies,
    mending: Mending,
    models: Option<Iterative>,
}

impl Engine {
    /// Fails if the method cannot work on such symbols, or a given clipping ratio is out of range.
    pub fn new(dimensions: &Dimensions, options: &CompensationOptions) -> Result<Self> {
        Ok(Self {
            windows: Windows::new(dimensions),
            steps: Steps {
                adc: options.adc,
                remedies: Remedies::new(dimensions),
                mending: Mending::new(dimensions),
                models: Iterative::new(dimensions, options)?,
            },
        })
    }

    /// Leaves out the work of writing restored samples, which only some callers read.
    #[cfg(feature = "runtime")]
    pub fn drop_samples(&mut self) {
        self.steps
            .models
            .iter_mut()
            .for_each(|models| models.keeps_samples = false);
    }

    /// Opens `ledger` on the symbols that were `seen`, and works on them until it is done. It
    /// completes the `damage` that sync found in their `excerpt`. The caller closes the ledger.
    ///
    /// A `lesson` comes before the plan. It returns what saved this block, if a model did.
    pub fn run(
        &mut self,
        (seen, excerpt, damage): (&Observation, &Excerpt, &mut Damage),
        lesson: Option<Lesson>,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<Lesson> {
        let (is_on, is_captured) = (effort != Effort::Off, !excerpt.samples.is_empty());
        let seeks_rails = is_on && !is_captured && self.steps.adc.is_modelled();
        let windows = seeks_rails.then(|| self.windows.find_rails(seen, damage));
        let excerpt = windows.flatten().unwrap_or(excerpt);
        let is_saturated = damage.kind.is_some() || excerpt.finding.suspects_moved;
        let can_wait = |tolerance| prospect::can_wait(seen, is_saturated, tolerance);
        let defers = is_on && !ledger.polishes() && ledger.tolerance().is_some_and(can_wait);
        ledger.open(seen, defers);
        if is_on && is_saturated {
            self.steps.remedies.survey(seen, excerpt, damage);
        }
        let block = Block {
            seen,
            excerpt,
            damage,
            marks: &[],
            remedy: None,
        };
        let mut signs = self.steps.signs(block, is_captured, ledger);
        let taught = lesson
            .filter(|_| is_on)
            .map(|lesson| (lesson.step, Some(lesson)));
        let planned = plan::steps(effort).iter().map(|&step| (step, None));
        let mut learnt = None;
        for (step, lesson) in taught.into_iter().chain(planned) {
            // Polishing goes on with the observation that passed, and needs no other.
            if ledger.is_done() || (ledger.verdict().complete && ledger.book.outcome.passes > 0) {
                break;
            }
            if (step.when)(&signs) && !ledger.is_spent() {
                learnt = self
                    .steps
                    .take((step, lesson), block, &mut signs, ledger, effort);
                if step.compensates && ledger.is_settled(seen) {
                    break;
                }
            }
        }
        if ledger.book.is_improved && !signs.has_rails {
            tell_wraps_from_impulses(&mut ledger.book.best, excerpt);
        }
        learnt.filter(|_| ledger.is_done())
    }
}

impl Steps {
    fn signs(&self, block: Block, is_captured: bool, ledger: &Ledger) -> Signs {
        let (arrival, excerpt, damage) = (&block.seen.arrival, block.excerpt, block.damage);
        Signs {
            repairs: is_captured && self.adc.is_modelled(),
            is_auto: is_captured && self.adc == AdcMethod::Auto,
            can_recut: excerpt.stride == 1,
            has_rails: damage.kind.is_some(),
            is_saturated: damage.is_certain(),
            suspects_moved: excerpt.finding.suspects_moved,
            has_room: excerpt.options.has_room(),
            is_crowded: damage.outside > CROWDED || arrival.restored,
            has_spurs: !arrival.spurs.is_empty(),
            was_mended: false,
            polishes: ledger.polishes(),
        }
    }

    /// Takes a step of the plan, or repeats a lesson. Returns what a model made of the block.
    fn take(
        &mut self,
        (step, lesson): (Step, Option<Lesson>),
        block: Block,
        signs: &mut Signs,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<Lesson> {
        if step.fuses
            && !self
                .models
                .as_ref()
                .is_some_and(|models| models.can_fuse(block))
        {
            return None;
        }
        let is_captured = step.remedy == Remedy::Captured;
        let marks = (step.compensates || step.fuses) && self.adc.is_modelled();
        ledger.set_aided(!is_captured);
        let mut block = self.remedies.apply(step.remedy, block, marks, ledger)?;
        let mended = step
            .mends
            .then(|| self.mending.run(block, ledger, effort))
            .flatten();
        block.seen = mended.unwrap_or(block.seen);
        signs.was_mended |= mended.is_some() && is_captured;
        if step.fuses {
            self.models.as_mut()?.fuse(block, ledger);
        }
        let models = self.models.as_mut().filter(|_| step.compensates)?;
        let explanation = match lesson {
            Some(lesson) => models.repeat(block, lesson.explanation, ledger, effort),
            None => models.run(block, ledger, effort),
        };
        Some(Lesson {
            step: Step {
                mends: mended.is_some(),
                ..step
            },
            explanation: explanation?,
            uses: lesson.map_or(0, |lesson| lesson.uses + 1),
        })
    }
}

/// A value that has wrapped is off by twice the full scale, so it is mended as an impulse. A true
/// impulse cannot be so much taller than the capture's peak.
fn tell_wraps_from_impulses(best: &mut Best, excerpt: &Excerpt) {
    const WRAPPED: f32 = 1.8;
    let values: &[f32] = bytemuck::cast_slice(&excerpt.samples);
    let peak = || values.iter().fold(0.0, |peak, value| value.abs().max(peak));
    if best.findings.impulses > 0 && best.findings.tallest_impulse > WRAPPED * peak() {
        best.damage.kind = Some(RailKind::Wrapped);
        best.damage.share =
            std::mem::take(&mut best.findings.impulses) as f32 / values.len() as f32;
    }
}
