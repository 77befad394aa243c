//! Everything that calls SoapySDR.

mod advice;
mod attached;
mod command;
mod device;
mod limits;
mod log;
mod native;
mod outlet;
mod profile;
mod reader;
mod sink;
mod source;
mod stage;
mod stages;
mod status;
mod timeline;
mod tuner;
mod worker;
mod writer;

use super::Gain;

pub use device::Radio;
pub use sink::RadioSink;
pub use source::RadioSource;
pub use status::{Faults, Status};
pub use tuner::Request;

pub(crate) use attached::Attached;
pub(crate) use profile::{PRESET_WAVEFORM_RATE, check_file};
pub(crate) use writer::silence;
