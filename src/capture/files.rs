//! Outputs that cannot destroy what the user already has.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::standard::{duplicate, is_standard_stream};
use crate::{Error, Result};

/// The files that one run reads and writes. Name the inputs first, then create the outputs.
#[derive(Debug, Default)]
pub(crate) struct Files {
    inputs: Vec<Identity>,
    outputs: Vec<Identity>,
    standard_output_taken: bool,
    has_regular_output: bool,
    /// Shared with every output.
    cut_short: Arc<AtomicBool>,
}

impl Files {
    /// Marks a file as an input, by whatever name or link it may later be met.
    #[cfg(any(test, feature = "runtime"))]
    pub fn protect(&mut self, path: impl AsRef<Path>) {
        let path = path.as_ref();
        let metadata = match is_standard_stream(path) {
            true => duplicate(io::stdin()).and_then(|file| file.metadata()),
            false => fs::metadata(path),
        };
        self.inputs
            .extend(metadata.ok().and_then(|m| identity(path, &m)));
    }

    /// The run has stopped before the end of its input, so no output replaces an earlier file.
    #[cfg(any(test, feature = "runtime"))]
    pub fn cut_short(&self) {
        self.cut_short.store(true, Ordering::Relaxed);
    }

    #[cfg(feature = "runtime")]
    pub fn has_regular_output(&self) -> bool {
        self.has_regular_output
    }

    /// Opens an output, or standard output for `-`. Refuses an input, and a second output to the
    /// same place.
    pub fn create(&mut self, path: impl AsRef<Path>) -> Result<OutputFile> {
        let mut output = self.open(path.as_ref())?;
        self.has_regular_output |= output.is_seekable();
        output.cut_short = Arc::clone(&self.cut_short);
        Ok(output)
    }

    fn open(&mut self, path: &Path) -> Result<OutputFile> {
        if is_standard_stream(path) || path == Path::new("/dev/stdout") {
            return self.standard_output();
        }
        let unwritable = |source| Error::file(path, format!("cannot be written: {source}"));
        let earlier = match fs::metadata(path) {
            Ok(earlier) => earlier,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let output = OutputFile::fresh(path).map_err(unwritable)?;
                self.claim(path, &output.file.get_ref().metadata().map_err(unwritable)?)?;
                return Ok(output);
            }
            Err(error) => return Err(unwritable(error)),
        };
        self.claim(path, &earlier)?;
        // Opening it, untouched, also shows that the user may write to it.
        let file = OpenOptions::new()
            .append(true)
            .open(path)
            .map_err(unwritable)?;
        let descriptor = path.starts_with("/dev/fd") || path == Path::new("/dev/stderr");
        match earlier.is_file() && !descriptor {
            true => OutputFile::replacement(path, &earlier).map_err(unwritable),
            false => Ok(OutputFile::new(path, file, Place::Stream)),
        }
    }

    /// As [`Self::create`], for bytes that would garble a terminal.
    pub fn create_binary(&mut self, path: impl AsRef<Path>) -> Result<OutputFile> {
        let output = self.create(path)?;
        let problem = "it is a terminal, and this output is binary; name a file, or add a pipe";
        match output.file.get_ref().is_terminal() {
            true => Err(Error::file(output.path(), problem)),
            false => Ok(output),
        }
    }

    fn standard_output(&mut self) -> Result<OutputFile> {
        if std::mem::replace(&mut self.standard_output_taken, true) {
            return Err(Error::setting(
                "only one output can go to standard output (`-`)",
            ));
        }
        let name = Path::new("standard output");
        let failed = |source| Error::io(name, source);
        let file = duplicate(io::stdout()).map_err(failed)?;
        self.claim(name, &file.metadata().map_err(failed)?)?;
        Ok(OutputFile::new(name, file, Place::Stream))
    }

    fn claim(&mut self, path: &Path, metadata: &Metadata) -> Result<()> {
        let Some(identity) = identity(path, metadata) else {
            return Ok(());
        };
        let problem = if self.inputs.contains(&identity) {
            "this is an input, and unclip will not write over it; choose another output"
        } else if self.outputs.contains(&identity) {
            "two outputs cannot go to the same file"
        } else {
            self.outputs.push(identity);
            return Ok(());
        };
        Err(Error::file(path, problem))
    }
}

/// A buffered output, made by [`Files::create`].
///
/// An earlier file of the same name stays as it is until [`commit`](Self::commit); meanwhile
/// `name.ext` is written as `name.partial.ext`. If the output is dropped instead, whatever was
/// written is kept, and a file with nothing in it is removed.
#[derive(Debug)]
pub(crate) struct OutputFile {
    path: PathBuf,
    file: BufWriter<File>,
    place: Place,
    cut_short: Arc<AtomicBool>,
}

#[derive(Debug)]
enum Place {
    /// A pipe or a device, or a file that needs nothing more done.
    Stream,
    Fresh(PathBuf),
    Beside {
        partial: PathBuf,
        target: PathBuf,
    },
}

impl OutputFile {
    fn new(path: &Path, file: File, place: Place) -> Self {
        Self {
            path: path.to_owned(),
            file: BufWriter::with_capacity(1 << 16, file),
            place,
            cut_short: Arc::default(),
        }
    }

    fn fresh(path: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let file = options.read(true).write(true).create(true).truncate(true);
        let file = file.open(path)?;
        Ok(Self::new(path, file, Place::Fresh(fs::canonicalize(path)?)))
    }

    fn replacement(path: &Path, earlier: &Metadata) -> io::Result<Self> {
        // Replace what a link points to, not the link.
        let target = fs::canonicalize(path)?;
        let mut attempt = 1;
        let (file, partial) = loop {
            let partial = partial_name(&target, attempt);
            match File::create_new(&partial) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => attempt += 1,
                file => break (file?, partial),
            }
        };
        // Some file systems have no permissions to copy.
        file.set_permissions(earlier.permissions()).ok();
        Ok(Self::new(path, file, Place::Beside { partial, target }))
    }

    /// The name that the user gave it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is a regular file. Nothing else can seek.
    pub fn is_seekable(&self) -> bool {
        !matches!(self.place, Place::Stream)
    }

    /// Empties a [seekable](Self::is_seekable) output.
    #[cfg(feature = "runtime")]
    pub fn clear(&mut self) -> io::Result<()> {
        self.file.rewind()?;
        self.file.get_ref().set_len(0)
    }

    /// Whether committing it would replace a file that holds something.
    pub fn would_replace(&self) -> bool {
        let holds_something = |path: &Path| path.metadata().is_ok_and(|file| file.len() > 0);
        matches!(&self.place, Place::Beside { target, .. } if holds_something(target))
    }

    /// Whether an earlier file stays, because the run was [cut short](Files::cut_short).
    pub(super) fn is_held_back(&self) -> bool {
        self.cut_short.load(Ordering::Relaxed) && self.would_replace()
    }

    /// Flushes the output and puts it in place of any earlier file, unless the run was cut short.
    pub fn commit(self) -> Result<()> {
        let whole = !self.is_held_back();
        self.commit_as(whole)
    }

    /// As [`Self::commit`], by a writer that knows whether the output is `whole`.
    pub fn commit_as(mut self, whole: bool) -> Result<()> {
        let failed = |source| Error::io(&self.path, source);
        self.file.flush().map_err(failed)?;
        if !whole && self.would_replace() {
            return Ok(());
        }
        if let Place::Beside { partial, target } = &self.place {
            fs::rename(partial, target).map_err(failed)?;
        }
        self.place = Place::Stream;
        Ok(())
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        let (Place::Fresh(written)
        | Place::Beside {
            partial: written, ..
        }) = &self.place
        else {
            return;
        };
        // Either it is flushed, or the run has failed already and that is the error to report.
        self.file.flush().ok();
        if self
            .file
            .get_ref()
            .metadata()
            .is_ok_and(|file| file.len() == 0)
        {
            fs::remove_file(written).ok();
        } else if let Place::Beside { .. } = self.place {
            let (path, written) = (self.path.display(), written.display());
            tracing::warn!("{path} is unchanged; what this run wrote is in {written}");
        }
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Only a [seekable](OutputFile::is_seekable) output can be read back.
impl Read for OutputFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.flush()?;
        self.file.get_mut().read(buffer)
    }
}

impl Seek for OutputFile {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }
}

/// The extension stays last, so that the file still says what it holds.
fn partial_name(target: &Path, attempt: u32) -> PathBuf {
    let mut name = target.file_stem().unwrap_or_default().to_owned();
    name.push(".partial");
    if attempt > 1 {
        name.push(attempt.to_string());
    }
    if let Some(extension) = target.extension() {
        name.push(".");
        name.push(extension);
    }
    target.with_file_name(name)
}

#[cfg(unix)]
type Identity = (u64, u64);
#[cfg(not(unix))]
type Identity = PathBuf;

/// What makes a file the same file under any name. Terminals and `/dev/null` may be shared.
#[cfg(unix)]
fn identity(_: &Path, metadata: &Metadata) -> Option<Identity> {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};
    let shared = metadata.file_type().is_char_device() || metadata.file_type().is_socket();
    (!shared).then(|| (metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn identity(path: &Path, _: &Metadata) -> Option<Identity> {
    fs::canonicalize(path).ok()
}
