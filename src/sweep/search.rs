//! The least signal that meets an error rate, at the drive that needs least.

use serde::Deserialize;

use super::link::{Link, NoiseScale};
use super::run::{Progress, Runner, Stop};
use super::tally::Tally;
use crate::impair::within;
use crate::{Error, Result};

/// The signal levels that are tried, in dB.
const LOWEST: f64 = -10.0;
const HIGHEST: f64 = 70.0;
/// How closely the level is found for each drive, and for the chosen one, in dB.
const ROUGH: f64 = 0.04;
const FINE: f64 = 0.01;
/// How closely the best drive is found, as a natural logarithm.
const DRIVE_TOLERANCE: f64 = 0.03;
/// Leakage is held this far under its limit, in dB, as it varies with the data.
const LEAKAGE_MARGIN: f64 = 0.1;
/// The drive is chosen on this share of the frames.
const TRIAL_SHARE: u64 = 4;
/// About how many runs a search takes.
const EXPECTED_RUNS: f64 = 110.0;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Search {
    /// The measure of signal to find.
    pub find: NoiseScale,
    /// The bit error rate to meet.
    ber: f64,
    /// The range in which to look for the best drive. Without it the link's own is kept.
    pub clip_ratio: Option<[f64; 2]>,
    /// In dB.
    max_leakage: Option<f64>,
}

impl Default for Search {
    fn default() -> Self {
        Self {
            find: NoiseScale::Snr,
            ber: 1e-3,
            clip_ratio: None,
            max_leakage: None,
        }
    }
}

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
}

impl Search {
    pub fn check(&self) -> Result<()> {
        within("the search's ber", self.ber, 1e-9..=0.4)?;
        match (self.clip_ratio, self.max_leakage) {
            (Some([low, high]), _) => {
                within("the search's lowest clip_ratio", low, 0.01..=1000.0)?;
                within("the search's highest clip_ratio", high, low..=1000.0).map(drop)
            }
            (None, Some(_)) => Err(Error::setting(
                "max_leakage needs a range to search, such as clip_ratio = [0.5, 4]",
            )),
            (None, None) => Ok(()),
        }
    }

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
        if let Some([low, high]) = self.search.clip_ratio {
            // Other frames than the final ones, or the luckiest drive would flatter the result.
            self.runner.seed = !whole.seed;
            self.runner.stop.max_frames = whole.stop.max_frames.div_ceil(TRIAL_SHARE);
            let hardest = self.hardest_drive(low.ln(), high.ln())?;
            let best = match hardest {
                Some(hardest) => self.best_drive(hardest, high.ln())?,
                None => high.ln(),
            };
            self.link.clip_ratio = Some(best.exp());
            (self.runner, allowed) = (whole, hardest.is_some());
        }
        let level = if allowed {
            self.least_level(FINE)?
        } else {
            f64::INFINITY
        };
        let tally = self.run_at(level.min(HIGHEST), u64::MAX)?;
        let clip_ratio = self.link.clip_ratio;
        Ok((tally, Required { level, clip_ratio }))
    }

    /// The logarithm of the lowest clipping ratio that keeps the leakage within its limit.
    fn hardest_drive(&mut self, low: f64, high: f64) -> Result<Option<f64>, Halt> {
        let Some(limit) = self.search.max_leakage else {
            return Ok(Some(low));
        };
        least(low, high, 0.002, |ratio| {
            self.link.clip_ratio = Some(ratio.exp());
            let leakage = self.run_at(HIGHEST, u64::MAX)?.leakage.db();
            Ok(leakage.is_none_or(|db| db <= limit - LEAKAGE_MARGIN))
        })
    }

    /// A golden-section search over the logarithm of the clipping ratio.
    fn best_drive(&mut self, mut low: f64, mut high: f64) -> Result<f64, Halt> {
        let golden = (5f64.sqrt() - 1.0) / 2.0;
        let hardest = self.try_drive(low)?;
        let mut left = self.try_drive(high - golden * (high - low))?;
        let mut right = self.try_drive(low + golden * (high - low))?;
        while high - low > DRIVE_TOLERANCE {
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

    fn try_drive(&mut self, ratio: f64) -> Result<(f64, f64), Halt> {
        self.link.clip_ratio = Some(ratio.exp());
        Ok((ratio, self.least_level(ROUGH)?))
    }

    fn least_level(&mut self, tolerance: f64) -> Result<f64, Halt> {
        let bits = self.runner.stop.max_frames as f64 * self.link.bits_per_frame() as f64;
        let allowed = (self.search.ber * bits) as u64;
        let level = least(LOWEST, HIGHEST, tolerance, |level| {
            Ok(self.run_at(level, allowed + 1)?.bits.errors() <= allowed)
        })?;
        Ok(level.unwrap_or(f64::INFINITY))
    }

    /// Runs all the frames, unless so many `errors` come first.
    fn run_at(&mut self, level: f64, errors: u64) -> Result<Tally, Halt> {
        self.link.set_noise(self.search.find, level);
        self.runner.stop = Stop {
            errors,
            min_frames: 0,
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

/// By bisection, the least value at which a condition holds that stays true above it.
fn least(
    mut low: f64,
    mut high: f64,
    tolerance: f64,
    mut holds: impl FnMut(f64) -> Result<bool, Halt>,
) -> Result<Option<f64>, Halt> {
    let mut held = false;
    while high - low > tolerance {
        let middle = low.midpoint(high);
        if holds(middle)? {
            (high, held) = (middle, true);
        } else {
            low = middle;
        }
    }
    Ok((held || holds(high)?).then_some(high))
}
