//! One gain stage, and the stages whose drivers describe them wrongly.

use soapysdr::Range;

/// The E4000's gains, in dB, that are whole numbers. SoapyRTLSDR drops any fraction, and librtlsdr
/// refuses a gain that is not in its table while the driver echoes it.
const E4000_GAINS: [f64; 9] = [-1.0, 4.0, 9.0, 14.0, 19.0, 24.0, 29.0, 34.0, 42.0];
/// Likewise for the FC0012, which takes any gain outside its table for its highest.
const FC0012_GAINS: [f64; 2] = [-4.0, 19.0];
/// An SDRplay's `RFGR` numbers the states of its LNA. The dB that they span depend on the model and
/// the band, and the driver does not tell, so this is a nominal figure.
const LNA_STATES_SPAN: f64 = 60.0;

/// Stands for the driver's overall gain.
pub(super) const OVERALL: &str = "overall";

/// A setting is a number as the driver takes it. For most stages that is also the gain in dB.
#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub name: String,
    /// The least and the greatest setting.
    pub low: f64,
    pub high: f64,
    pub step: f64,
    /// The only settings that work, where those are not evenly spaced.
    listed: &'static [f64],
    /// For a stage whose setting attenuates, the dB that each unit of it takes away.
    reduction: Option<f64>,
    /// Whether it takes a share of an overall gain.
    pub shared: bool,
    /// Whether it stays as the driver left it, until it is named.
    pub untouched: bool,
    pub setting: f64,
}

impl Stage {
    /// The stage at its lowest gain, unless it cannot be set. `hardware` is the driver's key.
    pub fn new(hardware: &str, name: &str, range: &Range) -> Option<Self> {
        let mut stage = Self {
            name: name.to_owned(),
            low: range.minimum,
            high: range.maximum.max(range.minimum),
            step: if range.step > 0.0 { range.step } else { 1.0 },
            listed: &[],
            reduction: None,
            shared: false,
            untouched: false,
            setting: 0.0,
        };
        match (hardware, name) {
            ("E4000", "TUNER") => stage.listed = &E4000_GAINS,
            ("E4000", "IF1") => (stage.untouched, stage.step) = (true, 9.0),
            // SoapyRTLSDR writes each of IF2 to IF6 to the first IF stage.
            ("E4000", _) => return None,
            ("FC0012", "TUNER") => stage.listed = &FC0012_GAINS,
            (_, "IFGR") => stage.reduction = Some(1.0),
            (_, "RFGR") => stage.reduction = Some(LNA_STATES_SPAN / stage.high.max(1.0)),
            // An N310 lists such stages, and fails if one is set.
            _ if range.maximum <= range.minimum => return None,
            _ => {}
        }
        if let [low, .., high] = *stage.listed {
            (stage.low, stage.high) = (low, high);
        }
        stage.set_gain(stage.gain_range().0);
        Some(stage)
    }

    fn gain_at(&self, setting: f64) -> f64 {
        self.reduction
            .map_or(setting, |unit| (self.high - setting) * unit)
    }

    /// In dB. That of an attenuator is counted from its weakest setting.
    pub fn gain(&self) -> f64 {
        self.gain_at(self.setting)
    }

    /// The least and the most that [`Self::gain`] can be.
    pub fn gain_range(&self) -> (f64, f64) {
        let (a, b) = (self.gain_at(self.low), self.gain_at(self.high));
        (a.min(b), a.max(b))
    }

    /// The dB between neighbouring settings.
    pub fn coarseness(&self) -> f64 {
        self.step * self.reduction.unwrap_or(1.0)
    }

    /// Takes the setting whose gain is nearest to `decibels`.
    pub fn set_gain(&mut self, decibels: f64) {
        let attenuating = |unit| self.high - decibels / unit;
        self.set(self.reduction.map_or(decibels, attenuating));
    }

    /// Takes the nearest setting that the stage has.
    pub fn set(&mut self, wanted: f64) {
        let last = ((self.high - self.low) / self.step + 1e-9).floor();
        let steps = ((wanted - self.low) / self.step).round().clamp(0.0, last);
        let miss = |setting: &f64| (setting - wanted).abs();
        let listed = self.listed.iter().copied();
        self.setting = listed
            .min_by(|a, b| miss(a).total_cmp(&miss(b)))
            .unwrap_or(self.low + steps * self.step);
    }
}
