//! The papers' methods as a model of the transmitter, so that they share the passes.
//!
//! The first pass is the method as it stands alone. Each later one solves again with the soft
//! decisions, which hold the decoder's feedback and the packets that have passed. The channel is
//! then refitted to `gain * decisions + clipping`.

use super::models::{Pass, TransmitterModel};
use crate::compensate::Effort;
use crate::compensate::sparse::Sparse;
use crate::receive::{Estimate, Observation, Outcome, Tolerance};

pub(super) struct Published {
    method: Sparse,
    /// The passes since the method last started afresh.
    passes: u32,
}

impl Published {
    pub fn new(method: Sparse) -> Self {
        Self { method, passes: 0 }
    }

    /// Returns the most passes that it wants. With no payload there is nothing to feed back.
    pub fn begin(&mut self, seen: &Observation, code: Option<Tolerance>, effort: Effort) -> u32 {
        self.method
            .begin(seen, code.map(|code| code.is_coded), effort);
        self.passes = 0;
        code.map_or(1, |_| self.method.most_passes())
    }
}

impl TransmitterModel for Published {
    fn predict(&mut self, pass: &mut Pass) {
        self.passes += 1;
        let (decisions, is_first_pass) = (pass.decisions, self.passes == 1);
        // Until the clipping has been removed once, only a row that is certain can guide a solve.
        // So do all where the methods' own decisions would be wrong, or would know less.
        let map = &pass.seen.map;
        let guide = |row: usize| {
            let variance = decisions.rows[row].variance;
            let is_plain = map.indirect.is_none() && map.pattern(row).lattices.len() < 2;
            (!is_first_pass || variance == 0.0 || !is_plain)
                .then(|| (decisions.means.padded(row), variance))
        };
        self.method
            .find_clipping(pass.seen, pass.observed, guide, pass.estimate);
        for (row, gain) in self.method.gains().iter().enumerate() {
            let parts = decisions.means[row].iter().zip(&pass.estimate.tones[row]);
            for (expected, (mean, clipping)) in pass.expected[row].iter_mut().zip(parts) {
                *expected = gain * mean + clipping;
            }
        }
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        self.method.remove_clipping(observed, estimate);
    }

    /// The first pass predicts from decisions on tones that were still clipped.
    fn guides_refit(&self) -> bool {
        self.passes != 1
    }

    fn next_phase(&mut self) -> bool {
        let restarts = self.method.end_phase_trial();
        if restarts {
            self.passes = 0;
        }
        restarts
    }

    fn report(&self, outcome: &mut Outcome) {
        let own = self.method.outcome();
        (outcome.method, outcome.skipped) = (own.method, outcome.skipped + own.skipped);
        outcome.clip_ratio = own.clip_ratio.or(outcome.clip_ratio);
    }
}
