//! Finding which known waveform a capture holds, by trying to receive it.

use std::cell::Cell;

use super::{Excerpt, Ofdm, broadcast};
use crate::compensate::{CompensationOptions, Effort};
use crate::output::{Broadcast, Overflows, Tally};
use crate::receive::{Frame, FrontEndOptions, Scout, Sighting, snapped};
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
    /// The mean power of their preambles.
    pub power: f64,
}

impl Identity {
    /// With no frames yet.
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            setup,
            frames: 0,
            good_frames: 0,
            clean_frames: 0,
            unsupported: Vec::new(),
            overflows: Overflows::default(),
            broadcast: None,
            snr_db: 0.0,
            cfo: 0.0,
            power: 0.0,
        }
    }

    pub fn is_mostly_unsupported(&self) -> bool {
        self.unsupported.iter().map(|kind| kind.1).sum::<u64>() > self.frames as u64
    }

    /// The signal's centre, in cycles per sample of the capture as it is stored.
    pub(super) fn centre(&self) -> f64 {
        let FrontEndOptions {
            ratio,
            offset,
            swap_iq,
            ..
        } = self.setup.front_end;
        (offset + self.cfo / ratio) * if swap_iq { -1.0 } else { 1.0 }
    }

    /// Whether anything was decoded.
    pub fn has_good(&self) -> bool {
        self.good_frames > 0 || self.broadcast.is_some_and(|it| it.good > 0)
    }
}

impl Setup {
    fn new(waveform: &Waveform, ratio: f64, offset: f64) -> Self {
        Self {
            waveform: waveform.clone(),
            front_end: FrontEndOptions {
                ratio,
                offset,
                ..FrontEndOptions::default()
            },
        }
    }

    /// The same place in the capture, with I and Q exchanged.
    pub(super) fn mirrored(&self) -> Self {
        let mut other = self.clone();
        (other.front_end.swap_iq, other.front_end.offset) =
            (!self.front_end.swap_iq, 0.0 - self.front_end.offset);
        other
    }

    pub(super) fn sighted(seen: &Sighting, ratio: f64) -> Self {
        let rate = ratio * Waveform::WIFI_RATES[0];
        let mut setup = Self::new(
            &Waveform::wifi(),
            ratio,
            snapped(seen.offset * rate, None) / rate,
        );
        setup.front_end.swap_iq = seen.swap_iq;
        setup
    }
}

/// A scout for channels of 20 MHz either way up, and the capture's `rate` over theirs.
pub(super) fn scout(rate: Option<f64>) -> (Option<Scout>, f64) {
    let ratio = rate.map_or(1.0, |rate| (rate / Waveform::WIFI_RATES[0]).max(1.0));
    (Scout::new(ratio, None), ratio)
}

/// The Wi-Fi channels of an excerpt, strongest first.
fn scouted(excerpt: &Excerpt, rate: Option<f64>) -> Vec<Setup> {
    let (Some(mut scout), ratio) = scout(rate) else {
        return Vec::new();
    };
    scout.push(excerpt.samples());
    scout
        .take_sightings()
        .iter()
        .map(|seen| Setup::sighted(seen, ratio))
        .collect()
}

/// `asked`, and then the presets.
fn waveforms(asked: &Setup) -> Vec<Waveform> {
    let presets = Waveform::PRESETS
        .iter()
        .filter_map(|name| Waveform::load(name).ok());
    let others = presets.filter(|preset| preset.name() != asked.waveform.name());
    [asked.waveform.clone()].into_iter().chain(others).collect()
}

/// Tries only these `setups`, any Wi-Fi channels, and the presets as they are. Nothing is mended,
/// since frames that are read the wrong way look like ones on a moving channel, which is slow to follow.
pub(super) fn at_first_sight(
    excerpt: &Excerpt,
    rate: Option<f64>,
    mut setups: Vec<Setup>,
) -> Option<Identity> {
    setups.extend(scouted(excerpt, rate));
    setups.extend(
        waveforms(&setups[0])
            .iter()
            .map(|it| Setup::new(it, 1.0, 0.0)),
    );
    let found = setups
        .into_iter()
        .filter_map(|setup| measure(excerpt, setup, &CompensationOptions::off(), Effort::Off));
    found.into_iter().find(Identity::has_good)
}

/// Tries what the user `asked`, any Wi-Fi channels, and then each preset either way up: at the capture's own
/// rate, at the round rates that fit the occupied `band`, and at the rate that fits its symbols. DVB-T is
/// tried only at that. If the band `is_one_of_several`, only what lies there is tried.
pub(super) fn identify(
    excerpt: &Excerpt,
    band: Option<(f64, f64)>,
    rate: Option<f64>,
    asked: &Setup,
    is_one_of_several: bool,
) -> Option<Identity> {
    let waveforms = waveforms(asked);
    // Real samples hold their signal round a quarter of the rate, and its image.
    let is_real =
        !excerpt.samples().is_empty() && excerpt.samples().iter().all(|sample| sample.im == 0.0);
    let width = band.map(|(low, high)| high - low);
    let centre = band.map_or(0.0, |(low, high)| low.midpoint(high));
    let places = [(1.0, 0.0), (2.0, 0.25), (2.0, -0.25)]
        .into_iter()
        .take(if is_real { 3 } else { 1 });
    let plain = places.flat_map(|(ratio, centre)| {
        waveforms
            .iter()
            .map(move |it| Setup::new(it, ratio, centre))
    });
    let resampled = waveforms.iter().flat_map(|it| {
        let ratios = width.map(|width| likely_ratios(it, width, rate, asked.front_end.ratio));
        (ratios.into_iter().flatten()).map(|ratio| Setup::new(it, ratio, centre))
    });
    let is_settled = Cell::new(false);
    let symbols = std::iter::once_with(|| (!is_settled.get()).then(|| excerpt.ofdm())?).flatten();
    let told = asked.front_end.offset;
    let centres = |ratio: f64| {
        [told]
            .into_iter()
            .chain(((centre - told).abs() * ratio > SAME_CENTRE).then_some(centre))
    };
    let ratios = symbols.flat_map(|ofdm| broadcast::ratios(ofdm, width, rate));
    let television = ratios.flat_map(|ratio| {
        let waveform = Waveform::dvb_t(Default::default(), Default::default());
        centres(ratio).map(move |centre| Setup::new(&waveform, ratio, centre))
    });
    let measured = waveforms.iter().flat_map(|it| {
        let ratio = excerpt.ofdm().and_then(|ofdm| fitting_ratio(it, ofdm));
        ratio
            .into_iter()
            .flat_map(move |ratio| centres(ratio).map(move |centre| Setup::new(it, ratio, centre)))
    });
    let either_way = |setup: Setup| [setup.clone(), setup.mirrored()];
    let channels = std::iter::once_with(|| scouted(excerpt, rate)).flatten();
    let anywhere = [asked.clone()]
        .into_iter()
        .chain(channels)
        .chain(plain.flat_map(either_way));
    let there = television
        .chain(resampled)
        .chain(measured)
        .flat_map(either_way);
    let trials = anywhere
        .take(if is_one_of_several { 0 } else { usize::MAX })
        .chain(there);
    let is_there = |setup: &Setup| {
        !is_one_of_several || (setup.front_end.offset.abs() - centre.abs()).abs() < SAME_CENTRE
    };
    let mut best: Option<Identity> = None;
    for trial in trials.filter(is_there) {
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
        let Some(found) = attempt(excerpt, trial) else {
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

/// The ratio of rates at which `waveform` has these symbols, as a simple fraction if it is near one.
fn fitting_ratio(waveform: &Waveform, ofdm: Ofdm) -> Option<f64> {
    const TOLERANCE: f64 = 1e-3;
    let layout = waveform.layout();
    let (ratio, (low, high)) = (ofdm.symbol / layout.fft_size() as f64, layout.band());
    // Bursts that come at random times blur the prefix's length, and 802.11 has two.
    let prefixes = ofdm.prefix / (ratio * layout.prefix() as f64);
    let mut fractions =
        (1..=128).map(|parts| (ratio * f64::from(parts)).round() / f64::from(parts));
    let simple = fractions
        .find(|near| (near / ratio - 1.0).abs() < TOLERANCE)
        .unwrap_or(ratio);
    (simple != 1.0 && ratio > high - low && (0.4..1.3).contains(&prefixes)).then_some(simple)
}

/// What `rx` gets by default.
pub(super) fn compensated(excerpt: &Excerpt, setup: &Setup) -> Option<Identity> {
    measure(
        excerpt,
        setup.clone(),
        &CompensationOptions::default(),
        Effort::Full,
    )
}

/// What it gets without compensation.
pub(super) fn attempt(excerpt: &Excerpt, setup: Setup) -> Option<Identity> {
    measure(excerpt, setup, &CompensationOptions::off(), Effort::Full)
}

fn measure(
    excerpt: &Excerpt,
    setup: Setup,
    compensation: &CompensationOptions,
    effort: Effort,
) -> Option<Identity> {
    // An 802.11 header has only a parity bit, so other signals can pass for one, but not well.
    const CONVINCING_SNR_DB: f32 = 3.0;
    const CONVINCING_ALONE_DB: f64 = 15.0;
    let mut probe = setup.clone();
    probe.front_end.adc = compensation.adc;
    if !setup.waveform.is_continuous() && !excerpt.has_header(&probe) {
        return None;
    }
    let mut found = Identity::new(setup.clone());
    let mut tally = Tally::default();
    let receiver = excerpt.receive(&setup, (compensation, effort), |frame| {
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
            found.power += (10f64.powf(f64::from(frame.level_db()) / 10.0) - found.power)
                / found.frames as f64;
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
