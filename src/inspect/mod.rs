//! What a capture holds, and what is wrong with it.

mod cause;
mod excerpt;
mod identify;
mod survey;

use crate::capture::Description;
use crate::dsp::C32;
pub(crate) use cause::{Attempt, likeliest_cause};
pub(crate) use excerpt::Excerpt;
pub(crate) use identify::{Identity, Reception};
pub(crate) use survey::Statistics;
use survey::Survey;

/// Takes in a whole capture, in constant memory.
pub(crate) struct Inspector {
    survey: Survey,
    excerpt: Excerpt,
}

pub(crate) struct Findings {
    pub statistics: Statistics,
    /// From the loudest stretch of the capture.
    pub identity: Option<Identity>,
    /// Why no good frame was found there.
    pub problem: Option<String>,
}

impl Inspector {
    pub fn new() -> Self {
        Self {
            survey: Survey::new(),
            excerpt: Excerpt::default(),
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.survey.push(samples);
        self.excerpt.push(samples);
    }

    /// `asked` is tried before the presets.
    pub fn finish(self, description: &Description, asked: &Reception) -> Findings {
        let mut statistics = self.survey.finish();
        // A rare burst hardly shows in the spectrum of a long capture.
        let close = Statistics::of(self.excerpt.opening());
        statistics.band = statistics.band.or(close.band);
        let rate = description.tuning.rate;
        let identity = identify::identify(self.excerpt.samples(), &close, rate, asked);
        let problem = match &identity {
            Some(found) if found.good_frames > 0 => None,
            Some(found) => Some(cause::damaged_frames(found, &close)),
            None => cause::fault_in_the_samples(&statistics, description.likelier_format)
                .or_else(|| Some(cause::no_known_signal(&statistics, rate))),
        };
        Findings {
            statistics,
            identity,
            problem,
        }
    }
}

/// A number as the command line reads it, such as `2.5M`.
pub(crate) fn si(value: f64) -> String {
    let prefixes = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, prefix) = prefixes
        .into_iter()
        .find(|&(unit, _)| value.abs() >= unit)
        .unwrap_or((1.0, ""));
    format!("{}{prefix}", identify::rounded(value / unit, 10))
}

/// A band in cycles per sample, in Hz if the rate is known.
pub(crate) fn span((low, high): (f64, f64), rate: Option<f64>) -> String {
    match rate {
        Some(_) => format!("{} to {}", frequency(low, rate), frequency(high, rate)),
        None => format!("{low:.3} to {}", frequency(high, rate)),
    }
}

/// Cycles per sample, in Hz if the rate is known.
pub(crate) fn frequency(cycles: f64, rate: Option<f64>) -> String {
    match rate {
        Some(rate) => si(identify::rounded(cycles * rate, 3)) + "Hz",
        None => format!("{cycles:.3} of the rate"),
    }
}

/// `text` as one word of a POSIX shell command.
pub(crate) fn shell_word(text: &str) -> String {
    match text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-+:,@=".contains(c))
    {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
