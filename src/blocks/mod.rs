//! FutureSDR blocks, for flowgraphs of your own.
//!
//! [`Receiver`] and [`Transmitter`] are each a whole end of a link, and go between FutureSDR's own
//! blocks:
//!
//! ```
//! use unclip::futuresdr::blocks::{MessageBurst, MessageSink};
//! use unclip::futuresdr::{self, prelude::*};
//! use unclip::{Receiver, Transmitter, blocks};
//!
//! let source = MessageBurst::new(Pmt::Blob(b"hello".to_vec()), 3);
//! let transmitter = blocks::Transmitter::new(Transmitter::builder().build()?);
//! let receiver = blocks::Receiver::new(Receiver::builder().build()?);
//! let sink = MessageSink::new();
//!
//! let mut flowgraph = Flowgraph::new();
//! connect!(flowgraph, source | transmitter; transmitter > receiver; receiver | sink);
//! futuresdr::runtime::config::set("ctrlport_enable", false);
//! let flowgraph = Runtime::new().run(flowgraph)?;
//! assert_eq!(flowgraph.block(&sink)?.received(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! For OFDM of your own, [`SymbolCompensator`] corrects tones and [`Demodulator`] makes them from samples.
//!
//! # Staged blocks
//!
//! The stages are blocks too, for work between them and for compensation on several threads:
//!
//! ```text
//! DataSource > Framer > Modulator > Amplifier > Channel > Sink
//! CaptureSource > FrontEnd > Synchronizer > Fft > Equalizer > Compensator > Demapper > Sink
//! ```
//!
//! They pass [`Pooled`] handles from an [`Output`] to an [`Input`], so nothing is copied or
//! allocated on the way, and a block that runs out of buffers waits for one to come back.
//! [`FromStream`] and [`ToStream`] join them to FutureSDR's ordinary sample streams, and
//! [`ToMessages`] to its message ports.
//!
//! A frame that has missed a stage ends the run, with an error that names the stage.
//!
//! FutureSDR is re-exported as [`unclip::futuresdr`](crate::futuresdr). But its `connect!` and
//! `#[derive(Block)]` name the crate itself, so to use either, also depend on `futuresdr = "=0.0.40"`.

mod capture;
mod channel;
mod channels;
mod control;
mod cutter;
mod data_source;
mod datagram_source;
mod erasure;
mod frame;
mod front_end;
mod messages;
mod pool;
mod port;
mod receiver;
mod runtime;
mod samples;
mod sink;
mod startup;
mod supply;
mod sync;
pub mod tags;
#[cfg(test)]
mod tests;
mod tones;
mod transmit;
mod transmitter;
mod work;
mod workers;

pub use capture::CaptureSource;
pub use channel::Channel;
pub(crate) use channels::{Channeliser, Merger};
pub use control::Control;
pub use cutter::Payload;
pub use data_source::DataSource;
pub(crate) use datagram_source::{DatagramSource, Dropped};
pub(crate) use erasure::{Encoder, ErasureCoder};
pub use frame::{Compensator, Demapper, Equalizer, Fft};
pub use front_end::FrontEnd;
pub use messages::ToMessages;
pub use pool::{Pool, Pooled};
pub use port::{Input, Output};
pub use receiver::Receiver;
pub(crate) use runtime::run_split;
pub use runtime::{chain, run};
pub(crate) use samples::SwapIq;
use samples::{BATCH, DOUBLE};
pub use samples::{FromStream, Samples, Tee, ToStream};
pub use sink::{Consumer, Sink, Tap};
pub(crate) use supply::Supply;
pub use sync::{PrefixSynchronizer, Synchronizer};
pub use tones::{Demodulator, SymbolCompensator};
pub use transmit::{Amplifier, Framer, Modulator};
pub use transmitter::Transmitter;
use work::{convert, end_stream, in_place, try_in_place};
