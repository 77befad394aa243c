//! How a converter saw a frame, when a mixer and a resampler have hidden that.
//!
//! Clipping u x on each axis adds a term in -conj(x)^3 conj(u)^4. So the residual r times x^3 has a
//! spectral line at four times the rate of turning. A converter that samples at f, not far above the
//! waveform's rate, also folds its distortion d back into the band, as the comb
//! w = 1 + 2 cos(2 pi f t + phase) would. So r times conj(d) has a line at f.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use super::blend::blend;
use super::oversampler::Oversampler;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Line, LineFinder, Rotation, phasor};
use crate::receive::Observation;
use crate::waveform::Layout;

/// Enough that the third-order products of a full band do not alias.
pub(super) const OVERSAMPLING: usize = 4;

/// The most samples that share one measurement, at the waveform's rate.
const SEGMENT: usize = 4096;

/// A line's power over the mean bin's. The products are not white, so this is well above the 14
/// that would do for noise.
const SIGNIFICANT: f32 = 25.0;

/// Further out than this, in cycles per waveform sample, neither line brings anything into the band.
const FURTHEST: f64 = 1.7;

/// A converter no slower than this, over the waveform's rate, holds the whole band.
const SLOWEST: f64 = 0.85;

/// Times count the waveform's samples from the frame's first window.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sampling {
    /// What turns the frame to the converter's axes.
    turn: Line,
    comb: Option<Line>,
}

impl Sampling {
    /// Axes that turn so fast that the converter acts on the envelope alone, as one behind a real
    /// intermediate frequency does. It explains three quarters of any converter's distortion.
    pub const TURNING: Self = Self {
        turn: Line {
            frequency: 0.45,
            phase: 0.0,
        },
        comb: None,
    };

    /// The capture's own axes.
    pub fn as_captured(seen: &Observation) -> Self {
        let turn = Line {
            frequency: seen.arrival.cfo + seen.arrival.mixer_frequency,
            phase: seen.arrival.mixer_phase,
        };
        Self { turn, comb: None }
    }

    /// The same axes, sampled at the waveform's rate: `phase` of a sample before the block's own instants.
    pub fn combed(self, phase: f64) -> Self {
        let comb = Some(Line {
            frequency: 1.0,
            phase,
        });
        Self { comb, ..self }
    }

    /// Replaces oversampled `samples`, which start at `time`, with their distortion times `scale`.
    pub fn distort(
        &self,
        samples: &mut [C32],
        time: usize,
        (level, ratio): (f32, f32),
        scale: f32,
    ) {
        let unbias = libm::erff(ratio / SQRT_2).recip();
        let lines = [self.turn, self.comb.unwrap_or_default()];
        let starts = lines.map(|line| phasor(line.phase + line.frequency * time as f64));
        let depth = if self.comb.is_some() {
            2.0 * scale
        } else {
            0.0
        };
        let steps = lines.map(|line| line.frequency / OVERSAMPLING as f64);
        vectorized!(|simd| {
            let mut turns = Rotation::new(simd, steps[0]).times(simd, starts[0]);
            let mut comb = Rotation::new(simd, steps[1]).times(simd, starts[1]);
            for at in vectors(samples.len()) {
                let (x, turn) = (Complexes::load(simd, samples, at), turns.advance());
                let seen = x * turn;
                let clipped =
                    Complexes::new(seen.re.clamp(-level, level), seen.im.clamp(-level, level));
                let weight = comb.advance().re.mul_add(depth, scale);
                ((clipped.mul_conj(turn) * unbias - x) * weight).store(samples, at);
            }
        });
    }
}

/// The samples that the converter saw in a row: those of its `tones`, and the spurs.
pub(super) fn synthesize(
    oversampler: &mut Oversampler,
    (seen, row): (&Observation, usize),
    tones: &[C32],
) {
    oversampler.synthesize(tones);
    let times = (
        seen.map.mode.window_offset(row) as f64,
        1.0 / OVERSAMPLING as f64,
    );
    let size = seen.layout().fft_size() as f32;
    seen.spurs
        .add_to_samples(oversampler.periods(0..1), times, size);
}

/// Measures the [`Sampling`] of each segment of a frame.
pub(super) struct SamplingFinder {
    lines: LineFinder,
    signal: Oversampler,
    residual: Oversampler,
    row: Aligned<C32>,
    segment_rows: usize,
    segments: Vec<Sampling>,
}

impl SamplingFinder {
    pub fn new(layout: &Layout) -> Self {
        Self {
            lines: LineFinder::new(OVERSAMPLING * SEGMENT),
            signal: Oversampler::new(layout, OVERSAMPLING),
            residual: Oversampler::new(layout, OVERSAMPLING),
            row: Aligned::new(layout.stride()),
            segment_rows: 1,
            segments: Vec::with_capacity(128),
        }
    }

    pub fn of_row(&self, row: usize) -> Sampling {
        self.segments[row / self.segment_rows]
    }

    /// `predicted` holds the decisions as they would be received. Where no line shows, `guess` stays.
    pub fn measure(
        &mut self,
        seen: &Observation,
        predicted: &Grid,
        clipping: (f32, f32),
        guess: Sampling,
    ) {
        let rows = seen.received.rows();
        let count = (rows * seen.layout().symbol_len()).div_ceil(SEGMENT);
        self.segment_rows = rows.div_ceil(count);
        self.segments.clear();
        for first in (0..rows).step_by(self.segment_rows) {
            let (rows, mut sampling) = (first..rows.min(first + self.segment_rows), guess);
            let unit = clipping.0.recip();
            let cube = |samples: &mut [C32], _| {
                samples
                    .iter_mut()
                    .for_each(|x| *x = -(*x * unit).powu(3).conj());
            };
            // A comb repeats the line of the axes, so one that the probe has seen vouches for them.
            if guess.comb.is_none()
                && let Some(line) = self.find(seen, predicted, rows.clone(), -FURTHEST, cube)
            {
                sampling.turn = Line {
                    frequency: line.frequency / -4.0,
                    phase: line.phase / -4.0,
                };
            }
            let comb = sampling.comb.take();
            let distort =
                |samples: &mut [C32], time| sampling.distort(samples, time, clipping, unit);
            sampling.comb = self.find(seen, predicted, rows, SLOWEST, distort).or(comb);
            self.segments.push(sampling);
        }
    }

    /// The strongest line above `lowest` in the residual times the conjugate of what `shape` makes
    /// of each symbol's samples and its time.
    fn find(
        &mut self,
        seen: &Observation,
        predicted: &Grid,
        rows: Range<usize>,
        lowest: f64,
        shape: impl Fn(&mut [C32], usize),
    ) -> Option<Line> {
        let (start, series) = (
            seen.map.mode.window_offset(rows.start),
            &mut self.lines.series,
        );
        series.clear();
        for row in rows {
            let (time, predicted) = (seen.map.mode.window_offset(row), predicted.padded(row));
            let received = seen.received.padded(row);
            vectorized!(|simd| blend(simd, &mut self.row, (received, 1.0), (predicted, -1.0)));
            self.residual.synthesize(&self.row);
            synthesize(&mut self.signal, (seen, row), predicted);
            shape(&mut self.signal.samples, time);
            series.resize(OVERSAMPLING * (time - start).min(SEGMENT), C32::ZERO);
            let len = self.signal.len().min(OVERSAMPLING * SEGMENT - series.len());
            let pairs = self
                .residual
                .samples
                .iter()
                .zip(&self.signal.samples[..len]);
            series.extend(pairs.map(|(residual, shaped)| residual * shaped.conj()));
        }
        self.lines.search(SIGNIFICANT);
        let pace = OVERSAMPLING as f64;
        let line = self.lines.next_line((lowest / pace, FURTHEST / pace))?;
        let frequency = line.frequency * pace;
        let phase = line.phase - frequency * start as f64;
        Some(Line { frequency, phase })
    }
}
