//! IQ captures as files and pipes: raw samples, WAV, SigMF and the other common containers.
//!
//! [`Reader`] streams samples out of a capture and [`Writer`] streams them in. The path `-` is
//! standard input or output.
//!
//! Integer codes map to `code / 2^(bits - 1)`, about the middle of the range if they are
//! unsigned, so full scale is 1. Floats are passed on as they are.

mod content;
mod file_meta;
mod files;
mod foreign;
mod format;
mod input;
mod name;
mod npy;
mod open;
mod reader;
mod sdriq;
mod sigmf;
mod source;
mod standard;
#[cfg(test)]
mod tests;
mod text;
mod unpack;
mod wav;
mod window;
mod writer;

use std::fmt;
use std::time::SystemTime;

use serde::Serialize;

use crate::dsp::C32;
pub(crate) use files::{Files, OutputFile};
pub use format::Format;
pub use reader::{Piece, ReadOptions, Reader, read_all};
pub use sigmf::Annotation;
pub use writer::Writer;

/// What is known of a capture before its samples are read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// How the samples are stored.
    pub format: Format,
    /// What settled `format`.
    pub evidence: Evidence,
    /// What surrounds the samples.
    pub container: Container,
    /// The number of samples, unless only reading them can tell: from a pipe, or from a
    /// compressed, text or GNU Radio file.
    pub samples: Option<u64>,
    /// How the radio was set, as far as the capture or the user says.
    pub tuning: Tuning,
    /// Anything doubtful about the capture, a line each. These are also logged.
    pub warnings: Vec<String>,
    /// The format that the content suggests, if it is being read as another.
    pub likelier_format: Option<Format>,
}

/// How a radio was set when a capture was made.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Tuning {
    /// Samples per second.
    pub rate: Option<f64>,
    /// The frequency at the capture's centre, in Hz.
    pub frequency: Option<f64>,
    /// The signal's centre less the capture's, in Hz.
    pub offset: Option<f64>,
    /// The waveform's own samples per second.
    pub waveform_rate: Option<f64>,
    /// The waveform's name, if it is a preset.
    pub waveform: Option<String>,
    /// The radio, in words.
    pub hardware: Option<String>,
    /// When the first sample was taken.
    pub start_time: Option<SystemTime>,
}

/// What surrounds a capture's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Container {
    /// Nothing: I, Q, I, Q from the first byte to the last.
    Raw,
    /// A WAV or RF64 file with I on the left channel.
    Wav,
    /// A SigMF data file, with its metadata in a file beside it.
    Sigmf,
    /// A SigMF recording in a tar file.
    SigmfArchive,
    /// An SDRangel recording.
    Sdriq,
    /// A NumPy array.
    Npy,
    /// A table of numbers, such as CSV.
    Text,
    /// What GNU Radio's File Meta Sink writes.
    FileMeta,
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Raw => "raw",
            Self::Wav => "WAV",
            Self::Sigmf => "SigMF",
            Self::SigmfArchive => "SigMF archive",
            Self::Sdriq => "SDRangel",
            Self::Npy => "NumPy",
            Self::Text => "text",
            Self::FileMeta => "GNU Radio File Meta",
        })
    }
}

/// Where a capture's sample format was learnt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Evidence {
    /// The user gave it.
    User,
    /// The container's header or metadata.
    Metadata,
    /// The file's name.
    Name,
    /// The samples themselves.
    Content,
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::User => "'format'",
            Self::Metadata => "its metadata",
            Self::Name => "its name",
            Self::Content => "its content",
        })
    }
}

/// False for NaN, infinity, and values whose squares would overflow.
pub(crate) fn is_usable(sample: C32) -> bool {
    sample.l1_norm() < 1e17
}
