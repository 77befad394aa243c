//! IQ in, IQ out, with the saturated values restored, for use with any other decoder.

mod band;
mod blind;
mod guide;
#[cfg(test)]
mod tests;

use crate::Result;
use crate::dsp::C32;
use crate::receive::FrontEndOptions;
use crate::waveform::Waveform;
use blind::Blind;
use guide::Guide;

/// What a [`Repairer`] has done so far. I and Q count as separate values.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// The samples examined.
    pub samples: u64,
    /// The values that lay on a rail.
    pub saturated: u64,
    /// How many of them were restored from their neighbours.
    pub interpolated: u64,
    /// How many were restored from a frame, whether or not they had been interpolated.
    pub from_frames: u64,
    /// The band last found to be occupied, in cycles per sample.
    pub band: Option<(f64, f64)>,
}

impl Tally {
    /// Whether too little of the band was empty for interpolation to do well.
    pub fn is_crowded(&self) -> bool {
        self.band
            .is_none_or(|(low, high)| high - low > band::CROWDED)
    }
}

/// Restores the saturated values of a stream. Every other value comes out exactly as it went in,
/// and so does the number of samples.
///
/// The rails and the occupied band are found from the samples, a block at a time, so the output
/// lags the input until [`finish`](Self::finish). It does not depend on how the input is cut.
pub struct Repairer {
    blind: Blind,
    guide: Option<Guide>,
}

impl Repairer {
    /// Interpolates within the occupied band. It needs part of the spectrum to be empty.
    pub fn blind() -> Self {
        Self {
            blind: Blind::new(),
            guide: None,
        }
    }

    /// Also receives the frames of `waveform`, and inside them uses the receiver's estimate,
    /// which needs no spare band.
    pub fn for_waveform(waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        Ok(Self {
            blind: Blind::new(),
            guide: Some(Guide::new(waveform, front_end)?),
        })
    }

    /// Takes the next samples, and appends to `out` those that are ready.
    pub fn process(&mut self, samples: &[C32], out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.process(samples, out);
        if let Some(guide) = &mut self.guide {
            guide.process(samples, out, fresh);
        }
    }

    /// Appends all that was held back. Call it at a gap too: more samples may follow.
    pub fn finish(&mut self, out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.finish(out);
        if let Some(guide) = &mut self.guide {
            guide.finish(out, fresh);
        }
    }

    /// The totals so far.
    pub fn tally(&self) -> Tally {
        let from_frames = self.guide.as_ref().map_or(0, Guide::count);
        Tally {
            from_frames,
            ..self.blind.tally
        }
    }
}
