//! Passes the drivers' messages to `tracing`, without their chatter and their repeats.

#![allow(unsafe_code, reason = "SoapySDR takes its log handler through C")]

use std::ffi::{CStr, c_char, c_uint};
use std::sync::{Mutex, Once};

use crate::lock::lock;

/// `SOAPY_SDR_WARNING`. Higher levels are progress notes, and the letters `U` and `O` for faults
/// that the streams count themselves.
const WARNING: c_uint = 4;
/// An unplugged radio fails every call, and the first few messages tell why.
const MOST_WARNINGS: usize = 8;

// The bindings' own handler gives those letters the level of a note, and cannot drop repeats.
unsafe extern "C" {
    fn SoapySDR_registerLogHandler(handler: unsafe extern "C" fn(c_uint, *const c_char));
}

/// Takes over SoapySDR's log, the first time that it is called.
pub(super) fn capture() {
    static REGISTERED: Once = Once::new();
    // SAFETY: the declaration is that of `SoapySDR/Logger.h`, and any thread may call the handler.
    REGISTERED.call_once(|| unsafe { SoapySDR_registerLogHandler(handle) });
}

unsafe extern "C" fn handle(level: c_uint, message: *const c_char) {
    static SHOWN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    // SAFETY: SoapySDR passes a C string that lasts until the handler returns.
    let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    let (message, mut shown) = (message.trim(), lock(&SHOWN));
    if level <= WARNING && shown.len() < MOST_WARNINGS && !shown.iter().any(|old| old == message) {
        shown.push(message.to_owned());
        tracing::warn!("the radio's driver says: {message}");
    } else {
        tracing::debug!("the radio's driver says: {message}");
    }
}
