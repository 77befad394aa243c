//! How a segment's symbols are shared among blocks.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tempfile::{SpooledTempFile, spooled_tempfile};

/// The most symbols and bytes in a segment, which bound its index and its temporary file.
const SEGMENT: (u32, usize) = (1 << 18, 1 << 30);
/// The same for a block. Decoding one takes four times its size.
const BLOCK: (u32, usize) = (1 << 13, 1 << 23);

/// The symbols are numbered row by row, and each row has one of every block. So a run of losses falls
/// evenly on them all. The first rows hold the data, then zeros that are not sent. Later rows repair.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// The symbols that hold data.
    pub sources: u32,
    pub blocks: u32,
    pub rows: u32,
}

fn most((symbols, bytes): (u32, usize), size: usize) -> u32 {
    symbols.min((bytes / size) as u32)
}

impl Shape {
    /// The most symbols of `size` bytes in a segment.
    pub fn most_sources(size: usize) -> u32 {
        most(SEGMENT, size)
    }

    /// That of a segment of `length` bytes.
    pub fn new(length: u32, size: usize) -> Self {
        let sources = length.div_ceil(size as u32).max(1);
        let blocks = sources.div_ceil(most(BLOCK, size));
        Self {
            sources,
            blocks,
            rows: sources.div_ceil(blocks),
        }
    }

    pub fn first_repair(&self) -> u32 {
        self.rows * self.blocks
    }

    /// Each row is turned at random, or the loss of every n-th frame could fall on one block.
    fn turn(&self, row: u32) -> u32 {
        crc32fast::hash(&row.to_le_bytes()) % self.blocks
    }

    pub fn block_of(&self, number: u32) -> u32 {
        (number % self.blocks + self.turn(number / self.blocks)) % self.blocks
    }

    pub fn number(&self, block: u32, row: u32) -> u32 {
        row * self.blocks + (block + self.blocks - self.turn(row)) % self.blocks
    }
}

/// Symbols of one size, in memory while they are few and otherwise in a temporary file.
pub(super) struct Spool {
    file: SpooledTempFile,
    size: usize,
    pub count: u32,
}

impl Spool {
    pub fn new(size: usize) -> Self {
        Self {
            file: spooled_tempfile(BLOCK.1),
            size,
            count: 0,
        }
    }

    /// Returns the symbol's slot.
    pub fn push(&mut self, symbol: &[u8]) -> io::Result<u32> {
        self.seek(self.count)?;
        self.file.write_all(symbol).map_err(explained)?;
        self.count += 1;
        Ok(self.count - 1)
    }

    pub fn read(&mut self, slot: u32, symbol: &mut [u8]) -> io::Result<()> {
        self.seek(slot)?;
        self.file.read_exact(symbol).map_err(explained)
    }

    fn seek(&mut self, slot: u32) -> io::Result<u64> {
        (self.file).seek(SeekFrom::Start(u64::from(slot) * self.size as u64))
    }
}

fn explained(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "the erasure code's temporary file failed: {error}; set TMPDIR to a folder with more room"
    ))
}
