//! Numbers with SI prefixes.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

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

/// A share, written with its percent sign. A bare 10 or 0.1 could mean either of two things.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Percentage(pub f64);

impl FromStr for Percentage {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let percent = text.trim().strip_suffix('%').and_then(|it| number(it).ok());
        percent.map(Self).ok_or_else(|| {
            Error::setting(format!(
                "{} is not a percentage; write it like 10%",
                quoted(text)
            ))
        })
    }
}

impl<'de> Deserialize<'de> for Percentage {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)
            .map_err(|_| de::Error::custom(r#"expected a percentage, such as "10%""#))?;
        text.parse().map_err(de::Error::custom)
    }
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
