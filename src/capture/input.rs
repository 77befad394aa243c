//! The bytes of a file, a pipe or a decoder, with look-ahead.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::standard::{duplicate, is_standard_stream};
use crate::lock::lock;
use crate::{Error, Result};

/// Turns the bytes of one input into those of another: a decompressor, or a parser of text.
pub(super) trait Decoder: Send {
    /// At least one byte, unless the input has ended.
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize>;

    /// Starts again from the first byte. Only decompressors are ever asked to.
    fn rewind(&mut self) -> Result<()> {
        Err(Error::Run("this input cannot be read twice".into()))
    }
}

enum Origin {
    File(File),
    /// The mutex is never contended. It keeps a `Reader` `Sync`.
    Decoder(Mutex<Box<dyn Decoder>>),
}

pub(super) struct Input {
    /// What messages call it.
    pub name: PathBuf,
    origin: Origin,
    /// The size of a regular file that is read as it is.
    length: Option<u64>,
    /// Whether the bytes come from a pipe, so that a read may wait and none can be repeated.
    live: bool,
    position: u64,
    ahead: VecDeque<u8>,
    /// Shared with the input beneath a decoder.
    warnings: Arc<Mutex<Vec<String>>>,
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
            origin: Origin::File(file),
            length: seekable.then_some(metadata.len()),
            live: !seekable,
            position: 0,
            ahead: VecDeque::new(),
            warnings: Arc::default(),
        })
    }

    /// What the decoder that `build` makes of this input gives.
    pub fn through<D: Decoder + 'static>(
        self,
        build: impl FnOnce(Self) -> Result<D>,
    ) -> Result<Self> {
        Ok(Self {
            name: self.name.clone(),
            length: None,
            live: self.live,
            position: 0,
            ahead: VecDeque::new(),
            warnings: Arc::clone(&self.warnings),
            origin: Origin::Decoder(Mutex::new(Box::new(build(self)?))),
        })
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The bytes left, unless they come from a pipe or a decoder.
    pub fn remaining(&self) -> Option<u64> {
        Some(self.length?.saturating_sub(self.position))
    }

    pub fn is_live(&self) -> bool {
        self.live
    }

    pub fn refuse(&self, problem: impl Into<String>) -> Error {
        Error::file(&self.name, problem)
    }

    pub fn warn(&self, warning: impl Into<String>) {
        let (warning, mut warnings) = (warning.into(), lock(&self.warnings));
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.warnings))
    }

    /// The next bytes, left in place: `least` of them unless the input ends first, and up to
    /// `most` if they come without waiting.
    pub fn peek(&mut self, least: usize, most: usize) -> Result<&[u8]> {
        while self.ahead.len() < if self.live { least } else { most } {
            let mut buffer = [0; 1 << 14];
            let wanted = buffer.len().min(most - self.ahead.len());
            match self.read_origin(&mut buffer[..wanted])? {
                0 => break,
                count => self.ahead.extend(&buffer[..count]),
            }
        }
        let ahead = self.ahead.make_contiguous();
        Ok(&ahead[..most.min(ahead.len())])
    }

    /// The bytes in hand, left in place. More are read only if there are fewer than `least`.
    pub fn buffered(&mut self, least: usize) -> Result<&[u8]> {
        if self.ahead.len() < least {
            self.peek(least, 1 << 14)?;
        }
        Ok(self.ahead.make_contiguous())
    }

    /// Whatever is there, waiting only if nothing is. Zero is the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = match self.ahead.read(buffer) {
            Ok(count) if count > 0 => count,
            _ => self.read_origin(buffer)?,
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
        match (&mut self.origin, self.length) {
            (Origin::File(file), Some(length)) => {
                self.ahead.clear();
                let sought = file.seek(SeekFrom::Start(position.min(length)));
                self.position = sought.map_err(|source| Error::io(&self.name, source))?;
                return Ok(());
            }
            (Origin::Decoder(decoder), _) if position < self.position && !self.live => {
                lock(decoder).rewind()?;
                self.ahead.clear();
                self.position = 0;
            }
            _ => {}
        }
        let mut buffer = [0; 1 << 14];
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

    fn read_origin(&mut self, buffer: &mut [u8]) -> Result<usize> {
        match &mut self.origin {
            _ if buffer.is_empty() => Ok(0),
            Origin::Decoder(decoder) => lock(decoder).read(buffer),
            Origin::File(file) => loop {
                match file.read(buffer) {
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    result => break result.map_err(|source| Error::io(&self.name, source)),
                }
            },
        }
    }
}

/// For other crates' parsers. [`io::Error::downcast`] gives our own error back.
impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Self::read(self, buffer).map_err(io::Error::other)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.buffered(1).map_err(io::Error::other)
    }

    fn consume(&mut self, count: usize) {
        self.ahead.consume(count);
        self.position += count as u64;
    }
}
