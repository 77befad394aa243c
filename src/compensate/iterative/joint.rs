//! Restores one short symbol's saturated values jointly.
//!
//! One variance for a whole symbol is exact only for very many tones. With 64, about one symbol in a
//! thousand never settles at a full scale of 1. This is the same expectation propagation with a
//! variance for each tone and each value, and the full covariance S of the changes u between them:
//!
//! ```text
//! tones = held + A u,        S = (A' W A + B)^-1,        u = S (A' W (expected - held) + B b)
//! ```
//!
//! W and B hold the precisions of the tones' messages and the values', and b the values' means. A is
//! part of a DFT, so A' W A and the diagonal of A S A' each take one FFT.

use super::oversampler::Oversampler;
use crate::dsp::simd::*;
use crate::dsp::solve::invert;
use crate::dsp::{C32, Modulation, exp, posterior};
use crate::waveform::Layout;

/// The work grows with the cube of the saturated values. Longer symbols have no need of it.
const MAX_TONES: usize = 64;
const MAX_VALUES: usize = 80;

/// The share of a new message that replaces the old one: for a tone, and for a value. These and the
/// rounds were tuned on 54 Mb/s frames at full scales of 0.9 and 1.
const DAMPING: (f32, f64) = (0.5, 0.7);
const ROUNDS: usize = 12;

/// One column of the symbol.
#[derive(Clone, Copy)]
pub(super) enum Tone {
    /// What it should be received as.
    Known(C32),
    /// The channel's gain.
    Data(C32),
}

/// A saturated value, and the message of its bound: a precision, and the mean times that.
struct Value {
    sample: usize,
    outwards: C32,
    precision: f64,
    pull: f64,
}

pub(super) struct Joint {
    oversampler: Oversampler,
    tones: Vec<Tone>,
    /// For each tone, the mean and variance that its decision gives the samples.
    messages: Vec<(C32, f32)>,
    values: Vec<Value>,
    /// S, and the right side of the equation for u.
    matrix: Vec<f64>,
    pulls: Vec<f64>,
    /// u, and the diagonal of S.
    changes: Vec<f64>,
    variances: Vec<f64>,
    restored: Vec<C32>,
    /// The variance of each restored tone, as a real part. It is scratch until then.
    spreads: Vec<C32>,
}

impl Joint {
    /// `None` if the symbols are too long.
    pub fn new(layout: &Layout) -> Option<Self> {
        let size = layout.fft_size();
        (size <= MAX_TONES).then(|| Self {
            oversampler: Oversampler::new(layout, 1),
            tones: Vec::with_capacity(size),
            messages: Vec::with_capacity(size),
            values: Vec::with_capacity(2 * size),
            matrix: vec![0.0; MAX_VALUES * MAX_VALUES],
            pulls: Vec::with_capacity(MAX_VALUES),
            changes: Vec::with_capacity(MAX_VALUES),
            variances: Vec::with_capacity(MAX_VALUES),
            restored: vec![C32::ZERO; size],
            spreads: vec![C32::ZERO; size],
        })
    }

    /// The tones without saturation, unless too many values are `saturated`. Each of those is a
    /// sample's place and the direction in which it may grow. `noise` is the variance of a tone.
    pub fn resolve(
        &mut self,
        (held, tones): (&[C32], impl Iterator<Item = Tone>),
        saturated: impl Iterator<Item = (usize, C32)>,
        modulation: Modulation,
        noise: f32,
    ) -> Option<&[C32]> {
        self.tones.clear();
        self.tones.extend(tones);
        self.messages.clear();
        self.messages
            .extend(self.tones.iter().map(|tone| match tone {
                Tone::Known(value) => (*value, noise),
                Tone::Data(gain) => (C32::ZERO, gain.norm_sqr() + noise),
            }));
        // A value first lies half a deviation of the signal beyond its rail, give or take as much.
        let energy: f32 = self.messages.iter().map(|message| message.1).sum();
        let reach = f64::from((energy / 8.0).sqrt() / held.len() as f32);
        self.values.clear();
        self.values
            .extend(saturated.map(|(sample, outwards)| Value {
                sample,
                outwards,
                precision: reach.powi(-2),
                pull: reach.recip(),
            }));
        for _ in 0..ROUNDS {
            if self.values.len() > MAX_VALUES || !self.solve(held) {
                return None;
            }
            self.bound(1e-3 * reach.powi(-2));
            self.decide(modulation, noise);
        }
        Some(&self.restored)
    }

    /// Combines the messages into the changes, the tones, and the variances of both.
    fn solve(&mut self, held: &[C32]) -> bool {
        let (count, size) = (self.values.len(), held.len());
        let lag = |a: &Value, b: &Value| {
            let lag = a.sample.wrapping_sub(b.sample);
            lag.min(lag.wrapping_add(size))
        };
        let matrix = &mut self.matrix[..count * count];
        for (weight, (_, variance)) in self.spreads.iter_mut().zip(&self.messages) {
            *weight = C32::from(2.0 / variance);
        }
        self.oversampler.synthesize(&self.spreads);
        for (i, a) in self.values.iter().enumerate() {
            for (j, b) in self.values[..=i].iter().enumerate() {
                let product = a.outwards.conj() * b.outwards * self.oversampler.samples[lag(a, b)];
                matrix[i * count + j] = product.re.into();
            }
            matrix[i * count + i] += a.precision;
        }
        self.pulls.resize(count, 0.0);
        if !invert(matrix, &mut self.pulls) {
            return false;
        }

        for ((weight, (mean, _)), held) in self.spreads.iter_mut().zip(&self.messages).zip(held) {
            *weight *= mean - held;
        }
        self.oversampler.synthesize(&self.spreads);
        let samples = &mut self.oversampler.samples;
        let pull = |a: &Value| a.pull + f64::from((samples[a.sample] * a.outwards.conj()).re);
        self.pulls.clear();
        self.pulls.extend(self.values.iter().map(pull));
        self.changes.clear();
        self.changes.resize(count, 0.0);
        for (i, row) in matrix.chunks(count.max(1)).enumerate() {
            let (earlier, own) = self.changes.split_at_mut(i);
            own[0] += row[i] * self.pulls[i];
            for ((change, entry), pull) in earlier.iter_mut().zip(row).zip(&self.pulls) {
                *change += entry * self.pulls[i];
                own[0] += entry * pull;
            }
        }
        samples.fill(C32::ZERO);
        for (a, &change) in self.values.iter().zip(&self.changes) {
            samples[a.sample] += a.outwards * change as f32;
        }
        self.oversampler.analyze(&mut self.restored);
        for (restored, held) in self.restored.iter_mut().zip(held) {
            *restored += held;
        }

        self.oversampler.samples.fill(C32::ZERO);
        self.variances.clear();
        // Only the real part of the transform is read, so one triangle of S can stand for both.
        for (i, (a, row)) in self
            .values
            .iter()
            .zip(matrix.chunks(count.max(1)))
            .enumerate()
        {
            self.variances.push(row[i]);
            let samples = &mut self.oversampler.samples[..];
            samples[0] += row[i] as f32;
            for (b, &covariance) in self.values[..i].iter().zip(row) {
                samples[lag(a, b)] += a.outwards * b.outwards.conj() * (2.0 * covariance as f32);
            }
        }
        self.oversampler.analyze(&mut self.spreads);
        true
    }

    /// Renews each value's message from its bound. No precision falls below `least`.
    fn bound(&mut self, least: f64) {
        let moments = self.changes.iter().zip(&self.variances);
        for (value, (change, variance)) in self.values.iter_mut().zip(moments) {
            // What all the other messages say of it.
            let precision = (variance.recip() - value.precision).max(least);
            let (pull, deviation) = (change / variance - value.pull, precision.sqrt().recip());
            let gap = (-pull * deviation) as f32;
            let [beyond, share] = vectorized!(|simd| {
                let (beyond, share) = posterior::bounded(splat(simd, gap.max(-8.0)));
                [beyond.to_array()[0].max(-gap), share.to_array()[0]].map(f64::from)
            });
            let own = (precision / share.max(1e-4) - precision).max(least);
            value.precision += DAMPING.1 * (own - value.precision);
            value.pull += DAMPING.1 * (beyond * deviation * (own + precision) - pull - value.pull);
        }
    }

    /// Renews each data tone's message from its decision.
    fn decide(&mut self, modulation: Modulation, noise: f32) {
        for (column, (mean, variance)) in self.messages.iter_mut().enumerate() {
            let Tone::Data(gain) = self.tones[column] else {
                continue;
            };
            let (restored, spread) = (self.restored[column], self.spreads[column].re.max(0.0));
            let own = (spread / *variance).min(0.95);
            let (seen, unsure) = (
                (restored - *mean * own) / (1.0 - own),
                spread / (1.0 - own) + noise,
            );
            let (decided, left) = soft_decision(modulation, gain, seen, unsure);
            let repeated = (left / unsure).min(0.99);
            *mean += ((decided - seen * repeated) / (1.0 - repeated) - *mean) * DAMPING.0;
            *variance += (unsure * repeated / (1.0 - repeated) + noise - *variance) * DAMPING.0;
        }
    }
}

/// The mean and variance of `gain` times a point that is `seen` with an error of `variance`.
fn soft_decision(modulation: Modulation, gain: C32, seen: C32, variance: f32) -> (C32, f32) {
    let (points, tone) = (modulation.points(), seen / gain);
    let precision = gain.norm_sqr() / variance;
    let least = (modulation.decide(tone) - tone).norm_sqr();
    let (total, first, second) = vectorized!(|simd| {
        let (mut total, mut first, mut second) =
            (splat(simd, 0.0), Complexes::zero(simd), splat(simd, 0.0));
        for points in points.chunks(LANES) {
            // Padding is too far away to count.
            let mut padded = [C32::new(1e3, 1e3); LANES];
            padded[..points.len()].copy_from_slice(points);
            let error = Complexes::load(simd, &padded, 0) - Complexes::splat(simd, tone);
            let exponent = (-error.norm_sqr() + least) * precision;
            let weight = exponent
                .simd_gt(-25.0)
                .select(exp(exponent), splat(simd, 0.0));
            (total, first) = (total + weight, error.scale_add(weight, first));
            second = error.norm_sqr().mul_add(weight, second);
        }
        (total.reduce_sum(), first.sum(), second.reduce_sum())
    });
    let shift = first / total;
    (
        gain * (tone + shift),
        gain.norm_sqr() * (second / total - shift.norm_sqr()).max(0.0),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{bytes, noise, worst_error};
    use crate::waveform::Waveform;

    #[test]
    fn resolves_symbols_with_a_third_of_their_values_saturated() {
        let (waveform, modulation) = (Waveform::wifi(), Modulation::Qam64);
        let layout = waveform.layout();
        let (mut joint, mut transform) = (Joint::new(layout).unwrap(), Oversampler::new(layout, 1));
        let gain = |column: usize| 1.0 + 0.3 * C32::cis(0.3 * column as f32);
        let (rail, mut resolved, mut saturated_values) = (24f32.sqrt() / 64.0, 0, 0);
        for seed in 0..50 {
            let labels = bytes(64, seed);
            let point = |at: usize| modulation.points()[usize::from(labels[at]) % 64];
            let sent: Vec<C32> = (0..64)
                .map(|at| point(at) * gain(at) * layout.data_mask[at])
                .collect();
            let noisy = sent
                .iter()
                .zip(noise(64, 3e-4, seed))
                .map(|(a, b)| (a + b) / 64.0);
            transform.synthesize(&noisy.collect::<Vec<_>>());
            let mut saturated = Vec::new();
            for (at, sample) in transform.samples.iter_mut().enumerate() {
                for (value, axis) in [(&mut sample.re, C32::ONE), (&mut sample.im, C32::I)] {
                    saturated.extend((value.abs() > rail).then_some((at, axis * value.signum())));
                    *value = value.clamp(-rail, rail);
                }
            }
            saturated_values += saturated.len();
            let mut held = [C32::ZERO; 64];
            transform.analyze(&mut held);
            let tones = (0..64).map(|at| match layout.data_mask[at] > 0.0 {
                true => Tone::Data(gain(at)),
                false => Tone::Known(C32::ZERO),
            });
            let got = joint.resolve((&held, tones), saturated.into_iter(), modulation, 3e-4);
            resolved += u32::from(got.is_some_and(|got| worst_error(got, &sent) < 0.14));
        }
        assert!(
            saturated_values > 50 * 40 && resolved >= 48,
            "{resolved} {saturated_values}"
        );
    }
}
