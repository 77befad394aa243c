//! The symbol and the prefix of any OFDM, measured with no knowledge of its tones.
//!
//! A prefix makes the signal like itself one symbol later. So do echoes and pilots at other lags, but
//! only a prefix does it in short pulses, one for each symbol.

use std::f64::consts::PI;

use crate::dsp::simd::vectorized;
use crate::dsp::{C32, Fft, correlate, quantile};

const SHORTEST_SYMBOL: usize = 32;

/// The period is measured on so many symbols.
const SYMBOLS: (usize, usize) = (5, 256);

/// A lag is tried if it correlates so many times as well as its neighbours. Noise reaches 4.
const PROMINENT: f32 = 4.5;

/// The shortest are tried, since pilots repeat at many longer ones.
const LAGS_TRIED: usize = 40;

/// The pulses are measured by so many harmonics, which must have this multiple of the power between
/// them. Noise reaches 3.
const HARMONICS: usize = 8;
const PULSED: f32 = 6.0;

/// The shortest and the longest prefix, as shares of the symbol: beyond DVB-T2's 1/128 and DRM's 11/14.
const PREFIXES: (f64, f64) = (0.006, 0.85);

/// The most tones from one pilot to the next, in LTE and DVB-T.
const PILOT_SPACING: usize = 12;

/// In samples of the capture.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ofdm {
    /// Without its prefix.
    pub symbol: f64,
    /// The mean, if they differ.
    pub prefix: f64,
}

impl Ofdm {
    pub const MOST_SAMPLES: usize = 1 << 19;

    /// The standard that it fits at this `rate`.
    pub fn standard(&self, rate: Option<f64>) -> Option<&'static str> {
        super::standard::guess(rate? / self.symbol, self.prefix / self.symbol)
    }

    pub fn measure(samples: &[C32]) -> Option<Self> {
        let samples = &samples[..samples.len().min(Self::MOST_SAMPLES)];
        let correlation = autocorrelation(samples);
        let lags = prominent_lags(&correlation[..samples.len() / SYMBOLS.0]);
        let pulsed = |lag: usize| Some((lag, pulses(samples, lag)?));
        let pulsed: Vec<_> = lags.into_iter().filter_map(pulsed).collect();
        let &(strongest, (_, period)) = pulsed.iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
        // Pilots on every few tones repeat within a symbol, and in a cell with little traffic outdo the prefix.
        let is_multiple = |&lag: &usize| {
            let is_share = |parts: usize| {
                ((strongest * parts + lag / 2) / lag * lag).abs_diff(strongest * parts) <= parts
            };
            lag < period as usize && (1..=PILOT_SPACING).any(is_share)
        };
        let lag = pulsed
            .iter()
            .map(|it| it.0)
            .filter(is_multiple)
            .max()
            .unwrap_or(strongest);
        let symbol = peak_near(&correlation, lag);
        Some(Self {
            symbol,
            prefix: period - symbol,
        })
    }
}

/// Lines in the spectrum are cut down first, since they would correlate at every lag.
fn autocorrelation(samples: &[C32]) -> Vec<C32> {
    const BANDS: usize = 256;
    const LINE: f32 = 10.0;
    let len = (samples.len() * 5 / 4).next_power_of_two().max(BANDS);
    let (mut fft, mut values) = (Fft::new(len), samples.to_vec());
    values.resize(len, C32::ZERO);
    fft.forward(&mut values);
    for band in values.chunks_mut(len / BANDS) {
        let mut powers: Vec<f32> = band.iter().map(C32::norm_sqr).collect();
        let limit = LINE * quantile(&mut powers, 0.5);
        for value in band {
            *value = value.norm_sqr().min(limit).into();
        }
    }
    fft.inverse(&mut values);
    values
}

fn prominent_lags(correlation: &[C32]) -> Vec<usize> {
    let sizes: Vec<f32> = correlation.iter().map(|value| value.norm()).collect();
    let mut sums = vec![0.0];
    for &size in &sizes {
        sums.push(sums[sums.len() - 1] + f64::from(size));
    }
    let is_peak = |&lag: &usize| {
        let within = |reach: usize| lag - reach..sizes.len().min(lag + reach);
        let around = within(lag / 4);
        let usual = (sums[around.end] - sums[around.start]) as f32 / around.len() as f32;
        sizes[lag] > PROMINENT * usual
            && within(2 + lag / 64).all(|other| sizes[other] <= sizes[lag])
    };
    let peaks = (SHORTEST_SYMBOL..sizes.len()).filter(is_peak);
    peaks.take(LAGS_TRIED).collect()
}

/// The power of the pulses in the products of samples a `lag` apart and their period, if they stand out.
fn pulses(samples: &[C32], lag: usize) -> Option<(f32, f64)> {
    const PADDING: usize = 8;
    let (run, len) = (lag.div_ceil(64), (samples.len() - lag).min(SYMBOLS.1 * lag));
    let runs = (samples[..len].chunks_exact(run)).zip(samples[lag..].chunks_exact(run));
    let sum =
        |(early, late)| vectorized!(|simd| correlate(simd, late, early, C32::ZERO)) / len as f32;
    let mut products: Vec<C32> = runs.map(sum).collect();
    let mean = products.iter().sum::<C32>() / products.len() as f32;
    products.iter_mut().for_each(|product| *product -= mean);
    let bins = (PADDING * products.len()).next_power_of_two();
    products.resize(bins, C32::ZERO);
    Fft::new(bins).forward(&mut products);

    // Frequencies count in steps that move the highest harmonic by one bin.
    let scale = (bins * run * HARMONICS) as f64;
    let step = |prefix: f64| (scale / (lag as f64 * (1.0 + prefix))) as usize;
    let power = |step: usize| {
        let bin = |harmonic: usize| (step * harmonic + HARMONICS / 2) / HARMONICS;
        let line = |bin: usize| products[bin].norm_sqr() + products[bins - bin].norm_sqr();
        (1..=HARMONICS).map(bin).map(line).sum::<f32>()
    };
    let mut powers: Vec<f32> = (step(PREFIXES.1)..step(PREFIXES.0)).map(power).collect();
    let steps = (step(PREFIXES.1)..).zip(powers.iter().copied());
    let (best, strongest) = steps.max_by(|a, b| a.1.total_cmp(&b.1))?;
    (strongest > PULSED * quantile(&mut powers, 0.5)).then_some((strongest, scale / best as f64))
}

/// Where the correlation peaks within half a sample of `lag`, by sinc interpolation.
fn peak_near(correlation: &[C32], lag: usize) -> f64 {
    const REACH: usize = 24;
    let size = |time: &f64| {
        let term = |at: usize| {
            let angle = PI * (at as f64 - time) + 1e-9;
            let window = (angle / (2 * REACH + 2) as f64).cos().powi(2);
            correlation[at] * (window * angle.sin() / angle) as f32
        };
        (lag - REACH..=lag + REACH).map(term).sum::<C32>().norm()
    };
    let times = (-50..=50).map(|step| lag as f64 + f64::from(step) / 100.0);
    (times.max_by(|a, b| size(a).total_cmp(&size(b)))).unwrap_or_default()
}
