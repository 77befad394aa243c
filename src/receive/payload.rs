//! What the engine asks of a block's code and checks.

use super::{Estimate, Feedback};
use crate::dsp::Modulation;
use crate::fec::Code;

/// The coded and checked bits of one block of symbols.
///
/// A packet that has passed its check stays good, whatever is decoded afterwards.
pub(crate) trait Payload {
    fn tolerance(&self) -> Tolerance;

    /// Decodes `estimate`, and checks nothing yet.
    fn decode(&mut self, estimate: &Estimate) -> Decoding;

    /// Checks the last decoding. Its new packets count as saved if it `is_aided` by compensation.
    fn check(&mut self, is_aided: bool) -> Verdict;

    /// Makes the bytes of the last check the block's, unless that would lose a good packet.
    fn keep(&mut self);

    /// Whether `estimate` decodes, unaided, to the packets that have all passed. That takes no
    /// check. The answer is [`Decoding::is_plausible`].
    fn confirm(&mut self, estimate: &Estimate) -> Decoding;

    /// The [`Decoding::error_power`] of `estimate`, without decoding it.
    fn error_power(&mut self, estimate: &Estimate) -> f32;

    /// Codes and maps again the packets that have passed, for [`Self::feedback`].
    fn remodulate(&mut self);

    /// Works out what the code says of each bit of `estimate`. If that has just been `decoded`, the
    /// work is not done again. If it `spares` the work, symbols whose variance leaves no doubt are left out.
    fn feed_back(&mut self, estimate: &Estimate, decoded: bool, spares: bool);

    /// The symbols that were remodulated, and the priors that were last fed back.
    fn feedback(&self) -> Feedback<'_>;
}

/// What is known of a decoding before any check.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decoding {
    /// The mean squared distance to the nearest points.
    pub error_power: f32,
    /// False if the code itself shows that no packet can pass.
    pub is_plausible: bool,
}

/// How the packets stand.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Verdict {
    /// Whether every packet is good, and how many are.
    pub complete: bool,
    pub good: usize,
}

/// How much error a payload can bear, as variances on an equalized tone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    /// Above this a check has no chance.
    pub checkable: f32,
    /// Where the rate meets Shannon's limit.
    pub shannon: f32,
    /// Whether there is a code to feed back from, and whether its decoder iterates, as LDPC's does.
    pub is_coded: bool,
    pub is_iterative: bool,
    /// Whether [`Payload::confirm`] costs far less than decoding does, and no packet is likely to be lucky.
    pub confirms_cheaply: bool,
}

impl Tolerance {
    pub fn new(code: Code, modulation: Modulation) -> Self {
        Self {
            checkable: code.codec().checkable_variance(modulation),
            shannon: code.codec().shannon_variance(modulation),
            is_coded: code != Code::None,
            is_iterative: code.is_ldpc(),
            confirms_cheaply: false,
        }
    }
}
