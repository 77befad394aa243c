//! The lines of a text in UTF-8, a legacy code page or UTF-16, with any line ends.

use std::io::BufRead;

use crate::capture::input::Input;
use crate::{Error, Result};

/// A row vector is saved as one line, so lines may be long.
const MAX_LINE_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) enum Encoding {
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    /// A table starts with ASCII, so zero bytes give UTF-16 away even with no byte-order mark.
    pub fn of(head: &[u8]) -> Self {
        match head {
            [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Self::Utf16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Self::Utf16(u16::from_be_bytes),
            _ => Self::Bytes,
        }
    }

    pub fn decode(self, bytes: &[u8]) -> String {
        let text = match self {
            Self::Bytes => String::from_utf8_lossy(bytes).into_owned(),
            Self::Utf16(unit) => {
                let units = bytes.as_chunks().0.iter().copied().map(unit);
                String::from_utf16_lossy(&units.collect::<Vec<_>>())
            }
        };
        // Files that were joined have a byte-order mark each, and DOS ends one with Ctrl-Z.
        text.trim_matches(['\u{feff}', '\x1a']).into()
    }
}

pub(super) struct Line {
    /// Counted from 1.
    pub number: u64,
    pub text: String,
    /// Whether a line end followed it.
    pub ended: bool,
}

pub(super) struct Lines {
    pub input: Input,
    encoding: Encoding,
    count: u64,
    after_return: bool,
}

impl Lines {
    pub fn new(mut input: Input) -> Result<Self> {
        Ok(Self {
            encoding: Encoding::of(input.peek(4, 4)?),
            input,
            count: 0,
            after_return: false,
        })
    }

    /// The next line that is neither blank nor a comment.
    pub fn next(&mut self) -> Result<Option<Line>> {
        loop {
            let mut bytes = Vec::new();
            let end = self.read_line(&mut bytes)?;
            let second_half = self.after_return && bytes.is_empty() && end == Some(b'\n');
            self.after_return = end == Some(b'\r');
            self.count += u64::from(!second_half);
            let text = self.encoding.decode(&bytes);
            let start = text.trim_start_matches(|c: char| c.is_whitespace() || ",;|\"".contains(c));
            if !(start.is_empty() || start.starts_with(['#', '%']) || start.starts_with("//")) {
                let (number, ended) = (self.count, end.is_some());
                return Ok(Some(Line {
                    number,
                    text,
                    ended,
                }));
            } else if end.is_none() {
                return Ok(None);
            }
        }
    }

    /// Reads up to a line end, and returns that.
    fn read_line(&mut self, line: &mut Vec<u8>) -> Result<Option<u8>> {
        let is_end = |unit: u16| matches!(unit, 0x0a | 0x0d);
        let encoding = self.encoding;
        let width = 1 + usize::from(matches!(encoding, Encoding::Utf16(_)));
        let unit = |bytes: &[u8]| match encoding {
            Encoding::Bytes => bytes[0].into(),
            Encoding::Utf16(unit) => unit([bytes[0], bytes[1]]),
        };
        while line.len() <= MAX_LINE_BYTES {
            let ahead = self.input.buffered(width)?;
            let units = ahead.chunks_exact(width).map(unit);
            let end = units.enumerate().find(|&(_, unit)| is_end(unit));
            let taken = width * end.map_or(ahead.len() / width, |(at, _)| at);
            line.extend_from_slice(&ahead[..taken]);
            self.input.consume(taken + end.map_or(0, |_| width));
            if end.is_some() || taken == 0 {
                return Ok(end.map(|(_, unit)| unit as u8));
            }
        }
        let limit = MAX_LINE_BYTES >> 20;
        let problem = format!("is over the limit of {limit} MiB; save a sample to a line");
        Err(self.refuse(self.count + 1, &problem))
    }

    pub fn refuse(&self, line: u64, problem: &str) -> Error {
        self.input.refuse(format!("line {line} {problem}"))
    }
}
