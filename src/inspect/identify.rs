//! Finding which known waveform a capture holds, by trying to receive it.

use super::Statistics;
use crate::compensate::{CompensationOptions, Pipeline};
use crate::dsp::C32;
use crate::output::Overflows;
use crate::receive::{Frame, FrontEndOptions};
use crate::settings::rounded;
use crate::waveform::{Unsupported, Waveform};

/// How far a ratio of rates may be from the one that the band's width suggests.
const WIDTH_TOLERANCE: f64 = 0.08;
const RATIOS_TRIED: usize = 4;
const SETTLING_FRAMES: usize = 20;

/// One way to receive a capture.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub waveform: Waveform,
    pub front_end: FrontEndOptions,
}

/// A way to receive a capture, and what it gave without compensation.
#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub setup: Setup,
    pub frames: usize,
    pub good_frames: usize,
    /// Frames whose tones leave no room for an error, good or not.
    pub clean_frames: usize,
    /// Frames of kinds that are beyond the receiver. They are not among the others.
    pub unsupported: Vec<(Unsupported, u64)>,
    pub overflows: Overflows,
    /// Means over the frames. The carrier offset is in cycles per waveform sample.
    pub snr_db: f64,
    pub cfo: f64,
}

impl Identity {
    pub fn is_mostly_unsupported(&self) -> bool {
        self.unsupported.iter().map(|kind| kind.1).sum::<u64>() > self.frames as u64
    }
}

/// Tries what the user `asked`, then each preset either way up: at the capture's own rate, and at
/// the round rates that fit the occupied band.
pub(super) fn identify(
    samples: &[C32],
    statistics: &Statistics,
    rate: Option<f64>,
    asked: &Setup,
) -> Option<Identity> {
    let presets = Waveform::PRESETS
        .iter()
        .filter_map(|name| Waveform::load(name).ok());
    let others = presets.filter(|preset| preset.name() != asked.waveform.name());
    let waveforms: Vec<Waveform> = [asked.waveform.clone()].into_iter().chain(others).collect();
    let mut trials = vec![asked.clone()];
    let mut add = |waveform: &Waveform, ratio, centre: f64| {
        for swap_iq in [false, true] {
            let offset = if swap_iq { -centre } else { centre };
            let front_end = FrontEndOptions {
                ratio,
                offset,
                swap_iq,
                ..FrontEndOptions::default()
            };
            trials.push(Setup {
                waveform: waveform.clone(),
                front_end,
            });
        }
    };
    waveforms
        .iter()
        .for_each(|waveform| add(waveform, 1.0, 0.0));
    if let Some((low, high)) = statistics.band {
        for waveform in &waveforms {
            for ratio in likely_ratios(waveform, high - low, rate, asked.front_end.ratio) {
                add(waveform, ratio, low.midpoint(high));
            }
        }
    }
    let mut best: Option<Identity> = None;
    for trial in trials {
        // So many headers settle the waveform and which way up it is, though not its rate.
        let is_ruled_out = |best: &Identity| {
            let (known, other) = (&best.setup, &trial);
            best.frames >= SETTLING_FRAMES
                && (known.waveform.name() != other.waveform.name()
                    || known.front_end.swap_iq != other.front_end.swap_iq
                    || known.is_like(other))
        };
        if best.as_ref().is_some_and(is_ruled_out) {
            continue;
        }
        let Some(found) = attempt(samples, trial, &CompensationOptions::off()) else {
            continue;
        };
        if found.good_frames > 0 || found.is_mostly_unsupported() {
            return Some(found);
        }
        best = best
            .filter(|best| best.snr_db + 1.0 > found.snr_db)
            .or(Some(found));
    }
    best
}

/// The width is good to a few percent and the receiver needs a few parts in ten thousand, but
/// people choose round rates and simple ratios.
fn likely_ratios(waveform: &Waveform, width: f64, rate: Option<f64>, told: f64) -> Vec<f64> {
    let (low, high) = waveform.layout().band();
    let rough = (high - low) / width;
    let mut ratios = vec![told];
    if let Some(rate) = rate {
        let round_rates = [1, 2].map(|digits| rounded(rate / rough, digits));
        ratios.extend(
            Waveform::WIFI_RATES
                .iter()
                .filter(|_| waveform.is_wifi())
                .chain(&round_rates)
                .map(|own| rate / own),
        );
    }
    ratios.extend([1.0, 2.0, 4.0, 5.0, 3.0].map(|parts| (rough * parts).round() / parts));
    let mut chosen: Vec<f64> = Vec::new();
    for ratio in ratios {
        let new = chosen
            .iter()
            .all(|known| (known / ratio - 1.0).abs() > 1e-6);
        if new && ratio > 1.0 && (ratio / rough - 1.0).abs() < WIDTH_TOLERANCE {
            chosen.push(ratio);
        }
    }
    chosen.truncate(RATIOS_TRIED);
    chosen
}

/// What `rx` gets by default.
pub(super) fn compensated(samples: &[C32], setup: &Setup) -> Option<Identity> {
    attempt(samples, setup.clone(), &CompensationOptions::default())
}

pub(super) fn attempt(
    samples: &[C32],
    setup: Setup,
    compensation: &CompensationOptions,
) -> Option<Identity> {
    // An 802.11 header has only a parity bit, so other signals can pass for one, but not well.
    const CONVINCING_SNR_DB: f32 = 3.0;
    const CONVINCING_ALONE_DB: f64 = 15.0;
    let mut receiver = Pipeline::new(&setup.waveform, &setup.front_end, compensation).ok()?;
    let mut found = Identity {
        setup,
        frames: 0,
        good_frames: 0,
        clean_frames: 0,
        unsupported: Vec::new(),
        overflows: Overflows::default(),
        snr_db: 0.0,
        cfo: 0.0,
    };
    let mut count = |frame: &Frame| {
        if frame.ok() || !frame.waveform().is_wifi() || frame.snr_db() > CONVINCING_SNR_DB {
            found.frames += 1;
            found.overflows.add(frame);
            found.good_frames += usize::from(frame.ok());
            found.clean_frames += usize::from(frame.ok() || is_clean(frame));
            found.snr_db += (f64::from(frame.snr_db()) - found.snr_db) / found.frames as f64;
            found.cfo += (frame.cfo() - found.cfo) / found.frames as f64;
        }
    };
    receiver.process(samples, &mut count);
    receiver.finish(&mut count);
    found.unsupported.extend(receiver.unsupported());
    let is_stray = found.setup.waveform.is_wifi()
        && (found.frames, found.good_frames) == (1, 0)
        && found.snr_db < CONVINCING_ALONE_DB;
    (found.frames > 0 && !is_stray || !found.unsupported.is_empty()).then_some(found)
}

/// Whether, in every symbol, the error's power is under a quarter of the squared distance to a
/// decision boundary. Noise then turns one value in 200, which any of 802.11's codes corrects.
/// Tones that fall at random have two thirds of that squared distance.
fn is_clean(frame: &Frame) -> bool {
    let (modulation, columns) = (frame.header().modulation, frame.layout().data());
    let limit = 0.25 * (modulation.min_distance() / 2.0).powi(2) * columns.len() as f32;
    frame.payload_rows().all(|row| {
        let tones = columns.iter().map(|&at| frame.estimate().tones()[row][at]);
        let errors = tones.map(|tone| (tone - modulation.decide(tone)).norm_sqr());
        errors.sum::<f32>() < limit
    })
}
