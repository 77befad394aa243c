//! The decisions on one symbol's tones, and the gain that fits them.

use super::symbol::Symbol;
use crate::dsp::simd::*;
use crate::dsp::{C32, Modulation};

/// The nearest constellation points to a symbol's tones, or the means of its guide.
pub(super) struct Decisions {
    /// For each tone: a decision, a pilot or zero.
    pub points: Vec<C32>,
    /// The tones' gain over `points`.
    pub gain: C32,
    /// The mean squared distance from the data tones to `points`, over their noise.
    pub misfit: f32,
    /// The part of that distance which the noise does not explain, as a variance.
    pub distortion: f32,
}

impl Decisions {
    pub fn new(size: usize) -> Self {
        Self {
            points: vec![C32::ZERO; size.next_multiple_of(LANES)],
            gain: C32::ONE,
            misfit: 0.0,
            distortion: 0.0,
        }
    }

    /// Decides, taking the tones to have `gain`. Returns the gain that fits the decisions best.
    pub fn decide(&mut self, symbol: &Symbol, gain: C32) -> C32 {
        vectorized!(|simd| self.decide_with(simd, symbol, gain))
    }

    #[inline(always)]
    fn decide_with<S: Simd>(&mut self, simd: S, symbol: &Symbol, gain: C32) -> C32 {
        let [mut error, mut weights, mut power] = [splat(simd, 0.0); 3];
        let (scale, mut product) = (Complexes::splat(simd, gain.inv()), Complexes::zero(simd));
        for at in vectors(self.points.len()) {
            let tone = Complexes::load(simd, symbol.tones, at) * scale;
            let is_data = load(simd, &symbol.layout.data_mask, at);
            let point = match symbol.guide {
                Some(guide) => Complexes::load(simd, guide.means, at),
                None => nearest(simd, symbol.modulation, tone),
            };
            let weight = is_data / load(simd, symbol.noise, at);
            point
                .scale_add(is_data, Complexes::load(simd, symbol.pilots, at))
                .store(&mut self.points, at);
            error += weight * (tone - point).norm_sqr();
            weights += weight;
            power += weight * point.norm_sqr();
            product = tone.mul_conj(point).scale_add(weight, product);
        }
        let count = symbol.layout.data().len() as f32;
        self.gain = gain;
        self.misfit = error.reduce_sum() * gain.norm_sqr() / count;
        self.distortion =
            (self.misfit - 1.0).max(0.0) * count / (weights.reduce_sum() * gain.norm_sqr());
        gain * product.sum() / power.reduce_sum()
    }

    /// Decides at the gain that fits best, starting from `guess` and from the tones' power.
    pub fn decide_at_best_gain(&mut self, symbol: &Symbol, guess: C32) {
        let from_guess = self.decide(symbol, guess);
        if symbol.guide.is_some() {
            self.decide(symbol, from_guess);
            return;
        }
        let misfit = self.misfit / guess.norm_sqr();
        let by_power = guess / guess.norm() * Self::amplitude(symbol);
        let from_power = self.decide(symbol, by_power);
        let better = if self.misfit / by_power.norm_sqr() < misfit {
            from_power
        } else {
            from_guess
        };
        self.decide(symbol, better);
    }

    /// The rms of the data tones, without their noise. The power of a tone with noise n has a
    /// variance of about (1 + n)², so that is its weight.
    fn amplitude(symbol: &Symbol) -> f32 {
        let (mut power, mut weights) = (0.0, 0.0);
        for &k in symbol
            .layout
            .data()
            .iter()
            .filter(|&&k| symbol.noise[k].is_finite())
        {
            let weight = (1.0 + symbol.noise[k]).powi(-2);
            power += weight * (symbol.tones[k].norm_sqr() - symbol.noise[k]);
            weights += weight;
        }
        (power / weights).max(0.01).sqrt()
    }

    /// Whether the symbol is further from the decisions than its noise explains.
    pub fn show_distortion(&self, symbol: &Symbol) -> bool {
        // A sum of n unit exponentials has a standard deviation of √n.
        let excessive = |sum: f32, count: usize| sum > count as f32 + 2.0 * (count as f32).sqrt();
        let error =
            |k: usize| (symbol.tones[k] - self.gain * self.points[k]).norm_sqr() / symbol.noise[k];
        let data = symbol.layout.data().len();
        excessive(self.misfit * data as f32, data)
            || excessive(symbol.known().map(error).sum(), symbol.known().count())
    }
}

/// [`Modulation::decide`] for sixteen tones.
#[inline(always)]
fn nearest<S: Simd>(simd: S, modulation: Modulation, tone: Complexes<S>) -> Complexes<S> {
    let (unit, edge) = (modulation.unit(), modulation.outer_level());
    let mut re = (tone.re * (0.5 / unit))
        .floor()
        .mul_add(2.0, 1.0)
        .clamp(-edge, edge);
    let mut im = (tone.im * (0.5 / unit))
        .floor()
        .mul_add(2.0, 1.0)
        .clamp(-edge, edge);
    if modulation == Modulation::Bpsk {
        im = splat(simd, 0.0);
    } else if modulation == Modulation::Qam32 {
        // The cross has no corners: the smaller coordinate moves from 5 to 3.
        let (one, re_is_smaller) = (splat(simd, 1.0), tone.re.abs().simd_lt(tone.im.abs()));
        let shrink = (re.abs() + im.abs())
            .simd_gt(9.0)
            .select(splat(simd, 0.6), one);
        re *= re_is_smaller.select(shrink, one);
        im *= re_is_smaller.select(one, shrink);
    }
    Complexes::new(re, im) * unit
}
