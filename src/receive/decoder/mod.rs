//! A frame's tones to its bytes: demapping, deinterleaving, decoding and the checks.

mod hard;
mod packets;
mod soft;
mod transport;

use std::ops::Range;
use std::sync::Arc;

use super::noise_model::unfold;
use super::{Decoding, Errors, Estimate, Feedback, Frame, Payload, Priors, Tolerance, Verdict};
use crate::dsp::{C32, Grid};
use crate::fec::{Block, Code, Codec, Decoders};
use crate::waveform::{BitPlan, Header, Lattice, Layout, Mapper, Pattern, Waveform};
use hard::HardDemapper;
use packets::Packets;
use soft::SoftDemapper;
use transport::Transport;

/// A shorter frame may be lucky, and costs little to decode.
const LONG_BITS: usize = 2048;

/// How many of the worst symbols are decoded alone, to show that a frame would fail. Each costs a
/// twentieth of decoding 1500 bytes.
const REFUTING_SYMBOLS: usize = 6;

/// With this multiple of the variance that is worth a check, one bit in ten comes out wrong.
const HOPELESS: f32 = 1.2;

/// With points 2 apart, a symbol whose worst tone has less variance than this has no use for the decoder's
/// feedback: under 2% of that tone's decisions are wrong.
const SURE: f32 = 0.3;

/// Where a frame's body lies, and how it is coded.
struct Body {
    waveform: Waveform,
    header: Header,
    rows: Range<usize>,
    patterns: Arc<[Pattern]>,
}

impl Body {
    fn of(frame: &Frame) -> Self {
        Self {
            waveform: frame.waveform.clone(),
            header: frame.header,
            rows: frame.payload_rows(),
            patterns: Arc::clone(frame.seen.map.mode.patterns(frame.header.modulation)),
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

    /// One for each symbol of the cycle.
    fn plans(&self) -> &[BitPlan] {
        self.waveform.plans(&self.header)
    }

    /// The code's outputs in a symbol.
    fn outputs(&self) -> usize {
        self.plans()[0].slots.len()
    }

    /// The constellations in `row`. The first carries the code.
    #[inline]
    fn lattices(&self, row: usize) -> &[Lattice] {
        match &self.patterns[..] {
            [steady] => &steady.lattices,
            cycle => &cycle[(self.header.position.symbol + row) % cycle.len()].lattices,
        }
    }

    /// Each other constellation, with its row.
    fn uncoded(&self) -> impl Iterator<Item = (usize, &Lattice)> {
        let rows = self
            .rows
            .clone()
            .take_while(|_| self.patterns[0].lattices.len() > 1);
        rows.flat_map(|row| {
            self.lattices(row)[1..]
                .iter()
                .map(move |lattice| (row, lattice))
        })
    }

    /// The tones of a symbol that carry the code.
    fn cells(&self) -> usize {
        self.lattices(0)[0].columns.len()
    }

    /// From a sum of squared errors on the lattice to their mean at unit power. NaN counts as huge.
    fn mean_error(&self, sum: f32) -> f32 {
        let tones = self.rows.len() * self.cells();
        let mean = sum * self.header.modulation.unit().powi(2) / tones as f32;
        if mean.is_nan() {
            1e15
        } else {
            mean.clamp(1e-15, 1e15)
        }
    }
}

/// The packets in a body and their checks. One that has passed stays good.
trait Checks: Send + Sync {
    fn begin(&mut self, body: &Body);

    /// Checks the bytes that were `decoded`, as [`Payload::check`].
    fn check(&mut self, body: &Body, decoded: &mut [u8], is_aided: bool) -> Verdict;

    /// As [`Payload::keep`].
    fn keep(&mut self);

    /// Whether `decoded` gives every packet that has passed. Those that it gives needed no aid.
    fn confirm(&mut self, body: &Body, decoded: &mut [u8]) -> bool;

    /// If exactly one packet has passed and the body has no other: the body, and that packet's bytes.
    fn sole(&self) -> Option<(&[u8], Range<usize>)> {
        None
    }

    /// A body that holds every packet that has passed. It marks the `symbols` that those fill.
    fn known(&mut self, body: &Body, symbols: &mut [bool]) -> &[u8];

    /// Gives `frame` the packets that are kept.
    fn deliver(&mut self, frame: &mut Frame);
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
    /// The symbols that those are for.
    doubted: Vec<bool>,
    /// From an extrinsic value to its log likelihood ratio, in bits.
    extrinsic_scale: f32,
    /// The scrambled body that was last decoded, and whatever padding followed it.
    decoded: Vec<u8>,
    /// The nearest points to the tones that it leaves uncoded.
    uncoded: Vec<C32>,
    checks: Box<dyn Checks>,
    mapper: Mapper,
    /// The tones of the packets that have passed, and which rows those fill.
    sent: Grid,
    known_rows: Vec<bool>,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let bytes = waveform.max_padded_body();
        Self {
            body: Body {
                waveform: waveform.clone(),
                header: Header::default(),
                rows: 0..0,
                patterns: Arc::new([]),
            },
            hard: HardDemapper::new(waveform),
            soft: SoftDemapper::new(waveform),
            errors: Vec::with_capacity(waveform.max_rows()),
            decoders: Decoders::new(8 * bytes, waveform.max_outputs()),
            extrinsic: vec![0; waveform.max_outputs()],
            doubted: Vec::with_capacity(waveform.max_rows()),
            extrinsic_scale: 0.0,
            decoded: vec![0; bytes],
            uncoded: Vec::new(),
            checks: match waveform.is_dvb_t() {
                true => Box::new(Transport::new()),
                false => Box::new(Packets::new(waveform)),
            },
            mapper: Mapper::new(waveform),
            sent: waveform.dimensions().grid(),
            known_rows: Vec::with_capacity(waveform.max_rows()),
        }
    }

    /// Starts on `frame`.
    pub fn begin(&mut self, frame: &Frame) {
        if self
            .body
            .waveform
            .dimensions()
            .is_outgrown_by(frame.waveform.dimensions())
        {
            *self = Self::new(&frame.waveform);
        }
        self.body = Body::of(frame);
        self.checks.begin(&self.body);
        self.known_rows.clear();
    }

    /// Gives `frame` the packets that are kept.
    pub fn deliver(&mut self, frame: &mut Frame, errors: Errors) {
        self.checks.deliver(frame);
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
        let (body, errors) = (&self.body, &mut self.errors);
        let Some(packet) = self.checks.sole() else {
            // With many packets, no symbol may have a chance.
            let limit = HOPELESS * body.codec().checkable_variance(body.header.modulation);
            let variance = |sum| {
                unfold(
                    body.header.modulation,
                    body.mean_error(sum * body.rows.len() as f32),
                )
            };
            return errors.iter().all(|&sum| variance(sum) > limit);
        };
        (0..REFUTING_SYMBOLS).any(|_| {
            let worst = (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b]));
            worst.is_some_and(|worst| {
                errors[worst] = 0.0;
                let Range { start, end } = body.rows;
                let near = start + worst.saturating_sub(1)..end.min(start + worst + 2);
                self.soft.demap_rows(body, estimate, near);
                let (soft, packet) = (&self.soft.bits[..], packet.clone());
                (body.codec()).misdecodes(body.block(), (soft, worst), packet, &mut self.decoders)
            })
        })
    }
}

impl Payload for Decoder {
    fn tolerance(&self) -> Tolerance {
        let (body, header) = (&self.body, &self.body.header);
        let usual = Tolerance::new(header.code, header.modulation);
        // Any one of an aggregate's packets may be lucky, until the decoding is hopeless.
        let reach = if header.aggregated { HOPELESS } else { 1.0 };
        Tolerance {
            checkable: (reach * usual.checkable).min(usual.shannon),
            confirms_cheaply: body.codec().is_local()
                && !header.aggregated
                && body.block().data_bits >= LONG_BITS,
            ..usual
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
        self.uncoded.clear();
        for (row, lattice) in body.uncoded() {
            let decide = |&column: &usize| lattice.modulation.decide(estimate.tones[row][column]);
            self.uncoded.extend(lattice.columns.iter().map(decide));
        }
        Decoding {
            error_power: body.mean_error(error),
            is_plausible: is_plausible || body.header.aggregated,
        }
    }

    fn check(&mut self, is_aided: bool) -> Verdict {
        self.checks.check(&self.body, &mut self.decoded, is_aided)
    }

    fn keep(&mut self) {
        self.checks.keep();
    }

    fn confirm(&mut self, estimate: &Estimate) -> Decoding {
        let error = self.hard.measure(&self.body, estimate, &mut self.errors);
        let is_same = !self.is_refuted(estimate) && {
            self.decode(estimate);
            self.checks.confirm(&self.body, &mut self.decoded)
        };
        Decoding {
            error_power: self.body.mean_error(error),
            is_plausible: is_same,
        }
    }

    fn error_power(&mut self, estimate: &Estimate) -> f32 {
        let error = self.hard.measure(&self.body, estimate, &mut self.errors);
        self.body.mean_error(error)
    }

    fn remodulate(&mut self) {
        let (body, rows) = (&self.body, &self.body.rows);
        self.sent.set_rows(rows.end);
        self.known_rows.clear();
        self.known_rows.resize(rows.end, false);
        let bytes = self.checks.known(body, &mut self.known_rows[rows.start..]);
        if self.known_rows.contains(&true) {
            self.mapper
                .map(&body.header, bytes, &mut self.sent, rows.start);
            let places = body
                .uncoded()
                .flat_map(|(row, lattice)| lattice.columns.iter().map(move |&at| (row, at)));
            for ((row, column), &point) in places.zip(&self.uncoded) {
                self.sent[row][column] = point;
            }
        }
    }

    fn feed_back(&mut self, estimate: &Estimate, decoded: bool, spares: bool) {
        let body = &self.body;
        if !decoded {
            self.soft.demap(body, estimate);
        }
        let noises = estimate.noise.typical();
        let worst = body
            .layout()
            .data()
            .iter()
            .map(|&at| noises[at])
            .fold(0.0, f32::max);
        let sure = SURE
            * body.header.modulation.unit().powi(2)
            * f32::from(spares && estimate.noise.is_steady());
        self.doubted.clear();
        (self.doubted).extend(
            estimate.rows[body.rows.clone()]
                .iter()
                .map(|row| row.variance(worst) > sure),
        );
        let trust = body.codec().feed_back(
            body.block(),
            (&self.soft.bits, &self.doubted),
            decoded,
            &mut self.decoders,
            &mut self.extrinsic[..body.rows.len() * body.outputs()],
        );
        self.extrinsic_scale = trust * self.soft.to_ratio;
    }

    fn feedback(&self) -> Feedback<'_> {
        Feedback {
            sent: Some((&self.sent, &self.known_rows)),
            priors: Some(Priors {
                values: &self.extrinsic,
                symbols: &self.doubted,
                plans: self.body.plans(),
                phase: self.body.header.position.symbol,
                scale: self.extrinsic_scale,
            }),
        }
    }
}
