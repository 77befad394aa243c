//! A radio's gain stages, and how a gain is shared between them.
//!
//! Stages are set by name wherever that works: the HackRF driver's overall gain turns the amplifier on unasked.

use soapysdr::Direction;

use super::profile::SharedStage;
use super::stage::{OVERALL, Stage};
use super::{Gain, Radio};
use crate::{Error, Result, settings};

/// The stages of one direction of a radio, coarsest first.
#[derive(Clone, Debug)]
pub(super) struct Stages {
    radio: String,
    pub all: Vec<Stage>,
}

impl Stages {
    /// Asks the driver for its stages. Each starts at its lowest.
    pub fn of(radio: &Radio, direction: Direction, channel: usize) -> Result<Self> {
        let hardware = radio.device.hardware_key().unwrap_or_default();
        let mut all = Vec::new();
        for name in radio.ask(radio.device.list_gains(direction, channel))? {
            let range = radio.ask(radio.device.gain_element_range(direction, channel, &*name))?;
            all.extend(Stage::new(&hardware, &name, &range));
        }
        if all.is_empty() {
            let range = radio.ask(radio.device.gain_range(direction, channel))?;
            all.extend(Stage::new("", OVERALL, &range));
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
                    stage.shared = !stage.untouched;
                    stage.step = wanted.step.filter(|&step| step > 0.0).unwrap_or(stage.step);
                }
                Err(_) if wanted.optional => {}
                Err(missing) => return Err(missing),
            }
        }
        if self.shared().next().is_none() {
            for stage in &mut self.all {
                stage.shared = !stage.untouched && !stage.name.eq_ignore_ascii_case("AMP");
            }
        }
        let coarser = |a: &Stage, b: &Stage| b.coarseness().total_cmp(&a.coarseness());
        self.all
            .sort_by(|a, b| b.shared.cmp(&a.shared).then(coarser(a, b)));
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
        self.shared().map(Stage::gain).sum()
    }

    /// The least and the most that [`Self::overall`] can be.
    fn overall_range(&self) -> (f64, f64) {
        let sum = |(low, high), (least, most)| (low + least, high + most);
        self.shared().map(Stage::gain_range).fold((0.0, 0.0), sum)
    }

    /// The nearest overall gain that is within the range.
    pub fn limit(&self, decibels: f64) -> f64 {
        let (low, high) = self.overall_range();
        decibels.clamp(low, high)
    }

    /// The overall gains that result from asking for each dB of the range.
    pub fn levels(&self) -> Vec<f64> {
        let (low, high) = self.overall_range();
        // No radio spans 200 dB, whatever its driver says.
        let asked =
            (0..=((high - low).ceil() as u32).min(200)).map(|n| (low + f64::from(n)).min(high));
        let set = asked.filter_map(|decibels| self.with(&Gain::Overall(decibels)).ok());
        set.map(|stages| stages.overall()).collect()
    }

    /// The stages as `gain` would set them, or a refusal that gives the limits.
    pub fn with(&self, gain: &Gain) -> Result<Self> {
        let mut next = self.clone();
        match gain {
            Gain::Auto => {}
            Gain::Lowest => next
                .all
                .iter_mut()
                .for_each(|stage| stage.set_gain(stage.gain_range().0)),
            Gain::Overall(decibels) => next.share(*decibels)?,
            Gain::Stages(settings) => {
                for (name, decibels) in settings {
                    let stage = next.named(name)?;
                    if !(stage.low..=stage.high).contains(decibels) {
                        return Err(self.refuse(&format!("cannot set {name} to {decibels} dB")));
                    }
                    stage.set(*decibels);
                    stage.untouched = false;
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
        for stage in self.all.iter_mut().filter(|stage| stage.shared) {
            let (least, most) = stage.gain_range();
            if most > least {
                stage.set_gain(least + rest * (most - least) / room);
                rest -= stage.gain() - least;
                room -= most - least;
            }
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
        let stage = |stage: &Stage| format!("{}={}", stage.name, stage.setting);
        let set = self.all.iter().filter(|stage| !stage.untouched);
        set.map(stage).collect::<Vec<_>>().join(",")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_overall_gain_is_met_without_the_amplifier() {
        let stage = |name, maximum, step| {
            let range = soapysdr::Range {
                minimum: 0.0,
                maximum,
                step,
            };
            Stage::new("HackRF One", name, &range).unwrap()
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
