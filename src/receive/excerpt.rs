//! A frame's samples as they were captured, and what is known of their damage.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::FrontEndOptions;
use super::front_end::Finding;
use crate::dsp::{Axes, C32, Rails};
use crate::waveform::MAX_FRAME_SAMPLES;

/// How a converter's overflow shows in a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RailKind {
    /// The converter's own extreme codes.
    Exact,
    /// Ridges of values, behind a DC filter, an I/Q correction or a mixer.
    Moved,
    /// No value is on a rail, because a filter or a resampler followed.
    Filtered,
    /// Values beyond one rail came back at the other, as a careless cast makes them.
    Wrapped,
}

/// What drove the converter beyond its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SaturatedBy {
    /// The frame itself.
    Frame,
    /// Another signal in the capture, outside the frame's band.
    Neighbour,
}

/// An I or Q value that is not exact. A value with no mark is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark {
    /// The sample's place in the excerpt.
    pub index: u32,
    /// The converter's axis in the capture, pointing to where the true value may lie.
    pub outwards: C32,
    /// How far the true value may lie the other way: zero on a rail, and infinite if the value is
    /// unknown.
    pub slack: f32,
}

impl Mark {
    /// The part of `sample` that lies on its axis, measured outwards.
    #[inline(always)]
    pub fn along(&self, sample: C32) -> f32 {
        sample.re * self.outwards.re + sample.im * self.outwards.im
    }
}

/// Samples that share their rails. The axes count from the first of them.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub range: Range<usize>,
    pub axes: Axes,
    pub rails: Rails,
}

/// The capture from just before a frame to just after it, at its own rate.
#[derive(Clone, Debug, Default)]
pub(crate) struct Excerpt {
    /// Sample `n` is the capture's `first + n * stride`, after any swap of I and Q.
    pub first: u64,
    pub stride: u64,
    pub samples: Vec<C32>,
    pub options: FrontEndOptions,
    /// What the front end knew when the frame ended.
    pub finding: Finding,
}

impl Excerpt {
    pub fn new() -> Self {
        Self {
            samples: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.samples.clear();
        self.finding = Finding::default();
    }
}

/// What a converter's overflow did to an excerpt, as far as that is known.
#[derive(Clone, Debug, Default)]
pub(crate) struct Damage {
    pub kind: Option<RailKind>,
    /// The share of the I and Q values that overflowed.
    pub share: f32,
    /// The share of the power that lies outside the signal's band, if any did.
    pub outside: f32,
    pub runs: Vec<Run>,
    /// If there is one, each marked value is either exact or lies this far outwards.
    pub period: Option<f32>,
    /// The best estimate of what the samples would have been, or nothing.
    pub restored: Vec<C32>,
    /// Whether the tones were made from those.
    pub is_applied: bool,
}

impl Damage {
    /// A neighbour as strong as the frame puts half the power outside its band, and the deepest
    /// saturation less than a fifth.
    const NEIGHBOUR: f32 = 0.35;

    pub fn new() -> Self {
        Self {
            restored: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            runs: Vec::with_capacity(64),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.copy_from(&Self::default());
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.runs.clone_from(&other.runs);
        self.restored.clone_from(&other.restored);
        (self.kind, self.share, self.outside) = (other.kind, other.share, other.outside);
        (self.period, self.is_applied) = (other.period, other.is_applied);
    }

    /// Whether too many values lie on rails for that to be chance. Saturation that was moved or
    /// filtered can repeat an extreme value, but never on half a percent of them.
    pub fn is_certain(&self) -> bool {
        self.share >= 0.005
    }

    pub fn saturated_by(&self) -> SaturatedBy {
        match self.outside > Self::NEIGHBOUR {
            true => SaturatedBy::Neighbour,
            false => SaturatedBy::Frame,
        }
    }

    /// The samples that the tones were made from.
    pub fn held<'a>(&'a self, excerpt: &'a Excerpt) -> &'a [C32] {
        match self.is_applied {
            true => &self.restored,
            false => &excerpt.samples,
        }
    }

    /// Each value that was restored, with its index in the capture: `2n` for I and `2n + 1` for Q.
    pub fn restored_values<'a>(&'a self, excerpt: &'a Excerpt) -> impl Iterator<Item = (u64, f32)> {
        let [raw, restored] =
            [&excerpt.samples, &self.restored].map(|x| bytemuck::cast_slice::<_, f32>(x));
        let index = |at: u64| 2 * (excerpt.first + at / 2 * excerpt.stride) + at % 2;
        let pairs = (0u64..).zip(raw.iter().zip(restored));
        pairs
            .filter(|(_, (raw, value))| value.is_finite() && raw != value)
            .map(move |(at, (_, &value))| (index(at), value))
    }
}
