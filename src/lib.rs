//! A real-time OFDM transmitter and receiver that undoes clipping.
//!
//! ```
//! use unclip::dsp::Modulation;
//! use unclip::fec::Code;
//! use unclip::{Receiver, Transmitter};
//!
//! // One frame of uncoded 64-QAM, through an overdriven amplifier.
//! let mut transmitter = Transmitter::builder()
//!     .modulation(Modulation::Qam64)
//!     .code(Code::None)
//!     .distortion("rapp".parse()?, 1.3)
//!     .build()?;
//! let mut samples = Vec::new();
//! transmitter.send(&[42; 1500], &mut samples)?;
//! transmitter.finish(&mut samples);
//!
//! // The receiver is told nothing about the amplifier.
//! let mut receiver = Receiver::builder().build()?;
//! let mut packets = receiver.process(&samples);
//! packets.extend(receiver.finish());
//! assert!(packets[0].saved);
//! assert_eq!(packets[0].payload, [42; 1500]);
//! # Ok::<(), unclip::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Send or decode samples, with no runtime | [`Transmitter`], [`Receiver`], and [`capture::Reader`] for files |
//! | Compensate tones from a receiver of your own | [`compensate::SymbolCompensator`] |
//! | Write a method | [`compensate::Compensator`] |
//! | Build a FutureSDR flowgraph | `blocks::Receiver` and `blocks::Transmitter`, and `radio` with the feature `soapy` |
//! | Model amplifiers, channels and converters | [`impair`] |
//!
//! # Conventions
//!
//! Frequencies are in cycles per sample unless a name says Hz. Tones are the columns of a
//! [`dsp::Grid`], lowest frequency first, on the scale of a unit-power constellation. Variances are
//! complex: I and Q together. A clipping ratio is the saturation level over the input's rms.
//!
//! # Features
//!
//! `runtime`, the default, adds the blocks and the command. `soapy` adds radios, and needs
//! libSoapySDR.

#![warn(missing_docs)]
#![deny(unsafe_code)]

pub mod capture;
pub mod compensate;
mod debug;
pub mod dsp;
mod error;
pub mod fec;
pub mod impair;
mod link;
mod lock;
pub mod receive;
pub mod repair;
mod settings;
pub mod sweep;
pub mod transmit;
pub mod waveform;

#[cfg(feature = "runtime")]
pub mod blocks;
#[cfg(feature = "runtime")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "runtime")]
mod erasure;
#[cfg(feature = "runtime")]
mod graph;
#[cfg(feature = "runtime")]
mod inspect;
#[cfg(feature = "runtime")]
mod monitor;
#[cfg(feature = "runtime")]
mod output;
#[cfg(feature = "runtime")]
pub mod radio;
#[cfg(feature = "runtime")]
mod udp;

pub use error::{Error, Result};
/// The release of FutureSDR that [`blocks`] is built on.
#[cfg(feature = "runtime")]
pub use futuresdr;
pub use link::{Receiver, ReceiverBuilder, Transmitter, TransmitterBuilder};
pub use receive::Packet;
