//! What a compensator may borrow from the rest of the receiver.

use crate::dsp::{C32, Grid};
use crate::receive::{ChannelFit, Decoder, Estimate, Feedback, Frame, Refitter, Verdict};
use crate::waveform::{MAX_FRAME_SAMPLES, Mapper, Waveform};

/// The most times that one frame's CRC-32 is tried, the uncompensated try included. A damaged
/// packet therefore passes with a probability below 16 in 2^32.
const MAX_CHECKS: u32 = 16;

/// The checks that are kept for what the compensators return.
const FINAL_CHECKS: u32 = 2;

/// How hard to work on each frame. A live receiver lowers it when it falls behind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effort {
    /// Every pass that might help.
    #[default]
    Full,
    /// A third of the passes, and only the likeliest method.
    Reduced,
    /// No compensation.
    Off,
}

/// The decoder's and the equalizer's cores, lent to a [`Compensator`](super::Compensator).
pub struct Context {
    pub(crate) refitter: Refitter,
    /// A working copy of the frame's channel, for refitting.
    pub(crate) channel: ChannelFit,
    pub(super) decoder: Decoder,
    pub(super) effort: Effort,
    /// Whether the tones are wanted for their own sake, so that work goes on after a check passes.
    pub(super) polish: bool,
    /// The verdict of the check that every packet passed. The decoder then holds them.
    pub(super) passed: Option<Verdict>,
    /// The frame's excerpt without its overflow, if a method has estimated that.
    pub(super) restored: Vec<C32>,
    checks_left: u32,
    mapper: Mapper,
    /// The tones of the packets that have passed, and which rows those fill.
    sent: Grid,
    known_rows: Vec<bool>,
    known_packets: usize,
}

impl Context {
    pub(super) fn new(waveform: &Waveform, polish: bool) -> Self {
        Self {
            refitter: Refitter::new(waveform),
            channel: ChannelFit::new(waveform),
            decoder: Decoder::new(waveform),
            effort: Effort::Full,
            polish,
            passed: None,
            restored: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            checks_left: 0,
            mapper: Mapper::new(waveform),
            sent: Grid::new(waveform.max_rows(), waveform.layout().fft_size()),
            known_rows: Vec::with_capacity(waveform.max_rows()),
            known_packets: 0,
        }
    }

    /// Starts on a frame that [`Self::decoder`] has just decoded without compensation. Since the
    /// first check, `spent` more have been made.
    pub(super) fn begin(&mut self, frame: &Frame, spent: u32) {
        self.channel.copy_from(&frame.channel);
        self.passed = frame.plain.filter(|verdict| verdict.complete);
        self.restored.clear();
        self.known_rows.clear();
        (self.known_packets, self.checks_left) = (0, 0);
        if frame.has_check() {
            self.checks_left = MAX_CHECKS - FINAL_CHECKS - 1 - spent;
            self.reencode(frame);
        }
    }

    /// Decodes `estimate` and returns whether every packet's check holds, or has held before. A
    /// method can stop there. After a fixed number of tries it returns false without decoding.
    pub fn check(&mut self, frame: &Frame, estimate: &Estimate) -> bool {
        if self.passed.is_none() && self.checks_left > 0 {
            let decoding = self.decoder.decode(frame, estimate);
            if decoding.is_plausible || frame.header.aggregated {
                self.checks_left -= 1;
                self.passed = Some(self.decoder.check(frame, decoding)).filter(|v| v.complete);
                self.reencode(frame);
            }
        }
        self.passed.is_some()
    }

    /// How many of a method's usual `passes` it may spend now.
    pub fn budget(&self, passes: u32) -> u32 {
        if self.effort == Effort::Full {
            passes
        } else {
            passes.div_ceil(3)
        }
    }

    pub(super) fn checks_left(&self) -> u32 {
        self.checks_left
    }

    /// How many packets have passed.
    pub(super) fn good_packets(&self) -> usize {
        self.decoder.verified().1.len()
    }

    /// Codes and maps again the packets that have passed, if there are new ones and work goes on.
    pub(super) fn reencode(&mut self, frame: &Frame) {
        let (body, verified) = self.decoder.verified();
        if verified.len() == self.known_packets || (self.passed.is_some() && !self.polish) {
            return;
        }
        self.known_packets = verified.len();
        let (header, rows) = (&frame.header, frame.payload_rows());
        self.sent.set_rows(rows.end);
        self.mapper.map(header, body, &mut self.sent, rows.start);
        self.known_rows.clear();
        self.known_rows.resize(rows.end, self.passed.is_some());

        let (block, plan) = (frame.waveform.block(header), frame.waveform.plan(header));
        for run in verified.chunk_by(|a, b| a.end == b.start) {
            let bits = 8 * run[0].start..8 * run[run.len() - 1].end;
            let outputs = header.code.codec().determined(block, bits);
            for symbol in outputs.start.div_ceil(plan.slots.len())..outputs.end / plan.slots.len() {
                self.known_rows[rows.start + symbol] = true;
            }
        }
    }

    /// The symbols of the packets that have passed. For the others, the decoder's priors if it has
    /// just `fed_back` any.
    pub(super) fn feedback(&self, fed_back: bool) -> Feedback<'_> {
        Feedback {
            sent: Some((&self.sent, &self.known_rows)),
            priors: fed_back.then(|| self.decoder.priors()),
        }
    }
}
