//! What the receiver writes about its frames: data, records, packets and tones.

mod bit_errors;
mod conditions;
mod data;
mod datagrams;
mod list;
mod overflows;
mod pcap;
mod radiotap;
mod ranges;
mod records;
mod sequence;
mod splice;
mod stations;
mod symbols;
mod tally;
mod transfer;

use std::io::Write;

pub(crate) use bit_errors::{BitErrors, SentPackets};
pub(crate) use conditions::Conditions;
pub(crate) use data::Data;
pub(crate) use datagrams::Datagrams;
pub(crate) use list::List;
pub(crate) use overflows::Overflows;
pub(crate) use pcap::Pcap;
pub(crate) use records::Records;
pub(crate) use stations::{Census, Station, Stations};
pub(crate) use symbols::Symbols;
pub(crate) use tally::{Broadcast, Tally};
pub(crate) use transfer::Delivery;

use crate::capture::OutputFile;
use crate::erasure::Packet;
use crate::receive::Frame;
use crate::{Error, Result};

/// Somewhere that frames go, in order.
pub(crate) trait FrameOutput: Send {
    fn write(&mut self, frame: &Frame) -> Result<()>;

    /// The receiver has caught up with its input. If the input is `live`, more may be long in
    /// coming.
    fn idle(&mut self, live: bool) -> Result<()>;

    /// Completes the output and puts it in place. A run that fails drops it instead.
    fn finish(self: Box<Self>) -> Result<()>;
}

/// The user's data in each good packet that holds any.
fn good_data(frame: &Frame) -> impl Iterator<Item = &[u8]> {
    let good = frame
        .views()
        .filter(|packet| packet.ok && !frame.header().is_coded);
    good.filter_map(|packet| frame.waveform().format().data(packet.payload))
}

/// Reads an erasure code's packets, and warns once of those that it cannot.
#[derive(Default)]
struct Coded {
    has_warned: bool,
}

impl Coded {
    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Option<Packet<'a>> {
        let packet = Packet::parse(bytes);
        if packet.is_none()
            && Packet::is_meant(bytes)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                "leaving out frames with an unknown kind of redundancy; they may need a newer unclip"
            );
        }
        packet
    }
}

fn write_all(file: &mut OutputFile, bytes: &[u8]) -> Result<()> {
    file.write_all(bytes)
        .map_err(|source| Error::io(file.path(), source))
}

/// From file to file nobody is waiting, and full buffers save system calls.
fn flush_if_awaited(file: &mut OutputFile, live: bool) -> Result<()> {
    if live || !file.is_seekable() {
        file.flush()
            .map_err(|source| Error::io(file.path(), source))?;
    }
    Ok(())
}
