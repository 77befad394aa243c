//! The published methods, which take clipping to be sparse in time.
//!
//! [`tones`] chooses where to measure, [`solvers`] finds the clipping from the measurement, and
//! [`recovery`] joins the two for one symbol. This file runs them over a frame.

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
use crate::receive::{Estimate, Frame, Outcome};
use crate::waveform::Waveform;
use engine::Engine;
use rows::Rows;

/// One of the published methods, as a [`Compensator`].
pub(super) struct Sparse {
    algorithm: Algorithm,
    engine: Engine,
    rows: Rows,
    probe: Option<Probe>,
}

impl Sparse {
    /// Fails if the method cannot work on `waveform`.
    pub fn new(algorithm: Algorithm, waveform: &Waveform, options: &SparseOptions) -> Result<Self> {
        Ok(Self {
            algorithm,
            engine: Engine::new(algorithm, waveform.layout(), options)?,
            rows: Rows::new(waveform, algorithm == Algorithm::BandLimited),
            probe: None,
        })
    }
}

impl Compensator for Sparse {
    fn compensate(
        &mut self,
        frame: &Frame,
        estimate: &mut Estimate,
        context: &mut Context,
    ) -> Outcome {
        let Self {
            engine,
            rows,
            probe,
            ..
        } = self;
        rows.begin(frame);
        engine.begin(context.effort != Effort::Full);
        frame
            .payload_rows()
            .for_each(|row| engine.survey(&rows.symbol(frame, row)));
        let limiter = engine.find_limiter();

        let mut outcome = Outcome {
            method: Some(self.algorithm.name()),
            ..Outcome::default()
        };
        for (index, row) in frame.payload_rows().enumerate() {
            probe.iter().for_each(|probe| probe.before(index, engine));
            match engine.recover(&rows.symbol(frame, row)) {
                Ok(passes) => {
                    engine.write(frame.layout(), estimate, row);
                    outcome.passes = outcome.passes.max(passes as u32);
                }
                Err(_) => outcome.skipped += 1,
            }
            probe
                .iter()
                .for_each(|probe| probe.after(index, row, engine));
        }
        outcome.clip_ratio = (outcome.passes > 0 && limiter.is_seen()).then_some(limiter.ratio);
        outcome
    }
}

/// Keeps the `count` entries that have the highest scores, in any order.
fn keep_highest(scored: &mut Vec<(f32, usize)>, count: usize) {
    if count < scored.len() {
        scored.select_nth_unstable_by(count, |a, b| b.0.total_cmp(&a.0));
        scored.truncate(count);
    }
}
