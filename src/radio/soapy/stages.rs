//! A radio's gain stages, and how a gain is shared between them.
//!
//! Stages are always set by name: the HackRF driver's overall gain turns the amplifier on unasked.

use soapysdr::Direction;

use super::profile::SharedStage;
use super::{Gain, Radio};
use crate::{Error, Result, settings};

#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub name: String,
    low: f64,
    high: f64,
    step: f64,
    /// Whether it takes a share of an overall gain.
    shared: bool,
    /// Its setting, in dB.
    pub value: f64,
}

impl Stage {
    fn span(&self) -> f64 {
        self.high - self.low
    }

    /// The nearest setting that the stage has.
    fn nearest(&self, value: f64) -> f64 {
        let steps = ((value - self.low) / self.step).round();
        self.low + steps.clamp(0.0, (self.span() / self.step + 1e-9).floor().max(0.0)) * self.step
    }
}

/// The stages of one direction of a radio, coarsest first.
#[derive(Clone, Debug)]
pub(super) struct Stages {
    radio: String,
    pub all: Vec<Stage>,
}

impl Stages {
    /// Asks the driver for its stages. Each starts at its lowest.
    pub fn of(radio: &Radio, direction: Direction, channel: usize) -> Result<Self> {
        let mut all = Vec::new();
        for name in radio.ask(radio.device.list_gains(direction, channel))? {
            let range = radio.ask(radio.device.gain_element_range(direction, channel, &*name))?;
            all.push(Stage {
                name,
                low: range.minimum,
                high: range.maximum.max(range.minimum),
                step: if range.step > 0.0 { range.step } else { 1.0 },
                shared: false,
                value: range.minimum,
            });
        }
        let mut stages = Self {
            radio: radio.label().to_owned(),
            all,
        };
        stages.choose_shared(radio.side(direction).stages.as_deref().unwrap_or_default())?;
        Ok(stages)
    }

    fn choose_shared(&mut self, listed: &[SharedStage]) -> Result<()> {
        for wanted in listed {
            match self.named(&wanted.name) {
                Ok(stage) => {
                    stage.shared = true;
                    stage.step = wanted.step.filter(|&step| step > 0.0).unwrap_or(stage.step);
                }
                Err(_) if wanted.optional => {}
                Err(missing) => return Err(missing),
            }
        }
        if self.shared().next().is_none() {
            for stage in &mut self.all {
                stage.shared = !stage.name.eq_ignore_ascii_case("AMP");
            }
        }
        self.all
            .sort_by(|a, b| b.shared.cmp(&a.shared).then(b.step.total_cmp(&a.step)));
        Ok(())
    }

    fn named(&mut self, name: &str) -> Result<&mut Stage> {
        match self
            .all
            .iter()
            .position(|stage| stage.name.eq_ignore_ascii_case(name))
        {
            Some(index) => Ok(&mut self.all[index]),
            None => Err(self.refuse(&format!("has no gain stage {}", settings::quoted(name)))),
        }
    }

    fn shared(&self) -> impl Iterator<Item = &Stage> {
        self.all.iter().filter(|stage| stage.shared)
    }

    /// The sum of the stages that share an overall gain, in dB.
    pub fn overall(&self) -> f64 {
        self.shared().map(|stage| stage.value).sum()
    }

    /// The least and the most that [`Self::overall`] can be.
    pub fn overall_range(&self) -> (f64, f64) {
        let sum = |(low, high), stage: &Stage| (low + stage.low, high + stage.high);
        self.shared().fold((0.0, 0.0), sum)
    }

    /// The stages as `gain` would set them, or a refusal that gives the limits.
    pub fn with(&self, gain: &Gain) -> Result<Self> {
        let mut next = self.clone();
        match gain {
            Gain::Auto => {}
            Gain::Lowest => next
                .all
                .iter_mut()
                .for_each(|stage| stage.value = stage.low),
            Gain::Overall(decibels) => next.share(*decibels)?,
            Gain::Stages(settings) => {
                for (name, decibels) in settings {
                    let stage = next.named(name)?;
                    if !(stage.low..=stage.high).contains(decibels) {
                        return Err(self.refuse(&format!("cannot set {name} to {decibels} dB")));
                    }
                    stage.value = stage.nearest(*decibels);
                }
            }
        }
        Ok(next)
    }

    /// Each stage takes a part in proportion to its range, and finer ones make up the rounding.
    fn share(&mut self, decibels: f64) -> Result<()> {
        let (low, high) = self.overall_range();
        if !(low..=high).contains(&decibels) {
            return Err(self.refuse(&format!("cannot set a gain of {decibels} dB")));
        }
        let (mut rest, mut room) = (decibels - low, high - low);
        for stage in self
            .all
            .iter_mut()
            .filter(|stage| stage.shared && stage.span() > 0.0)
        {
            stage.value = stage.nearest(stage.low + rest * stage.span() / room);
            rest -= stage.value - stage.low;
            room -= stage.span();
        }
        Ok(())
    }

    fn refuse(&self, problem: &str) -> Error {
        Error::setting(format!(
            "{} {problem}; it takes {}",
            self.radio,
            self.describe()
        ))
    }

    pub fn describe(&self) -> String {
        let stage = |stage: &Stage| format!("{} {} to {}", stage.name, stage.low, stage.high);
        let stages: Vec<_> = self.all.iter().map(stage).collect();
        let (low, high) = self.overall_range();
        format!("{low} to {high} dB ({})", stages.join(", "))
    }

    /// The settings as `--gain` takes them.
    pub fn settings(&self) -> String {
        let stage = |stage: &Stage| format!("{}={}", stage.name, stage.value);
        self.all.iter().map(stage).collect::<Vec<_>>().join(",")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_overall_gain_is_met_without_the_amplifier() {
        let stage = |name: &str, high, step| Stage {
            name: name.into(),
            low: 0.0,
            high,
            step,
            shared: false,
            value: 0.0,
        };
        let all = vec![
            stage("VGA", 62.0, 2.0),
            stage("AMP", 14.0, 14.0),
            stage("LNA", 40.0, 8.0),
        ];
        let mut stages = Stages {
            radio: "radio".into(),
            all,
        };
        stages.choose_shared(&[]).unwrap();
        for decibels in (0..=102).map(f64::from) {
            let set = stages.with(&Gain::Overall(decibels)).unwrap();
            assert!(
                (set.overall() - decibels).abs() <= 1.0,
                "{}",
                set.settings()
            );
            assert!(set.settings().ends_with("AMP=0"));
        }
        assert!(stages.with(&Gain::Overall(103.0)).is_err());
    }
}
