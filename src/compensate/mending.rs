//! Takes a block through the remedies against interference and motion, and drops the false ones.

use super::Effort;
use super::block::Block;
use super::ledger::{Checked, Ledger};
use crate::receive::{Faults, Feedback, Observation, Recovery, Tolerance};
use crate::waveform::Dimensions;

/// The most rounds of smoothing and decoding that a moving channel gets. They end sooner when one
/// leaves more than this share of the variance.
const ROUNDS: u32 = 6;
const PROGRESS: f32 = 0.98;

/// A followed channel that does not save its block is kept if it leaves this share of the pilots'
/// error. It has more freedom, so it always leaves a little less.
const BETTER: f32 = 0.8;

pub(super) struct Mending {
    recovery: Recovery,
    /// What each remedy made of the one before.
    drafts: [Observation; 3],
}

impl Mending {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            recovery: Recovery::new(dimensions),
            drafts: std::array::from_fn(|_| Observation::new(dimensions)),
        }
    }

    /// Gives the ledger what each remedy makes of a block that fails. Returns the observation with
    /// all that were worth keeping, if any was. Only a block with a check can tell.
    pub fn run<'a>(
        &'a mut self,
        block: Block,
        ledger: &mut Ledger,
        effort: Effort,
    ) -> Option<&'a Observation> {
        let tolerance = ledger.tolerance().filter(|_| !ledger.verdict().complete)?;
        let (recovery, [samples, bursts, motion]) = (&mut self.recovery, &mut self.drafts);
        let mut kept = None;

        if recovery.mend_samples(block.seen, samples, (tolerance, block.damage.share)) {
            let seen = &*samples;
            Block { seen, ..block }.submit(seen.typical_variance(), ledger);
            kept = Some(seen);
        }
        if ledger.verdict().complete {
            return kept;
        }
        let mut faults = recovery.diagnose(kept.unwrap_or(block.seen));
        if faults.is_coloured {
            let variance = recovery.weigh_bursts(kept.unwrap_or(block.seen), bursts, &mut faults);
            let seen = &*bursts;
            Block { seen, ..block }.submit(variance, ledger);
            kept = seen.findings.burst.map(|_| seen).or(kept);
        }
        // Interference spoils the steady fit as motion does.
        let from = kept.unwrap_or(block.seen);
        let is_due =
            (faults.is_coloured || faults.is_moving) && from.map.mode.second_antenna.is_none();
        if is_due && !ledger.verdict().complete {
            // A channel that was tracked already has nothing to prove.
            let is_steady = from.channel.response.is_steady();
            let before = is_steady.then(|| recovery.pilot_error(from));
            recovery.track(from, motion);
            let rounds = (effort.budget(ROUNDS), tolerance, faults);
            follow(recovery, (block, motion), rounds, ledger);
            let is_better = |before| recovery.pilot_error(motion) < BETTER * before;
            if ledger.verdict().complete || before.is_none_or(is_better) {
                kept = Some(motion);
            }
        }
        kept
    }
}

/// Smooths a tracked channel in both directions, with the decoder's help after the first round.
fn follow(
    recovery: &mut Recovery,
    (block, seen): (Block, &mut Observation),
    (rounds, tolerance, faults): (u32, Tolerance, Faults),
    ledger: &mut Ledger,
) {
    let (mut variance, mut checked) = (f32::INFINITY, Checked::default());
    for round in 0..rounds {
        let is_helped = variance < tolerance.shannon
            && ledger.feed_back((&seen.equalized, variance), checked, false);
        // Packets that compensation has saved play no part, so that it cannot change what this saves.
        let feedback = Feedback {
            sent: None,
            ..ledger.feedback(is_helped)
        };
        let last = std::mem::replace(&mut variance, recovery.refit(seen, feedback, faults));
        checked = Block { seen, ..block }.submit(variance, ledger);
        if ledger.verdict().complete || (round > 1 && variance > PROGRESS * last) {
            break;
        }
    }
}
