//! What the fuzz targets share.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use unclip::capture::{Piece, ReadOptions, Reader};
use unclip::dsp::C32;

/// A fresh folder that holds these files, unless the system refuses a name.
pub fn folder(files: &[(&str, &[u8])]) -> Option<TempDir> {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).ok()?;
    }
    Some(folder)
}

/// A capture must be refused as unusable, or else give the samples that it promised. Only one
/// that promises none may turn out to be damaged part-way.
pub fn read(path: &Path) {
    let mut reader = match Reader::open(path, &ReadOptions::default()) {
        Ok(reader) => reader,
        Err(error) => return assert!(error.is_usage(), "{error}"),
    };
    let (mut buffer, mut total) = ([C32::ZERO; 61], 0);
    let promised = reader.description().samples;
    // A few bytes of zstd may stand for more than a fuzzer has time to read.
    while total < 1 << 22 {
        match reader.read(&mut buffer) {
            Ok(Piece::Samples(count)) => total += count as u64,
            Ok(Piece::Gap(_)) => {}
            Ok(Piece::End) => return assert!(promised.is_none_or(|count| count == total)),
            Err(error) => return assert!(promised.is_none(), "{error}"),
        }
    }
}

/// Reads `bytes`, after `magic`, as a file of that `name`.
pub fn read_as(name: &str, magic: &[u8], bytes: &[u8]) {
    let folder = folder(&[(name, &[magic, bytes].concat())]).unwrap();
    read(&folder.path().join(name));
}
