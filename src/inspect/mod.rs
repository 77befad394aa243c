//! What a capture holds, and what is wrong with it.

mod advice;
mod air;
mod broadcast;
mod cause;
mod dsss;
mod excerpt;
mod identify;
mod misreading;
mod ofdm;
mod recognise;
mod signals;
mod standard;
mod survey;
mod words;

use crate::capture::Description;
use crate::dsp::C32;
use crate::output::Overflows;
use crate::receive::Scout;
pub(crate) use advice::flags;
pub(crate) use air::Air;
pub(crate) use cause::{Attempt, beyond_the_receiver, likeliest_cause};
pub(crate) use excerpt::Excerpt;
pub(crate) use identify::{Identity, Setup};
pub(crate) use misreading::Misreading;
pub(crate) use ofdm::Ofdm;
pub(crate) use recognise::recognise;
pub(crate) use signals::Occupant;
pub(crate) use survey::Statistics;
use survey::Survey;
pub(crate) use words::{frequency, shell_word, span, within_rate};

/// Takes in a whole capture, in constant memory.
pub(crate) struct Inspector {
    survey: Survey,
    excerpt: Excerpt,
    /// With the ratio of rates that it assumes.
    scout: (Option<Scout>, f64),
}

pub(crate) struct Findings {
    pub statistics: Statistics,
    /// From the loudest stretch of the capture.
    pub identity: Option<Identity>,
    /// Present if that is what the capture holds once its values are paired up anew.
    pub misreading: Option<Misreading>,
    pub signals: Vec<Occupant>,
    /// How many of those are Wi-Fi channels of the usual width.
    pub channels: usize,
    /// The symbols of the loudest stretch.
    pub ofdm: Option<Ofdm>,
    /// The power one channel from that signal over its own, in dB, if the capture is wide enough.
    pub adjacent_db: Option<f64>,
    pub air: Air,
    /// Each kind of frame there that is recognised but cannot be decoded, and its count.
    pub undecodable: Vec<(String, u64)>,
    /// What the frames there show of the converter's overflow.
    pub overflows: Overflows,
    /// Why no good frame was found there, even with compensation.
    pub problem: Option<String>,
}

impl Inspector {
    pub fn new(rate: Option<f64>) -> Self {
        Self {
            survey: Survey::new(),
            excerpt: Excerpt::long(),
            scout: identify::scout(rate),
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.survey.push(samples);
        self.excerpt.push(samples);
        self.scout
            .0
            .iter_mut()
            .for_each(|scout| scout.push(samples));
    }

    /// `asked` is tried before the presets.
    pub fn finish(self, description: &Description, asked: &Setup) -> Findings {
        let mut statistics = self.survey.finish();
        // A rare burst hardly shows in the spectrum of a long capture.
        let close = Statistics::of(self.excerpt.opening());
        statistics.band = statistics.band.or(close.band);
        let rate = description.tuning.rate;
        let (scout, ratio) = self.scout;
        let sightings = scout.map_or(Vec::new(), |mut scout| scout.take_sightings());
        let identity = signals::principal(&self.excerpt, &close, rate, asked);
        let misread = close
            .band
            .and_then(|_| Misreading::find(&self.excerpt, identity.as_ref(), rate, asked));
        let (misreading, identity) = match misread {
            Some((misreading, found)) => (Some(misreading), Some(found)),
            None => (
                None,
                identity.or(sightings
                    .first()
                    .map(|seen| Identity::new(Setup::sighted(seen, ratio)))),
            ),
        };
        let signals = match (&identity, misreading) {
            (Some(found), Some(_)) => vec![Occupant::identified(found)],
            _ => signals::list(
                (&sightings, ratio),
                identity.as_ref(),
                (&self.excerpt, &statistics),
                (rate, asked),
            ),
        };
        let ofdm = match identity.as_ref().filter(|found| found.has_good()) {
            Some(Identity { setup, .. }) => Some(Ofdm {
                symbol: setup.waveform.layout().fft_size() as f64 * setup.front_end.ratio,
                prefix: setup.waveform.layout().prefix() as f64 * setup.front_end.ratio,
            }),
            None => self.excerpt.ofdm(),
        };
        let dsss = cause::dsss_frames(&self.excerpt, &close, rate);
        let unsupported = identity.iter().flat_map(|found| &found.unsupported);
        let undecodable = unsupported.map(|(kind, count)| (kind.to_string(), *count));
        let undecodable = undecodable
            .chain((dsss > 0).then(|| ("802.11b".into(), dsss)))
            .collect();
        let damaged = identity
            .as_ref()
            .filter(|found| found.good_frames < found.frames && misreading.is_none());
        let compensated =
            damaged.and_then(|found| identify::compensated(&self.excerpt, &found.setup));
        let overflows = compensated
            .as_ref()
            .or(identity.as_ref())
            .map(|found| found.overflows);
        let problem = match &identity {
            _ if misreading.is_some() => misreading.map(|it| it.cause().into()),
            Some(found) if found.has_good() => found.surprise(rate, asked, &close),
            Some(_) if compensated.is_some_and(|found| found.has_good()) => None,
            // The scout has heard it outside the excerpt.
            Some(found)
                if found.frames == 0
                    && found.setup.waveform.is_wifi()
                    && found.unsupported.is_empty() =>
            {
                None
            }
            Some(found) => {
                cause::one_axis(&close).or_else(|| Some(cause::damaged_frames(found, &close)))
            }
            None if dsss > 0 => Some(cause::ONLY_DSSS.into()),
            None => cause::fault_in_the_samples(&statistics, description.likelier_format)
                .or_else(|| cause::one_axis(&statistics))
                .or_else(|| Some(cause::no_known_signal(&statistics, ofdm, rate))),
        };
        let setup = identity.as_ref().map_or(asked, |found| &found.setup);
        let adjacent_db = identity.as_ref().and_then(|found| {
            let (centre, ratio) = (found.centre(), found.setup.front_end.ratio);
            let power_in = |band: [f64; 2]| {
                close
                    .spectrum
                    .power_in(band.map(|edge| centre + edge / ratio))
            };
            found.setup.waveform.adjacent_db(power_in)
        });
        Findings {
            adjacent_db,
            misreading,
            signals,
            channels: if misreading.is_none() {
                sightings.len()
            } else {
                0
            },
            ofdm,
            air: Air::measure(&self.excerpt, setup, rate),
            statistics,
            identity,
            undecodable,
            overflows: overflows.unwrap_or_default(),
            problem,
        }
    }
}
