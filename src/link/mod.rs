//! The two ends of a link, each in one struct that needs no runtime.

#[cfg(feature = "runtime")]
mod channels;
mod config;
mod keywords;
mod placement;
mod receiver;
#[cfg(test)]
mod tests;
mod transmitter;

#[cfg(feature = "runtime")]
pub(crate) use channels::Channels;
pub(crate) use config::Signal;
#[cfg(feature = "runtime")]
pub(crate) use config::{AmplifierConfig, Receive, Transmit, count};
pub(crate) use placement::SignalPlacement;
pub use receiver::{Receiver, ReceiverBuilder};
#[cfg(feature = "runtime")]
pub(crate) use transmitter::{Stages, transfer_id};
pub use transmitter::{Transmitter, TransmitterBuilder};
