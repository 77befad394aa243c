//! Fits impulses to one symbol.
//!
//! An impulse is an unknown value at an unknown time, which need not be a sample's. The empty guard
//! tones, the pilots and then the decisions say what it was, each by its precision. So the sample
//! under it is recovered, where blanking would lose it.

use std::f32::consts::TAU;

use super::probe::Probe;
use crate::dsp::simd::*;
use crate::dsp::{C32, Fft, Rotation, phasor};
use crate::receive::Observation;
use crate::receive::noise_model::unfold;
use crate::waveform::Dimensions;

/// A sample of this many times the mean power is plainly an impulse. One in 10^7 of a frame's is.
pub(super) const PLAIN: f32 = 16.0;

/// An impulse is clear without decisions if it accounts for a rise of the guard tones by this factor.
const CLEAR: f32 = 10.0;

/// Impulses below this share of the mean power cost a symbol less than 22 dB of SNR can bear.
pub(super) const FAINTEST: f32 = 0.4;

/// The gain in log likelihood for which a row gets a further impulse, and the most that it gets.
const SIGNIFICANT: f32 = 11.0;
const MAX_IMPULSES: usize = 8;

/// Rounds of fitting with the data tones taken as noise, and then with decisions on them.
const BLIND_ROUNDS: usize = 5;
const DECIDED_ROUNDS: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Impulse {
    /// In samples from the start of the window.
    time: f32,
    pub value: C32,
}

pub(super) struct Fitter {
    fft: Fft,
    found: Vec<Impulse>,
    /// For each column, padded with zeros to whole vectors: the tone without the impulses, the channel, what the tone should be, and
    /// the precision of that.
    pub clean: Vec<C32>,
    channel: Vec<C32>,
    expected: Vec<C32>,
    weights: Vec<f32>,
    /// One symbol's worth, with room for the padding.
    samples: Vec<C32>,
}

/// The mean power of a sample of the windows.
pub(super) fn sample_power(seen: &Observation) -> f32 {
    let layout = seen.layout();
    layout.power / (layout.fft_size() as f32).powi(2)
}

/// The tones of an impulse of this `value` in a symbol of this `size`, from the first column on.
#[inline(always)]
fn spectrum<S: Simd>(simd: S, Impulse { time, value }: Impulse, size: usize) -> Rotation<S> {
    let turns = -f64::from(time) / size as f64;
    Rotation::new(simd, turns).times(simd, value * phasor(-turns * (size / 2) as f64))
}

impl Impulse {
    fn unit(time: f32) -> Self {
        Self {
            time,
            value: C32::ONE,
        }
    }
}

impl Fitter {
    pub fn new(dimensions: &Dimensions) -> Self {
        let (size, stride) = (dimensions.layout().fft_size(), dimensions.layout().stride());
        let row = || vec![C32::ZERO; stride];
        let mut samples = row();
        samples.truncate(size);
        Self {
            fft: Fft::new(size),
            found: Vec::with_capacity(MAX_IMPULSES),
            clean: row(),
            channel: row(),
            expected: row(),
            weights: vec![0.0; stride],
            samples,
        }
    }

    /// The value of the clean symbol at any time.
    fn sample_at(&self, time: f32) -> C32 {
        let size = self.samples.len();
        vectorized!(|simd| {
            let (mut units, mut sum) = (
                spectrum(simd, Impulse::unit(time), size),
                Complexes::zero(simd),
            );
            for at in vectors(self.clean.len()) {
                sum += Complexes::load(simd, &self.clean, at).mul_conj(units.advance());
            }
            sum.sum() / size as f32
        })
    }

    pub fn has_plain_impulse(&mut self, tones: &[C32], power: f32) -> bool {
        self.samples.copy_from_slice(tones);
        self.fft.inverse(&mut self.samples);
        let (size, powers) = (tones.len() as f32, self.samples.iter().map(C32::norm_sqr));
        let (peak, sum) = powers.fold((0.0, 0.0), |(peak, sum), x| (x.max(peak), sum + x));
        peak > PLAIN * (power * size * size).max((sum - peak) / size)
    }

    /// Whether an impulse explains most of the row's errors, and is not a peak that was clipped:
    /// that is for the compensators.
    pub fn finds_faint_impulse(&mut self, seen: &Observation, probe: &Probe, row: usize) -> bool {
        let power = sample_power(seen);
        let is_impulse = |fitter: &Self| {
            let Impulse { time, value } = fitter.strongest();
            let under = fitter.sample_at(time);
            let is_clipped = under.norm_sqr() > (2.0 * power).max((under + value).norm_sqr());
            value.norm_sqr() > FAINTEST * power && !is_clipped
        };
        let guards = probe.rows[row].guards;
        if guards > CLEAR * probe.usual.guards {
            self.fit(seen, probe, row, false);
            let is_strong = self.strongest().value.norm_sqr() > 2.0 * power;
            let is_clear = is_strong && CLEAR * self.guard_power(probe) < guards;
            // The channel came from the training symbols, so it cannot judge them.
            let can_decide = row >= seen.map.first_symbol();
            if is_clear && is_impulse(self) && !(can_decide && self.is_beside_peak(power)) {
                self.fit(seen, probe, row, can_decide);
                return true;
            }
        }
        // Most suspects are clipped symbols, and one round shows that.
        self.begin(seen, row);
        self.expect_noise(seen, probe);
        self.add_impulse();
        self.adjust();
        if !is_impulse(self) {
            return false;
        }
        let after = self.fit(seen, probe, row, true);
        let gain = self.strongest().value.norm_sqr() * self.weights.iter().sum::<f32>();
        if gain < 2.0 * SIGNIFICANT || !is_impulse(self) {
            return false;
        }
        // The fit has moved the row's phase too, and the impulse is to get no credit for that.
        let size = self.samples.len();
        self.samples.copy_from_slice(&seen.received[row]);
        self.samples.swap_with_slice(&mut self.clean[..size]);
        let before = self.expect_decisions(seen, probe, row);
        self.samples.swap_with_slice(&mut self.clean[..size]);
        after < 0.5 * before
    }

    /// Whether the strongest impulse may be a clipped peak one sample away. On the guard tones, around
    /// half the rate, that differs only in sign, so it takes decisions to tell them apart.
    fn is_beside_peak(&self, power: f32) -> bool {
        let Impulse { time, value } = self.strongest();
        let is_peak = |time: f32| {
            let peak = self.sample_at(time);
            peak.norm_sqr() > 2.0 * power && (peak * value.conj()).arg().abs() < TAU / 8.0
        };
        // A peak that loses more than twice the rms is too rare to allow for.
        value.norm_sqr() < 4.0 * power && (is_peak(time - 1.0) || is_peak(time + 1.0))
    }

    pub fn strongest(&self) -> Impulse {
        let by_power =
            |a: &&Impulse, b: &&Impulse| a.value.norm_sqr().total_cmp(&b.value.norm_sqr());
        *self
            .found
            .iter()
            .max_by(by_power)
            .expect("a fit has an impulse")
    }

    /// How many impulses were found. A longer one takes several to fit, and counts once. One that is
    /// 15 dB below the strongest only mends the fit.
    pub fn count(&self) -> u32 {
        let least = 0.03 * self.strongest().value.norm_sqr();
        let found = || {
            self.found
                .iter()
                .filter(|impulse| impulse.value.norm_sqr() >= least)
        };
        let follows = |a: &Impulse| found().any(|b| (0.001..3.0).contains(&(a.time - b.time)));
        found().filter(|impulse| !follows(impulse)).count() as u32
    }

    fn begin(&mut self, seen: &Observation, row: usize) {
        self.clean.copy_from_slice(seen.received.padded(row));
        self.found.clear();
    }

    /// Leaves the row without its impulses in [`Self::clean`]. Returns the mean squared distance of
    /// its data tones from the decisions, if it was to make any.
    pub fn fit(&mut self, seen: &Observation, probe: &Probe, row: usize, decides: bool) -> f32 {
        self.begin(seen, row);
        for _ in 0..BLIND_ROUNDS {
            self.expect_noise(seen, probe);
            self.add_impulse();
            self.adjust();
        }
        if !decides {
            return f32::INFINITY;
        }
        // The impulse has misled the row's own gain, so its neighbours' stand in.
        let gains = &seen.channel.gains;
        let around = [row.saturating_sub(1), (row + 1).min(gains.len() - 1)];
        let gain = (gains[around[0]] + gains[around[1]]) / (2.0 * gains[row]);
        let factors = seen
            .channel
            .common_factors(row)
            .zip(seen.channel.response.row(row));
        for (channel, (factor, response)) in self.channel.iter_mut().zip(factors) {
            *channel = response * factor * gain;
        }
        for _ in 0..DECIDED_ROUNDS {
            self.expect_decisions(seen, probe, row);
            self.add_impulse();
            self.adjust();
        }
        self.expect_decisions(seen, probe, row)
    }

    /// Expects nothing on the guard tones, and takes all the others as noise.
    fn expect_noise(&mut self, seen: &Observation, probe: &Probe) {
        let layout = seen.layout();
        let energy: f32 = layout
            .data()
            .iter()
            .map(|&at| self.clean[at].norm_sqr())
            .sum();
        self.expected.fill(C32::ZERO);
        self.weigh_guards(probe);
        for column in layout.sounded() {
            self.weights[column] = layout.data().len() as f32 / (energy + 1e-12);
        }
    }

    /// The mean power that the fit leaves on the guard tones.
    fn guard_power(&self, probe: &Probe) -> f32 {
        let (mut energy, mut count) = (1e-9, 0.0);
        for (tone, guard) in self.clean.iter().zip(&*probe.guard_mask) {
            (energy, count) = (energy + tone.norm_sqr() * guard, count + guard);
        }
        energy / count
    }

    /// A receiver's filter may have taken an impulse from the guard tones, so they count only as
    /// far as the fit explains them.
    fn weigh_guards(&mut self, probe: &Probe) {
        let left = self.guard_power(probe);
        let variance = left.max(probe.usual.guards.min(4.0 * left));
        for (weight, guard) in self.weights.iter_mut().zip(&*probe.guard_mask) {
            *weight = if *guard > 0.0 { variance.recip() } else { 0.0 };
        }
    }

    /// Expects the nearest points. Returns the mean squared distance from them.
    fn expect_decisions(&mut self, seen: &Observation, probe: &Probe, row: usize) -> f32 {
        let (layout, modulation) = (&seen.map.pattern(row).layout, seen.map.modulation());
        let (mut distance, mut received, mut product) = (0.0, 1e-9, C32::ZERO);
        for &column in layout.data().iter().chain(layout.pilots()) {
            let (clean, channel) = (self.clean[column], self.channel[column]);
            let tone = clean * channel.conj() / channel.norm_sqr().max(1e-20);
            let point = seen
                .map
                .known_tone(row, column)
                .unwrap_or_else(|| modulation.decide(tone));
            self.expected[column] = channel * point;
            distance += (tone - point).norm_sqr() * layout.data_mask[column];
            received += (clean - self.expected[column]).norm_sqr();
            product += clean * self.expected[column].conj();
        }
        let turn = C32::cis(product.arg());
        for value in self.channel.iter_mut().chain(&mut self.expected) {
            *value *= turn;
        }
        let distance = distance / layout.data().len() as f32 + 1e-9;
        let hidden = match row < seen.map.lead.rows() {
            true => 1.0,
            false => unfold(modulation, distance) / distance,
        };
        self.weigh_guards(probe);
        for &column in layout.data().iter().chain(layout.pilots()) {
            self.weights[column] = layout.active() as f32 / (received * hidden);
        }
        distance
    }

    /// Adds the impulse that best explains the errors, if it is significant or the first.
    fn add_impulse(&mut self) {
        let (size, mut best) = (self.samples.len(), (0.0, 0.0));
        for offset in [0.0, 0.5] {
            self.samples.resize(self.clean.len(), C32::ZERO);
            vectorized!(|simd| {
                let mut units = spectrum(simd, Impulse::unit(offset), size);
                for at in vectors(self.clean.len()) {
                    let error = self.weighted_error(simd, at).mul_conj(units.advance());
                    error.store(&mut self.samples, at);
                }
            });
            self.samples.truncate(size);
            self.fft.inverse(&mut self.samples);
            for (index, sample) in self.samples.iter().enumerate() {
                if sample.norm_sqr() > best.0 {
                    best = (sample.norm_sqr(), index as f32 + offset);
                }
            }
        }
        let is_significant = best.0 > SIGNIFICANT * self.weights.iter().sum::<f32>();
        if self.found.is_empty() || (is_significant && self.found.len() < MAX_IMPULSES) {
            self.found.push(Impulse {
                time: best.1,
                value: C32::ZERO,
            });
        }
    }

    #[inline(always)]
    fn weighted_error<S: Simd>(&self, simd: S, at: usize) -> Complexes<S> {
        let error =
            Complexes::load(simd, &self.clean, at) - Complexes::load(simd, &self.expected, at);
        error * load(simd, &self.weights, at)
    }

    /// Fits each impulse's value and time with the others held, newest first.
    fn adjust(&mut self) {
        let count = self.found.len();
        vectorized!(
            |simd| for index in (0..count).rev().cycle().take(3 * count) {
                self.adjust_one(simd, index);
            }
        );
    }

    /// One step of Gauss and Newton.
    #[inline(always)]
    fn adjust_one<S: Simd>(&mut self, simd: S, index: usize) {
        let (old, size) = (self.found[index], self.samples.len());
        let mut before = spectrum(simd, Impulse::unit(old.time), size);
        let (mut units, mut sum, mut slope) =
            (before, Complexes::zero(simd), Complexes::zero(simd));
        let (mut precision, mut stiffness) = (splat(simd, 0.0), splat(simd, 0.0));
        for at in vectors(self.clean.len()) {
            let pace = (lane_numbers(simd) + (at as f32 - (size / 2) as f32)) * (TAU / size as f32);
            let (error, weight) = (
                self.weighted_error(simd, at).mul_conj(units.advance()),
                load(simd, &self.weights, at),
            );
            (sum, slope) = (sum + error, error.scale_add(pace, slope));
            (precision, stiffness) = (precision + weight, (pace * pace).mul_add(weight, stiffness));
        }
        let value = old.value + sum.sum() / precision.reduce_sum();
        let delay =
            -(slope.sum() * value.conj()).im / (value.norm_sqr() * stiffness.reduce_sum() + 1e-20);
        let time = old.time + delay.clamp(-0.25, 0.25);
        if !(value.is_finite() && time.is_finite()) {
            return;
        }
        self.found[index] = Impulse { time, value };
        before = before.times(simd, old.value);
        let mut after = spectrum(simd, self.found[index], size);
        for at in vectors(self.clean.len()) {
            let tones = Complexes::load(simd, &self.clean, at) + before.advance() - after.advance();
            tones.store(&mut self.clean, at);
        }
        self.clean[size..].fill(C32::ZERO);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::waveform::Waveform;

    #[test]
    fn fits_an_impulse_between_two_samples() {
        let spec = crate::waveform::NativeSpec {
            fft_size: 75,
            ..Default::default()
        };
        let (time, value) = (20.3, C32::new(3.0, -1.0));
        on_every_level(|| {
            let mut fitter = Fitter::new(Waveform::native(&spec).unwrap().dimensions());
            for (column, tone) in fitter.clean[..75].iter_mut().enumerate() {
                *tone = value * C32::cis(-TAU * time * (column as f32 - 37.0) / 75.0);
            }
            assert!((fitter.sample_at(time) - value).norm() < 1e-4);
            fitter.weights[..75].fill(1.0);
            fitter.add_impulse();
            fitter.adjust();
            let found = fitter.strongest();
            assert!((found.time - time).abs() < 1e-3 && (found.value - value).norm() < 1e-2);
            assert!(fitter.clean.iter().all(|tone| tone.norm() < 1e-2));
        });
    }
}
