//! What the passes ask of a model of the transmitter, and of one of the receiver's converter.

use crate::dsp::Grid;
use crate::receive::{ChannelFit, Estimate, Frame, NoiseModel, Outcome, SoftSymbols};

/// The models of one attempt.
pub(super) struct Models<'a> {
    pub transmitter: &'a mut dyn TransmitterModel,
    pub converter: Option<&'a mut dyn AdcModel>,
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
    pub frame: &'a Frame,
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

    /// The most passes that it wants over a frame.
    fn most_passes(&self) -> u32 {
        u32::MAX
    }

    /// Whether a pass or two usually do. Only such a model is asked to [revisit](Self::revisit).
    fn is_quick(&self) -> bool {
        false
    }

    /// Corrects one row of the estimate again from its new decisions, with the model as it is.
    fn revisit(&mut self, _pass: &mut Pass, _row: usize) {}

    fn noise_model(&self) -> NoiseModel {
        NoiseModel::BeforeChannel
    }

    /// Called when the passes stop gaining. Returns whether it has something else to try.
    fn next_phase(&mut self) -> bool {
        false
    }

    fn report(&self, outcome: &mut Outcome);
}

/// A model of the receiver's saturation.
pub(super) trait AdcModel {
    /// Writes the received tones to start from, and scales the channel to suit them.
    fn begin(&mut self, frame: &Frame, channel: &mut ChannelFit, received: &mut Grid);

    /// Improves `received`, given the tones that the decisions predict in its place.
    fn restore(&mut self, pass: &Pass, channel: &ChannelFit, predicted: &Grid, received: &mut Grid);

    /// Whether its passes gain fast even without the decoder, and on each row by itself. Only such a
    /// model is asked to [revisit](Self::revisit).
    fn is_quick(&self) -> bool {
        false
    }

    /// As [`Self::restore`], for one row.
    fn revisit(
        &mut self,
        _: (&Pass, usize),
        _: &ChannelFit,
        _predicted: &Grid,
        _received: &mut Grid,
    ) {
    }

    /// Whether the last pass left some symbols unresolved, but only a few.
    fn is_nearly_done(&self) -> bool {
        false
    }

    /// Called when the passes stop gaining. Returns whether it will try again another way.
    fn restart(&mut self) -> bool {
        false
    }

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

    fn noise_model(&self) -> NoiseModel {
        NoiseModel::AfterChannel
    }

    fn report(&self, _: &mut Outcome) {}
}
