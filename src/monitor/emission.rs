//! What `loopback`'s amplifier puts out, over a band wide enough to hold its leakage.
//!
//! The receiver's samples are filtered to the capture's rate, so the first bursts are passed through
//! the amplifier again here, and kept at its own rate.

use std::sync::{Arc, Mutex};

use super::detail::curve;
use super::view::TransmitterView;
use super::{decibels, rounded};
use crate::Result;
use crate::blocks::Consumer;
use crate::dsp::{C32, Resampler, Spectrum};
use crate::impair::{Amplifier, Distortion, OVERSAMPLING, PASSBAND};
use crate::lock::lock;
use crate::transmit::{Burst, Drive, Governor, Quality};
use crate::waveform::Waveform;

/// Bursts are measured until they make so many samples: 500 spectra, which average to 0.2 dB.
const MEASURED: usize = 1 << 16;
const BINS: usize = 512;

/// Takes the bursts on their way to the amplifier. Clones share one state.
#[derive(Clone)]
pub(crate) struct Emission(Arc<Mutex<State>>);

struct State {
    waveform: Waveform,
    amplifier: Option<(Distortion, f64)>,
    drive: Option<Drive>,
    governor: Option<Governor>,
    /// The occupied band, in cycles per sample.
    band: (f64, f64),
    samples: Vec<C32>,
    /// The view of `samples`, once it has been asked for.
    view: Option<TransmitterView>,
}

impl Emission {
    /// `amplifier` comes with its clipping ratio, and a `drive` for a leakage limit overrides both.
    pub fn new(
        waveform: &Waveform,
        amplifier: Option<(Distortion, f64)>,
        drive: Option<Drive>,
    ) -> Self {
        let driven = drive
            .as_ref()
            .map(|drive| (drive.amplifier.clone(), drive.clip_ratio));
        Self(Arc::new(Mutex::new(State {
            band: waveform.layout().band(),
            waveform: waveform.clone(),
            amplifier: driven.or(amplifier),
            drive,
            governor: None,
            samples: Vec::new(),
            view: None,
        })))
    }

    /// `quality` is that of the whole run, once it has ended. `None` before the first burst.
    pub(super) fn view(&self, quality: Option<&Quality>) -> Option<TransmitterView> {
        let mut state = lock(&self.0);
        if state.view.is_none() && !state.samples.is_empty() {
            state.view = state.measure().ok();
        }
        let mut view = state.view.clone()?;
        if let Some(quality) = quality {
            let figure = |db: Option<f64>| db.map(|db| rounded(db as f32));
            view.papr_db = figure(quality.papr_db);
            view.evm_db = figure(quality.evm_db);
            view.leakage_db = figure(quality.leakage_db);
        }
        Some(view)
    }
}

impl Consumer<Burst> for Emission {
    fn consume(&mut self, burst: &Burst) -> Result<()> {
        let state = &mut *lock(&self.0);
        if state.samples.len() < MEASURED {
            let layout = &state.waveform.mode(&burst.header).layout;
            state.samples.extend_from_slice(match &state.drive {
                Some(drive) => (state
                    .governor
                    .get_or_insert_with(|| Governor::new(drive, layout)))
                .hold(burst.samples()),
                None => burst.samples(),
            });
            (state.band, state.view) = (layout.band(), None);
        }
        Ok(())
    }
}

impl State {
    fn measure(&self) -> Result<TransmitterView> {
        let (input, output) = self.amplify()?;
        // The distortion is y - a x, where a = <y, x> / <x, x> is the mean gain (Bussgang).
        let pairs = || output.iter().zip(&input);
        let gain = pairs().map(|(y, x)| y * x.conj()).sum::<C32>() / energy(&input);
        let distortion: Vec<C32> = pairs().map(|(y, x)| y - gain * x).collect();

        let (output_power, distortion_power) = (spectrum(&output), spectrum(&distortion));
        let within = self.mean(&output_power, 0.0);
        let relative = |power: &[f64]| power.iter().map(|p| decibels(p / within)).collect();
        let leakage = f64::max(
            self.mean(&distortion_power, -1.0),
            self.mean(&distortion_power, 1.0),
        );
        let amplifier = self.amplifier.as_ref();
        Ok(TransmitterView {
            amplifier: amplifier.map(|(distortion, _)| distortion.to_string()),
            clip_ratio: amplifier.map(|&(_, ratio)| ratio),
            curve: amplifier
                .map(|(distortion, ratio)| curve(|r| distortion.curve(r / *ratio as f32) * r)),
            input_papr_db: papr_db(&input),
            papr_db: Some(papr_db(&output)),
            evm_db: None,
            leakage_db: amplifier.map(|_| decibels(leakage / within)),
            limit_db: self.drive.as_ref().map(|drive| drive.max_leakage),
            oversampling: OVERSAMPLING,
            band: self.band,
            output_db: relative(&output_power),
            distortion_db: amplifier.map_or_else(Vec::new, |_| relative(&distortion_power)),
        })
    }

    /// The amplifier's input and output, at its own rate.
    fn amplify(&self) -> Result<(Vec<C32>, Vec<C32>)> {
        let (factor, (low, high)) = (OVERSAMPLING as f64, self.band);
        let width = PASSBAND.max(2.0 * high.max(-low));
        let (mut resampler, mut input) = (Resampler::new(factor, width)?, Vec::new());
        resampler.process(&self.samples, &mut input);
        resampler.finish(&mut input);
        let Some((distortion, clip_ratio)) = &self.amplifier else {
            return Ok((input.clone(), input));
        };
        let mut amplifier = Amplifier::resampling(distortion, *clip_ratio, factor, width)?;
        let mut output = Vec::new();
        amplifier.process(&self.samples, &mut output);
        amplifier.finish(&mut output);
        Ok((input, output))
    }

    /// The mean of `power` over the occupied band, moved by `side` times its width.
    fn mean(&self, power: &[f64], side: f64) -> f64 {
        let (low, high) = self.band;
        let bin = |frequency: f64| {
            let share = 0.5 + (frequency + side * (high - low)) / OVERSAMPLING as f64;
            ((share * BINS as f64).round() as usize).min(BINS)
        };
        let bins = &power[bin(low)..bin(high)];
        bins.iter().sum::<f64>() / bins.len() as f64
    }
}

fn spectrum(samples: &[C32]) -> Vec<f64> {
    let mut spectrum = Spectrum::new(BINS);
    spectrum.push(samples);
    spectrum.power().collect()
}

fn energy(samples: &[C32]) -> f32 {
    samples.iter().map(C32::norm_sqr).sum()
}

fn papr_db(samples: &[C32]) -> f32 {
    let peak = samples.iter().map(C32::norm_sqr).fold(0.0, f32::max);
    decibels((peak * samples.len() as f32 / energy(samples)).into())
}
