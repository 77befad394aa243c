//! Steady tones under a block of symbols, fitted by least squares to its FFT windows.
//!
//! A spur helps to drive a converter to its rails, and shrinks there with the signal. So a model
//! of the converter must know just what was subtracted, and fit the rest as it restores the tones.

use std::f64::consts::PI;

use super::sync::Spurs;
use super::{Arrival, Observation};
use crate::dsp::{C32, Grid, phasor};
use crate::waveform::Mode;

/// Times count the waveform's samples from the first window, and values are those of the windows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SpurFit {
    lines: [Line; Spurs::MOST],
    count: usize,
    /// The time in the middle of the block.
    middle: f64,
}

/// (`amplitude` + `slope` (t - middle)) exp(j 2 pi `frequency` t). The slope takes up a small error
/// in the frequency.
#[derive(Clone, Copy, Debug, Default)]
struct Line {
    frequency: f64,
    amplitude: C32,
    slope: C32,
}

impl SpurFit {
    /// No amplitude yet, at the frequencies that sync found for `seen`.
    pub fn under(seen: &Observation) -> Self {
        let middle = seen.map.mode.window_offset(seen.map.rows()) as f64 / 2.0;
        let mut fit = Self {
            middle,
            ..Self::default()
        };
        for frequency in seen.arrival.spurs.frequencies(middle) {
            fit.lines[fit.count].frequency = frequency - seen.arrival.cfo;
            fit.count += 1;
        }
        fit
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn scaled(mut self, gain: f32) -> Self {
        for line in &mut self.lines {
            (line.amplitude, line.slope) = (line.amplitude * gain, line.slope * gain);
        }
        self
    }

    /// The mean power of their sum.
    pub fn power(&self) -> f32 {
        self.lines
            .iter()
            .map(|line| line.amplitude.norm_sqr())
            .sum()
    }

    /// Their sum at any `time`.
    pub fn at(&self, time: f64) -> C32 {
        let value = |line: &Line| self.envelope(line, time) * phasor(line.frequency * time);
        self.lines[..self.count].iter().map(value).sum()
    }

    /// Adds them, times `gain`, to `samples` that lie `pace` apart from `time` on.
    pub fn add_to_samples(&self, samples: &mut [C32], (time, pace): (f64, f64), gain: f32) {
        for line in &self.lines[..self.count] {
            let middle = time + pace * samples.len() as f64 / 2.0;
            let mut value = self.envelope(line, middle) * phasor(line.frequency * time) * gain;
            let step = phasor(line.frequency * pace);
            for sample in samples.iter_mut() {
                *sample += value;
                value *= step;
            }
        }
    }

    fn envelope(&self, line: &Line, time: f64) -> C32 {
        line.amplitude + line.slope * (time - self.middle) as f32
    }
}

/// Carries a [`SpurFit`] to the tones and back.
pub(crate) struct SpurShapes {
    /// For each line: its tones in a window that starts at time 0, at unit amplitude.
    tones: Grid,
}

impl SpurShapes {
    pub fn new(fft_size: usize) -> Self {
        Self {
            tones: Grid::new(Spurs::MOST, fft_size),
        }
    }

    /// Turns to the frequencies of `fit`. Each line's tones are a Dirichlet kernel.
    pub fn tune(&mut self, fit: &SpurFit) {
        let size = self.tones.columns();
        for (index, line) in fit.lines[..fit.count].iter().enumerate() {
            for (column, tone) in self.tones[index].iter_mut().enumerate() {
                let apart = line.frequency - (column as f64 - (size / 2) as f64) / size as f64;
                let angle = PI * apart + 1e-12;
                let height = (angle * size as f64).sin() / angle.sin();
                *tone = phasor(apart * (size - 1) as f64 / 2.0) * height as f32;
            }
        }
    }

    /// Adds `fit`, times `gain`, to each row of `tones`.
    pub fn add(&self, fit: &SpurFit, gain: f32, place: (&Mode, &Arrival), tones: &mut Grid) {
        for (index, line) in fit.lines[..fit.count].iter().enumerate() {
            for row in 0..tones.rows() {
                let (time, shape) = self.in_row(index, line, place, row);
                let amplitude = fit.envelope(line, time) * gain;
                for (tone, shape) in tones[row].iter_mut().zip(shape) {
                    *tone += shape * amplitude;
                }
            }
        }
    }

    /// Adds to `fit` what explains `tones` beyond the `expected`. With nothing expected, the data
    /// is noise to it, and the slopes stay as they are.
    pub fn refit(
        &self,
        fit: &mut SpurFit,
        place: (&Mode, &Arrival),
        tones: &Grid,
        expected: Option<&Grid>,
    ) {
        let (rows, size) = (tones.rows(), tones.columns() as f32);
        for (index, line) in fit.lines[..fit.count].iter_mut().enumerate() {
            let (mut sum, mut moment, mut spread) = (C32::ZERO, C32::ZERO, f32::MIN_POSITIVE);
            for row in 0..rows {
                let (time, shape) = self.in_row(index, line, place, row);
                let error = |at| tones[row][at] - expected.map_or(C32::ZERO, |all| all[row][at]);
                let products = shape
                    .enumerate()
                    .map(|(at, shape)| error(at) * shape.conj());
                let (amplitude, lever) = (products.sum::<C32>(), (time - fit.middle) as f32);
                sum += amplitude;
                moment += amplitude * lever;
                spread += lever * lever;
            }
            // A line of unit amplitude has the energy size^2 in a row.
            line.amplitude += sum / (rows as f32 * size * size);
            if expected.is_some() {
                line.slope += moment / (spread * size * size);
            }
        }
    }

    /// The time in the middle of a row's window, and the tones of a line there. A window that has
    /// slipped was rotated back, which turns them.
    fn in_row(
        &self,
        index: usize,
        line: &Line,
        (mode, arrival): (&Mode, &Arrival),
        row: usize,
    ) -> (f64, impl Iterator<Item = C32> + use<'_>) {
        let (size, slip) = (self.tones.columns(), arrival.slips.of(row) as f64);
        let (start, turn) = (mode.window_offset(row) as f64 + slip, -slip / size as f64);
        let (mut factor, step) = (
            phasor(line.frequency * start - turn * (size / 2) as f64),
            phasor(turn),
        );
        let tones = self.tones[index].iter().map(move |tone| {
            let tone = tone * factor;
            factor *= step;
            tone
        });
        (start + size as f64 / 2.0, tones)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Fft;
    use crate::dsp::testing::worst_error;
    use crate::waveform::Waveform;

    #[test]
    fn finds_the_tone_whose_samples_were_transformed() {
        let (waveform, arrival, rows) = (Waveform::wifi(), Arrival::default(), 30);
        let (mode, mut truth) = (waveform.first_mode(), SpurFit::default());
        (truth.count, truth.middle) = (1, mode.window_offset(rows) as f64 / 2.0);
        truth.lines[0] = Line {
            frequency: 0.1371,
            amplitude: C32::new(0.3, -0.2),
            slope: C32::new(0.0, 1e-5),
        };
        let mut tones = Grid::new(rows, 64);
        for row in 0..rows {
            let start = mode.window_offset(row);
            for (n, sample) in tones[row].iter_mut().enumerate() {
                *sample = truth.at((start + n) as f64) * phasor(n as f64 / 2.0);
            }
        }
        Fft::new(64).forward_rows(&mut tones);

        let (mut fit, mut shapes) = (truth.scaled(0.0), SpurShapes::new(64));
        let mut got = Grid::new(rows, 64);
        shapes.tune(&fit);
        for _ in 0..2 {
            shapes.refit(&mut fit, (mode, &arrival), &tones, Some(&got));
            got.flat_mut().fill(C32::ZERO);
            shapes.add(&fit, 1.0, (mode, &arrival), &mut got);
        }
        assert!(worst_error(got.flat(), tones.flat()) < 0.02);
        assert!((fit.at(700.0) - truth.at(700.0)).norm() < 1e-3);
    }
}
