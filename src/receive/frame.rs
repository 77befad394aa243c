//! One received frame, as it passes from stage to stage.

use std::ops::Range;
use std::sync::Arc;

use super::equalizer::ChannelFit;
use super::recovery::Findings;
use super::sync::{Slips, Spurs};
use super::{Estimate, Excerpt, Packet, RailKind, SaturatedBy};
use crate::dsp::{C32, Curve, Grid, Modulation};
use crate::fec::Code;
use crate::waveform::{Contents, Header, Layout, Mode, Waveform};
use crate::{Error, Result};

/// A frame and all that the receiver has found out about it. It is reused from frame to frame.
///
/// The rows of its grids are the long training symbols, the header and then the
/// [payload](Self::payload_rows). An 802.11n or 802.11ac frame starts at its own training symbols,
/// and has no rows for the header.
#[derive(Clone, Debug)]
pub struct Frame {
    pub(crate) waveform: Waveform,
    pub(crate) header: Header,
    pub(crate) mode: Arc<Mode>,
    pub(crate) stage: Stage,
    pub(crate) arrival: Arrival,
    /// The stream's centre in Hz, if it has been retuned.
    pub(crate) retuned: Option<f64>,
    /// Each symbol's FFT window after sync, and its tones after the transform.
    pub(crate) received: Grid,
    /// The training and header symbols as they were sent.
    pub(crate) lead: Grid,
    pub(crate) excerpt: Excerpt,
    pub(crate) channel: ChannelFit,
    pub(crate) equalized: Estimate,
    pub(crate) compensated: Estimate,
    pub(crate) outcome: Outcome,
    pub(crate) findings: Findings,
    /// What decoding gave without compensation, and with it if that was better.
    pub(crate) plain: Option<Verdict>,
    pub(crate) improved: Option<Verdict>,
    pub(crate) contents: Contents,
    /// Where the packets that were good without compensation start.
    unaided: Vec<usize>,
    /// A record for each packet, without its payload, once the demapper has made them.
    pub(super) records: Vec<Packet>,
}

/// The last stage that a frame has passed.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Stage {
    Empty,
    Synchronized,
    Transformed,
    Equalized,
}

/// One of a frame's packets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketView<'a> {
    pub payload: &'a [u8],
    pub ok: bool,
    /// Whether it is good only because it was compensated.
    pub saved: bool,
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
    /// The first FFT window's start, in capture samples.
    pub window: f64,
    /// How far into the prefix the windows reach back, in waveform samples.
    pub backoff: usize,
    /// How far the windows have moved since, to follow the sample clock.
    pub slips: Slips,
    /// Capture samples for each waveform sample.
    pub ratio: f64,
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
    pub saturated_share: f32,
    /// Whether the front end interpolated the saturated values.
    pub interpolated: bool,
    pub spurs: Spurs,
}

/// The result of decoding one estimate.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Verdict {
    /// Whether every packet is good, and how many are.
    pub complete: bool,
    pub good: usize,
    /// The mean squared distance to the nearest points.
    pub error_power: f32,
}

/// What a compensator did.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The method used against the transmitter's distortion.
    pub method: Option<&'static str>,
    /// The method used against the receiver's saturation.
    pub adc: Option<&'static str>,
    /// How many times the method went over the frame.
    pub passes: u32,
    /// The estimated saturation level over the input's rms: the transmitter's if it was
    /// compensated, or else the converter's.
    pub clip_ratio: Option<f32>,
    /// The amplifier's curve, if the method learnt one.
    pub curve: Option<Curve>,
    /// Symbols left as they were: unclipped, singular or too dense to repair.
    pub skipped: u32,
}

impl Frame {
    /// An empty frame with room for the longest of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        let (equalized, contents) = (Estimate::new(waveform), Contents::new(waveform));
        let mut received = Grid::new(waveform.max_rows(), waveform.layout().fft_size());
        received.set_rows(0);
        Self {
            waveform: waveform.clone(),
            header: Header::default(),
            mode: Arc::clone(waveform.first_mode()),
            stage: Stage::Empty,
            arrival: Arrival::default(),
            retuned: None,
            received,
            lead: Grid::new(
                waveform.first_mode().lead_rows(),
                waveform.layout().fft_size(),
            ),
            excerpt: Excerpt::new(),
            channel: ChannelFit::new(waveform),
            compensated: Estimate::new(waveform),
            equalized,
            outcome: Outcome::default(),
            findings: Findings::default(),
            plain: None,
            improved: None,
            unaided: Vec::with_capacity(contents.packets.capacity()),
            records: Vec::with_capacity(contents.packets.capacity()),
            contents,
        }
    }

    /// Makes this a frame of bare symbols, for a receiver that has its own sync and channel
    /// estimate. It comes out equalized, ready for a compensator. It has no header or check.
    ///
    /// `received` holds tones `channel[column] * sent + noise`, and `noise` is that noise's
    /// complex variance. Pilots, if the waveform has any, are those of the first header symbol on.
    ///
    /// # Panics
    /// If `received` or `channel` is not as wide as the waveform's FFT.
    pub fn set_symbols(
        &mut self,
        modulation: Modulation,
        received: &Grid,
        channel: &[C32],
        noise: f32,
    ) {
        let size = self.layout().fft_size();
        assert!(
            received.columns() == size && channel.len() == size,
            "expected {size} columns"
        );
        self.begin(Header::new(modulation, Code::None), received.rows());
        self.arrival = Arrival {
            ratio: 1.0,
            scale: 1.0,
            ..Arrival::default()
        };
        self.received.copy_from(received);
        self.lead.set_rows(0);
        self.channel
            .give(&self.mode, channel, noise, received.rows());
        self.channel.equalize(&self.received, &mut self.equalized);
        self.stage = Stage::Equalized;
    }

    /// Forgets the last frame.
    pub(crate) fn begin(&mut self, header: Header, rows: usize) {
        (self.header, self.stage) = (header, Stage::Synchronized);
        self.mode.clone_from(self.waveform.mode(&header));
        self.received.set_rows(rows);
        self.excerpt.clear();
        self.contents.clear();
        self.records.clear();
        self.findings = Findings::default();
        (self.outcome, self.plain, self.improved) = (Outcome::default(), None, None);
    }

    /// Fails, and names the stage that is missing, unless the frame has come as far as `needed`.
    pub(crate) fn require(&self, needed: Stage) -> Result<()> {
        let (missing, place) = match self.stage {
            reached if reached >= needed => return Ok(()),
            Stage::Empty => ("Synchronizer", "first"),
            Stage::Synchronized => ("Fft stage (Transform)", "after the Synchronizer"),
            _ => ("Equalizer", "after the Fft stage"),
        };
        Err(Error::setting(format!(
            "a frame has not been through the {missing}: add it {place}"
        )))
    }

    /// Keeps what decoding gave without compensation.
    pub(super) fn set_plain(&mut self, verdict: Verdict, contents: &Contents) {
        self.plain = Some(verdict);
        self.contents.copy_from(contents);
        let good = contents
            .packets
            .iter()
            .filter(|span| span.verified.is_some());
        self.unaided.clear();
        self.unaided.extend(good.map(|span| span.payload.start));
    }

    /// The waveform that the frame was received as.
    pub fn waveform(&self) -> &Waveform {
        &self.waveform
    }

    /// The tones of this frame.
    pub fn layout(&self) -> &Layout {
        &self.mode.layout
    }

    /// What the frame says about itself.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The frame's samples in the capture.
    pub fn span(&self) -> Range<u64> {
        self.arrival.start..self.arrival.start + self.arrival.len
    }

    /// Whether the payload passed its CRC or FCS. In an aggregate, this and the next three methods
    /// speak for the first packet.
    pub fn ok(&self) -> bool {
        self.views().next().is_some_and(|packet| packet.ok)
    }

    /// Whether the frame is good only because it was compensated after sync.
    pub fn saved(&self) -> bool {
        self.views().next().is_some_and(|packet| packet.saved)
    }

    /// The decoded payload, good or not. For `wifi` it is the packet with its FCS.
    pub fn payload(&self) -> &[u8] {
        self.views().next().map_or(&[], |packet| packet.payload)
    }

    /// The user's data, if the frame is good. For `wifi` it is the body of a data frame.
    pub fn data(&self) -> Option<&[u8]> {
        self.ok()
            .then(|| self.waveform.format().data(self.payload()))?
    }

    /// Every packet, good or not, once a [`Demapper`](super::Demapper) has had the frame. Only an
    /// aggregate has more than one.
    pub fn packets(&self) -> impl Iterator<Item = Packet> {
        self.records().map(|(record, payload)| Packet {
            payload: payload.to_vec(),
            ..record.clone()
        })
    }

    /// As [`Self::packets`] without allocating: each payload is lent beside its record.
    pub(crate) fn records(&self) -> impl Iterator<Item = (&Packet, &[u8])> {
        self.records
            .iter()
            .zip(self.views().map(|view| view.payload))
    }

    /// The best estimate of the payload's data tones: symbol by symbol, lowest frequency first.
    pub(crate) fn data_tones(&self) -> impl Iterator<Item = C32> {
        let (tones, columns) = (self.estimate().tones(), self.layout().data());
        let row = move |row: usize| columns.iter().map(move |&column| tones[row][column]);
        self.payload_rows().flat_map(row)
    }

    /// The packets, good or not, once the frame is decoded. Only an aggregate has more than one.
    pub(crate) fn views(&self) -> impl ExactSizeIterator<Item = PacketView<'_>> {
        self.contents.packets.iter().map(|span| PacketView {
            payload: &self.contents.bytes[span.payload.clone()],
            ok: span.verified.is_some(),
            saved: span.verified.is_some()
                && self.unaided.binary_search(&span.payload.start).is_err(),
        })
    }

    /// Whether every packet is good.
    pub(crate) fn is_complete(&self) -> bool {
        self.improved
            .or(self.plain)
            .is_some_and(|verdict| verdict.complete)
    }

    /// The signal's power over the noise in the waveform's whole rate, in dB.
    pub fn snr_db(&self) -> f32 {
        10.0 * self.channel.snr().log10()
    }

    /// The training field's mean power, in dB relative to a sample of magnitude 1.
    pub fn level_db(&self) -> f32 {
        10.0 * self.arrival.power.log10()
    }

    /// The carrier offset, in cycles per sample at the waveform's rate.
    pub fn cfo(&self) -> f64 {
        self.arrival.cfo
    }

    /// The payload's EVM against decisions before compensation, in dB, once it is decoded.
    pub fn evm_before_db(&self) -> Option<f32> {
        self.plain.map(|verdict| 10.0 * verdict.error_power.log10())
    }

    /// The same after compensation, or as before if there was none.
    pub fn evm_after_db(&self) -> Option<f32> {
        self.improved
            .or(self.plain)
            .filter(|_| self.has_check())
            .map(|verdict| 10.0 * verdict.error_power.log10())
    }

    /// The share of the frame's I and Q values that lay on a rail.
    pub fn saturated_share(&self) -> f32 {
        self.arrival.saturated_share
    }

    /// How the converter's overflow showed, if it did. Only a compensator finds any but exact rails.
    pub fn rails(&self) -> Option<RailKind> {
        self.excerpt.kind
    }

    /// What made the converter overflow, if it did.
    pub fn saturated_by(&self) -> Option<SaturatedBy> {
        self.rails().map(|_| self.excerpt.saturated_by())
    }

    /// Whether the front end restored some of its samples under a learnt spectrum.
    pub(crate) fn was_restored(&self) -> bool {
        self.excerpt.finding.restored_until > self.arrival.start
    }

    /// Each saturated value that was restored, as its index in the capture and the best estimate
    /// of what it was. Sample `n` has the values `2n` (I) and `2n + 1` (Q), after any swap.
    pub fn restored(&self) -> impl Iterator<Item = (u64, f32)> {
        self.excerpt.restored_values()
    }

    /// What compensation was tried, whether or not it helped.
    pub fn outcome(&self) -> Outcome {
        Outcome {
            adc: self
                .outcome
                .adc
                .or(self.arrival.interpolated.then_some("bandlimited"))
                .or((self.was_restored() && self.rails().is_some()).then_some("spectrum")),
            ..self.outcome
        }
    }

    /// The rows that hold payload symbols.
    pub fn payload_rows(&self) -> Range<usize> {
        self.lead.rows()..self.received.rows()
    }

    /// The tones as the equalizer left them. Their mean gain on the data is 1, so samples that
    /// escaped a clipper are a little too large.
    pub fn equalized(&self) -> &Estimate {
        &self.equalized
    }

    /// The best estimate of the tones: compensated if that helped.
    pub fn estimate(&self) -> &Estimate {
        if self.improved.is_some() {
            &self.compensated
        } else {
            &self.equalized
        }
    }

    /// The channel's response on each column, to within a common gain and delay.
    pub fn response(&self) -> &[C32] {
        &self.channel.response.typical()[..self.layout().fft_size()]
    }

    /// What was sent on a tone, if the receiver knows it without decoding the payload: the
    /// training and header symbols, pilots, and zero on reserved and guard tones.
    pub fn known_tone(&self, row: usize, column: usize) -> Option<C32> {
        if row < self.lead.rows() {
            return Some(self.lead[row][column]);
        }
        match self.layout().pilots().binary_search(&column) {
            Ok(pilot) => Some(self.mode.pilots.of(row - self.first_symbol())[pilot]),
            Err(_) => (self.layout().data_mask[column] == 0.0).then_some(C32::ZERO),
        }
    }

    /// Whether the preamble showed more noise than the payload's code can bear.
    #[cfg(feature = "runtime")]
    pub(crate) fn seems_too_noisy(&self) -> bool {
        self.arrival.noise
            > self
                .header
                .code
                .codec()
                .checkable_variance(self.header.modulation)
    }

    /// The variance on an equalized data tone, half-way through the frame.
    pub(crate) fn typical_variance(&self) -> f32 {
        let (estimate, row) = (&self.equalized, self.received.rows() / 2);
        estimate.typical_noise(self.layout()) + estimate.distortion(row)
    }

    /// Whether there is a payload to check: frames of bare symbols have none.
    pub(crate) fn has_check(&self) -> bool {
        self.lead.rows() > 0
    }

    /// The first row that is not a training symbol.
    pub(crate) fn first_symbol(&self) -> usize {
        self.lead.rows().min(self.mode.training.rows())
    }

    /// The first rows after the training symbols that hold `tones` between them, or all of those.
    pub(crate) fn opening_rows(&self, tones: usize) -> Range<usize> {
        let (first, wanted) = (self.first_symbol(), tones.div_ceil(self.layout().active()));
        let end = first + wanted.next_multiple_of(self.mode.group());
        first..end.min(self.received.rows())
    }

    /// Writes the pilots of a header or payload row into `tones`.
    pub(crate) fn place_pilots(&self, row: usize, tones: &mut [C32]) {
        let symbol = row - self.first_symbol();
        self.mode.pilots.place(self.layout(), symbol, tones);
    }
}
