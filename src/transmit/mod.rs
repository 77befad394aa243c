//! The transmitter's stages, as plain structs.
//!
//! A [`Framer`] turns data into the tones of a [`Burst`], and a [`Modulator`] turns those into
//! samples. An [`Output`] spaces, distorts and scales them for a file or a radio.

mod framer;
mod mask;
mod meter;
mod metrics;
mod modulator;
mod output;
mod peaks;
mod scheme;

#[cfg(feature = "runtime")]
pub(crate) use framer::packets;
pub use framer::{Burst, Framer};
pub use mask::Drive;
#[cfg(feature = "runtime")]
pub(crate) use mask::Governor;
pub(crate) use mask::Mask;
pub use metrics::Quality;
pub(crate) use metrics::{Leakage, Likeness};
pub use modulator::{Modulator, PeakReducer};
#[cfg(feature = "runtime")]
pub(crate) use output::DEFAULT_GAP;
pub use output::{Output, OutputOptions};
pub use peaks::{PeakOptions, PeakReduction};
pub(crate) use scheme::Scheme;
