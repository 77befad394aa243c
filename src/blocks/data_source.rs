//! The transmitter's source: a file or a pipe, cut into payloads.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};
use std::task::Poll;
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::cutter::Cutter;
use super::supply::Supply;
use super::{Control, DOUBLE, Output, Payload, Pool};
use crate::Error;
use crate::link::transfer_id;

const READ_BYTES: usize = 1 << 16;

/// What one read gave.
#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    /// The data ends here, perhaps to start again.
    ends: bool,
}

/// Cuts data into the [`Payload`]s of one transfer, at `output`.
#[derive(Block)]
pub struct DataSource {
    #[output]
    output: Output<Payload>,
    pool: Pool<Payload>,
    control: Control,
    supply: Supply<Piece>,
    /// Of the data in all its passes, if known.
    total_bytes: Option<u64>,
    is_pipe: bool,
    piece: Piece,
    cutter: Cutter,
    patience: Option<Duration>,
    waiting_since: Option<Instant>,
    /// Whether the patience also runs while full frames leave.
    is_batching: bool,
}

impl DataSource {
    /// Sends a file `passes` times, or for ever if that is 0, in payloads of `frame_bytes`. The
    /// path `-` is standard input.
    ///
    /// A regular file's transfer id is a hash of its content, so that a later run fills the gaps
    /// of this one. A pipe's is random.
    pub fn open(
        path: &Path,
        frame_bytes: usize,
        passes: u64,
        control: &Control,
    ) -> crate::Result<Self> {
        let unreadable = |source| Error::unreadable(path, &source);
        let pipe: Box<dyn Read + Send> = if path == "-" {
            Box::new(io::stdin())
        } else {
            let file = File::open(path).map_err(unreadable)?;
            match file.metadata().map_err(unreadable)? {
                kind if kind.is_dir() => return Err(Error::file(path, "is a folder, not a file")),
                kind if kind.is_file() => {
                    return Self::new(file, path, frame_bytes, passes, control);
                }
                _ => Box::new(file),
            }
        };
        if passes != 1 {
            return Err(Error::file(
                path,
                "a pipe cannot be repeated; save it to a file first",
            ));
        }
        let mut pipe = Feed {
            reader: pipe,
            name: path.to_owned(),
            spent: false,
        };
        let supply = Supply::new(move |piece| pipe.read(piece));
        let cutter = Cutter::new(rand::random(), frame_bytes)?;
        Ok(Self {
            is_pipe: true,
            ..Self::assemble(supply, cutter, None, control)
        })
    }

    /// As [`open`](Self::open), for data that can be read without waiting, such as a
    /// [`Cursor`](io::Cursor). Messages call it `name`.
    pub fn new(
        mut data: impl Read + Seek + Send + 'static,
        name: &Path,
        frame_bytes: usize,
        passes: u64,
        control: &Control,
    ) -> crate::Result<Self> {
        let (transfer, length) =
            identify(&mut data).map_err(|source| Error::unreadable(name, &source))?;
        let mut feed = Feed {
            reader: data,
            name: name.to_owned(),
            spent: false,
        };
        let mut begun = 1;
        let supply = Supply::new(move |piece| {
            if feed.spent && begun != passes {
                feed.reader
                    .rewind()
                    .map_err(|source| Error::io(&feed.name, source))?;
                (feed.spent, begun) = (false, begun + 1);
            }
            feed.read(piece)
        });
        let total_bytes = length.checked_mul(passes).filter(|_| passes > 0);
        Ok(Self::assemble(
            supply,
            Cutter::new(transfer, frame_bytes)?,
            total_bytes,
            control,
        ))
    }

    fn assemble(
        supply: Supply<Piece>,
        cutter: Cutter,
        total_bytes: Option<u64>,
        control: &Control,
    ) -> Self {
        Self {
            output: Output::default(),
            pool: Pool::new(DOUBLE, Payload::default),
            control: control.clone(),
            supply,
            total_bytes,
            is_pipe: false,
            piece: Piece::default(),
            cutter,
            patience: None,
            waiting_since: None,
            is_batching: false,
        }
    }

    /// Sends a part-filled frame once a pipe has kept it waiting this long. By default it waits
    /// for ever, so that the frames do not depend on timing.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self {
            patience: Some(patience),
            ..self
        }
    }

    /// The same, but counted from when the pipe first kept it waiting since the last such frame.
    pub(crate) fn batching(self, patience: Duration) -> Self {
        Self {
            is_batching: true,
            ..self.with_patience(patience)
        }
    }

    pub(crate) fn total_bytes(&self) -> Option<u64> {
        self.total_bytes
    }

    /// Fills `payload`. False is the end of the data.
    fn next(&mut self, payload: &mut Payload, io: &mut WorkIo) -> Poll<crate::Result<bool>> {
        if self.control.is_stopped() {
            return Poll::Ready(Ok(self.is_pipe && self.cutter.flush(payload)));
        }
        while !self.cutter.cut(payload) {
            match self.supply.next(&mut self.piece) {
                Poll::Ready(Ok(true)) => self.cutter.add(&self.piece.bytes, self.piece.ends),
                Poll::Pending if self.is_overdue(io) && self.cutter.flush(payload) => break,
                other => return other,
            }
        }
        self.waiting_since
            .take_if(|_| payload.pauses || !self.is_batching);
        Poll::Ready(Ok(true))
    }

    /// Whether the data in hand has waited long enough. If not, asks to be woken when it has.
    fn is_overdue(&mut self, io: &mut WorkIo) -> bool {
        let Some(patience) = self.patience.filter(|_| !self.cutter.rest().is_empty()) else {
            return false;
        };
        let waited = self
            .waiting_since
            .get_or_insert_with(Instant::now)
            .elapsed();
        if waited < patience {
            io.block_on(Timer::after(patience - waited));
        }
        waited >= patience
    }
}

impl Kernel for DataSource {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.control.wake_on_stop(self.output.notifier());
        if self.is_pipe {
            let block = self.output.notifier();
            self.supply.detach(move || block.notify())?;
        }
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while !io.finished
            && let Some(mut payload) = self.pool.take(&self.output)
        {
            match self.next(&mut payload, io) {
                Poll::Pending => break,
                Poll::Ready(Ok(true)) => self.output.push(payload),
                Poll::Ready(end) => super::end_stream(end.err(), &self.control, io),
            }
        }
        Ok(())
    }
}

/// The transfer id and the length of some data.
fn identify(data: &mut (impl Read + Seek)) -> io::Result<(u16, u64)> {
    let (mut hasher, mut length) = (crc32fast::Hasher::new(), 0);
    let mut bytes = Vec::with_capacity(READ_BYTES);
    data.rewind()?;
    while data.take(READ_BYTES as u64).read_to_end(&mut bytes)? > 0 {
        hasher.update(&bytes);
        length += bytes.len() as u64;
        bytes.clear();
    }
    data.rewind()?;
    Ok((transfer_id(hasher.finalize()), length))
}

struct Feed<R> {
    reader: R,
    name: PathBuf,
    spent: bool,
}

impl<R: Read> Feed<R> {
    fn read(&mut self, piece: &mut Piece) -> crate::Result<bool> {
        if self.spent {
            return Ok(false);
        }
        piece.bytes.resize(READ_BYTES, 0);
        let count = loop {
            match self.reader.read(&mut piece.bytes) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result.map_err(|source| Error::io(&self.name, source))?,
            }
        };
        piece.bytes.truncate(count);
        self.spent = count == 0;
        piece.ends = self.spent;
        Ok(true)
    }
}
