//! Streaming samples out of a capture.

use std::fmt;
use std::io;
use std::ops::Range;
use std::path::Path;

use super::open::cut_short;
use super::source::Source;
use super::{Container, Description, Evidence, Format, wav, window};
use crate::dsp::C32;
use crate::{Error, Result};

/// Bytes converted at a time: few enough to stay in cache.
const SCRATCH_BYTES: usize = 1 << 17;

/// What the user says about a capture. It overrides what the capture says.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// How the samples are stored.
    pub format: Option<Format>,
    /// Samples per second.
    pub rate: Option<f64>,
    /// Seconds to skip, which are reported as a [`Piece::Gap`]. It needs a sample rate.
    pub start: Option<f64>,
    /// Seconds to read. It needs a sample rate.
    pub duration: Option<f64>,
    /// Bytes to drop before the first sample.
    pub skip_bytes: u64,
    /// How many signals take turns, sample by sample. The first is read.
    pub antennas: Option<usize>,
}

/// What one [`Reader::read`] met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    /// This many samples are now at the start of the buffer.
    Samples(usize),
    /// The recording breaks here. Holds the number of samples lost, or 0 if that is unknown.
    Gap(u64),
    /// There is no more.
    End,
}

/// Reads a capture of any length in constant memory.
///
/// ```no_run
/// use unclip::capture::{Piece, ReadOptions, Reader};
///
/// let mut reader = Reader::open("capture.sigmf-meta", &ReadOptions::default())?;
/// let mut buffer = vec![Default::default(); 4096];
/// loop {
///     match reader.read(&mut buffer)? {
///         Piece::Samples(count) => println!("{:?}", &buffer[..count]),
///         Piece::Gap(lost) => println!("{lost} samples lost"),
///         Piece::End => break,
///     }
/// }
/// # Ok::<(), unclip::Error>(())
/// ```
pub struct Reader {
    source: Source,
    description: Description,
    next_segment: usize,
    samples_read: u64,
    /// The next sample's index, with those lost in gaps counted too.
    clock: u64,
    /// The stretch of `clock` that is wanted.
    window: Range<u64>,
    frequency: Option<f64>,
    /// The other centres that the metadata names within the window.
    #[cfg_attr(not(feature = "runtime"), expect(dead_code))]
    retunes: Vec<f64>,
    /// Replaces every frequency that the capture stores.
    told_frequency: Option<f64>,
    ended: bool,
    /// Whether warnings are logged, as well as kept in the description.
    logs: bool,
    scratch: Vec<u8>,
}

impl Reader {
    /// Opens a capture, or standard input for `-`, and works out what it holds.
    ///
    /// A SigMF pair can be named by either of its files. On a pipe this waits for the first
    /// bytes. A guessed format and any warnings are logged through `tracing`.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        let mut reader = Self::open_quietly(path.as_ref(), options)?;
        reader.logs = true;
        let (name, found) = (reader.name().display(), &reader.description);
        if found.evidence == Evidence::Content && found.container != Container::Text {
            let format = found.format;
            tracing::info!("{name}: read as {format}, going by its content ('format' overrides)");
        }
        for warning in &found.warnings {
            tracing::warn!("{name}: {warning}");
        }
        Ok(reader)
    }

    /// As [`Self::open`], for a caller that shows the [`Description`] itself.
    pub(crate) fn open_quietly(path: &Path, options: &ReadOptions) -> Result<Self> {
        let (source, mut description) = Source::open(path, options)?;
        let window = window::choose(options.start, options.duration, &source, &mut description)?;
        Ok(Self {
            clock: 0,
            retunes: window::retunes(&window, &source, &mut description),
            window,
            told_frequency: None,
            source,
            frequency: description.tuning.frequency,
            description,
            next_segment: 0,
            samples_read: 0,
            ended: false,
            logs: false,
            scratch: vec![0; SCRATCH_BYTES],
        })
    }

    /// What is known of the capture.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The centre frequency of the samples now being read, in Hz. It changes only at a gap.
    pub fn frequency(&self) -> Option<f64> {
        self.told_frequency.or(self.frequency)
    }

    /// Overrides the centre frequency, for the whole capture.
    #[cfg(feature = "runtime")]
    pub(crate) fn set_frequency(&mut self, hz: f64) {
        (self.told_frequency, self.description.tuning.frequency) = (Some(hz), Some(hz));
        self.retunes.clear();
    }

    /// Whether opening its path again gives the same samples.
    #[cfg(feature = "runtime")]
    pub(crate) fn can_reopen(&self) -> bool {
        !self.is_live() && self.source.files.iter().all(|path| path != "-")
    }

    /// The centres that it will be retuned to, unless those show only as it is read.
    #[cfg(feature = "runtime")]
    pub(crate) fn retunes(&self) -> Option<&[f64]> {
        self.source.chain.is_none().then_some(&self.retunes)
    }

    #[cfg(feature = "runtime")]
    pub(crate) fn hops(&self) -> bool {
        !self.retunes.is_empty()
    }

    /// What messages call the capture.
    pub(crate) fn name(&self) -> &Path {
        &self.source.input.name
    }

    /// Whether the samples come from a pipe, as they happen, and so only once.
    #[cfg(feature = "runtime")]
    pub(crate) fn is_live(&self) -> bool {
        self.source.input.is_live()
    }

    /// Reads up to a buffer of samples. A pipe gives what it has, and waits only when it has
    /// less than one sample.
    pub fn read(&mut self, buffer: &mut [C32]) -> Result<Piece> {
        let piece = self.next_piece(buffer);
        for warning in self.source.input.take_warnings() {
            if !self.description.warnings.contains(&warning) {
                if self.logs {
                    tracing::warn!("{}: {warning}", self.name().display());
                }
                self.description.warnings.push(warning);
            }
        }
        // By now something may have been written, so damage is a failure and not a refusal.
        piece.map_err(|error| match error {
            Error::File { path, problem } => {
                Error::io(path, io::Error::new(io::ErrorKind::InvalidData, problem))
            }
            other => other,
        })
    }

    fn next_piece(&mut self, buffer: &mut [C32]) -> Result<Piece> {
        if self.samples_wanted() == 0 {
            return Ok(Piece::End);
        } else if self.clock < self.window.start {
            return self.skip_to_start();
        } else if let Some(lost) = self.cross_segments()? {
            self.clock = self.clock.saturating_add(lost);
            return Ok(Piece::Gap(lost));
        }
        let wanted = self.samples_wanted().min(buffer.len() as u64);
        let room = self.samples_ahead()?.min(wanted) as usize;
        if buffer.is_empty() {
            return Ok(Piece::Samples(0));
        }
        let count = match room {
            0 => 0,
            _ => self.fill(&mut buffer[..room])?,
        };
        if self.source.scale != 1.0 {
            buffer[..count]
                .iter_mut()
                .for_each(|x| *x *= self.source.scale);
        }
        self.samples_read += count as u64;
        self.clock = self.clock.saturating_add(count as u64);
        if count == 0 && !self.ended {
            self.account_for_the_rest()?;
        }
        self.ended = count == 0;
        Ok(if self.ended {
            Piece::End
        } else {
            Piece::Samples(count)
        })
    }

    /// At the end: warns of samples that are missing, or that follow and are not read.
    fn account_for_the_rest(&mut self) -> Result<()> {
        let (stride, source) = (self.stride() as u64, &mut self.source);
        match source
            .end
            .map(|end| end.saturating_sub(source.input.position()))
        {
            Some(missing) if missing >= stride => {
                source.warn(format!(
                    "it is cut short: its header promises {missing} more bytes"
                ));
            }
            Some(left) if source.container == Container::Wav => {
                wav::warn_of_another(&mut source.input, left)?
            }
            _ => {}
        }
        Ok(())
    }

    fn samples_wanted(&self) -> u64 {
        match self.window.end {
            window::ENDLESS => u64::MAX,
            end => end.saturating_sub(self.clock),
        }
    }

    fn skip_to_start(&mut self) -> Result<Piece> {
        while self.clock < self.window.start {
            if let Some(lost) = self.cross_segments()? {
                self.clock = self.clock.saturating_add(lost);
                continue;
            }
            let wanted = self.samples_ahead()?.min(self.window.start - self.clock);
            let (stride, input) = (self.stride() as u64, &mut self.source.input);
            let from = input.position();
            input.skip(wanted.saturating_mul(stride))?;
            let count = (input.position() - from) / stride;
            if count == 0 {
                input.warn("it ends before 'start'");
                self.window.end = 0;
                return Ok(Piece::End);
            }
            self.samples_read += count;
            self.clock += count;
        }
        Ok(Piece::Gap(self.clock))
    }

    /// Ends the reading, and adds a warning if the data does not match its `core:sha512`.
    #[cfg(feature = "runtime")]
    pub(crate) fn verified(&mut self) -> Result<Description> {
        use sha2::{Digest, Sha512};
        let Some((stored, bytes)) = self.source.checksum.take() else {
            return Ok(self.description.clone());
        };
        let (input, mut hash) = (&mut self.source.input, Sha512::new());
        input.go_to(bytes.start)?;
        loop {
            let wanted = (bytes.end - input.position()).min(SCRATCH_BYTES as u64) as usize;
            match input.read(&mut self.scratch[..wanted])? {
                0 => break,
                count => hash.update(&self.scratch[..count]),
            }
        }
        let actual: String = hash
            .finalize()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        if !actual.eq_ignore_ascii_case(stored.trim()) {
            let warning = "the data does not match its `core:sha512`: it was changed or cut short";
            self.description.warnings.push(warning.into());
        }
        Ok(self.description.clone())
    }

    /// Steps over the headers before the next sample, and stops at a gap.
    fn cross_segments(&mut self) -> Result<Option<u64>> {
        while let Some(&segment) = self.source.segments.get(self.next_segment)
            && segment.start <= self.samples_read
        {
            self.next_segment += 1;
            self.source.input.skip(segment.header_bytes)?;
            self.frequency = segment.frequency.or(self.frequency);
            if segment.gap.is_some() {
                return Ok(segment.gap);
            }
        }
        let (stride, source) = (self.stride() as u64, &mut self.source);
        while let (Some(chain), Some(end)) = (&mut source.chain, source.end)
            && end.saturating_sub(source.input.position()) < stride
        {
            source.input.go_to(end)?;
            let link = chain.next(&mut source.input)?;
            source.end = link.end;
            if link.is_last {
                source.chain = None;
            }
            self.frequency = link.frequency.or(self.frequency);
            if link.gap.is_some() {
                return Ok(link.gap);
            }
        }
        Ok(None)
    }

    fn stride(&self) -> usize {
        self.description.format.sample_bytes() * self.source.channels
    }

    /// The most samples that can come before the next segment or the end.
    fn samples_ahead(&mut self) -> Result<u64> {
        if self.ended {
            return Ok(0);
        }
        let stride = self.stride() as u64;
        let piped_wav =
            self.description.container == Container::Wav && self.source.input.remaining().is_none();
        if piped_wav
            && let Some(left) = self.source.remaining().filter(|&left| left < stride)
            && !wav::ends_after(&mut self.source.input, left)?
        {
            self.source.end = None;
            self.source.warn(wav::WRONG_LENGTH);
        }
        let to_end = self.source.remaining().map(|bytes| bytes / stride);
        let segment = self.source.segments.get(self.next_segment);
        let to_segment = segment.map(|segment| segment.start - self.samples_read);
        Ok(to_end
            .into_iter()
            .chain(to_segment)
            .fold(u64::MAX, u64::min))
    }

    fn fill(&mut self, samples: &mut [C32]) -> Result<usize> {
        let (format, stride) = (self.description.format, self.stride());
        let size = format.sample_bytes();
        if format.is_native() && stride == size {
            return self.read_whole(bytemuck::cast_slice_mut(samples));
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        let room = samples.len().min(scratch.len() / stride);
        let read = self.read_whole(&mut scratch[..room * stride]);
        if let Ok(count) = read {
            if stride > size {
                (1..count)
                    .for_each(|n| scratch.copy_within(n * stride..n * stride + size, n * size));
            }
            format.decode(&mut scratch[..count * size], &mut samples[..count]);
        }
        self.scratch = scratch;
        read
    }

    /// Reads at least one sample unless the input ends, and puts back any part of another.
    fn read_whole(&mut self, bytes: &mut [u8]) -> Result<usize> {
        let stride = self.stride();
        let mut filled = 0;
        while filled < stride {
            match self.source.input.read(&mut bytes[filled..])? {
                0 if filled > 0 => {
                    self.source.warn(cut_short(filled));
                    return Ok(0);
                }
                0 => return Ok(0),
                count => filled += count,
            }
        }
        let count = filled / stride;
        self.source.input.unread(&bytes[count * stride..filled]);
        Ok(count)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("name", &self.name())
            .field("description", &self.description)
            .finish_non_exhaustive()
    }
}

#[cfg(any(test, feature = "runtime"))]
impl super::Files {
    /// Marks every file of a capture as an input.
    pub fn protect_capture(&mut self, reader: &Reader) {
        (reader.source.files.iter()).for_each(|path| self.protect(path));
    }
}

/// Reads a whole capture into memory, closing up its gaps. The limit is 2^27 samples (1 GiB).
pub fn read_all(path: impl AsRef<Path>, options: &ReadOptions) -> Result<(Vec<C32>, Description)> {
    const MAX_SAMPLES: u64 = 1 << 27;
    let mut reader = Reader::open(path, options)?;
    let mut samples = Vec::new();
    let mut buffer = vec![C32::ZERO; 1 << 14];
    loop {
        if reader.description.samples.unwrap_or(samples.len() as u64) > MAX_SAMPLES {
            let problem = format!("over the limit of {MAX_SAMPLES} samples; use a part of it");
            return Err(Error::file(reader.name(), problem));
        }
        match reader.read(&mut buffer)? {
            Piece::Samples(count) => samples.extend_from_slice(&buffer[..count]),
            Piece::Gap(_) => {}
            Piece::End => return Ok((samples, reader.description)),
        }
    }
}
