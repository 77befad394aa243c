//! Totals over the frames of a run. Each packet of an aggregate counts as good or bad.

use std::fmt;

use super::{Conditions, Overflows};
use crate::receive::Frame;
use crate::waveform::{GuardInterval, Header, TransmissionMode, dvb_t};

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
    /// Present once a block of DVB-T has come.
    pub broadcast: Option<Broadcast>,
}

/// What DVB-T last said of itself, and the totals of its transport packets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Broadcast {
    pub shape: (TransmissionMode, GuardInterval),
    pub header: Header,
    pub good: u64,
    pub saved: u64,
    pub damaged: u64,
    /// The good ones that are null.
    pub nulls: u64,
    pub mer_before: Decibels,
    pub mer_after: Decibels,
}

impl Broadcast {
    fn add(&mut self, frame: &Frame) {
        for packet in frame.views() {
            self.good += u64::from(packet.ok);
            self.saved += u64::from(packet.saved);
            self.damaged += u64::from(!packet.ok);
            self.nulls += u64::from(packet.ok && dvb_t::is_null(packet.payload));
        }
        for (record, _) in frame.records() {
            self.mer_before.add(record.mer_before_db);
            self.mer_after.add(record.mer_after_db);
        }
    }
}

/// Such as `2k, guard 1/8, qam64, code 2/3`.
impl fmt::Display for Broadcast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, guard {}, {}",
            self.shape.0, self.shape.1, self.header
        )?;
        (self.header.position.cell_id).map_or(Ok(()), |id| write!(f, ", cell {id}"))
    }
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
        if let Some(shape) = dvb_t::shape(frame.waveform()) {
            let broadcast = self.broadcast.get_or_insert_default();
            (broadcast.shape, broadcast.header) = (shape, *frame.header());
            broadcast.add(frame);
        }
    }

    /// The good packets that carry something: frames, or transport packets that are not null.
    pub fn delivered(&self) -> u64 {
        self.broadcast.map_or(self.good, |it| it.good - it.nulls)
    }

    /// Whether anything at all was decoded.
    pub fn has_good(&self) -> bool {
        self.broadcast.map_or(self.good, |it| it.good) > 0
    }
}

impl Decibels {
    pub fn add(&mut self, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.sum += f64::from(value);
            self.count += 1;
        }
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}
