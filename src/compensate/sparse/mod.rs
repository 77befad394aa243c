//! The published methods, which take clipping to be sparse in time.
//!
//! [`tones`] chooses where to measure, [`solvers`] finds the clipping from the measurement, and
//! [`recovery`] joins the two for one symbol. This file runs them over a frame, once.
//! `iterative::published` repeats that with the decoder in the loop.
//!
//! The papers are numbered as in `experiments/README.md`, which gives their titles:
//!
//! 1. Al-Safadi and Al-Naffouri, on tone reservation
//! 2. Al-Safadi, Al-Naffouri, Masood and Ali, on reliable carriers
//! 3. Al-Rabah, Masood, Ali and Al-Naffouri, on Bayesian recovery
//! 4. Amjad, García, Munir, Mezghani and Nossek, on weighted iterative hard thresholding
//! 5. Jin, Kim, Leblebici, Ye and Unser, on band-limited reconstruction

mod decisions;
mod defaults;
mod dft;
mod engine;
mod envelope;
mod limiter;
mod magnitudes;
mod options;
mod panc;
mod probe;
mod problem;
mod recovery;
mod rows;
mod solvers;
mod symbol;
#[cfg(test)]
mod tests;
mod tones;
mod workspace;

pub(crate) use defaults::Algorithm;
pub use options::{
    Bound, Corrective, Form, LevelRule, Reliability, SparseOptions, Tones, Weighting,
};
pub(crate) use probe::Probe;

use super::{Compensator, Context, Effort};
use crate::Result;
use crate::dsp::C32;
use crate::fec::Code;
use crate::receive::{Estimate, Frame, Observation, Outcome};
use crate::waveform::Dimensions;
use engine::Engine;
use rows::Rows;
use symbol::Guide;

/// One of the published methods. As a [`Compensator`] it makes one pass over a frame.
///
/// Each symbol's observed tones are taken to be `gain * sent + clipping + noise`.
pub(super) struct Sparse {
    engine: Engine,
    rows: Rows,
    /// The gain of each row's unclipped samples.
    gains: Vec<C32>,
    /// That of the last pass.
    outcome: Outcome,
    is_coded: bool,
    probe: Option<Probe>,
}

impl Sparse {
    /// Fails if the method cannot work on `waveform`.
    pub fn new(
        algorithm: Algorithm,
        dimensions: &Dimensions,
        options: &SparseOptions,
    ) -> Result<Self> {
        Ok(Self {
            engine: Engine::new(algorithm, dimensions.layout(), options)?,
            rows: Rows::new(dimensions, algorithm.reads_guards()),
            gains: Vec::with_capacity(dimensions.max_rows),
            outcome: Outcome {
                method: Some(algorithm.name()),
                ..Outcome::default()
            },
            is_coded: false,
            probe: None,
        })
    }

    /// Starts on a block. `is_coded` is `None` if that has no payload.
    pub fn begin(&mut self, seen: &Observation, is_coded: Option<bool>, effort: Effort) {
        self.rows.begin(seen);
        self.engine.set_hurried(effort != Effort::Full);
        self.engine.try_phase(is_coded.is_some());
        self.is_coded = is_coded == Some(true);
        self.forget_outcome();
    }

    /// Stops assuming that clipping keeps the phase, if that was only a trial. Returns whether it was.
    pub fn end_phase_trial(&mut self) -> bool {
        self.engine.try_phase(false)
    }

    /// Finds the clipping in each payload row of `observed`, and leaves it in the tones of
    /// `estimate`. `decisions` gives a row's soft decisions and their mean variance, if they are
    /// better than the method could make by itself.
    pub fn find_clipping<'a>(
        &mut self,
        seen: &Observation,
        observed: &Estimate,
        decisions: impl Fn(usize) -> Option<(&'a [C32], f32)>,
        estimate: &mut Estimate,
    ) {
        self.forget_outcome();
        let Self {
            engine,
            rows,
            gains,
            outcome,
            is_coded,
            probe,
        } = self;
        engine.begin_survey();
        for row in seen.map.payload_rows() {
            engine.survey(&rows.symbol(seen, observed, row, None));
        }
        let limiter = engine.find_limiter();

        let feedback = match is_coded {
            true => engine.settings().feedback,
            false => engine.settings().uncoded_feedback,
        };
        estimate.tones.flat_mut().fill(C32::ZERO);
        gains.clear();
        gains.resize(seen.map.payload_rows().end, C32::ONE);
        for (index, row) in seen.map.payload_rows().enumerate() {
            let lattices = seen.map.pattern(row).lattices.len();
            let is_needed = lattices > 1 || seen.map.indirect.is_some();
            let guide = decisions(row).filter(|_| feedback || is_needed);
            let guide = guide.map(|(means, variance)| Guide { means, variance });
            probe.iter().for_each(|probe| probe.before(index, engine));
            match engine.recover(&rows.symbol(seen, observed, row, guide)) {
                Ok(solves) => {
                    gains[row] = engine.write(seen.layout(), observed, estimate, row);
                    outcome.passes = outcome.passes.max(solves as u32);
                }
                Err(skip) => {
                    gains[row] = engine.gain_of_skipped(skip, limiter);
                    outcome.skipped += 1;
                }
            }
            probe
                .iter()
                .for_each(|probe| probe.after(index, row, engine));
        }
        outcome.clip_ratio = (outcome.passes > 0 && limiter.is_seen()).then_some(limiter.ratio);
    }

    /// Replaces the clipping that was left in `estimate` by `(observed - clipping) / gain`.
    pub fn remove_clipping(&self, observed: &Estimate, estimate: &mut Estimate) {
        estimate.noise.copy_from(&observed.noise);
        for (row, gain) in self.gains.iter().enumerate() {
            let scale = gain.inv();
            for (tone, observed) in estimate.tones[row].iter_mut().zip(&observed.tones[row]) {
                *tone = (observed - *tone) * scale;
            }
            estimate.rows[row].scale = observed.rows[row].scale * scale.norm_sqr();
        }
    }

    pub fn gains(&self) -> &[C32] {
        &self.gains
    }

    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    pub fn most_passes(&self) -> u32 {
        self.engine.settings().passes
    }

    fn forget_outcome(&mut self) {
        self.outcome = Outcome {
            method: self.outcome.method,
            ..Outcome::default()
        };
    }
}

impl Compensator for Sparse {
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome {
        let is_coded = frame.has_payload().then(|| frame.header.code != Code::None);
        self.begin(&frame.seen, is_coded, context.effort);
        self.find_clipping(&frame.seen, frame.equalized(), |_| None, estimate);
        self.remove_clipping(frame.equalized(), estimate);
        self.outcome
    }
}

/// Keeps the `count` entries that have the highest scores, in any order.
fn keep_highest(scored: &mut Vec<(f32, usize)>, count: usize) {
    if count < scored.len() {
        scored.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        scored.truncate(count);
    }
}
