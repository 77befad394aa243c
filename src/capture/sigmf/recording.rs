//! Metadata for a recording that is being written.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};

use super::{EXTENSION, GAP_KEY, OFFSET_KEY, WAVEFORM_KEY, WAVEFORM_RATE_KEY};
use crate::capture::{Format, Tuning};
use crate::{Error, Result};

/// A label on a stretch of samples, as viewers such as inspectrum draw it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Annotation {
    /// The index of the first sample in the file.
    pub start: u64,
    /// The number of samples.
    pub samples: u64,
    /// The lower and upper edge in Hz: absolute if the centre frequency is known, else about 0.
    pub band: Option<(f64, f64)>,
    /// A few words.
    pub label: String,
    /// Anything longer.
    pub comment: String,
}

#[derive(Serialize)]
struct StoredAnnotation<'a> {
    #[serde(rename = "core:sample_start")]
    start: u64,
    #[serde(rename = "core:sample_count")]
    samples: u64,
    #[serde(
        rename = "core:freq_lower_edge",
        skip_serializing_if = "Option::is_none"
    )]
    lower: Option<f64>,
    #[serde(
        rename = "core:freq_upper_edge",
        skip_serializing_if = "Option::is_none"
    )]
    upper: Option<f64>,
    #[serde(rename = "core:label")]
    label: &'a str,
    #[serde(rename = "core:comment")]
    comment: &'a str,
}

#[derive(Clone, Copy)]
struct Capture {
    start: u64,
    /// The samples lost before it, since the recording began.
    lost: u64,
    after_gap: bool,
    frequency: Option<f64>,
}

pub(in crate::capture) struct Recording {
    global: Value,
    /// When the first sample was taken, lost or not, and the samples in a second.
    clock: (Option<SystemTime>, Option<f64>),
    closed: Vec<Capture>,
    current: Capture,
    /// Annotations wait in a temporary file, as a long run has millions.
    spool: Option<BufWriter<File>>,
    last_annotated: u64,
}

impl Recording {
    pub fn new(format: Format, tuning: &Tuning) -> Result<Self> {
        let datatype = format.datatype().ok_or_else(|| {
            Error::setting(format!("SigMF cannot hold {format}; use 'out_format' cs32"))
        })?;
        let global = without_nulls(json!({
            "core:datatype": datatype,
            "core:version": "1.2.0",
            "core:recorder": concat!("unclip ", env!("CARGO_PKG_VERSION")),
            "core:sample_rate": tuning.rate,
            "core:hw": tuning.hardware,
            "core:extensions": [{"name": EXTENSION, "version": "1.0.0", "optional": true}],
            OFFSET_KEY: tuning.offset,
            WAVEFORM_KEY: tuning.waveform,
            WAVEFORM_RATE_KEY: tuning.waveform_rate,
        }));
        let current = Capture {
            start: 0,
            lost: 0,
            after_gap: false,
            frequency: tuning.frequency,
        };
        Ok(Self {
            global,
            clock: (tuning.start_time, tuning.rate),
            closed: Vec::new(),
            current,
            spool: None,
            last_annotated: 0,
        })
    }

    pub fn gap(&mut self, at: u64, lost: u64) {
        let capture = self.capture_at(at);
        capture.lost = capture.lost.saturating_add(lost);
        capture.after_gap = true;
    }

    pub fn retune(&mut self, at: u64, frequency: f64) {
        if self.current.frequency != Some(frequency) {
            self.capture_at(at).frequency = Some(frequency);
        }
    }

    fn capture_at(&mut self, start: u64) -> &mut Capture {
        if self.current.start != start {
            self.closed.push(self.current);
            (self.current.start, self.current.after_gap) = (start, false);
        }
        &mut self.current
    }

    pub fn annotate(&mut self, annotation: &Annotation) -> Result<()> {
        // SigMF wants them sorted, so one that comes late gives up its first samples.
        let start = annotation.start.max(self.last_annotated);
        self.last_annotated = start;
        let stored = StoredAnnotation {
            start,
            samples: annotation.samples.saturating_sub(start - annotation.start),
            lower: annotation.band.map(|band| band.0),
            upper: annotation.band.map(|band| band.1),
            label: &annotation.label,
            comment: &annotation.comment,
        };
        self.spool(&stored)
            .map_err(|source| Error::io(std::env::temp_dir(), source))
    }

    fn spool(&mut self, annotation: &StoredAnnotation<'_>) -> io::Result<()> {
        let (spool, separator) = match &mut self.spool {
            Some(spool) => (spool, ","),
            none => (none.insert(BufWriter::new(tempfile::tempfile()?)), ""),
        };
        write!(spool, "{separator}\n    ")?;
        Ok(serde_json::to_writer(spool, annotation)?)
    }

    fn time_of(&self, sample: u64) -> Option<String> {
        let (start, rate) = self.clock;
        let elapsed =
            Duration::try_from_secs_f64(rate.map_or(0.0, |rate| sample as f64 / rate)).ok()?;
        Some(
            Timestamp::try_from(start?.checked_add(elapsed)?)
                .ok()?
                .to_string(),
        )
    }

    /// Writes the metadata for a data file of `samples`.
    pub fn write(&mut self, out: &mut impl Write, samples: u64) -> io::Result<()> {
        let global = format!("{:#}", self.global).replace('\n', "\n  ");
        write!(out, "{{\n  \"global\": {global},\n  \"captures\": [")?;
        let captures = self.closed.iter().chain([&self.current]);
        for (n, capture) in captures.filter(|c| c.start < samples.max(1)).enumerate() {
            let stored = without_nulls(json!({
                "core:sample_start": capture.start,
                "core:global_index": capture.start.saturating_add(capture.lost),
                "core:frequency": capture.frequency,
                "core:datetime": self.time_of(capture.lost).filter(|_| n == 0),
                GAP_KEY: capture.after_gap.then_some(true),
            }));
            write!(out, "{}\n    {stored}", if n == 0 { "" } else { "," })?;
        }
        write!(out, "\n  ],\n  \"annotations\": [")?;
        if let Some(spool) = &mut self.spool {
            spool.rewind()?;
            io::copy(spool.get_mut(), out)?;
        }
        write!(out, "\n  ]\n}}\n")
    }
}

fn without_nulls(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}
