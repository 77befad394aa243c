//! Working out what a capture is: from its magic bytes, then its name, then its content.

use std::path::Path;

use super::content::{Content, ENOUGH_BLOCKS};
use super::input::Input;
use super::name::{self, Label};
use super::source::{Source, is_rate};
use super::{
    Container, Description, Evidence, Format, ReadOptions, file_meta, foreign, npy, sdriq, sigmf,
    text, unpack, wav,
};
use crate::error::within;
use crate::{Error, Result};

impl Source {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<(Self, Description)> {
        let ReadOptions { format, rate, .. } = *options;
        if rate.is_some_and(|rate| !is_rate(rate)) {
            return Err(Error::setting("'rate' must be greater than zero"));
        }
        let mut source = unwrap_container(path, format)?;
        if let Some(format) = format.filter(|_| source.container != Container::Text) {
            source.label = Some(Label::new(format, Evidence::User));
        }
        if let Some(antennas) = options.antennas {
            source.channels = within("'antennas'", antennas, 1..=64)?;
        }
        source.input.skip(options.skip_bytes)?;
        let (label, likelier_format) = source.settle_format()?;
        source.settle_tuning(&name::unpacked(path), rate);
        let samples = source.count_samples(label.format)?;
        if label.format.real {
            source.warn("the samples are real, so Q is zero; give 'offset' to pick a band");
        }
        if source.channels > 1 && options.antennas.is_none() {
            source.warn(format!("reading the first of {} signals", source.channels));
        }
        let description = Description {
            format: label.format,
            evidence: label.evidence,
            container: source.container,
            samples,
            tuning: source.tuning.clone(),
            warnings: source.input.take_warnings(),
            likelier_format,
        };
        Ok((source, description))
    }

    /// The format to read, and a likelier one if the content contradicts it.
    fn settle_format(&mut self) -> Result<(Label, Option<Format>)> {
        if let Some(label) = self.label.filter(|_| self.certain) {
            return Ok((label, None));
        }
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
        // Any bytes make plausible integers, so only nonsense floats prove a label wrong, or
        // signed values that are never negative.
        let nonsense = format.is_float() && (rival.is_float() || content.is_garbage(format));
        let disproved = label.ambiguous || nonsense || rival.spare_bits > 0;
        if disproved && evidence != Evidence::User {
            self.warn(format!(
                "{conflict}; reading it as {rival} ('format' overrides)"
            ));
            return Ok((Label::new(rival, Evidence::Content), None));
        }
        self.warn(format!("{conflict}; if so, give 'format' {rival}"));
        Ok((label, Some(rival)))
    }

    fn guess(&mut self, content: &Content<'_>) -> Result<Format> {
        if content.blocks() == 0 {
            self.warn("the start is too short or too even to tell its format; assuming cf32");
            return Ok(Format::CF32);
        }
        content.best().ok_or_else(|| {
            let problem = "the content looks like random bytes in every sample format; \
                           if it is IQ, give 'format'";
            self.input.refuse(problem)
        })
    }

    /// The first samples' bytes, reaching past any leading silence.
    fn head(&mut self) -> Result<Vec<u8>> {
        const FIRST_LOOK: usize = 1 << 16;
        const LONGEST_LOOK: usize = 1 << 23;
        // A live pipe is kept waiting only as long as the choice needs.
        let (mut least, needed) = match (self.input.is_live(), self.label) {
            (false, _) => (FIRST_LOOK, ENOUGH_BLOCKS),
            (true, None) => (1, 4),
            (true, Some(_)) => (1, 0),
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
                "the capture says {stored} S/s; using 'rate' {given}"
            ));
        }
        let tuning = &mut self.tuning;
        tuning.rate = rate.or(tuning.rate).or(named.rate);
        if tuning.rate.is_none() && tuning.offset.or(tuning.waveform_rate).is_some() {
            // Both are in Hz, so they cannot be used without it.
            (tuning.offset, tuning.waveform_rate) = (None, None);
            (self.input)
                .warn("its metadata places the signal, but has no sample rate; give 'rate'");
        }
        // A WAV header's frequency has 32 bits, so above 4.29 GHz only the name is right.
        let overflowed =
            self.container == Container::Wav && named.frequency > Some(u32::MAX.into());
        tuning.frequency = tuning.frequency.filter(|_| !overflowed).or(named.frequency);
        if let (None, Some(hz)) = (tuning.rate, name::frequency_like_a_rate(path)) {
            let mega = hz / 1e6;
            self.warn(format!(
                "{mega}M in a name is a frequency; if it is the sample rate, give 'rate' {mega}M"
            ));
        }
    }

    /// Also drops the segments that lie past the end.
    fn count_samples(&mut self, format: Format) -> Result<Option<u64>> {
        let stride = (format.sample_bytes() * self.channels) as u64;
        let Some(mut bytes) = self
            .remaining()
            .filter(|_| self.input.remaining().is_some() && self.chain.is_none())
        else {
            // More may follow an empty first part.
            let first = self.remaining().filter(|_| self.chain.is_none());
            return match (first, self.input.peek(1, 1)?) {
                (Some(0), _) | (_, []) => {
                    Err(self.input.refuse("it is empty: there are no samples"))
                }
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

pub(super) fn cut_short(stray: usize) -> String {
    format!("it ends inside a sample; ignoring the last {stray} byte(s)")
}

fn unwrap_container(path: &Path, format: Option<Format>) -> Result<Source> {
    /// Enough to reach a tar file's magic.
    const HEAD_BYTES: usize = 512;
    let plain_name = &name::unpacked(path);
    let extension = name::extension(plain_name);
    if sigmf::is_metadata(plain_name) {
        return sigmf::open_pair(path, format);
    }
    let data = path.with_extension("");
    let names_headers = extension == file_meta::DETACHED && data.is_file();
    let path = if names_headers { &data } else { path };
    let mut input = unpack::unpacked(Input::open(path)?)?;
    // A pipe of a stated format is not kept waiting for a container that it hardly has.
    let least = if format.is_some() { 4 } else { HEAD_BYTES };
    let head = input.peek(least, HEAD_BYTES)?.to_vec();
    if head.is_empty() {
        return Err(input.refuse("the file is empty"));
    }
    let source = |container| Source::new(input, path, container);
    if let Some(headers) = file_meta::detached_headers(path) {
        return file_meta::open(source(Container::FileMeta), Some(headers));
    } else if file_meta::has_magic(&head) {
        return file_meta::open(source(Container::FileMeta), None);
    } else if wav::has_magic(&head) {
        return wav::open(source(Container::Wav), format);
    } else if sigmf::is_archive(&head) {
        return sigmf::open_archive(source(Container::SigmfArchive), format);
    } else if head.starts_with(npy::MAGIC) {
        return npy::open(source(Container::Npy), format);
    } else if sdriq::has_header(&head, extension == sdriq::EXTENSION) {
        return sdriq::open(source(Container::Sdriq));
    }
    let mut source = source(Container::Raw);
    source.label = name::label(plain_name);
    if source.label.is_none() || extension == sigmf::DATA {
        match sigmf::open_beside(path, format) {
            Ok(Some(described)) => return Ok(described),
            Ok(None) if extension == sigmf::DATA => source.warn("it has no .sigmf-meta beside it"),
            Ok(None) => {}
            Err(error) if format.is_none() && extension == sigmf::DATA => return Err(error),
            Err(error) => source.warn(format!("ignoring its metadata: {error}")),
        }
    }
    // Silence on a DC offset can be nothing but blanks, in any type of integers.
    let named = source
        .label
        .filter(|label| !label.ambiguous)
        .map(|label| label.format);
    let is_named_text = text::EXTENSIONS.contains(&extension.as_str());
    let may_be_text = is_named_text || format.or(named).is_none_or(Format::is_float);
    match foreign::describe(source.input.peek(0, foreign::REACH)?, plain_name) {
        Some(what) if format.is_some() => source.warn(format!("it looks like {what}")),
        Some(what) => return Err(source.input.refuse(format!("not IQ samples but {what}"))),
        None if may_be_text && text::is_text(&head, is_named_text) => {
            source.container = Container::Text;
            return text::open(source, format);
        }
        None if format.is_none() && matches!(extension.as_str(), "wav" | "sigmf") => {
            let problem = format!("it has no {extension} header; if it is raw IQ, give 'format'");
            return Err(source.input.refuse(problem));
        }
        None if matches!(extension.as_str(), sdriq::EXTENSION | "npy") => {
            source.warn(format!(
                "it has no {extension} header; reading it as raw samples"
            ));
        }
        None => {}
    }
    Ok(source)
}
