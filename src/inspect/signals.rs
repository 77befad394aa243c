//! Every signal in a capture: those that were decoded, and any other that stands out of the spectrum.

use super::identify::identify;
use super::{Excerpt, Identity, Setup, Statistics};
use crate::dsp::{Occupancy, Rails};
use crate::receive::Sighting;
use crate::waveform::Waveform;

/// A signal stands so far above what lies between it and any stronger one, in dB.
const PROMINENT_DB: f64 = 10.0;
/// This far below the strongest, in dB, a hump may be its image or a product of saturation.
const GHOST_DB: f64 = 20.0;
/// Noise behind a receiver's filter fills at least this share of the rate.
const FILTERED_NOISE: f64 = 0.6;
/// So many unknown ones are tried with the receiver.
const TRIED: usize = 3;

/// In cycles per sample of the capture, as it is stored.
#[derive(Clone, Debug)]
pub(crate) struct Occupant {
    pub centre: f64,
    pub width: f64,
    /// For a known waveform, that of its frames. Otherwise it is the mean over the capture.
    pub power: f64,
    pub waveform: Option<String>,
}

impl Occupant {
    fn of(waveform: &Waveform, ratio: f64, centre: f64, power: f64) -> Self {
        let (low, high) = waveform.layout().band();
        Self {
            centre,
            width: (high - low) / ratio,
            power,
            waveform: Some(waveform.name().into()),
        }
    }

    pub(super) fn identified(found: &Identity) -> Self {
        let setup = &found.setup;
        Self::of(
            &setup.waveform,
            setup.front_end.ratio,
            found.centre(),
            found.power,
        )
    }

    fn band(&self) -> (f64, f64) {
        (
            self.centre - self.width / 2.0,
            self.centre + self.width / 2.0,
        )
    }
}

/// The Wi-Fi `channels` at their ratio, what was `found` in the `excerpt`, and the rest, lowest first.
pub(super) fn list(
    (channels, ratio): (&[Sighting], f64),
    found: Option<&Identity>,
    (excerpt, statistics): (&Excerpt, &Statistics),
    (rate, asked): (Option<f64>, &Setup),
) -> Vec<Occupant> {
    let sighted = |seen: &Sighting| {
        let centre = if seen.swap_iq {
            -seen.offset
        } else {
            seen.offset
        };
        Occupant::of(&Waveform::wifi(), ratio, centre, seen.power.into())
    };
    let mut signals: Vec<_> = channels.iter().map(sighted).collect();
    if let Some(own) = found.map(Occupant::identified) {
        signals.retain(|other| (other.centre - own.centre).abs() > 0.05 * own.width);
        signals.push(own);
    }
    let humps = humps(statistics, &signals);
    let is_alone = signals.is_empty() && humps.len() == 1;
    for (rank, hump) in humps.into_iter().enumerate() {
        if hump.width > FILTERED_NOISE && excerpt.ofdm().is_none() {
            continue;
        }
        let is_own = |it: &Occupant| (it.centre - hump.centre).abs() < hump.width / 2.0;
        let known = (rank < TRIED && !is_alone)
            .then(|| identify(excerpt, Some(hump.band()), rate, asked, true));
        let known = known.flatten().map(|found| Occupant::identified(&found));
        signals.push(known.filter(is_own).unwrap_or(hump));
    }
    signals.sort_by(|a, b| a.centre.total_cmp(&b.centre));
    signals
}

/// What fills the band that the `statistics` show, or else the strongest known signal of several there.
pub(super) fn principal(
    excerpt: &Excerpt,
    statistics: &Statistics,
    rate: Option<f64>,
    asked: &Setup,
) -> Option<Identity> {
    identify(excerpt, statistics.band, rate, asked, false).or_else(|| {
        let humps = Some(humps(statistics, &[])).filter(|humps| humps.len() > 1)?;
        let found = humps
            .iter()
            .take(TRIED)
            .filter_map(|hump| identify(excerpt, Some(hump.band()), rate, asked, true));
        found
            .into_iter()
            .find(|it| it.has_good() || it.setup.waveform.is_dvb_t())
    })
}

/// The prominent parts of the spectrum beside the `known` signals, strongest first.
fn humps(statistics: &Statistics, known: &[Occupant]) -> Vec<Occupant> {
    let power: Vec<_> = statistics.spectrum.power().collect();
    let (occupancy, bins) = (Occupancy::new(&power, false), power.len());
    let (levels, frequency) = (occupancy.decibels(), |bin: usize| {
        bin as f64 / bins as f64 - 0.5
    });
    let covers = |signal: &Occupant, at: f64| {
        (at - signal.centre - (at - signal.centre).round()).abs() < signal.width / 2.0
    };
    let mut is_taken: Vec<_> = (0..bins)
        .map(|bin| known.iter().any(|it| covers(it, frequency(bin))))
        .collect();
    let mut order: Vec<_> = (0..bins).collect();
    order.sort_by(|&a, &b| levels[b].total_cmp(&levels[a]));
    let mut humps = Vec::new();
    for &top in &order {
        if is_taken[top] {
            continue;
        }
        let reach = |step: usize| {
            let onwards = (1..bins).map(|count| (top + count * step) % bins);
            onwards
                .take_while(|&bin| !is_taken[bin] && levels[bin] > levels[top] - PROMINENT_DB)
                .count()
        };
        let (below, above) = (reach(bins - 1), reach(1));
        let (first, len) = (top + bins - below, below + above + 1);
        let is_skirt =
            len >= bins || is_taken[(first + bins - 1) % bins] || is_taken[(first + len) % bins];
        let own = (first..first + len).map(|bin| bin % bins);
        own.clone().for_each(|bin| is_taken[bin] = true);
        let centre = frequency(first) + (len - 1) as f64 / 2.0 / bins as f64;
        let has_cause = statistics.rails != Rails::NONE
            || known.iter().chain(&humps).any(|it| covers(it, -centre));
        let is_real_image = statistics.is_real() && centre - centre.round() < 0.0;
        if !(is_skirt || is_real_image || has_cause && levels[top] < levels[order[0]] - GHOST_DB) {
            humps.push(Occupant {
                centre: centre - centre.round(),
                width: len as f64 / bins as f64,
                power: own.map(|bin| power[bin]).sum(),
                waveform: None,
            });
        }
    }
    // A tone's skirts outlast the smoothing.
    humps.retain(|hump| hump.width * bins as f64 > 8.0 && statistics.lone_tone.is_none());
    humps
}
