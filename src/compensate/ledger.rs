//! The one place that decodes a block, spends its checks and keeps its results.

use super::referee;
use crate::receive::{
    ChannelFit, Damage, Errors, Estimate, Feedback, Findings, Observation, Outcome, Payload,
    Tolerance, Verdict,
};
use crate::waveform::Dimensions;

/// The checks for remedies against interference, and those for compensation. Neither kind can
/// starve the other. With one for the tones as they came and one for the final result they make
/// 32, so a damaged packet passes a CRC-32 with a probability below 2^-27.
const CHECKS: [u32; 2] = [8, 22];

/// The work that a block may have. The unit is one plain pass over it, about 8 ns a sample. A decoding
/// or a round of feedback costs about two.
const WORK: u32 = 600;
const DECODING_WORK: u32 = 2;

/// A model with more freedom always fits a little better, so a later one must leave this share of
/// the variance.
const MARGIN: f32 = 0.9;

/// A cause is named if undoing it brought a packet, or left this share of the variance.
const HELPED: f32 = 0.7;

/// The decoder's output is fed back up to 2.2 dB beyond Shannon's limit. Distortion falls unevenly
/// on the symbols, so some stretches decode even there.
const FEEDBACK_MARGIN: f32 = 0.6;

/// What came of asking for a check. The default is that it had no chance, or could not be afforded.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Checked {
    /// Whether it brought a new packet.
    pub is_gain: bool,
    /// Whether the decoder has been over the tones, and their error power if it gave any bytes.
    pub is_decoded: bool,
    pub error_power: Option<f32>,
}

impl Checked {
    fn new(is_gain: bool, error_power: f32) -> Self {
        Self {
            is_gain,
            is_decoded: true,
            error_power: Some(error_power),
        }
    }
}

/// Tones, and how they came about.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub tones: &'a Estimate,
    /// The mean that the payload shows.
    pub variance: f32,
    pub seen: &'a Observation,
    pub damage: &'a Damage,
    pub outcome: Outcome,
    pub checked: Checked,
}

/// The best tones of a block, and what was undone to get them.
pub(super) struct Best {
    pub tones: Estimate,
    pub channel: ChannelFit,
    pub findings: Findings,
    pub damage: Damage,
    pub variance: f32,
    checked: Checked,
}

/// What a [`Ledger`] writes in. It holds the result once that is closed.
pub(super) struct Book {
    /// Whether anything has beaten the tones as they came, and whether by enough to name a cause.
    pub is_improved: bool,
    pub has_helped: bool,
    pub best: Best,
    /// That of the best tones, or else what was tried first. It counts all the passes.
    pub outcome: Outcome,
    pub errors: Errors,
    /// Whether the samples have been searched for a converter's axes, in vain.
    pub is_round: bool,
    /// The variance that a candidate must beat.
    bar: f32,
    /// Whether the tones as they came are still to be decoded.
    is_deferred: bool,
    accounts: Accounts,
}

#[derive(Default)]
struct Accounts {
    verdict: Verdict,
    /// Whether the tones are wanted for their own sake, so that work goes on after the checks pass.
    polishes: bool,
    /// Whether the candidates are compensated.
    is_aided: bool,
    /// The checks that are left of each kind, and how many the attempt under way must leave.
    left: [u32; 2],
    spared: u32,
    work: u32,
}

impl Book {
    pub fn new(dimensions: &Dimensions, polishes: bool) -> Self {
        Self {
            is_improved: false,
            has_helped: false,
            best: Best {
                tones: Estimate::with_room(dimensions),
                channel: ChannelFit::new(dimensions),
                findings: Findings::default(),
                damage: Damage::new(),
                variance: f32::INFINITY,
                checked: Checked::default(),
            },
            outcome: Outcome::default(),
            errors: Errors::default(),
            is_round: false,
            bar: f32::INFINITY,
            is_deferred: false,
            accounts: Accounts {
                polishes,
                ..Accounts::default()
            },
        }
    }
}

impl Accounts {
    fn check(&mut self, payload: &mut dyn Payload, tones: &Estimate, variance: f32) -> Checked {
        let kind = usize::from(self.is_aided);
        let is_due = variance < payload.tolerance().checkable && self.left[kind] > self.spared;
        if self.verdict.complete || !is_due {
            return Checked::default();
        }
        let decoding = payload.decode(tones);
        self.work += DECODING_WORK;
        if !decoding.is_plausible {
            return Checked {
                is_decoded: true,
                ..Checked::default()
            };
        }
        self.left[kind] -= 1;
        Checked::new(self.verify(payload), decoding.error_power)
    }

    /// Decodes and checks `tones` whatever their chance. It is done for two of a block's estimates.
    fn insist(&mut self, payload: &mut dyn Payload, tones: &Estimate) -> Checked {
        let error_power = payload.decode(tones).error_power;
        Checked::new(self.verify(payload), error_power)
    }

    fn verify(&mut self, payload: &mut dyn Payload) -> bool {
        let before = std::mem::replace(&mut self.verdict, payload.check(self.is_aided));
        let is_gain = self.verdict.good > before.good;
        if is_gain && (self.polishes || !self.verdict.complete) {
            payload.remodulate();
        }
        is_gain
    }
}

/// The accounts of one block. Its good packets are a union that never shrinks. Its best tones are
/// those that brought the last of them, or any later ones with less variance.
pub(super) struct Ledger<'a> {
    pub book: &'a mut Book,
    /// Bare symbols have none, and get a referee instead.
    pub payload: Option<&'a mut dyn Payload>,
}

impl Ledger<'_> {
    /// Starts on a block, by decoding its tones as they came unless that `defers` until the end.
    pub fn open(&mut self, seen: &Observation, defers: bool) {
        let book = &mut *self.book;
        (book.is_improved, book.has_helped, book.is_deferred) = (false, false, defers);
        (book.outcome, book.bar) = (Outcome::default(), f32::INFINITY);
        (book.best.variance, book.is_round) = (f32::INFINITY, false);
        book.accounts = Accounts {
            polishes: book.accounts.polishes,
            left: CHECKS,
            ..Accounts::default()
        };
        if !defers {
            self.decode_plain(seen);
        }
    }

    pub fn tolerance(&self) -> Option<Tolerance> {
        self.payload.as_ref().map(|payload| payload.tolerance())
    }

    pub fn verdict(&self) -> Verdict {
        self.book.accounts.verdict
    }

    pub fn polishes(&self) -> bool {
        self.book.accounts.polishes
    }

    /// Whether there is nothing left to gain.
    pub fn is_done(&self) -> bool {
        self.verdict().complete && !self.polishes()
    }

    /// The same for a block that has no check, and was `seen` so.
    pub fn is_settled(&self, seen: &Observation) -> bool {
        self.payload.is_none() && {
            let plain = seen.equalized.shown_variance(&seen.map, Feedback::NONE);
            referee::is_settled(seen, self.book.best.variance.min(plain), plain)
        }
    }

    pub fn spend(&mut self, work: u32) {
        self.book.accounts.work += work;
    }

    /// Whether the block has had all the work that it may.
    pub fn is_spent(&self) -> bool {
        self.book.accounts.work >= WORK
    }

    /// Says whether the next candidates are compensated.
    pub fn set_aided(&mut self, is_aided: bool) {
        self.book.accounts.is_aided = is_aided;
    }

    /// Starts on a model's passes. They may have a third of the checks that are left, so that a
    /// wrong model cannot starve the right one. One more waits for their best.
    pub fn open_attempt(&mut self, outcome: Outcome) {
        let Book { accounts, .. } = self.book;
        (accounts.is_aided, accounts.spared) = (true, accounts.left[1] * 2 / 3);
        if self.book.outcome.passes == 0 {
            self.book.outcome = outcome;
        }
    }

    /// Ends them, and checks their best if they have `won`.
    pub fn close_attempt(&mut self, passes: u32, won: bool) {
        let book = &mut *self.book;
        (book.outcome.passes, book.accounts.spared) = (book.outcome.passes + passes, 0);
        if won {
            book.bar *= MARGIN;
        }
        if let Some(payload) = self.payload.as_deref_mut()
            && won
            && !book.best.checked.is_decoded
        {
            let checked = (book.accounts).check(payload, &book.best.tones, book.best.variance);
            self.note(checked);
        }
    }

    /// Decodes and checks `tones`, if their `variance` gives that a chance and a check is left.
    pub fn check(&mut self, tones: &Estimate, variance: f32) -> Checked {
        let (accounts, payload) = (&mut self.book.accounts, self.payload.as_deref_mut());
        payload.map_or_else(Checked::default, |payload| {
            accounts.check(payload, tones, variance)
        })
    }

    /// Keeps `candidate` if it is the best so far, and returns whether it is.
    pub fn offer(&mut self, mut candidate: Candidate) -> bool {
        if self.payload.is_none() {
            let tones = (candidate.tones, candidate.variance);
            candidate.variance = referee::rank(candidate.seen, tones, candidate.outcome);
        }
        let Book { best, outcome, .. } = self.book;
        let wins = candidate.checked.is_gain || candidate.variance < self.book.bar;
        if wins {
            best.tones.copy_from(candidate.tones);
            best.channel.copy_from(&candidate.seen.channel);
            best.damage.copy_from(candidate.damage);
            (best.findings, best.variance) = (candidate.seen.findings, candidate.variance);
            *outcome = Outcome {
                passes: outcome.passes,
                ..candidate.outcome
            };
            (self.book.is_improved, self.book.bar) = (true, candidate.variance);
            self.note(candidate.checked);
        }
        wins
    }

    /// The symbols that are known, from the packets that have passed.
    pub fn known(&self) -> Feedback<'_> {
        self.feedback(false)
    }

    /// The same, and if `is_fed_back`, what the decoder has just said of the other symbols.
    pub fn feedback(&self, is_fed_back: bool) -> Feedback<'_> {
        let all = self.payload.as_ref().map(|payload| payload.feedback());
        let all = all.unwrap_or(Feedback::NONE);
        Feedback {
            priors: all.priors.filter(|_| is_fed_back),
            ..all
        }
    }

    /// Asks the decoder about `tones`, which have just been `checked`, if their `variance` lets it
    /// say anything. If it `spares` the decoder, it asks only about doubtful symbols. Returns whether it did.
    pub fn feed_back(
        &mut self,
        (tones, variance): (&Estimate, f32),
        checked: Checked,
        spares: bool,
    ) -> bool {
        let can_say = |code: Tolerance| code.is_coded && variance * FEEDBACK_MARGIN < code.shannon;
        let is_due = self.tolerance().is_some_and(can_say) && !self.verdict().complete;
        if let Some(payload) = self.payload.as_deref_mut().filter(|_| is_due) {
            payload.feed_back(tones, checked.is_decoded, spares);
            self.book.accounts.work += DECODING_WORK;
        }
        is_due
    }

    /// Drops the best tones unless they beat those that came, which are `seen`.
    pub fn review(&mut self, seen: &Observation) {
        if self.book.is_improved && !self.book.has_helped {
            let plain = seen.equalized.shown_variance(&seen.map, self.known());
            let Book { best, .. } = self.book;
            let is_better = match self.payload {
                Some(_) => best.variance < plain,
                None => referee::prefers(seen, (&best.tones, best.variance), plain),
            };
            self.book.has_helped = is_better && best.variance < HELPED * plain;
            self.book.bar = if is_better { self.book.bar } else { plain };
            self.book.is_improved = is_better;
            // The bytes and the error of tones that are dropped must go with them.
            self.book.is_deferred |= !is_better && self.book.best.checked.error_power.is_some();
        }
    }

    /// Finishes the block that was opened with `seen`.
    pub fn close(&mut self, seen: &Observation) {
        self.review(seen);
        let book = &mut *self.book;
        let Some(payload) = self.payload.as_deref_mut() else {
            return;
        };
        if book.is_improved && book.best.checked.error_power.is_none() {
            let checked = match book.accounts.verdict.complete {
                true => Checked::new(false, payload.error_power(&book.best.tones)),
                false => book.accounts.insist(payload, &book.best.tones),
            };
            self.note(checked);
        }
        self.catch_up(seen);
    }

    /// Decodes the tones as they came, which are `seen`, if that has been put off.
    pub fn catch_up(&mut self, seen: &Observation) {
        if std::mem::take(&mut self.book.is_deferred) {
            self.decode_plain(seen);
        }
    }

    /// Records what decoding the best tones gave.
    fn note(&mut self, checked: Checked) {
        let book = &mut *self.book;
        book.has_helped |= checked.is_gain;
        book.best.checked = checked;
        if let (Some(error), Some(payload)) = (checked.error_power, &mut self.payload) {
            payload.keep();
            book.errors.after = error;
        }
    }

    /// If the packets have passed already, it only asks whether they needed any help.
    fn decode_plain(&mut self, seen: &Observation) {
        let book = &mut *self.book;
        let Some(payload) = self.payload.as_deref_mut() else {
            return;
        };
        book.accounts.is_aided = false;
        let checked = match book.accounts.verdict.complete {
            true => {
                let decoding = payload.confirm(&seen.equalized);
                Checked::new(decoding.is_plausible, decoding.error_power)
            }
            false => book.accounts.insist(payload, &seen.equalized),
        };
        book.errors.before = checked.error_power.unwrap_or_default();
        if checked.is_gain && book.accounts.verdict.complete {
            book.outcome = Outcome::default();
        }
        if checked.is_gain || !book.is_improved {
            self.note(checked);
            (self.book.is_improved, self.book.has_helped) = (false, false);
        }
    }
}
