//! A real-time OFDM transmitter and receiver that undoes clipping.
//!
//! ```
//! use unclip::compensate::Receiver;
//! use unclip::dsp::Modulation;
//! use unclip::fec::Code;
//! use unclip::transmit::{Burst, Framer, Modulator, Output, OutputOptions};
//! use unclip::waveform::{Place, Waveform};
//!
//! // One frame of uncoded 64-QAM, through an overdriven amplifier.
//! let waveform = Waveform::load("native256")?;
//! let (mut burst, mut samples) = (Burst::new(&waveform), Vec::new());
//! let mut framer = Framer::new(&waveform, Modulation::Qam64, Code::None)?;
//! framer.frame(&[42; 1500], Place::new(1, 0, true), &mut burst)?;
//! Modulator::new(&waveform).modulate(&mut burst);
//! let mut options = OutputOptions::default();
//! options.distortion = Some("rapp".into());
//! let mut output = Output::new(&waveform, &options, 1.0, 0.0)?;
//! output.process(&burst, &mut samples);
//! output.finish(&mut samples);
//!
//! // The receiver is told nothing about the amplifier.
//! let mut receiver = Receiver::new(&waveform)?;
//! let mut saved = Vec::new();
//! let mut keep = |frame: &unclip::receive::Frame| saved.push(frame.saved());
//! receiver.process(&samples, &mut keep);
//! receiver.finish(&mut keep);
//! assert_eq!(saved, [true]);
//! # Ok::<(), unclip::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | Decode samples, with no runtime | [`compensate::Receiver`], and [`capture::Reader`] for files |
//! | Compensate tones from a receiver of your own | [`receive::Frame::set_symbols`], [`compensate::Compensation`] |
//! | Write a method | [`compensate::Compensator`] |
//! | Build a FutureSDR flowgraph | `blocks`, and `radio` with the feature `soapy` |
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
pub mod dsp;
mod error;
pub mod fec;
pub mod impair;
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
mod graph;
#[cfg(feature = "runtime")]
mod inspect;
#[cfg(feature = "runtime")]
mod lock;
#[cfg(feature = "runtime")]
mod monitor;
#[cfg(feature = "runtime")]
mod output;
#[cfg(feature = "runtime")]
pub mod radio;

pub use error::{Error, Result};
/// The release of FutureSDR that [`blocks`] is built on.
#[cfg(feature = "runtime")]
pub use futuresdr;
