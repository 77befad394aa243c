//! Least squares on the true support: a baseline, which no receiver can be.

use super::{Factor, Solver};
use crate::compensate::sparse::envelope::Envelope;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::C32;

pub(in crate::compensate::sparse) struct Oracle {
    pub support: Vec<usize>,
    factor: Factor,
}

impl Oracle {
    pub fn new(size: usize) -> Self {
        Self {
            support: Vec::with_capacity(size),
            factor: Factor::new(size),
        }
    }
}

impl Solver for Oracle {
    fn solve(&mut self, problem: &Problem, envelope: &Envelope, clipping: &mut [C32]) -> bool {
        let support = self.support.iter().copied();
        self.factor
            .least_squares(problem, support, envelope.phases(), 0.0, clipping)
    }
}
