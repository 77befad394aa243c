//! The stages as FutureSDR blocks, for flowgraphs of your own.
//!
//! Blocks pass [`Pooled`] handles from an [`Output`] to an [`Input`], so nothing is copied or
//! allocated on the way, and a block that runs out of buffers waits for one to come back.
//! [`FromStream`] and [`ToStream`] join them to FutureSDR's ordinary sample streams.

mod control;
mod pool;
mod port;
mod runtime;
mod samples;
mod sink;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use control::Control;
pub use pool::{Pool, Pooled};
pub use port::{Input, Output};
pub use runtime::{chain, run};
pub use samples::{FromStream, Samples, Tee, ToStream};
pub use sink::{Consumer, Sink, Tap};

/// The state behind these locks is valid at every step, so a panic elsewhere does not spoil it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
