//! The rates or frequencies that a radio can take.

use serde::Deserialize;

use crate::settings::si;
use crate::{Error, Result};

/// A listed value is matched this closely, since drivers round it to whole hertz.
const ROUNDING: f64 = 1e-6;
/// A longer list is described by its ends. A USRP lists hundreds of rates.
const LONGEST_LIST: usize = 8;

/// Closed ranges, in hertz or samples per second. A single value is a range with equal ends.
#[derive(Clone, Debug, Deserialize)]
pub(super) struct Limits(Vec<(f64, f64)>);

impl Limits {
    pub fn reported(ranges: &[soapysdr::Range]) -> Self {
        let mut ranges: Vec<_> = ranges.iter().map(|r| (r.minimum, r.maximum)).collect();
        ranges.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(ranges)
    }

    /// One range, from the lowest of these to `highest`.
    pub fn up_to(&self, highest: f64) -> Self {
        Self(
            self.0
                .iter()
                .take(1)
                .map(|first| (first.0, highest))
                .collect(),
        )
    }

    /// A driver that states no limits is taken to have none.
    pub fn contain(&self, value: f64) -> bool {
        let within = |&(low, high): &(f64, f64)| match low == high {
            true => (value / low - 1.0).abs() <= ROUNDING,
            false => (low..=high).contains(&value),
        };
        value > 0.0 && value.is_finite() && (self.0.is_empty() || self.0.iter().any(within))
    }

    /// The lowest value within the limits that is `least` or more.
    pub fn at_least(&self, least: f64) -> Option<f64> {
        let above = self.0.iter().map(|r| r.0).filter(|&low| low > least);
        match self.contain(least) {
            true => Some(least),
            false => above.reduce(f64::min),
        }
    }

    pub fn highest(&self) -> f64 {
        let ends = self.0.iter().map(|r| r.1);
        ends.reduce(f64::max).unwrap_or(f64::INFINITY)
    }

    pub fn describe(&self, unit: &str) -> String {
        let range = |&(low, high): &(f64, f64)| match low == high {
            true => si(low, unit),
            false => format!("{} to {}", si(low, unit), si(high, unit)),
        };
        match &self.0[..] {
            [] => "no stated limits".to_owned(),
            [(lowest, _), ..] if self.0.len() > LONGEST_LIST => {
                let ends = range(&(*lowest, self.highest()));
                format!("{} steps from {ends}", self.0.len())
            }
            few => few.iter().map(range).collect::<Vec<_>>().join(" or "),
        }
    }

    pub fn check_frequency(&self, radio: &str, frequency: f64) -> Result<()> {
        match self.contain(frequency) {
            true => Ok(()),
            false => Err(Error::setting(format!(
                "{radio} cannot tune to {}; it covers {}",
                si(frequency, "Hz"),
                self.describe("Hz")
            ))),
        }
    }
}
