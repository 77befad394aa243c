//! `--symbols`: the compensated data tones of each frame's payload, as `cf32`.

use super::{FrameOutput, flush_if_awaited, write_all};
use crate::Result;
use crate::capture::OutputFile;
use crate::receive::Frame;

pub(crate) struct Symbols {
    file: OutputFile,
    row: Vec<[[u8; 4]; 2]>,
}

impl Symbols {
    pub fn new(file: OutputFile) -> Self {
        Self {
            file,
            row: Vec::new(),
        }
    }
}

impl FrameOutput for Symbols {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        for row in frame.own_rows() {
            let tones = &frame.estimate().tones()[row];
            let data = frame.data_columns(row).iter().map(|&column| tones[column]);
            self.row.clear();
            self.row
                .extend(data.map(|tone| [tone.re.to_le_bytes(), tone.im.to_le_bytes()]));
            write_all(&mut self.file, self.row.as_flattened().as_flattened())?;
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
