//! What a compensator may borrow from the rest of the receiver.

use crate::dsp::Grid;
use crate::receive::{Advice, ChannelFit, Decoder, Estimate, Frame, Refitter, Verdict};
use crate::waveform::{Mapper, USUAL_MARKS, Waveform};

/// The most times that one frame's CRC-32 is tried, the uncompensated try included. A damaged
/// frame therefore passes with a probability below 16 in 2^32.
const MAX_CHECKS: u32 = 16;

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
    /// The verdict of the check that passed. The decoder then holds its payload.
    pub(super) passed: Option<Verdict>,
    /// The true values of the frame's marks, if a method has estimated them.
    pub(super) restored: Vec<f32>,
    checks: u32,
    mapper: Mapper,
    decoded: Grid,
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
            restored: Vec::with_capacity(USUAL_MARKS),
            checks: 0,
            mapper: Mapper::new(waveform),
            decoded: Grid::new(waveform.max_rows(), waveform.layout().fft_size()),
        }
    }

    /// Starts on a frame that [`Self::decoder`] has just decoded without compensation.
    pub(super) fn begin(&mut self, frame: &Frame) {
        self.channel.copy_from(&frame.channel);
        self.passed = frame.plain.filter(|verdict| verdict.ok);
        self.restored.clear();
        self.checks = 1;
    }

    /// Decodes `estimate` and returns whether the frame's check holds, or has held before. A
    /// method can stop there. After a fixed number of tries it returns false without decoding.
    pub fn check(&mut self, frame: &Frame, estimate: &Estimate) -> bool {
        // The last two tries are kept for what the compensators return.
        if self.passed.is_none() && frame.has_check() && self.checks + 2 < MAX_CHECKS {
            self.checks += 1;
            self.passed = Some(self.decoder.decode(frame, estimate)).filter(|verdict| verdict.ok);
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

    /// Codes and maps again what the check that passed decoded. Only payload rows are filled.
    pub(crate) fn reencode(&mut self, frame: &Frame) {
        self.decoded.set_rows(frame.received.rows());
        self.mapper.map_payload(
            &frame.header,
            self.decoder.body(frame),
            &mut self.decoded,
            frame.lead.rows(),
        );
    }

    /// What the last [`Self::reencode`] gave, once a check has passed. Before that, the priors of
    /// bits that have just been `weighed`.
    pub(super) fn advice(&self, weighed: bool) -> Advice<'_> {
        match self.passed {
            Some(_) => Advice::Sent(&self.decoded),
            None if weighed => Advice::Priors(self.decoder.priors()),
            None => Advice::None,
        }
    }
}
