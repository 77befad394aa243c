//! The records that the page is given: the latest, for its table, and a sample of the rest.

use std::collections::VecDeque;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::view::{MacView, Row};
use crate::receive::{Frame, Packet};
use crate::waveform::MacHeader;

const ROWS: usize = 16;
/// Enough of a packet for a MAC header, a beacon's fixed fields, the longest SSID and an FCS.
const KEPT: usize = 28 + 12 + 34 + 4;
const DATA_SHOWN: usize = 48;
/// The conditions on the air are told from the records of so many frames.
const SURVEYED: usize = 64;

/// Each packet's record and first bytes, newest first. They become text only when they are shown.
pub(super) struct Rows(VecDeque<(Packet, [u8; KEPT])>);

impl Rows {
    pub fn new() -> Self {
        Self(VecDeque::with_capacity(ROWS))
    }

    pub fn add(&mut self, frame: &Frame) {
        for (record, payload) in frame.records() {
            let (mut start, kept) = ([0; KEPT], payload.len().min(KEPT));
            start[..kept].copy_from_slice(&payload[..kept]);
            self.0.truncate(ROWS - 1);
            self.0.push_front((record.clone(), start));
        }
    }

    pub fn view(&self) -> Vec<Row> {
        let rows = self.0.iter();
        rows.map(|(record, start)| row(record, &start[..record.bytes.min(KEPT)]))
            .collect()
    }
}

/// The first record of some frames: of the latest, or of a fair sample of all (Vitter's algorithm R).
pub(super) struct Survey {
    pub records: Vec<Packet>,
    pub frames: u64,
    is_of_latest: bool,
    random: SmallRng,
}

impl Survey {
    pub fn new(is_of_latest: bool) -> Self {
        Self {
            records: Vec::with_capacity(SURVEYED),
            frames: 0,
            is_of_latest,
            random: SmallRng::seed_from_u64(0),
        }
    }

    pub fn add(&mut self, frame: &Frame) {
        let Some((record, _)) = frame.records().next() else {
            return;
        };
        let place = match self.is_of_latest {
            true => self.frames % SURVEYED as u64,
            false => self.random.random_range(0..=self.frames),
        };
        self.frames += 1;
        if self.records.len() < SURVEYED {
            self.records.push(record.clone());
        } else if place < SURVEYED as u64 {
            self.records[place as usize].clone_from(record);
        }
    }
}

fn row(record: &Packet, start: &[u8]) -> Row {
    // A bad packet's bytes would name stations that do not exist.
    let (wifi, native) = match (record.ok, record.phy) {
        (false, _) => (&[][..], &[][..]),
        (true, Some(_)) => (start, &[][..]),
        (true, None) => (&[][..], start),
    };
    let printable = |&byte: &u8| match byte {
        b' '..=b'~' => char::from(byte),
        _ => '.',
    };
    let data = match (
        record.mode.zip(record.guard),
        record.packets_good.zip(record.packets_damaged),
    ) {
        (Some((mode, guard)), Some((good, damaged))) => {
            format!("{mode}, guard {guard}: {good} packets good, {damaged} damaged")
        }
        _ => native.iter().take(DATA_SHOWN).map(printable).collect(),
    };
    Row {
        record: record.clone(),
        data,
        mac: MacHeader::parse(wifi).map(|header| MacView {
            kind: header.kind,
            protected: header.protected,
            from: header.transmitter.map(|address| address.to_string()),
            to: header.receiver.to_string(),
            ssid: header.ssid,
        }),
    }
}
