//! Estimates the channel and divides it out.

mod fit;
mod gains;
mod imbalance;
mod pilots;
mod refit;
mod smoother;

pub(crate) use fit::ChannelFit;
pub(crate) use refit::Refitter;
pub(super) use smoother::Smoother;

use super::estimate::LEAST_VARIANCE;
use super::{Advice, Beliefs, Frame};
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid, correlate};
use crate::waveform::{TRAINING_ROWS, Waveform};
use imbalance::Imbalance;
use pilots::PilotTracker;

/// With the decision boundary this many deviations away on the noisiest tone, the pilots' fit is
/// good enough.
const AMPLE_MARGIN: f32 = 6.5;

/// Wrong decisions hide part of an I/Q image, so it may take this many rounds to remove.
const IMAGE_ROUNDS: usize = 6;

/// Equalizes a frame: from the training field, then the pilots, then the decisions if the frame
/// is at risk.
pub struct Equalizer {
    pilots: PilotTracker,
    refitter: Refitter,
    beliefs: Beliefs,
    imbalance: Imbalance,
}

impl Equalizer {
    /// Designs the smoothing filters for `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            pilots: PilotTracker::new(waveform),
            refitter: Refitter::new(waveform),
            beliefs: Beliefs::new(waveform),
            imbalance: Imbalance::new(waveform),
        }
    }

    /// Fills in the channel and the equalized tones of a transformed frame.
    pub fn run(&mut self, frame: &mut Frame) {
        for round in 0.. {
            self.follow_pilots(frame);
            if margin(frame) >= AMPLE_MARGIN {
                return;
            }
            self.decide(frame);
            if round == IMAGE_ROUNDS || !self.imbalance.remove(frame, &self.beliefs) {
                break;
            }
        }
        self.refit(frame);
    }

    fn follow_pilots(&mut self, frame: &mut Frame) {
        self.train(frame);
        let unexplained = self.pilots.track(frame);
        let Frame {
            waveform,
            channel,
            received,
            equalized,
            ..
        } = frame;
        channel.equalize(waveform.layout(), received, equalized);
        // Whatever the pilots show beyond the training field's noise is put down to the sender.
        let distortion =
            (unexplained - channel.noise) / channel.power(waveform.layout()).max(LEAST_VARIANCE);
        equalized
            .rows
            .iter_mut()
            .for_each(|row| row.distortion = distortion * row.scale);
    }

    fn train(&mut self, frame: &mut Frame) {
        let fit = &mut frame.channel;
        fit.reset(frame.received.rows());
        let (turn, noise) =
            vectorized!(|simd| sound(simd, &frame.waveform, &frame.received, &mut fit.response));
        fit.gains[..TRAINING_ROWS].copy_from_slice(&[turn.conj(), turn]);
        fit.noise = noise.max(LEAST_VARIANCE);
        let errors =
            fit.noise * frame.waveform.layout().sounded_count() as f32 / TRAINING_ROWS as f32;
        fit.smoothing = self.refitter.smoother.smooth(&mut fit.response, 0, errors);
    }

    fn decide(&mut self, frame: &mut Frame) {
        // One figure for the frame: on few tones, a figure for each symbol would be mostly noise.
        let rows = frame.first_symbol()..frame.received.rows();
        let spreads = rows
            .clone()
            .map(|row| frame.equalized.spread(frame, row, Advice::None));
        let excess = spreads
            .map(|spread| spread.total - spread.noise)
            .sum::<f32>()
            / rows.len() as f32;
        frame
            .equalized
            .rows
            .iter_mut()
            .for_each(|row| row.distortion = excess.max(0.0));
        self.beliefs
            .decide_all(frame, &frame.equalized, Advice::None);
    }

    fn refit(&mut self, frame: &mut Frame) {
        let Frame {
            waveform,
            channel,
            received,
            equalized,
            ..
        } = frame;
        self.refitter
            .refit(channel, equalized, &self.beliefs.means, &self.beliefs.rows);
        self.refitter.find_spurs(channel, equalized);
        channel.equalize(waveform.layout(), received, equalized);
    }
}

/// Half the distance between points, over the deviation of one axis on the noisiest data tone.
fn margin(frame: &Frame) -> f32 {
    let (layout, estimate) = (frame.layout(), &frame.equalized);
    let worst = vectorized!(|simd| {
        let mut worst = splat(simd, 0.0);
        for at in vectors(layout.stride()) {
            worst = worst.max(load(simd, &estimate.noise, at) * load(simd, &layout.data_mask, at));
        }
        worst.reduce_max()
    });
    let variance = estimate.rows[estimate.rows.len() - 1].variance(worst);
    frame.header.modulation.unit() / (variance / 2.0).sqrt()
}

/// Estimates the response on each tone from the two training symbols. Returns half the phase
/// turn between them, and the noise that their difference shows.
#[inline(always)]
pub(super) fn sound<S: Simd>(
    simd: S,
    waveform: &Waveform,
    received: &Grid,
    response: &mut [C32],
) -> (C32, f32) {
    let (layout, training) = (waveform.layout(), &waveform.definition().training);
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
