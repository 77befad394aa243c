//! Frequencies and file names, as messages give them.

use crate::settings::{rounded, si};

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
        Some(rate) => si(rounded(cycles * rate, 3), "Hz"),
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
