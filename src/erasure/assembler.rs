//! From the packets that arrived to a file's bytes.
//!
//! Nothing is allocated for what a packet claims, only for what it brings.

use std::collections::{BTreeMap, VecDeque};
use std::io;

use sha2::{Digest, Sha256};

use super::block;
use super::packet::{Seal, Share};
use super::shape::{Shape, Spool};
use crate::waveform::Place;

/// Unfinished segments that are kept for a later pass.
const OPEN: usize = 4;
/// Finished segments that are remembered, so that a later pass does not decode them again.
const REMEMBERED: usize = 1 << 10;
/// The symbols that a block keeps beyond its own number. Each makes a failure 256 times rarer.
const SPARE: u32 = 8;

/// Where a file's bytes go. A closure takes those alone.
pub(crate) trait Sink {
    fn write(&mut self, place: Place, data: &[u8]) -> io::Result<()>;

    /// So many bytes were sent, and have not come.
    fn lack(&mut self, _: Place, _length: usize) {}
}

impl<F: FnMut(&[u8])> Sink for F {
    fn write(&mut self, _: Place, data: &[u8]) -> io::Result<()> {
        self(data);
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Key {
    transfer: u16,
    /// The segment's first byte, and the size of its symbols.
    start: u64,
    size: usize,
    /// A pipe that has paused ends by sending its final byte again, where a segment may have started.
    is_final_byte: bool,
}

pub(crate) struct Assembler {
    /// Whether bytes must come in order, so that a segment ends when another starts.
    is_ordered: bool,
    open: Vec<Segment>,
    finished: VecDeque<Key>,
    /// Whether a segment was whole and did not match its hash.
    pub is_corrupt: bool,
}

impl Assembler {
    pub fn new(is_ordered: bool) -> Self {
        Self {
            is_ordered,
            open: Vec::new(),
            finished: VecDeque::new(),
            is_corrupt: false,
        }
    }

    /// Gives `sink` the bytes that now follow on from those before.
    pub fn add(&mut self, share: &Share, sink: &mut impl Sink) -> io::Result<()> {
        let key = Key {
            transfer: share.transfer,
            start: share.start,
            size: share.symbol.len(),
            is_final_byte: share
                .seal
                .is_some_and(|seal| seal.is_last && seal.length == 1),
        };
        if self.finished.contains(&key) {
            return Ok(());
        }
        let known = self.open.iter().position(|segment| segment.key == key);
        if known.is_none() {
            // The newest makes way, so that repeated passes finish the others.
            if self.open.len() == if self.is_ordered { 1 } else { OPEN } {
                self.end(self.open.len() - 1, sink)?;
            }
            self.open.push(Segment::new(key));
        }
        let at = known.unwrap_or(self.open.len() - 1);
        match self.open[at].add(share, sink)? {
            true => self.end(at, sink),
            false => Ok(()),
        }
    }

    /// Gives `sink` all that can still be had. Returns how many more packets it would have taken, at least.
    pub fn finish(&mut self, sink: &mut impl Sink) -> io::Result<u32> {
        let short = self.open.iter().map(Segment::shortfall).sum();
        while !self.open.is_empty() {
            self.end(0, sink)?;
        }
        Ok(short)
    }

    fn end(&mut self, at: usize, sink: &mut impl Sink) -> io::Result<()> {
        let mut segment = self.open.remove(at);
        let is_right = segment.finish(sink)?;
        self.is_corrupt |= is_right == Some(false);
        if is_right.is_some() || self.is_ordered {
            self.finished.truncate(REMEMBERED);
            self.finished.push_front(segment.key);
        }
        Ok(())
    }
}

struct Segment {
    key: Key,
    seal: Option<(Seal, Shape)>,
    /// Each symbol's slot in the spool, by its number.
    slots: BTreeMap<u32, u32>,
    spool: Spool,
    /// The symbols that each block has, with its zeros, once the shape is known.
    counts: Vec<u32>,
    /// The symbols that have been given out, in order, and their hash.
    released: u32,
    hasher: Sha256,
}

impl Segment {
    fn new(key: Key) -> Self {
        Self {
            key,
            seal: None,
            slots: BTreeMap::new(),
            spool: Spool::new(key.size),
            counts: Vec::new(),
            released: 0,
            hasher: Sha256::new(),
        }
    }

    /// Returns whether all its data has been given out.
    fn add(&mut self, share: &Share, sink: &mut impl Sink) -> io::Result<bool> {
        if let Some(seal) = share.seal.filter(|_| self.seal.is_none()) {
            self.close(seal);
        }
        if !self.admits(share) {
            return Ok(false);
        }
        self.slots
            .insert(share.number, self.spool.push(share.symbol)?);
        if let Some((_, shape)) = self.seal {
            self.counts[shape.block_of(share.number) as usize] += 1;
            // Decoding takes long enough to make a radio drop frames, so it waits until none is needed.
            if self.shortfall() == 0 {
                self.decode(shape)?;
            }
        }
        while self.slots.contains_key(&self.released) && !self.is_released() {
            self.release(self.released, sink)?;
            self.released += 1;
        }
        Ok(self.is_released())
    }

    fn is_released(&self) -> bool {
        self.seal
            .is_some_and(|(_, shape)| self.released >= shape.sources)
    }

    fn close(&mut self, seal: Seal) {
        let shape = Shape::new(seal.length, self.key.size);
        if shape.sources <= Shape::most_sources(self.key.size) {
            self.slots.split_off(&shape.sources);
            self.counts = vec![0; shape.blocks as usize];
            for number in (self.slots.keys().copied()).chain(shape.sources..shape.first_repair()) {
                self.counts[shape.block_of(number) as usize] += 1;
            }
            self.seal = Some((seal, shape));
        }
    }

    fn admits(&self, share: &Share) -> bool {
        let number = share.number;
        let fits = match self.seal {
            None => share.seal.is_none() && number < Shape::most_sources(self.key.size),
            Some((seal, _)) if share.seal.is_some_and(|other| other != seal) => false,
            Some((_, shape)) => {
                let repairs = shape.first_repair()..shape.blocks * block::NUMBERS;
                let has_room = self.counts[shape.block_of(number) as usize] < shape.rows + SPARE;
                number < shape.sources || (repairs.contains(&number) && has_room)
            }
        };
        fits && !self.slots.contains_key(&number)
    }

    fn shortfall(&self) -> u32 {
        let rows = self.seal.map_or(0, |(_, shape)| shape.rows);
        self.counts
            .iter()
            .map(|&count| rows.saturating_sub(count))
            .sum()
    }

    /// Adds the data that is missing from each block that has enough symbols.
    fn decode(&mut self, shape: Shape) -> io::Result<()> {
        let size = self.key.size;
        for block in 0..shape.blocks {
            let numbers = (0..shape.rows).map(|row| shape.number(block, row));
            let (lost, zeros): (Vec<_>, Vec<_>) = (numbers)
                .filter(|number| !self.slots.contains_key(number))
                .partition(|&number| number < shape.sources);
            if lost.is_empty() || self.counts[block as usize] < shape.rows {
                continue;
            }
            let row = |number| number / shape.blocks;
            let mut symbols: Vec<_> = zeros.iter().map(|&it| (row(it), vec![0; size])).collect();
            for (&number, &slot) in self
                .slots
                .iter()
                .filter(|(it, _)| shape.block_of(**it) == block)
            {
                let mut symbol = vec![0; size];
                self.spool.read(slot, &mut symbol)?;
                symbols.push((row(number), symbol));
            }
            let Some(data) = block::decode(shape.rows, size, symbols) else {
                continue;
            };
            for number in lost {
                let symbol = &data[row(number) as usize * size..][..size];
                self.slots.insert(number, self.spool.push(symbol)?);
            }
        }
        Ok(())
    }

    /// Gives out a symbol of data, or says that it is missing.
    fn release(&mut self, number: u32, sink: &mut impl Sink) -> io::Result<()> {
        let Key {
            transfer,
            start,
            size,
            ..
        } = self.key;
        let at = number as usize * size;
        let rest = self
            .seal
            .map_or(usize::MAX, |(seal, _)| seal.length as usize - at);
        let is_last = rest <= size && self.seal.is_some_and(|(seal, _)| seal.is_last);
        let place = Place::new(transfer, start + at as u64, is_last);
        let mut data = vec![0; rest.min(size)];
        let Some(&slot) = self.slots.get(&number) else {
            sink.lack(place, data.len());
            return Ok(());
        };
        self.spool.read(slot, &mut data)?;
        self.hasher.update(&data);
        sink.write(place, &data)
    }

    /// Gives out the rest. If that makes it whole, it returns whether the hash holds.
    fn finish(&mut self, sink: &mut impl Sink) -> io::Result<Option<bool>> {
        let mut end = self.slots.last_key_value().map_or(0, |(last, _)| last + 1);
        if let Some((_, shape)) = self.seal {
            self.decode(shape)?;
            end = shape.sources;
        }
        let held = self
            .slots
            .range(self.released.min(end)..end)
            .map(|(&number, _)| number);
        let mut numbers: Vec<_> = held.collect();
        let is_whole = self.released + numbers.len() as u32 >= end;
        numbers.extend((!is_whole && !self.slots.contains_key(&(end - 1))).then(|| end - 1));
        for number in numbers {
            self.release(number, sink)?;
        }
        let seal = self.seal.filter(|_| is_whole).map(|(seal, _)| seal);
        Ok(seal.map(|seal| seal == Seal::new(seal.length, &mut self.hasher, seal.is_last)))
    }
}
