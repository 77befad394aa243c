//! A block of symbols as it was received.

use super::equalizer::ChannelFit;
use super::recovery::Findings;
use super::sync::{Slips, Spurs};
use super::{Estimate, SpurFit, ToneMap};
use crate::dsp::{C32, Grid};
use crate::waveform::{Dimensions, Layout};

/// A block's tones, with the channel that they came through. A remedy makes a new observation and
/// leaves the old one whole, so that it can be dropped if it does no good.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    pub map: ToneMap,
    pub arrival: Arrival,
    /// Each symbol's FFT window after sync, and its tones after the transform.
    pub received: Grid,
    pub channel: ChannelFit,
    pub equalized: Estimate,
    /// The spurs that were fitted to it and subtracted, in place of sync's.
    pub spurs: SpurFit,
    /// What remedies have removed from it.
    pub findings: Findings,
}

impl Observation {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            map: ToneMap::new(dimensions),
            arrival: Arrival::default(),
            received: dimensions.grid(),
            channel: ChannelFit::new(dimensions),
            equalized: Estimate::with_room(dimensions),
            spurs: SpurFit::default(),
            findings: Findings::default(),
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.map.copy_from(&other.map);
        self.received.copy_from(&other.received);
        self.channel.copy_from(&other.channel);
        self.equalized.copy_from(&other.equalized);
        (self.arrival, self.spurs, self.findings) = (other.arrival, other.spurs, other.findings);
    }

    /// Takes tones whose channel and noise the caller knows, for the rows that are mapped.
    pub fn give(&mut self, received: &Grid, channel: &[C32], noise: f32) {
        self.arrival = Arrival {
            ratio: 1.0,
            scale: 1.0,
            ..Arrival::default()
        };
        self.received.copy_from(received);
        self.channel
            .give(&self.map.mode, channel, noise, received.rows());
        self.equalize();
    }

    /// Divides the received tones by the channel as it now is.
    pub fn equalize(&mut self) {
        self.channel.equalize(&self.received, &mut self.equalized);
    }

    #[inline]
    pub fn layout(&self) -> &Layout {
        self.map.layout()
    }

    /// The rms Doppler spread of a channel that has been followed, in cycles per sample.
    pub fn doppler(&self) -> f32 {
        self.channel.speed() / (std::f32::consts::TAU * self.layout().symbol_len() as f32)
    }

    /// The variance on an equalized data tone, half-way through the block.
    pub fn typical_variance(&self) -> f32 {
        let (estimate, row) = (&self.equalized, self.received.rows() / 2);
        estimate.typical_noise(self.layout()) + estimate.distortion(row)
    }
}

/// An observation that is copied when a remedy first changes it. Most remedies find nothing.
pub(crate) struct Draft<'a> {
    original: Option<&'a Observation>,
    copy: &'a mut Observation,
}

impl<'a> Draft<'a> {
    pub fn new(original: &'a Observation, copy: &'a mut Observation) -> Self {
        let original = Some(original);
        Self { original, copy }
    }

    pub fn edit(&mut self) -> &mut Observation {
        if let Some(original) = self.original.take() {
            self.copy.copy_from(original);
        }
        self.copy
    }

    pub fn is_changed(&self) -> bool {
        self.original.is_none()
    }
}

impl std::ops::Deref for Draft<'_> {
    type Target = Observation;
    fn deref(&self) -> &Observation {
        self.original.unwrap_or(self.copy)
    }
}

/// Where and how a frame lay in the capture.
///
/// A capture value `x` at time `t`, counted in waveform samples from the first FFT window, is
/// `scale * (x * mixer - dc - spurs.at(t)) * exp(-j 2 pi cfo t)` in the frame, where `mixer` is
/// `exp(-j 2 pi (mixer_phase + mixer_frequency t))`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival {
    /// The first sample and the length, in capture samples.
    pub start: u64,
    pub len: u64,
    /// How many of those the block before had too.
    pub overlap: u64,
    /// The first FFT window's start, in capture samples.
    pub window: f64,
    /// How far into the prefix the windows reach back, in waveform samples.
    pub backoff: usize,
    /// How far the windows have moved since, to follow the sample clock.
    pub slips: Slips,
    /// Capture samples for each waveform sample.
    pub ratio: f64,
    /// The part of that beyond the front end's, as a share, if sync has made up for the clock.
    pub clock: f64,
    /// What is left of the clock's error, in radians a tone a symbol, if sync has measured it.
    pub drift: f32,
    pub cfo: f64,
    pub mixer_phase: f64,
    pub mixer_frequency: f64,
    pub dc: C32,
    pub scale: f32,
    /// The mean power of the long training field.
    pub power: f32,
    /// The variance that the preamble showed on a tone of the frame.
    pub noise: f32,
    /// The same from the prefixes, in a frame that has many.
    pub prefix_noise: Option<f32>,
    /// Whether the response is too jagged to smooth.
    pub is_jagged: bool,
    /// Whether the front end interpolated the saturated values.
    pub interpolated: bool,
    /// Whether it restored some of the samples under a learnt spectrum.
    pub restored: bool,
    /// The spurs that sync subtracted.
    pub spurs: Spurs,
}
