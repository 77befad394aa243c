//! `--out`: the user's data, in a file or a pipe.

use super::sequence::Losses;
use super::transfer::{Delivery, Transfer};
use super::{flush_if_awaited, good_data, write_all};
use crate::capture::OutputFile;
use crate::receive::Frame;
use crate::waveform::Waveform;
use crate::{Error, Result};

pub(crate) struct Data {
    file: OutputFile,
    /// `None` for 802.11 and DVB-T, whose packets do not say where they belong.
    transfer: Option<Transfer>,
    losses: Losses,
    heard: bool,
    /// Transport packets that were written with their error bit set.
    damaged: usize,
}

impl Data {
    pub fn new(file: OutputFile, waveform: &Waveform) -> Self {
        Self {
            transfer: (!waveform.is_wifi() && !waveform.is_dvb_t())
                .then(|| Transfer::new(file.is_seekable())),
            file,
            losses: Losses::default(),
            heard: false,
            damaged: 0,
        }
    }

    pub fn write(&mut self, frame: &Frame) -> Result<()> {
        if let Some(stream) = frame.transport_stream() {
            self.heard |= frame.views().any(|packet| packet.ok);
            self.damaged += frame.views().filter(|packet| !packet.ok).count();
            return write_all(&mut self.file, stream);
        }
        match (
            self.transfer.as_mut().zip(frame.header().place),
            frame.data(),
        ) {
            (Some((transfer, place)), Some(data)) => transfer
                .add(&mut self.file, place, data)
                .map_err(|source| Error::io(self.file.path(), source)),
            (Some((transfer, place)), None) => {
                transfer.add_damaged(place, frame.header().length);
                Ok(())
            }
            (None, _) => {
                (frame.views()).for_each(|packet| self.losses.add(packet.payload, packet.ok));
                good_data(frame).try_for_each(|data| {
                    self.heard = true;
                    write_all(&mut self.file, data)
                })
            }
        }
    }

    pub fn idle(&mut self, live: bool) -> Result<()> {
        flush_if_awaited(&mut self.file, live)
    }

    /// Says how much of a native transfer arrived. Only data that is whole replaces an earlier
    /// file, and no data leaves no file. 802.11 marks no end, so its data is not known to be whole
    /// if the run was `stopped`.
    pub fn finish(mut self, stopped: bool) -> Result<Option<Delivery>> {
        let delivery = self
            .transfer
            .map(|mut transfer| transfer.finish(&mut self.file));
        let delivery = delivery
            .transpose()
            .map_err(|source| Error::io(self.file.path(), source))?;
        let (heard, whole) = match &delivery {
            Some(delivery) => (delivery.heard, delivery.is_complete()),
            None if self.heard && self.losses.finish() => {
                tracing::warn!("{} lacks {}", self.file.path().display(), self.losses);
                (true, false)
            }
            None => (self.heard, !stopped && self.damaged == 0),
        };
        if heard {
            self.file.commit_as(whole)?;
        }
        Ok(delivery)
    }
}
