//! Remedies against a converter's overflow. Each makes a new observation of a block's samples.

use super::block::Block;
use super::ledger::Ledger;
use super::plan::Remedy;
use super::prospect::is_hopeless;
use super::survey::{Seek, Survey};
use crate::dsp::{Axes, Blind, C32, Rails, has_hard_edge};
use crate::receive::{
    Damage, Equalizer, Excerpt, Feedback, Observation, Outcome, RailKind, Recutter, Run,
};
use crate::waveform::Dimensions;

/// Decisions may shift any value that is this share of the period from zero. That covers values of
/// up to 1.6 times the full scale.
const DOUBTED: f32 = 0.2;

pub(super) struct Remedies {
    survey: Survey,
    blind: Blind,
    recutter: Recutter,
    equalizer: Equalizer,
    /// What the last remedy made.
    seen: Observation,
    damage: Damage,
}

impl Remedies {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            survey: Survey::new(),
            blind: Blind::new(),
            recutter: Recutter::new(dimensions),
            equalizer: Equalizer::with_room(dimensions),
            seen: Observation::new(dimensions),
            damage: Damage::new(),
        }
    }

    /// Finds the rails that the stream suggests.
    pub fn survey(&mut self, seen: &Observation, excerpt: &Excerpt, damage: &mut Damage) {
        let seek = match excerpt.finding.suspects_moved {
            true => Seek::Turned,
            false => Seek::Exact,
        };
        self.survey.find_rails(excerpt, damage, seek);
        self.survey.weigh_neighbours(seen, excerpt, damage);
    }

    /// The block as `remedy` leaves it, with its marks if it `is_marked`. New tones go to the ledger.
    /// `None` if the remedy finds nothing to undo.
    pub fn apply<'a>(
        &'a mut self,
        remedy: Remedy,
        block: Block<'a>,
        is_marked: bool,
        ledger: &mut Ledger,
    ) -> Option<Block<'a>> {
        self.damage.copy_from(block.damage);
        let (recuts, name) = match remedy {
            Remedy::Captured => (false, None),
            Remedy::Spurs => (true, None),
            Remedy::Spectrum(rounds) => (true, Some(self.unsaturate(block.excerpt, rounds))),
            Remedy::Moved => (
                false,
                self.find_moved(block, !ledger.book.is_round)
                    .then_some(None)?,
            ),
            Remedy::Unwrapped => (true, Some(self.unwrap(block, ledger)?)),
        };
        if recuts {
            let samples = (block.excerpt, self.damage.held(block.excerpt));
            self.recutter.recut(block.seen, samples, &mut self.seen);
            self.equalizer.equalize(&mut self.seen, ledger.tolerance());
        }
        let seen = if recuts { &self.seen } else { block.seen };
        // Marks measure from the captured values, which tones that the front end restored do not
        // hold. And behind a resampler, the tones show only a part of a wrapped value's shift.
        let is_blurred = self.damage.period.is_some() && seen.arrival.ratio != 1.0;
        let block = Block {
            seen,
            damage: &self.damage,
            marks: match is_marked && !seen.arrival.restored && !is_blurred {
                true => self.survey.mark(block.excerpt, &self.damage),
                false => &[],
            },
            remedy: name,
            ..block
        };
        if recuts {
            ledger.open_attempt(Outcome::default());
            block.submit(
                seen.equalized.shown_variance(&seen.map, Feedback::NONE),
                ledger,
            );
            ledger.close_attempt(1, false);
        }
        Some(block)
    }

    fn find_moved(&mut self, block: Block, may_turn: bool) -> bool {
        let seek = if may_turn { Seek::Turned } else { Seek::Moved };
        let is_found = (self.survey).find_rails(block.excerpt, &mut self.damage, seek);
        if is_found {
            (self.survey).weigh_neighbours(block.seen, block.excerpt, &mut self.damage);
        }
        is_found
    }

    /// Restores the values on the rails of each run, under a spectrum learnt from the excerpt.
    fn unsaturate(&mut self, excerpt: &Excerpt, rounds: usize) -> &'static str {
        let Damage { runs, restored, .. } = &mut self.damage;
        restored.clone_from(&excerpt.samples);
        for Run { range, axes, rails } in runs {
            let out = &mut restored[range.clone()];
            (self.blind).unsaturate(&excerpt.samples, range.clone(), *axes, *rails, rounds, out);
        }
        self.damage.is_applied = true;
        "spectrum"
    }

    /// Shifts back the values that have wrapped, if any have. The one run then has the values that
    /// may have wrapped beyond its rails.
    fn unwrap(&mut self, block: Block, ledger: &Ledger) -> Option<&'static str> {
        let (samples, damage) = (&block.excerpt.samples, &mut self.damage);
        // Only many wrapped values could pass for that much noise.
        let is_noisy = |tolerance| is_hopeless(block.seen, tolerance);
        if ledger.tolerance().is_some_and(is_noisy) && !has_hard_edge(samples) {
            return None;
        }
        damage.restored.clone_from(samples);
        let period = self.blind.unwrap(samples, &mut damage.restored)?;
        let high = C32::new(DOUBTED, DOUBTED) * period;
        damage.runs.clear();
        damage.runs.push(Run {
            range: 0..samples.len(),
            axes: Axes::default(),
            rails: Rails { low: -high, high },
        });
        (damage.kind, damage.period) = (Some(RailKind::Wrapped), Some(period));
        damage.share =
            damage.restored_values(block.excerpt).count() as f32 / (2 * samples.len()) as f32;
        damage.is_applied = true;
        (self.survey).weigh_neighbours(block.seen, block.excerpt, damage);
        Some("unwrap")
    }
}
