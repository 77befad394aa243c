//! `--channel`.

use std::str::FromStr;

use serde::Deserialize;

use crate::settings::{number, quoted};
use crate::waveform::channel;
use crate::{Error, Result};

/// The Wi-Fi channels that the user asks for.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(try_from = "Written")]
pub(crate) enum Channels {
    All,
    /// Their frequencies in Hz, rising.
    Listed(Vec<f64>),
}

/// As a file may have them.
#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected \"all\", a channel's number or a list of them"
)]
enum Written {
    Text(String),
    Number(f64),
    List(Vec<Written>),
}

impl Written {
    fn text(self) -> String {
        match self {
            Self::Text(text) => text,
            Self::Number(number) => number.to_string(),
            Self::List(items) => items
                .into_iter()
                .map(Self::text)
                .collect::<Vec<_>>()
                .join(","),
        }
    }
}

impl TryFrom<Written> for Channels {
    type Error = Error;

    fn try_from(written: Written) -> Result<Self> {
        written.text().parse()
    }
}

impl FromStr for Channels {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self::All);
        }
        let frequency = |word: &str| {
            let numbered = word.trim().parse().ok().and_then(channel::frequency);
            let hertz = numbered.or(number(word)
                .ok()
                .filter(|hertz| (1e7..1e12).contains(hertz)));
            hertz.ok_or_else(|| {
                Error::setting(format!(
                    "{} is no channel; give all, numbers from 1 to 14 and 32 to 185, or frequencies such as 5955M",
                    quoted(word)
                ))
            })
        };
        let mut listed = text.split(',').map(frequency).collect::<Result<Vec<_>>>()?;
        listed.sort_by(f64::total_cmp);
        listed.dedup();
        Ok(Self::Listed(listed))
    }
}
