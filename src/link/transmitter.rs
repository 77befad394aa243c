//! Data in, samples out.

use std::fmt;

use super::SignalPlacement;
use super::config::{AmplifierConfig, Signal, Transmit};
use crate::capture::Tuning;
use crate::dsp::{C32, Modulation};
use crate::fec::Code;
use crate::impair::{Channel, ChannelOptions, Distortion};
use crate::transmit::{Burst, Drive, Framer, Mask, Modulator, Output, PeakOptions, Quality};
use crate::waveform::{Phy, Place, Waveform};
use crate::{Error, Result};

/// The whole transmitter, on the caller's thread: data in, samples out, through any models of an
/// amplifier and a channel.
///
/// Full scale is 1. The [crate's front page](crate) has an example.
pub struct Transmitter {
    settings: TransmitterBuilder,
    placement: SignalPlacement,
    stages: Stages,
    burst: Burst,
    /// The samples between the amplifier and the channel.
    radiated: Vec<C32>,
}

impl Transmitter {
    /// Starts from the defaults: `native256`, 16-QAM at rate 1/2, and no distortion.
    pub fn builder() -> TransmitterBuilder {
        TransmitterBuilder::default()
    }

    /// Sends `data` as one transfer, in as many frames as it needs, and appends their samples.
    ///
    /// Filters hold back the last hundred or so samples until more follow, or until
    /// [`finish`](Self::finish). For `dvb-t` the data is the next piece of a transport stream, and its
    /// last dozen packets are held back too.
    pub fn send(&mut self, data: &[u8], samples: &mut Vec<C32>) -> Result<()> {
        self.cut(data)
            .try_for_each(|(piece, place)| self.send_frame(piece, place, samples))
    }

    /// The frames of [`send`](Self::send), to give to [`send_frame`](Self::send_frame) one by one.
    pub fn cut<'a>(
        &self,
        data: &'a [u8],
    ) -> impl Iterator<Item = (&'a [u8], Place)> + Clone + use<'a> {
        let (transfer, step) = (transfer_id(crc32fast::hash(data)), self.frame_bytes());
        (0..data.len().max(1)).step_by(step).map(move |start| {
            let end = data.len().min(start + step);
            let place = Place::new(transfer, start as u64, end == data.len());
            (&data[start..end], place)
        })
    }

    /// Sends one frame, whose `place` in a transfer is the caller's to choose. Fails if `data` is
    /// more than a frame can hold.
    pub fn send_frame(&mut self, data: &[u8], place: Place, samples: &mut Vec<C32>) -> Result<()> {
        self.stages.framer.frame(data, place, &mut self.burst)?;
        self.radiate();
        self.propagate(false, samples);
        Ok(())
    }

    /// Appends what the transmitter's own filters hold back, so that the last frame can leave at
    /// once. The channel's noise and fading run on. DVB-T must not break off, so it holds on to it.
    pub fn flush(&mut self, samples: &mut Vec<C32>) {
        if !self.waveform().is_continuous() {
            self.stages.output.finish(&mut self.radiated);
        }
        self.propagate(false, samples);
    }

    /// Ends the stream: appends all that is held back, the channel's echoes included.
    pub fn finish(&mut self, samples: &mut Vec<C32>) {
        self.stages.framer.finish(&mut self.burst);
        self.radiate();
        self.stages.output.finish(&mut self.radiated);
        self.propagate(true, samples);
    }

    /// Forgets all that was sent, so that the same data gives the same samples again.
    pub fn reset(&mut self) {
        let stages = self.settings.stages(&self.placement);
        self.stages = stages.expect("these settings have been built before");
    }

    /// The most data bytes that [`send`](Self::send) puts in a frame.
    pub fn frame_bytes(&self) -> usize {
        self.stages.frame_bytes
    }

    /// The PAPR, EVM and leakage of all that has been sent.
    pub fn quality(&self) -> Quality {
        self.stages.output.quality()
    }

    /// The clipping and the level that it chose for a [leakage limit](TransmitterBuilder::max_leakage).
    pub fn drive(&self) -> Option<&Drive> {
        self.stages.drive.as_ref()
    }

    /// The waveform that it sends.
    pub fn waveform(&self) -> &Waveform {
        &self.placement.waveform
    }

    fn radiate(&mut self) {
        if !self.burst.is_empty() {
            self.stages.modulator.modulate(&mut self.burst);
            self.stages.output.process(&self.burst, &mut self.radiated);
        }
    }

    fn propagate(&mut self, ends: bool, samples: &mut Vec<C32>) {
        let start = samples.len();
        match &mut self.stages.channel {
            Some(channel) => {
                channel.process(&self.radiated, samples);
                if ends {
                    channel.finish(samples);
                }
            }
            None => samples.extend_from_slice(&self.radiated),
        }
        self.radiated.clear();
        if self.placement.swap_iq {
            for sample in &mut samples[start..] {
                *sample = C32::new(sample.im, sample.re);
            }
        }
    }
}

impl fmt::Debug for Transmitter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transmitter")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// A transfer's id, from the CRC-32 of its data: sending the data again fills the same transfer.
pub(crate) fn transfer_id(crc: u32) -> u16 {
    (crc ^ crc >> 16) as u16
}

/// A transmitter's stages, for [`Transmitter`] to run in turn or for a flowgraph's blocks.
pub(crate) struct Stages {
    pub framer: Framer,
    pub modulator: Modulator,
    pub output: Output,
    pub channel: Option<Channel>,
    pub frame_bytes: usize,
    pub drive: Option<Drive>,
}

/// The settings of a [`Transmitter`]. Each is named as the command's flag is.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TransmitterBuilder {
    pub(crate) waveform: Option<Waveform>,
    pub(crate) signal: Signal,
    pub(crate) transmit: Transmit,
    pub(crate) amplifier: AmplifierConfig,
    pub(crate) distortion: Option<Distortion>,
    pub(crate) plan_for: Option<Distortion>,
    pub(crate) channel: ChannelOptions,
}

impl TransmitterBuilder {
    /// The waveform. Default: `native256`.
    pub fn waveform(mut self, waveform: Waveform) -> Self {
        self.waveform = Some(waveform);
        self
    }

    /// The sample rate of the output, in Hz.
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

    /// Where the signal's centre lies in the output, in Hz. It needs a [`rate`](Self::rate).
    pub fn offset(mut self, hz: f64) -> Self {
        self.signal.offset = Some(hz);
        self
    }

    /// Exchanges I and Q, which mirrors the spectrum.
    pub fn swap_iq(mut self, swap: bool) -> Self {
        self.signal.swap_iq = swap;
        self
    }

    /// The payload's constellation. Default: 16-QAM.
    pub fn modulation(mut self, modulation: Modulation) -> Self {
        self.transmit.modulation = Some(modulation);
        self
    }

    /// The payload's code. Default: rate 1/2.
    pub fn code(mut self, code: Code) -> Self {
        self.transmit.code = Some(code);
        self
    }

    /// The generation of 802.11. Default: legacy, or HT with any of the next four settings.
    pub fn phy(mut self, phy: Phy) -> Self {
        self.transmit.phy = Some(phy);
        self
    }

    /// The modulation and code of an HT or VHT frame: 0 to 7, or 8 for VHT.
    pub fn mcs(mut self, mcs: u8) -> Self {
        self.transmit.mcs = Some(mcs);
        self
    }

    /// Whether an HT or VHT frame has the short guard interval.
    pub fn short_gi(mut self, short: bool) -> Self {
        self.transmit.short_gi = short;
        self
    }

    /// Whether LDPC takes the place of the convolutional code, at the same rate.
    pub fn ldpc(mut self, ldpc: bool) -> Self {
        self.transmit.ldpc = ldpc;
        self
    }

    /// Puts up to so many `packets` in each HT or VHT frame (an A-MPDU).
    pub fn aggregate(mut self, packets: usize) -> Self {
        self.transmit.aggregate = Some(packets);
        self
    }

    /// The most data bytes in a frame, or in each packet of an aggregate. Default: 1500.
    pub fn frame_bytes(mut self, bytes: usize) -> Self {
        self.transmit.frame_bytes = Some(bytes);
        self
    }

    /// The silence after each frame, in samples of the waveform. Default: 100.
    pub fn gap(mut self, samples: usize) -> Self {
        self.transmit.gap = Some(samples);
        self
    }

    /// How far the output's rms lies below full scale, in dB. Default: 12. With a
    /// [`distortion`](Self::distortion) it places the saturation level instead, and defaults to 0.
    pub fn backoff(mut self, db: f64) -> Self {
        self.transmit.backoff = Some(db);
        self
    }

    /// How to lower each symbol's peaks. Default: not at all.
    pub fn peaks(mut self, options: PeakOptions) -> Self {
        self.transmit.peaks = Some(options);
        self
    }

    /// Chooses the clipping and the level that give the most power while no burst leaks more than
    /// this into an adjacent channel. [`Transmitter::drive`] tells the choice.
    ///
    /// The amplifier is taken to limit at full scale less the [`backoff`](Self::backoff), which now
    /// defaults to 0. Peaks pass that limit by a little, and are not clamped.
    /// A [`distortion`](Self::distortion) is driven instead, no harder than its
    /// `clip_ratio`. With [`peaks`](Self::peaks) only the level is chosen.
    pub fn max_leakage(mut self, db: f64) -> Self {
        self.transmit.max_leakage = Some(db);
        self
    }

    /// The amplifier that a [leakage limit](Self::max_leakage) is kept for. It is not applied. A measured
    /// one saturates where it was measured to, and any other at full scale.
    pub fn plan_for(mut self, amplifier: Distortion) -> Self {
        self.plan_for = Some(amplifier);
        self
    }

    /// The most EVM that a [leakage limit](Self::max_leakage) may cause. Default: what suits this
    /// crate's receiver.
    pub fn max_evm(mut self, db: f64) -> Self {
        self.transmit.max_evm = Some(db);
        self
    }

    /// A clipper or an amplifier to send through, whose saturation level is `clip_ratio` times the
    /// signal's rms.
    pub fn distortion(mut self, distortion: Distortion, clip_ratio: f64) -> Self {
        (self.distortion, self.amplifier.clip_ratio) = (Some(distortion), Some(clip_ratio));
        self
    }

    /// A model of the air and of the receiver's converter, to send through.
    pub fn channel(mut self, options: ChannelOptions) -> Self {
        self.channel = options;
        self
    }

    /// Fails if the settings cannot work together.
    pub fn build(mut self) -> Result<Transmitter> {
        // Files are read once, so that a reset cannot fail.
        self.distortion = self
            .amplifier
            .or(self.distortion.take())?
            .map(|(model, _)| model);
        self.plan_for = self.following()?;
        let placement =
            SignalPlacement::resolve(self.waveform.clone(), &self.signal, &Tuning::default())?;
        Ok(Transmitter {
            stages: self.stages(&placement)?,
            burst: Burst::new(&placement.waveform),
            radiated: Vec::new(),
            placement,
            settings: self,
        })
    }

    pub(crate) fn stages(&self, placement: &SignalPlacement) -> Result<Stages> {
        let (waveform, transmit) = (&placement.waveform, &self.transmit);
        let (framer, frame_bytes) = transmit.scheme().build(waveform)?;
        let layout = &waveform.mode(framer.header()).layout;
        let mut amplifier = self.amplifier.or(self.distortion.clone())?;
        let mut peaks = transmit.peaks.clone().unwrap_or_default();
        let mut options = transmit.output_options(&self.amplifier);
        let (fed, level) = self
            .following()?
            .map(|model| model.fed())
            .transpose()?
            .unzip();
        if fed.is_some() && (amplifier.is_some() || transmit.max_leakage.is_none()) {
            return Err(Error::setting(
                "'plan_for' needs 'max_leakage', and no 'distortion', which would distort the signal twice",
            ));
        }
        let drive = self.drive(
            waveform,
            amplifier.as_ref().map(|(model, _)| model).or(fed.as_ref()),
        )?;
        if let Some(drive) = &drive {
            if let Some(warning) = drive.warning(waveform, &framer) {
                tracing::warn!("{warning}");
            }
            if let Some(model) = fed.as_ref().filter(|_| level == Some(None)) {
                tracing::warn!(
                    "{model} does not say at what level it saturates, so that is taken to be full scale less the 'backoff'; fit-pa measures it"
                );
            }
            peaks = drive.peaks.clone();
            match &mut amplifier {
                Some((_, clip_ratio)) => *clip_ratio = drive.clip_ratio,
                None => {
                    *options.backoff.get_or_insert(0.0) +=
                        20.0 * (drive.clip_ratio / level.flatten().unwrap_or(1.0)).log10()
                }
            }
        }

        let mut modulator = Modulator::new(waveform);
        if let Some(reducer) = peaks.build(layout)? {
            modulator = modulator.with_peak_reducer(reducer);
        }
        let amplifier = amplifier.as_ref().map(|(model, ratio)| (model, *ratio));
        if let Some(warning) = amplifier.and_then(|(model, ratio)| model.warning(ratio)) {
            tracing::warn!("{warning}");
        }
        let (ratio, offset) = (placement.ratio(), placement.cycles());
        let mut output = Output::with_amplifier(waveform, &options, amplifier, ratio, offset)?;
        if let Some(mut reducer) = peaks.build(layout)? {
            output = output.behind(&mut *reducer);
        }
        if let Some(drive) = &drive {
            output = output.governed(drive, layout)?;
        }

        let seed_alone = ChannelOptions {
            seed: self.channel.seed,
            ..ChannelOptions::default()
        };
        let channel = (self.channel != seed_alone)
            .then(|| Channel::new(&self.channel, output.power(), ratio))
            .transpose()?;
        Ok(Stages {
            frame_bytes,
            framer,
            modulator,
            output,
            channel,
            drive,
        })
    }

    /// The amplifier to plan for.
    fn following(&self) -> Result<Option<Distortion>> {
        let named = || {
            self.transmit
                .plan_for
                .as_deref()
                .map(str::parse)
                .transpose()
        };
        self.plan_for
            .clone()
            .map_or_else(named, |given| Ok(Some(given)))
    }

    /// The drive of `model`, or of a limiter, if there is a limit on the leakage.
    fn drive(&self, waveform: &Waveform, model: Option<&Distortion>) -> Result<Option<Drive>> {
        let transmit = &self.transmit;
        let Some(max_leakage) = transmit.max_leakage else {
            let needs = |_| Err(Error::setting("'max_evm' needs 'max_leakage'"));
            return transmit.max_evm.map_or(Ok(None), needs);
        };
        if transmit.backoff.is_some_and(|db| db < 0.0) {
            return Err(Error::setting(
                "with 'max_leakage', 'backoff' cannot be negative: the amplifier's limit would lie beyond full scale",
            ));
        }
        let mask = Mask {
            max_leakage,
            max_evm: transmit.max_evm,
            amplifier: model.cloned().map_or_else(|| "limiter".parse(), Ok)?,
            hardest: self.amplifier.clip_ratio,
            peaks: transmit.peaks.clone(),
        };
        let (framer, frame_bytes) = transmit.scheme().build(waveform)?;
        mask.plan(waveform, framer, frame_bytes).map(Some)
    }
}
