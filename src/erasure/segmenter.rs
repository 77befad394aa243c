//! From a file's bytes to its packets.

use std::io;
use std::ops::Range;

use sha2::{Digest, Sha256};

use super::packet::{Seal, Share};
use super::shape::{Shape, Spool};
use super::{Redundancy, block};
use crate::waveform::Place;

/// The repair symbols that are made at a time. Each batch has to encode every block again.
const BATCH_BYTES: usize = 32 << 20;

/// Sends each symbol of data as it comes, and a segment's repair symbols at its end.
pub(crate) struct Segmenter {
    size: usize,
    redundancy: Redundancy,
    /// How often the whole file has been sent.
    pass: u64,
    /// Where the segment starts, and its bytes so far.
    place: Place,
    length: u32,
    spool: Spool,
    hasher: Sha256,
    seal: Option<Seal>,
    /// The latest symbol of data, until it is sent.
    source: Vec<u8>,
    /// The repair symbols still to send, counted over all passes.
    repairs: Range<u64>,
    batch: Vec<u8>,
    batched: Range<u32>,
}

impl Segmenter {
    /// For symbols of `size` bytes.
    pub fn new(size: usize, redundancy: Redundancy) -> Self {
        Self {
            size,
            redundancy,
            pass: 0,
            place: Place::default(),
            length: 0,
            spool: Spool::new(size),
            hasher: Sha256::new(),
            seal: None,
            source: Vec::new(),
            repairs: 0..0,
            batch: Vec::new(),
            batched: 0..0,
        }
    }

    /// Takes the next symbol's `data`, once [`Self::next`] has no more. It may be short only if it is the
    /// last, or if the source `pauses` after it. Either ends the segment.
    pub fn push(&mut self, data: &[u8], place: Place, pauses: bool) -> io::Result<()> {
        if let Some(seal) = self.seal {
            let pass = self.pass + u64::from(seal.is_last);
            *self = Self {
                pass,
                ..Self::new(self.size, self.redundancy)
            };
        }
        if self.spool.count == 0 {
            self.place = place;
        }
        self.hasher.update(data);
        self.length += data.len() as u32;
        self.source.extend_from_slice(data);
        self.source.resize(self.size, 0);
        self.spool.push(&self.source)?;
        if self.pass > 0 {
            self.source.clear();
        }
        if place.last || pauses || self.spool.count == Shape::most_sources(self.size) {
            self.close(place.last);
        }
        Ok(())
    }

    fn close(&mut self, is_last: bool) {
        self.seal = Some(Seal::new(self.length, &mut self.hasher, is_last));
        let sources = u64::from(self.spool.count);
        let repairs = u64::from(self.redundancy.repairs(self.spool.count));
        // Every pass is as long as the first, so a listener who joins late needs only one.
        let end = repairs + self.pass * (sources + repairs);
        self.repairs = end.saturating_sub(sources + repairs)..end;
    }

    pub fn skip_repairs(&mut self) {
        self.repairs = 0..0;
    }

    /// Appends the next packet to `out`, if one is due.
    pub fn next(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let share = Share {
            transfer: self.place.transfer,
            start: self.place.offset,
            number: self.spool.count.saturating_sub(1),
            seal: self.seal,
            symbol: &[],
        };
        if !self.source.is_empty() {
            Share {
                symbol: &self.source,
                ..share
            }
            .write(out);
            self.source.clear();
            return Ok(true);
        }
        let Some(index) = self.repairs.next() else {
            return Ok(false);
        };
        let shape = Shape::new(self.length, self.size);
        let cycle = shape.blocks * (block::NUMBERS - shape.rows);
        let number = shape.first_repair() + (index % u64::from(cycle)) as u32;
        if !self.batched.contains(&number) {
            self.encode(shape, number)?;
        }
        let at = (number - self.batched.start) as usize * self.size;
        let symbol = &self.batch[at..at + self.size];
        Share {
            number,
            symbol,
            ..share
        }
        .write(out);
        Ok(true)
    }

    /// Fills the batch with whole rows, from the one that has the symbol `number`.
    fn encode(&mut self, shape: Shape, number: u32) -> io::Result<()> {
        let (size, blocks) = (self.size, shape.blocks);
        let wanted =
            (self.repairs.end - self.repairs.start).min((BATCH_BYTES / size) as u64) as u32;
        let rows = number / blocks..block::NUMBERS.min((number + wanted) / blocks + 1);
        self.batched = rows.start * blocks..rows.end * blocks;
        self.batch.resize(self.batched.len() * size, 0);
        let mut data = vec![0; shape.rows as usize * size];
        for block in 0..blocks {
            for (row, symbol) in (0..).zip(data.chunks_mut(size)) {
                match shape.number(block, row) {
                    number if number < shape.sources => self.spool.read(number, symbol)?,
                    _ => symbol.fill(0),
                }
            }
            for (row, symbol) in rows.clone().zip(block::encode(&data, size, rows.clone())) {
                let at = (shape.number(block, row) - self.batched.start) as usize * size;
                self.batch[at..at + size].copy_from_slice(&symbol);
            }
        }
        Ok(())
    }
}
