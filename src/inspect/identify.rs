//! Finding which known waveform a capture holds, by trying to receive it.

use std::cell::Cell;

use super::{Excerpt, Ofdm, Statistics, broadcast};
use crate::compensate::CompensationOptions;
use crate::output::{Broadcast, Overflows, Tally};
use crate::receive::{Frame, FrontEndOptions};
use crate::settings::rounded;
use crate::waveform::{Unsupported, Waveform};

/// How far a ratio of rates may be from the one that the band's width suggests.
const WIDTH_TOLERANCE: f64 = 0.08;
const RATIOS_TRIED: usize = 4;
const SETTLING_FRAMES: usize = 20;

/// Sync takes up an offset of this share of the waveform's rate.
pub(super) const SAME_CENTRE: f64 = 0.01;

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
    /// What DVB-T said of itself, if there was enough of it.
    pub broadcast: Option<Broadcast>,
    /// Means over the frames. The carrier offset is in cycles per waveform sample.
    pub snr_db: f64,
    pub cfo: f64,
}

impl Identity {
    pub fn is_mostly_unsupported(&self) -> bool {
        self.unsupported.iter().map(|kind| kind.1).sum::<u64>() > self.frames as u64
    }

    /// Whether anything was decoded.
    pub fn has_good(&self) -> bool {
        self.good_frames > 0 || self.broadcast.is_some_and(|it| it.good > 0)
    }
}

/// Tries what the user `asked`, then each preset either way up: at the capture's own rate, and at
/// the round rates that fit the occupied band. DVB-T is tried where its symbols fit.
pub(super) fn identify(
    excerpt: &Excerpt,
    statistics: &Statistics,
    rate: Option<f64>,
    asked: &Setup,
) -> Option<Identity> {
    let presets = Waveform::PRESETS
        .iter()
        .filter_map(|name| Waveform::load(name).ok());
    let others = presets.filter(|preset| preset.name() != asked.waveform.name());
    let waveforms: Vec<Waveform> = [asked.waveform.clone()].into_iter().chain(others).collect();
    let mirrored = |(waveform, ratio, centre): (Waveform, f64, f64)| {
        [(false, centre), (true, -centre)].map(|(swap_iq, offset)| Setup {
            waveform: waveform.clone(),
            front_end: FrontEndOptions {
                ratio,
                offset,
                swap_iq,
                ..FrontEndOptions::default()
            },
        })
    };
    let width = statistics.band.map(|(low, high)| high - low);
    let centre = statistics
        .band
        .map_or(0.0, |(low, high)| low.midpoint(high));
    let plain = waveforms.iter().map(|it| (it.clone(), 1.0, 0.0));
    let resampled = waveforms.iter().flat_map(|it| {
        let ratios = width.map(|width| likely_ratios(it, width, rate, asked.front_end.ratio));
        (ratios.into_iter().flatten()).map(|ratio| (it.clone(), ratio, centre))
    });
    let is_settled = Cell::new(false);
    let measure = || (!is_settled.get()).then(|| Ofdm::measure(excerpt.whole()))?;
    let symbols = std::iter::once_with(measure).flatten();
    let ratios = symbols.flat_map(|ofdm| broadcast::ratios(ofdm, width, rate));
    let television = ratios.flat_map(|ratio| {
        let (told, waveform) = (
            asked.front_end.offset,
            Waveform::dvb_t(Default::default(), Default::default()),
        );
        let other = ((centre - told).abs() * ratio > SAME_CENTRE).then_some(centre);
        ([told].into_iter().chain(other)).map(move |centre| (waveform.clone(), ratio, centre))
    });
    let others = plain.chain(television).chain(resampled).flat_map(mirrored);
    let mut best: Option<Identity> = None;
    for trial in [asked.clone()].into_iter().chain(others) {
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
        let Some(found) = attempt(excerpt, trial, &CompensationOptions::off()) else {
            continue;
        };
        if found.good_frames > 0 || found.is_mostly_unsupported() || found.setup.waveform.is_dvb_t()
        {
            return Some(found);
        }
        is_settled.set(is_settled.get() || found.frames >= SETTLING_FRAMES);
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
pub(super) fn compensated(excerpt: &Excerpt, setup: &Setup) -> Option<Identity> {
    attempt(excerpt, setup.clone(), &CompensationOptions::default())
}

pub(super) fn attempt(
    excerpt: &Excerpt,
    setup: Setup,
    compensation: &CompensationOptions,
) -> Option<Identity> {
    // An 802.11 header has only a parity bit, so other signals can pass for one, but not well.
    const CONVINCING_SNR_DB: f32 = 3.0;
    const CONVINCING_ALONE_DB: f64 = 15.0;
    let mut found = Identity {
        setup: setup.clone(),
        frames: 0,
        good_frames: 0,
        clean_frames: 0,
        unsupported: Vec::new(),
        overflows: Overflows::default(),
        broadcast: None,
        snr_db: 0.0,
        cfo: 0.0,
    };
    let mut tally = Tally::default();
    let receiver = excerpt.receive(&setup, compensation, |frame| {
        let is_wifi = frame.waveform().is_wifi();
        if is_wifi && !frame.ok() && frame.snr_db() <= CONVINCING_SNR_DB {
            return;
        }
        tally.add(frame);
        if let Some((record, _)) = frame.records().next() {
            found.frames += 1;
            found.good_frames += usize::from(record.ok);
            found.clean_frames += usize::from(record.ok || is_wifi && is_clean(frame));
            found.snr_db += (f64::from(frame.snr_db()) - found.snr_db) / found.frames as f64;
            found.cfo += (frame.cfo() - found.cfo) / found.frames as f64;
        }
    })?;
    (found.overflows, found.broadcast) = (tally.overflows, tally.broadcast);
    found.unsupported.extend(receiver.unsupported());
    if let Some(waveform) = receiver.sighted() {
        found.setup.waveform = waveform.clone();
        return Some(found);
    }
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
