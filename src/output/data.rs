//! `--out`: the user's data, in a file or a pipe.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::sequence::Losses;
use super::transfer::{Delivery, Transfer};
use super::{Coded, flush_if_awaited, good_data};
use crate::capture::OutputFile;
use crate::erasure::{Assembler, DatagramDecoder, Packet, Sink};
use crate::receive::Frame;
use crate::waveform::{Place, Waveform};
use crate::{Error, Result};

pub(crate) struct Data {
    file: OutputFile,
    /// `None` for packets that do not say where they belong: DVB-T's, plain 802.11's, and coded datagrams.
    transfer: Option<Transfer>,
    coded: Coded,
    assembler: Assembler,
    datagrams: DatagramDecoder,
    /// For each channel's frequency in Hz, since each sender counts by itself.
    losses: BTreeMap<i64, Losses>,
    /// The bytes of such packets that were written, if any came.
    loose: Option<u64>,
    /// Whether some of those came from an unclip transmitter.
    has_own: bool,
    /// Whether other stations' packets are left out.
    awaits_transfer: bool,
    is_complete: bool,
    /// Transport packets that were written with their error bit set.
    damaged: usize,
}

impl Data {
    pub fn new(file: OutputFile, waveform: &Waveform, awaits_transfer: bool) -> Self {
        let is_native = !waveform.is_wifi() && !waveform.is_dvb_t();
        Self {
            transfer: is_native.then(|| Transfer::new(file.is_seekable())),
            coded: Coded::default(),
            assembler: Assembler::new(!file.is_seekable()),
            datagrams: DatagramDecoder::default(),
            file,
            losses: BTreeMap::new(),
            loose: None,
            has_own: false,
            awaits_transfer,
            is_complete: false,
            damaged: 0,
        }
    }

    /// Whether a whole transfer has been written.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn write(&mut self, frame: &Frame) -> Result<()> {
        (self.write_frame(frame)).map_err(|source| Error::io(self.file.path(), source))?;
        let whole = self.transfer.as_ref().and_then(Transfer::whole_length);
        if let Some(length) = whole.filter(|_| !self.is_complete && !self.assembler.is_corrupt) {
            self.is_complete = true;
            flush_if_awaited(&mut self.file, true)?;
            tracing::info!(
                "{}: the transfer is complete, {length} bytes",
                self.file.path().display()
            );
        }
        Ok(())
    }

    fn write_frame(&mut self, frame: &Frame) -> io::Result<()> {
        if let Some(stream) = frame.transport_stream() {
            self.loose = self
                .loose
                .or(frame.views().any(|packet| packet.ok).then_some(0));
            self.damaged += frame.views().filter(|packet| !packet.ok).count();
            return self.file.write_all(stream);
        }
        for bytes in frame.coded() {
            if let Some(packet) = self.coded.parse(bytes) {
                self.write_coded(packet)?;
            }
        }
        let header = frame.header();
        match (&mut self.transfer, header.place, frame.data()) {
            _ if header.is_coded => {}
            (Some(transfer), Some(place), Some(data)) => {
                transfer.add(&mut self.file, place, data)?
            }
            (Some(transfer), Some(place), None) => transfer.add_damaged(place, header.length),
            (Some(transfer), None, _) => transfer.leave_out(good_data(frame).count()),
            (None, Some(_), _) => {}
            (None, None, _) => {
                let channel = frame
                    .offset
                    .map_or(0.0, |offset| offset + frame.retuned.unwrap_or(0.0));
                let (losses, mut is_own) = (self.losses.entry(channel as i64).or_default(), false);
                for packet in frame.views() {
                    is_own |= losses.add(packet.payload, packet.ok);
                }
                for data in good_data(frame).filter(|_| is_own || !self.awaits_transfer) {
                    self.has_own |= is_own;
                    *self.loose.get_or_insert(0) += data.len() as u64;
                    self.file.write_all(data)?;
                }
            }
        }
        Ok(())
    }

    /// Whichever comes first has the file: a transfer, or packets that do not say where they belong.
    fn write_coded(&mut self, packet: Packet) -> io::Result<()> {
        match packet {
            Packet::Share(share) => {
                if self.transfer.is_none() && !self.has_own {
                    self.start_transfer()?;
                }
                if let Some(transfer) = &mut self.transfer
                    && transfer.admits(share.transfer)
                    && !self.is_complete
                {
                    self.assembler
                        .add(&share, &mut Placing(transfer, &mut self.file))?;
                }
            }
            Packet::Datagram(datagram) => {
                self.transfer.take_if(|transfer| !transfer.is_heard());
                if let Some(transfer) = &mut self.transfer {
                    transfer.leave_out(1);
                    return Ok(());
                }
                let mut bytes = Vec::new();
                self.datagrams
                    .add(&datagram, &mut |data| bytes.extend(data));
                (self.has_own, self.awaits_transfer) = (true, true);
                *self.loose.get_or_insert(0) += bytes.len() as u64;
                self.file.write_all(&bytes)?;
            }
        }
        Ok(())
    }

    /// On the air, other stations are usually heard before the transfer is.
    fn start_transfer(&mut self) -> io::Result<()> {
        let mut transfer = Transfer::new(self.file.is_seekable());
        if let Some(bytes) = self.loose.take() {
            if self.file.is_seekable() {
                self.file.clear()?;
                let path = self.file.path().display();
                tracing::warn!(
                    "{path} gets the transfer, in place of {bytes} bytes from other stations"
                );
            } else {
                transfer.follow(bytes);
            }
        }
        (self.transfer, self.losses) = (Some(transfer), BTreeMap::new());
        Ok(())
    }

    pub fn idle(&mut self, live: bool) -> Result<()> {
        flush_if_awaited(&mut self.file, live)
    }

    /// Says how much of a transfer arrived. Only data that is whole replaces an earlier file, and no
    /// data leaves no file. Plain 802.11 marks no end, so its data is not known to be whole if the run
    /// was `stopped`.
    pub fn finish(mut self, stopped: bool) -> Result<Option<Delivery>> {
        if self.awaits_transfer && self.loose.is_none() {
            self.transfer.get_or_insert_with(|| Transfer::new(false));
        }
        let delivery = self.transfer.map(|mut transfer| {
            let short = self
                .assembler
                .finish(&mut Placing(&mut transfer, &mut self.file))?;
            let delivery = transfer.finish(&mut self.file)?;
            Ok(delivery.coded(short, self.assembler.is_corrupt))
        });
        let delivery = delivery
            .transpose()
            .map_err(|source| Error::io(self.file.path(), source))?;
        let (heard, whole) = match &delivery {
            Some(delivery) => (delivery.heard, delivery.is_complete()),
            None if self.loose.is_none() => (false, false),
            None => {
                let mut lacks = self.datagrams.report();
                for losses in self.losses.values_mut() {
                    if losses.finish() {
                        tracing::warn!("{} lacks {losses}", self.file.path().display());
                        lacks = true;
                    }
                }
                (true, !lacks && !stopped && self.damaged == 0)
            }
        };
        if heard {
            self.file.commit_as(whole)?;
        }
        Ok(delivery)
    }
}

/// Puts decoded bytes in their place in the file.
struct Placing<'a>(&'a mut Transfer, &'a mut OutputFile);

impl Sink for Placing<'_> {
    fn write(&mut self, place: Place, data: &[u8]) -> io::Result<()> {
        self.0.add(self.1, place, data)
    }

    fn lack(&mut self, place: Place, length: usize) {
        self.0.add_damaged(place, length);
    }
}
