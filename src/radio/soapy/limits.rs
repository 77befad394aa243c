//! The rates or frequencies that a radio can take.

use serde::Deserialize;

use crate::settings::si;
use crate::{Error, Result};

/// Closed ranges, in hertz or samples per second.
#[derive(Clone, Debug, Deserialize)]
pub(super) struct Limits(Vec<(f64, f64)>);

impl Limits {
    /// A driver that lists single values usually takes those between them too.
    pub fn reported(ranges: &[soapysdr::Range]) -> Self {
        let listed = Self(ranges.iter().map(|r| (r.minimum, r.maximum)).collect());
        match ranges.len() > 1 && ranges.iter().all(|r| r.minimum == r.maximum) {
            true => Self(vec![(listed.lowest(), listed.highest())]),
            false => listed,
        }
    }

    fn lowest(&self) -> f64 {
        self.0.iter().map(|r| r.0).fold(f64::INFINITY, f64::min)
    }

    fn highest(&self) -> f64 {
        self.0.iter().map(|r| r.1).fold(0.0, f64::max)
    }

    /// A driver that states no limits is taken to have none.
    pub fn contain(&self, value: f64) -> bool {
        let within = |&(low, high): &(f64, f64)| (low..=high).contains(&value);
        value > 0.0 && value.is_finite() && (self.0.is_empty() || self.0.iter().any(within))
    }

    pub fn describe(&self, unit: &str) -> String {
        let range = |&(low, high): &(f64, f64)| format!("{} to {}", si(low, unit), si(high, unit));
        let ranges: Vec<_> = self.0.iter().map(range).collect();
        match ranges.is_empty() {
            true => "no stated limits".to_owned(),
            false => ranges.join(" or "),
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
