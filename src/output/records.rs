//! `--frames`: JSON Lines, a record for each packet.

use super::{FrameOutput, flush_if_awaited, write_all};
use crate::capture::OutputFile;
use crate::receive::{Frame, append_hex};
use crate::{Error, Result};

pub(crate) struct Records {
    file: OutputFile,
    line: Vec<u8>,
}

impl Records {
    pub fn new(file: OutputFile) -> Self {
        Self {
            file,
            line: Vec::new(),
        }
    }
}

impl FrameOutput for Records {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        let line = &mut self.line;
        for (record, payload) in frame.records() {
            line.clear();
            serde_json::to_writer(&mut *line, record)
                .map_err(|error| Error::io(self.file.path(), error.into()))?;
            // The line ends in an empty payload. The real one is most of the line, and needs none
            // of the serializer's escaping.
            line.truncate(line.len() - b"\"}".len());
            append_hex(line, payload);
            line.extend_from_slice(b"\"}\n");
            write_all(&mut self.file, line)?;
        }
        Ok(())
    }

    fn idle(&mut self, live: bool) -> Result<()> {
        flush_if_awaited(&mut self.file, live)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.file.commit()
    }
}
