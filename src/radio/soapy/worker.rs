//! The thread that serves a driver, and how long it puts up with a silent one.

use std::panic::{self, AssertUnwindSafe};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::BlockNotifier;

use super::Status;
use crate::blocks::Control;
use crate::{Error, Result};

/// How long one call to the driver may wait, and so how soon a thread notices that it must stop.
pub(super) const CALL_TIMEOUT_US: i64 = 100_000;
/// After a call that failed at once, so that a dead driver is not called in a tight loop.
pub(super) const PAUSE: Duration = Duration::from_millis(5);
const RESTARTS: u32 = 2;

/// A running thread. Dropping it waits for its end, so no stream outlives its block.
pub(super) struct Worker(Option<JoinHandle<()>>);

impl Worker {
    /// Runs `job`, reports its error, and then drops `last` and wakes `block`.
    pub fn spawn<L: Send + 'static>(
        control: &Control,
        block: BlockNotifier,
        mut last: L,
        job: impl FnOnce(&mut L) -> Result<()> + Send + 'static,
    ) -> std::io::Result<Self> {
        let control = control.clone();
        let run = move || {
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| job(&mut last)));
            let failed = |_| Err(Error::Run("the radio's thread failed".into()));
            if let Err(error) = outcome.unwrap_or_else(failed) {
                control.fail(error);
            }
            drop(last);
            block.notify();
        };
        let thread = thread::Builder::new().name("radio".into()).spawn(run)?;
        Ok(Self(Some(thread)))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // A panic has been reported already.
        let _ = self.0.take().map(JoinHandle::join);
    }
}

/// An unplugged radio shows only as timeouts without end, so time is the one way to tell.
pub(super) struct Watchdog {
    patience: Duration,
    /// When calls to the driver began to fail.
    since: Option<Instant>,
    restarts: u32,
}

impl Watchdog {
    /// Puts up with `silence`, beyond that of a driver whose buffers each last `buffer_seconds`.
    pub fn new(silence: Duration, buffer_seconds: f64) -> Self {
        Self {
            patience: silence + Duration::from_secs_f64(2.0 * buffer_seconds),
            since: None,
            restarts: 0,
        }
    }

    pub fn feed(&mut self) {
        (self.since, self.restarts) = (None, 0);
    }

    /// After a call that moved no samples: whether to restart the stream, or else the error that
    /// ends the run.
    pub fn starve(&mut self, radio: &str, status: &Status) -> Result<bool> {
        if self.since.get_or_insert_with(Instant::now).elapsed() < self.patience {
            return Ok(false);
        }
        if self.restarts == RESTARTS {
            return Err(Error::Run(format!(
                "{radio} stopped responding, and {RESTARTS} restarts did not help; check its cable and power"
            )));
        }
        tracing::warn!("{radio} has fallen silent; restarting it");
        (self.since, self.restarts) = (None, self.restarts + 1);
        status.state().faults.restarts += 1;
        Ok(true)
    }
}
