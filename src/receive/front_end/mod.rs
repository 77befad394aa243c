//! From a capture's raw values to baseband at the waveform's rate.

mod chunk;
mod levels;
mod marker;
mod options;
mod tuner;

pub use chunk::Chunk;
pub(crate) use chunk::Mark;
pub(super) use chunk::Source;
pub use levels::Levels;
pub use options::{AdcMethod, FrontEndOptions};

use crate::dsp::simd::*;
use crate::dsp::{Band, BandLimited, C32, Rails};
use crate::waveform::{USUAL_MARKS, Waveform};
use crate::{Error, Result};
use levels::clean;
use marker::Marker;
use tuner::Tuner;

/// Rails and DC are judged on blocks of this many samples, wherever the caller cuts the stream.
const BLOCK: usize = 512;

/// Above this ratio of rates only some samples get marks, which bounds their memory and their cost.
const MAX_MARKED_RATIO: f64 = 8.0;

/// Marks saturated values, interpolates them if asked, and brings the signal to baseband.
///
/// Each call overwrites the [`Chunk`] that it is given, which must then go to the
/// [`Synchronizer`](super::Synchronizer). The output does not depend on how the input is cut.
pub struct FrontEnd {
    source: Source,
    marker: Marker,
    levels: Levels,
    /// Cleaned samples: context that has gone out already, then the ones that wait their turn.
    staged: Vec<C32>,
    sent: usize,
    interpolator: Option<BandLimited>,
    tuner: Option<Tuner>,
}

impl FrontEnd {
    /// Fails if the waveform does not fit in the capture, or has no spare band to interpolate with.
    pub fn new(waveform: &Waveform, options: &FrontEndOptions) -> Result<Self> {
        let FrontEndOptions {
            ratio, offset, adc, ..
        } = *options;
        let (low, high) = waveform.layout().band();
        let share = (high - low) / ratio;
        let retuned = ratio != 1.0 || offset != 0.0;
        let fits = ratio > 0.0 && offset.abs() + share / 2.0 <= 0.5 + 1e-9;
        if retuned && !fits {
            return Err(Error::setting(format!(
                "{} does not fit in the capture: it fills {:.0}% of the rate and is {:.0}% off centre. \
                 Check the rate, the waveform's rate and the offset",
                waveform.name(),
                100.0 * share,
                100.0 * offset.abs()
            )));
        }
        let interpolated = adc == AdcMethod::Bandlimited;
        // The band is widened for the carrier offset and the symbols' side lobes.
        let margin = 0.03f64.min((1.0 - share) / 8.0 * ratio);
        let band = Band::Complex {
            low: offset + (low - margin) / ratio,
            high: offset + (high + margin) / ratio,
        };
        let interpolator = interpolated
            .then(|| BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION));
        let interpolator = interpolator.transpose()?;
        let source = Source {
            origin: 0,
            options: *options,
            interpolated,
        };
        Ok(Self {
            source,
            marker: Marker::new(source.mark_stride()),
            levels: Levels::default(),
            staged: Vec::with_capacity(
                2 * (BLOCK + interpolator.as_ref().map_or(0, BandLimited::reach)),
            ),
            sent: 0,
            interpolator,
            tuner: retuned
                .then(|| Tuner::new(options, high - low))
                .transpose()?,
        })
    }

    /// Takes the next samples of the capture.
    pub fn process(&mut self, mut samples: &[C32], chunk: &mut Chunk) {
        self.begin(chunk, false);
        let reach = self.interpolator.as_ref().map_or(0, BandLimited::reach);
        while !samples.is_empty() {
            if self.needs_no_staging() && samples.len() >= BLOCK {
                let start = chunk.samples.len();
                chunk.samples.extend_from_slice(&samples[..BLOCK]);
                self.examine(&mut chunk.samples[start..], &mut chunk.marks);
                samples = &samples[BLOCK..];
                continue;
            }
            let (now, later) = samples.split_at(
                samples
                    .len()
                    .min(self.sent + BLOCK + reach - self.staged.len()),
            );
            self.staged.extend_from_slice(now);
            let fresh = self.staged.len() - now.len();
            let (fresh, swap) = (&mut self.staged[fresh..], self.source.options.swap_iq);
            vectorized!(|simd| clean(simd, fresh, swap, &mut self.levels));
            samples = later;
            if self.staged.len() == self.sent + BLOCK + reach {
                self.send(BLOCK, chunk);
                self.staged.drain(..self.sent.saturating_sub(reach));
                self.sent = self.sent.min(reach);
            }
        }
    }

    /// As [`Self::process`], but it may keep the buffer and leave another, to save a copy.
    #[cfg(feature = "runtime")]
    pub(crate) fn consume(&mut self, samples: &mut Vec<C32>, chunk: &mut Chunk) {
        if !self.needs_no_staging() || !samples.len().is_multiple_of(BLOCK) {
            return self.process(samples, chunk);
        }
        std::mem::swap(samples, &mut chunk.samples);
        self.label(chunk, false);
        for block in chunk.samples.chunks_mut(BLOCK) {
            self.examine(block, &mut chunk.marks);
        }
    }

    /// Ends the stream, and gives out what was held back.
    pub fn finish(&mut self, chunk: &mut Chunk) {
        self.gap(0, chunk);
    }

    /// Breaks the stream where `lost` samples are missing (0 if their number is unknown). No
    /// frame spans a gap.
    pub fn gap(&mut self, lost: u64, chunk: &mut Chunk) {
        self.begin(chunk, true);
        self.send(self.staged.len() - self.sent, chunk);
        if let Some(tuner) = &mut self.tuner {
            tuner.finish(&mut chunk.samples);
        }
        self.staged.clear();
        self.sent = 0;
        self.source.origin = self.marker.skip(lost);
    }

    /// The totals so far.
    pub fn levels(&self) -> Levels {
        self.levels
    }

    /// Whether the next block can go out as it is.
    fn needs_no_staging(&self) -> bool {
        self.tuner.is_none() && self.interpolator.is_none() && self.staged.is_empty()
    }

    /// Cleans and marks a block that needs no staging.
    fn examine(&mut self, block: &mut [C32], marks: &mut Vec<Mark>) {
        vectorized!(|simd| clean(simd, block, self.source.options.swap_iq, &mut self.levels));
        let rails = self.marker.find_rails(block, &mut self.levels);
        self.marker
            .mark(block, rails, C32::ZERO, &mut self.levels, marks);
    }

    fn begin(&self, chunk: &mut Chunk, ends: bool) {
        chunk.samples.clear();
        self.label(chunk, ends);
    }

    fn label(&self, chunk: &mut Chunk, ends: bool) {
        chunk.marks.clear();
        chunk.marks.reserve(USUAL_MARKS);
        (chunk.source, chunk.ends) = (self.source, ends);
    }

    fn send(&mut self, len: usize, chunk: &mut Chunk) {
        let range = self.sent..self.sent + len;
        let rails = self
            .marker
            .find_rails(&self.staged[range.clone()], &mut self.levels);
        if let Some(interpolator) = &mut self.interpolator
            && rails != Rails::NONE
        {
            let repairs =
                interpolator.repair(&mut self.staged, range.clone(), rails.low, rails.high);
            self.levels.too_dense += repairs.too_dense;
        }
        let block = &self.staged[range];
        let dc = match &mut self.tuner {
            Some(tuner) => tuner.process(block, &mut chunk.samples),
            None => {
                chunk.samples.extend_from_slice(block);
                C32::ZERO
            }
        };
        self.marker
            .mark(block, rails, dc, &mut self.levels, &mut chunk.marks);
        self.sent += len;
    }
}
