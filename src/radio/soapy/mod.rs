//! Everything that calls SoapySDR.

mod advice;
mod command;
mod device;
mod limits;
mod native;
mod profile;
mod reader;
mod sink;
mod source;
mod stages;
mod status;
mod tuner;
mod worker;
mod writer;

use super::Gain;

pub use device::Radio;
pub use sink::RadioSink;
pub use source::RadioSource;
pub use status::{Faults, Status};
pub use tuner::Request;

pub(crate) use device::Attached;
pub(crate) use writer::silence;
