//! Tones to bytes: demapping, deinterleaving, decoding and the checks.

mod hard;
mod soft;

use std::ops::Range;

use super::{Estimate, Frame, Outcome, Priors, Verdict};
use crate::fec::{Code, Decoders};
use crate::waveform::{Contents, Waveform};
use hard::HardDemapper;
use soft::SoftDemapper;

/// Decodes one estimate of a frame after another. A packet that has passed its check stays good.
pub(crate) struct Decoder {
    hard: HardDemapper,
    soft: SoftDemapper,
    /// A frame's equalized tones, while their decoding waits, and each symbol's squared error.
    deferred: Estimate,
    errors: Vec<f32>,
    decoders: Decoders,
    extrinsic: Vec<i16>,
    /// From an extrinsic value to its log likelihood ratio, in bits.
    extrinsic_scale: f32,
    /// The scrambled body that was last decoded, and whatever padding followed it.
    body: Vec<u8>,
    /// The body in which the most packets have passed, and the bytes that they vouch for.
    best: Vec<u8>,
    verified: Vec<Range<usize>>,
    /// What the last check found.
    pub contents: Contents,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let (bytes, contents) = (waveform.max_padded_body(), Contents::new(waveform));
        Self {
            hard: HardDemapper::new(waveform),
            soft: SoftDemapper::new(waveform),
            deferred: Estimate::new(waveform),
            errors: Vec::with_capacity(waveform.max_rows()),
            decoders: Decoders::new(8 * bytes, waveform.max_outputs()),
            extrinsic: vec![0; waveform.max_outputs()],
            extrinsic_scale: 0.0,
            body: vec![0; bytes],
            best: Vec::with_capacity(bytes),
            verified: Vec::with_capacity(contents.packets.capacity()),
            contents,
        }
    }

    /// Starts on a frame, by decoding its equalized tones into it.
    pub fn decode_plain(&mut self, frame: &mut Frame) {
        self.verified.clear();
        let decoding = self.decode(frame, &frame.equalized);
        let verdict = self.check(frame, decoding);
        frame.set_plain(verdict, &self.contents);
    }

    /// Starts on a frame as if its equalized tones had failed. They wait for
    /// [`Self::settle_plain`], which has far less to do once the frame's bytes are known.
    pub fn defer_plain(&mut self, frame: &mut Frame) {
        self.verified.clear();
        self.contents.clear();
        self.deferred.copy_from(&frame.equalized);
        let error = self.hard.measure(frame, &self.deferred, &mut self.errors);
        let verdict = Verdict {
            error_power: mean_error(frame, error),
            ..Verdict::default()
        };
        frame.set_plain(verdict, &self.contents);
    }

    /// Gives `frame` the result that [`Self::decode_plain`] would have had.
    pub fn settle_plain(&mut self, frame: &mut Frame) {
        if frame.is_complete() && self.deferred_fails(frame) {
            return;
        }
        let error_power = mean_error(frame, self.soft.demap(frame, &self.deferred));
        let (block, soft) = (frame.waveform.block(&frame.header), &self.soft.bits);
        let codec = frame.header.code.codec();
        let decoding = Decoding {
            is_plausible: codec.decode(block, soft, &mut self.decoders, &mut self.body),
            error_power,
        };
        self.verified.clear();
        let verdict = self.check(frame, decoding);
        if verdict.complete || frame.contents.packets.is_empty() {
            frame.set_plain(verdict, &self.contents);
        }
        if verdict.complete {
            (frame.improved, frame.outcome) = (None, Outcome::default());
        }
    }

    /// Whether one of the worst deferred symbols shows that they would not give the packet that
    /// has passed.
    fn deferred_fails(&mut self, frame: &Frame) -> bool {
        /// Each costs a twentieth of decoding 1500 bytes.
        const TRIED: usize = 6;
        let (block, codec) = (
            frame.waveform.block(&frame.header),
            frame.header.code.codec(),
        );
        let (errors, rows, [known]) = (&mut self.errors, frame.payload_rows(), &self.verified[..])
        else {
            return false;
        };
        (0..TRIED).any(|_| {
            let symbols = 0..errors.len();
            let worst = symbols.max_by(|&a, &b| errors[a].total_cmp(&errors[b]));
            worst.is_some_and(|worst| {
                errors[worst] = 0.0;
                let near =
                    rows.start + worst.saturating_sub(1)..rows.end.min(rows.start + worst + 2);
                self.soft.demap_rows(frame, &self.deferred, near);
                let packet = (&self.best[..], known.clone());
                codec.misdecodes(block, (&self.soft.bits, worst), packet, &mut self.decoders)
            })
        })
    }

    /// Decodes `estimate`, and checks nothing yet.
    pub fn decode(&mut self, frame: &Frame, estimate: &Estimate) -> Decoding {
        let header = &frame.header;
        let (error, is_plausible) = if header.code == Code::None {
            let error = self.hard.decide(frame, estimate);
            self.hard.pack(header.modulation, &mut self.body);
            (error, true)
        } else {
            let (error, codec) = (self.soft.demap(frame, estimate), header.code.codec());
            let (block, soft) = (frame.waveform.block(header), &self.soft.bits);
            let is_plausible = codec.decode(block, soft, &mut self.decoders, &mut self.body);
            (error, is_plausible)
        };
        Decoding {
            error_power: mean_error(frame, error),
            is_plausible,
        }
    }

    /// Checks the packets of the last decoding, and puts them in [`Self::contents`].
    pub fn check(&mut self, frame: &Frame, decoding: Decoding) -> Verdict {
        let len = frame.waveform.block(&frame.header).data_bits.div_ceil(8);
        let body = &mut self.body[..len];
        for range in &self.verified {
            body[range.clone()].copy_from_slice(&self.best[range.clone()]);
        }
        let format = frame.waveform.format();
        format.unpack(&frame.header, body, &mut self.contents);
        let good = self.contents.verified().count();
        if good > self.verified.len() {
            self.verified.clear();
            self.verified.extend(self.contents.verified());
            self.best.clear();
            self.best.extend_from_slice(body);
        }
        Verdict {
            complete: good == self.contents.packets.len(),
            good,
            error_power: decoding.error_power,
        }
    }

    /// Works out what the code says of each bit of `estimate`, for [`Self::priors`]. If it has
    /// just been `decoded`, that work is not done again.
    pub fn feed_back(&mut self, frame: &Frame, estimate: &Estimate, decoded: bool) {
        if !decoded {
            self.soft.demap(frame, estimate);
        }
        let (header, waveform) = (&frame.header, &frame.waveform);
        let outputs = frame.payload_rows().len() * waveform.plan(header).slots.len();
        let trust = header.code.codec().feed_back(
            waveform.block(header),
            &self.soft.bits,
            decoded,
            &mut self.decoders,
            &mut self.extrinsic[..outputs],
        );
        self.extrinsic_scale = trust * self.soft.to_ratio;
    }

    pub fn priors(&self) -> Priors<'_> {
        Priors {
            values: &self.extrinsic,
            scale: self.extrinsic_scale,
        }
    }

    /// The [`Verdict::error_power`] of `estimate`, without decoding it.
    pub fn error_power(&mut self, frame: &Frame, estimate: &Estimate) -> f32 {
        mean_error(frame, self.hard.decide(frame, estimate))
    }

    /// The body in which the most packets have passed, and the bytes that they vouch for.
    pub fn verified(&self) -> (&[u8], &[Range<usize>]) {
        (&self.best, &self.verified)
    }
}

/// What is known of a decoding before any check.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decoding {
    error_power: f32,
    /// False if the code itself shows that errors are left.
    pub is_plausible: bool,
}

/// From a sum of squared errors on the lattice to their mean at unit power. NaN counts as huge.
fn mean_error(frame: &Frame, sum: f32) -> f32 {
    let tones = frame.payload_rows().len() * frame.layout().data().len();
    let mean = sum * frame.header.modulation.unit().powi(2) / tones as f32;
    if mean.is_nan() {
        1e15
    } else {
        mean.clamp(1e-15, 1e15)
    }
}
