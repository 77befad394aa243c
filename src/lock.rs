//! Locking that outlives a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The state behind this crate's locks is valid at every step, so a panic elsewhere does not spoil
/// it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
