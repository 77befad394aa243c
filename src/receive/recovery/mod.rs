//! Remedies for a block that fails through interference or a channel that moves.
//!
//! Each writes a new observation, with other received tones, channel or noise, and leaves the old
//! one whole. A block that shows no sign of these faults pays only for a probe.

mod impulse_fitter;
mod impulses;
mod leakage;
mod noise_map;
mod probe;
mod settling;
mod training;

use super::equalizer::Tracker;
use super::{
    Draft, Equalizer, Feedback, NoiseModel, Observation, Refitter, SoftSymbols, Tolerance,
};
use crate::dsp::quantile;
use crate::waveform::Dimensions;
use impulses::Impulses;
use noise_map::NoiseMap;
use probe::Probe;
use settling::Settling;
use training::Training;

/// What the remedies found in a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Findings {
    /// How many impulses there were, and the magnitude of the tallest on the scale of the capture.
    pub impulses: u32,
    pub tallest_impulse: f32,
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

/// What a probe suspects of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Faults {
    /// Whether some tones have more noise than the rest, and whether far more than their signal.
    pub is_coloured: bool,
    is_jammed: bool,
    pub is_moving: bool,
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
    code: Option<Tolerance>,
}

impl Recovery {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            probe: Probe::new(dimensions),
            impulses: Impulses::new(dimensions),
            settling: Settling::new(dimensions),
            noise_map: NoiseMap::new(dimensions),
            training: Training::new(dimensions),
            tracker: Tracker::new(dimensions),
            equalizer: Equalizer::with_room(dimensions),
            refitter: Refitter::new(dimensions),
            decisions: SoftSymbols::new(dimensions),
            code: None,
        }
    }

    /// Starts on a block of which a share is `saturated`. Makes `seen` into `from` without its
    /// impulses and the turning of a carrier that settles, and returns whether there was either.
    pub fn mend_samples(
        &mut self,
        from: &Observation,
        seen: &mut Observation,
        (tolerance, saturated): (Tolerance, f32),
    ) -> bool {
        self.code = Some(tolerance);
        let mut seen = Draft::new(from, seen);
        self.probe.measure(&seen);
        self.impulses.remove_plain_ones(&mut seen, &self.probe);
        if seen.is_changed() {
            self.equalizer.equalize(seen.edit(), self.code);
            self.probe.measure(&seen);
        }
        (self.impulses).remove_by_decisions(&mut seen, &self.probe, (tolerance, saturated));
        if seen.map.is_trained() {
            self.settling.remove(&mut seen, tolerance);
        }
        if seen.is_changed() {
            self.equalizer.equalize(seen.edit(), self.code);
            self.impulses.finish(seen.edit());
            self.probe.measure(&seen);
        }
        seen.is_changed()
    }

    /// Looks at a block as [`Self::mend_samples`] has left it.
    pub fn diagnose(&mut self, seen: &Observation) -> Faults {
        let is_jammed =
            seen.map.is_trained() && (self.probe.is_jammed(seen) || self.training.is_hit(seen));
        Faults {
            is_coloured: is_jammed || self.probe.is_coloured(seen),
            is_jammed,
            is_moving: self.probe.is_moving(seen),
        }
    }

    /// Makes `seen` into `from` with the noise's colour mapped, a burst's side lobes removed and the
    /// channel refitted. Returns the mean variance.
    pub fn weigh_bursts(
        &mut self,
        from: &Observation,
        seen: &mut Observation,
        faults: &mut Faults,
    ) -> f32 {
        if faults.is_jammed && from.map.mode.second_antenna.is_none() {
            self.track(from, seen);
        } else {
            seen.copy_from(from);
            self.weigh(seen);
        }
        if seen.findings.burst.is_some() && leakage::remove(seen, &self.probe) {
            self.equalizer.equalize(seen, self.code);
            self.probe.measure(seen);
            faults.is_moving = self.probe.is_moving(seen);
            self.weigh(seen);
        }
        self.refit(seen, Feedback::NONE, *faults)
    }

    /// Makes `seen` into `from` with the channel followed from symbol to symbol, and the noise mapped.
    pub fn track(&mut self, from: &Observation, seen: &mut Observation) {
        seen.copy_from(from);
        if !self.equalizer.follow(seen) {
            self.equalizer.train(seen);
            self.training.refit(seen);
            (self.tracker).follow(seen, &from.channel, &mut self.decisions);
        }
        self.reweigh(seen);
    }

    /// Refits the channel and the noise to decisions. Returns the mean variance.
    pub fn refit(&mut self, seen: &mut Observation, feedback: Feedback, faults: Faults) -> f32 {
        self.decisions
            .decide_all(&seen.map, &seen.equalized, feedback);
        let (tones, decided) = ((&seen.received, &seen.equalized), &self.decisions);
        self.refitter
            .refit(&mut seen.channel, tones, &decided.means, &decided.rows);
        let is_followed = faults.is_moving && !seen.channel.response.is_steady();
        seen.findings.doppler = is_followed.then(|| seen.doppler());
        self.reweigh(seen)
    }

    /// The error on the pilots of `seen`.
    pub fn pilot_error(&mut self, seen: &Observation) -> f32 {
        self.probe.measure(seen);
        self.probe.pilot_error(seen)
    }

    fn reweigh(&mut self, seen: &mut Observation) -> f32 {
        seen.equalize();
        self.probe.measure(seen);
        self.weigh(seen)
    }

    /// Maps the noise that the probe last measured, and equalizes by it. Returns the mean variance.
    fn weigh(&mut self, seen: &mut Observation) -> f32 {
        seen.findings.burst = self.noise_map.measure(seen, &self.probe);
        seen.equalize();
        let estimate = &mut seen.equalized;
        estimate
            .rows
            .iter_mut()
            .for_each(|row| row.distortion = 0.0);
        estimate.measure(&seen.map, Feedback::NONE, NoiseModel::BeforeChannel)
    }
}
