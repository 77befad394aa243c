//! `--pcap`: good 802.11 packets, each behind a radiotap header.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriteError, PcapWriter};

use super::{FrameOutput, radiotap};
use crate::capture::OutputFile;
use crate::receive::{Frame, Units};
use crate::waveform::Waveform;
use crate::{Error, Result};

/// Assumed where the capture does not give its rate.
const USUAL_RATE: f64 = Waveform::WIFI_RATES[0];

pub(crate) struct Pcap {
    writer: PcapWriter<OutputFile>,
    path: PathBuf,
    is_pipe: bool,
    /// The channel's width, in Hz.
    width: f64,
    /// How many aggregates have been written.
    aggregates: u32,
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
            width: units.waveform_rate.unwrap_or(USUAL_RATE),
            aggregates: 0,
            start,
            packet: Vec::new(),
        })
    }

    fn write_packet(&mut self, seconds: f64) -> Result<()> {
        // The format counts seconds in 32 bits.
        let latest = Duration::from_secs(u32::MAX.into());
        let elapsed = Duration::try_from_secs_f64(seconds).unwrap_or(latest);
        let time = (self.start + elapsed.min(latest)).min(latest);
        PcapPacket::new(time, self.packet.len() as u32, &self.packet[..])
            .map_err(PcapWriteError::from)
            .and_then(|packet| self.writer.write_packet(&packet))
            .map_err(|error| failed(&self.path, error))?;
        Ok(())
    }
}

impl FrameOutput for Pcap {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        self.aggregates = self
            .aggregates
            .wrapping_add(frame.header().aggregated.into());
        for (record, payload) in frame.records().filter(|(record, _)| record.ok) {
            radiotap::write(record, self.width, self.aggregates, &mut self.packet);
            self.packet.extend_from_slice(payload);
            self.write_packet(record.time_s.unwrap_or(record.sample as f64 / USUAL_RATE))?;
        }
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
