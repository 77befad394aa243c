//! Frequencies and file names, as messages give them.

use crate::settings::{rounded, si};

/// A band's edges, between -0.5 and 0.5 cycles per sample. One that wraps round from half the rate
/// to minus half has its low edge above its high one.
pub(crate) fn within_rate((low, high): (f64, f64)) -> (f64, f64) {
    /// An edge is known to a few of the spectrum's 512 bins.
    const SLACK: f64 = 0.01;
    let fold = |edge: f64| match edge.abs() < 0.5 + SLACK {
        true => edge.clamp(-0.5, 0.5),
        false => edge - edge.round(),
    };
    match high - low < 1.0 - SLACK {
        true => (fold(low), fold(high)),
        false => (-0.5, 0.5),
    }
}

/// A band in cycles per sample, in Hz if the rate is known.
pub(crate) fn span(band: (f64, f64), rate: Option<f64>) -> String {
    let (low, high) = within_rate(band);
    let start = rate.map_or_else(|| format!("{low:.3}"), |_| frequency(low, rate));
    let way = if low > high {
        "round the capture's edge "
    } else {
        ""
    };
    format!("{start} {way}to {}", frequency(high, rate))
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
