//! What a running flowgraph shares with the program around it.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use futuresdr::runtime::dev::BlockNotifier;

use crate::lock::lock;
use crate::waveform::Unsupported;
use crate::{Error, Result};

/// Stops a flowgraph without loss, and keeps its first error. Clones share one state.
///
/// FutureSDR's own ways to stop and to fail discard whatever is queued between blocks, and the
/// error's type with it. With this, only the sources stop and the rest of the graph drains.
#[derive(Clone, Debug, Default)]
pub struct Control(Arc<State>);

#[derive(Debug, Default)]
struct State {
    stopped: AtomicBool,
    sources: Mutex<Vec<BlockNotifier>>,
    error: Mutex<Option<Error>>,
    backlog: AtomicU32,
    status: Mutex<String>,
    unsupported: Mutex<Vec<(Unsupported, u64)>>,
}

impl Control {
    /// A control that has not been stopped.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the sources to end their streams.
    pub fn stop(&self) {
        self.0.stopped.store(true, Ordering::SeqCst);
        lock(&self.0.sources).iter().for_each(BlockNotifier::notify);
    }

    /// Whether [`stop`](Self::stop) or [`fail`](Self::fail) has been called.
    pub fn is_stopped(&self) -> bool {
        self.0.stopped.load(Ordering::SeqCst)
    }

    /// Has [`stop`](Self::stop) wake a source block, which may be waiting for input.
    pub fn wake_on_stop(&self, source: BlockNotifier) {
        lock(&self.0.sources).push(source);
    }

    /// Stops, and keeps `error` unless there was an earlier one.
    pub fn fail(&self, error: Error) {
        lock(&self.0.error).get_or_insert(error);
        self.stop();
    }

    /// Takes the error that a block reported, if any did.
    pub fn result(&self) -> Result<()> {
        lock(&self.0.error).take().map_or(Ok(()), Err)
    }

    /// Tells the receiver how full a live source's queue is, from 0 to 1. As it fills, the
    /// receiver sheds compensation passes and then frames. A source that can wait never calls this.
    pub fn set_backlog(&self, share: f32) {
        self.0.backlog.store(share.to_bits(), Ordering::Relaxed);
    }

    pub(crate) fn backlog(&self) -> f32 {
        f32::from_bits(self.0.backlog.load(Ordering::Relaxed))
    }

    /// Sets the source's part of the status line.
    #[cfg(feature = "soapy")]
    pub(crate) fn set_status(&self, text: impl Into<String>) {
        *lock(&self.0.status) = text.into();
    }

    /// Tells how many frames of each kind have been heard that cannot be decoded.
    pub(crate) fn set_unsupported(&self, counts: impl Iterator<Item = (Unsupported, u64)>) {
        let mut known = lock(&self.0.unsupported);
        known.clear();
        known.extend(counts);
    }

    pub(crate) fn unsupported(&self) -> Vec<(Unsupported, u64)> {
        lock(&self.0.unsupported).clone()
    }

    pub(crate) fn status(&self) -> String {
        lock(&self.0.status).clone()
    }
}
