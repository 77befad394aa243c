//! What transmitters, channels and converters do to a signal.
//!
//! A clipping ratio is a linear amplitude ratio: the saturation level over the input's rms. For
//! an ADC, and for `iq-clipper`, it is full scale over the rms of one rail.

mod adc;
mod amplifier;
mod channel;
mod curve;
mod distortion;
mod fading;
mod fit;
mod interference;
mod model;
mod multipath;
mod noise;
mod options;
mod periodic;
mod quantizer;
#[cfg(test)]
mod tests;

pub use amplifier::Amplifier;
pub use channel::Channel;
pub use distortion::Distortion;
pub use fit::Fit;
pub use interference::{Interferer, InterfererKind};
pub use model::AmplifierModel;
pub(crate) use multipath::Taps;
pub(crate) use noise::gaussian;
pub use options::ChannelOptions;
pub(crate) use periodic::WideSymbol;
pub(crate) use quantizer::Quantizer;

/// Analog parts are modelled at this many times the waveform's rate.
pub(crate) const OVERSAMPLING: usize = 4;

/// The narrowest band that a model's filters keep flat, as a share of the waveform's rate.
pub(crate) const PASSBAND: f64 = 0.9;
