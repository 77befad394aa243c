//! What a container's parser finds: where the samples lie, and what is claimed about them.

use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use super::input::Input;
use super::name::Label;
use super::{Container, Tuning};
use crate::Result;

/// An input at its first segment, and what its container claims about the rest.
pub(super) struct Source {
    pub input: Input,
    pub container: Container,
    pub label: Option<Label>,
    /// Whether the container's word is final, so that the content need not be asked.
    pub certain: bool,
    /// What takes the format's full scale to the container's.
    pub scale: f32,
    pub tuning: Tuning,
    /// Interleaved signals, of which the first is read.
    pub channels: usize,
    /// Where the last sample ends, if that is before the end of the input.
    pub end: Option<u64>,
    /// In order of `start`.
    pub segments: Vec<Segment>,
    /// Present if more samples may follow `end`.
    pub chain: Option<Box<dyn Chain>>,
    /// A SHA-512 in hex, and the bytes that it covers.
    pub checksum: Option<(String, Range<u64>)>,
    /// Every file that the capture is made of, its samples first.
    pub files: Vec<PathBuf>,
}

/// A place where something comes between two samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    /// The index of the sample after it.
    pub start: u64,
    pub header_bytes: u64,
    /// The samples lost here, or 0 for a break of unknown length.
    pub gap: Option<u64>,
    /// The new centre frequency, if the radio was retuned.
    pub frequency: Option<f64>,
}

/// Headers that each say how far it is to the next, and so are read as they are reached.
pub(super) trait Chain: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Leaves `input` at the next samples.
    fn next(&mut self, input: &mut Input) -> Result<Link>;
}

/// What a header of a [`Chain`] says about the samples after it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Link {
    /// Where they end. `None` is the end of the input.
    pub end: Option<u64>,
    /// As in [`Segment`].
    pub gap: Option<u64>,
    pub frequency: Option<f64>,
    /// Whether no header follows.
    pub is_last: bool,
}

impl Source {
    /// A capture of which nothing is known yet.
    pub fn new(input: Input, path: &Path, container: Container) -> Self {
        Self {
            input,
            container,
            label: None,
            certain: false,
            scale: 1.0,
            tuning: Tuning::default(),
            channels: 1,
            end: None,
            segments: Vec::new(),
            chain: None,
            checksum: None,
            files: vec![path.to_owned()],
        }
    }

    pub fn warn(&self, warning: impl Into<String>) {
        self.input.warn(warning);
    }

    /// The bytes left before the end of the samples, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        let to_end = self
            .end
            .map(|end| end.saturating_sub(self.input.position()));
        to_end.into_iter().chain(self.input.remaining()).min()
    }
}

pub(super) fn is_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

/// The little-endian field of `size` bytes at `offset`.
pub(super) fn field(bytes: &[u8], offset: usize, size: usize) -> Option<u64> {
    let bytes = bytes.get(offset..offset + size)?.iter().rev();
    Some(bytes.fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
