//! Streaming samples into a capture.

use std::fmt;
use std::io::{self, Seek, Write};
use std::path::Path;

use super::sigmf::{self, Annotation, Recording};
use super::{Files, Format, OutputFile, Tuning, name, sdriq, text, wav};
use crate::dsp::C32;
use crate::{Error, Result};

/// Samples converted at a time.
const BATCH: usize = 1 << 14;

/// Writes a capture of any length in constant memory.
///
/// The extension picks the container: `.wav`; `.sigmf-data` or `.sigmf-meta` for a SigMF pair;
/// `.sigmf` for an archive; and raw samples for anything else. A writer that is dropped
/// unfinished still leaves a readable capture, but does not replace an earlier one.
///
/// ```no_run
/// use unclip::capture::{Format, Tuning, Writer};
/// use unclip::dsp::C32;
///
/// let mut tuning = Tuning::default();
/// tuning.rate = Some(2e6);
/// let mut writer = Writer::create("tone.sigmf-meta", Some(Format::CS16), &tuning)?;
/// writer.write(&[C32::new(0.5, 0.0); 1000])?;
/// writer.finish()?;
/// # Ok::<(), unclip::Error>(())
/// ```
pub struct Writer {
    /// Taken when the capture is closed.
    output: Option<OutputFile>,
    wrapping: Wrapping,
    format: Format,
    samples: u64,
    clamped: u64,
    scratch: Vec<u8>,
}

enum Wrapping {
    Raw,
    Wav(wav::Header),
    Pair(Recording, OutputFile),
    Archive(Recording),
}

impl Writer {
    /// Starts a capture. With no `format`, it is the one that the extension names, or `cf32`.
    pub fn create(path: impl AsRef<Path>, format: Option<Format>, tuning: &Tuning) -> Result<Self> {
        Self::create_among(path, format, tuning, &mut Files::default())
    }

    /// As [`Self::create`], but refuses to write over the run's other `files`.
    pub(crate) fn create_among(
        path: impl AsRef<Path>,
        format: Option<Format>,
        tuning: &Tuning,
        files: &mut Files,
    ) -> Result<Self> {
        let path = path.as_ref();
        let format = format.unwrap_or_else(|| Self::default_format(path));
        if format.real {
            return Err(Error::setting(format!(
                "{format} has no Q; write a complex format"
            )));
        }
        let recording = || Recording::new(format, tuning);
        let (wrapping, output) = match name::extension(path).as_str() {
            "wav" | "rf64" => {
                let header = wav::Header::new(format, tuning.rate)?;
                (Wrapping::Wav(header), files.create_binary(path)?)
            }
            sigmf::DATA | sigmf::META => {
                let recording = recording()?;
                let data = files.create_binary(path.with_extension(sigmf::DATA))?;
                let meta = files.create_binary(path.with_extension(sigmf::META))?;
                (Wrapping::Pair(recording, meta), data)
            }
            sigmf::ARCHIVE => (Wrapping::Archive(recording()?), files.create_binary(path)?),
            _ => (Wrapping::Raw, files.create_binary(path)?),
        };
        if matches!(wrapping, Wrapping::Archive(_)) && !output.is_seekable() {
            return Err(Error::file(path, "a SigMF archive must be a regular file"));
        }
        if matches!(wrapping, Wrapping::Raw) {
            warn_of_a_misleading_name(path, format);
        }
        Ok(Self {
            output: Some(output),
            wrapping,
            format,
            samples: 0,
            clamped: 0,
            scratch: Vec::new(),
        })
    }

    #[cfg(feature = "runtime")]
    pub(crate) fn is_sigmf(path: &Path) -> bool {
        [sigmf::DATA, sigmf::META, sigmf::ARCHIVE].contains(&name::extension(path).as_str())
    }

    fn default_format(path: &Path) -> Format {
        name::label(path).map_or(Format::CF32, |label| label.format)
    }

    /// How the samples are stored.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The number of samples so far that an integer format had to clamp to full scale.
    pub fn clamped(&self) -> u64 {
        self.clamped
    }

    /// Appends samples.
    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        let Some(output) = &mut self.output else {
            return Ok(());
        };
        for batch in samples.chunks(BATCH) {
            let bytes = if self.format.is_native() {
                bytemuck::cast_slice(batch)
            } else {
                self.clamped += self.format.encode(batch, &mut self.scratch);
                &self.scratch[..]
            };
            let begun = match self.samples {
                0 => self.wrapping.begin(output),
                _ => Ok(()),
            };
            let written = begun.and_then(|()| output.write_all(bytes));
            written.map_err(|source| Error::io(output.path(), source))?;
            self.samples += batch.len() as u64;
        }
        Ok(())
    }

    /// Hands everything so far to the system, as the far end of a pipe may be waiting.
    pub fn flush(&mut self) -> Result<()> {
        let flush = |output: &mut OutputFile| {
            output
                .flush()
                .map_err(|source| Error::io(output.path(), source))
        };
        self.output.as_mut().map_or(Ok(()), flush)
    }

    /// Notes that `lost` samples (0 if unknown) are missing here. Only SigMF can store this.
    pub fn gap(&mut self, lost: u64) {
        if let Some(recording) = self.wrapping.recording() {
            recording.gap(self.samples, lost);
        }
    }

    /// Notes a new centre frequency, in Hz. Only SigMF can store this.
    pub fn retune(&mut self, frequency: f64) {
        if let Some(recording) = self.wrapping.recording() {
            recording.retune(self.samples, frequency);
        }
    }

    /// Labels a stretch of samples. Only SigMF can store this, and it wants them in order.
    pub fn annotate(&mut self, annotation: &Annotation) -> Result<()> {
        let recording = self.wrapping.recording();
        recording.map_or(Ok(()), |recording| recording.annotate(annotation))
    }

    /// Completes the headers and metadata, and puts the capture in place.
    pub fn finish(mut self) -> Result<()> {
        let outputs = self.close()?;
        // The two files of a pair go together.
        match outputs.iter().any(OutputFile::is_held_back) {
            true => Ok(()),
            false => outputs.into_iter().try_for_each(OutputFile::commit),
        }
    }

    /// Completes and flushes every file, so that none is committed unless all can be.
    fn close(&mut self) -> Result<Vec<OutputFile>> {
        let Some(mut output) = self.output.take() else {
            return Ok(Vec::new());
        };
        let (path, samples) = (output.path().to_owned(), self.samples);
        let failed = |source| Error::io(&path, source);
        if samples == 0 {
            self.wrapping.begin(&mut output).map_err(failed)?;
        }
        let mut outputs = Vec::new();
        match std::mem::replace(&mut self.wrapping, Wrapping::Raw) {
            Wrapping::Wav(header) if output.is_seekable() => {
                output.rewind().map_err(failed)?;
                output
                    .write_all(&header.bytes(Some(samples)))
                    .map_err(failed)?;
            }
            Wrapping::Pair(mut recording, mut meta) => {
                let written = recording
                    .write(&mut meta, samples)
                    .and_then(|()| meta.flush());
                written.map_err(|source| Error::io(meta.path(), source))?;
                outputs.push(meta);
            }
            Wrapping::Archive(mut recording) => {
                let bytes = samples * self.format.sample_bytes() as u64;
                let write_meta = |output: &mut OutputFile| recording.write(output, samples);
                sigmf::finish_archive(&mut output, bytes, write_meta).map_err(failed)?;
            }
            Wrapping::Wav(_) | Wrapping::Raw => {}
        }
        output.flush().map_err(failed)?;
        outputs.insert(0, output);
        Ok(outputs)
    }
}

/// A raw file has only its name to say what it holds.
fn warn_of_a_misleading_name(path: &Path, format: Format) {
    let extension = name::extension(path);
    let mut containers = name::PACKED
        .iter()
        .chain(&text::EXTENSIONS)
        .chain(&[sdriq::EXTENSION, "npy"]);
    let shown = path.display();
    if let Some(label) = name::label(path).filter(|label| label.format != format) {
        let named = label.format;
        tracing::warn!(
            "{shown} will hold {format}, but its name says {named}, and so it will be read; \
             name it .{format}, or read it with 'format' {format}"
        );
    } else if containers.any(|&known| known == extension) {
        tracing::warn!(
            "{shown} will hold raw {format}, since .{extension} is read but not written"
        );
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("format", &self.format)
            .field("samples", &self.samples)
            .finish_non_exhaustive()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.samples > 0 {
            // The run has already failed, and that is the error to report.
            self.close().ok();
        }
    }
}

impl Wrapping {
    /// Writes what comes before the first sample. It waits for that sample, so that a run which
    /// is refused leaves no file.
    fn begin(&self, output: &mut OutputFile) -> io::Result<()> {
        match self {
            Self::Wav(header) => output.write_all(&header.bytes(None)),
            Self::Archive(_) => sigmf::begin_archive(output),
            Self::Raw | Self::Pair(..) => Ok(()),
        }
    }

    fn recording(&mut self) -> Option<&mut Recording> {
        match self {
            Self::Pair(recording, _) | Self::Archive(recording) => Some(recording),
            Self::Raw | Self::Wav(_) => None,
        }
    }
}
