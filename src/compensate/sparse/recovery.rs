//! One symbol's way through a sparse method: decide, choose tones, solve, subtract.

use super::defaults::Settings;
use super::options::Corrective;
use super::problem::Problem;
use super::solvers::Solver;
use super::symbol::Symbol;
use super::tones::Selector;
use super::workspace::{Skip, Workspace};
use crate::dsp::C32;

/// Table 1 of paper 2, around any solver.
///
/// On the measured tones Ω, the equalized tones Y less the decisions X̂ leave the clipping's
/// spectrum: (Y − X̂)(Ω) = F(Ω) c + noise. The solver estimates c, and Y − F ĉ is decided again.
/// The optional corrective stage (section 4.3) measures once more with those better decisions.
pub(super) struct Recovery {
    pub solver: Box<dyn Solver>,
    /// The data tones of the last first stage, each with its decision.
    pub first_choice: Vec<(usize, C32)>,
    selector: Selector,
    problem: Problem,
    clipping: Vec<C32>,
}

impl Recovery {
    pub fn new(size: usize, settings: &Settings, solver: Box<dyn Solver>) -> Self {
        Self {
            solver,
            first_choice: Vec::with_capacity(size),
            selector: Selector::new(size, settings),
            problem: Problem::new(size),
            clipping: vec![C32::ZERO; size],
        }
    }

    /// Fills `work.corrected`, and returns the number of solves.
    pub fn recover(&mut self, symbol: &Symbol, work: &mut Workspace) -> Result<usize, Skip> {
        self.first_choice.clear();
        let gain = work.begin(symbol)?;
        if let Some(guide) = symbol.guide {
            self.selector.choose_guided(symbol, guide);
            return self.solve(symbol, gain, work).map(|()| 1);
        }
        self.selector
            .choose_first(symbol, &work.decisions, &work.envelope);
        self.first_choice.extend(
            self.selector
                .chosen()
                .map(|k| (k, work.decisions.points[k])),
        );
        self.solve(symbol, gain, work)?;
        if work.settings.corrective == Corrective::None || work.hurried {
            return Ok(1);
        }
        let corrected = Symbol {
            tones: &work.corrected,
            ..*symbol
        };
        self.selector
            .choose_again(&corrected, &self.clipping, &work.decisions, &work.envelope);
        // A singular second stage leaves the first estimate standing.
        Ok(self
            .solve(symbol, work.decisions.gain, work)
            .map_or(1, |()| 2))
    }

    fn solve(&mut self, symbol: &Symbol, gain: C32, work: &mut Workspace) -> Result<(), Skip> {
        self.selector
            .measure(symbol, &work.decisions.points, gain, &mut self.problem);
        self.problem.prepare(&mut work.dft);
        self.clipping.fill(C32::ZERO);
        let solved = self.problem.count > 0
            && self
                .solver
                .solve(&self.problem, &work.envelope, &mut self.clipping);
        if !solved || !self.clipping.iter().all(|value| value.is_finite()) {
            return Err(Skip::Singular);
        }
        work.error = self.problem.error_variance(&self.clipping);
        work.dft.forward(&mut self.clipping);
        for (corrected, (tone, clipping)) in work
            .corrected
            .iter_mut()
            .zip(symbol.tones.iter().zip(&self.clipping))
        {
            *corrected = tone - clipping;
        }
        work.decide(symbol, gain + self.problem.gain_error(&self.clipping));
        Ok(())
    }
}
