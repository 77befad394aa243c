//! The dominant supports of a Bayesian pursuit, and the average of their estimates.

use super::factor::Factor;
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;
use crate::dsp::simd::vectorized;

/// Samples whose prior odds are below one in a million are not tried.
const HOPELESS: f32 = -14.0;
/// A search stops once its log posterior has fallen this far below its best. Such a support
/// weighs 6e-6 in the average.
const NEGLIGIBLE: f32 = 12.0;

/// What the supports found say on average, each weighted by its posterior.
#[derive(Clone, Copy, Default)]
pub(super) struct Average {
    /// The number of clipped samples.
    pub size: f32,
    /// The part of the measurement's energy that they explain.
    pub explained: f32,
}

/// The greedy search that FBMP and SABMP share.
///
/// A search starts from the empty support and adds the best sample at each step, which gives a
/// *chain* of nested supports. Later searches avoid the supports that earlier ones found. The
/// estimates of all supports are averaged, weighted by their posterior.
pub(super) struct Supports {
    factor: Factor,
    /// The samples worth trying, and the prior log odds of each.
    samples: Vec<usize>,
    log_odds: Vec<f32>,
    /// The gain in log posterior that each candidate would bring.
    gains: Vec<f32>,
    /// A hash and the log posterior of each support in this chain, from the empty one.
    chain: Vec<(u64, f32)>,
    /// The highest of those log posteriors.
    peak: f32,
    /// The size and hash of each support in earlier chains.
    visited: Vec<(usize, u64)>,
    /// The sums below are weighted by exp(log posterior − `best`).
    best: f32,
    total: f32,
    sums: Average,
}

impl Supports {
    pub fn new(size: usize, searches: usize) -> Self {
        Self {
            factor: Factor::new(size),
            samples: Vec::with_capacity(size),
            log_odds: Vec::with_capacity(size),
            gains: Vec::with_capacity(size),
            chain: Vec::with_capacity(size + 1),
            peak: 0.0,
            visited: Vec::with_capacity(size * searches),
            best: 0.0,
            total: 0.0,
            sums: Average::default(),
        }
    }

    /// Forgets all chains, and sets the prior for a share `rate` of samples being clipped.
    pub fn reset(&mut self, envelope: &Envelope, rate: f32, clipping: &mut [C32]) {
        self.samples.clear();
        self.log_odds.clear();
        for sample in 0..envelope.magnitudes.len() {
            let log_odds = envelope.log_odds(sample, rate);
            if log_odds > HOPELESS {
                self.samples.push(sample);
                self.log_odds.push(log_odds);
            }
        }
        self.gains.resize(self.samples.len(), 0.0);
        self.visited.clear();
        // So far there is only the empty support.
        (self.best, self.total, self.sums) = (0.0, 1.0, Average::default());
        clipping.fill(C32::ZERO);
    }

    /// Starts a chain at the empty support, with amplitudes drawn to `mean` by `ridge`.
    pub fn begin(&mut self, problem: &Problem, envelope: &Envelope, ridge: f32, mean: f32) {
        self.factor.begin(
            problem,
            self.samples.iter().copied(),
            envelope.phases(),
            ridge,
        );
        for pull in &mut self.factor.pulls {
            pull.re += ridge * mean;
        }
        self.chain.clear();
        self.chain.push((0, 0.0));
        self.peak = 0.0;
    }

    /// Grows the chain to its end, and adds its supports to the sum in `clipping`. `gain` is what
    /// a candidate adds to the log likelihood, given its pull and pivot (see [`Factor`]).
    pub fn pursue(
        &mut self,
        problem: &Problem,
        gain: impl Fn(C32, f32) -> f32 + Copy,
        clipping: &mut [C32],
    ) {
        while vectorized!(|_simd| self.extend(problem, gain)) {}
        self.end(clipping);
    }

    /// Adds the candidate that gains most. False if the chain is at its end.
    #[inline(always)]
    fn extend(&mut self, problem: &Problem, gain: impl Fn(C32, f32) -> f32) -> bool {
        let size = self.factor.support.len();
        let (hash, log_posterior) = self.chain[size];
        // With nearly as many unknowns as equations any support fits. Real unknowns therefore stop
        // at three quarters of the real equations.
        if size >= self.factor.capacity(problem).min(3 * problem.count / 2) {
            return false;
        }
        let least = self.factor.least_pivot();
        let candidates = self.factor.pulls.iter().zip(&self.factor.pivots);
        let gains = self.gains.iter_mut().zip(&self.log_odds);
        for ((total, log_odds), (&pull, &pivot)) in gains.zip(candidates) {
            let gain = gain(pull, pivot) + log_odds;
            *total = if pivot > least { gain } else { f32::MIN };
        }
        loop {
            let (joining, gain) = highest(&self.gains);
            if log_posterior + gain < self.peak - NEGLIGIBLE {
                return false;
            }
            let hash = hash ^ scramble(joining);
            if !self.visited.contains(&(size + 1, hash)) {
                self.factor.add(problem, joining, 0);
                self.chain.push((hash, log_posterior + gain));
                self.peak = self.peak.max(log_posterior + gain);
                return true;
            }
            self.gains[joining] = f32::MIN;
        }
    }

    fn end(&mut self, clipping: &mut [C32]) {
        let best = self.best.max(self.peak);
        let rescale = (self.best - best).exp();
        clipping.iter_mut().for_each(|value| *value *= rescale);
        self.sums = Average {
            size: self.sums.size * rescale,
            explained: self.sums.explained * rescale,
        };
        // Coordinate k belongs to every support of more than k samples, so one back-substitution
        // gives the weighted sum of all their estimates.
        let mut weight = 0.0;
        for (k, coordinate) in self.factor.coordinates.iter_mut().enumerate().rev() {
            let (hash, log_posterior) = self.chain[k + 1];
            self.visited.push((k + 1, hash));
            weight += (log_posterior - best).max(-60.0).exp();
            self.sums.size += weight;
            self.sums.explained += weight * coordinate.norm_sqr();
            *coordinate *= weight;
        }
        (self.best, self.total) = (best, self.total * rescale + weight);
        self.factor.finish(clipping);
    }

    /// Turns the sum in `clipping` into the mean.
    pub fn average(&self, clipping: &mut [C32]) -> Average {
        clipping.iter_mut().for_each(|value| *value /= self.total);
        Average {
            size: self.sums.size / self.total,
            explained: self.sums.explained / self.total,
        }
    }
}

/// The place and value of the highest of `values`.
#[inline(always)]
fn highest(values: &[f32]) -> (usize, f32) {
    // Separate running maxima let this vectorise.
    let mut maxima = [f32::MIN; 16];
    for chunk in values.chunks(maxima.len()) {
        for (most, &value) in maxima.iter_mut().zip(chunk) {
            *most = if value > *most { value } else { *most };
        }
    }
    let (lane, most) = maxima
        .into_iter()
        .enumerate()
        .fold((0, f32::MIN), |a, b| if b.1 > a.1 { b } else { a });
    let place = (lane..values.len())
        .step_by(maxima.len())
        .find(|&place| values[place] == most);
    (place.unwrap_or(0), most)
}

/// Bits that look random, so that their XOR identifies a set.
fn scramble(candidate: usize) -> u64 {
    let mixed = (candidate as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
