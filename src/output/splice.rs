//! A transfer's file, with a huge gap left out until the data around it justifies its size.

use std::io::{self, Read, Seek, SeekFrom, Write};

const CHUNK: u64 = 1 << 16;

/// Bytes from `resume` on lie `removed` bytes too early in the file. The default removes nothing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Splice {
    pub resume: u64,
    pub removed: u64,
}

impl Splice {
    /// Where a byte of the transfer lies in the file.
    pub fn position(&self, offset: u64) -> u64 {
        match offset >= self.resume {
            true => offset - self.removed,
            false => offset,
        }
    }

    /// Moves the bytes from `resume` to `end` up the file, to start at `room` or at their true
    /// place if that is nearer, and leaves zeros behind them.
    pub fn open(
        &mut self,
        file: &mut (impl Read + Write + Seek),
        room: u64,
        end: u64,
    ) -> io::Result<()> {
        let (from, to) = (self.resume - self.removed, room.min(self.resume));
        if to <= from {
            return Ok(());
        }
        // From the end backwards, since the two places may overlap.
        let mut left = end - self.resume;
        while left > 0 {
            let mut chunk = vec![0; left.min(CHUNK) as usize];
            left -= chunk.len() as u64;
            file.seek(SeekFrom::Start(from + left))?;
            file.read_exact(&mut chunk)?;
            file.seek(SeekFrom::Start(to + left))?;
            file.write_all(&chunk)?;
            chunk.truncate((to - from).min(CHUNK) as usize);
            chunk.fill(0);
            file.seek(SeekFrom::Start(from + left))?;
            file.write_all(&chunk)?;
        }
        self.removed = self.resume - to;
        Ok(())
    }
}
