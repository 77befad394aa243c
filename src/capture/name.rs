//! What a file's name says about its samples.

use std::path::{Path, PathBuf};

use super::{Evidence, Format, Tuning};
use crate::settings;

/// A claim about a capture's format.
#[derive(Clone, Copy, Debug)]
pub(super) struct Label {
    pub format: Format,
    pub evidence: Evidence,
    /// Tools disagree on what this label means.
    pub ambiguous: bool,
}

impl Label {
    pub fn new(format: Format, evidence: Evidence) -> Self {
        Self {
            format,
            evidence,
            ambiguous: false,
        }
    }
}

/// The extension, in lower case.
pub(super) fn extension(path: &Path) -> String {
    let extension = path.extension().unwrap_or_default();
    extension.to_string_lossy().to_ascii_lowercase()
}

/// The extensions that gzip and zstd add.
pub(super) const PACKED: [&str; 4] = ["gz", "zst", "gzip", "zstd"];

/// The name that a file had before it was compressed.
pub(super) fn unpacked(path: &Path) -> PathBuf {
    match PACKED.contains(&extension(path).as_str()) {
        true => path.with_extension(""),
        false => path.to_owned(),
    }
}

pub(super) fn label(path: &Path) -> Option<Label> {
    let (format, ambiguous) = match extension(path).as_str() {
        "c8" => (Format::CS8, true),
        "data" => (Format::CU8, true),
        // `.rf64` is a WAV file, so real formats are not taken from extensions.
        other => match other.parse::<Format>() {
            Ok(format) if !format.real => (format, false),
            _ => gqrx(&stem(path)).map(|_| (Format::CF32, true))?,
        },
    };
    Some(Label {
        format,
        evidence: Evidence::Name,
        ambiguous,
    })
}

/// The rate and frequency in names from gqrx, rtl_433, SDR#, HDSDR, SDR++ and `hackrf_transfer`.
pub(super) fn tuning(path: &Path) -> Tuning {
    let stem = stem(path);
    let mut tuning = Tuning::default();
    if let Some((frequency, rate)) = gqrx(&stem) {
        (tuning.frequency, tuning.rate) = (Some(frequency), Some(rate));
        return tuning;
    }
    for (value, suffix) in quantities(&stem) {
        // rtl_433's rule: a bare M is always the frequency and a bare k always the rate.
        if suffix == "k" || suffix.ends_with("sps") {
            tuning.rate.get_or_insert(value);
        } else if suffix == "m" || suffix.ends_with("hz") {
            tuning.frequency.get_or_insert(value);
        }
    }
    tuning
}

/// The frequency in a name like `wifi_20M.cs8`, whose writer may well have meant the rate.
pub(super) fn frequency_like_a_rate(path: &Path) -> Option<f64> {
    const FASTEST_COMMON_RATE: f64 = 62e6;
    quantities(&stem(path))
        .find(|(value, suffix)| suffix == "m" && *value <= FASTEST_COMMON_RATE)
        .map(|(value, _)| value)
}

fn stem(path: &Path) -> String {
    path.file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .into()
}

/// The frequency and rate in `gqrx_DATE_TIME_FREQUENCY_RATE_fc`.
fn gqrx(stem: &str) -> Option<(f64, f64)> {
    let (_, fields) = stem.split_once("gqrx_")?;
    let [_, _, frequency, rate, "fc", ..] = fields.split('_').collect::<Vec<_>>()[..] else {
        return None;
    };
    let rate = rate.parse::<u64>().ok().filter(|&rate| rate > 0)?;
    Some((frequency.parse::<u64>().ok()? as f64, rate as f64))
}

/// Each word that is a positive number, with its suffix in lower case.
fn quantities(stem: &str) -> impl Iterator<Item = (f64, String)> {
    stem.split(['_', '-', ' ', ',', '@']).filter_map(|word| {
        let value = settings::number(word).ok().filter(|&value| value > 0.0)?;
        let suffix = word.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        Some((value, suffix.to_ascii_lowercase()))
    })
}
