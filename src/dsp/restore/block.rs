//! Expectation propagation on one block, between its samples and a spectrum learnt from them.
//!
//! Two factors exchange Gaussian messages, each with one variance for the block (as in vector
//! approximate message passing). With R the transform of the samples' message, of variance v:
//!
//! ```text
//! spectrum:  G = S / (S + v),  S <- G^2 mean|R|^2 + G v     in each band of bins (an EM step)
//!            p = IFFT((1 - (1 - G) / b) R),  u = v (1 - b) / b,  with b the mean of 1 - G
//! samples:   x = E[value | p, u, what is held],  c = the mean of its variance, over u
//!            r = (x - c p) / (1 - c),  v = u c / (1 - c)
//! ```

use std::f32::consts::FRAC_PI_2;
use std::ops::Range;

use super::{Overflow, posterior, wrapping};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft};

/// Samples in a block. On an 802.11 frame beside a carrier, 1024 converged sooner than 2048 or 4096.
pub(super) const SIZE: usize = 1024;
/// Samples over which each end fades, so that the cut leaks nothing into the empty band.
pub(super) const TAPER: usize = 48;
/// The spectrum is constant over one vector of bins.
const BANDS: usize = SIZE / LANES;

/// The first v, over the harmonic mean of the bands, which is about the distortion's floor.
const FIRST_VARIANCE: f32 = 3.0;
/// In the first round v is at least this share of the signal's power, and in each later one at
/// least this share of that. Otherwise a carrier's harmonics would be learnt as part of it.
const ANNEALING: (f32, f32) = (0.1, 0.3);
/// The damping for wrapped values. A shift shows on its neighbours too, and with less they oscillate.
const WRAP_DAMPING: f32 = 0.4;
/// Rounds have begun to ring when one moves the estimates by this multiple of the least so far.
const RINGING: f32 = 8.0;
/// The share of the last step that is added to the next. Measured on saturated OFDM, alone and
/// beside a carrier: 0.45 halves the rounds, and from 0.6 the deepest cases ring.
const MOMENTUM: f32 = 0.45;
/// Rounds before damping starts. An unstable mode needs more than these to grow.
const UNDAMPED: usize = 3;
/// Rounds end when one changes the estimates by this share of their energy.
const CONVERGED: f32 = 1e-6;
/// Against a block's peak, variances stay above the rounding noise of its transform.
const LEAST_VARIANCE: f32 = 1e-11;
/// The gain in log likelihood that unwrapping must bring to a block. One wrapped value at an SNR
/// of 15 dB brings about 100; shifting a value that had not wrapped loses as much.
const CONVINCING: f32 = 25.0;

/// Values are scaled to the block's peak, and tapered.
#[derive(Clone)]
pub(super) struct Block {
    fft: Fft,
    rise: [f32; TAPER],
    held: Aligned<f32>,
    /// For each value: 1 or -1 for the way in which its true value may lie, or 0 if it is exact.
    /// For wrapping, that times the taper.
    sides: Aligned<f32>,
    /// For each value: the estimate, less what is held.
    changes: Aligned<f32>,
    damaged: Damaged,
    message: Aligned<f32>,
    steps: Aligned<f32>,
    /// The message's transform, and then the prediction p.
    work: Aligned<f32>,
    len: usize,
    scale: f32,
    /// What wrapping shifts a value by, if that is the damage.
    period: Option<f32>,
    /// The mean variance of the damaged values.
    variance: f32,
}

/// The damaged values side by side, so that no lane is spent on an exact one. Zeros pad them.
#[derive(Clone)]
struct Damaged {
    count: usize,
    places: Vec<u16>,
    sides: Aligned<f32>,
    /// The prediction less what is held.
    apart: Aligned<f32>,
    changes: Aligned<f32>,
}

/// Sums over a block's damaged values.
#[derive(Default)]
struct Sums {
    /// Of the variances, over the prediction's.
    variance: f32,
    energy: f32,
    /// Of the squared differences from the last round's estimates.
    moved: f32,
    /// Of each change times how far the prediction lies from the held value.
    pull: f32,
}

impl Damaged {
    fn find(&mut self, sides: &[f32]) {
        let (places, kept, mut count) = (&mut self.places[..], &mut self.sides[..], 0);
        // Each is written, and kept only if damaged: a branch could not be predicted.
        for (place, &side) in (0..).zip(sides) {
            (places[count], kept[count]) = (place, side);
            count += usize::from(side != 0.0);
        }
        let padded = count.next_multiple_of(LANES);
        kept[count..padded].fill(0.0);
        self.changes[..padded].fill(0.0);
        self.count = count;
    }
}

impl Block {
    pub fn new() -> Self {
        let values = || Aligned::new(2 * SIZE);
        Self {
            fft: Fft::new(SIZE),
            rise: std::array::from_fn(|n| {
                (FRAC_PI_2 * (n as f32 + 0.5) / TAPER as f32).sin().powi(2)
            }),
            held: values(),
            sides: values(),
            changes: values(),
            damaged: Damaged {
                count: 0,
                places: vec![0; 2 * SIZE],
                sides: values(),
                apart: values(),
                changes: values(),
            },
            message: values(),
            steps: values(),
            work: values(),
            len: 0,
            scale: 1.0,
            period: None,
            variance: 0.0,
        }
    }

    /// Estimates the damaged values of up to [`SIZE`] samples. Returns whether any changed.
    pub fn restore(&mut self, samples: &[C32], overflow: Overflow, rounds: usize) -> bool {
        if !self.load(samples, overflow) {
            return false;
        }
        let (least_period, first) = (self.period, self.band_powers());
        let (mut powers, mut floor) = match self.period {
            Some(period) => (self.guess_shifts(period), 0.0),
            None => (
                first,
                ANNEALING.0 * first.iter().sum::<f32>() / BANDS as f32,
            ),
        };
        let mut spectrum = powers;
        let mut v =
            FIRST_VARIANCE * BANDS as f32 / powers.iter().map(|power| power.recip()).sum::<f32>();
        let (mut least_moved, mut rings) = (f32::INFINITY, false);
        for round in 0..rounds {
            v = v.max(floor);
            floor *= ANNEALING.1;
            let (u, stable) = self.predict(&powers, &mut spectrum, v);
            let sums = vectorized!(|simd| self.estimate(simd, (u / 2.0).sqrt()));
            self.variance = sums.variance * u / 2.0;
            if let Some((period, least)) = self
                .period
                .zip(least_period)
                .filter(|(period, _)| sums.energy > 0.25 * period * period)
            {
                // The peak only bounds the full scale from below.
                self.period = Some((period * sums.pull / sums.energy).clamp(least, 1.5 * least));
            }
            if self
                .period
                .is_some_and(|period| sums.energy < 0.01 * period * period)
            {
                return false;
            }
            if round + 1 == rounds || sums.moved < CONVERGED * sums.energy.max(v) {
                break;
            }
            let c = (sums.variance / (2 * SIZE) as f32).clamp(1e-6, 0.9);
            if round > UNDAMPED {
                rings |= sums.moved > RINGING * least_moved;
                least_moved = least_moved.min(sums.moved);
            }
            let (damping, momentum) = match round {
                _ if self.period.is_some() => (WRAP_DAMPING, 0.0),
                _ if rings => (stable / 2.0, 0.0),
                0..2 => (1.0, 0.0),
                2..UNDAMPED => (1.0, MOMENTUM),
                _ => (stable, MOMENTUM),
            };
            vectorized!(|simd| self.answer(simd, c, damping, momentum));
            v = (v + damping * (u * c / (1.0 - c) - v)).max(LEAST_VARIANCE);
            powers = self.band_powers();
        }
        self.period
            .is_none_or(|period| self.decide_shifts(period, &first))
    }

    /// Appends the changes to the samples in `range`. Where the taper leaves too little of one,
    /// there is none.
    pub fn write_changes(&self, range: Range<usize>, changes: &mut Vec<C32>) {
        let (own, start): (&[C32], _) = (bytemuck::cast_slice(&self.changes), changes.len());
        changes.extend(own[range.clone()].iter().map(|change| change * self.scale));
        let fading = (0..TAPER).chain(self.len.saturating_sub(TAPER).max(TAPER)..self.len);
        for n in fading.filter(|n| range.contains(n)) {
            let taper = self.taper(n);
            changes[start + n - range.start] *= if taper < 0.5 { 0.0 } else { taper.recip() };
        }
    }

    /// The sum of the variances of the damaged values.
    pub fn variance(&self) -> f64 {
        f64::from(self.variance) * f64::from(self.scale).powi(2)
    }

    /// What wrapping was found to shift a value by.
    pub fn period(&self) -> Option<f32> {
        self.period.map(|period| period * self.scale)
    }

    fn taper(&self, n: usize) -> f32 {
        *self.rise.get(n.min(self.len - 1 - n)).unwrap_or(&1.0)
    }

    /// Returns whether any value is damaged.
    fn load(&mut self, samples: &[C32], overflow: Overflow) -> bool {
        let values: &[f32] = bytemuck::cast_slice(samples);
        if matches!(overflow, Overflow::Saturates(rails) if rails.count(samples) == 0) {
            return false;
        }
        (self.len, self.scale) = (samples.len(), wrapping::greatest_magnitude(values));
        if !self.scale.is_normal() {
            return false;
        }
        let (held, sides) = (&mut self.held[..], &mut self.sides[..]);
        held[values.len()..].fill(0.0);
        sides[values.len()..].fill(0.0);
        let unit = self.scale.recip();
        held.iter_mut()
            .zip(values)
            .for_each(|(held, x)| *held = x * unit);
        self.period = match overflow {
            Overflow::Saturates(rails) => {
                let side = |x: f32, low, high| f32::from(x >= high) - f32::from(x <= low);
                for (sides, x) in sides.as_chunks_mut().0.iter_mut().zip(samples) {
                    *sides = [
                        side(x.re, rails.low.re, rails.high.re),
                        side(x.im, rails.low.im, rails.high.im),
                    ];
                }
                None
            }
            Overflow::Wraps(period) => {
                if !wrapping::is_plausible(held) {
                    return false;
                }
                for (side, x) in sides.iter_mut().zip(values) {
                    *side = -x.signum() * f32::from(x.abs() > wrapping::NEAR_RAIL * period);
                }
                Some(period * unit)
            }
        };
        let fading = TAPER.min(self.len / 2);
        for n in (0..fading).chain(self.len - fading..self.len) {
            let taper = self.taper(n);
            for at in [2 * n, 2 * n + 1] {
                self.held[at] *= taper;
                self.sides[at] *= if self.period.is_some() { taper } else { 1.0 };
            }
        }
        self.message.copy_from_slice(&self.held);
        self.work.copy_from_slice(&self.held);
        self.changes.fill(0.0);
        self.steps.fill(0.0);
        self.damaged.find(&self.sides);
        true
    }

    /// Starts the message from a first guess at the wrapped values, and returns its band powers.
    fn guess_shifts(&mut self, period: f32) -> [f32; BANDS] {
        for (shift, side) in self.work.iter_mut().zip(self.sides.iter()) {
            *shift = side * period;
        }
        let (held, shifts) = (
            bytemuck::cast_slice(&self.held),
            bytemuck::cast_slice(&self.work),
        );
        wrapping::guess(held, shifts, bytemuck::cast_slice_mut(&mut self.changes));
        for (message, change) in self.message.iter_mut().zip(self.changes.iter()) {
            *message += change;
        }
        self.work.copy_from_slice(&self.message);
        self.band_powers()
    }

    /// Transforms [`Self::work`], and returns the mean power for each sample in each band.
    fn band_powers(&mut self) -> [f32; BANDS] {
        self.fft.forward(bytemuck::cast_slice_mut(&mut self.work));
        let mut powers = [0.0; BANDS];
        vectorized!(|simd| for (band, power) in powers.iter_mut().enumerate() {
            let [a, b] = [
                load(simd, &self.work, 2 * LANES * band),
                load(simd, &self.work, (2 * band + 1) * LANES),
            ];
            *power = a.mul_add(a, b * b).reduce_sum() / (LANES * SIZE) as f32 + LEAST_VARIANCE;
        });
        powers
    }

    /// The spectrum's step. Returns u, and the damping that keeps the rounds stable.
    ///
    /// Where nearly every value is damaged, a round multiplies the emptiest band by
    /// 1 - max(1 - G) / b. Damping by f is stable while f max(1 - G) / b stays below 2.
    fn predict(
        &mut self,
        powers: &[f32; BANDS],
        spectrum: &mut [f32; BANDS],
        v: f32,
    ) -> (f32, f32) {
        let mut rejected = [0.0; BANDS];
        for ((level, power), rejected) in spectrum.iter_mut().zip(powers).zip(&mut rejected) {
            let gain = *level / (*level + v);
            *level = gain * (gain * power + v);
            *rejected = v / (*level + v);
        }
        let b = (rejected.iter().sum::<f32>() / BANDS as f32).min(0.999);
        vectorized!(|_simd| for (bins, rejected) in self
            .work
            .as_chunks_mut::<{ 2 * LANES }>()
            .0
            .iter_mut()
            .zip(rejected)
        {
            let factor = (1.0 - rejected / b) / SIZE as f32;
            bins.iter_mut().for_each(|value| *value *= factor);
        });
        self.fft.inverse(bytemuck::cast_slice_mut(&mut self.work));
        let stable = 1.6 * b / rejected.into_iter().fold(0.0, f32::max);
        (v * (1.0 - b) / b, stable.clamp(0.3, 1.0))
    }

    /// The samples' step, for a prediction whose I and Q have this `deviation`.
    #[inline(always)]
    fn estimate<S: Simd>(&mut self, simd: S, deviation: f32) -> Sums {
        let zero = splat(simd, 0.0);
        let [mut variances, mut energy, mut moved, mut pull] = [zero; 4];
        let (held, predicted) = (&self.held[..2 * SIZE], &self.work[..2 * SIZE]);
        let damaged = &mut self.damaged;
        let places = damaged.places[..damaged.count].iter();
        let places = places.map(|&place| usize::from(place) % (2 * SIZE));
        for (apart, place) in damaged.apart.iter_mut().zip(places.clone()) {
            *apart = predicted[place] - held[place];
        }
        let (sides, aparts, changes) = (
            &damaged.sides[..],
            &damaged.apart[..],
            &mut damaged.changes[..],
        );
        for at in vectors(damaged.count.next_multiple_of(LANES)) {
            let side = load(simd, sides, at);
            let exact = side.simd_eq(0.0);
            let sign = side.simd_lt(0.0).select(zero - 1.0, zero + 1.0);
            let apart = load(simd, aparts, at);
            let gap = apart * sign * -deviation.recip();
            let (mean, variance) = match self.period {
                None => posterior::bounded(gap),
                Some(period) => posterior::shifted(gap, side.abs() * (period / deviation)),
            };
            let change = exact.select(zero, mean * sign * deviation);
            let step = change - load(simd, changes, at);
            store(change, changes, at);
            variances += exact.select(zero, variance);
            energy = change.mul_add(change, energy);
            moved = step.mul_add(step, moved);
            pull = change.mul_add(apart, pull);
        }
        let all = &mut self.changes[..2 * SIZE];
        for (&change, place) in changes.iter().zip(places) {
            all[place] = change;
        }
        Sums {
            variance: variances.reduce_sum(),
            energy: energy.reduce_sum(),
            moved: moved.reduce_sum(),
            pull: pull.reduce_sum(),
        }
    }

    /// Moves the samples' message, and leaves a copy in [`Self::work`].
    #[inline(always)]
    fn answer<S: Simd>(&mut self, simd: S, c: f32, damping: f32, momentum: f32) {
        let (held, changes) = (&self.held[..], &self.changes[..]);
        let (message, steps, work) = (
            &mut self.message[..],
            &mut self.steps[..],
            &mut self.work[..],
        );
        for at in vectors(2 * SIZE) {
            let estimate = load(simd, held, at) + load(simd, changes, at);
            let fresh = load(simd, work, at).mul_add(-c, estimate) * (1.0 - c).recip();
            let old = load(simd, message, at);
            let step = (fresh - old).mul_add(damping, load(simd, steps, at) * momentum);
            store(step, steps, at);
            store(old + step, message, at);
            store(old + step, work, at);
        }
    }

    /// Shifts each value by the whole period or not at all. Returns whether that empties the
    /// spectrum convincingly, against the band powers `before`.
    fn decide_shifts(&mut self, period: f32, before: &[f32; BANDS]) -> bool {
        // The range of a binary code is a power of two.
        let binary = (period * self.scale).log2().round().exp2() / self.scale;
        let period = if (period / binary - 1.0).abs() < 0.04 {
            binary
        } else {
            period
        };
        self.period = Some(period);
        let (mut shifted, mut excess) = (0.0, 0.0);
        for at in 0..2 * SIZE {
            let shift = self.sides[at] * period;
            self.changes[at] = if self.changes[at].abs() > shift.abs() / 2.0 {
                shift
            } else {
                0.0
            };
            self.work[at] = self.held[at] + self.changes[at];
            if self.changes[at] != 0.0 {
                shifted += shift.abs();
                excess += self.work[at].abs() - shift.abs() / 2.0;
            }
        }
        // True peaks mostly pass the rail by little: on average by 0.19 of it at two deviations.
        if excess >= 0.14 * shifted.max(2.0 * period) {
            return false;
        }
        let after = self.band_powers();
        let gain: f32 = before
            .iter()
            .zip(after)
            .map(|(before, after)| (before / after).ln())
            .sum();
        gain * LANES as f32 > CONVINCING
    }
}
