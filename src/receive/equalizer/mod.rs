//! Estimates the channel and divides it out.

mod alamouti;
mod delays;
mod fit;
mod frequency_smoother;
mod history;
mod imbalance;
mod interpolator;
mod motion;
mod pilots;
mod refit;
mod scattered;
mod time_smoother;
mod tracker;

pub(crate) use delays::DelayFit;
pub(crate) use fit::{ChannelFit, Given, time as row_time};
pub(super) use frequency_smoother::FrequencySmoother;
pub(super) use pilots::CLOCK_TOLERANCE;
pub(crate) use refit::{Refitter, Sums};
pub(crate) use scattered::Scattered;
pub(super) use tracker::Tracker;

use super::estimate::LEAST_VARIANCE;
use super::{Feedback, Frame, Observation, SoftSymbols, Stage, Tolerance};
use crate::Result;
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid, correlate};
use crate::waveform::{Dimensions, Mode, Waveform};
use imbalance::Imbalance;
use pilots::PilotTracker;

/// With the decision boundary this many deviations away on the noisiest tone, the pilots' fit is
/// good enough: without a code, where one such tone in 10^7 is wrong, and with one.
const AMPLE_MARGINS: [f32; 2] = [5.4, 4.5];

/// Scattered pilots cost under 1 dB, so they will do up to this share of the variance that is worth a
/// check. That is 2.5 dB from where packets are lost.
const AMPLE_SHARE: f32 = 0.35;

/// So many tones give a frame's variance to a tenth, though a few symbols hold most of it.
const MEASURED_TONES: usize = 900;

/// Wrong decisions hide part of an I/Q image, so it may take this many rounds to remove.
const IMAGE_ROUNDS: usize = 6;

/// Equalizes a frame: from any training field, then the pilots, then the decisions if the frame
/// is at risk.
pub struct Equalizer {
    room: Dimensions,
    scattered: Option<Scattered>,
    pilots: PilotTracker,
    refitter: Refitter,
    decisions: SoftSymbols,
    imbalance: Imbalance,
}

impl Equalizer {
    /// Designs the smoothing filters for `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self::with_room(waveform.dimensions())
    }

    pub(crate) fn with_room(dimensions: &Dimensions) -> Self {
        Self {
            room: dimensions.clone(),
            scattered: Scattered::new(dimensions),
            pilots: PilotTracker::new(dimensions),
            refitter: Refitter::new(dimensions),
            decisions: SoftSymbols::new(dimensions),
            imbalance: Imbalance::new(dimensions),
        }
    }

    /// Fills in the channel and the equalized tones of a frame. Fails if it has not been
    /// transformed.
    pub fn process(&mut self, frame: &mut Frame) -> Result<()> {
        frame.require(Stage::Transformed)?;
        // Bare symbols come with their channel.
        if frame.seen.map.is_trained() || frame.stage == Stage::Transformed {
            if self.room.is_outgrown_by(frame.waveform.dimensions()) {
                *self = Self::new(&frame.waveform);
            }
            let code = Tolerance::new(frame.header.code, frame.header.modulation);
            self.fit(&mut frame.seen, Some(code), true);
        }
        frame.stage = Stage::Equalized;
        Ok(())
    }

    /// As [`Self::process`], but it only logs an error.
    #[deprecated(note = "use `process`, which returns the error")]
    pub fn run(&mut self, frame: &mut Frame) {
        super::log_error(self.process(frame));
    }

    pub(crate) fn equalize(&mut self, seen: &mut Observation, code: Option<Tolerance>) {
        self.fit(seen, code, false);
    }

    /// Forgets a continuous signal's channel.
    pub(crate) fn forget(&mut self) {
        self.scattered.iter_mut().for_each(|it| it.history.forget());
    }

    /// A block of a continuous signal `follows` the last one that did.
    pub(crate) fn fit(&mut self, seen: &mut Observation, code: Option<Tolerance>, follows: bool) {
        let code = code.filter(|code| code.is_coded);
        for round in 0.. {
            self.follow_pilots(seen, follows && round == 0);
            let is_ample = match code.filter(|_| self.scattered.is_some()) {
                Some(code) => seen.typical_variance() < AMPLE_SHARE * code.checkable,
                None => margin(seen) >= AMPLE_MARGINS[usize::from(code.is_some())],
            };
            if is_ample {
                return;
            }
            self.decide(seen);
            if round == IMAGE_ROUNDS || !self.imbalance.remove(seen, &self.decisions) {
                break;
            }
        }
        self.refit(seen);
    }

    fn follow_pilots(&mut self, seen: &mut Observation, follows: bool) {
        let unexplained = match &mut self.scattered {
            Some(scattered) => scattered.fit(seen, follows),
            None => {
                self.train(seen);
                self.pilots.track(seen)
            }
        };
        let Observation {
            channel,
            received,
            equalized,
            ..
        } = seen;
        if !channel.mode.repeats_training() {
            // The radio may have changed its gain since the preamble.
            channel.noise = channel.noise.min(unexplained).max(LEAST_VARIANCE);
        }
        channel.equalize(received, equalized);
        // Whatever the pilots show beyond the training field's noise is put down to the transmitter.
        let unexplained = unexplained.max(channel.noise);
        let distortion = (unexplained - channel.noise) / channel.power().max(LEAST_VARIANCE);
        equalized
            .rows
            .iter_mut()
            .for_each(|row| row.distortion = distortion * row.scale);
    }

    /// Follows a moving channel by scattered pilots. Returns false if the block has none.
    pub(super) fn follow(&mut self, seen: &mut Observation) -> bool {
        let noise = seen.channel.noise;
        self.scattered
            .iter_mut()
            .for_each(|scattered| scattered.follow(seen));
        seen.channel.noise = noise;
        self.scattered.is_some()
    }

    /// Starts the channel afresh, from the training symbols alone.
    pub(super) fn train(&mut self, seen: &mut Observation) {
        let (fit, mode) = (&mut seen.channel, &seen.map.mode);
        fit.reset(mode, seen.received.rows());
        let mut noise = seen.arrival.noise;
        if mode.repeats_training() {
            let (turn, response);
            response = fit.response.flat_mut();
            (turn, noise) = vectorized!(|simd| least_squares(simd, mode, &seen.received, response));
            fit.gains[..2].copy_from_slice(&[turn.conj(), turn]);
        } else if mode.second_antenna.is_some() {
            fit.train_pair(&seen.received);
        } else {
            let tones = seen.received[0].iter().zip(&mode.training[0]);
            for (response, (tone, known)) in fit.response.flat_mut().iter_mut().zip(tones) {
                *response = tone * known.conj();
            }
        }
        fit.noise = noise.max(LEAST_VARIANCE);
        fit.smoothing = (!seen.arrival.is_jagged).then_some(0);
        let errors = fit.noise * mode.layout.sounded_count() as f32 / mode.training.rows() as f32;
        self.refitter.smooth(fit, errors);
    }

    fn decide(&mut self, seen: &mut Observation) {
        // One figure for the frame: on few tones, a figure for each symbol would be mostly noise.
        let (variance, noise) = seen.equalized.sampled_variance(&seen.map, MEASURED_TONES);
        seen.equalized
            .rows
            .iter_mut()
            .for_each(|row| row.distortion = (variance - noise).max(0.0));
        self.decisions
            .decide_all(&seen.map, &seen.equalized, Feedback::NONE);
    }

    fn refit(&mut self, seen: &mut Observation) {
        let Observation {
            channel,
            received,
            equalized,
            ..
        } = seen;
        self.refitter.refit(
            channel,
            (received, equalized),
            &self.decisions.means,
            &self.decisions.rows,
        );
        self.refitter.find_spurs(channel, equalized);
        channel.equalize(received, equalized);
    }
}

/// Half the distance between points, over the deviation of one axis on the noisiest data tone.
fn margin(seen: &Observation) -> f32 {
    let (layout, estimate) = (seen.layout(), &seen.equalized);
    let worst = vectorized!(|simd| {
        let mut worst = splat(simd, 0.0);
        for at in vectors(layout.stride()) {
            worst = worst
                .max(load(simd, estimate.noise.typical(), at) * load(simd, &layout.data_mask, at));
        }
        worst.reduce_max()
    });
    let variance = estimate.rows[estimate.rows.len() - 1].variance(worst);
    seen.map.modulation().unit() / (variance / 2.0).sqrt()
}

/// The least-squares estimate of the response, from the preamble's two training symbols. Returns half the phase
/// turn between them, and the noise that their difference shows.
#[inline(always)]
pub(super) fn least_squares<S: Simd>(
    simd: S,
    mode: &Mode,
    received: &Grid,
    response: &mut [C32],
) -> (C32, f32) {
    let (layout, training) = (&mode.layout, mode.training.padded(0));
    let (first, second) = (received.padded(0), received.padded(1));
    let half_turn = C32::cis(correlate(simd, second, first, C32::ZERO).arg() / 2.0);
    let turn = Complexes::splat(simd, half_turn);
    let scale = 0.5 * layout.sounded_count() as f32 / layout.active() as f32;
    let mut differences = splat(simd, 0.0);
    for at in vectors(response.len()) {
        let (a, b) = (
            Complexes::load(simd, first, at) * turn,
            Complexes::load(simd, second, at).mul_conj(turn),
        );
        differences += (a - b).norm_sqr() * load(simd, &layout.sounded_mask, at);
        ((a + b).mul_conj(Complexes::load(simd, training, at)) * scale).store(response, at);
    }
    (
        half_turn,
        differences.reduce_sum() / (2 * layout.sounded_count()) as f32,
    )
}
