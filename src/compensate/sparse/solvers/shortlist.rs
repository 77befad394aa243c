//! Least squares on the samples that score highest.

use super::Factor;
use crate::compensate::sparse::keep_highest;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

pub(super) struct Shortlist {
    /// The chosen samples, each after its score.
    chosen: Vec<(f32, usize)>,
    factor: Factor,
}

impl Shortlist {
    pub fn new(size: usize) -> Self {
        Self {
            chosen: Vec::with_capacity(size),
            factor: Factor::new(size),
        }
    }

    /// Chooses the samples of the `count` highest `scores`, leaving out any that scores nothing.
    pub fn choose(&mut self, count: usize, scores: impl Iterator<Item = f32>) {
        self.chosen.clear();
        self.chosen
            .extend(scores.zip(0..).filter(|&(score, _)| score > 0.0));
        keep_highest(&mut self.chosen, count);
    }

    /// Sets `clipping` to the best fit on them. False, with no change, if it is singular.
    pub fn fit(&mut self, problem: &Problem, phases: Option<&[C32]>, clipping: &mut [C32]) -> bool {
        let samples = self.chosen.iter().map(|&(_, sample)| sample);
        self.factor
            .least_squares(problem, samples, phases, 0.0, clipping)
    }
}
