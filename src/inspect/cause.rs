//! Why a capture gave no good frame.

use super::identify::{Identity, SAME_CENTRE};
use super::signals::principal;
use super::{Excerpt, Misreading, Ofdm, Setup, Statistics, dsss, frequency, span};
use crate::capture::Format;
use crate::settings::{rounded, si};
use crate::waveform::Waveform;

/// Shorter than this, a capture cannot hold even an 802.11 acknowledgement.
const SHORTEST_FRAME: u64 = 480;
const HEAVY_SATURATION: f64 = 0.2;

pub(super) const ONLY_DSSS: &str = "the frames are 802.11b, which is not OFDM; listen longer for data frames, or try a 5 GHz channel";

/// What to say when most frames are of kinds that cannot be decoded.
pub(crate) fn beyond_the_receiver(waveform: &Waveform) -> &'static str {
    match waveform.is_dvb_t() {
        true => "unclip decodes DVB-T, but neither its hierarchical modes nor DVB-T2",
        false => "unclip decodes frames of one spatial stream in 20 MHz, up to 802.11ac",
    }
}

/// What a receiver was told.
pub(crate) struct Attempt {
    pub setup: Setup,
    pub rate: Option<f64>,
    /// What the content suggested, if the capture was read as something else.
    pub likelier_format: Option<Format>,
    /// How the capture is stored, if it is one.
    pub format: Option<Format>,
    /// For a radio: the signal's frequency as it was given, and the correction in ppm.
    pub radio: Option<(f64, f64)>,
    /// The mean SNR of the frames that it found, if there were any.
    pub snr_db: Option<f64>,
}

/// One line on why `attempt` gave no good frame, with the cure if there is one.
pub(crate) fn likeliest_cause(excerpt: &Excerpt, attempt: &Attempt) -> String {
    let statistics = Statistics::of(excerpt.opening());
    if let Some(fault) = fault_in_the_samples(&statistics, attempt.likelier_format) {
        return fault;
    }
    // Every known waveform leaves guard bands, so a flat spectrum is not worth the search.
    let asked = &attempt.setup;
    let found = statistics
        .band
        .and_then(|_| principal(excerpt, &statistics, attempt.rate, asked));
    let misread = statistics.band.and(attempt.format).and_then(|format| {
        let (misreading, found) = Misreading::find(excerpt, found.as_ref(), attempt.rate, asked)?;
        let cure = misreading.cure(format.width());
        Some(format!(
            "{}; give {cure} {}",
            misreading.cause(),
            found.flags(attempt.rate, asked)
        ))
    });
    if let Some(cause) = misread.or_else(|| {
        one_axis(&statistics).filter(|_| !found.as_ref().is_some_and(Identity::has_good))
    }) {
        return cause;
    }
    match found {
        Some(found) if !found.setup.is_like(asked) => {
            if let Some(cure) = mistuned(&found, attempt) {
                return cure;
            }
            // No flag undoes this one.
            let surplus = asked.front_end.swap_iq && !found.setup.front_end.swap_iq;
            format!(
                "the capture holds {}; give {}{}",
                found.setup.in_words(),
                found.flags(attempt.rate, asked),
                if surplus { ", and no --swap-iq" } else { "" }
            )
        }
        Some(found) => damaged_frames(&found, &statistics),
        // Frames that are few or faint leave the spectrum flat.
        None if let (Some(snr_db), None) = (attempt.snr_db, statistics.band) => {
            failing(&asked.waveform, snr_db, &statistics)
        }
        None if dsss_frames(excerpt, &statistics, attempt.rate) > 0 => ONLY_DSSS.into(),
        None => no_known_signal(
            &statistics,
            statistics.band.and_then(|_| excerpt.ofdm()),
            attempt.rate,
        ),
    }
}

/// For a radio that only missed the signal's centre. `--offset` would move the radio, and the miss with it.
fn mistuned(found: &Identity, attempt: &Attempt) -> Option<String> {
    /// The cheapest crystals are about half as far off.
    const WORST_PPM: f64 = 200.0;
    let ((told, ppm), rate, asked) = (attempt.radio?, attempt.rate?, attempt.setup.front_end);
    let mut centred = found.setup.clone();
    let cycles = std::mem::replace(&mut centred.front_end.offset, asked.offset) - asked.offset;
    let miss = (cycles + found.cfo / asked.ratio) * if asked.swap_iq { -rate } else { rate };
    let (error, side) = (
        ppm - 1e6 * miss / told,
        if miss < 0.0 { "below" } else { "above" },
    );
    let cure = match error.abs() < WORST_PPM {
        true => format!("the radio's crystal is off, so give --ppm={error:.0}"),
        false => format!("give --freq {}", si(rounded(told + miss, 6), "")),
    };
    let (name, miss) = (
        found.setup.waveform.name(),
        si(rounded(miss.abs(), 3), "Hz"),
    );
    (centred.is_like(&attempt.setup))
        .then(|| format!("{name} lies {miss} {side} where it should; {cure}"))
}

/// The 802.11b frames at the capture's centre, or else at that of its band.
pub(super) fn dsss_frames(excerpt: &Excerpt, statistics: &Statistics, rate: Option<f64>) -> u64 {
    let rate = rate.unwrap_or(Waveform::WIFI_RATES[0]);
    let centres = [
        Some(0.0),
        statistics.band.map(|(low, high)| low.midpoint(high)),
    ];
    let count = |centre| dsss::count_frames(excerpt.samples(), rate, centre);
    centres
        .into_iter()
        .flatten()
        .map(count)
        .find(|&count| count > 0)
        .unwrap_or(0)
}

/// What would stop any receiver.
pub(super) fn fault_in_the_samples(
    statistics: &Statistics,
    likelier_format: Option<Format>,
) -> Option<String> {
    let Statistics {
        samples, invalid, ..
    } = *statistics;
    Some(if let Some(format) = likelier_format {
        // A dead I looks like the empty half of a wider value.
        let other = one_axis(statistics)
            .map_or(String::new(), |fault| format!(". If they are not, {fault}"));
        format!("the samples look like {format}; give --format {format}{other}")
    } else if samples < SHORTEST_FRAME {
        format!("{samples} samples are too few to hold a frame")
    } else if invalid > samples / 100 {
        format!(
            "{:.0}% of the samples are NaN, infinite or beyond 1e17; check --format",
            100.0 * invalid as f64 / samples as f64
        )
    } else if statistics.peak == 0.0 {
        "every sample is zero; check that the radio was streaming".into()
    } else if statistics.power() == 0.0 {
        "every sample is the same: there is only DC".into()
    } else {
        return None;
    })
}

/// For samples that lie along one line, which folds a signal onto its own image.
pub(super) fn one_axis(statistics: &Statistics) -> Option<String> {
    let ([i, q], cross) = (statistics.rail_powers, statistics.cross_power);
    let is_folded = statistics
        .band
        .is_none_or(|(low, high)| high - low > 0.75 || low * high < 0.0);
    let fault = if i.min(q) < 0.01 * i.max(q) && is_folded {
        "only one of I and Q carries a signal"
    } else {
        (cross * cross > 0.96 * i * q).then_some("I and Q carry the same signal")?
    };
    Some(format!("{fault}; check --format and the radio"))
}

pub(super) fn damaged_frames(found: &Identity, statistics: &Statistics) -> String {
    if found.is_mostly_unsupported() {
        return beyond_the_receiver(&found.setup.waveform).into();
    }
    if found.frames == 0 {
        return match statistics.saturated_share {
            share @ 0.01.. => format!("dvb-t is there, but {}", saturation(share)),
            _ => "dvb-t is there, but is too weak or too distorted, or lasts less than the 69 symbols that say what it carries".into(),
        };
    }
    if 2 * found.clean_frames > found.frames && found.setup.waveform.is_wifi() {
        return "wifi frames arrive without errors, but do not end in an FCS, which test signals \
                often lack; --frames gives their bytes"
            .into();
    }
    failing(&found.setup.waveform, found.snr_db, statistics)
}

fn failing(waveform: &Waveform, snr_db: f64, statistics: &Statistics) -> String {
    let seen = format!("{} frames arrive but fail their check", waveform.name());
    match statistics.saturated_share {
        share @ 0.01.. => format!("{seen}, and {}", saturation(share)),
        _ => format!(
            "{seen} at an SNR of {snr_db:.0} dB; they are too weak or too distorted for their modulation, or met interference, or samples were dropped"
        ),
    }
}

pub(super) fn no_known_signal(
    statistics: &Statistics,
    ofdm: Option<Ofdm>,
    rate: Option<f64>,
) -> String {
    if let Some(tone) = statistics.lone_tone {
        format!(
            "there is only a tone, at {}; check the frequency",
            frequency(tone, rate)
        )
    } else if let Some(ofdm) = ofdm {
        let guess = ofdm
            .standard(rate)
            .map_or(String::new(), |name| format!(", perhaps {name},"));
        let cure = match statistics.saturated_share {
            share @ 0.001.. => format!(
                "{}, or restore them for another decoder with `unclip repair`",
                saturation(share)
            ),
            _ => "check --waveform, --rate and the frequency".into(),
        };
        format!("there is OFDM{guess} but no whole frame of a known waveform; {cure}")
    } else if statistics.saturated_share > HEAVY_SATURATION {
        saturation(statistics.saturated_share)
    } else if let Some(band) = statistics.band {
        format!(
            "what lies from {} is no whole frame of a known waveform; check --waveform, --rate and the frequency",
            span(band, rate)
        )
    } else {
        "the spectrum is flat: there is only noise, or a signal wider than the capture; check the frequency, rate, gain and antenna".into()
    }
}

fn saturation(share: f64) -> String {
    format!(
        "{:.0}% of the values are saturated; lower the gain",
        100.0 * share
    )
}

impl Setup {
    /// Whether the two differ by no more than a receiver takes up by itself.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let (a, b) = (self.front_end, other.front_end);
        self.waveform.name() == other.waveform.name()
            && a.swap_iq == b.swap_iq
            && (a.ratio / b.ratio - 1.0).abs() < 1e-6
            && (a.offset - b.offset).abs() * a.ratio < SAME_CENTRE
    }

    pub(crate) fn in_words(&self) -> String {
        let mut words = self.waveform.name().to_owned();
        if self.front_end.ratio != 1.0 {
            words += &format!(", oversampled {} times", rounded(self.front_end.ratio, 4));
        }
        if self.front_end.offset.abs() * self.front_end.ratio > 0.02 {
            words += ", off centre";
        }
        if self.front_end.swap_iq {
            words += ", mirrored";
        }
        words
    }
}
