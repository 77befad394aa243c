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
    /// The best estimate of what they would have been without overflow, or nothing.
    pub restored: Vec<C32>,
    /// Whether the frame's tones were made from [`Self::restored`].
    pub is_applied: bool,
    pub options: FrontEndOptions,
    /// What the front end knew when the frame ended.
    pub finding: Finding,
    pub kind: Option<RailKind>,
    /// The share of the power that lies outside the frame's band, if it overflowed.
    pub outside: f32,
    pub runs: Vec<Run>,
    /// In the order of their samples.
    pub marks: Vec<Mark>,
    /// If there is one, each marked value is either exact or lies this far outwards.
    pub period: Option<f32>,
}

impl Excerpt {
    /// A neighbour as strong as the frame puts half the power outside its band, and the deepest
    /// saturation less than a fifth.
    const NEIGHBOUR: f32 = 0.35;

    pub fn new() -> Self {
        Self {
            samples: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            restored: Vec::with_capacity(2 * MAX_FRAME_SAMPLES),
            runs: Vec::with_capacity(64),
            marks: Vec::with_capacity(MAX_FRAME_SAMPLES),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.samples.clear();
        self.restored.clear();
        self.runs.clear();
        self.marks.clear();
        (self.kind, self.period, self.finding) = (None, None, Finding::default());
        (self.is_applied, self.outside) = (false, 0.0);
    }

    pub fn saturated_by(&self) -> SaturatedBy {
        match self.outside > Self::NEIGHBOUR {
            true => SaturatedBy::Neighbour,
            false => SaturatedBy::Frame,
        }
    }

    /// The samples that the frame's tones were made from.
    pub fn held(&self) -> &[C32] {
        match self.is_applied {
            true => &self.restored,
            false => &self.samples,
        }
    }

    /// Each value that was restored, with its index in the capture: `2n` for I and `2n + 1` for Q.
    pub fn restored_values(&self) -> impl Iterator<Item = (u64, f32)> {
        let [raw, restored] =
            [&self.samples, &self.restored].map(|x| bytemuck::cast_slice::<_, f32>(x));
        let pairs = (0u64..).zip(raw.iter().zip(restored));
        pairs
            .filter(|(_, (raw, value))| value.is_finite() && raw != value)
            .map(|(at, (_, &value))| (2 * (self.first + at / 2 * self.stride) + at % 2, value))
    }
}
