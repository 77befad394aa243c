//! What a capture holds, and what is wrong with it.

mod advice;
mod air;
mod broadcast;
mod cause;
mod dsss;
mod excerpt;
mod identify;
mod ofdm;
mod recognise;
mod survey;
mod words;

use crate::capture::Description;
use crate::dsp::C32;
use crate::output::Overflows;
use crate::receive::FrontEndOptions;
pub(crate) use advice::flags;
pub(crate) use air::Air;
pub(crate) use cause::{Attempt, beyond_the_receiver, likeliest_cause};
pub(crate) use excerpt::Excerpt;
pub(crate) use identify::{Identity, Setup};
pub(crate) use ofdm::Ofdm;
pub(crate) use recognise::recognise;
pub(crate) use survey::Statistics;
use survey::Survey;
pub(crate) use words::{frequency, shell_word, span, within_rate};

/// Takes in a whole capture, in constant memory.
pub(crate) struct Inspector {
    survey: Survey,
    excerpt: Excerpt,
}

pub(crate) struct Findings {
    pub statistics: Statistics,
    /// From the loudest stretch of the capture.
    pub identity: Option<Identity>,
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
    pub fn new() -> Self {
        Self {
            survey: Survey::new(),
            excerpt: Excerpt::long(),
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.survey.push(samples);
        self.excerpt.push(samples);
    }

    /// `asked` is tried before the presets.
    pub fn finish(self, description: &Description, asked: &Setup) -> Findings {
        let mut statistics = self.survey.finish();
        // A rare burst hardly shows in the spectrum of a long capture.
        let close = Statistics::of(self.excerpt.opening());
        statistics.band = statistics.band.or(close.band);
        let rate = description.tuning.rate;
        let identity = identify::identify(&self.excerpt, &close, rate, asked);
        let dsss = cause::dsss_frames(&self.excerpt, &close, rate);
        let unsupported = identity.iter().flat_map(|found| &found.unsupported);
        let undecodable = unsupported.map(|(kind, count)| (kind.to_string(), *count));
        let undecodable = undecodable
            .chain((dsss > 0).then(|| ("802.11b".into(), dsss)))
            .collect();
        let damaged = identity
            .as_ref()
            .filter(|found| found.good_frames < found.frames);
        let compensated =
            damaged.and_then(|found| identify::compensated(&self.excerpt, &found.setup));
        let overflows = compensated
            .as_ref()
            .or(identity.as_ref())
            .map(|found| found.overflows);
        let problem = match &identity {
            Some(found) if found.has_good() => None,
            Some(_) if compensated.is_some_and(|found| found.has_good()) => None,
            Some(found) => Some(cause::damaged_frames(found, &close)),
            None if dsss > 0 => Some(cause::ONLY_DSSS.into()),
            None => cause::fault_in_the_samples(&statistics, description.likelier_format)
                .or_else(|| Some(cause::no_known_signal(&statistics, rate))),
        };
        let setup = identity.as_ref().map_or(asked, |found| &found.setup);
        let adjacent_db = identity.as_ref().and_then(|found| {
            let FrontEndOptions {
                ratio,
                offset,
                swap_iq,
                ..
            } = found.setup.front_end;
            let centre = (offset + found.cfo / ratio) * if swap_iq { -1.0 } else { 1.0 };
            let power_in = |band: [f64; 2]| {
                close
                    .spectrum
                    .power_in(band.map(|edge| centre + edge / ratio))
            };
            found.setup.waveform.adjacent_db(power_in)
        });
        Findings {
            adjacent_db,
            air: Air::measure(&self.excerpt, setup, rate),
            statistics,
            identity,
            undecodable,
            overflows: overflows.unwrap_or_default(),
            problem,
        }
    }
}
