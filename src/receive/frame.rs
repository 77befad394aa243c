//! One received frame, as it passes from stage to stage.

use std::ops::Range;

use super::recovery::Findings;
use super::{Damage, Estimate, Excerpt, Observation, Packet, RailKind, SaturatedBy, SpurFit};
use crate::dsp::{C32, Curve, Grid, Modulation};
use crate::fec::Code;
use crate::waveform::{Contents, Header, Layout, Waveform};
use crate::{Error, Result};

/// A frame and all that the receiver has found out about it. It is reused from frame to frame.
///
/// The rows of its grids are the long training symbols, the header and then the
/// [payload](Self::payload_rows). An 802.11n or 802.11ac frame starts at its own training symbols,
/// and has no rows for the header. For DVB-T it is a block of payload symbols: a part of one of that
/// standard's frames, after a few symbols that the block before had too.
#[derive(Clone, Debug)]
pub struct Frame {
    pub(crate) waveform: Waveform,
    pub(crate) header: Header,
    pub(crate) stage: Stage,
    /// The stream's centre in Hz, if it has been retuned.
    pub(crate) retuned: Option<f64>,
    /// Its channel's offset from that, if several are received.
    pub(crate) offset: Option<f64>,
    pub(crate) excerpt: Excerpt,
    pub(crate) damage: Damage,
    pub(crate) seen: Observation,
    /// Better tones than the equalizer's, if it `is_improved`.
    pub(crate) improved: Estimate,
    pub(crate) is_improved: bool,
    /// Whether a user's compensator has the frame. It takes the best tones so far as the equalized.
    pub(crate) is_lent: bool,
    pub(crate) outcome: Outcome,
    /// Known once the frame is decoded.
    pub(crate) errors: Option<Errors>,
    pub(crate) contents: Contents,
    /// Where the packets that were good without compensation start.
    pub(super) unaided: Vec<usize>,
    /// A record for each packet, without its payload, once the demapper has made them.
    pub(super) records: Vec<Packet>,
    /// If those stand for several blocks: their payloads, end to end.
    pub(super) gathered: Vec<u8>,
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

/// The payload's mean squared distance to the nearest points, before compensation and after.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    pub before: f32,
    pub after: f32,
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
        let contents = Contents::new(waveform);
        Self {
            waveform: waveform.clone(),
            header: Header::default(),
            stage: Stage::Empty,
            retuned: None,
            offset: None,
            excerpt: Excerpt::new(),
            damage: Damage::new(),
            seen: Observation::new(waveform.dimensions()),
            improved: Estimate::new(waveform),
            is_improved: false,
            is_lent: false,
            outcome: Outcome::default(),
            errors: None,
            unaided: Vec::with_capacity(contents.packets.capacity()),
            records: Vec::with_capacity(contents.packets.capacity()),
            gathered: Vec::new(),
            contents,
        }
    }

    /// Copies a frame of the same waveform. Unlike `clone`, it touches only the rows that are in use.
    #[cfg(feature = "runtime")]
    pub(crate) fn copy_from(&mut self, other: &Self) {
        (self.header, self.stage, self.retuned, self.offset) =
            (other.header, other.stage, other.retuned, other.offset);
        (self.is_improved, self.is_lent, self.outcome, self.errors) = (
            other.is_improved,
            other.is_lent,
            other.outcome,
            other.errors,
        );
        self.excerpt.clone_from(&other.excerpt);
        self.damage.copy_from(&other.damage);
        self.seen.copy_from(&other.seen);
        if other.is_improved {
            self.improved.copy_from(&other.improved);
        }
        self.contents.clone_from(&other.contents);
        self.unaided.clone_from(&other.unaided);
        self.records.clone_from(&other.records);
        self.gathered.clone_from(&other.gathered);
    }

    /// Makes room for a continuous `waveform`, unless it has that already.
    pub(crate) fn adopt(&mut self, waveform: &Waveform) -> &mut Self {
        if self
            .waveform
            .dimensions()
            .is_outgrown_by(waveform.dimensions())
        {
            *self = Self::new(waveform);
        }
        self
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
        self.seen.give(received, channel, noise);
        self.stage = Stage::Equalized;
    }

    /// Forgets the last frame.
    pub(crate) fn begin(&mut self, header: Header, rows: usize) {
        (self.header, self.stage) = (header, Stage::Synchronized);
        let (seen, mode) = (&mut self.seen, self.waveform.mode(&header));
        seen.map.set(mode, mode.patterns(header.modulation), rows);
        seen.map.phase = header.position.symbol;
        seen.received.set_rows(rows);
        (seen.spurs, seen.findings) = (SpurFit::default(), Findings::default());
        self.excerpt.clear();
        self.damage.clear();
        self.contents.clear();
        self.records.clear();
        self.gathered.clear();
        (self.outcome, self.errors, self.is_improved) = (Outcome::default(), None, false);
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

    /// The waveform that the frame was received as.
    pub fn waveform(&self) -> &Waveform {
        &self.waveform
    }

    /// The tones of this frame.
    pub fn layout(&self) -> &Layout {
        self.seen.layout()
    }

    /// What the frame says about itself.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The frame's samples in the capture.
    pub fn span(&self) -> Range<u64> {
        let arrival = &self.seen.arrival;
        arrival.start + arrival.overlap..arrival.start + arrival.len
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

    /// The user's data, if the frame is good. For `wifi` it is the body of a data frame. A frame that
    /// was sent with `--redundancy` has none of its own.
    pub fn data(&self) -> Option<&[u8]> {
        (self.ok() && !self.header.is_coded).then(|| self.waveform.format().data(self.payload()))?
    }

    /// The bodies of the good packets that may be an erasure code's.
    #[cfg(feature = "runtime")]
    pub(crate) fn coded(&self) -> impl Iterator<Item = &[u8]> {
        let good = self.views().filter(|packet| packet.ok);
        good.filter_map(|packet| match self.waveform.is_wifi() {
            true => crate::waveform::mac::action(packet.payload),
            false => self.header.is_coded.then_some(packet.payload),
        })
    }

    /// For DVB-T: the transport packets that end in this block, with the damaged ones flagged. They
    /// come sooner than the [record](Self::packets) of their frame, which holds them too.
    pub fn transport_stream(&self) -> Option<&[u8]> {
        self.waveform.is_dvb_t().then_some(&self.contents.bytes)
    }

    /// Every packet, good or not, once a [`Demapper`](super::Demapper) has had the frame. Only an
    /// aggregate has more than one. For DVB-T there is one for each of that standard's frames, in the
    /// block that ends it.
    pub fn packets(&self) -> impl Iterator<Item = Packet> {
        self.records().map(|(record, payload)| Packet {
            payload: payload.to_vec(),
            ..record.clone()
        })
    }

    /// As [`Self::packets`] without allocating: each payload is lent beside its record.
    pub(crate) fn records(&self) -> impl Iterator<Item = (&Packet, &[u8])> {
        let (mut views, mut gathered) = (self.views(), &self.gathered[..]);
        self.records.iter().map(move |record| {
            let payload = match record.mode {
                Some(_) => gathered.split_off(..record.bytes),
                None => views.next().map(|view| view.payload),
            };
            (record, payload.unwrap_or_default())
        })
    }

    /// The best estimate of the payload's data tones: symbol by symbol, lowest frequency first.
    pub(crate) fn data_tones(&self) -> impl Iterator<Item = C32> {
        let tones = self.estimate().tones();
        let row = move |row| {
            self.data_columns(row)
                .iter()
                .map(move |&column| tones[row][column])
        };
        self.own_rows().flat_map(row)
    }

    /// The payload's rows that no other frame has.
    pub(crate) fn own_rows(&self) -> Range<usize> {
        self.payload_rows().start + self.header.position.overlap..self.payload_rows().end
    }

    /// The columns of a payload `row` that carry the header's constellation.
    pub(crate) fn data_columns(&self, row: usize) -> &[usize] {
        let lattice = self.seen.map.pattern(row).lattices.first();
        lattice.map_or(&[], |lattice| &lattice.columns)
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

    /// The signal's power over the noise in the waveform's whole rate, in dB.
    pub fn snr_db(&self) -> f32 {
        10.0 * self.seen.channel.snr().log10()
    }

    /// The training field's mean power, in dB relative to a sample of magnitude 1.
    pub fn level_db(&self) -> f32 {
        10.0 * self.seen.arrival.power.log10()
    }

    /// The carrier offset, in cycles per sample at the waveform's rate.
    pub fn cfo(&self) -> f64 {
        self.seen.arrival.cfo
    }

    /// The payload's EVM against decisions before compensation, in dB, once it is decoded.
    pub fn evm_before_db(&self) -> Option<f32> {
        self.errors.map(|errors| 10.0 * errors.before.log10())
    }

    /// The same after compensation, or as before if there was none.
    pub fn evm_after_db(&self) -> Option<f32> {
        self.errors.map(|errors| 10.0 * errors.after.log10())
    }

    /// The share of the frame's I and Q values that lay on a rail.
    pub fn saturated_share(&self) -> f32 {
        self.damage.share
    }

    /// How the converter's overflow showed, if it did. Only a compensator finds any but exact rails.
    pub fn rails(&self) -> Option<RailKind> {
        self.damage.kind
    }

    /// What made the converter overflow, if it did.
    pub fn saturated_by(&self) -> Option<SaturatedBy> {
        self.rails().map(|_| self.damage.saturated_by())
    }

    /// Each saturated value that was restored, as its index in the capture and the best estimate
    /// of what it was. Sample `n` has the values `2n` (I) and `2n + 1` (Q), after any swap.
    pub fn restored(&self) -> impl Iterator<Item = (u64, f32)> {
        // Blocks that overlap each speak for their own samples.
        let own = if self.waveform.is_continuous() {
            self.span()
        } else {
            0..u64::MAX
        };
        (self.damage.restored_values(&self.excerpt))
            .filter(move |value| own.contains(&(value.0 / 2)))
    }

    /// What compensation was tried, whether or not it helped.
    pub fn outcome(&self) -> Outcome {
        Outcome {
            adc: self
                .outcome
                .adc
                .or(self.seen.arrival.interpolated.then_some("bandlimited"))
                .or((self.seen.arrival.restored && self.rails().is_some()).then_some("spectrum")),
            ..self.outcome
        }
    }

    /// The rows that hold payload symbols.
    pub fn payload_rows(&self) -> Range<usize> {
        self.seen.map.payload_rows()
    }

    /// The tones as the equalizer left them. Their mean gain on the data is 1, so samples that
    /// escaped a clipper are a little too large.
    pub fn equalized(&self) -> &Estimate {
        if self.is_lent {
            self.estimate()
        } else {
            &self.seen.equalized
        }
    }

    /// The best estimate of the tones: compensated if that helped.
    pub fn estimate(&self) -> &Estimate {
        if self.is_improved {
            &self.improved
        } else {
            &self.seen.equalized
        }
    }

    /// The channel's response on each column, to within a common gain and delay.
    pub fn response(&self) -> &[C32] {
        &self.seen.channel.response.typical()[..self.layout().fft_size()]
    }

    /// What was sent on a tone, if the receiver knows it without decoding the payload: the
    /// training and header symbols, pilots, and zero on reserved and guard tones.
    pub fn known_tone(&self, row: usize, column: usize) -> Option<C32> {
        self.seen.map.known_tone(row, column)
    }

    /// Whether the preamble showed more noise than the payload's code can bear.
    #[cfg(feature = "runtime")]
    pub(crate) fn seems_too_noisy(&self) -> bool {
        self.seen.arrival.noise
            > self
                .header
                .code
                .codec()
                .checkable_variance(self.header.modulation)
    }

    /// Whether there is a payload to decode: frames of bare symbols have none.
    pub(crate) fn has_payload(&self) -> bool {
        self.seen.map.is_trained() || self.header.code != Code::None
    }
}
