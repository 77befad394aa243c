//! From a capture's raw values to baseband at the waveform's rate.

mod burial;
mod chunk;
mod levels;
mod options;
mod tape;
mod tuner;

pub use chunk::Chunk;
pub(crate) use chunk::Finding;
pub(super) use chunk::Source;
pub use levels::Levels;
pub use options::{AdcMethod, FrontEndOptions};
pub(super) use tape::Tape;
pub(super) use tuner::Tuner;

use crate::dsp::simd::*;
use crate::dsp::{Band, BandLimited, Blind, C32, Estimator, RailMeter, Restoring};
use crate::waveform::Waveform;
use crate::{Error, Result};
use burial::Burial;
use levels::clean;

/// Rails and DC are judged on blocks of this many samples, wherever the caller cuts the stream.
const BLOCK: usize = RailMeter::BLOCK;

/// Where the first blocks of a stretch end. They are short, so that a strong DC is known before a
/// frame at the very start is past its short training field.
const FIRST_BLOCKS: [u64; 2] = [32, 128];

/// Rounds under a learnt spectrum. Beside a neighbour, 16 come within 1.5 dB of the limit.
const ROUNDS: usize = 16;

/// Finds the converter's rails, and brings the signal to baseband.
///
/// Each call overwrites the [`Chunk`] that it is given, which must then go to the
/// [`Synchronizer`](super::Synchronizer). Samples are treated by what the blocks before them showed.
/// So the output does not depend on how the input is cut, and nothing is held back but a
/// resampler's reach, unless [`AdcMethod::Bandlimited`] or [`AdcMethod::Spectrum`] is asked for, or
/// a neighbour's saturation buries the waveform's band.
pub struct FrontEnd {
    source: Source,
    levels: Levels,
    meter: RailMeter,
    /// The capture index of the next sample to come in, and to go out.
    position: u64,
    sent: u64,
    /// The cleaned samples of the block under way. They have gone out already.
    block: Vec<C32>,
    restoring: Option<Restoring>,
    /// If there is one, `restoring` runs only while it says so.
    burial: Option<Burial>,
    is_restoring: bool,
    is_shedding: bool,
    /// The capture index up to which values were last restored under a learnt spectrum.
    restored_until: u64,
    tuner: Option<Tuner>,
}

// Its FFT plans never change, but are trait objects, which hides that from the compiler.
impl std::panic::UnwindSafe for FrontEnd {}
impl std::panic::RefUnwindSafe for FrontEnd {}

impl FrontEnd {
    /// The most samples of a capture that restoring holds back.
    #[cfg(feature = "runtime")]
    pub(crate) const MOST_HELD: usize = Blind::RUN + Blind::REACH;

    /// Fails if the waveform does not fit in the capture, or has no spare band to interpolate with.
    pub fn new(waveform: &Waveform, options: &FrontEndOptions) -> Result<Self> {
        let FrontEndOptions { ratio, offset, .. } = *options;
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
        let tuner = retuned
            .then(|| Tuner::new(options, high - low))
            .transpose()?;
        let source = Source {
            origin: 0,
            options: *options,
            reach: tuner.as_ref().map_or(0, Tuner::reach) as u64,
        };
        let burial = (options.adc == AdcMethod::Auto && options.has_room())
            .then(|| Burial::new(options.in_capture((low, high)), source.stride() == 1));
        let restoring = restoring(options, (low, high))?;
        Ok(Self {
            source,
            levels: Levels::default(),
            meter: RailMeter::new(),
            position: 0,
            sent: 0,
            block: Vec::with_capacity(BLOCK),
            is_restoring: restoring.is_some() && burial.is_none(),
            is_shedding: false,
            restored_until: 0,
            restoring,
            burial,
            tuner,
        })
    }

    /// While it is shedding, it restores nothing that the options do not ask for by name.
    pub(crate) fn set_shedding(&mut self, is_shedding: bool) {
        self.is_shedding = is_shedding;
    }

    /// Takes the next samples of the capture.
    pub fn process(&mut self, samples: &[C32], chunk: &mut Chunk) {
        let mut input = std::mem::take(&mut chunk.input);
        input.clear();
        input.extend_from_slice(samples);
        self.consume(&mut input, chunk);
        chunk.input = input;
    }

    /// As [`Self::process`], but it may spoil the buffer, or keep it and leave another, to save a
    /// copy.
    pub(crate) fn consume(&mut self, samples: &mut Vec<C32>, chunk: &mut Chunk) {
        self.begin(chunk, false);
        let mut rest = &mut samples[..];
        while !rest.is_empty() {
            let room = self.room();
            let (now, later) = rest.split_at_mut(room.min(rest.len()));
            vectorized!(|simd| clean(simd, now, self.source.options.swap_iq, &mut self.levels));
            self.position += now.len() as u64;
            self.forward(Some(now), chunk);
            if now.len() == room && self.block.is_empty() {
                self.judge(now);
            } else {
                self.block.extend_from_slice(now);
                if now.len() == room {
                    self.judge_block();
                }
            }
            if now.len() == room {
                self.conclude_block(chunk);
            }
            rest = later;
        }
        if !chunk.is_changed {
            std::mem::swap(samples, &mut chunk.samples);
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
        self.judge_block();
        self.levels.saturated += self.meter.flush() as u64;
        self.levels.moved_rails |= self.meter.moved().is_some();
        self.forward(None, chunk);
        self.conclude_block(chunk);
        if let Some(tuner) = &mut self.tuner {
            tuner.finish(&mut chunk.samples);
        }
        // I and Q values are numbered apart, so twice any later index must still fit.
        self.position = self.position.saturating_add(lost).min(u64::MAX / 4);
        (self.source.origin, self.sent) = (self.position, self.position);
    }

    /// The totals so far. Those of saturation lag by a few thousand samples, until the stream ends.
    pub fn levels(&self) -> Levels {
        self.levels
    }

    fn begin(&self, chunk: &mut Chunk, ends: bool) {
        chunk.captured.clear();
        chunk.findings.clear();
        chunk.findings.reserve(256);
        chunk.is_changed = self.tuner.is_some() || self.restoring.is_some();
        (chunk.source, chunk.ends) = (self.source, ends);
        // Otherwise the buffer goes to the reader, who would have to fill it with zeros.
        if chunk.is_changed || ends {
            chunk.samples.clear();
        }
    }

    /// The samples that the block under way still lacks.
    fn room(&self) -> usize {
        let done = self.position - self.source.origin;
        let first = FIRST_BLOCKS.into_iter().find(|&end| done < end);
        (first.unwrap_or((done + 1).next_multiple_of(BLOCK as u64)) - done) as usize
    }

    /// Sends cleaned samples on, or with `None` those that were held back. If they need no change,
    /// [`Self::consume`] hands on their whole buffer.
    fn forward(&mut self, mut samples: Option<&[C32]>, chunk: &mut Chunk) {
        // Interpolated values lie beyond their rails, so a frame can tell both from them.
        let keeps_restored = self.source.options.adc == AdcMethod::Bandlimited;
        if let Some(samples) = samples.filter(|_| chunk.is_changed && !keeps_restored) {
            chunk.keep(self.position - samples.len() as u64, samples);
        }
        let mut send = |samples: &[C32]| {
            match &mut self.tuner {
                Some(tuner) => tuner.process(samples, &mut chunk.samples),
                None if chunk.is_changed => chunk.samples.extend_from_slice(samples),
                None => {}
            }
            if keeps_restored {
                chunk.keep(self.sent, samples);
            }
            self.sent += samples.len() as u64;
        };
        match self.restoring.as_mut().filter(|_| self.is_restoring) {
            Some(restoring) => {
                while restoring.fill(&mut samples) {
                    let (block, restored) = restoring.restore(self.meter.rails());
                    self.levels.too_dense += restored.too_dense;
                    send(block);
                }
                self.restored_until = if keeps_restored { 0 } else { self.position };
            }
            None => send(samples.unwrap_or_default()),
        }
    }

    /// Acts on what the last block showed, and passes that on.
    fn conclude_block(&mut self, chunk: &mut Chunk) {
        if let Some(burial) = &self.burial {
            let is_wanted = burial.is_buried() && !self.is_shedding;
            if self.is_restoring && !is_wanted {
                self.forward(None, chunk);
            }
            self.is_restoring = is_wanted;
        }
        chunk.findings.push(Finding {
            position: self.position,
            rails: self.meter.rails(),
            suspects_moved: self.meter.suspects_moved(),
            dc: self.tuner.as_ref().map_or(C32::ZERO, Tuner::dc),
            restored_until: self.restored_until,
        });
    }

    fn judge_block(&mut self) {
        let block = std::mem::take(&mut self.block);
        self.judge(&block);
        self.block = block;
        self.block.clear();
    }

    /// Learns from a whole block.
    fn judge(&mut self, block: &[C32]) {
        let saturated = self.meter.observe(block);
        self.levels.saturated += saturated as u64;
        if let Some(burial) = &mut self.burial {
            burial.observe(block, saturated);
        }
        self.levels.peak = self.levels.peak.max(self.meter.peak());
        self.levels.moved_rails |= self.meter.moved().is_some();
        if let Some(tuner) = &mut self.tuner {
            tuner.track_dc(block);
        }
    }
}

/// What restores saturated values before sync, if the options allow that. The band is the
/// waveform's, in cycles for each of its samples.
fn restoring(options: &FrontEndOptions, (low, high): (f64, f64)) -> Result<Option<Restoring>> {
    Ok(match options.adc {
        AdcMethod::Bandlimited => {
            // The band is widened for the carrier offset and the symbols' side lobes.
            let margin = 0.03f64.min((options.ratio - (high - low)) / 8.0);
            let (low, high) = options.in_capture((low - margin, high + margin));
            let band = Band::Complex { low, high };
            let interpolator =
                BandLimited::new(band, BandLimited::NEIGHBOURS, BandLimited::REGULARISATION)?;
            let reach = interpolator.reach();
            let estimator = Estimator::Interpolation(Some(Box::new(interpolator)));
            Some(Restoring::new(estimator, BLOCK, reach))
        }
        AdcMethod::Auto if !options.has_room() => None,
        AdcMethod::Auto | AdcMethod::Spectrum => {
            let estimator = Estimator::Spectrum(Box::new(Blind::unguarded(ROUNDS)));
            Some(Restoring::new(estimator, Blind::RUN, Blind::REACH))
        }
        _ => None,
    })
}
