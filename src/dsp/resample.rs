//! Sample-rate conversion by any ratio, with a polyphase windowed sinc.

use std::f64::consts::PI;

use super::C32;
use super::simd::{Reals, Simd, vectorized};
use crate::{Error, Result};

/// What the Kaiser window is designed for. Ripple and images both stay below -60 dB with it.
const ATTENUATION_DB: f64 = 68.0;
/// Complex samples in one SIMD vector.
const LANES: usize = 8;
/// Input taken in at a time, which bounds the history.
const BLOCK: usize = 4096;
/// The most taps tabulated to give every phase of a rational ratio a row of its own.
const EXACT_TABLE_TAPS: usize = 1 << 15;
/// Other ratios blend neighbouring rows, of which there are this many per lower-rate sample.
const BLENDED_ROWS: f64 = 128.0;
/// The resolution of time between blended rows, in bits.
const BLEND_BITS: u32 = 40;

/// Changes the sample rate of a stream.
///
/// There is no delay: output `n` is the input at time `n / ratio`, with silence assumed before
/// and after the stream. The output does not depend on how the input is cut into pieces.
#[derive(Debug, Clone)]
pub struct Resampler {
    bank: Bank,
    clock: Clock,
    history: Vec<C32>,
}

impl Resampler {
    /// The largest factor by which the rate can be raised or lowered.
    pub const MAX_RATIO: f64 = 1024.0;

    /// A resampler whose output rate is `ratio` times its input rate.
    ///
    /// `passband` is the width of the band to keep, centred on zero, as a share of the lower of
    /// the two rates. It is flat, and clear of aliases and images, to 60 dB. The filter's length
    /// grows as 1 / (1 - `passband`), so shares above 0.98 count as 0.98.
    pub fn new(ratio: f64, passband: f64) -> Result<Self> {
        if !(1.0 / Self::MAX_RATIO..=Self::MAX_RATIO).contains(&ratio) {
            return Err(Error::setting(format!(
                "cannot resample by {ratio}: the two rates may differ by a factor of at most {}",
                Self::MAX_RATIO
            )));
        }
        if passband.is_nan() || passband <= 0.0 {
            return Err(Error::setting(format!(
                "a resampler's passband must be above 0, not {passband}"
            )));
        }
        let filter = Lowpass::new(ratio.min(1.0), passband.min(0.98));
        let (bank, clock) = match fraction(ratio, EXACT_TABLE_TAPS / filter.taps) {
            Some((up, down)) => (Bank::new(&filter, up, false), Clock::new(down, up as u64)),
            None => {
                let rows = (BLENDED_ROWS * filter.bandwidth).ceil() as usize;
                let ticks = (rows as u64) << BLEND_BITS;
                let step = (ticks as f64 / ratio).round() as u64;
                (Bank::new(&filter, rows, true), Clock::new(step, ticks))
            }
        };
        let history = Vec::with_capacity(BLOCK + filter.taps);
        let mut resampler = Self {
            bank,
            clock,
            history,
        };
        resampler.reset();
        Ok(resampler)
    }

    /// How many input samples on either side of its own time an output depends on.
    pub fn reach(&self) -> usize {
        self.bank.taps / 2
    }

    /// Takes the next input, and appends every output that is now complete.
    pub fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        if self.clock.is_unity() {
            return output.extend_from_slice(input);
        }
        for block in input.chunks(BLOCK) {
            self.history.extend_from_slice(block);
            self.drain(output);
        }
    }

    /// Ends the stream: appends the outputs up to the time at which the input ended, and resets.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        if !self.clock.is_unity() {
            let padded = self.history.len() + self.reach();
            self.history.resize(padded, C32::ZERO);
            self.drain(output);
        }
        self.reset();
    }

    /// Forgets the stream so far.
    pub fn reset(&mut self) {
        self.history.clear();
        self.history.resize(self.reach() - 1, C32::ZERO);
        (self.clock.sample, self.clock.tick) = (0, 0);
    }

    fn drain(&mut self, output: &mut Vec<C32>) {
        let windows = (self.history.len() + 1).saturating_sub(self.bank.taps);
        let start = output.len();
        output.resize(start + self.clock.steps_before(windows), C32::ZERO);
        let (bank, history, fresh) = (&self.bank, &self.history[..], &mut output[start..]);
        let clock = self.clock;
        self.clock = vectorized!(|simd| convolve(simd, bank, clock, history, fresh));
        let spent = self.clock.sample.min(self.history.len());
        self.history.drain(..spent);
        self.clock.sample -= spent;
    }
}

/// `ratio` as (numerator, denominator), if a numerator up to `limit` gives it exactly.
fn fraction(ratio: f64, limit: usize) -> Option<(usize, u64)> {
    (1..=limit.max(1)).find_map(|up| {
        let down = up as f64 / ratio;
        ((down - down.round()).abs() < 1e-14 * down).then_some((up, down.round() as u64))
    })
}

/// The time of the next output, in whole input samples and ticks, so that it never drifts.
#[derive(Debug, Clone, Copy)]
struct Clock {
    sample: usize,
    tick: u64,
    step_samples: usize,
    step_ticks: u64,
    ticks_per_sample: u64,
}

impl Clock {
    fn new(step: u64, ticks_per_sample: u64) -> Self {
        Self {
            sample: 0,
            tick: 0,
            step_samples: (step / ticks_per_sample) as usize,
            step_ticks: step % ticks_per_sample,
            ticks_per_sample,
        }
    }

    fn is_unity(&self) -> bool {
        (self.step_samples, self.step_ticks) == (1, 0)
    }

    fn steps_before(&self, sample: usize) -> usize {
        let ticks = |samples: usize, ticks: u64| {
            samples as u128 * u128::from(self.ticks_per_sample) + u128::from(ticks)
        };
        let ahead = ticks(sample, 0).saturating_sub(ticks(self.sample, self.tick));
        ahead.div_ceil(ticks(self.step_samples, self.step_ticks)) as usize
    }

    #[inline(always)]
    fn advance(&mut self) {
        self.tick += self.step_ticks;
        let carry = self.tick >= self.ticks_per_sample;
        self.tick -= if carry { self.ticks_per_sample } else { 0 };
        self.sample += self.step_samples + usize::from(carry);
    }
}

/// A Kaiser-windowed sinc that is 6 dB down at half the lower rate.
pub(super) struct Lowpass {
    /// The lower rate over the input rate.
    bandwidth: f64,
    pub taps: usize,
}

impl Lowpass {
    pub fn new(bandwidth: f64, passband: f64) -> Self {
        // Kaiser's estimate of the length. What lies in the transition aliases only onto itself.
        let transition = (1.0 - passband) * bandwidth;
        let length = (ATTENUATION_DB - 7.95) / (14.36 * transition);
        let taps = (length.ceil() as usize + 1).next_multiple_of(LANES);
        Self { bandwidth, taps }
    }

    /// The impulse response, `time` input samples from its centre.
    pub fn at(&self, time: f64) -> f64 {
        let beta = 0.1102 * (ATTENUATION_DB - 8.7);
        let inside = 1.0 - (2.0 * time / self.taps as f64).powi(2);
        let window = bessel_i0(beta * inside.max(0.0).sqrt()) / bessel_i0(beta);
        let angle = PI * self.bandwidth * time;
        let sinc = if time == 0.0 {
            1.0
        } else {
            angle.sin() / angle
        };
        self.bandwidth * sinc * window
    }
}

fn bessel_i0(x: f64) -> f64 {
    let terms = (1..24).scan(1.0, |term, k| {
        *term *= (x / f64::from(2 * k)).powi(2);
        Some(*term)
    });
    1.0 + terms.sum::<f64>()
}

/// The filter at evenly spaced fractions of a sample, a row each. Every tap is stored twice, to
/// line up with interleaved I and Q.
#[derive(Debug, Clone)]
struct Bank {
    rows: Vec<[f32; 2 * LANES]>,
    taps: usize,
    blended: bool,
}

impl Bank {
    fn new(filter: &Lowpass, phases: usize, blended: bool) -> Self {
        let centre = (filter.taps / 2 - 1) as f64;
        let values: Vec<f32> = (0..=phases)
            .map(|phase| centre + phase as f64 / phases as f64)
            .flat_map(|time| (0..filter.taps).map(move |tap| filter.at(tap as f64 - time)))
            .flat_map(|value| [value as f32; 2])
            .collect();
        Self {
            rows: values.as_chunks().0.to_vec(),
            taps: filter.taps,
            blended,
        }
    }
}

/// Fills `output`, and returns the clock as it stands afterwards.
#[inline(always)]
fn convolve<S: Simd>(
    simd: S,
    bank: &Bank,
    mut clock: Clock,
    history: &[C32],
    output: &mut [C32],
) -> Clock {
    let vectors = bank.taps / LANES;
    let row = |index: u64| &bank.rows[index as usize * vectors..][..vectors];
    for out in output {
        let window: &[f32] = bytemuck::cast_slice(&history[clock.sample..][..bank.taps]);
        let window = window.as_chunks().0;
        let sums = if bank.blended {
            let index = clock.tick >> BLEND_BITS;
            let weight = (clock.tick % (1 << BLEND_BITS)) as f32 / (1u64 << BLEND_BITS) as f32;
            let early = dot(simd, row(index), window);
            (dot(simd, row(index + 1), window) - early).mul_add(weight, early)
        } else {
            dot(simd, row(clock.tick), window)
        };
        *out = sums.sum_pairs();
        clock.advance();
    }
    clock
}

#[inline(always)]
fn dot<S: Simd>(simd: S, taps: &[[f32; 16]], window: &[[f32; 16]]) -> Reals<S> {
    let mut sums = Reals::splat(simd, 0.0);
    for (taps, samples) in taps.iter().zip(window) {
        let samples = Reals::load_array(simd, samples);
        sums = Reals::load_array(simd, taps).mul_add(samples, sums);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;

    const RATIOS: [f64; 9] = [4.0, 0.25, 2.5, 0.4, 1.0, 1.00004, 0.99996, PI, 0.0123456];

    fn tone(frequency: f64, time: f64) -> C32 {
        C32::cis(((frequency * time).fract() * 2.0 * PI) as f32)
    }

    fn resample(ratio: f64, input: &[C32], chunk: usize) -> Vec<C32> {
        let mut resampler = Resampler::new(ratio, 0.85).unwrap();
        let mut output = Vec::new();
        for piece in input.chunks(chunk) {
            resampler.process(piece, &mut output);
        }
        resampler.finish(&mut output);
        output
    }

    /// The largest difference from `expected` in the middle half of a resampled tone.
    fn worst_error(ratio: f64, frequency: f64, expected: impl Fn(f64) -> C32) -> f32 {
        let input: Vec<_> = (0..12_000).map(|n| tone(frequency, n.into())).collect();
        let output = resample(ratio, &input, 5000);
        (output.len() / 4..output.len() * 3 / 4)
            .map(|n| (output[n] - expected(n as f64 / ratio)).norm())
            .fold(0.0, f32::max)
    }

    #[test]
    fn tones_in_the_passband_come_out_undelayed() {
        for ratio in RATIOS {
            for share in [0.0, 0.11, -0.3, 0.41, -0.425] {
                let frequency = share * ratio.min(1.0);
                let error = worst_error(ratio, frequency, |time| tone(frequency, time));
                assert!(error < 1e-3, "ratio {ratio}, tone {share}: {error}");
            }
        }
    }

    #[test]
    fn tones_that_would_alias_into_the_passband_are_removed() {
        for ratio in [0.25, 0.4, 0.0123456] {
            for share in [0.575, -0.6, 1.0, -1.2] {
                let error = worst_error(ratio, share * ratio, |_| C32::ZERO);
                assert!(error < 1e-3, "ratio {ratio}, tone {share}: {error}");
            }
        }
    }

    #[test]
    fn matches_direct_convolution_for_any_chunking() {
        on_every_level(|| {
            let input: Vec<_> = (0..5003).map(|n| tone(1e-4 * n as f64, n as f64)).collect();
            for ratio in RATIOS {
                let output = resample(ratio, &input, input.len());
                assert_eq!(output.len(), (5003.0 * ratio).ceil() as usize, "{ratio}");
                assert_eq!(output, resample(ratio, &input, 1));
                assert_eq!(output, resample(ratio, &input, 7));
                let filter = Lowpass::new(ratio.min(1.0), 0.85);
                for n in (0..output.len()).step_by(61) {
                    let direct: C32 = (0..input.len())
                        .map(|k| (k as f64 - n as f64 / ratio, input[k]))
                        .filter(|(time, _)| time.abs() < filter.taps as f64 / 2.0)
                        .map(|(time, sample)| sample * filter.at(time) as f32)
                        .sum();
                    assert!((direct - output[n]).norm() < 3e-4, "ratio {ratio} at {n}");
                }
            }
        });
    }

    #[test]
    fn refuses_ratios_past_the_limit() {
        for ratio in [0.0, -1.0, 1e-4, 2000.0, f64::NAN, f64::INFINITY] {
            let message = Resampler::new(ratio, 0.8).unwrap_err().to_string();
            assert!(message.contains("1024"), "{message}");
        }
    }
}
