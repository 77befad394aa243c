//! Sets one direction of a radio up, within its limits, and reads back what it did.

mod band;

use soapysdr::Direction;

use super::limits::Limits;
use super::stage::OVERALL;
use super::stages::Stages;
use super::{Gain, Radio};
use crate::capture::Tuning;
use crate::settings::si;
use crate::waveform::Waveform;
use crate::{Error, Result, settings};

/// What is asked of one direction of a radio. Whatever is `None` comes from the radio's profile.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The signal's centre, in Hz.
    pub frequency: f64,
    /// The radio's sample rate, in samples per second.
    pub rate: Option<f64>,
    /// The waveform's own sample rate, in samples per second.
    pub waveform_rate: Option<f64>,
    /// How far below the signal's centre the radio tunes, in Hz.
    pub offset: Option<f64>,
    /// The gain. Stages that it does not name are at their lowest.
    pub gain: Gain,
    /// How fast the radio's oscillator runs, in parts per million.
    pub ppm: Option<f64>,
    /// How far from that centre the centres of other signals may lie, in Hz.
    pub(crate) reach: f64,
}

impl Request {
    /// A signal centred on `frequency` Hz, at the lowest gain.
    pub fn new(frequency: f64) -> Self {
        Self {
            frequency,
            rate: None,
            waveform_rate: None,
            offset: None,
            gain: Gain::Lowest,
            ppm: None,
            reach: 0.0,
        }
    }
}

#[derive(Clone)]
pub(super) struct Tuner {
    pub radio: Radio,
    pub direction: Direction,
    pub channel: usize,
    pub stages: Stages,
    pub rate: f64,
    waveform_rate: f64,
    /// The signal's centre, and how far above the radio's own it lies.
    pub frequency: f64,
    offset: f64,
    frequency_limits: Limits,
    /// Whether the driver has the tuning component that corrects the oscillator.
    corrects_itself: bool,
    /// The oscillator's rate over its nominal one, where the driver does not correct it.
    oscillator: f64,
    /// The whole correction.
    pub ppm: f64,
}

impl Tuner {
    pub fn new(
        radio: &Radio,
        direction: Direction,
        waveform: &Waveform,
        request: &Request,
    ) -> Result<Self> {
        let channel = radio.channel(direction)?;
        let components = radio.ask(radio.device.list_frequencies(direction, channel))?;
        let mut tuner = Self {
            radio: radio.clone(),
            direction,
            channel,
            stages: Stages::of(radio, direction, channel)?,
            rate: 0.0,
            waveform_rate: 0.0,
            frequency: request.frequency,
            offset: 0.0,
            frequency_limits: radio.frequency_limits(direction, channel)?,
            corrects_itself: components.iter().any(|name| name == "CORR"),
            oscillator: 1.0,
            ppm: 0.0,
        };
        tuner
            .frequency_limits
            .check_frequency(radio.label(), request.frequency)?;
        tuner.check_gain(&request.gain)?;
        tuner.prepare()?;
        tuner.set_gain(&request.gain)?;
        tuner.set_rates(waveform, request)?;
        let (low, high) = waveform.layout().band();
        let half_band = high.max(-low) * tuner.waveform_rate;
        tuner.offset = tuner.place(half_band, request.offset)?;
        // A HackRF resets its filter whenever the rate is set, so this must come after.
        let others = (request.reach + half_band).min(0.45 * tuner.rate);
        tuner.set_filter(2.0 * others.max(tuner.offset.abs() + half_band))?;
        tuner.set_ppm(request.ppm.or(radio.profile.ppm))?;
        tuner.offset = request.frequency - tuner.set_frequency(request.frequency)?;
        Ok(tuner)
    }

    /// What was read back: the frequency is the radio's own, and the signal lies `offset` above.
    pub fn tuning(&self) -> Tuning {
        Tuning {
            rate: Some(self.rate),
            frequency: Some(self.frequency - self.offset),
            offset: Some(self.offset),
            waveform_rate: Some(self.waveform_rate),
            waveform: None,
            hardware: Some(self.radio.label().to_owned()),
            start_time: None,
        }
    }

    /// The frequency of the analog mixer, in Hz. A USRP may make up the rest with a digital one.
    pub fn local_oscillator(&self) -> f64 {
        let analog = (self.radio.device).component_frequency(self.direction, self.channel, "RF");
        let analog = analog.ok().filter(|&hertz| hertz > 0.0);
        analog.map_or(self.frequency - self.offset, |hertz| {
            hertz * self.oscillator
        })
    }

    /// Settings, clock and antenna; the AGC off; and the DC correction, if the profile has a say.
    ///
    /// The receiver removes DC itself, and a correction that tracks it blurs the ADC's rails. But an
    /// unknown radio keeps its driver's default: an SDRplay's switch also rules its I/Q correction.
    fn prepare(&self) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let (direction, channel) = (self.direction, self.channel);
        self.write_settings()?;
        if let Some(source) = &radio.profile.clock_source {
            let sources = radio.ask(device.list_clock_sources())?;
            radio.ask(device.set_clock_source(choose("clock source", source, &sources)?))?;
        }
        if let Some(antenna) = &radio.side(direction).antenna {
            let antennas = radio.ask(device.antennas(direction, channel))?;
            radio.ask(device.set_antenna(
                direction,
                channel,
                choose("antenna", antenna, &antennas)?,
            ))?;
        }
        if device.has_gain_mode(direction, channel).unwrap_or(false) {
            radio.ask(device.set_gain_mode(direction, channel, false))?;
        }
        if direction == Direction::Rx
            && let Some(wanted) = radio.profile.dc_correction
            && device
                .has_dc_offset_mode(direction, channel)
                .unwrap_or(false)
        {
            radio.ask(device.set_dc_offset_mode(direction, channel, wanted))?;
        }
        Ok(())
    }

    fn write_settings(&self) -> Result<()> {
        let radio = &self.radio;
        let mut settings = radio.profile.settings.0.iter();
        settings
            .try_for_each(|(key, value)| radio.ask(radio.device.write_setting(key.as_str(), value)))
    }

    /// Sets again, once the stream has started, what a radio forgets or ignores while it is stopped.
    pub fn restore(&mut self) -> Result<()> {
        // A HackRF's firmware switches off both the RF amplifier and the bias tee at every stop.
        if self.radio.device.driver_key().unwrap_or_default() == "HackRF" {
            self.write_settings()?;
        }
        self.set_stages(self.stages.clone())
    }

    fn set_ppm(&mut self, ppm: Option<f64>) -> Result<()> {
        let Some(mut ppm) = ppm else { return Ok(()) };
        if ppm.abs() > 1000.0 {
            return Err(Error::setting(format!(
                "{ppm} ppm is beyond the limit of 1000 either way"
            )));
        }
        self.ppm = ppm;
        if self.corrects_itself {
            // The driver takes whole parts; tuning makes up the fraction.
            self.set_component("CORR", ppm.round())?;
            ppm -= ppm.round();
        }
        self.oscillator = 1.0 + ppm * 1e-6;
        Ok(())
    }

    fn set_component(&self, name: &str, value: f64) -> Result<f64> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let args = radio.profile.tune_args.to_soapy();
        radio.ask(device.set_component_frequency(
            self.direction,
            self.channel,
            name,
            value,
            args,
        ))?;
        radio.ask(device.component_frequency(self.direction, self.channel, name))
    }

    pub fn check_frequency(&self, frequency: f64) -> Result<()> {
        self.frequency_limits
            .check_frequency(self.radio.label(), frequency - self.offset)
    }

    /// Tunes to a signal centred on `frequency`, and returns the radio's own centre as read back.
    pub fn set_frequency(&mut self, frequency: f64) -> Result<f64> {
        self.check_frequency(frequency)?;
        let (radio, device) = (&self.radio, &self.radio.device);
        let asked = (frequency - self.offset) / self.oscillator;
        let actual = if self.corrects_itself {
            // Tuning overall would share the frequency with the correction, and so wipe it.
            self.set_component("RF", asked)?
        } else {
            let args = radio.profile.tune_args.to_soapy();
            radio.ask(device.set_frequency(self.direction, self.channel, asked, args))?;
            radio.ask(device.frequency(self.direction, self.channel))?
        };
        if (actual - asked).abs() > 0.02 * self.rate {
            let (radio, asked, actual) = (radio.label(), si(asked, "Hz"), si(actual, "Hz"));
            return Err(Error::setting(format!(
                "{radio} tuned to {actual} when asked for {asked}"
            )));
        }
        self.frequency = frequency;
        // A miss of a few hertz is the carrier tracking's to take up, and needs no mixer.
        let missed = (actual - asked).abs() > 1e-4 * self.waveform_rate;
        Ok(if missed {
            actual * self.oscillator
        } else {
            frequency - self.offset
        })
    }

    pub fn check_gain(&self, gain: &Gain) -> Result<()> {
        if *gain == Gain::Auto && self.direction == Direction::Tx {
            let range = self.stages.describe();
            return Err(Error::setting(format!(
                "a transmitter has no automatic gain; give {range}"
            )));
        }
        self.stages.with(gain).map(drop)
    }

    pub fn set_gain(&mut self, gain: &Gain) -> Result<()> {
        self.set_stages(self.stages.with(gain)?)
    }

    /// Sets every stage, those that fall first, so that the level never overshoots on the way.
    fn set_stages(&mut self, mut next: Stages) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let (direction, channel) = (self.direction, self.channel);
        for rising in [false, true] {
            for (stage, old) in next.all.iter_mut().zip(&self.stages.all) {
                if !stage.untouched && (stage.gain() > old.gain()) == rising {
                    stage.setting = radio.ask(match stage.name.as_str() {
                        OVERALL => (device.set_gain(direction, channel, stage.setting))
                            .and_then(|()| device.gain(direction, channel)),
                        name => (device.set_gain_element(direction, channel, name, stage.setting))
                            .and_then(|()| device.gain_element(direction, channel, name)),
                    })?;
                }
            }
        }
        self.stages = next;
        Ok(())
    }
}

/// The driver's own spelling of one of the names that it lists.
fn choose<'a>(kind: &str, name: &str, listed: &'a [String]) -> Result<&'a str> {
    let choices: Vec<_> = listed
        .iter()
        .map(|name| (name.as_str(), name.as_str()))
        .collect();
    settings::choose(kind, name, &choices)
}
