//! `--pcap`: good 802.11 frames behind a radiotap header (radiotap.org).

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriteError, PcapWriter};

use super::{FrameOutput, Units};
use crate::capture::OutputFile;
use crate::receive::Frame;
use crate::waveform::Waveform;
use crate::{Error, Result};

/// Assumed where the capture does not give its rate.
const USUAL_RATE: f64 = Waveform::WIFI_RATES[0];

// Bits of the "present" word. The fields follow in this order, each aligned to its size.
const FLAGS: u32 = 1 << 1;
const RATE: u32 = 1 << 2;
const CHANNEL: u32 = 1 << 3;
const SIGNAL_DB: u32 = 1 << 12;
const NOISE_DB: u32 = 1 << 13;

const FLAG_FCS_AT_END: u8 = 0x10;
const CHANNEL_OFDM: u16 = 0x0040;
const CHANNEL_2GHZ: u16 = 0x0080;
const CHANNEL_5GHZ: u16 = 0x0100;
const CHANNEL_HALF_RATE: u16 = 0x4000;
const CHANNEL_QUARTER_RATE: u16 = 0x8000;

pub(crate) struct Pcap {
    writer: PcapWriter<OutputFile>,
    path: PathBuf,
    is_pipe: bool,
    units: Units,
    /// The time of the first sample, since 1970.
    start: Duration,
    packet: Vec<u8>,
}

impl Pcap {
    pub fn new(file: OutputFile, units: Units, start: Duration) -> Result<Self> {
        let (path, is_pipe) = (file.path().to_owned(), !file.is_seekable());
        let header = PcapHeader {
            datalink: DataLink::IEEE802_11_RADIOTAP,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(file, header).map_err(|error| failed(&path, error))?;
        Ok(Self {
            writer,
            path,
            is_pipe,
            units,
            start,
            packet: Vec::new(),
        })
    }

    fn write_radiotap(&mut self, frame: &Frame) {
        let rate = self.units.waveform_rate.unwrap_or(USUAL_RATE);
        let bits = frame
            .waveform()
            .bits_per_symbol(frame.header().modulation, frame.header().code);
        let half_megabits = bits as f64 * rate / frame.layout().symbol_len() as f64 / 500e3;
        let channel = self
            .units
            .frequency
            .map(|frequency| channel_field(frequency, rate));
        let present = FLAGS | RATE | channel.map_or(0, |_| CHANNEL) | SIGNAL_DB | NOISE_DB;

        let header = &mut self.packet;
        header.clear();
        header.extend([0; 4]);
        header.extend(present.to_le_bytes());
        header.extend([FLAG_FCS_AT_END, half_megabits.round() as u8]);
        header.extend(channel.into_iter().flatten().flat_map(u16::to_le_bytes));
        // These two have an arbitrary reference, which here is the noise.
        header.extend([frame.snr_db().round() as u8, 0]);
        header[2] = header.len() as u8;
    }
}

fn channel_field(frequency: f64, rate: f64) -> [u16; 2] {
    let megahertz = (frequency / 1e6).round() as u16;
    let band = match megahertz {
        2400..2500 => CHANNEL_2GHZ,
        4900..6000 => CHANNEL_5GHZ,
        _ => 0,
    };
    let width = match (rate / 1e6).round() as u32 {
        10 => CHANNEL_HALF_RATE,
        5 => CHANNEL_QUARTER_RATE,
        _ => 0,
    };
    [megahertz, CHANNEL_OFDM | band | width]
}

impl FrameOutput for Pcap {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        if !frame.ok() {
            return Ok(());
        }
        self.write_radiotap(frame);
        self.packet.extend_from_slice(frame.payload());
        let seconds = frame.span().start as f64 / self.units.rate.unwrap_or(USUAL_RATE);
        // The format counts seconds in 32 bits.
        let latest = Duration::from_secs(u32::MAX.into());
        let time = (self.start
            + Duration::try_from_secs_f64(seconds)
                .unwrap_or(latest)
                .min(latest))
        .min(latest);
        PcapPacket::new(time, self.packet.len() as u32, &self.packet[..])
            .map_err(PcapWriteError::from)
            .and_then(|packet| self.writer.write_packet(&packet))
            .map_err(|error| failed(&self.path, error))?;
        Ok(())
    }

    fn idle(&mut self, live: bool) -> Result<()> {
        if live || self.is_pipe {
            self.writer
                .flush()
                .map_err(|error| failed(&self.path, error))?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.writer.into_inner().commit()
    }
}

fn failed(path: &Path, error: PcapWriteError) -> Error {
    match error {
        PcapWriteError::Io(source) => Error::io(path, source),
        other => Error::io(path, io::Error::other(other)),
    }
}
