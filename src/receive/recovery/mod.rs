//! Remedies for a frame that fails through interference or a channel that moves.
//!
//! They change the frame's received tones, its channel and its noise, so the compensators that
//! follow start from the result. A frame that shows no sign of these faults pays only for a probe.

mod impulse_fitter;
mod impulses;
mod leakage;
mod noise_map;
mod probe;
mod settling;
mod training;

use std::f32::consts::TAU;

use super::equalizer::Tracker;
use super::{
    ChannelFit, Decoder, Equalizer, Estimate, Feedback, Frame, NoiseModel, Refitter, SoftSymbols,
};
use crate::dsp::quantile;
use crate::fec::Code;
use crate::waveform::Waveform;
use impulses::Impulses;
use noise_map::NoiseMap;
use probe::Probe;
use settling::Settling;
use training::Training;

/// A followed channel that does not save its frame is kept if it leaves this share of the pilots'
/// error. It has more freedom, so it always leaves a little less.
const BETTER: f32 = 0.8;

/// What the remedies found in a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Findings {
    pub impulses: u32,
    pub burst: Option<NarrowBurst>,
    /// The rms Doppler spread, in cycles per sample.
    pub doppler: Option<f32>,
}

/// Interference on some of a frame's tones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NarrowBurst {
    /// From the signal's centre, in cycles per sample.
    pub frequency: f64,
    /// Its greatest power, over the frame's.
    pub power: f32,
}

pub(crate) struct Recovery {
    probe: Probe,
    impulses: Impulses,
    settling: Settling,
    noise_map: NoiseMap,
    training: Training,
    tracker: Tracker,
    equalizer: Equalizer,
    refitter: Refitter,
    decisions: SoftSymbols,
    /// The frame as it was before its channel was followed.
    untracked: (ChannelFit, Estimate),
}

/// Decodes a frame again, and counts the checks.
struct Retries<'a> {
    decoder: &'a mut Decoder,
    checks: u32,
}

impl Retries<'_> {
    /// Whether every packet is now good. The result stands as the frame's uncompensated one.
    fn succeed(&mut self, frame: &mut Frame, variance: f32) -> bool {
        let header = frame.header;
        if variance < header.code.codec().checkable_variance(header.modulation) {
            let decoding = self.decoder.decode(frame, &frame.equalized);
            if decoding.is_plausible || header.aggregated {
                self.checks += 1;
                let verdict = self.decoder.check(frame, decoding);
                frame.set_plain(verdict, &self.decoder.contents);
            }
        }
        frame.is_complete()
    }
}

impl Recovery {
    /// The most rounds of smoothing and decoding that a moving channel gets.
    pub const ROUNDS: u32 = 6;

    pub fn new(waveform: &Waveform) -> Self {
        Self {
            probe: Probe::new(waveform),
            impulses: Impulses::new(waveform),
            settling: Settling::new(waveform),
            noise_map: NoiseMap::new(waveform),
            training: Training::new(waveform),
            tracker: Tracker::new(waveform),
            equalizer: Equalizer::new(waveform),
            refitter: Refitter::new(waveform),
            decisions: SoftSymbols::new(waveform),
            untracked: (ChannelFit::new(waveform), Estimate::new(waveform)),
        }
    }

    /// Works on a frame that `decoder` has just failed on. Returns how many checks it spent: five
    /// at most.
    pub fn run(&mut self, frame: &mut Frame, decoder: &mut Decoder, rounds: u32) -> u32 {
        let mut retries = Retries { decoder, checks: 0 };
        self.probe.measure(frame);
        if self.mend_samples(frame) && retries.succeed(frame, frame.typical_variance()) {
            return retries.checks;
        }
        let can_follow = frame.mode.second_antenna.is_none();
        let is_jammed = self.probe.is_jammed(frame) || self.training.is_hit(frame);
        let is_coloured = is_jammed || self.probe.is_coloured(frame);
        let mut is_moving = self.probe.is_moving(frame);
        if is_coloured {
            match is_jammed && can_follow {
                true => self.track(frame),
                false => self.weigh(frame),
            };
            if frame.findings.burst.is_some() && leakage::remove(frame, &self.probe) {
                self.equalizer.equalize(frame);
                self.probe.measure(frame);
                is_moving = self.probe.is_moving(frame);
                self.weigh(frame);
            }
            if !is_moving && self.succeeds_refitted(frame, &mut retries) {
                return retries.checks;
            }
        }
        // Interference spoils the steady fit as motion does.
        if (is_coloured || is_moving) && can_follow && self.follow(frame, &mut retries, rounds) {
            let turns = frame.channel.speed() / (TAU * frame.layout().symbol_len() as f32);
            frame.findings.doppler = is_moving.then_some(turns);
        } else if is_coloured && frame.findings.burst.is_none() {
            // It was a false alarm, and the compensators are better off without it.
            self.equalizer.equalize(frame);
        } else if is_coloured && is_moving {
            self.succeeds_refitted(frame, &mut retries);
        }
        retries.checks
    }

    /// Whether the frame decodes once its channel is refitted under the noise's colour.
    fn succeeds_refitted(&mut self, frame: &mut Frame, retries: &mut Retries) -> bool {
        let variance = self.refit(frame, None);
        retries.succeed(frame, variance)
    }

    /// Removes impulses, and the turning of a carrier that settles. Returns whether there was either.
    fn mend_samples(&mut self, frame: &mut Frame) -> bool {
        let mut is_changed = false;
        if self.impulses.remove_plain_ones(frame, &self.probe) {
            self.equalizer.equalize(frame);
            self.probe.measure(frame);
            is_changed = true;
        }
        is_changed |= self.impulses.remove_by_decisions(frame, &self.probe);
        is_changed |= self.settling.remove(frame);
        if is_changed {
            self.equalizer.equalize(frame);
            self.impulses.measure_rows(frame);
            self.probe.measure(frame);
        }
        is_changed
    }

    /// Maps the noise that the probe last measured, and equalizes by it. Returns the mean variance.
    fn weigh(&mut self, frame: &mut Frame) -> f32 {
        frame.findings.burst = self.noise_map.measure(frame, &self.probe);
        frame
            .channel
            .equalize(&frame.received, &mut frame.equalized);
        with_estimate(frame, &mut self.impulses.spare, |frame, estimate| {
            estimate
                .rows
                .iter_mut()
                .for_each(|row| row.distortion = 0.0);
            estimate.measure(frame, Feedback::NONE, NoiseModel::BeforeChannel)
        })
    }

    /// Refits the channel and the noise to decisions, which a `decoder` may help with.
    fn refit(&mut self, frame: &mut Frame, decoder: Option<&mut Decoder>) -> f32 {
        let priors = decoder.map(|decoder| {
            decoder.feed_back(frame, &frame.equalized, false);
            decoder.priors()
        });
        let feedback = Feedback { sent: None, priors };
        self.decisions.decide_all(frame, &frame.equalized, feedback);
        let (tones, decided) = ((&frame.received, &frame.equalized), &self.decisions);
        self.refitter
            .refit(&mut frame.channel, tones, &decided.means, &decided.rows);
        self.reweigh(frame)
    }

    fn reweigh(&mut self, frame: &mut Frame) -> f32 {
        frame
            .channel
            .equalize(&frame.received, &mut frame.equalized);
        self.probe.measure(frame);
        self.weigh(frame)
    }

    /// Follows the channel from the training on, and maps the noise. Returns the mean variance.
    fn track(&mut self, frame: &mut Frame) -> f32 {
        self.untracked.0.copy_from(&frame.channel);
        self.untracked.1.copy_from(&frame.equalized);
        self.equalizer.train(frame);
        self.training.refit(frame);
        self.tracker
            .follow(frame, &self.untracked.0, &mut self.decisions);
        self.reweigh(frame)
    }

    /// Follows the channel through the frame, and then smooths it in both directions with the
    /// decoder's help. Returns whether that was worth keeping.
    fn follow(&mut self, frame: &mut Frame, retries: &mut Retries, rounds: u32) -> bool {
        // A fit that was tracked already has nothing to prove.
        let before = match frame.channel.response.is_steady() {
            true => self.probe.pilot_error(frame),
            false => f32::INFINITY,
        };
        let findings = frame.findings;
        let mut variance = self.track(frame);
        let (code, modulation) = (frame.header.code, frame.header.modulation);
        let limit = code.codec().shannon_variance(modulation);
        for round in 0..rounds {
            let is_helped = round > 0 && code != Code::None && variance < limit;
            let last = variance;
            variance = self.refit(frame, is_helped.then_some(&mut *retries.decoder));
            let is_last = round + 1 == rounds || (round > 1 && variance > 0.98 * last);
            if (round == 0 || round == 2 || is_last) && retries.succeed(frame, variance) {
                return true;
            }
            if is_last {
                break;
            }
        }
        let is_better = self.probe.pilot_error(frame) < BETTER * before;
        if !is_better {
            frame.channel.copy_from(&self.untracked.0);
            frame.equalized.copy_from(&self.untracked.1);
            frame.findings = findings;
        }
        is_better
    }
}

/// Lends `change` a frame and its equalized tones apart. `spare` stands in for them meanwhile.
fn with_estimate<T>(
    frame: &mut Frame,
    spare: &mut Estimate,
    change: impl FnOnce(&Frame, &mut Estimate) -> T,
) -> T {
    std::mem::swap(&mut frame.equalized, spare);
    let result = change(frame, spare);
    std::mem::swap(&mut frame.equalized, spare);
    result
}
