//! Follows a moving channel from symbol to symbol, by its own decisions.
//!
//! Each tone has an alpha-beta filter, whose output is smoothed over the impulse response. Each
//! also has a running variance, so that a tone under interference is led by its neighbours.

use std::sync::Arc;

use super::fit::ChannelFit;
use super::frequency_smoother::FrequencySmoother;
use super::pilots::drift_prior;
use crate::dsp::{Aligned, C32};
use crate::receive::estimate::{LEAST_VARIANCE, RowNoise, UNKNOWN};
use crate::receive::{Feedback, Observation, SoftSymbols};
use crate::waveform::Dimensions;

/// The filter's gains once it has settled. It then lags 31 dB below a path that turns by 0.045
/// radians a symbol, as on a highway, and passes a quarter of the noise.
const ALPHA: f32 = 0.3;
const BETA: f32 = 0.07;

/// The training is worth this many symbols to a filter that fits a line to all it has seen.
const HEAD_START: f32 = 4.0;

/// The share of a tone's variance that each symbol renews.
const RENEWAL: f32 = 0.2;

/// The filter follows the clocks' drift by itself up to this turn of the outermost tone, in radians
/// a symbol. Few pilots take a moving channel for drift.
const FOLLOWED_DRIFT: f32 = 0.03;

pub(in crate::receive) struct Tracker {
    smoother: FrequencySmoother,
    /// For each column: the response and its change in a symbol, as predicted for the row at hand.
    response: Aligned<C32>,
    slope: Aligned<C32>,
    /// For each column: the received tone without the carrier's phase, the running variance of its
    /// error, and how far it counts in this row.
    tones: Aligned<C32>,
    variances: Aligned<f32>,
    weights: Aligned<f32>,
}

impl Tracker {
    pub fn new(dimensions: &Dimensions) -> Self {
        let stride = dimensions.layout().stride();
        Self {
            smoother: FrequencySmoother::new(dimensions),
            response: Aligned::new(stride),
            slope: Aligned::new(stride),
            tones: Aligned::new(stride),
            variances: Aligned::new(stride),
            weights: Aligned::new(stride),
        }
    }

    /// Gives every row of a frame from one antenna its own response and gain. Its channel must be
    /// as the training left it, and `steady` is the fit that it had before. `decisions` is scratch.
    pub fn follow(
        &mut self,
        seen: &mut Observation,
        steady: &ChannelFit,
        decisions: &mut SoftSymbols,
    ) {
        let (rows, first) = (seen.received.rows(), seen.map.first_symbol());
        let (fit, layout) = (&mut seen.channel, &seen.map.mode.layout);
        if drift_prior(layout).sqrt() * layout.centre() as f32 > FOLLOWED_DRIFT {
            fit.drift = steady.drift;
        }
        fit.noise = fit.noise.min(steady.noise);
        self.response.copy_from_slice(fit.response.row(0));
        self.slope.fill(C32::ZERO);
        self.weights.fill(0.0);
        for (column, variance) in self.variances.iter_mut().enumerate() {
            *variance = fit.noise + fit.interference.row(0)[column] * fit.tone_power(0, column);
        }
        fit.response.set_rows(rows);
        seen.equalized.noise.set_rows(rows);
        decisions.decide_all(&seen.map, &seen.equalized, Feedback::NONE);

        // The carrier's turn in a symbol, and the variance of its steps about that.
        let (mut turn, mut jitter) = (0.0, 0.05f32);
        for row in first..rows {
            let fit = &mut seen.channel;
            fit.gains[row] = fit.gains[row - 1] * C32::cis(turn);
            let tones = seen.received[row].iter().zip(fit.common_factors(row));
            for (tone, (received, factor)) in self.tones.iter_mut().zip(tones) {
                *tone = received * factor.conj();
            }
            let mut step = self.pilot_phase(seen, row, jitter);
            self.turn_back(step);
            self.decide(seen, row, decisions);
            let rest = self.weigh(seen, row, decisions);
            self.turn_back(rest);
            step += rest;
            seen.channel.gains[row] *= C32::cis(step);
            turn += 0.1 * step;
            jitter += RENEWAL * (step * step - jitter);
            self.update(seen, row, decisions);
        }
    }

    fn turn_back(&mut self, phase: f32) {
        let back = C32::cis(-phase);
        self.tones.iter_mut().for_each(|tone| *tone *= back);
    }

    /// The pilots' phase, as far as they agree on it beside a prior of variance `jitter`.
    fn pilot_phase(&self, seen: &Observation, row: usize, jitter: f32) -> f32 {
        let sent = seen.map.mode.pilots.of(row - seen.map.first_symbol());
        let (mut product, mut power, mut energy) = (C32::ZERO, 1e-20, 0.0);
        for (&column, pilot) in seen.layout().pilots().iter().zip(sent) {
            let (want, weight) = (
                self.response[column] * pilot,
                self.variances[column].recip(),
            );
            product += self.tones[column] * want.conj() * weight;
            power += want.norm_sqr() * weight;
            energy += self.tones[column].norm_sqr() * weight;
        }
        let scatter = ((energy + power - 2.0 * product.norm()) / sent.len() as f32).max(1.0);
        product.arg() * jitter / (jitter + scatter / (2.0 * power))
    }

    fn decide(&self, seen: &mut Observation, row: usize, decisions: &mut SoftSymbols) {
        let estimate = &mut seen.equalized;
        let noises = estimate.noise.row_mut(row);
        for (column, tone) in estimate.tones[row].iter_mut().enumerate() {
            let inverse = self.response[column].norm_sqr().max(1e-20).recip();
            *tone = self.tones[column] * self.response[column].conj() * inverse;
            noises[column] = (self.variances[column] * inverse).clamp(LEAST_VARIANCE, UNKNOWN);
        }
        estimate.rows[row] = RowNoise {
            scale: 1.0,
            distortion: 0.0,
        };
        decisions.decide(&seen.map, &seen.equalized, row..row + 1, Feedback::NONE);
    }

    /// Renews the variances and sets the weights. Returns the phase that all the tones show.
    fn weigh(&mut self, seen: &Observation, row: usize, decisions: &SoftSymbols) -> f32 {
        let (layout, means) = (seen.layout(), &decisions.means[row]);
        let (mut product, mut precision) = (C32::ZERO, 0.0);
        let modulation = seen.map.modulation();
        for &column in layout.data().iter().chain(layout.pilots()) {
            let point = match row >= seen.map.lead.rows() && layout.data_mask[column] != 0.0 {
                true => modulation.decide(seen.equalized.tones[row][column]),
                false => means[column],
            };
            let (tone, response) = (self.tones[column], self.response[column]);
            let (error, variance) = ((tone - response * point).norm_sqr(), self.variances[column]);
            // An error far beyond the variance is a burst that has just begun.
            self.weights[column] = variance.max(error / 3.0).recip();
            self.variances[column] = (variance + RENEWAL * (error - variance)).max(LEAST_VARIANCE);
            product += tone * (response * means[column]).conj() * self.weights[column];
            precision += self.weights[column];
        }
        // Tones with up to three times the usual variance count in full.
        let scale = 3.0 * layout.active() as f32 / precision;
        for weight in self.weights.iter_mut() {
            *weight = (*weight * scale).min(1.0);
        }
        product.arg() / decisions.rows[row].trust().max(0.6)
    }

    /// Stores the row's response, and predicts the next one.
    fn update(&mut self, seen: &mut Observation, row: usize, decisions: &SoftSymbols) {
        let (mode, age) = (Arc::clone(&seen.map.mode), HEAD_START + row as f32);
        let alpha = ALPHA.max((4.0 * age - 2.0) / (age * (age + 1.0)));
        let beta = BETA.max(6.0 / (age * (age + 1.0)));
        let (noise, sensitivity) = (seen.channel.noise, decisions.rows[row].sensitivity);
        let corrected = seen.channel.response.row_mut(row);
        for (column, mean) in decisions.means[row].iter().enumerate() {
            let unsure = (sensitivity * seen.equalized.noise.row(row)[column]).min(1.0);
            let power = mean.norm_sqr() + unsure * mode.layout.data_mask[column];
            let error = self.tones[column] * mean.conj() - self.response[column] * power;
            corrected[column] = self.response[column] + error * (alpha * self.weights[column]);
        }
        if !seen.arrival.is_jagged {
            let errors = alpha * alpha * noise * mode.layout.active() as f32;
            self.smoother.smooth(&mode, corrected, 0, errors);
        }
        let states = self.response.iter_mut().zip(self.slope.iter_mut());
        for ((response, slope), corrected) in states.zip(&*corrected) {
            *slope += (corrected - *response) * (beta / alpha);
            *response = corrected + *slope;
        }
    }
}
