//! From a capture's raw values to baseband at the waveform's rate.

mod burial;
mod chunk;
mod lane;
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

use crate::Result;
use crate::dsp::simd::*;
use crate::dsp::{Band, BandLimited, Blind, C32, Estimator, RailMeter, Restoring};
use crate::waveform::Waveform;
use lane::Lane;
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
    /// The offset in these is not used.
    options: FrontEndOptions,
    /// One for each signal, with a chunk of its own. They share the work on the converter's values.
    lanes: Vec<Lane>,
    levels: Levels,
    meter: RailMeter,
    /// The capture index of the stretch's first sample, of the next to come in, and of the next to go out.
    origin: u64,
    position: u64,
    sent: u64,
    /// The cleaned samples of the block under way. They have gone out already.
    block: Vec<C32>,
    /// It runs while any lane wants it.
    restoring: Option<Restoring>,
    is_shedding: bool,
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
        let lanes = vec![Lane::new(waveform, options, 0)?];
        Ok(Self {
            lanes,
            ..Self::shared(waveform, options)?
        })
    }

    /// One with no lane yet.
    pub(crate) fn shared(waveform: &Waveform, options: &FrontEndOptions) -> Result<Self> {
        Ok(Self {
            options: *options,
            lanes: Vec::new(),
            levels: Levels::default(),
            meter: RailMeter::new(),
            origin: 0,
            position: 0,
            sent: 0,
            block: Vec::with_capacity(BLOCK),
            restoring: restoring(options, waveform.layout().band())?,
            is_shedding: false,
        })
    }

    /// Takes another signal from the next sample on. Fails if it does not fit in the capture.
    #[cfg(feature = "runtime")]
    pub(crate) fn add_lane(
        &mut self,
        waveform: &Waveform,
        options: &FrontEndOptions,
    ) -> Result<()> {
        Lane::new(waveform, options, self.position).map(|lane| self.lanes.push(lane))
    }

    /// Call it only after a gap.
    #[cfg(feature = "runtime")]
    pub(crate) fn drop_lanes(&mut self) {
        self.lanes.clear();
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
        self.consume_for(samples, std::slice::from_mut(chunk));
    }

    /// The same with a chunk for each lane, to be read with [`Chunk::for_each`].
    pub(crate) fn consume_for(&mut self, samples: &mut Vec<C32>, chunks: &mut [Chunk]) {
        self.begin(chunks, false);
        let mut rest = &mut samples[..];
        while !rest.is_empty() {
            let room = self.room();
            let (now, later) = rest.split_at_mut(room.min(rest.len()));
            vectorized!(|simd| clean(simd, now, self.options.swap_iq, &mut self.levels));
            self.position += now.len() as u64;
            self.forward(Some(now), chunks);
            if now.len() == room && self.block.is_empty() {
                self.judge(now);
            } else {
                self.block.extend_from_slice(now);
                if now.len() == room {
                    self.judge_block();
                }
            }
            if now.len() == room {
                self.conclude_block(chunks);
            }
            rest = later;
        }
        match chunks.first_mut() {
            Some(chunk) if !chunk.is_changed => std::mem::swap(samples, &mut chunk.samples),
            Some(chunk) if chunk.source.keeps_input() => {
                std::mem::swap(samples, &mut chunk.captured)
            }
            _ => {}
        }
    }

    /// Ends the stream, and gives out what was held back.
    pub fn finish(&mut self, chunk: &mut Chunk) {
        self.gap(0, chunk);
    }

    /// Breaks the stream where `lost` samples are missing (0 if their number is unknown). No
    /// frame spans a gap.
    pub fn gap(&mut self, lost: u64, chunk: &mut Chunk) {
        self.gap_for(lost, std::slice::from_mut(chunk));
    }

    /// The same with a chunk for each lane.
    pub(crate) fn gap_for(&mut self, lost: u64, chunks: &mut [Chunk]) {
        self.begin(chunks, true);
        self.judge_block();
        self.levels.saturated += self.meter.flush() as u64;
        self.levels.moved_rails |= self.meter.moved().is_some();
        self.forward(None, chunks);
        self.conclude_block(chunks);
        // I and Q values are numbered apart, so twice any later index must still fit.
        self.position = self.position.saturating_add(lost).min(u64::MAX / 4);
        (self.origin, self.sent) = (self.position, self.position);
        for (lane, chunk) in self.lanes.iter_mut().zip(chunks) {
            lane.tuner
                .iter_mut()
                .for_each(|tuner| tuner.finish(&mut chunk.samples));
            lane.source.origin = self.position;
        }
    }

    /// The totals so far. Those of saturation lag by a few thousand samples, until the stream ends.
    pub fn levels(&self) -> Levels {
        self.levels
    }

    fn begin(&self, chunks: &mut [Chunk], ends: bool) {
        for (lane, chunk) in self.lanes.iter().zip(chunks) {
            chunk.findings.clear();
            chunk.findings.reserve(256);
            chunk.is_changed =
                lane.tuner.is_some() || self.restoring.is_some() || self.lanes.len() > 1;
            (chunk.source, chunk.ends) = (lane.source, ends);
            // Otherwise the buffer goes to the reader, who would have to fill it with zeros.
            if !lane.source.keeps_input() || ends {
                chunk.captured.clear();
            }
            if chunk.is_changed || ends {
                chunk.samples.clear();
            }
        }
    }

    /// The samples that the block under way still lacks.
    fn room(&self) -> usize {
        let done = self.position - self.origin;
        let first = FIRST_BLOCKS.into_iter().find(|&end| done < end);
        (first.unwrap_or((done + 1).next_multiple_of(BLOCK as u64)) - done) as usize
    }

    /// Sends cleaned samples on, or with `None` those that were held back. If they need no change,
    /// [`Self::consume`] hands on their whole buffer.
    fn forward(&mut self, mut samples: Option<&[C32]>, chunks: &mut [Chunk]) {
        // Interpolated values lie beyond their rails, so a frame can tell both from them.
        let keeps_restored = self.options.adc == AdcMethod::Bandlimited;
        if let Some(samples) = samples.filter(|_| !keeps_restored) {
            let thinned = chunks.iter_mut().filter(|chunk| chunk.source.stride() > 1);
            thinned.for_each(|chunk| chunk.keep(self.position - samples.len() as u64, samples));
        }
        let is_wanted = self.lanes.iter().any(|lane| lane.is_restored);
        // To the lanes that take restored samples, or to the others.
        let mut send = |first: u64, samples: &[C32], is_restored: bool| {
            let lanes = self.lanes.iter_mut().zip(&mut *chunks);
            for (lane, chunk) in lanes.filter(|(lane, _)| lane.is_restored == is_restored) {
                let early = lane.source.origin.saturating_sub(first) as usize;
                let samples = samples.get(early..).unwrap_or_default();
                match &mut lane.tuner {
                    Some(tuner) => tuner.process(samples, &mut chunk.samples),
                    None if chunk.is_changed => chunk.samples.extend_from_slice(samples),
                    None => {}
                }
                if keeps_restored {
                    chunk.keep(first, samples);
                }
            }
        };
        let Some(restoring) = self.restoring.as_mut().filter(|_| is_wanted) else {
            send(self.sent, samples.unwrap_or_default(), false);
            self.sent = self.position;
            return;
        };
        while restoring.fill(&mut samples) {
            send(self.sent, restoring.raw(), false);
            let (block, restored) = restoring.restore(self.meter.rails());
            self.levels.too_dense += restored.too_dense;
            send(self.sent, block, true);
            self.sent += block.len() as u64;
        }
        for lane in self
            .lanes
            .iter_mut()
            .filter(|lane| lane.is_restored && !keeps_restored)
        {
            lane.restored_until = self.position;
        }
    }

    /// Acts on what the last block showed, and passes that on.
    fn conclude_block(&mut self, chunks: &mut [Chunk]) {
        let is_shedding = self.is_shedding;
        let wants = |lane: &Lane| {
            (lane.burial.as_ref()).map_or(lane.is_restored, |it| it.is_buried() && !is_shedding)
        };
        if !self.lanes.iter().any(wants) {
            self.forward(None, chunks);
        }
        for (lane, chunk) in self.lanes.iter_mut().zip(chunks) {
            lane.is_restored = wants(lane);
            chunk.findings.push(Finding {
                position: self.position,
                rails: self.meter.rails(),
                suspects_moved: self.meter.suspects_moved(),
                dc: lane.tuner.as_ref().map_or(C32::ZERO, Tuner::dc),
                restored_until: lane.restored_until,
            });
        }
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
        self.levels.peak = self.levels.peak.max(self.meter.peak());
        self.levels.moved_rails |= self.meter.moved().is_some();
        for lane in &mut self.lanes {
            lane.burial
                .iter_mut()
                .for_each(|burial| burial.observe(block, saturated));
            lane.tuner
                .iter_mut()
                .for_each(|tuner| tuner.track_dc(block));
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
