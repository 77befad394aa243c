//! An experiment's view into a method, and its way to tell the oracle the truth.

use std::any::Any;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::engine::Engine;
use super::solvers::Oracle;
use super::{Algorithm, Sparse, SparseOptions};
use crate::compensate::{Compensator, Method};
use crate::dsp::C32;
use crate::waveform::Waveform;
use crate::{Error, Result};

/// A handle that an experiment shares with one compensator.
#[derive(Clone, Default)]
pub(crate) struct Probe(Arc<Mutex<Notes>>);

#[derive(Default)]
struct Notes {
    /// The payload symbol and the sample of everything clipped.
    clipped: Vec<(usize, usize)>,
    /// The row, column and decision of each data tone measured.
    chosen: Vec<(usize, usize, C32)>,
}

impl Probe {
    /// A published `method` that reports here. With none it is the oracle: least squares on the
    /// samples given to [`Self::set_supports`].
    pub fn compensator(
        &self,
        method: Option<Method>,
        waveform: &Waveform,
        options: &SparseOptions,
    ) -> Result<Box<dyn Compensator>> {
        let algorithm = method.map_or(Ok(Algorithm::Oracle), |method| {
            method
                .algorithm()
                .ok_or_else(|| Error::setting(format!("{method} does not choose tones")))
        })?;
        Ok(Box::new(Sparse {
            probe: Some(self.clone()),
            ..Sparse::new(algorithm, waveform.dimensions(), options)?
        }))
    }

    /// States which samples were clipped in each payload symbol of the next frame.
    pub fn set_supports(
        &self,
        supports: impl IntoIterator<Item = impl IntoIterator<Item = usize>>,
    ) {
        let clipped = &mut self.notes().clipped;
        clipped.clear();
        for (symbol, support) in supports.into_iter().enumerate() {
            clipped.extend(support.into_iter().map(|sample| (symbol, sample)));
        }
    }

    /// Visits the row, column and decision of each data tone in the last frame's first stage.
    pub fn chosen(&self, mut visit: impl FnMut(usize, usize, C32)) {
        self.notes()
            .chosen
            .drain(..)
            .for_each(|(row, column, decided)| visit(row, column, decided));
    }

    pub(super) fn before(&self, symbol: usize, engine: &mut Engine) {
        let solver = engine
            .recovery()
            .map(|recovery| &mut *recovery.solver as &mut dyn Any);
        if let Some(oracle) = solver.and_then(|solver| solver.downcast_mut::<Oracle>()) {
            oracle.support.clear();
            oracle.support.extend(
                self.notes()
                    .clipped
                    .iter()
                    .filter(|c| c.0 == symbol)
                    .map(|c| c.1),
            );
        }
    }

    pub(super) fn after(&self, symbol: usize, row: usize, engine: &mut Engine) {
        let chosen = &mut self.notes().chosen;
        if symbol == 0 {
            chosen.clear();
        }
        if let Some(recovery) = engine.recovery() {
            chosen.extend(
                recovery
                    .first_choice
                    .iter()
                    .map(|&(column, decided)| (row, column, decided)),
            );
        }
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
