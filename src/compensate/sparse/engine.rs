//! A published method, checked against a waveform and ready to run on its symbols.

use super::defaults::{Algorithm, Settings, if_given};
use super::limiter::Limiter;
use super::options::{SparseOptions, Tones};
use super::panc::Panc;
use super::recovery::Recovery;
use super::solvers;
use super::symbol::Symbol;
use super::workspace::{Skip, Workspace};
use crate::dsp::C32;
use crate::receive::Estimate;
use crate::waveform::Layout;
use crate::{Error, Result};

/// `bandlimited` needs at least this share of the tones to be empty. Each empty tone is one
/// equation, and a clipping ratio of 1.73 already clips this share of the samples.
const LEAST_SPARE: f32 = 0.05;

pub(super) struct Engine {
    work: Workspace,
    method: Method,
}

enum Method {
    Sparse(Box<Recovery>),
    Panc(Panc),
}

impl Engine {
    pub fn new(algorithm: Algorithm, layout: &Layout, options: &SparseOptions) -> Result<Self> {
        let settings = options.settings(algorithm, !layout.reserved().is_empty())?;
        check(algorithm, layout, &settings)?;
        let size = layout.fft_size();
        let method = match solvers::build(algorithm, size, &settings) {
            Some(solver) => Method::Sparse(Box::new(Recovery::new(size, &settings, solver))),
            None => Method::Panc(Panc::new(size)),
        };
        Ok(Self {
            work: Workspace::new(size, settings),
            method,
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.work.settings
    }

    /// A `hurried` method leaves out its later solves.
    pub fn set_hurried(&mut self, hurried: bool) {
        self.work.hurried = hurried;
    }

    /// Turns a trial of the `phase` assumption on or off. Returns whether that changed anything.
    pub fn try_phase(&mut self, on: bool) -> bool {
        let Workspace {
            settings, envelope, ..
        } = &mut self.work;
        let keeps_phase = settings.phase || (on && settings.tries_phase);
        std::mem::replace(&mut envelope.keeps_phase, keeps_phase) != keeps_phase
    }

    /// Forgets the symbols from which the clipping level was last found.
    pub fn begin_survey(&mut self) {
        self.work.envelope.reset();
    }

    /// Counts a symbol towards the frame's clipping level.
    pub fn survey(&mut self, symbol: &Symbol) {
        self.work.envelope.survey(symbol, &mut self.work.dft);
    }

    /// Ends the survey.
    pub fn find_limiter(&mut self) -> Limiter {
        self.work.envelope.find_limiter();
        self.work.envelope.limiter
    }

    /// Removes a symbol's clipping, and returns the solves that it took.
    pub fn recover(&mut self, symbol: &Symbol) -> Result<usize, Skip> {
        let passes = match &mut self.method {
            Method::Sparse(recovery) => recovery.recover(symbol, &mut self.work)?,
            Method::Panc(panc) => panc.recover(symbol, &mut self.work)?,
        };
        let scale = self.work.decisions.gain.inv();
        if !self
            .work
            .corrected
            .iter()
            .all(|tone| (tone * scale).is_finite())
        {
            return Err(Skip::Singular);
        }
        Ok(passes)
    }

    /// Puts the clipping of the symbol last recovered, and the distortion that is left, in `row`.
    /// Returns the symbol's gain.
    pub fn write(
        &self,
        layout: &Layout,
        observed: &Estimate,
        estimate: &mut Estimate,
        row: usize,
    ) -> C32 {
        let Workspace {
            corrected,
            decisions,
            error,
            ..
        } = &self.work;
        for (k, clipping) in estimate.tones[row].iter_mut().enumerate() {
            *clipping = observed.tones[row][k] - corrected[k] * layout.sounded_mask[k];
        }
        let left = decisions.distortion + error / decisions.gain.norm_sqr();
        estimate.set_distortion(row, left);
        decisions.gain
    }

    /// The gain of the symbol last skipped. The equalizer has scaled a clipped frame up, so a
    /// symbol that escaped the `limiter` is too large.
    pub fn gain_of_skipped(&self, skip: Skip, limiter: Limiter) -> C32 {
        let gain = self.work.decisions.gain;
        if skip == Skip::Unclipped && limiter.is_seen() && gain.norm_sqr().is_normal() {
            gain
        } else {
            C32::ONE
        }
    }

    pub fn recovery(&mut self) -> Option<&mut Recovery> {
        match &mut self.method {
            Method::Sparse(recovery) => Some(recovery),
            Method::Panc(_) => None,
        }
    }
}

/// Refuses what cannot work on `layout`.
fn check(algorithm: Algorithm, layout: &Layout, settings: &Settings) -> Result<()> {
    let (name, size, data) = (algorithm.name(), layout.fft_size(), layout.data().len());
    if_given("count", settings.count, 1..=data)?;
    if_given("corrective_count", settings.corrective_count, 1..=data)?;
    if_given("sparsity", settings.sparsity, 0..=size / 2)?;
    let empty = size - layout.active();
    if algorithm == Algorithm::BandLimited {
        if (empty as f32) < LEAST_SPARE * size as f32 {
            return Err(Error::setting(format!(
                "{name} needs spare band, but only {empty} of the waveform's {size} tones are empty: \
                 widen its guard, or choose another method"
            )));
        }
    } else if settings.tones == Tones::Reserved
        && layout.reserved().is_empty()
        && algorithm != Algorithm::Panc
    {
        return Err(Error::setting(format!(
            "{name} is set to measure on reserved tones, but the waveform has none: \
             give it some with `reserved`, or set the method's tones to reliable"
        )));
    }
    Ok(())
}
