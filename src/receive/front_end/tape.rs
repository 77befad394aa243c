//! The capture's recent samples, kept beside sync's for the frames that are still to end.

use std::ops::Range;

use super::{AdcMethod, Chunk, Finding, Source};
use crate::dsp::simd::vectorized;
use crate::dsp::{C32, Restorer, sum_and_energy};
use crate::receive::{Damage, Excerpt, RailKind};
use crate::waveform::MAX_FRAME_SAMPLES;

/// Of a frame with more samples than this, one in so many is kept. It is odd, as the stride is.
const MOST_KEPT: usize = 3 * MAX_FRAME_SAMPLES;
const THINNING: usize = 3;

/// The share of its power that the deepest saturation leaves in a frame's band.
const OWN_SHARE: f32 = 0.8;

/// While the front end changes nothing, sync's samples are the capture's, and no copy is kept.
#[derive(Debug)]
pub(in crate::receive) struct Tape {
    source: Source,
    /// One sample in each stride, from the stretch's `first` such sample on.
    samples: Vec<C32>,
    first: u64,
    is_recording: bool,
    findings: Vec<Finding>,
}

/// Sync's samples, and the place of the first in its stretch.
pub(in crate::receive) type Baseband<'a> = (&'a [C32], i64);

impl Tape {
    pub fn new() -> Self {
        Self {
            source: Source::default(),
            samples: Vec::with_capacity(4 * MAX_FRAME_SAMPLES),
            first: 0,
            is_recording: false,
            findings: Vec::with_capacity(MAX_FRAME_SAMPLES / 32),
        }
    }

    /// Starts a new stretch.
    pub fn reset(&mut self) {
        self.samples.clear();
        self.findings.clear();
        (self.first, self.is_recording) = (0, false);
    }

    /// Takes the next chunk. `baseband` ends where that starts.
    pub fn push(&mut self, chunk: &Chunk, baseband: Baseband) {
        self.source = chunk.source;
        self.findings.extend_from_slice(&chunk.findings);
        if chunk.is_changed {
            self.record(baseband);
        }
        if self.is_recording {
            self.samples.extend_from_slice(match chunk.is_changed {
                true => &chunk.captured,
                false => &chunk.samples,
            });
        }
    }

    /// Keeps a copy from now on. Call it before changing any of sync's samples.
    pub fn record(&mut self, (baseband, base): Baseband) {
        if !self.is_recording {
            (self.first, self.is_recording) = (base.max(0) as u64, true);
            self.samples
                .extend_from_slice(&baseband[(-base).max(0) as usize..]);
        }
    }

    /// Drops what no frame needs that starts at capture index `start` or later.
    pub fn discard_before(&mut self, start: u64) {
        let unused = self.places(start..start).start.saturating_sub(self.first);
        let unused = self.samples.len().min(unused as usize);
        self.samples.drain(..unused);
        self.first += unused as u64;
        let stale = self
            .findings
            .partition_point(|finding| finding.position <= start);
        self.findings.drain(..stale.saturating_sub(1));
    }

    /// Gives back any room beyond so many of sync's `samples`.
    pub fn trim(&mut self, samples: usize) {
        let ratio = self.source.options.ratio / self.source.stride() as f64;
        self.samples.shrink_to((samples as f64 * ratio) as usize);
    }

    /// The kept samples that cover `span`, with the context that filtering and restoring it need.
    fn places(&self, span: Range<u64>) -> Range<u64> {
        let Source { origin, reach, .. } = self.source;
        let start = span
            .start
            .saturating_sub(origin + reach + Restorer::REACH as u64);
        let end = (span.end + reach).saturating_sub(origin);
        start.div_ceil(self.source.stride())..end.div_ceil(self.source.stride())
    }

    /// Whether a frame's `samples` are too many to keep, and hold little but the frame. Only against a
    /// neighbour would all be needed.
    fn can_thin(&self, samples: &[C32], span: Range<u64>, (baseband, base): Baseband) -> bool {
        let power = |samples: &[C32]| {
            let (sum, energy) = vectorized!(|simd| sum_and_energy(simd, samples, C32::ZERO));
            (energy - sum.norm_sqr() / samples.len() as f32) / samples.len() as f32
        };
        let Source {
            origin, options, ..
        } = self.source;
        let place = |at: u64| {
            (((at.saturating_sub(origin) as f64 / options.ratio) as i64 - base).max(0) as usize)
                .min(baseband.len())
        };
        samples.len() > MOST_KEPT
            && power(&baseband[place(span.start)..place(span.end)]) > OWN_SHARE * power(samples)
    }

    /// Fills a cleared `excerpt` with the capture's `span`, and its `damage` with the exact rails.
    pub fn cut(
        &self,
        span: Range<u64>,
        baseband: Baseband,
        excerpt: &mut Excerpt,
        damage: &mut Damage,
    ) {
        let (held, first) = match self.is_recording {
            true => (&self.samples[..], self.first as i64),
            false => baseband,
        };
        let (places, stride) = (self.places(span.clone()), self.source.stride());
        let [start, end] =
            [places.start, places.end].map(|at| (at as i64 - first).clamp(0, held.len() as i64));
        let own = &held[start as usize..end as usize];
        excerpt.first = self.source.origin + (first + start).max(0) as u64 * stride;
        let stride = match self.can_thin(own, span.clone(), baseband) {
            true => {
                excerpt.samples.extend(own.iter().step_by(THINNING));
                stride * THINNING as u64
            }
            false => {
                excerpt.samples.extend_from_slice(own);
                stride
            }
        };
        (excerpt.stride, excerpt.options) = (stride, self.source.options);
        let known = self
            .findings
            .partition_point(|finding| finding.position <= span.end);
        excerpt.finding = self.findings[..known].last().copied().unwrap_or_default();

        let rails = excerpt.finding.rails;
        let [start, end] = [span.start, span.end].map(|index| {
            let place = index.saturating_sub(excerpt.first).div_ceil(stride);
            excerpt.samples.len().min(place as usize)
        });
        let saturated = rails.count(&excerpt.samples[start..end]);
        damage.kind = (saturated > 0).then_some(RailKind::Exact);
        if saturated > 0 && self.source.options.adc == AdcMethod::Bandlimited {
            damage.restored.extend_from_slice(&excerpt.samples);
            rails.clamp(&mut excerpt.samples);
            damage.is_applied = true;
        }
        damage.share = saturated as f32 / (2 * (end - start)).max(1) as f32;
    }
}
