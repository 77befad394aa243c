//! A frame's tones to its bytes: demapping, deinterleaving, decoding and the checks.

mod hard;
mod soft;

use std::ops::Range;

use super::{Decoding, Errors, Estimate, Feedback, Frame, Payload, Priors, Tolerance, Verdict};
use crate::dsp::Grid;
use crate::fec::{Block, Code, Codec, Decoders};
use crate::waveform::{Contents, Header, Layout, Mapper, Waveform};
use hard::HardDemapper;
use soft::SoftDemapper;

/// A shorter frame may be lucky, and costs little to decode.
const LONG_BITS: usize = 2048;

/// How many of the worst symbols are decoded alone, to show that a frame would fail. Each costs a
/// twentieth of decoding 1500 bytes.
const REFUTING_SYMBOLS: usize = 6;

/// Where a frame's body lies, and how it is coded.
struct Body {
    waveform: Waveform,
    header: Header,
    rows: Range<usize>,
}

impl Body {
    fn of(frame: &Frame) -> Self {
        Self {
            waveform: frame.waveform.clone(),
            header: frame.header,
            rows: frame.payload_rows(),
        }
    }

    fn layout(&self) -> &Layout {
        &self.waveform.mode(&self.header).layout
    }

    fn block(&self) -> Block {
        self.waveform.block(&self.header)
    }

    fn codec(&self) -> &'static dyn Codec {
        self.header.code.codec()
    }

    /// The slot of each of a symbol's outputs.
    fn slots(&self) -> &[u32] {
        &self.waveform.plan(&self.header).slots
    }

    /// From a sum of squared errors on the lattice to their mean at unit power. NaN counts as huge.
    fn mean_error(&self, sum: f32) -> f32 {
        let tones = self.rows.len() * self.layout().data().len();
        let mean = sum * self.header.modulation.unit().powi(2) / tones as f32;
        if mean.is_nan() {
            1e15
        } else {
            mean.clamp(1e-15, 1e15)
        }
    }
}

/// The [`Payload`] of one frame after another.
pub(crate) struct Decoder {
    body: Body,
    hard: HardDemapper,
    soft: SoftDemapper,
    /// Each symbol's squared error.
    errors: Vec<f32>,
    decoders: Decoders,
    extrinsic: Vec<i16>,
    /// From an extrinsic value to its log likelihood ratio, in bits.
    extrinsic_scale: f32,
    /// The scrambled body that was last decoded, and whatever padding followed it.
    decoded: Vec<u8>,
    /// A body that holds every packet that has passed, and the bytes that they vouch for.
    best: Vec<u8>,
    verified: Vec<Range<usize>>,
    is_complete: bool,
    /// Where the packets that passed unaided start.
    unaided: Vec<usize>,
    /// What the last check found, and what is kept.
    checked: Contents,
    kept: Contents,
    mapper: Mapper,
    /// The tones of the packets that have passed, and which rows those fill.
    sent: Grid,
    known_rows: Vec<bool>,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let (bytes, kept) = (waveform.max_padded_body(), Contents::new(waveform));
        Self {
            body: Body {
                waveform: waveform.clone(),
                header: Header::default(),
                rows: 0..0,
            },
            hard: HardDemapper::new(waveform),
            soft: SoftDemapper::new(waveform),
            errors: Vec::with_capacity(waveform.max_rows()),
            decoders: Decoders::new(8 * bytes, waveform.max_outputs()),
            extrinsic: vec![0; waveform.max_outputs()],
            extrinsic_scale: 0.0,
            decoded: vec![0; bytes],
            best: Vec::with_capacity(bytes),
            verified: Vec::with_capacity(kept.packets.capacity()),
            is_complete: false,
            unaided: Vec::with_capacity(kept.packets.capacity()),
            checked: Contents::new(waveform),
            kept,
            mapper: Mapper::new(waveform),
            sent: waveform.dimensions().grid(),
            known_rows: Vec::with_capacity(waveform.max_rows()),
        }
    }

    /// Starts on `frame`.
    pub fn begin(&mut self, frame: &Frame) {
        (self.body, self.is_complete) = (Body::of(frame), false);
        self.verified.clear();
        self.unaided.clear();
        self.kept.clear();
        self.known_rows.clear();
    }

    /// Gives `frame` the packets that are kept.
    pub fn deliver(&mut self, frame: &mut Frame, errors: Errors) {
        self.unaided.sort_unstable();
        frame.unaided.clone_from(&self.unaided);
        frame.contents.copy_from(&self.kept);
        frame.errors = Some(errors);
    }

    /// Decodes a frame that no compensator has.
    pub fn decode_plain(&mut self, frame: &mut Frame) {
        self.begin(frame);
        let error = self.decode(frame.equalized()).error_power;
        self.check(false);
        self.keep();
        let (before, after) = (error, error);
        self.deliver(frame, Errors { before, after });
    }

    /// Whether one of the worst symbols in [`Self::errors`] shows that `estimate` would not give the
    /// packet that has passed.
    fn is_refuted(&mut self, estimate: &Estimate) -> bool {
        let (body, errors, [known]) = (&self.body, &mut self.errors, &self.verified[..]) else {
            return false;
        };
        (0..REFUTING_SYMBOLS).any(|_| {
            let worst = (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b]));
            worst.is_some_and(|worst| {
                errors[worst] = 0.0;
                let Range { start, end } = body.rows;
                let near = start + worst.saturating_sub(1)..end.min(start + worst + 2);
                self.soft.demap_rows(body, estimate, near);
                let (soft, packet) = (&self.soft.bits[..], (&self.best[..], known.clone()));
                (body.codec()).misdecodes(body.block(), (soft, worst), packet, &mut self.decoders)
            })
        })
    }
}

impl Payload for Decoder {
    fn tolerance(&self) -> Tolerance {
        let (body, header) = (&self.body, &self.body.header);
        Tolerance {
            confirms_cheaply: body.codec().is_local()
                && !header.aggregated
                && body.block().data_bits >= LONG_BITS,
            ..Tolerance::new(header.code, header.modulation)
        }
    }

    fn decode(&mut self, estimate: &Estimate) -> Decoding {
        let body = &self.body;
        let (error, is_plausible) = if body.header.code == Code::None {
            let error = self.hard.decide(body, estimate);
            self.hard.pack(body.header.modulation, &mut self.decoded);
            (error, true)
        } else {
            let (error, soft) = (self.soft.demap(body, estimate), &self.soft.bits);
            let (codec, decoders) = (body.codec(), &mut self.decoders);
            let is_plausible = codec.decode(body.block(), soft, decoders, &mut self.decoded);
            (error, is_plausible)
        };
        Decoding {
            error_power: body.mean_error(error),
            is_plausible: is_plausible || body.header.aggregated,
        }
    }

    fn check(&mut self, is_aided: bool) -> Verdict {
        let bytes = &mut self.decoded[..self.body.block().data_bits.div_ceil(8)];
        for range in &self.verified {
            bytes[range.clone()].copy_from_slice(&self.best[range.clone()]);
        }
        let format = self.body.waveform.format();
        format.unpack(&self.body.header, bytes, &mut self.checked);
        let good = self.checked.verified().count();
        if good > self.verified.len() && self.checked.vouches_for(&self.verified) {
            let spans = self.checked.packets.iter().filter(|_| !is_aided);
            let is_new = |bytes: &Range<usize>| !self.verified.contains(bytes);
            let new = spans.filter(|span| span.verified.as_ref().is_some_and(is_new));
            self.unaided.extend(new.map(|span| span.payload.start));
            self.verified.clear();
            self.verified.extend(self.checked.verified());
            self.best.clear();
            self.best.extend_from_slice(bytes);
            self.is_complete = good == self.checked.packets.len();
            self.kept.copy_from(&self.checked);
        }
        Verdict {
            complete: self.is_complete,
            good: self.verified.len(),
        }
    }

    fn keep(&mut self) {
        if !self.is_complete && self.checked.vouches_for(&self.verified) {
            self.kept.copy_from(&self.checked);
        }
    }

    fn confirm(&mut self, estimate: &Estimate) -> Decoding {
        let error = self.hard.measure(&self.body, estimate, &mut self.errors);
        let is_same = !self.is_refuted(estimate) && {
            self.decode(estimate);
            let mut known = self.verified.iter().cloned();
            known.all(|bytes| self.decoded[bytes.clone()] == self.best[bytes])
        };
        if is_same {
            self.unaided.clear();
            let starts = self.kept.packets.iter().map(|span| span.payload.start);
            self.unaided.extend(starts);
        }
        Decoding {
            error_power: self.body.mean_error(error),
            is_plausible: is_same,
        }
    }

    fn error_power(&mut self, estimate: &Estimate) -> f32 {
        self.body.mean_error(self.hard.decide(&self.body, estimate))
    }

    fn remodulate(&mut self) {
        let (body, rows) = (&self.body, &self.body.rows);
        self.sent.set_rows(rows.end);
        self.mapper
            .map(&body.header, &self.best, &mut self.sent, rows.start);
        self.known_rows.clear();
        self.known_rows.resize(rows.end, self.is_complete);
        let per_symbol = body.slots().len();
        for run in self.verified.chunk_by(|a, b| a.end == b.start) {
            let bits = 8 * run[0].start..8 * run[run.len() - 1].end;
            let outputs = body.codec().determined(body.block(), bits);
            for symbol in outputs.start.div_ceil(per_symbol)..outputs.end / per_symbol {
                self.known_rows[rows.start + symbol] = true;
            }
        }
    }

    fn feed_back(&mut self, estimate: &Estimate, decoded: bool) {
        let body = &self.body;
        if !decoded {
            self.soft.demap(body, estimate);
        }
        let trust = body.codec().feed_back(
            body.block(),
            &self.soft.bits,
            decoded,
            &mut self.decoders,
            &mut self.extrinsic[..body.rows.len() * body.slots().len()],
        );
        self.extrinsic_scale = trust * self.soft.to_ratio;
    }

    fn feedback(&self) -> Feedback<'_> {
        Feedback {
            sent: Some((&self.sent, &self.known_rows)),
            priors: Some(Priors {
                values: &self.extrinsic,
                order: self.body.slots(),
                scale: self.extrinsic_scale,
            }),
        }
    }
}
