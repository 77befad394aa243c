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

/// A capture must be refused as unusable, or else give the samples that it promised.
pub fn read(path: &Path) {
    let mut reader = match Reader::open(path, &ReadOptions::default()) {
        Ok(reader) => reader,
        Err(error) => return assert!(error.is_usage(), "{error}"),
    };
    let (mut buffer, mut total) = ([C32::ZERO; 61], 0);
    loop {
        match reader.read(&mut buffer).unwrap() {
            Piece::Samples(count) => total += count as u64,
            Piece::Gap(_) => {}
            Piece::End => break,
        }
    }
    assert_eq!(reader.description().samples, Some(total));
}
