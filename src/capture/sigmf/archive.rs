//! SigMF archives: tar files that are read and written in place, never unpacked.

use std::cell::Cell;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::metadata::Metadata;
use super::{DATA, META, read_metadata};
use crate::Result;
use crate::capture::input::Input;
use crate::capture::source::Source;
use crate::capture::{Format, OutputFile, name};
use crate::settings::quoted;

const MAX_ENTRIES: usize = 10_000;
/// The `tar` crate reads long names and pax records whole, so what it may read is capped.
const MAX_HEADER_BYTES: u64 = 32 << 20;
const BLOCK: u64 = 512;

pub(in crate::capture) fn is_archive(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

struct Entry {
    path: PathBuf,
    bytes: Range<u64>,
}

/// Finds the first recording, and leaves the input at its data.
pub(in crate::capture) fn open_archive(
    mut source: Source,
    format: Option<Format>,
) -> Result<Source> {
    if source.input.is_live() {
        let problem = "a SigMF archive cannot be read from a pipe; name the file";
        return Err(source.input.refuse(problem));
    }
    let found = index(&mut source.input, format).and_then(|(entries, metadata)| {
        let mut metas = entries.iter().filter(|entry| is_meta(&entry.path));
        let (meta, metadata) = metas
            .next()
            .zip(metadata)
            .ok_or_else(|| not_sigmf(&entries))?;
        let wanted = match &metadata.dataset {
            Some(name) => meta.path.with_file_name(name),
            None => meta.path.with_extension(DATA),
        };
        let name = quoted(&wanted.to_string_lossy());
        let data = entries.iter().find(|entry| entry.path == wanted);
        let data = data.ok_or(format!("the archive lacks its samples, {name}"))?;
        Ok((metadata, data.bytes.clone(), name, metas.count()))
    });
    let (metadata, data, name, others) = found.map_err(|problem| source.input.refuse(problem))?;
    if others > 0 {
        source.warn(format!(
            "reading {name}; unpack the archive for its other {others} recording(s)"
        ));
    }
    source.input.go_to(data.start)?;
    if (source.input.remaining()).is_some_and(|left| left < data.end - data.start) {
        source.warn("the archive is cut short; reading what there is");
    }
    metadata.describe(&mut source, Some(data.end));
    Ok(source)
}

/// macOS adds a `._name` of its own beside each file.
fn is_meta(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    name::extension(path) == META && !name.as_encoded_bytes().starts_with(b"._")
}

fn not_sigmf(entries: &[Entry]) -> String {
    let is_rohde = |entry: &Entry| entry.path.to_string_lossy().contains(".complex.");
    let what = match entries.iter().any(is_rohde) {
        true => "a Rohde & Schwarz iq.tar file",
        false => "the archive holds no .sigmf-meta file",
    };
    format!("{what}; unpack it with `tar xf FILE`, and name the file of samples")
}

fn damaged(error: io::Error) -> String {
    format!(
        "unusable archive: {}",
        error.to_string().replace(char::is_control, "?")
    )
}

/// The regular files, and the first metadata. Links are left out, so nothing can point outside
/// the archive.
fn index(
    input: &mut Input,
    format: Option<Format>,
) -> Result<(Vec<Entry>, Option<Metadata>), String> {
    let ration = Cell::new(MAX_HEADER_BYTES);
    let mut archive = tar::Archive::new(Rationed(input, &ration));
    let (mut files, mut metadata) = (Vec::new(), None);
    for (count, entry) in archive.entries_with_seek().map_err(damaged)?.enumerate() {
        if count == MAX_ENTRIES {
            return Err(format!(
                "more than the limit of {MAX_ENTRIES} archive entries"
            ));
        }
        let entry = entry.map_err(damaged)?;
        if entry.header().entry_type().is_file() {
            let (start, size) = (entry.raw_file_position(), entry.size());
            let path = PathBuf::from(entry.path().map_err(damaged)?);
            if metadata.is_none() && is_meta(&path) {
                ration.set(ration.get().saturating_add(size));
                metadata = Some(read_metadata(entry, format)?);
            }
            let bytes = start..start.saturating_add(size);
            files.push(Entry { path, bytes });
        }
    }
    Ok((files, metadata))
}

/// An input, and how many more bytes may be read from it.
struct Rationed<'a>(&'a mut Input, &'a Cell<u64>);

impl Read for Rationed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.get() == 0 {
            let limit = MAX_HEADER_BYTES >> 20;
            return Err(io::Error::other(format!(
                "its headers pass the limit of {limit} MiB"
            )));
        }
        let count = self.0.take(self.1.get()).read(buffer)?;
        self.1.set(self.1.get() - count as u64);
        Ok(count)
    }
}

impl Seek for Rationed<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = position else {
            return Err(io::ErrorKind::Unsupported.into());
        };
        self.0.skip(ahead as u64).map_err(io::Error::other)?;
        Ok(self.0.position())
    }
}

/// Leaves room for the data's header, whose size is not known yet.
pub(in crate::capture) fn begin_archive(output: &mut OutputFile) -> io::Result<()> {
    output.write_all(&[0; BLOCK as usize])
}

/// Appends the metadata after `data_bytes` of samples, then fills in both headers.
pub(in crate::capture) fn finish_archive(
    output: &mut OutputFile,
    data_bytes: u64,
    write_meta: impl FnOnce(&mut OutputFile) -> io::Result<()>,
) -> io::Result<()> {
    let pad = |output: &mut OutputFile, blocks: u64| {
        let end = output.stream_position()?;
        let padded = end.next_multiple_of(BLOCK) + blocks * BLOCK;
        io::copy(&mut io::repeat(0).take(padded - end), output).map(|_| (end, padded))
    };
    let (_, meta_start) = pad(output, 1)?;
    write_meta(output)?;
    let (meta_end, _) = pad(output, 2)?;
    write_header(output, 0, DATA, data_bytes)?;
    write_header(output, meta_start - BLOCK, META, meta_end - meta_start)
}

fn write_header(output: &mut OutputFile, at: u64, extension: &str, size: u64) -> io::Result<()> {
    // A tar header has room for a name of 100 bytes.
    let stem = output.path().file_stem().and_then(|stem| stem.to_str());
    let stem = stem
        .filter(|stem| stem.len() <= 80 && !stem.starts_with('.'))
        .unwrap_or("capture");
    let mut header = tar::Header::new_ustar();
    header.set_path(format!("{stem}/{stem}.{extension}"))?;
    header.set_size(size);
    header.set_mode(0o644);
    header.set_mtime(
        std::time::UNIX_EPOCH
            .elapsed()
            .map_or(0, |now| now.as_secs()),
    );
    header.set_cksum();
    output.seek(SeekFrom::Start(at))?;
    output.write_all(header.as_bytes())
}
