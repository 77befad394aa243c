//! SigMF metadata as it is found in the wild.
//!
//! Keys may lack their `core:` prefix, numbers may be strings, lists may be lone objects, and the
//! whole may be wrapped in `_metadata`.

use jiff::Timestamp;
use serde_json::Value;

use super::{EXTENSION, GAP_KEY, OFFSET_KEY, WAVEFORM_KEY, WAVEFORM_RATE_KEY};
use crate::capture::name::Label;
use crate::capture::source::{Segment, Source, is_rate};
use crate::capture::{Evidence, Format, Tuning};
use crate::settings::{self, quoted};
use crate::waveform::Waveform;

const MAX_CHANNELS: u64 = 1024;

/// The part of the metadata that bears on reading the samples.
#[derive(Debug, Default)]
pub(super) struct Metadata {
    /// The data file's bare name, if it is not the usual one.
    pub dataset: Option<String>,
    pub metadata_only: bool,
    format: Option<Format>,
    tuning: Tuning,
    channels: usize,
    pub trailing_bytes: u64,
    segments: Vec<Segment>,
    sha512: Option<String>,
    warnings: Vec<String>,
}

impl Metadata {
    /// A format that the user has `given` stands in for a datatype that cannot be read.
    pub fn parse(json: &Value, given: Option<Format>) -> Result<Self, String> {
        let root = json.get("_metadata").unwrap_or(json);
        if root.get("collection").is_some() {
            return Err("a SigMF collection; name one of its recordings instead".into());
        }
        let global = root.get("global").filter(|global| global.is_object());
        let global = Section(global.ok_or("not SigMF metadata: it has no `global` object")?);
        check_extensions(global)?;
        let captures: Vec<_> = list(root.get("captures")).iter().map(Section).collect();
        let mut metadata = Self {
            dataset: dataset(global)?,
            metadata_only: global.get("metadata_only") == Some(&Value::Bool(true)),
            format: given.map_or_else(|| datatype(global), |format| Ok(Some(format)))?,
            channels: channels(global)?,
            trailing_bytes: global.count("trailing_bytes")?.unwrap_or(0),
            sha512: global.text("sha512"),
            ..Self::default()
        };
        // The reference package stores the I and Q of a WAV file so.
        let is_pair = metadata.channels == 2
            && datatype(global).is_ok_and(|stored| stored.is_some_and(|it| it.real));
        if is_pair && given.is_none_or(|format| !format.real) {
            metadata.format = metadata.format.map(|format| Format {
                real: false,
                ..format
            });
            metadata.channels = 1;
        }
        metadata.read_tuning(global, captures.first().copied());
        metadata.read_segments(global, &captures)?;
        Ok(metadata)
    }

    /// Applies it to a source whose data file ends at byte `end`.
    pub fn describe(self, source: &mut Source, end: Option<u64>) {
        source.label = self
            .format
            .map(|format| Label::new(format, Evidence::Metadata));
        source.tuning = self.tuning;
        source.channels = self.channels;
        source.end = end.map(|end| end.saturating_sub(self.trailing_bytes));
        let start = source.input.position();
        source.checksum = self.sha512.zip(end.map(|end| start..end));
        source.segments = self.segments;
        self.warnings.into_iter().for_each(|line| source.warn(line));
    }

    fn read_tuning(&mut self, global: Section<'_>, first: Option<Section<'_>>) {
        let rate = global.number("sample_rate");
        self.tuning = Tuning {
            rate: rate
                .or_else(|| first?.number("sample_rate"))
                .filter(|&rate| is_rate(rate)),
            frequency: first.and_then(Section::frequency).or(global.frequency()),
            offset: global.number(OFFSET_KEY),
            waveform_rate: global
                .number(WAVEFORM_RATE_KEY)
                .filter(|&rate| is_rate(rate)),
            // Anything else is a path, which would let the metadata point outside its folder.
            waveform: global
                .text(WAVEFORM_KEY)
                .filter(|name| Waveform::NAMES.contains(&name.to_lowercase().as_str())),
            hardware: global.text("hw"),
            start_time: None,
        };
        if let Some(text) = first
            .and_then(|first| first.text("datetime"))
            .or(global.text("datetime"))
        {
            // Some writers leave out the Z.
            let time = text
                .parse()
                .or_else(|_| format!("{text}Z").parse::<Timestamp>());
            self.tuning.start_time = time.ok().and_then(|time| time.try_into().ok());
            let unread = || format!("ignoring a `core:datetime` of {}", quoted(&text));
            self.warnings
                .extend(self.tuning.start_time.is_none().then(unread));
        }
        if let (None, Some(stored)) = (self.tuning.rate, global.get("sample_rate")) {
            let stored = quoted(&stored.to_string());
            self.warnings
                .push(format!("ignoring a `core:sample_rate` of {stored}"));
        }
    }

    fn read_segments(
        &mut self,
        global: Section<'_>,
        captures: &[Section<'_>],
    ) -> Result<(), String> {
        let mut starts = Vec::new();
        for &capture in captures {
            starts.push((capture.count("sample_start")?.unwrap_or(0), capture));
        }
        starts.sort_by_key(|&(start, _)| start);
        // In a split recording, indices count from the first file. Not every writer knows that.
        let first = starts.first().map_or(0, |&(start, _)| start);
        let offset = global
            .count("offset")?
            .filter(|&offset| offset <= first)
            .unwrap_or(0);
        let mut frequency = self.tuning.frequency;
        // How far the radio's own count of samples is ahead of the file's.
        let mut lead = 0;
        for (n, (start, capture)) in starts.into_iter().enumerate() {
            let index = capture.count("global_index")?;
            let now = index.map_or(lead, |index| i128::from(index) - i128::from(start));
            let jump = now - std::mem::replace(&mut lead, now);
            let retuned = capture.frequency().filter(|&new| Some(new) != frequency);
            let marked = capture.get(GAP_KEY) == Some(&Value::Bool(true));
            let broken = jump != 0 || marked || retuned.is_some() && frequency.is_some();
            frequency = retuned.or(frequency);
            self.segments.push(Segment {
                start: start - offset,
                header_bytes: capture.count("header_bytes")?.unwrap_or(0),
                // A count that restarts or leaps absurdly tells of a break, but not of its length.
                gap: (n > 0 && broken).then(|| u32::try_from(jump).map_or(0, u64::from)),
                frequency: retuned,
            });
        }
        Ok(())
    }
}

/// The `global` object, or one of the `captures`.
#[derive(Clone, Copy)]
struct Section<'a>(&'a Value);

impl<'a> Section<'a> {
    fn get(self, key: &str) -> Option<&'a Value> {
        let value = self.0.get(format!("core:{key}")).or(self.0.get(key));
        value.filter(|value| !value.is_null())
    }

    fn number(self, key: &str) -> Option<f64> {
        match self.get(key)? {
            Value::String(text) => settings::number(text).ok(),
            other => other.as_f64(),
        }
    }

    fn text(self, key: &str) -> Option<String> {
        Some(self.get(key)?.as_str()?.replace(char::is_control, " "))
    }

    fn frequency(self) -> Option<f64> {
        self.number("frequency").or(self.number("center_frequency"))
    }

    /// A number that places samples, so that a bad one cannot be ignored.
    fn count(self, key: &str) -> Result<Option<u64>, String> {
        let Some(value) = self.get(key) else {
            return Ok(None);
        };
        let whole = || self.number(key).filter(|&x| x >= 0.0 && x.fract() == 0.0);
        match value.as_u64().or_else(|| whole().map(|x| x as u64)) {
            None => Err(format!(
                "`core:{key}` is {}, not a count",
                quoted(&value.to_string())
            )),
            count => Ok(count),
        }
    }
}

fn list(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::Array(items)) => items,
        Some(lone) => std::slice::from_ref(lone),
        None => &[],
    }
}

fn datatype(global: Section<'_>) -> Result<Option<Format>, String> {
    let parse = |value: &Value| {
        let format = value.as_str().and_then(|name| name.parse().ok());
        format.ok_or_else(|| {
            let found = quoted(&value.to_string());
            format!("unknown `core:datatype` {found}; give 'format'")
        })
    };
    global.get("datatype").map(parse).transpose()
}

fn channels(global: Section<'_>) -> Result<usize, String> {
    match global.count("num_channels")?.unwrap_or(1) {
        count @ 1..=MAX_CHANNELS => Ok(count as usize),
        count => Err(format!(
            "`core:num_channels` is {count}; the limits are 1 and {MAX_CHANNELS}"
        )),
    }
}

fn dataset(global: Section<'_>) -> Result<Option<String>, String> {
    match global.get("dataset").map(Value::as_str) {
        None | Some(Some("")) => Ok(None),
        Some(Some(name)) if !name.contains(['/', '\\']) && !matches!(name, "." | ".." | "-") => {
            Ok(Some(name.into()))
        }
        Some(name) => Err(format!(
            "`core:dataset` is {}, but must be the bare name of a file in the same folder",
            quoted(name.unwrap_or("not text"))
        )),
    }
}

/// Version 0.0.1 kept an object here, which has no `optional` to honour.
fn check_extensions(global: Section<'_>) -> Result<(), String> {
    let required = list(global.get("extensions"))
        .iter()
        .filter(|extension| extension.get("optional") == Some(&Value::Bool(false)))
        .filter_map(|extension| extension.get("name")?.as_str())
        .find(|&name| name != EXTENSION);
    required.map_or(Ok(()), |name| {
        Err(format!(
            "it requires the SigMF extension {}, which unclip lacks; to read the bare samples, \
             name the data file and give 'format'",
            quoted(name)
        ))
    })
}
