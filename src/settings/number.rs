//! Numbers with SI prefixes.

use super::names::quoted;
use crate::{Error, Result};

/// Reads a finite number written as `20000000`, `20e6`, `20M` or `20 MHz`.
///
/// The prefixes are `k`, `M` and `G`. A small `m` without a unit is refused, since it could mean
/// milli.
pub(crate) fn number(text: &str) -> Result<f64> {
    read(text.trim()).filter(|x| x.is_finite()).ok_or_else(|| {
        Error::setting(format!(
            "{} is not a number; write it like 20000000, 20e6 or 20M",
            quoted(text)
        ))
    })
}

fn read(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '/');
    let suffix = &text[digits.len()..];
    let lower = suffix.to_ascii_lowercase();
    let prefix = ["hz", "sps", "s/s"]
        .iter()
        .find_map(|unit| lower.strip_suffix(unit))
        .unwrap_or(&lower);
    // The prefix goes in as an exponent, so that 433.92M is exactly 433920000.
    let exponent = match prefix {
        "" => "",
        "k" => "e3",
        "m" if suffix != "m" => "e6",
        "g" => "e9",
        _ => return None,
    };
    (digits.trim_end().replace('_', "") + exponent).parse().ok()
}
