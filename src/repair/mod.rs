//! IQ in, IQ out, with the saturated values restored, for use with any other decoder.

mod band;
mod blind;
mod guide;
#[cfg(feature = "runtime")]
mod level;
mod options;
#[cfg(test)]
mod tests;

use crate::Result;
use crate::dsp::C32;
use crate::receive::FrontEndOptions;
use crate::waveform::Waveform;
use blind::BlindStream;
use guide::Guide;
#[cfg(feature = "runtime")]
pub(crate) use level::Magnitudes;
pub use options::{RepairMethod, RepairOptions};

/// What a [`Repairer`] has done so far. I and Q count as separate values.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// The samples examined.
    pub samples: u64,
    /// The values that lay on a rail.
    pub saturated: u64,
    /// How many of them lay on rails that a filter, a correction or a mixer had moved.
    pub moved: u64,
    /// How many of them were restored from their neighbours.
    pub interpolated: u64,
    /// How many were restored from a frame, whether or not they had been interpolated.
    pub from_frames: u64,
    /// The values that had wrapped round the converter's range, and were shifted back.
    pub unwrapped: u64,
    /// How far the error of the saturated values is expected to have fallen, in dB, before any
    /// was restored from a frame. Only [`RepairMethod::Spectrum`] can tell.
    pub expected_gain_db: Option<f64>,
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

/// Restores the saturated or wrapped values of a stream. Every other sample comes out exactly as it
/// went in, and so does the number of samples.
///
/// The rails and the occupied band are found from the samples, a block at a time, so the output
/// lags the input until [`finish`](Self::finish). It does not depend on how the input is cut.
pub struct Repairer {
    blind: BlindStream,
    guide: Option<Guide>,
}

impl std::fmt::Debug for Repairer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Repairer")
            .field("tally", &self.tally())
            .finish_non_exhaustive()
    }
}

impl Repairer {
    /// Restores under a spectrum that it learns: see [`RepairMethod::Spectrum`].
    pub fn blind() -> Self {
        Self {
            blind: BlindStream::learning(),
            guide: None,
        }
    }

    /// A blind repairer with the given method. Fails if a setting is out of range, or does not
    /// apply to the method.
    pub fn with_options(options: &RepairOptions) -> Result<Self> {
        Ok(Self {
            blind: BlindStream::new(options)?,
            guide: None,
        })
    }

    /// Also receives the frames of `waveform`, and inside them uses the receiver's estimate,
    /// which needs no spare band.
    pub fn for_waveform(waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        Self::blind().guided_by(waveform, front_end)
    }

    /// Adds to any blind method what [`Self::for_waveform`] adds to the default one. Call it
    /// before the first samples.
    pub fn guided_by(self, waveform: &Waveform, front_end: &FrontEndOptions) -> Result<Self> {
        Ok(Self {
            guide: Some(Guide::new(waveform, front_end)?),
            ..self
        })
    }

    /// Takes the next samples, and appends to `out` those that are ready.
    pub fn process(&mut self, samples: &[C32], out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.process(Some(samples), out);
        if let Some(guide) = &mut self.guide {
            guide.process(samples, out, fresh);
        }
    }

    /// Appends all that was held back. Call it at a gap too: more samples may follow.
    pub fn finish(&mut self, out: &mut Vec<C32>) {
        let fresh = out.len();
        self.blind.process(None, out);
        if let Some(guide) = &mut self.guide {
            guide.finish(out, fresh);
        }
    }

    /// The totals so far.
    pub fn tally(&self) -> Tally {
        let from_frames = self.guide.as_ref().map_or(0, Guide::count);
        Tally {
            from_frames,
            ..self.blind.tally()
        }
    }
}
