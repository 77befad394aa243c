//! Settings as people write them, in TOML files and on the command line.
//!
//! A file may have a byte-order mark, CRLF line ends or UTF-16 text. Keys and names match in any
//! letter case, with `-` and `_` alike, and a number may be written as `20M`. The types that are
//! filled need only plain `snake_case` fields and `deny_unknown_fields`.

mod deserializer;
mod flat;
mod names;
mod number;
mod pairs;
mod si;
#[cfg(test)]
mod tests;
mod text;

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Error, Result};
use deserializer::{Fault, Node};
pub(crate) use flat::Flat;
pub(crate) use names::{choose, quoted};
pub(crate) use number::{Percentage, number};
pub(crate) use pairs::{pairs, pairs_after};
pub(crate) use si::{rounded, si};
pub(crate) use text::decode;

const MAX_BYTES: usize = 1 << 20;
const MAX_DEPTH: usize = 16;
/// Each unquoted `20M` costs another pass over the text.
const MAX_BARE_NUMBERS: usize = 256;
const NO_BREAK_SPACE: char = '\u{a0}';

/// Reads a TOML file of at most 1 MiB. An optional top-level `version` must be 1, and is not
/// passed on to `T`.
pub(crate) fn load<T: DeserializeOwned>(path: impl AsRef<Path>) -> Result<T> {
    load_up_to(1, path.as_ref())
}

/// The same for a format whose versions run up to the `newest`.
pub(crate) fn load_up_to<T: DeserializeOwned>(newest: u64, path: &Path) -> Result<T> {
    parse_up_to(newest, &read(path)?, path)
}

/// The text of a settings file, whatever its encoding.
pub(crate) fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|source| Error::unreadable(path, &source))?;
    if bytes.len() > MAX_BYTES {
        return Err(too_large(path));
    }
    let text = decode(&bytes).map_err(|problem| Error::file(path, problem))?;
    if text.trim().is_empty() {
        return Err(Error::file(path, "the file is empty"));
    }
    Ok(text)
}

/// As [`load`], for text already in memory. Messages call it `origin`.
pub(crate) fn parse<T: DeserializeOwned>(text: &str, origin: &Path) -> Result<T> {
    parse_up_to(1, text, origin)
}

fn parse_up_to<T: DeserializeOwned>(newest: u64, text: &str, origin: &Path) -> Result<T> {
    if text.len() > MAX_BYTES {
        return Err(too_large(origin));
    }
    let text = text.trim_start_matches('\u{feff}');
    let mut text = text.replace("\r\n", "\n").replace('\r', "\n");
    for _ in 0..=MAX_BARE_NUMBERS {
        let syntax = match DeTable::parse(&text) {
            Ok(table) => {
                return fill(table, newest).map_err(|fault| located(origin, &text, &fault));
            }
            Err(syntax) => Fault::new(syntax.message(), syntax.span().map(|span| span.start)),
        };
        // Neither `rate = 20M` nor text pasted from a web page is TOML, but their meaning is plain.
        if let Some(word) = syntax.offset.and_then(|at| bare_number(&text, at)) {
            text.insert(word.end, '"');
            text.insert(word.start, '"');
        } else if text.contains(NO_BREAK_SPACE) {
            text = text.replace(NO_BREAK_SPACE, " ");
        } else {
            return Err(located(origin, &text, &syntax));
        }
    }
    let problem = format!("more than {MAX_BARE_NUMBERS} numbers like 20M; put them in quotes");
    Err(Error::file(origin, problem))
}

fn too_large(path: &Path) -> Error {
    Error::file(path, "larger than the limit of 1 MiB for a settings file")
}

fn fill<T: DeserializeOwned>(mut table: Spanned<DeTable<'_>>, newest: u64) -> Result<T, Fault> {
    take_version(table.get_mut(), newest)?;
    let root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
    check_values(&root, 0)?;
    T::deserialize(Node(&root))
}

fn take_version(table: &mut DeTable<'_>, newest: u64) -> Result<(), Fault> {
    let key = table.keys().find(|k| names::same(k.get_ref(), "version"));
    let Some(value) = key.cloned().and_then(|key| table.remove(&key)) else {
        return Ok(());
    };
    if u64::deserialize(Node(&value)).is_ok_and(|version| (1..=newest).contains(&version)) {
        return Ok(());
    }
    let found = Node(&value).describe();
    let earlier = if newest > 1 { " and earlier" } else { "" };
    let problem = format!("unknown version {found}; this unclip reads version {newest}{earlier}");
    Err(Fault::new(problem, Some(value.span().start)))
}

fn check_values(value: &Spanned<DeValue<'_>>, depth: usize) -> Result<(), Fault> {
    if depth > MAX_DEPTH {
        let problem = format!("nested deeper than the limit of {MAX_DEPTH} levels");
        return Err(Fault::new(problem, Some(value.span().start)));
    }
    let deeper = |inner| check_values(inner, depth + 1);
    match value.get_ref() {
        DeValue::Array(items) => items.iter().try_for_each(deeper),
        DeValue::Table(table) => table.values().try_for_each(deeper),
        DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            let problem = "this value is not UTF-8; save the file as UTF-8";
            Err(Fault::new(problem, Some(value.span().start)))
        }
        _ => Ok(()),
    }
}

/// The unquoted word around byte `at`, if it reads as a number with a suffix.
fn bare_number(text: &str, at: usize) -> Option<Range<usize>> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "._+-".contains(c);
    let (before, after) = text.split_at_checked(at)?;
    let start = before.trim_end_matches(in_word).len();
    let end = text.len() - after.trim_start_matches(in_word).len();
    let word = &text[start..end];
    let bare = !text[..start].ends_with(['"', '\'']) && word.ends_with(char::is_alphabetic);
    (bare && number(word).is_ok()).then_some(start..end)
}

fn located(origin: &Path, text: &str, fault: &Fault) -> Error {
    let problem = match fault.offset {
        Some(offset) => {
            let line = text.bytes().take(offset).filter(|&b| b == b'\n').count() + 1;
            format!("line {line}: {fault}")
        }
        None => fault.to_string(),
    };
    Error::file(origin, problem)
}
