//! Restoring a signal of which nothing is known, without making it worse.
//!
//! The estimator takes the signal for Gaussian. Pulses and constant envelopes are not, and their
//! peaks may hardly pass the rail. So each run is also clamped a little lower and restored, and
//! the values whose truth is known say what share of the estimates to believe.

use std::ops::{AddAssign, Range};

use super::trial::{Trial, is_gaussian};
use super::{Fit, Overflow, Restorer};
use crate::dsp::{Axes, C32, Rails, RidgeFinder};

/// Enough for half a band that is 10% saturated to come within 1 dB of its limit.
const ROUNDS: usize = 36;
/// Wrapped values are decided in a few rounds, or not at all.
const WRAP_ROUNDS: usize = 12;
/// The trial clamps half as many more values as are saturated, but at least this many, and at most
/// this share of those that are not. With as many more, it was too hopeful on clean pulses.
const TRIED: (usize, f32) = (48, 0.2);

/// What became of a run's damaged values. I and Q count separately.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Restored {
    pub saturated: u64,
    /// How many of those lay on moved rails, and how many were changed.
    pub moved: u64,
    pub changed: u64,
    pub unwrapped: u64,
    /// How many lay too close together to interpolate.
    pub too_dense: u64,
    /// The squared error that the saturated values are expected to have had, and to have now.
    pub error_before: f64,
    pub error_after: f64,
}

impl AddAssign for Restored {
    fn add_assign(&mut self, other: Self) {
        self.saturated += other.saturated;
        self.moved += other.moved;
        self.changed += other.changed;
        self.unwrapped += other.unwrapped;
        self.too_dense += other.too_dense;
        self.error_before += other.error_before;
        self.error_after += other.error_after;
    }
}

#[derive(Clone)]
pub(crate) struct Blind {
    /// Whether each run gets a trial.
    is_guarded: bool,
    rounds: usize,
    restorer: Restorer,
    ridge_finder: RidgeFinder,
    aligned: Vec<C32>,
    clamped: Vec<C32>,
    changes: Vec<C32>,
    distances: Vec<f32>,
}

impl Blind {
    /// The samples that share one search for moved rails and one trial.
    pub const RUN: usize = 8 * Restorer::HOP;
    /// The context that a range should have on either side.
    pub const REACH: usize = Restorer::REACH;

    pub fn new() -> Self {
        let samples = || Vec::with_capacity(Self::RUN + 2 * Self::REACH);
        Self {
            is_guarded: true,
            rounds: ROUNDS,
            restorer: Restorer::new(),
            ridge_finder: RidgeFinder::new(),
            aligned: samples(),
            clamped: samples(),
            changes: samples(),
            distances: Vec::with_capacity(2 * Self::RUN),
        }
    }

    /// One that believes its estimates after so many `rounds`. It suits a receiver, which wants
    /// only the distortion gone from its own band.
    pub fn unguarded(rounds: usize) -> Self {
        Self {
            is_guarded: false,
            rounds,
            ..Self::new()
        }
    }

    /// Restores `out`, a copy of `samples[range]`. The samples must be finite, and `exact` are
    /// the rails that their codes show. Values that stay as they are keep every bit.
    pub fn restore(
        &mut self,
        samples: &[C32],
        range: Range<usize>,
        exact: Rails,
        out: &mut [C32],
    ) -> Restored {
        let mut restored = Restored::default();
        for (context, range, out) in runs(samples.len(), range, out) {
            restored += self.restore_run(&samples[context], range, exact, out);
        }
        restored
    }

    /// Restores `out`, a copy of `samples[range]`, on rails that the caller has found, and with no
    /// trial. The `axes` count from the start of the range.
    pub fn unsaturate(
        &mut self,
        samples: &[C32],
        range: Range<usize>,
        axes: Axes,
        rails: Rails,
        rounds: usize,
        out: &mut [C32],
    ) {
        // Further away, the rails may be others.
        let lead = range.start.min(Self::REACH);
        let samples = &samples[range.start - lead..samples.len().min(range.end + Self::REACH)];
        for (context, range, out) in runs(samples.len(), lead..lead + range.len(), out) {
            let axes = axes.advanced(context.start as f64 - lead as f64);
            axes.align(&samples[context], &mut self.aligned);
            self.estimate(range.clone(), rails, rounds);
            self.apply(axes.advanced(range.start as f64), out);
        }
    }

    /// Shifts back the values that have wrapped in `out`, a copy of `samples`. Returns the period
    /// if there were any.
    pub fn unwrap(&mut self, samples: &[C32], out: &mut [C32]) -> Option<f32> {
        let (overflow, mut period) = (Overflow::wrapping(samples), None);
        for (context, range, out) in runs(samples.len(), 0..samples.len(), out) {
            period = period.or(self.unwrap_run(&samples[context], range, overflow, out));
        }
        period
    }

    fn restore_run(
        &mut self,
        samples: &[C32],
        range: Range<usize>,
        exact: Rails,
        out: &mut [C32],
    ) -> Restored {
        let on_exact = exact.count(samples);
        let moved = self
            .ridge_finder
            .find(samples)
            .filter(|moved| moved.outnumber(on_exact));
        if moved.is_none() && on_exact == 0 {
            self.unwrap_run(samples, range, Overflow::wrapping(samples), out);
            return Restored {
                unwrapped: self.changed(),
                ..Restored::default()
            };
        }
        let (axes, rails) =
            moved.map_or((Axes::default(), exact), |moved| (moved.axes, moved.rails));
        axes.align(samples, &mut self.aligned);
        let saturated = rails.count(&self.aligned[range.clone()]) as u64;
        let trial = (saturated > 0 && self.is_guarded)
            .then(|| self.trial(rails))
            .flatten();

        let fit = self.estimate(range.clone(), rails, self.rounds);
        let changes: &mut [f32] = bytemuck::cast_slice_mut(&mut self.changes);
        let energy: f64 = changes
            .iter()
            .map(|&change| f64::from(change).powi(2))
            .sum();
        let (share, trial_fall) = trial.map_or((f32::from(!self.is_guarded), 1.0), |trial| {
            let share = trial.share(energy / saturated as f64, is_gaussian(&self.aligned, rails));
            (share, trial.error_left())
        });
        changes.iter_mut().for_each(|change| *change *= share);
        let changed = self.changed();
        self.apply(axes.advanced(range.start as f64), out);

        // The estimator's own variances, or the trial, whichever promises less.
        let error_before = energy + fit.variance;
        let modelled = energy * f64::from(1.0 - share).powi(2) + fit.variance;
        Restored {
            saturated,
            moved: if moved.is_some() { saturated } else { 0 },
            changed,
            error_before,
            error_after: modelled.max(error_before * trial_fall),
            ..Restored::default()
        }
    }

    fn unwrap_run(
        &mut self,
        samples: &[C32],
        range: Range<usize>,
        overflow: Overflow,
        out: &mut [C32],
    ) -> Option<f32> {
        let fit = self
            .restorer
            .restore(samples, range, (overflow, WRAP_ROUNDS), &mut self.changes);
        self.apply(Axes::default(), out);
        fit.period
    }

    /// Fills [`Self::changes`] for a range of [`Self::aligned`].
    fn estimate(&mut self, range: Range<usize>, rails: Rails, rounds: usize) -> Fit {
        let work = (Overflow::Saturates(rails), rounds);
        self.restorer
            .restore(&self.aligned, range, work, &mut self.changes)
    }

    fn changed(&self) -> u64 {
        let changes: &[f32] = bytemuck::cast_slice(&self.changes);
        changes.iter().filter(|&&change| change != 0.0).count() as u64
    }

    /// Adds the changes, which lie on `axes`, to `out`.
    fn apply(&mut self, axes: Axes, out: &mut [C32]) {
        axes.unalign(&mut self.changes);
        let changes: &[f32] = bytemuck::cast_slice(&self.changes);
        let values: &mut [f32] = bytemuck::cast_slice_mut(out);
        for (value, &change) in values.iter_mut().zip(changes) {
            if change != 0.0 && (*value + change).is_finite() {
                *value += change;
            }
        }
    }

    fn trial(&mut self, rails: Rails) -> Option<Trial> {
        let lowered = self.lowered(rails)?;
        self.clamped.clone_from(&self.aligned);
        lowered.clamp(&mut self.clamped);
        let (whole, work) = (
            0..self.clamped.len(),
            (Overflow::Saturates(lowered), ROUNDS),
        );
        self.restorer
            .restore(&self.clamped, whole, work, &mut self.changes);

        let [truths, clamped, changes] = [&self.aligned, &self.clamped, &self.changes]
            .map(|samples| bytemuck::cast_slice::<_, f32>(samples));
        let mut trial = Trial::default();
        lowered.each_saturated(&self.clamped, |at| {
            let (low, high) = rails.of_value(at);
            let is_known = truths[at] > low && truths[at] < high;
            trial.add(
                (truths[at] - clamped[at]).abs(),
                changes[at].abs(),
                is_known,
            );
        });
        Some(trial)
    }

    /// The rails for a trial, if there are values to try.
    fn lowered(&mut self, rails: Rails) -> Option<Rails> {
        let values: &[f32] = bytemuck::cast_slice(&self.aligned);
        let distances = values.iter().enumerate().map(|(at, value)| {
            let (low, high) = rails.of_value(at);
            (value - low).min(high - value)
        });
        self.distances.clear();
        self.distances
            .extend(distances.filter(|&distance| distance > 0.0 && distance.is_finite()));
        let most = (TRIED.1 * self.distances.len() as f32) as usize;
        let tried = (rails.count(&self.aligned) / 2).max(TRIED.0).min(most);
        (tried >= TRIED.0).then(|| {
            rails.narrowed(
                *self
                    .distances
                    .select_nth_unstable_by(tried, f32::total_cmp)
                    .1,
            )
        })
    }
}

/// Cuts `range` of `len` samples into runs. Each comes as the samples to read, its place among
/// those, and its part of `out`.
fn runs(
    len: usize,
    range: Range<usize>,
    out: &mut [C32],
) -> impl Iterator<Item = (Range<usize>, Range<usize>, &mut [C32])> {
    let runs = range.step_by(Blind::RUN).zip(out.chunks_mut(Blind::RUN));
    runs.map(move |(start, out)| {
        // A short last run borrows earlier samples to find its rails in.
        let end = len.min(start + out.len() + Blind::REACH);
        let first = start
            .saturating_sub(Blind::REACH)
            .min(end.saturating_sub(Blind::RUN));
        (first..end, start - first..start - first + out.len(), out)
    })
}
