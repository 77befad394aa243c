//! What a compensator may borrow from the rest of the receiver.

use super::ledger::{Book, Ledger};
use crate::receive::{Decoder, Estimate, Frame, Payload};
use crate::waveform::Waveform;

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

impl Effort {
    /// How many of the usual `passes` it allows.
    pub(super) fn budget(self, passes: u32) -> u32 {
        match self {
            Self::Full => passes,
            _ => passes.div_ceil(3),
        }
    }
}

/// The decoder, lent to a [`Compensator`](super::Compensator).
pub struct Context {
    pub(super) decoder: Decoder,
    pub(super) book: Book,
    pub(super) effort: Effort,
}

impl Context {
    pub(super) fn new(waveform: &Waveform, polishes: bool) -> Self {
        Self {
            decoder: Decoder::new(waveform),
            book: Book::new(waveform.dimensions(), polishes),
            effort: Effort::Full,
        }
    }

    pub(super) fn ledger(&mut self, has_payload: bool) -> Ledger<'_> {
        Ledger {
            book: &mut self.book,
            payload: has_payload.then_some(&mut self.decoder as &mut dyn Payload),
        }
    }

    /// Decodes `estimate` and returns whether every packet's check holds, or has held before. A
    /// method can stop there. After a fixed number of tries it returns false without decoding.
    pub fn check(&mut self, frame: &Frame, estimate: &Estimate) -> bool {
        let mut ledger = self.ledger(frame.has_payload());
        ledger.check(estimate, 0.0);
        ledger.verdict().complete
    }

    /// How many of a method's usual `passes` it may spend now.
    pub fn budget(&self, passes: u32) -> u32 {
        self.effort.budget(passes)
    }
}
