//! Tracks gain, phase and the sample clock from the pilots.

use std::f32::consts::TAU;

use super::fit::time;
use super::time_smoother::TimeSmoother;
use crate::dsp::simd::vectorized;
use crate::dsp::{C32, correlate, sum_and_energy};
use crate::receive::Observation;
use crate::waveform::{Dimensions, Layout};

/// Two crystals rarely differ by much more.
pub(in crate::receive) const CLOCK_TOLERANCE: f32 = 60e-6;

/// The variance of the drift before anything is measured.
pub(super) fn drift_prior(layout: &Layout) -> f32 {
    (TAU * CLOCK_TOLERANCE * layout.symbol_len() as f32 / layout.fft_size() as f32).powi(2)
}

pub(super) struct PilotTracker {
    /// For each pilot, down the header and payload rows: the received value times the conjugate
    /// of the expected one.
    products: Vec<C32>,
    /// For each pilot: its tone, and the mean power expected there.
    pilots: Vec<(f32, f32)>,
    /// For each row, the power expected on all pilots. From two antennas it varies.
    weights: Vec<f32>,
    turns: Vec<C32>,
    smoother: TimeSmoother,
}

impl PilotTracker {
    pub fn new(dimensions: &Dimensions) -> Self {
        let count = dimensions.layout().pilots().len();
        Self {
            products: Vec::with_capacity(count * dimensions.max_rows),
            pilots: Vec::with_capacity(count),
            weights: Vec::with_capacity(dimensions.max_rows),
            turns: Vec::with_capacity(2 * count),
            smoother: TimeSmoother::new(dimensions.max_rows),
        }
    }

    /// Fills in the frame's drift and gains. Returns the variance of what they leave unexplained
    /// on a received pilot: noise and distortion together.
    pub fn track(&mut self, seen: &mut Observation) -> f32 {
        let training = seen.map.first_symbol();
        let symbols = seen.received.rows() - training;
        let energy = self.gather(seen);
        let mut drift = 0.0;
        // Over the first lag the outermost tone turns by about a radian at most, and each lag
        // unwraps the next. The last spans two thirds of the frame.
        let prior = drift_prior(seen.layout());
        let first = ((1.4 / (prior.sqrt() * seen.layout().centre() as f32)) as usize).clamp(1, 24);
        let (mut lag, longest) = (0, (2 * symbols / 3).max(1));
        while lag < longest && symbols > 1 {
            lag = (lag * first.clamp(2, 8)).max(first).min(longest);
            drift = self.refine_drift(symbols, lag, drift, prior);
        }
        seen.channel.drift = drift;

        let gains = &mut seen.channel.gains[training..];
        // Row by row, so that the pilots' turns do not wait for each other.
        self.turns.clear();
        let steps = self.pilots.iter().map(|pilot| C32::cis(-drift * pilot.0));
        self.turns.extend(steps);
        let starts = self
            .pilots
            .iter()
            .map(|pilot| C32::cis(-drift * pilot.0 * time(training)));
        self.turns.extend(starts);
        let (steps, turns) = self.turns.split_at_mut(self.pilots.len());
        for (row, gain) in gains.iter_mut().enumerate() {
            *gain = C32::ZERO;
            for (pilot, (turn, step)) in turns.iter_mut().zip(&*steps).enumerate() {
                *gain += self.products[pilot * symbols + row] * *turn;
                *turn *= step;
            }
        }
        let mut explained = 0.0;
        for (gain, &weight) in gains.iter_mut().zip(&self.weights) {
            *gain /= weight;
            explained += f64::from(gain.norm_sqr()) * f64::from(weight);
        }
        let variance = (energy - explained) as f32 / (symbols * (self.pilots.len() - 1)) as f32;
        let precision = variance.max(seen.channel.noise).recip();
        self.smoother
            .smooth(gains, self.weights.iter().map(|weight| weight * precision));
        variance
    }

    /// Returns the energy that was received on the pilots.
    fn gather(&mut self, seen: &Observation) -> f64 {
        let (mode, layout, channel) = (&seen.map.mode, seen.layout(), &seen.channel);
        let symbols = seen.received.rows() - seen.map.first_symbol();
        let (columns, response) = (layout.pilots(), channel.response.typical());
        self.products.resize(columns.len() * symbols, C32::ZERO);
        self.pilots.clear();
        self.weights.clear();
        self.weights.resize(symbols, 1e-10);
        let tones = &seen.received.flat()[seen.map.first_symbol() * layout.stride()..];
        let mut energy = 0.0;
        for (pilot, products) in self.products.chunks_mut(symbols).enumerate() {
            // The products start as the expected values.
            let (column, mut power) = (columns[pilot], 0.0);
            products.fill(C32::ZERO);
            mode.pilots.add(pilot, response[column], products);
            if let Some(second) = &mode.second_antenna {
                second.pilots.add(pilot, channel.second[column], products);
            }
            let tones = tones[column..].iter().step_by(layout.stride());
            for ((product, weight), tone) in products.iter_mut().zip(&mut self.weights).zip(tones) {
                *weight += product.norm_sqr();
                power += product.norm_sqr();
                energy += f64::from(tone.norm_sqr());
                *product = tone * product.conj();
            }
            let tone = column as f32 - layout.centre() as f32;
            self.pilots.push((tone, power / symbols as f32));
        }
        energy
    }

    /// Regresses each pilot's turn over `lag` symbols on its tone. Errors in the channel estimate
    /// cancel in the products, and the carrier's phase is the intercept.
    fn refine_drift(&mut self, symbols: usize, lag: usize, drift: f32, prior: f32) -> f32 {
        self.turns.clear();
        let mut energy = 0.0;
        for (products, &(tone, power)) in self.products.chunks(symbols).zip(&self.pilots) {
            let (earlier, later) = (&products[..symbols - lag], &products[lag..]);
            let (turn, pair_energy) = vectorized!(|simd| (
                correlate(simd, later, earlier, C32::ZERO),
                sum_and_energy(simd, earlier, C32::ZERO).1
                    + sum_and_energy(simd, later, C32::ZERO).1,
            ));
            self.turns
                .push(turn * C32::cis(-drift * tone * lag as f32) / power.max(1e-10));
            energy += pair_energy / (2.0 * power.max(1e-10));
        }
        let common: C32 = self.turns.iter().sum();
        let weight = common.norm_sqr().sqrt().max(1e-10);
        let along = |turn: &C32| turn * common.conj() / weight;
        let weighted = || {
            self.turns
                .iter()
                .map(along)
                .zip(self.pilots.iter().map(|pilot| pilot.0))
        };
        let centre = weighted().map(|(turn, tone)| turn.re * tone).sum::<f32>() / weight;
        let lever = |tone: f32| (tone - centre) * lag as f32;
        let pull: f32 = weighted().map(|(turn, tone)| turn.im * lever(tone)).sum();
        let stiffness: f32 = weighted()
            .map(|(turn, tone)| turn.norm_sqr().sqrt() * lever(tone).powi(2))
            .sum();
        let coherent: f32 = self.turns.iter().map(|turn| turn.norm_sqr().sqrt()).sum();
        let noise =
            (energy - coherent).max(1e-7 * energy) / ((symbols - lag) * self.pilots.len()) as f32;
        (pull + stiffness * drift) / (stiffness + noise / prior + 1e-20)
    }
}
