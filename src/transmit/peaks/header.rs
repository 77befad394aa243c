//! Lower peaks for the header, which is read before anything can be restored.

use super::PeakReducer;
use crate::dsp::C32;

/// An annihilator for the payload, and a limiter for the header. That takes far less from it than
/// removing its peaks would.
///
/// Filling the header's reserved tones would be gentler still, but it spoils the recovery of
/// the payload, since receivers take those tones for empty.
pub(super) struct SparingHeader<R> {
    pub payload: R,
    /// Over the rms: about where the payload's peaks come out.
    pub level: f32,
}

impl<R: PeakReducer> PeakReducer for SparingHeader<R> {
    fn reduce(&mut self, symbol: &mut [C32]) {
        self.payload.reduce(symbol);
    }

    fn covers_header(&self) -> bool {
        true
    }

    fn reduce_header(&mut self, symbol: &mut [C32]) {
        for sample in symbol {
            *sample *= (self.level / sample.norm()).min(1.0);
        }
    }
}
