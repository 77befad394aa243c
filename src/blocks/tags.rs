//! The tags that carry gaps, retunes and bursts across ordinary FutureSDR streams.
//!
//! Each lies on the first sample after what it announces. [`Receiver`](super::Receiver) and
//! [`FromStream`](super::FromStream) read gaps and retunes, and [`ToStream`](super::ToStream)
//! writes them.
//!
//! [`SymbolCompensator`](super::SymbolCompensator) and [`Demodulator`](super::Demodulator) start each
//! run of tones with a `Data(MapStrPmt)`. It has their `variances` as a `VecF32`, their `rows` and
//! `starts` as a `VecU64`, and `method`, `adc`, `passes`, `clip_ratio` and `off_constellation`, as in
//! [`Corrected`]. What is unknown is `Null`.

use futuresdr::runtime::Pmt;
use futuresdr::runtime::dev::{ItemTag, Tag};

use super::BATCH;
use crate::compensate::Corrected;

const GAP: &str = "gap";
const FREQUENCY: &str = "frequency";

/// `NamedUsize("gap", lost)`: so many samples are missing, or an unknown number if 0.
pub fn gap(lost: u64) -> Tag {
    Tag::NamedUsize(GAP.into(), lost.try_into().unwrap_or(usize::MAX))
}

/// `Data(MapStrPmt({"frequency": F64(hz)}))`: the stream's centre is now at `hz`. A `NamedF32`
/// would round a Wi-Fi channel to 512 Hz.
pub fn retune(hz: f64) -> Tag {
    Tag::Data(Pmt::MapStrPmt([(FREQUENCY.into(), Pmt::F64(hz))].into()))
}

/// `NamedUsize("burst_start", samples)`, which has FutureSDR's radio sink send a burst whole.
pub fn burst_start(samples: usize) -> Tag {
    Tag::NamedUsize("burst_start".into(), samples)
}

pub(super) fn corrected(tones: &Corrected) -> Tag {
    let name = |name: Option<&str>| name.map_or(Pmt::Null, |name| Pmt::String(name.into()));
    let fields = [
        ("variances", Pmt::VecF32(tones.variances.clone())),
        (
            "rows",
            Pmt::VecU64(tones.rows.iter().map(|&row| row as u64).collect()),
        ),
        ("starts", Pmt::VecU64(tones.starts.clone())),
        ("method", name(tones.outcome.method)),
        ("adc", name(tones.outcome.adc)),
        ("passes", Pmt::U32(tones.outcome.passes)),
        (
            "clip_ratio",
            tones.outcome.clip_ratio.map_or(Pmt::Null, Pmt::F32),
        ),
        ("off_constellation", Pmt::Bool(tones.off_constellation)),
    ];
    Tag::Data(Pmt::MapStrPmt(
        fields.map(|(key, value)| (key.into(), value)).into(),
    ))
}

/// The unbroken samples at the head of a stream, and what the tags say lies before them.
#[derive(Debug)]
pub(super) struct Stretch {
    pub gap: Option<u64>,
    pub frequency: Option<f64>,
    /// At most a batch.
    pub len: usize,
}

impl Stretch {
    pub fn first(available: usize, tags: &[ItemTag]) -> Self {
        let mut stretch = Self {
            gap: None,
            frequency: None,
            len: available.min(BATCH),
        };
        for ItemTag { index, tag } in tags.iter().filter(|tag| tag.index < available) {
            match (lost(tag), frequency(tag)) {
                (None, None) => {}
                _ if *index > 0 => stretch.len = stretch.len.min(*index),
                (Some(lost), _) => {
                    stretch.gap = Some(lost.saturating_add(stretch.gap.unwrap_or(0)));
                }
                (_, frequency) => stretch.frequency = frequency,
            }
        }
        stretch
    }
}

fn lost(tag: &Tag) -> Option<u64> {
    match tag {
        Tag::NamedUsize(name, lost) if name == GAP => Some(*lost as u64),
        _ => None,
    }
}

fn frequency(tag: &Tag) -> Option<f64> {
    match tag {
        Tag::Data(Pmt::MapStrPmt(map)) => match map.get(FREQUENCY)? {
            Pmt::F64(hz) => Some(*hz),
            _ => None,
        },
        _ => None,
    }
}
