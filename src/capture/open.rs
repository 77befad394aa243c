//! Working out what a capture is: from its magic bytes, then its name, then its content.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::content::{self, Content, ENOUGH_BLOCKS};
use super::input::Input;
use super::name::{self, Label};
use super::{Container, Description, Evidence, Format, ReadOptions, Tuning, sigmf, wav};
use crate::{Error, Result};

/// An input at its first segment, and what its container claims about the rest.
pub(super) struct Source {
    pub input: Input,
    pub container: Container,
    pub label: Option<Label>,
    pub tuning: Tuning,
    /// Interleaved signals, of which the first is read.
    pub channels: usize,
    /// Where the last sample ends, if that is before the end of the input.
    pub end: Option<u64>,
    /// In order of `start`.
    pub segments: Vec<Segment>,
    /// A SHA-512 in hex, and the bytes that it covers.
    pub checksum: Option<(String, Range<u64>)>,
    /// Every file that the capture is made of, its samples first.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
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

impl Source {
    /// A capture of which nothing is known yet.
    pub fn new(input: Input, path: &Path, container: Container) -> Self {
        Self {
            input,
            container,
            label: None,
            tuning: Tuning::default(),
            channels: 1,
            end: None,
            segments: Vec::new(),
            checksum: None,
            files: vec![path.to_owned()],
            warnings: Vec::new(),
        }
    }

    pub fn open(path: &Path, options: &ReadOptions) -> Result<(Self, Description)> {
        if options.rate.is_some_and(|rate| !is_rate(rate)) {
            return Err(Error::setting("--rate must be greater than zero"));
        }
        let mut source = unwrap_container(path, options.format)?;
        if let Some(format) = options.format {
            source.label = Some(Label::new(format, Evidence::User));
        }
        let (label, likelier_format) = source.settle_format()?;
        source.settle_tuning(path, options.rate);
        let samples = source.count_samples(label.format)?;
        if label.format.real {
            source.warn("the samples are real, so Q is zero; give --offset to pick a band");
        }
        if source.channels > 1 {
            source.warn(format!("reading the first of {} signals", source.channels));
        }
        let description = Description {
            format: label.format,
            evidence: label.evidence,
            container: source.container,
            samples,
            tuning: source.tuning.clone(),
            warnings: std::mem::take(&mut source.warnings),
            likelier_format,
        };
        Ok((source, description))
    }

    pub fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    /// The bytes left before the end of the samples, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        let to_end = self
            .end
            .map(|end| end.saturating_sub(self.input.position()));
        to_end.into_iter().chain(self.input.remaining()).min()
    }

    /// The format to read, and a likelier one if the content contradicts it.
    fn settle_format(&mut self) -> Result<(Label, Option<Format>)> {
        let head = self.head()?;
        let content = Content::new(&head);
        let Some(label) = self.label else {
            let format = self.guess(&content)?;
            return Ok((Label::new(format, Evidence::Content), None));
        };
        let Some(rival) = content.rival(label.format) else {
            return Ok((label, None));
        };
        let (format, evidence) = (label.format, label.evidence);
        let conflict = format!("{evidence} says {format}, but the content looks like {rival}");
        // Any bytes make plausible integers, so only nonsense floats prove a label wrong.
        let nonsense = format.is_float() && (rival.is_float() || content.is_garbage(format));
        let disproved = label.ambiguous || nonsense;
        if disproved && evidence != Evidence::User {
            self.warn(format!(
                "{conflict}; reading it as {rival} (--format overrides)"
            ));
            return Ok((Label::new(rival, Evidence::Content), None));
        }
        self.warn(format!("{conflict}; if so, give --format {rival}"));
        Ok((label, Some(rival)))
    }

    fn guess(&mut self, content: &Content<'_>) -> Result<Format> {
        if content.blocks() == 0 {
            self.warn("the start is too short or too even to tell its format; assuming cf32");
            return Ok(Format::CF32);
        }
        content.best().ok_or_else(|| {
            let problem = "the content looks like random bytes in every sample format; \
                           if it is IQ, give --format";
            self.input.refuse(problem)
        })
    }

    /// The first samples' bytes, reaching past any leading silence.
    fn head(&mut self) -> Result<Vec<u8>> {
        const FIRST_LOOK: usize = 1 << 16;
        const LONGEST_LOOK: usize = 1 << 23;
        // A live pipe is kept waiting only as long as the choice needs.
        let (mut least, needed) = match (self.input.remaining(), self.label) {
            (Some(_), _) => (FIRST_LOOK, ENOUGH_BLOCKS),
            (None, None) => (1, 4),
            (None, Some(_)) => (1, 0),
        };
        if let Some(first) = self.segments.first_mut().filter(|first| first.start == 0) {
            self.input.skip(std::mem::take(&mut first.header_bytes))?;
        }
        // Past the next header, the samples may be out of step. No sample is under two bytes.
        let header = self.segments.iter().find(|s| s.header_bytes > 0);
        let unbroken = header.map(|segment| segment.start.saturating_mul(2));
        let limits = unbroken.into_iter().chain(self.remaining());
        let limit = limits.fold(LONGEST_LOOK as u64, u64::min) as usize;
        loop {
            let most = (2 * least).max(FIRST_LOOK).min(limit);
            let head = self.input.peek(least.min(most), most)?;
            if head.len() < least || Content::new(head).blocks() >= needed {
                return Ok(head.to_vec());
            }
            least = head.len() + (head.len() / 8).max(1);
        }
    }

    fn settle_tuning(&mut self, path: &Path, rate: Option<f64>) {
        let named = name::tuning(path);
        if let (Some(given), Some(stored)) = (rate, self.tuning.rate.or(named.rate))
            && (given - stored).abs() > 1.0
        {
            self.warn(format!(
                "the capture says {stored} S/s; using --rate {given}"
            ));
        }
        let tuning = &mut self.tuning;
        tuning.rate = rate.or(tuning.rate).or(named.rate);
        // A WAV header's frequency has 32 bits, so above 4.29 GHz only the name is right.
        let overflowed =
            self.container == Container::Wav && named.frequency > Some(u32::MAX.into());
        tuning.frequency = tuning.frequency.filter(|_| !overflowed).or(named.frequency);
        if let (None, Some(hz)) = (tuning.rate, name::frequency_like_a_rate(path)) {
            let mega = hz / 1e6;
            self.warn(format!(
                "{mega}M in a name is a frequency; if it is the sample rate, give --rate {mega}M"
            ));
        }
    }

    /// Also drops the segments that lie past the end.
    fn count_samples(&mut self, format: Format) -> Result<Option<u64>> {
        let stride = (format.sample_bytes() * self.channels) as u64;
        let Some(mut bytes) = self
            .remaining()
            .filter(|_| self.input.remaining().is_some())
        else {
            return match self.input.peek(1, 1)? {
                [] => Err(self.input.refuse("it is empty: there are no samples")),
                _ => Ok(None),
            };
        };
        let reached = self.segments.iter().take_while(|segment| {
            let before = segment.start.saturating_mul(stride);
            let reached = before < bytes;
            if reached {
                bytes = bytes.saturating_sub(segment.header_bytes).max(before);
            }
            reached
        });
        let reached = reached.count();
        self.segments.truncate(reached);
        match (bytes / stride, bytes % stride) {
            (0, 0) => return Err(self.input.refuse("it is empty: there are no samples")),
            (0, _) => {
                let problem = format!("as good as empty: shorter than one {format} sample");
                return Err(self.input.refuse(problem));
            }
            (_, 0) => {}
            (_, stray) => self.warn(cut_short(stray as usize)),
        }
        Ok(Some(bytes / stride))
    }
}

pub(super) fn is_rate(rate: f64) -> bool {
    rate.is_finite() && rate > 0.0
}

pub(super) fn cut_short(stray: usize) -> String {
    format!("it ends inside a sample; ignoring the last {stray} byte(s)")
}

fn unwrap_container(path: &Path, format: Option<Format>) -> Result<Source> {
    if sigmf::is_metadata(path) {
        return sigmf::open_pair(path, format);
    }
    let mut input = Input::open(path)?;
    let head = input.peek(4, 512)?.to_vec();
    let extension = name::extension(path);
    if head.is_empty() {
        return Err(input.refuse("the file is empty"));
    } else if wav::has_magic(&head) {
        return wav::open(Source::new(input, path, Container::Wav), format);
    } else if sigmf::is_archive(&head) {
        return sigmf::open_archive(Source::new(input, path, Container::SigmfArchive), format);
    }
    let mut source = Source::new(input, path, Container::Raw);
    source.label = name::label(path);
    if source.label.is_none() || extension == sigmf::DATA {
        match sigmf::open_beside(path, format) {
            Ok(Some(described)) => return Ok(described),
            Ok(None) if extension == sigmf::DATA => source.warn("it has no .sigmf-meta beside it"),
            Ok(None) => {}
            Err(error) if format.is_none() && extension == sigmf::DATA => return Err(error),
            Err(error) => source.warn(format!("ignoring its metadata: {error}")),
        }
    }
    match (content::foreign(&head), extension.as_str()) {
        (Some(what), _) if format.is_some() => source.warn(format!("it looks like {what}")),
        (Some(what), _) => return Err(source.input.refuse(format!("not IQ samples but {what}"))),
        (None, "wav" | "sigmf") if format.is_none() => {
            let problem = format!("it has no {extension} header; if it is raw IQ, give --format");
            return Err(source.input.refuse(problem));
        }
        (None, _) => {}
    }
    Ok(source)
}
