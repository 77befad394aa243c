//! What a receiver delivers: the one definition of a record.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Frame, RailKind, SaturatedBy};
use crate::dsp::{C32, Modulation};
use crate::fec::Code;
use crate::waveform::{GuardInterval, MacAddress, MacHeader, Phy, TransmissionMode, Waveform};

/// What turns samples into seconds and hertz, as far as it is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Units {
    /// The capture's samples per second.
    pub rate: Option<f64>,
    pub waveform_rate: Option<f64>,
    /// The stream's centre until a retune, and the signal's offset from it, in Hz.
    pub frequency: Option<f64>,
    pub offset: f64,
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
    /// The signal's centre less the capture's, in Hz, if the sample rate is known.
    pub offset_hz: Option<f64>,
    /// Whether the payload's CRC or FCS held.
    pub ok: bool,
    /// The payload's constellation.
    pub modulation: Modulation,
    /// The payload's code.
    pub code: Code,
    /// Which generation of 802.11 sent it. Native frames have none.
    pub phy: Option<Phy>,
    /// The modulation and coding scheme of an 802.11n or 802.11ac frame.
    pub mcs: Option<u8>,
    /// Whether the payload's symbols have the short guard interval.
    #[serde(default)]
    pub short_gi: bool,
    /// Whether two antennas sent it, with the space-time block code.
    #[serde(default)]
    pub stbc: bool,
    /// The payload's nominal rate in Mb/s, if the sample rate is known. 802.11 of unknown rate is
    /// taken to be 20 MHz wide.
    pub rate_mbps: Option<f32>,
    /// The packet's place in its aggregate, from 0, if the frame is one.
    pub aggregate_index: Option<usize>,
    /// How many packets that aggregate has.
    pub aggregate_count: Option<usize>,
    /// The payload's length.
    pub bytes: usize,
    /// The number of data tones in the frame's payload symbols. It is 0 after an aggregate's first
    /// packet.
    pub tones: usize,
    /// The id of the transfer that a native frame belongs to.
    pub transfer: Option<u16>,
    /// The position of a native frame's payload in its transfer, in bytes. A frame that was sent with
    /// `--redundancy` has none, and no data of its own.
    pub offset: Option<u64>,
    /// Whether a native frame ends its transfer.
    pub last: Option<bool>,
    /// For a good 802.11 packet, as are the next three: its type in words, such as `beacon`. Its key in a
    /// record is `type`.
    #[serde(rename = "type")]
    pub kind: Option<Cow<'static, str>>,
    /// The station that sent it. An ACK or a CTS does not say.
    pub transmitter: Option<MacAddress>,
    /// The station or the group that it is for.
    pub receiver: Option<MacAddress>,
    /// The network that it names, with anything unprintable escaped.
    pub ssid: Option<String>,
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
    /// How the converter's overflow showed, if it did.
    pub rails: Option<RailKind>,
    /// Whether the frame or another signal caused it.
    pub saturated_by: Option<SaturatedBy>,
    /// The strongest spur that was removed: its distance from the signal's centre, if the sample
    /// rate is known.
    pub spur_hz: Option<f64>,
    /// That spur's power over the frame's.
    pub spur_db: Option<f32>,
    /// The strongest burst on some of the tones: its distance from the signal's centre, if the
    /// sample rate is known. Bursts, impulses and Doppler are sought only in a frame that fails
    /// as it is.
    pub burst_hz: Option<f64>,
    /// That burst's power over the frame's.
    pub burst_db: Option<f32>,
    /// How many impulses were removed.
    #[serde(default)]
    pub impulses: u32,
    /// The rms Doppler spread of a channel that had to be followed, if the sample rate is known.
    pub doppler_hz: Option<f64>,
    /// The rms delay spread of the echoes in microseconds, if the sample rate is known.
    pub delay_spread_us: Option<f32>,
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
    /// For DVB-T, as are the next seven: the size of the symbols. Other records lack these keys.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<TransmissionMode>,
    /// The guard interval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guard: Option<GuardInterval>,
    /// The transmitter's cell id, once it has been heard.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cell_id: Option<u16>,
    /// The modulation error ratio before compensation. It allows for wrong decisions, and faded tones
    /// count less.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mer_before_db: Option<f32>,
    /// The same after compensation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mer_after_db: Option<f32>,
    /// The transport packets that are good. The frame is [`ok`](Self::ok) if all are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packets_good: Option<usize>,
    /// How many of those needed compensation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packets_saved: Option<usize>,
    /// Those that could not be corrected, and have their transport error bit set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub packets_damaged: Option<usize>,
    /// The compensated data tones, if they were [asked for](crate::ReceiverBuilder::symbols):
    /// symbol by symbol, lowest frequency first, on the scale of a unit-power constellation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub symbols: Option<Vec<C32>>,
    /// The decoded bytes, good or not. For `wifi` they are the PSDU with its FCS, and for `dvb-t` the
    /// transport packets that end in the frame.
    // The writer of records relies on this field being the last.
    #[serde(with = "super::hex")]
    pub payload: Vec<u8>,
}

impl Packet {
    /// The user's data, if the packet is good: a native payload, or the body of an 802.11 data
    /// frame. A transport stream flags its own damage, so it is given whether good or not.
    pub fn data(&self) -> Option<&[u8]> {
        match (self.ok, self.offset) {
            _ if self.mode.is_some() => Some(&self.payload),
            (false, _) => None,
            (true, Some(_)) => Some(&self.payload),
            (true, None) if self.transfer.is_some() => None,
            (true, None) => Waveform::wifi().format().data(&self.payload),
        }
    }

    /// A record for each packet of a decoded frame, without its payload.
    pub(super) fn describe<'a>(
        frame: &'a Frame,
        units: &Units,
    ) -> impl Iterator<Item = Self> + use<'a> {
        let record = Self::of_frame(frame, units);
        frame.views().enumerate().map(move |(index, view)| {
            // A bad packet's header would name stations that do not exist.
            let mac = (view.ok && record.phy.is_some())
                .then(|| MacHeader::parse(view.payload))
                .flatten();
            Self {
                kind: mac.as_ref().map(|mac| mac.kind.into()),
                transmitter: mac.as_ref().and_then(|mac| mac.transmitter),
                receiver: mac.as_ref().map(|mac| mac.receiver),
                ssid: mac.and_then(|mac| mac.ssid),
                ok: view.ok,
                saved: view.saved,
                bytes: view.payload.len(),
                tones: if index == 0 { record.tones } else { 0 },
                aggregate_index: frame.header().aggregated.then_some(index),
                ..record.clone()
            }
        })
    }

    /// What was measured of a decoded frame, with nothing of its packets.
    pub(super) fn of_frame(frame: &Frame, units: &Units) -> Self {
        let (header, span, outcome) = (frame.header(), frame.span(), frame.outcome());
        let offset = frame.offset.unwrap_or(units.offset);
        let plain = header.place.filter(|_| !header.is_coded);
        let nominal = header.phy.map(|_| Waveform::WIFI_RATES[0]);
        let megabits =
            |rate: f64| (frame.waveform().bit_rate(header) * rate / 1e3).round() as f32 / 1e3;
        let hertz = |cycles: f64| Some((cycles * units.waveform_rate?).round());
        let decibels = |ratio: f32| hundredths(10.0 * ratio.log10());
        let (spur, findings) = (frame.seen.arrival.spurs.strongest, frame.seen.findings);
        let nanoseconds =
            |rate: f64| (frame.seen.channel.delay_spread() * (1e9 / rate) as f32).round();
        Self {
            sample: span.start,
            samples: span.end - span.start,
            time_s: units.rate.map(|rate| span.start as f64 / rate),
            frequency_hz: (frame.retuned.or(units.frequency)).map(|centre| centre + offset),
            offset_hz: units.rate.map(|_| offset),
            ok: false,
            modulation: header.modulation,
            code: header.code,
            phy: header.phy,
            mcs: header.mcs(),
            short_gi: header.short_guard,
            stbc: header.stbc,
            rate_mbps: units.waveform_rate.or(nominal).map(megabits),
            aggregate_index: None,
            aggregate_count: header.aggregated.then_some(frame.views().len()),
            bytes: 0,
            tones: frame.own_rows().len() * frame.data_columns(frame.payload_rows().start).len(),
            transfer: header.place.map(|place| place.transfer),
            offset: plain.map(|place| place.offset),
            last: plain.map(|place| place.last),
            kind: None,
            transmitter: None,
            receiver: None,
            ssid: None,
            level_db: hundredths(frame.level_db()),
            snr_db: hundredths(frame.snr_db()),
            cfo_hz: units
                .waveform_rate
                .map(|rate| (frame.cfo() * rate * 10.0).round() / 10.0)
                .filter(|hz| hz.is_finite()),
            evm_before_db: frame.evm_before_db().and_then(hundredths),
            evm_after_db: frame.evm_after_db().and_then(hundredths),
            saturated_share: frame.saturated_share(),
            rails: frame.rails(),
            saturated_by: frame.saturated_by(),
            spur_hz: spur.and_then(|spur| hertz(spur.frequency)),
            spur_db: spur.and_then(|spur| decibels(spur.power / frame.seen.arrival.power)),
            burst_hz: findings.burst.and_then(|burst| hertz(burst.frequency)),
            burst_db: findings.burst.and_then(|burst| decibels(burst.power)),
            impulses: findings.impulses,
            doppler_hz: findings.doppler.and_then(|spread| hertz(spread.into())),
            delay_spread_us: units.waveform_rate.map(|rate| nanoseconds(rate) / 1e3),
            method: outcome.method.unwrap_or("none").into(),
            adc: outcome.adc.unwrap_or("none").into(),
            passes: outcome.passes,
            skipped_symbols: outcome.skipped,
            clip_ratio: outcome.clip_ratio.and_then(hundredths),
            saved: false,
            mode: None,
            guard: None,
            cell_id: None,
            mer_before_db: None,
            mer_after_db: None,
            packets_good: None,
            packets_saved: None,
            packets_damaged: None,
            symbols: None,
            payload: Vec::new(),
        }
    }
}

pub(crate) fn hundredths(value: f32) -> Option<f32> {
    Some((value * 100.0).round() / 100.0).filter(|x| x.is_finite())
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
