//! Follows one spur from block to block.
//!
//! A Kalman filter holds its amplitude, frequency and drift. Its memory grows while the spur is
//! steady, so that it takes ever less from the frames, and shrinks when its errors lean one way.

use std::array::from_fn;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::{BLOCK, Spur, carrier};
use crate::dsp::simd::*;
use crate::dsp::{C32, phasor};

/// The drift that a new spur may have, in cycles per sample squared: 4 kHz a millisecond at 20 MS/s.
const USUAL_DRIFT: f64 = 1e-8;

/// An error that holds this share of a block's power is the spur's own. No line of a short training
/// field has as much, unless the band is very narrow.
const TONAL: f64 = 0.35;

/// Any other error counts for no more than this many variances, since a frame may have a line there.
const OUTLIER: f64 = 6.25;

/// The errors lean one way when their recent mean is this many variances from zero. The longest
/// preset's short training field stays just below it.
const LEANING: f64 = 25.0;

/// The harm that a spur may do before it is dropped, in variances: ten blocks of [`OUTLIER`]s. With
/// fewer, strong carriers that wander are dropped while following them still saves frames.
const CREDIT: f64 = 10.0 * OUTLIER;

/// After this many blocks, a spur is no accident of one search.
const CONFIRMED: u64 = 24;

/// Saturation shrinks a spur while a frame lasts, by less than this share.
const SHRINKAGE: f64 = 0.5;

/// A spur in the middle of a block.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tone {
    amplitude: C32,
    /// In cycles per sample, and its change from block to block.
    frequency: f64,
    drift: f64,
}

impl Tone {
    /// Its value `time` samples later.
    pub fn at(&self, time: f64) -> C32 {
        self.amplitude * phasor(self.frequency_at(time / 2.0) * time)
    }

    pub fn frequency_at(&self, time: f64) -> f64 {
        self.frequency + self.drift * time / BLOCK as f64
    }
}

pub(super) struct Tracker {
    /// As predicted for the next block.
    pub tone: Tone,
    /// The variance of its magnitude, which is taken to be steady.
    magnitude_variance: f64,
    /// Of its phase and the first two differences of that from block to block, times its power.
    covariance: [[f64; 3]; 3],
    /// In blocks.
    memory: f64,
    /// The recent errors, each over its variance, and the variance of that sum.
    lean: (Complex64, f64),
    /// The power that subtracting it has removed, each block's over its variance, up to [`CREDIT`].
    /// That is Page's test for its absence.
    credit: f64,
    age: u64,
}

impl Tracker {
    /// A spur that was fitted to so many `blocks`. `variance` is that of their mean amplitude.
    pub fn new(amplitude: C32, frequency: f64, variance: f64, blocks: usize) -> Self {
        let power = f64::from(amplitude.norm_sqr());
        // The end of a fitted line is four times as uncertain as its middle.
        let variance = variance.min(power / 64.0);
        let diagonal = [
            4.0 * variance,
            12.0 * variance / (blocks * blocks) as f64,
            power * (TAU * USUAL_DRIFT * (BLOCK * BLOCK) as f64).powi(2),
        ];
        Self {
            tone: Tone {
                amplitude,
                frequency,
                drift: 0.0,
            },
            magnitude_variance: variance,
            covariance: from_fn(|i| from_fn(|j| if i == j { diagonal[i] } else { 0.0 })),
            memory: 2.0 * blocks as f64,
            lean: Default::default(),
            credit: CREDIT,
            age: 0,
        }
    }

    pub fn frequency(&self) -> f64 {
        self.tone.frequency
    }

    /// The spur, once it is beyond doubt.
    pub fn spur(&self) -> Option<Spur> {
        let power = self.tone.amplitude.norm_sqr();
        (self.age >= CONFIRMED && f64::from(power) > 30.0 * self.covariance[0][0]).then_some(Spur {
            frequency: self.tone.frequency,
            power,
        })
    }

    pub fn is_old(&self) -> bool {
        self.age >= 4 * CONFIRMED
    }

    /// Whether subtracting it has done harm, or would do as much harm as good. The bound of twice the
    /// `stream`'s power holds whatever the filter does.
    pub fn is_lost(&self, stream: f32) -> bool {
        let power = self.tone.amplitude.norm_sqr();
        let excess = f64::from(power) - 2.0 * self.covariance[0][0];
        let is_sound = excess.is_normal() && excess > 0.0 && self.tone.frequency.abs() <= 1.0;
        !(is_sound && self.credit > 0.0 && power <= 2.0 * stream)
    }

    /// Adds its values in the next block to `replica`.
    pub fn add_to(&self, replica: &mut [C32]) {
        vectorized!(|simd| {
            let mut spur = carrier(simd, self.tone.frequency).times(simd, self.tone.amplitude);
            for at in vectors(BLOCK) {
                (Complexes::load(simd, replica, at) + spur.advance()).store(replica, at);
            }
        });
    }

    /// Takes the amplitude that was left in a block, and moves on to the next. The block had the
    /// power `left` once the spurs were subtracted, at up to `density` times that of white noise.
    /// Returns how much of the error it took up.
    pub fn learn(&mut self, error: C32, left: f64, density: f64) -> C32 {
        let before = self.tone.amplitude;
        let removed = f64::from((before + error).norm_sqr() - error.norm_sqr());
        let error = Complex64::new(error.re.into(), error.im.into());
        let power = f64::from(self.tone.amplitude.norm_sqr());
        let rest = (left - error.norm_sqr()).max(0.1 * left);
        let variance = rest * density / BLOCK as f64 + 1e-12 * power;
        self.credit = CREDIT.min(self.credit + (removed / variance).clamp(-OUTLIER, OUTLIER));
        let is_tonal = error.norm_sqr() > TONAL * left;
        let surprise = error.norm_sqr() / (variance + self.covariance[0][0]);
        if is_tonal && surprise > LEANING && error.norm_sqr() > 0.1 * power {
            self.jump(error, variance);
        } else if is_tonal && surprise > LEANING {
            self.forget(error.norm_sqr() / self.covariance[0][0]);
            self.correct(error, variance);
        } else {
            self.correct(error * (OUTLIER / surprise).min(1.0).sqrt(), variance);
        }
        let taken = self.tone.amplitude - before;
        self.predict();
        taken
    }

    /// The spur has stopped, or the radio's gain has changed.
    fn jump(&mut self, error: Complex64, variance: f64) {
        let before = f64::from(self.tone.amplitude.norm_sqr());
        self.tone.amplitude += C32::new(error.re as f32, error.im as f32);
        let gain = f64::from(self.tone.amplitude.norm_sqr()) / before;
        self.covariance = from_fn(|i| {
            from_fn(|j| match (i, j) {
                (0, 0) => variance,
                (0, _) | (_, 0) => 0.0,
                _ => self.covariance[i][j] * gain,
            })
        });
        (self.magnitude_variance, self.lean) = (variance, Default::default());
    }

    /// Multiplies the covariance by `factor`, and shortens the memory.
    fn forget(&mut self, factor: f64) {
        let most = 0.1 * f64::from(self.tone.amplitude.norm_sqr()) / self.covariance[0][0];
        let factor = factor.min(most).max(1.0);
        self.covariance = self.covariance.map(|row| row.map(|entry| entry * factor));
        self.magnitude_variance = self.magnitude_variance.max(self.covariance[0][0] / 4.0);
        self.memory = (self.memory / 4.0).max(4.0);
        self.lean = Default::default();
    }

    fn correct(&mut self, error: Complex64, variance: f64) {
        let (first, total) = (self.covariance[0], self.covariance[0][0] + variance);
        let gains = first.map(|entry| entry / total);
        let amplitude =
            Complex64::new(self.tone.amplitude.re.into(), self.tone.amplitude.im.into());
        let (relative, turn) = (error / amplitude, (error / amplitude).im.clamp(-1.0, 1.0));
        let trust = self.magnitude_variance / (self.magnitude_variance + variance);
        self.magnitude_variance *= 1.0 - trust;
        let growth = 1.0 + trust * relative.re;
        self.tone.amplitude *= C32::from_polar(growth as f32, (gains[0] * turn) as f32);
        let turn = turn / (TAU * BLOCK as f64);
        self.tone.frequency += gains[1] * turn;
        self.tone.drift += gains[2] * turn;
        self.covariance =
            from_fn(|i| from_fn(|j| self.covariance[i][j] - first[i] * first[j] / total));

        let (sum, spread) = self.lean;
        let is_shrunk = (-SHRINKAGE..0.0).contains(&relative.re);
        let leaning = Complex64::new(if is_shrunk { 0.0 } else { relative.re }, relative.im);
        self.lean = (
            0.9 * sum + leaning * amplitude.norm() / total,
            0.81 * spread + total.recip(),
        );
        if self.lean.0.norm_sqr() > LEANING * self.lean.1 {
            self.forget(16.0);
        }
    }

    fn predict(&mut self) {
        self.tone.amplitude = self.tone.at(BLOCK as f64);
        self.tone.frequency += self.tone.drift;
        let advance = |[a, b, c]: [f64; 3]| [a + b + c / 2.0, b + c, c];
        let rows = self.covariance.map(advance);
        let columns: [[f64; 3]; 3] = from_fn(|j| advance(rows.map(|row| row[j])));
        let fading = 1.0 + self.memory.recip();
        // Reading one triangle keeps the matrix symmetric, which fading would otherwise undo.
        self.covariance = from_fn(|i| from_fn(|j| columns[i.min(j)][i.max(j)] * fading));
        self.magnitude_variance *= fading;
        self.memory += 0.5;
        self.age += 1;
    }
}
