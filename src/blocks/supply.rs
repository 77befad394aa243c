//! Reading for a caller that must never wait, such as a source block: all blocks share its thread.

use std::panic::{self, AssertUnwindSafe};
use std::task::Poll;
use std::{io, mem, thread};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};

use crate::{Error, Result};

/// Buffers that a reading thread may have filled ahead.
const AHEAD: usize = 4;

/// Overwrites a buffer with what comes next, and returns false at the end.
type Fill<T> = Box<dyn FnMut(&mut T) -> Result<bool> + Send>;

pub(crate) enum Supply<T> {
    /// A file, read in the block's own turn.
    Direct(Fill<T>),
    /// A pipe, read by a thread that can afford to wait.
    Threaded {
        full: Receiver<Result<T>>,
        empty: Sender<T>,
    },
}

impl<T: Default + Send + 'static> Supply<T> {
    pub fn new(fill: impl FnMut(&mut T) -> Result<bool> + Send + 'static) -> Self {
        Self::Direct(Box::new(fill))
    }

    /// Moves the reading to a thread, which calls `wake` whenever there is news.
    ///
    /// The thread is never joined, since nothing can interrupt a read from a silent pipe.
    pub fn detach(&mut self, wake: impl Fn() + Send + 'static) -> io::Result<()> {
        let (send, full) = bounded(AHEAD);
        let (empty, spare) = bounded(AHEAD);
        if let Self::Direct(fill) = mem::replace(self, Self::Threaded { full, empty }) {
            let read = move || {
                pump(fill, send, &spare, &wake);
                wake();
            };
            thread::Builder::new().name("reader".into()).spawn(read)?;
        }
        Ok(())
    }

    /// Overwrites `buffer` with what comes next. False is the end.
    pub fn next(&mut self, buffer: &mut T) -> Poll<Result<bool>> {
        Poll::Ready(match self {
            Self::Direct(fill) => fill(buffer),
            Self::Threaded { full, empty } => match full.try_recv() {
                Ok(next) => next.map(|next| {
                    // With no room for it, the spent buffer is simply freed.
                    let _ = empty.try_send(mem::replace(buffer, next));
                    true
                }),
                Err(TryRecvError::Empty) => return Poll::Pending,
                Err(TryRecvError::Disconnected) => Ok(false),
            },
        })
    }
}

fn pump<T: Default>(
    mut fill: Fill<T>,
    full: Sender<Result<T>>,
    spare: &Receiver<T>,
    wake: impl Fn(),
) {
    loop {
        let mut buffer = spare.try_recv().unwrap_or_default();
        let filled = panic::catch_unwind(AssertUnwindSafe(|| fill(&mut buffer)))
            .unwrap_or_else(|_| Err(Error::Run("the reading thread failed".into())));
        let (failed, news) = match filled {
            Ok(true) => (false, Ok(buffer)),
            Ok(false) => return,
            Err(error) => (true, Err(error)),
        };
        if full.send(news).is_err() || failed {
            return;
        }
        wake();
    }
}
