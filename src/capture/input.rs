//! A file or a pipe, with look-ahead.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::files::duplicate;
use super::is_standard_stream;
use crate::{Error, Result};

pub(super) struct Input {
    /// What messages call it.
    pub name: PathBuf,
    file: File,
    /// The size of a regular file. Nothing else can seek.
    length: Option<u64>,
    position: u64,
    ahead: VecDeque<u8>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let standard = is_standard_stream(path);
        let (name, file) = match standard {
            true => ("standard input".into(), duplicate(io::stdin())),
            false => (path.to_owned(), File::open(path)),
        };
        let unreadable = |source| Error::unreadable(&name, &source);
        let mut file = file.map_err(unreadable)?;
        let metadata = file.metadata().map_err(unreadable)?;
        if metadata.is_dir() {
            return Err(Error::file(name, "is a folder; name a capture inside it"));
        }
        // Standard input may be a file that something else has partly read.
        let seekable = metadata.is_file() && file.stream_position().is_ok_and(|at| at == 0);
        Ok(Self {
            name,
            file,
            length: seekable.then_some(metadata.len()),
            position: 0,
            ahead: VecDeque::new(),
        })
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The bytes left, unless this is a pipe.
    pub fn remaining(&self) -> Option<u64> {
        Some(self.length?.saturating_sub(self.position))
    }

    pub fn refuse(&self, problem: impl Into<String>) -> Error {
        Error::file(&self.name, problem)
    }

    /// The next bytes, left in place: `least` of them unless the input ends first, and up to
    /// `most` if they come without waiting.
    pub fn peek(&mut self, least: usize, most: usize) -> Result<&[u8]> {
        let mut buffer = [0; 1 << 14];
        while self.ahead.len() < self.length.map_or(least, |_| most) {
            let wanted = buffer.len().min(most - self.ahead.len());
            match self.read_file(&mut buffer[..wanted])? {
                0 => break,
                count => self.ahead.extend(&buffer[..count]),
            }
        }
        let ahead = self.ahead.make_contiguous();
        Ok(&ahead[..most.min(ahead.len())])
    }

    /// Whatever is there, waiting only if nothing is. Zero is the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = match self.ahead.read(buffer) {
            Ok(count) if count > 0 => count,
            _ => self.read_file(buffer)?,
        };
        self.position += count as u64;
        Ok(count)
    }

    /// Puts back the last bytes read.
    pub fn unread(&mut self, bytes: &[u8]) {
        for &byte in bytes.iter().rev() {
            self.ahead.push_front(byte);
        }
        self.position -= bytes.len() as u64;
    }

    /// Moves to a byte, or to the end if that comes first. A pipe only moves forwards.
    pub fn go_to(&mut self, position: u64) -> Result<()> {
        if let Some(length) = self.length {
            self.ahead.clear();
            let sought = self.file.seek(SeekFrom::Start(position.min(length)));
            self.position = sought.map_err(|source| Error::io(&self.name, source))?;
            return Ok(());
        }
        let mut buffer = [0; 1 << 12];
        while self.position < position {
            let wanted = (position - self.position).min(buffer.len() as u64) as usize;
            if self.read(&mut buffer[..wanted])? == 0 {
                break;
            }
        }
        Ok(())
    }

    pub fn skip(&mut self, bytes: u64) -> Result<()> {
        self.go_to(self.position.saturating_add(bytes))
    }

    /// A regular file, rewound, for another parser. Call [`Self::go_to`] afterwards.
    pub fn lend(&mut self) -> Result<Option<&File>> {
        self.go_to(0)?;
        Ok(self.length.map(|_| &self.file))
    }

    fn read_file(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            match self.file.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result.map_err(|source| Error::io(&self.name, source)),
            }
        }
    }
}
