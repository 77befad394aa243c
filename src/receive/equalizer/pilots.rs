//! Tracks gain, phase and the sample clock from the pilots.

use std::f32::consts::TAU;

use super::fit::time;
use super::gains::GainSmoother;
use crate::dsp::C32;
use crate::receive::Frame;
use crate::waveform::{TRAINING_ROWS, Waveform};

/// Two crystals rarely differ by much more.
const CLOCK_TOLERANCE: f32 = 60e-6;

/// The variance of the drift before anything is measured.
pub(super) fn drift_prior(waveform: &Waveform) -> f32 {
    let layout = waveform.layout();
    (TAU * CLOCK_TOLERANCE * layout.symbol_len() as f32 / layout.fft_size() as f32).powi(2)
}

pub(super) struct PilotTracker {
    /// For each pilot, down the header and payload rows: the received value times the conjugate
    /// of the expected one.
    products: Vec<C32>,
    /// For each pilot: its tone, and the power of the response there.
    pilots: Vec<(f32, f32)>,
    turns: Vec<C32>,
    smoother: GainSmoother,
}

impl PilotTracker {
    pub fn new(waveform: &Waveform) -> Self {
        let count = waveform.layout().pilots().len();
        Self {
            products: Vec::with_capacity(count * waveform.max_rows()),
            pilots: Vec::with_capacity(count),
            turns: Vec::with_capacity(count),
            smoother: GainSmoother::new(waveform.max_rows()),
        }
    }

    /// Fills in the frame's drift and gains. Returns the variance of what they leave unexplained
    /// on a received pilot: noise and distortion together.
    pub fn track(&mut self, frame: &mut Frame) -> f32 {
        let symbols = frame.received.rows() - TRAINING_ROWS;
        self.gather(frame);
        let mut drift = 0.0;
        // Over the first lag the outermost tone turns by about a radian at most, and each lag
        // unwraps the next. The last spans two thirds of the frame.
        let prior = drift_prior(&frame.waveform);
        let first = ((1.4 / (prior.sqrt() * frame.layout().centre() as f32)) as usize).clamp(1, 24);
        let (mut lag, longest) = (0, (2 * symbols / 3).max(1));
        while lag < longest && symbols > 1 {
            lag = (lag * first.clamp(2, 8)).max(first).min(longest);
            drift = self.refine_drift(symbols, lag, drift, prior);
        }
        frame.channel.drift = drift;

        let gains = &mut frame.channel.gains[TRAINING_ROWS..];
        gains.fill(C32::ZERO);
        let (mut energy, weight) = (
            0.0,
            self.pilots
                .iter()
                .map(|pilot| pilot.1)
                .sum::<f32>()
                .max(1e-10),
        );
        for (products, &(tone, power)) in self.products.chunks(symbols).zip(&self.pilots) {
            let (mut turn, step) = (
                C32::cis(-drift * tone * time(TRAINING_ROWS)) / weight,
                C32::cis(-drift * tone),
            );
            for (gain, product) in gains.iter_mut().zip(products) {
                *gain += product * turn;
                turn *= step;
            }
            energy += products
                .iter()
                .map(|product| f64::from(product.norm_sqr()))
                .sum::<f64>()
                / f64::from(power.max(1e-10));
        }
        let explained = gains
            .iter()
            .map(|gain| f64::from(gain.norm_sqr()))
            .sum::<f64>()
            * f64::from(weight);
        let variance = ((energy - explained) as f32 / (symbols * (self.pilots.len() - 1)) as f32)
            .max(frame.channel.noise);
        self.smoother
            .smooth(gains, std::iter::repeat(weight / variance));
        variance
    }

    fn gather(&mut self, frame: &Frame) {
        let (layout, symbols) = (frame.layout(), frame.received.rows() - TRAINING_ROWS);
        self.products
            .resize(layout.pilots().len() * symbols, C32::ZERO);
        self.pilots.clear();
        let tones = &frame.received.flat()[TRAINING_ROWS * layout.stride()..];
        for (&column, products) in layout
            .pilots()
            .iter()
            .zip(self.products.chunks_mut(symbols))
        {
            let expected = frame.channel.response[column] * frame.waveform.pilot_row()[column];
            self.pilots
                .push((column as f32 - layout.centre() as f32, expected.norm_sqr()));
            let rows = products.iter_mut().zip(tones.chunks(layout.stride()));
            for (symbol, (product, row)) in rows.enumerate() {
                *product = row[column] * expected.conj() * Waveform::polarity(symbol);
            }
        }
    }

    /// Regresses each pilot's turn over `lag` symbols on its tone. Errors in the channel estimate
    /// cancel in the products, and the carrier's phase is the intercept.
    fn refine_drift(&mut self, symbols: usize, lag: usize, drift: f32, prior: f32) -> f32 {
        self.turns.clear();
        let mut energy = 0.0;
        for (products, &(tone, power)) in self.products.chunks(symbols).zip(&self.pilots) {
            let pairs = products.iter().zip(&products[lag..]);
            let (turn, pair_energy) = pairs.fold((C32::ZERO, 0.0), |(turn, energy), (a, b)| {
                (turn + b * a.conj(), energy + a.norm_sqr() + b.norm_sqr())
            });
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
