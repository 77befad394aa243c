//! A gain as the user asks for it.

use std::fmt;
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};

use crate::{Error, Result, settings};

/// A radio's gain. As text: `30`, `LNA=16,VGA=20` or `auto`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Gain {
    /// Every stage at its minimum.
    #[default]
    Lowest,
    /// Decibels, shared between the stages. It never turns an RF amplifier on.
    Overall(f64),
    /// Decibels for each named stage. The others stay as they are.
    Stages(Vec<(String, f64)>),
    /// Follow the level of the received signal, changing between frames.
    Auto,
}

impl FromStr for Gain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unreadable = || {
            let text = settings::quoted(text);
            Error::setting(format!(
                "{text} is no gain; write 30, LNA=16,VGA=20 or auto"
            ))
        };
        let decibels = |word: &str| {
            let word = word.trim().to_ascii_lowercase();
            settings::number(word.trim_end_matches("db").trim()).map_err(|_| unreadable())
        };
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        if !text.contains('=') {
            return decibels(text).map(Self::Overall);
        }
        let stage = |pair: &str| {
            let (name, value) = pair.split_once('=').ok_or_else(unreadable)?;
            Ok((name.trim().to_owned(), decibels(value)?))
        };
        text.split(',')
            .map(stage)
            .collect::<Result<_>>()
            .map(Self::Stages)
    }
}

impl<'de> Deserialize<'de> for Gain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(GainVisitor)
    }
}

struct GainVisitor;

impl<'de> Visitor<'de> for GainVisitor {
    type Value = Gain;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("decibels, a table of stages, or \"auto\"")
    }

    fn visit_f64<E: de::Error>(self, decibels: f64) -> Result<Gain, E> {
        self.visit_str(&decibels.to_string())
    }

    fn visit_i64<E: de::Error>(self, decibels: i64) -> Result<Gain, E> {
        Ok(Gain::Overall(decibels as f64))
    }

    fn visit_u64<E: de::Error>(self, decibels: u64) -> Result<Gain, E> {
        Ok(Gain::Overall(decibels as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Gain, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Gain, A::Error> {
        std::iter::from_fn(|| table.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Gain::Stages)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn every_form_reads_the_same_from_a_flag_and_from_a_file() {
        let stages = Gain::Stages(vec![("LNA".into(), 16.0), ("VGA".into(), 20.0)]);
        for (flag, toml, gain) in [
            ("30 dB", "30", Gain::Overall(30.0)),
            ("-2.5", "-2.5", Gain::Overall(-2.5)),
            ("Auto", "'auto'", Gain::Auto),
            ("LNA=16, VGA=20", "{ LNA = 16, VGA = 20 }", stages),
        ] {
            let file: BTreeMap<String, Gain> =
                settings::parse(&format!("gain = {toml}"), "test".as_ref()).unwrap();
            assert_eq!(flag.parse::<Gain>().unwrap(), gain);
            assert_eq!(file["gain"], gain);
        }
        for bad in ["", "loud", "LNA=16,20", "LNA=", "nan"] {
            assert!(bad.parse::<Gain>().is_err(), "{bad}");
        }
    }
}
