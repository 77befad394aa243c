//! Samples in, packets out.

use std::fmt;

use super::SignalPlacement;
use super::config::{AmplifierConfig, Receive, Signal};
use crate::Result;
use crate::capture::Tuning;
use crate::compensate::{Compensation, Compensator, Effort, Method, Pipeline, SparseOptions};
use crate::dsp::C32;
use crate::impair::Distortion;
use crate::receive::{AdcMethod, Frame, Levels, Packet, Spur};
use crate::waveform::{Unsupported, Waveform};

/// The whole receiver, on the caller's thread: samples in, [`Packet`]s out.
///
/// The packets do not depend on how the stream is cut into calls. The [crate's front page](crate)
/// has an example.
#[derive(Debug)]
pub struct Receiver {
    pipeline: Pipeline,
    placement: SignalPlacement,
    /// The centre frequency that it was built with, to go back to at a reset.
    first_frequency: Option<f64>,
    /// If they are wanted, the tones that have no packet yet.
    symbols: Option<Vec<C32>>,
}

impl Receiver {
    /// Starts from the defaults: `native256` at its own rate, with automatic compensation.
    pub fn builder() -> ReceiverBuilder {
        ReceiverBuilder::default()
    }

    /// Takes the next samples, and returns the packets that they complete, good or bad.
    pub fn process(&mut self, samples: &[C32]) -> Vec<Packet> {
        self.collect(|pipeline, deliver| pipeline.process(samples, deliver))
    }

    /// Ends the stream, and returns its last packets. Samples that follow are counted on from here.
    pub fn finish(&mut self) -> Vec<Packet> {
        self.gap(0)
    }

    /// Breaks the stream where `lost` samples are missing (0 if their number is unknown), and
    /// returns the packets before them. No frame spans a gap.
    pub fn gap(&mut self, lost: u64) -> Vec<Packet> {
        self.collect(|pipeline, deliver| pipeline.gap(lost, deliver))
    }

    /// Breaks the stream where its centre moves to `frequency` Hz, and returns the packets before.
    pub fn retune(&mut self, frequency: f64) -> Vec<Packet> {
        if self.placement.frequency == Some(frequency) {
            return Vec::new();
        }
        let packets = self.gap(0);
        self.tune(Some(frequency));
        packets
    }

    /// As [`process`](Self::process), but lends each whole [`Frame`], with its channel and all
    /// its tones. This form allocates nothing.
    pub fn process_frames(&mut self, samples: &[C32], deliver: impl FnMut(&Frame)) {
        self.pipeline.process(samples, deliver);
    }

    /// As [`finish`](Self::finish), but lends each whole [`Frame`].
    pub fn finish_frames(&mut self, deliver: impl FnMut(&Frame)) {
        self.pipeline.gap(0, deliver);
    }

    /// Forgets the stream, with any frame under way. The next sample is sample 0.
    pub fn reset(&mut self) {
        self.pipeline.reset();
        self.symbols.iter_mut().for_each(Vec::clear);
        self.tune(self.first_frequency);
    }

    /// Changes how hard the next frames are worked on.
    pub fn set_effort(&mut self, effort: Effort) {
        self.pipeline.set_effort(effort);
    }

    /// The level and the saturation of the samples so far.
    pub fn levels(&self) -> Levels {
        self.pipeline.levels()
    }

    /// How many frames of each kind were recognised, but cannot be decoded. They give no packets.
    pub fn unsupported(&self) -> impl Iterator<Item = (Unsupported, u64)> + use<> {
        self.pipeline.unsupported()
    }

    /// The strongest spurs that have been removed, strongest first.
    pub fn spurs(&self) -> &[Spur] {
        self.pipeline.spurs()
    }

    /// The stream's samples a second, if the settings give or imply that.
    pub fn rate(&self) -> Option<f64> {
        self.placement.rate
    }

    /// The waveform that it listens for.
    pub fn waveform(&self) -> &Waveform {
        &self.placement.waveform
    }

    fn tune(&mut self, frequency: Option<f64>) {
        self.placement.frequency = frequency;
        self.pipeline.demapper.units = self.placement.units();
    }

    fn collect(&mut self, step: impl FnOnce(&mut Pipeline, &mut dyn FnMut(&Frame))) -> Vec<Packet> {
        let mut packets = Vec::new();
        step(&mut self.pipeline, &mut |frame| {
            self.symbols
                .iter_mut()
                .for_each(|tones| tones.extend(frame.data_tones()));
            let mut symbols = self.symbols.as_mut();
            packets.extend(frame.packets().map(|packet| Packet {
                symbols: symbols.take().map(std::mem::take),
                ..packet
            }));
        });
        packets
    }
}

/// The settings of a [`Receiver`]. Each is named as the command's flag is.
#[derive(Default)]
#[must_use]
pub struct ReceiverBuilder {
    waveform: Option<Waveform>,
    pub(super) signal: Signal,
    tuning: Tuning,
    pub(super) receive: Receive,
    pub(super) amplifier: AmplifierConfig,
    distortion: Option<Distortion>,
    compensators: Vec<Box<dyn Compensator>>,
    effort: Effort,
    symbols: bool,
}

impl ReceiverBuilder {
    /// The waveform. Default: `native256`.
    pub fn waveform(mut self, waveform: Waveform) -> Self {
        self.waveform = Some(waveform);
        self
    }

    /// The sample rate of the stream, in Hz.
    pub fn rate(mut self, hz: f64) -> Self {
        self.signal.rate = Some(hz);
        self
    }

    /// The waveform's own sample rate, in Hz. Default: [`rate`](Self::rate), and for `wifi` at most
    /// 20 MHz.
    pub fn waveform_rate(mut self, hz: f64) -> Self {
        self.signal.waveform_rate = Some(hz);
        self
    }

    /// The width of a DVB-T channel in Hz, which sets the waveform's rate. Default: 8 MHz.
    pub fn bandwidth(mut self, hz: f64) -> Self {
        self.signal.bandwidth = Some(hz);
        self
    }

    /// Where the signal's centre lies in the stream, in Hz. It needs a [`rate`](Self::rate).
    pub fn offset(mut self, hz: f64) -> Self {
        self.signal.offset = Some(hz);
        self
    }

    /// Exchanges I and Q, which mirrors the spectrum.
    pub fn swap_iq(mut self, swap: bool) -> Self {
        self.signal.swap_iq = swap;
        self
    }

    /// What a capture says about itself: its rates, frequency and waveform. The other settings
    /// override it.
    pub fn tuning(mut self, tuning: &Tuning) -> Self {
        self.tuning = Tuning {
            frequency: self.tuning.frequency.or(tuning.frequency),
            ..tuning.clone()
        };
        self
    }

    /// The frequency at the stream's centre, in Hz. It only labels the packets.
    pub fn frequency(mut self, hz: f64) -> Self {
        self.tuning.frequency = Some(hz);
        self
    }

    /// What to do about the transmitter's distortion. Default: [`Method::Auto`].
    pub fn method(mut self, method: Method) -> Self {
        self.receive.method = Some(method);
        self
    }

    /// The parameters of a published [`method`](Self::method).
    pub fn sparse(mut self, options: SparseOptions) -> Self {
        self.receive.sparse = Some(options);
        self
    }

    /// What to do about the receiver's own saturation. Default: [`AdcMethod::Auto`].
    pub fn adc(mut self, method: AdcMethod) -> Self {
        self.receive.adc = Some(method);
        self
    }

    /// The transmitter's amplifier and its clipping ratio, if they are known. Otherwise the
    /// receiver learns them from each frame.
    pub fn distortion(mut self, distortion: Distortion, clip_ratio: f64) -> Self {
        (self.distortion, self.amplifier.clip_ratio) = (Some(distortion), Some(clip_ratio));
        self
    }

    /// Adds a method of your own. It runs after [`method`](Self::method), if the frame still fails.
    pub fn compensator(mut self, compensator: impl Compensator + 'static) -> Self {
        self.compensators.push(Box::new(compensator));
        self
    }

    /// How hard to work on each frame. Default: [`Effort::Full`].
    pub fn effort(mut self, effort: Effort) -> Self {
        self.effort = effort;
        self
    }

    /// Whether packets carry their [tones](Packet::symbols). Frames that decode as they are then
    /// get compensated too.
    pub fn symbols(mut self, wanted: bool) -> Self {
        self.symbols = wanted;
        self
    }

    /// Fails if the settings cannot work together.
    pub fn build(self) -> Result<Receiver> {
        let placement = SignalPlacement::resolve(self.waveform, &self.signal, &self.tuning)?;
        let mut options = self.receive.compensation(self.symbols)?;
        options.amplifier = self.amplifier.or(self.distortion)?;
        let mut compensation = Compensation::new(&placement.waveform, &options)?;
        for compensator in self.compensators {
            compensation = compensation.with_compensator(compensator);
        }
        let front_end = placement.front_end(options.adc);
        let mut pipeline =
            Pipeline::with_compensation(&placement.waveform, &front_end, compensation)?;
        pipeline.set_effort(self.effort);
        pipeline.demapper.units = placement.units();
        Ok(Receiver {
            pipeline,
            first_frequency: placement.frequency,
            placement,
            symbols: self.symbols.then(Vec::new),
        })
    }
}

impl fmt::Debug for ReceiverBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReceiverBuilder")
            .field("waveform", &self.waveform)
            .field("signal", &self.signal)
            .field("receive", &self.receive)
            .finish_non_exhaustive()
    }
}
