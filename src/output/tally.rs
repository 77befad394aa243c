//! Totals over the frames of a run. Each packet of an aggregate counts as good or bad.

use super::{Conditions, Overflows};
use crate::receive::Frame;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub good: u64,
    pub bad: u64,
    /// Good frames that were bad until they were compensated.
    pub saved: u64,
    /// Symbols that a method left as they were.
    pub skipped_symbols: u64,
    pub overflows: Overflows,
    pub snr: Decibels,
    pub evm_before: Decibels,
    pub evm_after: Decibels,
    pub conditions: Conditions,
}

/// The mean of some figures in dB. One wild frame would swamp a mean of powers.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Decibels {
    sum: f64,
    count: u64,
}

impl Tally {
    pub fn add(&mut self, frame: &Frame) {
        for (packet, _) in frame.records() {
            self.good += u64::from(packet.ok);
            self.bad += u64::from(!packet.ok);
            self.saved += u64::from(packet.saved);
        }
        self.skipped_symbols += u64::from(frame.outcome().skipped);
        self.overflows.add(frame);
        self.snr.add(Some(frame.snr_db()));
        self.evm_before.add(frame.evm_before_db());
        self.evm_after.add(frame.evm_after_db());
        self.conditions.add(frame);
    }
}

impl Decibels {
    fn add(&mut self, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.sum += f64::from(value);
            self.count += 1;
        }
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}
