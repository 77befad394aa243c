//! Live radios, through SoapySDR. All but [`Gain`] needs the feature `soapy`.
//!
//! Open a `Radio`, and make a `RadioSource` or a `RadioSink` of it. Each checks the request against
//! the radio's limits, reads the settings back, and serves the driver from a thread of its own.

mod gain;
#[cfg(feature = "soapy")]
mod soapy;

pub use gain::Gain;
#[cfg(feature = "soapy")]
pub use soapy::*;

/// What a build without radios says when asked for one.
#[cfg(not(feature = "soapy"))]
pub(crate) fn unavailable() -> crate::Error {
    crate::Error::setting(
        "this unclip was built without radios; install SoapySDR (Debian: libsoapysdr-dev), \
         then build it again with `--features soapy`",
    )
}
