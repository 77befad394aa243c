//! The loop that every iterative method shares.
//!
//! ```text
//! received > converter > equalizer > transmitter > estimate > decisions (> decoder)
//!                ^            ^         ^                    |
//!                +------------+---------+---- expected <-----+
//! ```

use super::models::{Models, Pass};
use super::restored::Restored;
use crate::compensate::block::Block;
use crate::compensate::ledger::Ledger;
use crate::compensate::referee::is_sharp;
use crate::dsp::Grid;
use crate::receive::{ChannelFit, Estimate, Given, NoiseModel, Observation, Refitter, SoftSymbols};
use crate::waveform::Dimensions;

/// A pass gains little if it leaves this share of the variance.
const PROGRESS: f32 = 0.97;

/// The mean variance hides what a last few saturated symbols gain, and they can wander for long before
/// they fall into place. At 54 Mb/s and a full scale of 1, waiting for them saves two lost frames of three.
const LAST_SYMBOLS_PATIENCE: u32 = 12;

/// A saturated block is worth a check once this share of its worst symbol's variance would be.
pub(super) const LAGGING: f32 = 0.8;

/// A symbol is worth waiting for only above this multiple of the mean variance, which noise alone seldom
/// reaches. At 2.5, the corpus loses frames beside a neighbour.
const UNEVEN: f32 = 2.0;

/// While every pass has left less than this share of the variance, and a check is within
/// [`RACING_REACH`], the next does without the decoder, which costs as much as three
/// passes. Both were tuned on 54 Mb/s frames at full scales from 0.9 to 2.
const RACING: f32 = 0.7;
const RACING_REACH: f32 = 1.6;

/// An attempt whose variance grows to this multiple of its best has diverged.
const DIVERGED: f32 = 10.0;

/// Rounds of decisions and refitting before the passes of a transmitter that cannot guide a refit.
const EARLY_REFITS: u32 = 5;

/// A curve is learnt from a few symbols at first, and by this pass from thousands of tones in four or more.
const LEARNING_PASSES: u32 = 4;

/// Passes with the sent tones known, after the check holds, when the tones themselves are wanted.
const POLISH_PASSES: u32 = 5;

pub(super) struct Passes {
    pub estimate: Estimate,
    pub decisions: SoftSymbols,
    pub restored: Restored,
    observed: Estimate,
    expected: Grid,
    pub channel: ChannelFit,
    pub refitter: Refitter,
    /// The variance of the block's own tones, while the estimate and the decisions are about those.
    probed: Option<f32>,
}

impl Passes {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            estimate: Estimate::with_room(dimensions),
            decisions: SoftSymbols::new(dimensions),
            restored: Restored::new(dimensions),
            observed: Estimate::with_room(dimensions),
            expected: dimensions.grid(),
            channel: ChannelFit::new(dimensions),
            refitter: Refitter::new(dimensions),
            probed: None,
        }
    }

    /// Decides `tones` for a probe to read, or else the block's own. Returns their variance.
    pub fn probe(&mut self, seen: &Observation, tones: Option<&Estimate>, ledger: &Ledger) -> f32 {
        self.estimate.copy_from(tones.unwrap_or(&seen.equalized));
        let variance = self.decide(seen, ledger, NoiseModel::BeforeChannel);
        self.probed = tones.is_none().then_some(variance);
        variance
    }

    pub fn forget_probe(&mut self) {
        self.probed = None;
    }

    pub fn is_probed(&self) -> bool {
        self.probed.is_some()
    }

    /// Offers the ledger each pass over the block, until that is done or the passes stop gaining.
    /// If one was the best so far, it returns the variance of the last.
    pub fn run(&mut self, block: Block, models: &mut Models, ledger: &mut Ledger) -> Option<f32> {
        let (seen, noise_model) = (block.seen, models.noise_model);
        let probed = self.probed.take().filter(|_| models.converter.is_none());
        let mut lowest = self.begin(block, models, ledger, probed);
        let reach = ledger.tolerance().map_or(0.0, |code| code.checkable) * RACING_REACH;
        let (mut passes, mut stalled, mut polished) = (0, 0, 0);
        let (mut won, mut is_racing) = (
            false,
            models.schedule.races && block.damage.period.is_none(),
        );
        let mut before_phase = None;
        ledger.open_attempt(models.report());
        let last = loop {
            self.pass(block, models, (passes, probed.is_some(), is_racing));
            passes += 1;
            let mut variance = (self.estimate).measure(&seen.map, ledger.known(), noise_model);
            let laggard = (models.converter.is_some())
                .then(|| self.estimate.worst_variance(&seen.map))
                .filter(|&worst| worst > UNEVEN * variance);
            let judged = laggard.map_or(variance, |worst| LAGGING * worst);
            let checked = ledger.check(&self.estimate, judged);
            if checked.is_gain && !ledger.is_done() {
                // Against known tones the variance is measured differently.
                variance = (self.estimate).measure(&seen.map, ledger.known(), noise_model);
                lowest = f32::INFINITY;
            }
            let tones = (&self.estimate, variance);
            if ledger.offer(block.candidate(tones, models.report(), checked)) {
                won = true;
                // A frame's record tells of the channel as it arrived. Bare symbols want the refit.
                if ledger.tolerance().is_none() {
                    ledger.book.best.channel.copy_from(&self.channel);
                }
            }

            polished += u32::from(ledger.verdict().complete);
            let work = models.schedule.work + models.converter.as_ref().map_or(0, |it| it.work());
            ledger.spend(work);
            let is_spent =
                ledger.is_spent() || passes >= models.schedule.passes || polished == POLISH_PASSES;
            if ledger.is_done() || is_spent || variance.is_nan() || variance > DIVERGED * lowest {
                break variance;
            }
            stalled = (stalled + 1) * u32::from(variance >= PROGRESS * lowest);
            is_racing &= variance < reach.min(RACING * lowest);
            lowest = lowest.min(variance);
            let converter = models
                .converter
                .as_deref_mut()
                .filter(|_| laggard.is_some() && self.is_nearly_done());
            let patience = converter
                .as_ref()
                .map_or(models.schedule.patience, |_| LAST_SYMBOLS_PATIENCE);
            // With no check to pass and the decisions right, nothing is left to fall into place.
            let is_over = ledger.tolerance().is_none()
                && passes >= LEARNING_PASSES
                && is_sharp(&seen.map, variance)
                && converter.is_none();
            if stalled >= patience || polished == 1 || (is_over && stalled > 0) {
                stalled = 0;
                // Only a check can show what a phase gains that leaves the variance as it was.
                let is_idle =
                    lowest >= PROGRESS * before_phase.replace(lowest).unwrap_or(f32::INFINITY);
                if is_idle && ledger.tolerance().is_none() && converter.is_none() {
                    break variance;
                }
                if !models.transmitter.next_phase() && polished == 0 {
                    if !converter.is_some_and(|model| model.restart()) {
                        break variance;
                    }
                    lowest = f32::INFINITY;
                }
            }
            let is_helped = !is_racing
                && ledger.feed_back((&self.estimate, variance), checked, models.schedule.spares);
            (self.decisions).decide_all(&seen.map, &self.estimate, ledger.feedback(is_helped));
        };
        ledger.close_attempt(passes, won);
        won.then_some(last)
    }

    /// Whether a few symbols are unresolved. Where most are, the cause is noise or another distortion.
    fn is_nearly_done(&self) -> bool {
        let rows = &self.decisions.rows;
        let unresolved = rows.iter().filter(|row| row.is_unresolved()).count();
        unresolved > 0 && 10 * unresolved < 3 * rows.len()
    }

    /// Measures and decides the estimate. Returns its mean variance.
    fn decide(&mut self, seen: &Observation, ledger: &Ledger, noise_model: NoiseModel) -> f32 {
        let variance = (self.estimate).measure(&seen.map, ledger.known(), noise_model);
        (self.decisions).decide_all(&seen.map, &self.estimate, ledger.known());
        variance
    }

    /// Makes the first estimate and decisions, unless they were `probed`. Returns their variance.
    fn begin(
        &mut self,
        block: Block,
        models: &mut Models,
        ledger: &Ledger,
        probed: Option<f32>,
    ) -> f32 {
        let (seen, is_restored) = (block.seen, models.converter.is_some());
        self.channel.copy_from(&seen.channel);
        self.expected.set_rows(seen.map.rows());
        if let Some(converter) = models.converter.as_deref_mut() {
            self.restored.begin(converter, block, &mut self.channel);
            self.observed.copy_variances(&seen.equalized);
            (self.channel).equalize(&self.restored.received, &mut self.observed);
        } else {
            self.observed.copy_from(&seen.equalized);
        }
        let restart = |passes: &mut Self| {
            passes.estimate.copy_from(&passes.observed);
            passes.decide(seen, ledger, models.noise_model)
        };
        let mut variance = probed.unwrap_or_else(|| restart(self));
        let refits = !models.transmitter.guides_refit() && self.channel.given == Given::Nothing;
        for _ in 0..EARLY_REFITS * u32::from(refits) {
            let received = if is_restored {
                &self.restored.received
            } else {
                &seen.received
            };
            let (tones, decided) = ((received, &self.estimate), &self.decisions);
            (self.refitter).refit(&mut self.channel, tones, &decided.means, &decided.rows);
            self.channel.equalize(received, &mut self.observed);
            variance = restart(self);
        }
        variance
    }

    /// From the decisions to a new estimate.
    fn pass(
        &mut self,
        block: Block,
        models: &mut Models,
        (number, was_probed, is_racing): (u32, bool, bool),
    ) {
        let after_channel = models.noise_model == NoiseModel::AfterChannel;
        for (observed, estimated) in self.observed.rows.iter_mut().zip(&self.estimate.rows) {
            observed.distortion = estimated.distortion;
            if after_channel {
                observed.scale = estimated.scale;
            }
        }
        let mut pass = Pass {
            number,
            is_probed: was_probed && number == 0,
            is_racing,
            block,
            seen: block.seen,
            observed: &mut self.observed,
            estimate: &mut self.estimate,
            decisions: &self.decisions,
            expected: &mut self.expected,
        };
        models.transmitter.predict(&mut pass);
        let mut received = match models.converter {
            Some(_) => &self.restored.received,
            None => &block.seen.received,
        };
        if models.transmitter.guides_refit() {
            let tones = (received, &*pass.observed);
            (self.refitter).refit(
                &mut self.channel,
                tones,
                pass.expected,
                &pass.decisions.rows,
            );
        }
        if let Some(converter) = models.converter.as_deref_mut() {
            self.restored.update(converter, &pass, &mut self.channel);
            received = &self.restored.received;
        }
        self.channel.equalize(received, &mut self.observed);
        models
            .transmitter
            .correct(&self.observed, &mut self.estimate);
        if after_channel && let Some(converter) = &models.converter {
            for (row, variance) in self.estimate.rows.iter_mut().zip(converter.variances()) {
                row.scale *= variance / self.channel.noise;
            }
        }
    }
}
