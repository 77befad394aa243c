//! Tones to bytes: demapping, deinterleaving, decoding and the check.

mod hard;
mod soft;

use super::{Estimate, Frame, Priors, Verdict};
use crate::fec::{Bcjr, Code, Viterbi};
use crate::waveform::Waveform;
use hard::HardDemapper;
use soft::SoftDemapper;

/// The max-log decoder overstates its certainty by about the inverse of this.
const MAX_LOG_TRUST: f32 = 0.6;

/// The last stage: decodes each frame that the compensator has not decoded already.
pub struct Demapper {
    decoder: Decoder,
}

impl Demapper {
    /// A demapper with room for the longest frame of `waveform`.
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            decoder: Decoder::new(waveform),
        }
    }

    /// Fills in the payload of an equalized frame.
    pub fn run(&mut self, frame: &mut Frame) {
        if frame.plain.is_none() && frame.has_check() {
            self.decoder.decode_plain(frame);
        }
    }
}

pub(crate) struct Decoder {
    hard: HardDemapper,
    soft: SoftDemapper,
    viterbi: Viterbi,
    bcjr: Bcjr,
    extrinsic: Vec<i16>,
    /// The scrambled body that the last call decoded, and whatever padding followed it.
    body: Vec<u8>,
    /// The payload in that body.
    pub payload: Vec<u8>,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let max_bits = 8 * waveform.max_padded_body();
        Self {
            hard: HardDemapper::new(waveform),
            soft: SoftDemapper::new(waveform),
            viterbi: Viterbi::new(max_bits),
            bcjr: Bcjr::default(),
            extrinsic: vec![0; Viterbi::soft_len(max_bits)],
            body: vec![0; waveform.max_padded_body()],
            payload: Vec::with_capacity(waveform.max_padded_body()),
        }
    }

    /// Decodes the equalized tones into the frame.
    pub fn decode_plain(&mut self, frame: &mut Frame) {
        frame.plain = Some(self.decode(frame, &frame.equalized));
        frame.payload.clone_from(&self.payload);
    }

    /// Decodes `estimate` into [`Self::payload`].
    pub fn decode(&mut self, frame: &Frame, estimate: &Estimate) -> Verdict {
        let body_len = frame.waveform.body_len(&frame.header);
        let error = if frame.header.code == Code::None {
            let error = self.hard.decide(frame, estimate);
            self.hard.pack(frame.header.modulation, &mut self.body);
            error
        } else {
            let error = self.soft.demap(frame, estimate);
            self.viterbi
                .decode(&self.soft.bits, 8 * body_len, &mut self.body);
            error
        };
        let ok = frame.waveform.format().unpack(
            &frame.header,
            &self.body[..body_len],
            &mut self.payload,
        );
        Verdict {
            ok,
            error_power: mean_error(frame, error),
        }
    }

    /// Works out what the code says of each bit of `estimate`, for [`Self::priors`]. It decodes
    /// nothing, and so spends no check.
    pub fn weigh_bits(&mut self, frame: &Frame, estimate: &Estimate) {
        self.soft.demap(frame, estimate);
        let (header, waveform) = (&frame.header, &frame.waveform);
        let outputs =
            frame.payload_rows().len() * waveform.plan(header.modulation, header.code).slots.len();
        self.bcjr.extrinsic(
            &self.soft.bits,
            8 * waveform.body_len(header),
            &mut self.extrinsic[..outputs],
        );
    }

    pub fn priors(&self) -> Priors<'_> {
        Priors {
            values: &self.extrinsic,
            scale: MAX_LOG_TRUST * self.soft.to_ratio,
        }
    }

    /// The [`Verdict::error_power`] of `estimate`, without decoding it.
    pub fn error_power(&mut self, frame: &Frame, estimate: &Estimate) -> f32 {
        mean_error(frame, self.hard.decide(frame, estimate))
    }

    /// The body that the last call decoded.
    pub fn body(&self, frame: &Frame) -> &[u8] {
        &self.body[..frame.waveform.body_len(&frame.header)]
    }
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
