//! From a capture's raw values to baseband at the waveform's rate.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::dsp::simd::*;
use crate::dsp::{Band, BandLimited, C32, Mixer, RailFinder, Rails, Resampler, sum_and_energy};
use crate::waveform::Waveform;
use crate::{Error, Result, settings};

/// Rails and DC are judged on blocks of this many samples, wherever the caller cuts the stream.
const BLOCK: usize = 512;

/// No real sample is as large, and the square of this one still fits a float.
const ABSURD: f32 = 1e17;

/// `auto` interpolates saturated values if the signal fills no more of the capture's band.
const MAX_SHARE_TO_INTERPOLATE: f64 = 0.6;

/// Above this ratio of rates, only enough marks are kept to count them.
pub(crate) const MAX_MARKED_RATIO: f64 = 4.0;

/// What to do about the receiver's own saturation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AdcMethod {
    /// Interpolate if the capture is oversampled, and go on to `ep` for frames that still fail.
    /// Also cancel saturation that was filtered afterwards.
    #[default]
    Auto,
    /// Nothing.
    None,
    /// Interpolate from the unsaturated neighbours, before sync. It needs a spare band.
    Bandlimited,
    /// Expectation propagation between the saturated samples and the tones.
    Ep,
}

impl FromStr for AdcMethod {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let names = [
            ("auto", Self::Auto),
            ("none", Self::None),
            ("bandlimited", Self::Bandlimited),
            ("ep", Self::Ep),
        ];
        settings::choose("adc method", text, &names)
    }
}

/// How a capture relates to the waveform in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FrontEndOptions {
    /// The capture's sample rate over the waveform's.
    pub ratio: f64,
    /// Where the signal's centre lies, in cycles per capture sample, after any swap.
    pub offset: f64,
    /// Whether to exchange I and Q, which mirrors the spectrum.
    pub swap_iq: bool,
    /// Decides whether saturated values are interpolated here.
    pub adc: AdcMethod,
}

impl Default for FrontEndOptions {
    fn default() -> Self {
        Self {
            ratio: 1.0,
            offset: 0.0,
            swap_iq: false,
            adc: AdcMethod::Auto,
        }
    }
}

/// One saturated I or Q value. Levels are the capture's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mark {
    /// The sample's index in the capture.
    pub index: u64,
    pub quadrature: bool,
    /// Whether it lay on the upper rail.
    pub high: bool,
    pub rail: f32,
    /// The best estimate of the true value: the rail, until something restores it.
    pub value: f32,
    /// The DC that the front end took from it.
    pub dc: f32,
}

/// A run of baseband samples on their way to sync. It is reused from run to run.
#[derive(Clone, Debug, Default)]
pub struct Chunk {
    pub(super) samples: Vec<C32>,
    pub(super) marks: Vec<Mark>,
    pub(super) source: Source,
    /// Whether the stream ends or breaks off after these samples.
    pub(super) ends: bool,
}

/// How an unbroken stretch of baseband maps to the capture.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Source {
    /// The capture index of the stretch's first sample.
    pub origin: u64,
    pub options: FrontEndOptions,
    pub interpolated: bool,
}

impl Source {
    /// One saturated value in this many has a mark.
    pub fn mark_stride(&self) -> u64 {
        (self.options.ratio / MAX_MARKED_RATIO).ceil().max(1.0) as u64
    }
}

impl Chunk {
    /// The samples, at the waveform's rate.
    pub fn samples(&self) -> &[C32] {
        &self.samples
    }
}

/// What the front end has seen of the raw samples.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Levels {
    /// How many samples there were.
    pub samples: u64,
    /// How many I and Q values lay on a rail.
    pub saturated: u64,
    /// How many of those were too dense to interpolate, where that was tried.
    pub too_dense: u64,
    /// How many values were NaN, infinite or absurdly large, and were taken as zero.
    pub invalid: u64,
    /// The largest magnitude of I or Q.
    pub peak: f32,
    /// The sum of the samples' squared magnitudes.
    pub energy: f64,
}

impl Levels {
    /// The share of I and Q values that lay on a rail.
    pub fn saturated_share(&self) -> f64 {
        self.saturated as f64 / (2 * self.samples).max(1) as f64
    }
}

/// Marks saturated values, interpolates them if it can, and brings the signal to baseband.
///
/// Each call overwrites the [`Chunk`] that it is given, which must then go to the
/// [`Synchronizer`](super::Synchronizer). The output does not depend on how the input is cut.
pub struct FrontEnd {
    source: Source,
    rail_finder: RailFinder,
    levels: Levels,
    /// Cleaned samples: context that has gone out already, then the ones that wait their turn.
    staged: Vec<C32>,
    sent: usize,
    /// The capture index of `staged[sent]`.
    position: u64,
    interpolator: Option<BandLimited>,
    tuner: Option<Tuner>,
}

impl FrontEnd {
    /// Fails if the waveform does not fit in the capture, or has no spare band to interpolate with.
    pub fn new(waveform: &Waveform, options: &FrontEndOptions) -> Result<Self> {
        let FrontEndOptions {
            ratio, offset, adc, ..
        } = *options;
        let (low, high) = waveform.layout().band();
        let share = (high - low) / ratio;
        let retuned = ratio != 1.0 || offset != 0.0;
        let fits = ratio > 0.0 && offset.abs() + share / 2.0 <= 0.5 + 1e-9;
        if retuned && !fits {
            return Err(Error::setting(format!(
                "{} does not fit in the capture: it fills {:.0}% of the rate and is {:.0}% off centre. \
                 Check the rate, the waveform's rate and the offset",
                waveform.name(),
                100.0 * share,
                100.0 * offset.abs()
            )));
        }
        let interpolated = adc == AdcMethod::Bandlimited
            || (adc == AdcMethod::Auto && share <= MAX_SHARE_TO_INTERPOLATE);
        // The band is widened for the carrier offset and the symbols' side lobes.
        let margin = 0.03f64.min((1.0 - share) / 8.0 * ratio);
        let band = Band::Complex {
            low: offset + (low - margin) / ratio,
            high: offset + (high + margin) / ratio,
        };
        let interpolator = interpolated
            .then(|| BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION));
        let interpolator = interpolator.transpose()?;
        Ok(Self {
            source: Source {
                origin: 0,
                options: *options,
                interpolated,
            },
            rail_finder: RailFinder::default(),
            levels: Levels::default(),
            staged: Vec::with_capacity(
                2 * (BLOCK + interpolator.as_ref().map_or(0, BandLimited::reach)),
            ),
            sent: 0,
            position: 0,
            interpolator,
            tuner: retuned
                .then(|| Tuner::new(options, high - low))
                .transpose()?,
        })
    }

    /// Takes the next samples of the capture.
    pub fn process(&mut self, mut samples: &[C32], chunk: &mut Chunk) {
        self.begin(chunk, false);
        let reach = self.interpolator.as_ref().map_or(0, BandLimited::reach);
        while !samples.is_empty() {
            let (now, later) = samples.split_at(
                samples
                    .len()
                    .min(self.sent + BLOCK + reach - self.staged.len()),
            );
            self.staged.extend_from_slice(now);
            let fresh = self.staged.len() - now.len();
            let (fresh, swap) = (&mut self.staged[fresh..], self.source.options.swap_iq);
            vectorized!(simd => clean(simd, fresh, swap, &mut self.levels));
            samples = later;
            if self.staged.len() == self.sent + BLOCK + reach {
                self.send(BLOCK, chunk);
                self.staged.drain(..self.sent.saturating_sub(reach));
                self.sent = self.sent.min(reach);
            }
        }
    }

    /// Ends the stream, and gives out what was held back.
    pub fn finish(&mut self, chunk: &mut Chunk) {
        self.gap(0, chunk);
    }

    /// Breaks the stream where `lost` samples are missing (0 if their number is unknown). No
    /// frame spans a gap.
    pub fn gap(&mut self, lost: u64, chunk: &mut Chunk) {
        self.begin(chunk, true);
        self.send(self.staged.len() - self.sent, chunk);
        if let Some(tuner) = &mut self.tuner {
            tuner.finish(&mut chunk.samples);
        }
        self.staged.clear();
        self.sent = 0;
        self.position = self.position.saturating_add(lost).min(u64::MAX / 2);
        self.source.origin = self.position;
    }

    /// The totals so far.
    pub fn levels(&self) -> Levels {
        self.levels
    }

    fn begin(&self, chunk: &mut Chunk, ends: bool) {
        chunk.samples.clear();
        chunk.marks.clear();
        (chunk.source, chunk.ends) = (self.source, ends);
    }

    fn send(&mut self, len: usize, chunk: &mut Chunk) {
        let range = self.sent..self.sent + len;
        let rails = self.rail_finder.observe(&self.staged[range.clone()]);
        self.levels.peak = self.levels.peak.max(self.rail_finder.peak());
        if let Some(interpolator) = &mut self.interpolator
            && rails != Rails::NONE
        {
            let repairs =
                interpolator.repair(&mut self.staged, range.clone(), rails.low, rails.high);
            self.levels.too_dense += repairs.too_dense as u64;
        }
        let block = &self.staged[range];
        let dc = match &mut self.tuner {
            Some(tuner) => tuner.process(block, &mut chunk.samples),
            None => {
                chunk.samples.extend_from_slice(block);
                C32::ZERO
            }
        };
        let stride = self.source.mark_stride();
        rails.each_saturated(block, |at| {
            self.levels.saturated += 1;
            if stride == 1 || self.levels.saturated.is_multiple_of(stride) {
                let quadrature = at % 2 == 1;
                let axis = |pair: C32| if quadrature { pair.im } else { pair.re };
                let value = axis(block[at / 2]);
                let high = value >= axis(rails.high);
                let rail = axis(if high { rails.high } else { rails.low });
                chunk.marks.push(Mark {
                    index: self.position + at as u64 / 2,
                    quadrature,
                    high,
                    rail,
                    value,
                    dc: axis(dc),
                });
            }
        });
        self.sent += len;
        self.position += len as u64;
    }
}

/// Zeroes unusable values, swaps I and Q if asked, and counts.
#[inline(always)]
fn clean<S: Simd>(simd: S, samples: &mut [C32], swap: bool, levels: &mut Levels) {
    levels.samples += samples.len() as u64;
    if swap {
        for sample in samples.iter_mut() {
            *sample = C32::new(sample.im, sample.re);
        }
    }
    let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
    let mut sums = [splat(simd, 0.0); 4];
    let (groups, rest) = values.as_chunks::<{ 4 * LANES }>();
    for group in groups {
        for (part, sum) in sums.iter_mut().enumerate() {
            let value = load(simd, group, part * LANES);
            *sum = value.mul_add(value, *sum);
        }
    }
    let mut energy = ((sums[0] + sums[1]) + (sums[2] + sums[3])).reduce_sum();
    energy += rest.iter().map(|value| value * value).sum::<f32>();
    // One bad value spoils the sum, so good blocks need no other test.
    if energy.is_nan() || energy >= ABSURD * ABSURD {
        energy = 0.0;
        for value in values {
            if value.is_nan() || value.abs() >= ABSURD {
                *value = 0.0;
                levels.invalid += 1;
            }
            energy += *value * *value;
        }
    }
    levels.energy += f64::from(energy);
}

/// Removes DC, mixes and resamples.
struct Tuner {
    offset: f64,
    mixer: Mixer,
    resampler: Option<Resampler>,
    block: Vec<C32>,
    /// Running means over [`Self::weight`] samples.
    mean: C32,
    power: f32,
    weight: f32,
}

impl Tuner {
    /// The longest average, in samples.
    const MEMORY: f32 = 4e6;

    fn new(options: &FrontEndOptions, occupied: f64) -> Result<Self> {
        let passband = ((occupied + 0.04) / options.ratio.min(1.0)).min(0.95);
        let resampler =
            (options.ratio != 1.0).then(|| Resampler::new(1.0 / options.ratio, passband));
        Ok(Self {
            offset: options.offset,
            mixer: Mixer::new(-options.offset),
            resampler: resampler.transpose()?,
            block: Vec::with_capacity(2 * BLOCK),
            mean: C32::ZERO,
            power: 0.0,
            weight: 0.0,
        })
    }

    /// Returns the DC that it removed.
    fn process(&mut self, block: &[C32], out: &mut Vec<C32>) -> C32 {
        let dc = self.track_dc(block);
        self.block.clear();
        self.block.extend(block.iter().map(|sample| sample - dc));
        self.mixer.process(&mut self.block);
        match &mut self.resampler {
            Some(resampler) => resampler.process(&self.block, out),
            None => out.extend_from_slice(&self.block),
        }
        dc
    }

    /// The mixer would turn DC into a tone, which sync cannot remove. With no offset it stays
    /// DC, and sync measures it far better than a mean can.
    fn track_dc(&mut self, block: &[C32]) -> C32 {
        if self.offset == 0.0 || block.is_empty() {
            return C32::ZERO;
        }
        let len = block.len() as f32;
        let (sum, energy) = vectorized!(simd => sum_and_energy(simd, block, self.mean));
        self.weight = (self.weight + len).min(Self::MEMORY);
        self.mean += sum / self.weight;
        self.power += (energy - self.power * len) / self.weight;
        // A mean that the signal alone could have made is left in.
        let significant = self.mean.norm_sqr() > 25.0 * self.power / self.weight;
        if significant { self.mean } else { C32::ZERO }
    }

    fn finish(&mut self, out: &mut Vec<C32>) {
        if let Some(resampler) = &mut self.resampler {
            resampler.finish(out);
            resampler.reset();
        }
        self.mixer.reset();
    }
}
