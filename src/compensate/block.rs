//! What the engine, its remedies and its models work on.

use super::ledger::{Candidate, Checked, Ledger};
use crate::receive::{Damage, Estimate, Excerpt, Mark, Observation, Outcome};

/// Symbols, with the samples that they were cut from if those are known.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub seen: &'a Observation,
    pub excerpt: &'a Excerpt,
    pub damage: &'a Damage,
    /// The samples that are not exact, for a model of the converter.
    pub marks: &'a [Mark],
    /// The remedy against the converter that made this observation.
    pub remedy: Option<&'static str>,
}

impl<'a> Block<'a> {
    /// Some `tones` of this block that show a `variance`, as the ledger takes them.
    pub fn candidate(
        self,
        (tones, variance): (&'a Estimate, f32),
        outcome: Outcome,
        checked: Checked,
    ) -> Candidate<'a> {
        Candidate {
            tones,
            variance,
            seen: self.seen,
            damage: self.damage,
            outcome: Outcome {
                adc: self.remedy.or(outcome.adc),
                ..outcome
            },
            checked,
        }
    }

    /// Gives the ledger the equalizer's tones. It checks them if `variance` is low enough.
    pub fn submit(self, variance: f32, ledger: &mut Ledger) -> Checked {
        let tones = &self.seen.equalized;
        let checked = ledger.check(tones, variance);
        let variance = tones.shown_variance(&self.seen.map, ledger.known());
        ledger.offer(self.candidate((tones, variance), Outcome::default(), checked));
        checked
    }
}
