//! `--frames`: JSON Lines, a record for each frame.

use serde::Serialize;

use super::{FrameOutput, Units, flush_if_awaited, write_all};
use crate::capture::OutputFile;
use crate::dsp::simd::vectorized;
use crate::receive::Frame;
use crate::{Error, Result};

pub(crate) struct Records {
    file: OutputFile,
    units: Units,
    line: Vec<u8>,
}

/// All but the payload. What is unknown or not finite is written as null.
#[derive(Serialize)]
struct Record {
    sample: u64,
    samples: u64,
    time_s: Option<f64>,
    ok: bool,
    modulation: &'static str,
    code: &'static str,
    bytes: usize,
    tones: usize,
    transfer: Option<u16>,
    offset: Option<u64>,
    last: Option<bool>,
    level_db: f32,
    snr_db: f32,
    cfo_hz: Option<f64>,
    evm_before_db: Option<f32>,
    evm_after_db: Option<f32>,
    saturated_share: f32,
    method: &'static str,
    adc: &'static str,
    passes: u32,
    skipped_symbols: u32,
    clip_ratio: Option<f32>,
    saved: bool,
}

impl Record {
    fn new(frame: &Frame, units: &Units) -> Self {
        let (header, span, outcome) = (frame.header(), frame.span(), frame.outcome());
        let hundredths = |value: f32| (value * 100.0).round() / 100.0;
        Self {
            sample: span.start,
            samples: span.end - span.start,
            time_s: units.rate.map(|rate| span.start as f64 / rate),
            ok: frame.ok(),
            modulation: header.modulation.name(),
            code: header.code.name(),
            bytes: header.length,
            tones: frame.payload_rows().len() * frame.layout().data().len(),
            transfer: header.place.map(|place| place.transfer),
            offset: header.place.map(|place| place.offset),
            last: header.place.map(|place| place.last),
            level_db: hundredths(frame.level_db()),
            snr_db: hundredths(frame.snr_db()),
            cfo_hz: units
                .waveform_rate
                .map(|rate| (frame.cfo() * rate * 10.0).round() / 10.0),
            evm_before_db: frame.evm_before_db().map(hundredths),
            evm_after_db: frame.evm_after_db().map(hundredths),
            saturated_share: frame.saturated_share(),
            method: outcome.method.unwrap_or("none"),
            adc: outcome.adc.unwrap_or("none"),
            passes: outcome.passes,
            skipped_symbols: outcome.skipped,
            clip_ratio: outcome.clip_ratio.map(hundredths),
            saved: frame.saved(),
        }
    }
}

impl Records {
    pub fn new(file: OutputFile, units: Units) -> Self {
        Self {
            file,
            units,
            line: Vec::new(),
        }
    }
}

impl FrameOutput for Records {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        let line = &mut self.line;
        line.clear();
        serde_json::to_writer(&mut *line, &Record::new(frame, &self.units))
            .map_err(|error| Error::io(self.file.path(), error.into()))?;
        // The payload is most of the line, and needs none of the serializer's escaping.
        line.pop();
        line.extend_from_slice(b",\"payload\":\"");
        append_hex(line, frame.payload());
        line.extend_from_slice(b"\"}\n");
        write_all(&mut self.file, line)
    }

    fn idle(&mut self, live: bool) -> Result<()> {
        flush_if_awaited(&mut self.file, live)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}

fn append_hex(text: &mut Vec<u8>, bytes: &[u8]) {
    let start = text.len();
    text.resize(start + 2 * bytes.len(), 0);
    let (pairs, _) = text[start..].as_chunks_mut();
    vectorized!(|_simd| write_hex(pairs, bytes));
}

/// Both digits of a byte at once, with no table, so that the loop vectorizes.
#[inline(always)]
fn write_hex(pairs: &mut [[u8; 2]], bytes: &[u8]) {
    for (pair, &byte) in pairs.iter_mut().zip(bytes) {
        let nibbles = (u16::from(byte) >> 4 | u16::from(byte) << 8) & 0x0f0f;
        let above_nine = (nibbles + 0x0606) >> 4 & 0x0101;
        *pair = (nibbles + 0x3030 + above_nine * u16::from(b'a' - b'9' - 1)).to_le_bytes();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hex_matches_the_formatter() {
        let bytes: Vec<u8> = (0..=255).chain(0..7).collect();
        let mut text = b"x".to_vec();
        super::append_hex(&mut text, &bytes);
        let expected: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(text[1..], *expected.as_bytes());
    }
}
