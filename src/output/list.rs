//! `--list`: a readable line for each packet.

use std::fmt;
use std::io::{self, Write};

use super::FrameOutput;
use crate::receive::Frame;
use crate::waveform::MacHeader;
use crate::{Error, Packet, Result};

pub(crate) struct List {
    out: Box<dyn Write + Send>,
    lines: Vec<u8>,
}

impl List {
    /// `out` is given whole lines, several at a time.
    pub fn new(out: Box<dyn Write + Send>) -> Self {
        Self {
            out,
            lines: Vec::new(),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.lines.is_empty() {
            self.out.write_all(&std::mem::take(&mut self.lines))?;
        }
        self.out.flush()
    }
}

fn failed(source: io::Error) -> Error {
    Error::io("standard output", source)
}

impl FrameOutput for List {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        let mut lines = frame.records().map(|(packet, bytes)| Line(packet, bytes));
        (lines.try_for_each(|line| writeln!(self.lines, "{line}"))).map_err(failed)
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        self.flush().map_err(failed)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.idle(false)
    }
}

/// A packet and its payload.
struct Line<'a>(&'a Packet, &'a [u8]);

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(packet, payload) = *self;
        match packet.time_s {
            Some(seconds) => write!(f, "{seconds:10.6} s")?,
            None => write!(f, "{:>12}", format!("#{}", packet.sample))?,
        }
        let verdict = match (packet.ok, packet.saved) {
            (true, true) => "saved",
            (true, false) => "good",
            (false, _) => "bad",
        };
        let rate = match (packet.phy, packet.mcs, packet.rate_mbps) {
            (Some(phy), Some(mcs), _) => format!("{} MCS {mcs}", phy.name().to_uppercase()),
            (Some(_), None, Some(rate)) => format!("{rate} Mb/s"),
            _ => format!("{} {}", packet.modulation, packet.code),
        };
        let (bytes, snr) = (packet.bytes, packet.snr_db.unwrap_or(f32::NAN));
        if let Some((mode, guard)) = packet.mode.zip(packet.guard) {
            let [before, after] =
                [packet.mer_before_db, packet.mer_after_db].map(|db| db.unwrap_or(f32::NAN));
            let [good, saved, damaged] = [
                packet.packets_good,
                packet.packets_saved,
                packet.packets_damaged,
            ]
            .map(Option::unwrap_or_default);
            return write!(
                f,
                "  {verdict:<5}  {mode} {guard} {rate}  MER {before:4.1} to {after:4.1} dB  packets: {good} good, {saved} saved, {damaged} damaged"
            );
        }
        write!(
            f,
            "  {verdict:<5}  {rate:<10}  {bytes:>4} B  SNR {snr:4.1} dB"
        )?;
        match packet.transfer.zip(packet.offset) {
            Some((transfer, offset)) => {
                let last = if packet.last == Some(true) {
                    ", last"
                } else {
                    ""
                };
                write!(f, "  transfer {transfer}, byte {offset}{last}")
            }
            // A bad packet's header would name stations that do not exist.
            None => (MacHeader::parse(payload).filter(|_| packet.ok))
                .map_or(Ok(()), |header| write!(f, "  {header}")),
        }
    }
}
