//! SigMF recordings: a file of samples, and JSON that describes it.

mod archive;
mod json;
mod metadata;
mod recording;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::input::Input;
use super::source::Source;
use super::unpack::unpacked;
use super::{Container, Format, name};
use crate::{Error, Result};
pub(super) use archive::{begin_archive, finish_archive, is_archive, open_archive};
use metadata::Metadata;
pub use recording::Annotation;
pub(super) use recording::Recording;

pub(super) const META: &str = "sigmf-meta";
pub(super) const DATA: &str = "sigmf-data";
pub(super) const ARCHIVE: &str = "sigmf";
const COLLECTION: &str = "sigmf-collection";

/// Up to this size, metadata is read whole and its faults are mended. Beyond it, it must be plain JSON.
const MENDED_BYTES: u64 = 64 << 20;

/// This project's SigMF extension and its keys.
const EXTENSION: &str = "unclip";
const OFFSET_KEY: &str = "unclip:offset_hz";
const WAVEFORM_KEY: &str = "unclip:waveform";
const WAVEFORM_RATE_KEY: &str = "unclip:waveform_rate_hz";
/// Marks a segment that follows a loss of unknown length.
const GAP_KEY: &str = "unclip:after_gap";

pub(super) fn is_metadata(path: &Path) -> bool {
    matches!(name::extension(path).as_str(), META | COLLECTION | "json")
}

/// Opens a recording by its metadata file.
pub(super) fn open_pair(meta: &Path, format: Option<Format>) -> Result<Source> {
    let metadata = load(meta, format)?;
    let data = find_data(meta, &metadata)?;
    join(meta, metadata, &data)
}

/// Opens a data file with the metadata beside it, if there is any that describes it.
pub(super) fn open_beside(data: &Path, format: Option<Format>) -> Result<Option<Source>> {
    let Some(meta) = &sibling(data, &[META, "SIGMF-META", "json"]) else {
        return Ok(None);
    };
    let metadata = load(meta, format)?;
    let named = metadata
        .dataset
        .as_ref()
        .map(|name| meta.with_file_name(name));
    let described = named.or_else(|| find_data(meta, &Metadata::default()).ok());
    if described
        .is_some_and(|other| name::unpacked(&other).file_name() != name::unpacked(data).file_name())
    {
        return Ok(None);
    }
    join(meta, metadata, data).map(Some)
}

/// The first file that exists of those named like `path` but for the extension, compressed or not.
fn sibling(path: &Path, extensions: &[&str]) -> Option<PathBuf> {
    let plain = extensions
        .iter()
        .map(|e| name::unpacked(path).with_extension(e));
    let packed = |plain: PathBuf| name::PACKED.map(|e| plain.with_added_extension(e));
    (plain.clone().chain(plain.flat_map(packed))).find(|other| other.is_file())
}

fn join(meta: &Path, metadata: Metadata, data: &Path) -> Result<Source> {
    let mut source = Source::new(Input::open(data)?, data, Container::Sigmf);
    if name::unpacked(data) != data {
        source.input = unpacked(source.input)?;
    }
    source.files.push(meta.to_owned());
    let (input, mut end) = (&mut source.input, None);
    if input.remaining().is_some() || metadata.trailing_bytes > 0 && !input.is_live() {
        input.go_to(u64::MAX)?;
        end = Some(input.position());
        input.go_to(0)?;
    }
    metadata.describe(&mut source, end);
    Ok(source)
}

fn load(meta: &Path, format: Option<Format>) -> Result<Metadata> {
    read_metadata(unpacked(Input::open(meta)?)?, format)
        .map_err(|problem| Error::file(meta, problem))
}

fn read_metadata(mut file: impl Read, format: Option<Format>) -> Result<Metadata, String> {
    let mut bytes = Vec::new();
    let read = file.by_ref().take(MENDED_BYTES + 1).read_to_end(&mut bytes);
    read.map_err(|source| format!("cannot be read: {source}"))?;
    let json = match bytes.len() as u64 > MENDED_BYTES {
        true => json::parse_long(bytes.as_slice().chain(file)),
        false => json::parse(&bytes),
    };
    Metadata::parse(&json?, format)
}

fn find_data(meta: &Path, metadata: &Metadata) -> Result<PathBuf> {
    if let Some(name) = &metadata.dataset {
        let data = meta.with_file_name(name);
        let folder = fs::canonicalize(meta.with_file_name(".")).ok();
        return match fs::canonicalize(&data) {
            Ok(real) if real.parent() == folder.as_deref() && real.is_file() => Ok(data),
            Ok(_) => Err(Error::file(
                meta,
                "`core:dataset` leads outside its folder, or not to a file",
            )),
            Err(source) => Err(Error::unreadable(data, &source)),
        };
    }
    // Published data sets often leave out `core:dataset` though their data has another name.
    let found = sibling(meta, &[DATA, "SIGMF-DATA", "", "bin", "dat", "iq", "raw"]);
    found.ok_or_else(|| match metadata.metadata_only {
        true => Error::file(meta, "the recording is metadata only, with no samples"),
        false => Error::file(
            meta,
            format!(
                "its samples, {}, are missing",
                name::unpacked(meta).with_extension(DATA).display()
            ),
        ),
    })
}
