//! The transmitter's last stage: from frames to the samples of a file or a radio.

mod analyser;
mod path;
#[cfg(test)]
mod tests;

use serde::Deserialize;

use super::mask::Governor;
use super::meter::{Meter, clamp};
use super::{Burst, Drive, Leakage, PeakReducer, Quality};
use crate::dsp::simd::*;
use crate::dsp::{C32, Mixer, Resampler};
use crate::error::within;
use crate::impair::{Distortion, WideSymbol};
use crate::waveform::{Layout, Waveform};
use crate::{Error, Result};
use analyser::Analyser;
use path::Path;

const DEFAULT_BACKOFF_DB: f64 = 12.0;
pub(crate) const DEFAULT_GAP: usize = 100;
/// A frame and its gap, once oversampled, are held in memory whole.
const MAX_GAP_SAMPLES: f64 = (1 << 22) as f64;

/// How frames are spaced, distorted and scaled.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OutputOptions {
    /// A [`Distortion`]'s name or model file. Default: none.
    pub distortion: Option<String>,
    /// Its saturation level over its input's rms. Default: 1.3.
    pub clip_ratio: Option<f64>,
    /// How far the output's rms lies below full scale, in dB; default 12. With a distortion, how
    /// far its saturation level does; default 0.
    pub backoff: Option<f64>,
    /// The silence after each frame, in samples of the waveform. Default: 100.
    pub gap: Option<usize>,
}

impl OutputOptions {
    pub(crate) fn amplifier(&self) -> Result<Option<(Distortion, f64)>> {
        match (&self.distortion, self.clip_ratio) {
            (Some(name), _) if name.eq_ignore_ascii_case("none") => Ok(None),
            (Some(name), ratio) => Ok(Some((
                name.parse()?,
                ratio.unwrap_or(Distortion::DEFAULT_CLIP_RATIO),
            ))),
            (None, Some(_)) => Err(Error::setting(
                "a clipping ratio needs a distortion to drive, such as clipper or rapp",
            )),
            (None, None) => Ok(None),
        }
    }
}

/// Turns modulated frames into a stream whose full scale is 1.
pub struct Output {
    path: Path,
    mixer: Mixer,
    ratio: f64,
    silence: Vec<C32>,
    gain: f32,
    power: f64,
    clamps: bool,
    governor: Option<Governor>,
    meter: Meter,
    analyser: Analyser,
    levels: Levels,
}

/// What has been written.
#[derive(Default)]
struct Levels {
    peak: f32,
    energy: f64,
    /// Samples inside frames, at the waveform's rate.
    active: u64,
    clamped: u64,
}

impl Output {
    /// An output at `ratio` times the waveform's rate, with the signal's centre at `offset`
    /// cycles per output sample. I and Q are clamped to full scale.
    pub fn new(
        waveform: &Waveform,
        options: &OutputOptions,
        ratio: f64,
        offset: f64,
    ) -> Result<Self> {
        let amplifier = options.amplifier()?;
        if let Some(warning) = amplifier.as_ref().and_then(|(d, ratio)| d.warning(*ratio)) {
            tracing::warn!("{warning}");
        }
        let amplifier = amplifier
            .as_ref()
            .map(|(distortion, ratio)| (distortion, *ratio));
        Self::with_amplifier(waveform, options, amplifier, ratio, offset)
    }

    /// As [`Self::new`], with `amplifier` in place of the options' distortion and clipping ratio.
    pub(crate) fn with_amplifier(
        waveform: &Waveform,
        options: &OutputOptions,
        amplifier: Option<(&Distortion, f64)>,
        ratio: f64,
        offset: f64,
    ) -> Result<Self> {
        let band = check_placement(waveform.layout(), ratio, offset)?;
        let default_backoff = if amplifier.is_some() {
            0.0
        } else {
            DEFAULT_BACKOFF_DB
        };
        let backoff = within(
            "backoff",
            options.backoff.unwrap_or(default_backoff),
            -40.0..=100.0,
        )?;
        let gain = 10f64.powf(-backoff / 20.0);
        let longest_gap = (MAX_GAP_SAMPLES / ratio) as usize;
        let gap = match (waveform.is_continuous(), options.gap) {
            (true, Some(1..)) => {
                let problem = format!("{} is continuous: leave out 'gap'", waveform.name());
                return Err(Error::setting(problem));
            }
            (true, _) => 0,
            (false, gap) => within("the gap", gap.unwrap_or(DEFAULT_GAP), 0..=longest_gap)?,
        };
        let symbol = WideSymbol::new(waveform.layout().fft_size(), amplifier)?;
        let path = Path::new(amplifier, ratio, band)?;
        let full_scale = amplifier.map_or(1.0, |(_, clip_ratio)| clip_ratio) / gain;
        // What is clamped at the waveform's own rate stays within that rate.
        let limit = if ratio > 1.0 {
            gain.recip() as f32
        } else {
            f32::INFINITY
        };
        let mut meter = Meter::new(waveform, symbol, full_scale as f32);
        Ok(Self {
            mixer: Mixer::new(offset),
            ratio,
            silence: vec![C32::ZERO; gap],
            gain: gain as f32,
            power: match path {
                Path::Linear(_) => gain * gain,
                Path::Distorted(_) => meter.expected_power(None),
            },
            path,
            clamps: true,
            governor: None,
            meter,
            analyser: Analyser::new(waveform, amplifier, band, limit)?,
            levels: Levels::default(),
        })
    }

    /// Leaves samples beyond full scale as they are, for an output that goes on to a channel
    /// model and meets no converter.
    pub fn unclamped(mut self) -> Self {
        self.clamps = false;
        self.analyser.unclamp();
        self
    }

    /// Allows in [`Self::power`] for what the modulator's `reducer` takes away or adds.
    pub fn behind(mut self, reducer: &mut dyn PeakReducer) -> Self {
        self.power = self.meter.expected_power(Some(reducer));
        self
    }

    /// Turns down each burst that would pass the leakage limit of `drive`. Its amplifier counts in
    /// the quality, whether this output applies it or only feeds it. One that is fed does the
    /// limiting, so nothing is clamped: that would fill the guard tones.
    pub(crate) fn governed(mut self, drive: &Drive, layout: &Layout) -> Result<Self> {
        let amplifier = (&drive.amplifier, drive.clip_ratio);
        self.meter
            .replace(WideSymbol::new(layout.fft_size(), Some(amplifier))?);
        self.clamps = matches!(self.path, Path::Distorted(_));
        if !self.clamps {
            self.analyser.feed(amplifier)?;
        }
        self.governor = Some(Governor::new(drive, layout));
        Ok(self)
    }

    /// The leakage of the last burst, if it is [governed](Self::governed).
    pub(crate) fn last_leakage(&self) -> Option<Leakage> {
        self.governor.as_ref().map(|governor| governor.last)
    }

    /// The mean power to expect of the symbols, which a [`Channel`](crate::impair::Channel) needs
    /// to know. A distortion takes less from the preamble, whose peaks are lower.
    pub fn power(&self) -> f64 {
        self.power
    }

    /// Takes a modulated frame, and appends it and its gap. Filters hold back the last hundred or
    /// so samples until more follow.
    pub fn process(&mut self, burst: &Burst, output: &mut Vec<C32>) {
        if burst.samples.is_empty() {
            return;
        }
        let start = output.len();
        let samples = match &mut self.governor {
            Some(governor) => governor.hold(&burst.samples),
            None => &burst.samples,
        };
        self.path.process(samples, output);
        self.path.process(&self.silence, output);
        self.analyser.measure(samples, &self.silence);
        self.scale(&mut output[start..]);
        self.levels.active += burst.samples.len() as u64;
        self.meter.measure(burst, self.clamps.then_some(self.ratio));
    }

    /// Appends what the filters hold back. More frames may follow.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        let start = output.len();
        self.path.finish(output);
        self.scale(&mut output[start..]);
    }

    /// The quality of all that has been sent.
    pub fn quality(&self) -> Quality {
        let levels = &self.levels;
        let mean = levels.energy / (levels.active as f64 * self.ratio);
        Quality {
            papr_db: (mean > 0.0).then(|| 10.0 * (f64::from(levels.peak) / mean).log10()),
            evm_db: self.meter.likeness.evm_db(),
            leakage_db: self
                .governor
                .as_ref()
                .map_or(self.meter.leakage, |governor| governor.total)
                .db(),
            adjacent_db: self.analyser.adjacent_db(),
            clamped: levels.clamped,
        }
    }

    fn scale(&mut self, samples: &mut [C32]) {
        self.mixer.process(samples);
        let limit = if self.clamps { 1.0 } else { f32::INFINITY };
        for block in samples.chunks_mut(1024) {
            self.levels.clamped += vectorized!(|_simd| clamp(block, self.gain, limit));
            let (peak, energy) = vectorized!(|simd| peak_and_energy(simd, block));
            self.levels.peak = self.levels.peak.max(peak);
            self.levels.energy += f64::from(energy);
        }
    }
}

/// The width around zero that the signal needs, as a share of the waveform's rate, if it fits.
fn check_placement(layout: &Layout, ratio: f64, offset: f64) -> Result<f64> {
    within(
        "the output's rate over the waveform's",
        ratio,
        1.0..=Resampler::MAX_RATIO,
    )?;
    let (low, high) = layout.band();
    let half = low.abs().max(high).min(0.5);
    if offset.is_nan() || offset.abs() + half / ratio > 0.5 {
        return Err(Error::setting(format!(
            "at this offset the signal crosses the edge of the output's band; the rate must be \
             at least {:.3} times the waveform's",
            2.0 * (offset.abs() * ratio + half)
        )));
    }
    Ok(2.0 * half)
}

#[inline(always)]
fn peak_and_energy<S: Simd>(simd: S, samples: &[C32]) -> (f32, f32) {
    let (mut peaks, mut energies) = (splat(simd, 0.0), splat(simd, 0.0));
    for at in vectors(samples.len()) {
        let powers = Complexes::load(simd, samples, at).norm_sqr();
        (peaks, energies) = (peaks.max(powers), energies + powers);
    }
    let rest = samples
        .chunks_exact(LANES)
        .remainder()
        .iter()
        .map(C32::norm_sqr);
    let whole = (peaks.reduce_max(), energies.reduce_sum());
    rest.fold(whole, |(peak, energy), power| {
        (peak.max(power), energy + power)
    })
}
