//! What a receiver delivers: the one definition of a record.

use std::borrow::Cow;
use std::sync::LazyLock;
use std::{fmt, iter};

use serde::{Deserialize, Serialize};

use crate::dsp::{C32, Modulation};
use crate::fec::Code;
use crate::receive::Frame;
use crate::waveform::Waveform;

/// What turns samples into seconds and hertz, as far as it is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Units {
    /// The capture's samples per second.
    pub rate: Option<f64>,
    pub waveform_rate: Option<f64>,
    /// The signal's centre, in Hz.
    pub frequency: Option<f64>,
}

/// A received payload, good or bad, with what the receiver measured of its frame.
///
/// As JSON it is a record of `unclip rx --frames`, and such a record reads back as a packet. A
/// measurement that is unknown or not finite is `None`.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Packet {
    /// The frame's first sample in the stream. Samples known to be lost in a gap count too.
    pub sample: u64,
    /// The frame's length, in samples of the stream.
    pub samples: u64,
    /// The frame's start in seconds, if the sample rate is known.
    pub time_s: Option<f64>,
    /// The signal's centre in Hz, if the tuning is known.
    pub frequency_hz: Option<f64>,
    /// Whether the payload's CRC or FCS held.
    pub ok: bool,
    /// The payload's constellation.
    pub modulation: Modulation,
    /// The payload's code.
    pub code: Code,
    /// The payload's length.
    pub bytes: usize,
    /// The number of data tones in the frame's payload symbols.
    pub tones: usize,
    /// The id of the transfer that a native frame belongs to.
    pub transfer: Option<u16>,
    /// The position of a native frame's payload in its transfer, in bytes.
    pub offset: Option<u64>,
    /// Whether a native frame ends its transfer.
    pub last: Option<bool>,
    /// The preamble's power, relative to a sample of magnitude 1.
    pub level_db: Option<f32>,
    /// The signal's power over the noise in the waveform's whole rate.
    pub snr_db: Option<f32>,
    /// The carrier offset, if the sample rate is known.
    pub cfo_hz: Option<f64>,
    /// The payload's error vector magnitude before compensation.
    pub evm_before_db: Option<f32>,
    /// The same after compensation, or as before if there was none.
    pub evm_after_db: Option<f32>,
    /// The share of the frame's I and Q values that lay at the converter's full scale.
    pub saturated_share: f32,
    /// The method tried against the transmitter's distortion, or `none`.
    pub method: Cow<'static, str>,
    /// The method tried against the receiver's saturation, or `none`.
    pub adc: Cow<'static, str>,
    /// How many times compensation went over the frame.
    pub passes: u32,
    /// Symbols that the method left as they were: unclipped, singular or too dense.
    pub skipped_symbols: u32,
    /// The estimated clipping ratio: the transmitter's if that was compensated, or else the
    /// converter's.
    pub clip_ratio: Option<f32>,
    /// Whether it failed its check before compensation, and passed after.
    pub saved: bool,
    /// The compensated data tones, if they were [asked for](crate::ReceiverBuilder::symbols):
    /// symbol by symbol, lowest frequency first, on the scale of a unit-power constellation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub symbols: Option<Vec<C32>>,
    /// The decoded bytes, good or not. For `wifi` they are the PSDU with its FCS.
    // The writer of records relies on this field being the last.
    #[serde(with = "super::hex")]
    pub payload: Vec<u8>,
}

impl Packet {
    /// The user's data, if the packet is good: a native payload, or the body of an 802.11 data
    /// frame.
    pub fn data(&self) -> Option<&[u8]> {
        static WIFI: LazyLock<Waveform> = LazyLock::new(Waveform::wifi);
        match (self.ok, self.transfer) {
            (false, _) => None,
            (true, Some(_)) => Some(&self.payload),
            (true, None) => WIFI.format().data(&self.payload),
        }
    }

    /// The packets of a decoded frame. If `symbols` are wanted, the first packet carries them.
    pub(crate) fn all(frame: &Frame, units: Units, symbols: bool) -> impl Iterator<Item = Self> {
        let mut symbols = symbols.then(|| data_tones(frame));
        Self::records(frame, units).map(move |(record, payload)| Self {
            symbols: symbols.take(),
            payload: payload.to_vec(),
            ..record
        })
    }

    /// As [`Self::all`] without allocating: each packet is empty, and its payload is lent beside it.
    pub(crate) fn records(frame: &Frame, units: Units) -> impl Iterator<Item = (Self, &[u8])> {
        let (header, span, outcome) = (frame.header(), frame.span(), frame.outcome());
        let hundredths =
            |value: f32| Some((value * 100.0).round() / 100.0).filter(|x| x.is_finite());
        let record = Self {
            sample: span.start,
            samples: span.end - span.start,
            time_s: units.rate.map(|rate| span.start as f64 / rate),
            frequency_hz: units.frequency,
            ok: frame.ok(),
            modulation: header.modulation,
            code: header.code,
            bytes: header.length,
            tones: frame.payload_rows().len() * frame.layout().data().len(),
            transfer: header.place.map(|place| place.transfer),
            offset: header.place.map(|place| place.offset),
            last: header.place.map(|place| place.last),
            level_db: hundredths(frame.level_db()),
            snr_db: hundredths(frame.snr_db()),
            cfo_hz: units
                .waveform_rate
                .map(|rate| (frame.cfo() * rate * 10.0).round() / 10.0)
                .filter(|hz| hz.is_finite()),
            evm_before_db: frame.evm_before_db().and_then(hundredths),
            evm_after_db: frame.evm_after_db().and_then(hundredths),
            saturated_share: frame.saturated_share(),
            method: outcome.method.unwrap_or("none").into(),
            adc: outcome.adc.unwrap_or("none").into(),
            passes: outcome.passes,
            skipped_symbols: outcome.skipped,
            clip_ratio: outcome.clip_ratio.and_then(hundredths),
            saved: frame.saved(),
            symbols: None,
            payload: Vec::new(),
        };
        iter::once((record, frame.payload()))
    }
}

fn data_tones(frame: &Frame) -> Vec<C32> {
    let (tones, columns) = (frame.estimate().tones(), frame.layout().data());
    let row = |row: usize| columns.iter().map(move |&column| tones[row][column]);
    frame.payload_rows().flat_map(row).collect()
}

/// One line, such as `sample 4160: saved, 1500 bytes, qam64, code 3/4, SNR 29.8 dB, EVM -24.1 dB`.
impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = match (self.ok, self.saved) {
            (true, true) => "saved",
            (true, false) => "good",
            (false, _) => "bad",
        };
        write!(
            f,
            "sample {}: {verdict}, {} bytes, {}, code {}",
            self.sample, self.bytes, self.modulation, self.code
        )?;
        for (name, value) in [("SNR", self.snr_db), ("EVM", self.evm_after_db)] {
            if let Some(value) = value {
                write!(f, ", {name} {value:.1} dB")?;
            }
        }
        Ok(())
    }
}
