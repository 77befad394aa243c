//! Undoing clipping: the [`Compensator`] trait, its methods, and the stage that runs them.

mod block;
mod context;
mod engine;
mod iterative;
mod ledger;
mod lessons;
mod mending;
mod options;
mod pipeline;
mod plan;
mod prospect;
mod receiver;
mod referee;
mod remedies;
mod sparse;
mod stage;
mod survey;
mod symbols;
#[cfg(test)]
mod tests;
mod windows;

pub use context::{Context, Effort};
pub(crate) use lessons::Lessons;
pub use options::{CompensationOptions, Method};
pub(crate) use pipeline::Pipeline;
#[allow(deprecated)]
pub use receiver::Receiver;
pub(crate) use sparse::Probe;
pub use sparse::{
    Bound, Corrective, Form, LevelRule, Reliability, SparseOptions, Tones, Weighting,
};
pub use stage::Compensation;
pub use symbols::{
    Corrected, Demodulator, Priors, ResourceGrid, SymbolCompensator, Symbols, ToneKind,
};

use crate::receive::{Estimate, Frame, Outcome};

/// A way to remove the transmitter's distortion from a frame.
pub trait Compensator: Send {
    /// Corrects `estimate`, which starts as a copy of [`Frame::equalized`].
    ///
    /// The tones must stay unbiased, and their variances honest. The result is used only if it
    /// is better than the uncompensated tones, so trying costs no frame. An [`Outcome`] of zero
    /// passes says that nothing was changed.
    ///
    /// Keep nothing from one frame to the next: frames are shared out among workers.
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome;
}
