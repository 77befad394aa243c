//! `--out`: the user's data.

use super::transfer::{Delivery, Transfer};
use super::{flush_if_awaited, write_all};
use crate::capture::OutputFile;
use crate::receive::Frame;
use crate::waveform::Waveform;
use crate::{Error, Result};

pub(crate) struct Data {
    file: OutputFile,
    /// `None` for a waveform whose frames do not say where they belong.
    transfer: Option<Transfer>,
}

impl Data {
    pub fn new(file: OutputFile, waveform: &Waveform) -> Self {
        let transfer = (!waveform.is_wifi()).then(|| Transfer::new(file.is_seekable()));
        Self { file, transfer }
    }

    pub fn write(&mut self, frame: &Frame) -> Result<()> {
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
                let good = frame.views().filter(|packet| packet.ok);
                good.filter_map(|packet| frame.waveform().format().data(packet.payload))
                    .try_for_each(|data| write_all(&mut self.file, data))
            }
        }
    }

    pub fn idle(&mut self, live: bool) -> Result<()> {
        flush_if_awaited(&mut self.file, live)
    }

    /// Says how much of a native transfer arrived. If none did, an earlier file stays as it is.
    pub fn finish(mut self) -> Result<Option<Delivery>> {
        let delivery = self
            .transfer
            .map(|mut transfer| transfer.finish(&mut self.file));
        let delivery = delivery
            .transpose()
            .map_err(|source| Error::io(self.file.path(), source))?;
        let nothing_to_replace_it = delivery.as_ref().is_some_and(|delivery| !delivery.heard);
        if !(nothing_to_replace_it && self.file.path().metadata().is_ok_and(|file| file.len() > 0))
        {
            self.file.commit()?;
        }
        Ok(delivery)
    }
}
