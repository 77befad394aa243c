//! A user's grid as a continuous waveform, for the synchronizer.

use std::ops::Range;

use crate::dsp::{C32, Grid, Modulation};
use crate::fec::Code;
use crate::waveform::{Format, Header, Mode, Schedule, Waveform};

/// A symbol with less than this share of its usual power has lost the signal.
const FAINT: f32 = 0.2;

#[derive(Clone)]
pub(super) struct Slots {
    pub modulation: Modulation,
    /// The symbols after which the tones' kinds and the prefixes repeat, and those in a block.
    pub period: u64,
    pub block: u64,
    /// For each symbol until the pilots' values repeat too: its power, and whether it has pilots.
    pub cycle: Vec<(f32, bool)>,
    /// The gain in power that the last block came with.
    pub level: f32,
}

impl Schedule for Slots {
    fn begin(&mut self, _: &Waveform, _: u64) {
        self.level = 0.0;
    }

    /// Data may be left unsent, so faint symbols count only if they have pilots or end the stream.
    fn audible(&mut self, first: u64, tones: &Grid, scale: f32, end: bool) -> usize {
        let sent = |row: usize| self.cycle[(first as usize + row) % self.cycle.len()];
        let energy =
            |row: usize| tones[row].iter().map(C32::norm_sqr).sum::<f32>() / (scale * scale);
        let rows = 0..tones.rows();
        let own = rows.clone().map(energy).sum::<f32>()
            / rows.clone().map(|row| sent(row).0).sum::<f32>();
        let level = std::mem::replace(&mut self.level, own).max(own);
        let is_heard =
            |&row: &usize| sent(row).0 > 0.0 && energy(row) > FAINT * level * sent(row).0;
        let last = rows.clone().rfind(is_heard).map_or(0, |row| row + 1);
        // Symbols that are meant to be empty belong to the signal, up to the end of their period.
        let is_missed =
            |&row: &usize| sent(row).0 > 0.0 || row.is_multiple_of(self.period as usize);
        let audible = (last..rows.end).find(is_missed).unwrap_or(rows.end);
        match end || (audible..rows.end).any(|row| sent(row).1) {
            true => audible,
            false => rows.end,
        }
    }

    fn first_from(&self, symbol: u64) -> u64 {
        symbol.next_multiple_of(self.period)
    }

    fn end(&self, own: u64) -> u64 {
        own + self.block
    }

    /// A block needs a whole period's pilots.
    fn start(&self, own: Range<u64>) -> i64 {
        own.start as i64 - self.period as i64 * i64::from(own.end - own.start < self.period)
    }

    fn least(&self) -> u64 {
        self.period
    }

    fn header(&self, symbols: Range<u64>) -> Header {
        let mut header = Header::new(self.modulation, Code::None);
        header.position.symbol = symbols.start as usize % self.cycle.len();
        header.position.closes = true;
        header
    }
}

/// It carries no bits that unclip knows of.
impl Format for Slots {
    fn write_header(&self, _: &Waveform, _: &Header, _: &mut Grid, _: usize) {}

    fn schedule(&self) -> Option<Box<dyn Schedule>> {
        Some(Box::new(self.clone()))
    }

    fn supports(&self, _: &Header) -> bool {
        false
    }

    fn interleave(&self, _: &Mode, _: &Header, bit: (usize, usize)) -> usize {
        bit.1
    }

    fn max_length(&self) -> usize {
        0
    }

    fn room(&self, _: &Header, _: usize, _: Option<usize>) -> usize {
        0
    }
}
