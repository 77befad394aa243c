//! What the passes ask of a model of the transmitter, and of one of the receiver's converter.

use crate::compensate::block::Block;
use crate::compensate::plan::Schedule;
use crate::dsp::Grid;
use crate::receive::{ChannelFit, Estimate, NoiseModel, Observation, Outcome, SoftSymbols};

/// The models of one attempt, and how the passes treat them.
pub(super) struct Models<'a> {
    pub transmitter: &'a mut dyn TransmitterModel,
    pub converter: Option<&'a mut dyn AdcModel>,
    pub noise_model: NoiseModel,
    pub schedule: Schedule,
}

impl Models<'_> {
    pub fn report(&self) -> Outcome {
        let mut outcome = Outcome::default();
        if let Some(converter) = &self.converter {
            converter.report(&mut outcome);
        }
        self.transmitter.report(&mut outcome);
        outcome
    }
}

/// What one pass has to work with.
pub(super) struct Pass<'a> {
    pub number: u32,
    /// Whether the estimate and the decisions are still those that were probed.
    pub is_probed: bool,
    /// Whether the passes are still doing well without the decoder.
    pub is_racing: bool,
    pub block: Block<'a>,
    /// The block's.
    pub seen: &'a Observation,
    /// The equalized tones, with the receiver's saturation repaired: what the transmitter put out.
    pub observed: &'a mut Estimate,
    /// The same with the transmitter's distortion removed.
    pub estimate: &'a mut Estimate,
    pub decisions: &'a SoftSymbols,
    /// What `observed` should be if the decisions are right.
    pub expected: &'a mut Grid,
}

/// A model of the transmitter's distortion.
pub(super) trait TransmitterModel {
    /// Fills in what is expected. It may use the estimate to hold values for [`Self::correct`].
    fn predict(&mut self, pass: &mut Pass);

    /// Completes the estimate, now that the channel has been refitted.
    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate);

    /// Whether what [`Self::predict`] gave is a mean over decisions, which the channel can be
    /// refitted to.
    fn guides_refit(&self) -> bool {
        true
    }

    /// Called when the passes stop gaining. Returns whether it has something else to try.
    fn next_phase(&mut self) -> bool {
        false
    }

    fn report(&self, outcome: &mut Outcome);
}

/// A model of the receiver's saturation.
pub(super) trait AdcModel {
    /// Starts on a block. Returns the gain that makes up for what saturation took from its tones.
    fn begin(&mut self, block: Block, channel: &mut ChannelFit) -> f32;

    /// Improves `received`, given the tones that the decisions predict in its place.
    fn restore(&mut self, pass: &Pass, channel: &ChannelFit, predicted: &Grid, received: &mut Grid);

    /// Called when the passes stop gaining, with only a few symbols unresolved. Returns whether it will
    /// try those again another way.
    fn restart(&mut self) -> bool {
        false
    }

    /// What its last step cost, in the ledger's units.
    fn work(&self) -> u32;

    /// The variance of each row's restored tones, if the model can tell.
    fn variances(&self) -> &[f32] {
        &[]
    }

    fn report(&self, outcome: &mut Outcome);
}

/// A transmitter without distortion.
pub(super) struct Linear;

impl TransmitterModel for Linear {
    fn predict(&mut self, pass: &mut Pass) {
        pass.expected.copy_from(&pass.decisions.means);
    }

    fn correct(&mut self, observed: &Estimate, estimate: &mut Estimate) {
        estimate.copy_from(observed);
    }

    fn report(&self, _: &mut Outcome) {}
}
