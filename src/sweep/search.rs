//! Finds the signal level at which a link meets an error rate, and the drive that makes it lowest.

use super::goal::Search;
use super::link::Link;
use super::run::{Progress, Runner, Stop};
use super::tally::Tally;
use crate::{Error, Result};

/// The signal levels that are tried, in dB.
const LOWEST: f64 = -10.0;
const HIGHEST: f64 = 70.0;
/// Near what 16-QAM needs. A poor guess costs only a few runs, since the steps double.
const FIRST_GUESS: f64 = 22.0;
/// The search interpolates once it has the level within about this many dB. Over so short a span
/// the logarithm of an error rate is nearly linear.
const BRACKET: f64 = 0.4;
/// The best clipping ratio is found within 4%, as the level needed is flat around it. The ratio at
/// the leakage limit is found within 0.4%, which is 0.03 dB of peak power.
const DRIVE_TOLERANCE: f64 = 0.04;
const LIMIT_TOLERANCE: f64 = 0.004;
/// How closely the best EVM is found, in dB. Its minimum is about twice as wide.
const EVM_TOLERANCE: f64 = 1.5;
/// The drive is chosen on this share of the frames.
const TRIAL_SHARE: u64 = 4;
/// About how many runs a search takes. Only the progress bar uses it.
const EXPECTED_RUNS: f64 = 60.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Required {
    /// In dB; infinite if no level is enough.
    pub level: f64,
    pub clip_ratio: Option<f64>,
}

/// Why a search ended early.
enum Halt {
    Interrupted,
    Failed(Error),
}

struct Seeker<'a, 'b> {
    search: &'a Search,
    link: Link,
    runner: Runner,
    progress: &'a mut Progress<'b>,
    runs: f64,
    /// The last level found.
    guess: f64,
}

impl Search {
    /// What `link` needs, and what it gives there. `None` if `progress` broke off the search.
    pub fn run(
        &self,
        link: &Link,
        runner: Runner,
        progress: &mut Progress<'_>,
    ) -> Result<Option<(Tally, Option<Required>)>> {
        let mut seeker = Seeker {
            search: self,
            link: link.clone(),
            runner,
            progress,
            runs: 0.0,
            guess: FIRST_GUESS,
        };
        match seeker.seek() {
            Ok((tally, required)) => Ok(Some((tally, Some(required)))),
            Err(Halt::Interrupted) => Ok(None),
            Err(Halt::Failed(error)) => Err(error),
        }
    }
}

impl Seeker<'_, '_> {
    fn seek(&mut self) -> Result<(Tally, Required), Halt> {
        let whole = self.runner;
        let mut allowed = true;
        // The drive is chosen on other frames than the result is measured on. Otherwise the drive
        // that happened to suit those frames would bias the result.
        let mut trial = Runner {
            seed: !whole.seed,
            ..whole
        };
        trial.stop.max_frames = whole.stop.max_frames.div_ceil(TRIAL_SHARE);
        if let Some([low, high]) = self.search.clip_ratio {
            let hardest = self.hardest_drive(low.ln(), high.ln())?;
            (self.runner, allowed) = (trial, hardest.is_some());
            let best = match hardest {
                Some(hardest) => self.best_drive(hardest, high.ln(), DRIVE_TOLERANCE)?,
                None => high.ln(),
            };
            self.set_drive(best)?;
        } else if let Some([low, high]) = self.search.max_evm {
            self.runner = trial;
            let best = self.best_drive(-high, -low, EVM_TOLERANCE)?;
            self.set_drive(best)?;
        }
        self.runner = whole;
        let level = if allowed {
            self.least_level()?
        } else {
            f64::INFINITY
        };
        let tally = self.run_at(level.min(HIGHEST), u64::MAX)?;
        let clip_ratio = self.link.clip_ratio;
        Ok((tally, Required { level, clip_ratio }))
    }

    /// The logarithm of the lowest clipping ratio that keeps the leakage within its limit.
    fn hardest_drive(&mut self, mut low: f64, mut high: f64) -> Result<Option<f64>, Halt> {
        let Some(limit) = self.search.max_leakage else {
            return Ok(Some(low));
        };
        let mut keeps_to_it = |ratio: f64| {
            self.link.clip_ratio = Some(ratio.exp());
            let leakage = self.run_at(HIGHEST, u64::MAX)?.leakage.db();
            Ok(leakage.is_none_or(|db| db <= limit))
        };
        if !keeps_to_it(high)? {
            return Ok(None);
        }
        while high - low > LIMIT_TOLERANCE {
            let middle = low.midpoint(high);
            *if keeps_to_it(middle)? {
                &mut high
            } else {
                &mut low
            } = middle;
        }
        Ok(Some(high))
    }

    /// Sets the logarithm of the clipping ratio, or else the EVM in dB below the signal. So either
    /// way a higher value is a softer drive.
    fn set_drive(&mut self, softness: f64) -> Result<(), Halt> {
        if self.search.max_evm.is_some() {
            return self.link.set_max_evm(-softness).map_err(Halt::Failed);
        }
        self.link.clip_ratio = Some(softness.exp());
        Ok(())
    }

    /// A golden-section search over the values of [`Self::set_drive`].
    fn best_drive(&mut self, mut low: f64, mut high: f64, tolerance: f64) -> Result<f64, Halt> {
        let golden = (5f64.sqrt() - 1.0) / 2.0;
        let hardest = self.try_drive(low)?;
        let mut left = self.try_drive(high - golden * (high - low))?;
        let mut right = self.try_drive(low + golden * (high - low))?;
        while high - low > tolerance {
            // Where neither meets the error rate, only backing off can help.
            if left.1 < right.1 {
                (high, right) = (right.0, left);
                left = self.try_drive(high - golden * (high - low))?;
            } else {
                (low, left) = (left.0, right);
                right = self.try_drive(low + golden * (high - low))?;
            }
        }
        let better = |a: (f64, f64), b: (f64, f64)| if a.1 < b.1 { a } else { b };
        Ok(better(hardest, better(left, right)).0)
    }

    fn try_drive(&mut self, softness: f64) -> Result<(f64, f64), Halt> {
        self.set_drive(softness)?;
        Ok((softness, self.least_level()?))
    }

    /// Steps away from the last answer until the error rate crosses its target, closes in, and
    /// interpolates the rate's logarithm.
    fn least_level(&mut self) -> Result<f64, Halt> {
        let mut near = self.try_level(self.guess)?;
        let mut step = BRACKET.copysign(near.1);
        let mut far = loop {
            let level = (near.0 + step).clamp(LOWEST, HIGHEST);
            if level == near.0 {
                return Ok(if step > 0.0 { f64::INFINITY } else { level });
            }
            let next = self.try_level(level)?;
            if next.1.signum() != near.1.signum() {
                break next;
            }
            (near, step) = (next, 2.0 * step);
        };
        while (far.0 - near.0).abs() > 1.5 * BRACKET {
            let middle = self.try_level(near.0.midpoint(far.0))?;
            *if middle.1.signum() == near.1.signum() {
                &mut near
            } else {
                &mut far
            } = middle;
        }
        self.guess = near.0 + (far.0 - near.0) * near.1 / (near.1 - far.1);
        Ok(self.guess)
    }

    /// The level, and the logarithm of the error rate there over its target.
    fn try_level(&mut self, level: f64) -> Result<(f64, f64), Halt> {
        let (target, on_frames) = (self.search.target(), self.search.fer.is_some());
        let each = if on_frames {
            1
        } else {
            self.link.bits_per_frame()
        };
        let hopeless = 3.0 * target * self.runner.stop.max_frames as f64 * each as f64;
        let tally = self.run_at(level, hopeless.ceil() as u64)?;
        let count = if on_frames { tally.frames } else { tally.bits };
        let rate = (count.errors() as f64 / count.trials() as f64).max(0.1 * target);
        Ok((level, (rate / target).ln()))
    }

    /// Runs all the frames, unless so many `errors` come first.
    fn run_at(&mut self, level: f64, errors: u64) -> Result<Tally, Halt> {
        self.link.set_noise(self.search.find, level);
        self.runner.stop = Stop {
            errors,
            min_frames: 0,
            on_frames: self.search.fer.is_some(),
            ..self.runner.stop
        };
        self.runs += 1.0;
        let done = (self.runs / EXPECTED_RUNS).min(0.99);
        if (self.progress)(done).is_break() {
            return Err(Halt::Interrupted);
        }
        let tally = self.runner.run(&self.link, &mut |_| (self.progress)(done));
        tally.map_err(Halt::Failed)?.ok_or(Halt::Interrupted)
    }
}
