//! Lines a measured output up with its input: in time, clock, carrier, gain and phase.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;

use super::acquire::acquire;
use super::{MIN_SAMPLES, energy, mean, narrow, widen};
use crate::dsp::{C32, Mixer, Retimer, phasor};
use crate::{Error, Result};

/// Below this correlation, one signal is not the other amplified. A hard limiter leaves 0.89.
const RELATED: f64 = 0.5;
/// The delay and the phase are measured on blocks of so many samples. What two oscillators do more slowly
/// than that is taken out.
const BLOCK: usize = 1024;
/// A block with less than this share of the mean energy says nothing.
const QUIET: f64 = 0.1;
/// The samples on either side that give a slope.
const SLOPE_REACH: usize = 8;

pub(super) struct Aligner {
    /// Without its mean, and on about the input's carrier.
    output: Vec<C32>,
    retimer: Retimer,
    coarse_carrier: f64,
    /// The input's sample n is the output at the time `delay + pace * n`.
    pub delay: f64,
    pub pace: f64,
    /// The carrier that is left, in cycles per sample of the input.
    fine_carrier: f64,
    /// The input's samples that the output is known to hold.
    pub span: Range<usize>,
    /// The gain that was last divided out, at the start of the span.
    pub gain: Complex64,
}

/// A block of the output as `gain` times the reference, `late` by so many samples.
struct Measurement {
    centre: f64,
    gain: Complex64,
    late: f64,
    energy: f64,
    likeness: f64,
}

impl Aligner {
    /// Starts from a piece that matches, and follows the clock outwards from it.
    pub fn new(input: &[C32], output: &[C32], bandwidth: f64) -> Result<Self> {
        let dc = mean(output);
        let mut output: Vec<_> = output.iter().map(|y| y - dc).collect();
        let found = acquire(input, &output, bandwidth);
        Mixer::new(-found.carrier).process(&mut output);
        let mut aligner = Self {
            output,
            retimer: Retimer::new(0.9),
            coarse_carrier: found.carrier,
            delay: found.lag as f64,
            pace: 1.0,
            fine_carrier: 0.0,
            span: found.piece.clone(),
            gain: Complex64::ONE,
        };
        let (middle, mut reach) = (
            found.piece.start.midpoint(found.piece.end),
            found.piece.len() / 2,
        );
        aligner.follow(input, found.piece.clone())?;
        while reach < 2 * input.len() {
            aligner.follow(
                input,
                middle.saturating_sub(reach)..input.len().min(middle + reach),
            )?;
            reach *= 2;
        }
        Ok(aligner)
    }

    /// The output's carrier over the input's, in cycles per sample.
    pub fn carrier(&self) -> f64 {
        self.coarse_carrier * self.pace + self.fine_carrier
    }

    fn read(&mut self) -> Vec<C32> {
        let (start, len, mut samples) = (self.span.start as f64, self.span.len(), Vec::new());
        let time = self.delay + self.pace * start;
        self.retimer
            .read(&self.output, (time, self.pace), len, &mut samples);
        samples.truncate(len);
        Mixer::new(-self.fine_carrier).process(&mut samples);
        samples
    }

    /// Corrects the clock and the carrier by as much of `wanted` as both signals hold without a break. The
    /// `reference` is the input, or what a model makes of it.
    pub fn follow(&mut self, reference: &[C32], wanted: Range<usize>) -> Result<()> {
        let edge = self.retimer.reach() as f64;
        let place = |time: f64| ((time - self.delay) / self.pace) as usize;
        let start = wanted.start.max(place(edge) + 1).max(SLOPE_REACH);
        let end = wanted.end.min(place(self.output.len() as f64 - edge));
        self.span = start..end.min(reference.len() - SLOPE_REACH);
        if self.span.len() < MIN_SAMPLES / 2 {
            return Err(unrelated("they hardly overlap where they match best"));
        }
        let output = self.read();
        let blocks = self.measure(reference, &output);
        // A receiver that drops samples, or a transmitter that pauses, breaks the run.
        let runs = blocks.split(|block| block.likeness.is_nan() || block.likeness < RELATED);
        let run = runs.max_by_key(|run| run.len()).unwrap_or_default();
        let (Some(first), Some(last)) = (run.first(), run.last()) else {
            let best = blocks
                .iter()
                .map(|block| block.likeness)
                .fold(0.0, f64::max);
            return Err(unrelated(&format!("they correlate by {best:.2} at best")));
        };
        // The break may lie within the block beside it.
        if first.centre > blocks[0].centre {
            self.span.start = first.centre as usize + BLOCK / 2;
        }
        if last.centre < blocks[blocks.len() - 1].centre {
            self.span.end = (last.centre as usize - BLOCK / 2).max(self.span.start);
        }

        let sum = |term: &dyn Fn(&Measurement) -> f64| {
            run.iter().map(|it| it.energy * term(it)).sum::<f64>()
        };
        let (centre, late) = (
            sum(&|it| it.centre) / sum(&|_| 1.0),
            sum(&|it| it.late) / sum(&|_| 1.0),
        );
        let spread = sum(&|it| (it.centre - centre).powi(2) + 1.0);
        let slope = sum(&|it| (it.centre - centre) * it.late) / spread;
        (self.delay, self.pace) = (self.delay + late - slope * centre, self.pace + slope);
        let neighbours = run
            .array_windows()
            .filter(|[a, b]| b.centre - a.centre == BLOCK as f64);
        let turn: Complex64 = neighbours.map(|[a, b]| b.gain * a.gain.conj()).sum();
        self.fine_carrier += turn.arg() / (TAU * BLOCK as f64);
        Ok(())
    }

    /// The blocks of the span that are not quiet.
    fn measure(&self, reference: &[C32], output: &[C32]) -> Vec<Measurement> {
        // A windowed ideal differentiator.
        let taps: [f32; SLOPE_REACH] = std::array::from_fn(|at| {
            let window = (PI / 2.0 * (at + 1) as f64 / (SLOPE_REACH + 1) as f64)
                .cos()
                .powi(2);
            (window / (at + 1) as f64) as f32 * [1.0, -1.0][at % 2]
        });
        let least = QUIET * energy(&reference[self.span.clone()]) / self.span.len() as f64;
        let block = |(start, output): (usize, &[C32])| {
            let own = &reference[start..start + output.len()];
            let slope = |n: usize| {
                (1..)
                    .zip(taps)
                    .map(|(k, tap)| (reference[n + k] - reference[n - k]) * tap)
                    .sum()
            };
            let slopes: Vec<C32> = (start..start + output.len()).map(slope).collect();
            let (own_energy, along) = (energy(own), product(&slopes, own) / energy(own));
            let gain = product(output, own) / own_energy;
            // Of the slope, only the part that is no change of gain shows a delay.
            let across = (product(output, &slopes) / gain - along.conj() * own_energy).re;
            let is_telling = own_energy > least * output.len() as f64 && 2 * output.len() >= BLOCK;
            is_telling.then(|| Measurement {
                centre: (start + output.len() / 2) as f64,
                gain,
                late: -across / (energy(&slopes) - along.norm_sqr() * own_energy),
                energy: own_energy,
                likeness: gain.norm() * (own_energy / energy(output)).sqrt(),
            })
        };
        let starts = self.span.clone().step_by(BLOCK);
        starts.zip(output.chunks(BLOCK)).filter_map(block).collect()
    }

    /// The output over the span, at the scale and the phase of the `reference`, and without either radio's DC.
    pub fn aligned(&mut self, reference: &[C32]) -> Vec<C32> {
        let mut output = self.read();
        let blocks = self.measure(reference, &output);
        let weighted = blocks
            .iter()
            .map(|block| block.energy * block.gain.norm())
            .sum::<f64>();
        let size = weighted / blocks.iter().map(|block| block.energy).sum::<f64>();
        let gain = |n: usize| {
            let next = blocks.partition_point(|block| block.centre < n as f64);
            let (a, b) = (
                blocks.get(next.saturating_sub(1))?,
                &blocks[next.min(blocks.len() - 1)],
            );
            let share = (n as f64 - a.centre) / (b.centre - a.centre).max(1.0);
            Some(Complex64::from_polar(
                size,
                a.gain.arg() + share * (b.gain / a.gain).arg(),
            ))
        };
        self.gain = gain(self.span.start).unwrap_or(Complex64::ONE);
        let gains: Vec<_> = self
            .span
            .clone()
            .map(|n| narrow(gain(n).unwrap_or(self.gain)))
            .collect();
        let expected = || {
            reference[self.span.clone()]
                .iter()
                .zip(&gains)
                .map(|(x, gain)| x * gain)
        };
        for frequency in [-self.carrier(), 0.0] {
            let tone: Vec<_> = (0..output.len())
                .map(|n| phasor(frequency * n as f64))
                .collect();
            let errors: Vec<_> = output.iter().zip(expected()).map(|(y, x)| y - x).collect();
            let dc = narrow(product(&errors, &tone) / tone.len() as f64);
            output
                .iter_mut()
                .zip(&tone)
                .for_each(|(y, tone)| *y -= dc * tone);
        }
        output
            .iter()
            .zip(&gains)
            .map(|(y, gain)| y / gain)
            .collect()
    }
}

fn product(a: &[C32], b: &[C32]) -> Complex64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| widen(a) * widen(b).conj())
        .sum()
}

fn unrelated(evidence: &str) -> Error {
    Error::setting(format!(
        "the input and the output seem unrelated: {evidence}. They must hold the same signal, with I and Q \
         in the same order. If their rates differ, give 'in_rate' and 'out_rate'"
    ))
}
