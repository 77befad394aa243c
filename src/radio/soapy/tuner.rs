//! Sets one direction of a radio up, within its limits, and reads back what it did.

use soapysdr::Direction;

use super::limits::Limits;
use super::stages::Stages;
use super::{Gain, Radio};
use crate::capture::Tuning;
use crate::settings::si;
use crate::waveform::Waveform;
use crate::{Error, Result, settings};

/// The share of a radio's rate that its filters leave flat.
const USABLE_BAND: f64 = 0.9;
/// How far a driver may move the rate before that counts as refusing it.
const RATE_TOLERANCE: f64 = 0.15;
/// For a radio whose profile names no rate.
const FALLBACK_RATE: f64 = 2e6;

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
        tuner.set_filter(2.0 * (tuner.offset.abs() + half_band))?;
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
        }
    }

    /// Settings, clock and antenna; the AGC off, and DC removal on where the radio has it.
    fn prepare(&self) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let (direction, channel) = (self.direction, self.channel);
        for (key, value) in &radio.profile.settings.0 {
            radio.ask(device.write_setting(key.as_str(), value))?;
        }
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
            && device
                .has_dc_offset_mode(direction, channel)
                .unwrap_or(false)
        {
            radio.ask(device.set_dc_offset_mode(direction, channel, true))?;
        }
        Ok(())
    }

    fn set_rates(&mut self, waveform: &Waveform, request: &Request) -> Result<()> {
        let profile = &self.radio.profile;
        let [widest_wifi, .., narrowest_wifi] = Waveform::WIFI_RATES;
        let usual = profile.rate.unwrap_or(FALLBACK_RATE);
        self.waveform_rate = match (request.waveform_rate, request.rate, waveform.is_wifi()) {
            (Some(given), ..) => given,
            (None, rate, true) => rate.unwrap_or(widest_wifi).min(widest_wifi),
            (None, rate, false) => rate.or(profile.waveform_rate).unwrap_or(usual),
        };
        let wanted = request.rate.unwrap_or(usual.max(self.waveform_rate));
        let standard_wifi = waveform.is_wifi() && request.waveform_rate.is_none();
        if standard_wifi && wanted < narrowest_wifi {
            return Err(self.refuse_rate(wanted, true));
        }
        if self.waveform_rate <= 0.0 || self.waveform_rate > wanted {
            return Err(Error::setting(format!(
                "the waveform's rate, {}, must be above 0 and at most the radio's, {}",
                si(self.waveform_rate, "S/s"),
                si(wanted, "S/s")
            )));
        }
        // A driver that moves to the nearest rate may land below the waveform's; then ask for more.
        let attempts = (0..8).map(|attempt| wanted * 1.05_f64.powi(attempt));
        let fast_enough = |rate: &f64| *rate >= self.waveform_rate * (1.0 - 1e-6);
        let rate = attempts
            .map_while(|asked| self.try_rate(asked))
            .find(fast_enough);
        self.rate = rate.ok_or_else(|| self.refuse_rate(wanted, standard_wifi))?;
        // Within the receiver's tracking of the sample clock, resampling would be wasted.
        if (self.rate / self.waveform_rate - 1.0).abs() <= 1e-6 {
            self.rate = self.waveform_rate;
        }
        Ok(())
    }

    /// The rate that the radio runs at when asked for `rate`, unless it cannot come near.
    fn try_rate(&self, rate: f64) -> Option<f64> {
        let (device, limits) = (&self.radio.device, &self.radio.profile.rate_limits);
        if limits.as_ref().is_some_and(|limits| !limits.contain(rate)) {
            return None;
        }
        device
            .set_sample_rate(self.direction, self.channel, rate)
            .ok()?;
        let actual = device.sample_rate(self.direction, self.channel).ok()?;
        // Asked only now, since a USRP's range follows its clock, and its clock the rate.
        let limits = self.radio.rate_limits(self.direction, self.channel).ok()?;
        let listed = limits.contain(actual) || limits.contain(rate);
        (listed && (actual / rate - 1.0).abs() <= RATE_TOLERANCE).then_some(actual)
    }

    fn refuse_rate(&self, rate: f64, wifi: bool) -> Error {
        let limits = match self.radio.rate_limits(self.direction, self.channel) {
            Ok(limits) => limits.describe("S/s"),
            Err(error) => return error,
        };
        let (radio, rate) = (self.radio.label(), si(rate, "S/s"));
        Error::setting(match wifi {
            true => format!(
                "{radio} cannot carry wifi at {rate}: 802.11 needs 20, 10 or 5 MS/s, and it runs at {limits}"
            ),
            false => format!("{radio} cannot run at {rate}; it runs at {limits}"),
        })
    }

    /// The signal's offset in the radio's band: clear of the DC spike where there is room.
    fn place(&self, half_band: f64, given: Option<f64>) -> Result<f64> {
        let reachable = |offset: &f64| self.frequency_limits.contain(self.frequency - offset);
        let Some(offset) = given else {
            let clearance = self
                .radio
                .profile
                .dc_clearance
                .unwrap_or(0.1 * self.waveform_rate);
            let offset = half_band + clearance.abs();
            let fits = offset + half_band <= USABLE_BAND * self.rate / 2.0;
            return Ok([offset, -offset]
                .into_iter()
                .find(|o| fits && reachable(o))
                .unwrap_or(0.0));
        };
        let most = (self.rate / 2.0 - half_band).max(0.0);
        if offset.abs() > most {
            return Err(Error::setting(format!(
                "an offset of {} puts the signal outside the radio's band; at {} the most is {}",
                si(offset, "Hz"),
                si(self.rate, "S/s"),
                si(most, "Hz")
            )));
        }
        Ok(offset)
    }

    /// Sets the narrowest analog filter that passes `needed` Hz.
    fn set_filter(&self, needed: f64) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let ranges = radio.ask(device.bandwidth_range(self.direction, self.channel))?;
        let wanted = needed / USABLE_BAND;
        let wide_enough = ranges.iter().filter(|range| range.maximum >= wanted);
        let fitted = wide_enough
            .map(|range| range.minimum.max(wanted))
            .reduce(f64::min);
        let widest = ranges.iter().map(|range| range.maximum).reduce(f64::max);
        let Some(width) = radio.profile.bandwidth.or(fitted).or(widest) else {
            return Ok(());
        };
        if width < 0.0 || widest.is_some_and(|widest| width > widest) {
            let limits = Limits::reported(&ranges).describe("Hz");
            let (radio, width) = (radio.label(), si(width, "Hz"));
            return Err(Error::setting(format!(
                "{radio} has no {width} filter; it has {limits}"
            )));
        }
        radio.ask(device.set_bandwidth(self.direction, self.channel, width))?;
        let actual = radio.ask(device.bandwidth(self.direction, self.channel))?;
        if actual > 0.0 && actual < needed {
            let (actual, needed) = (si(actual, "Hz"), si(needed, "Hz"));
            tracing::warn!(
                "the radio's {actual} filter cuts into the signal, which needs {needed}"
            );
        }
        Ok(())
    }

    fn set_ppm(&mut self, ppm: Option<f64>) -> Result<()> {
        let Some(mut ppm) = ppm else { return Ok(()) };
        if ppm.abs() > 1000.0 {
            return Err(Error::setting(format!(
                "{ppm} ppm is beyond the limit of 1000 either way"
            )));
        }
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

    /// Sets every stage, those that fall first, so that the level never overshoots on the way.
    pub fn set_gain(&mut self, gain: &Gain) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let mut next = self.stages.with(gain)?;
        for rising in [false, true] {
            let stages = next.all.iter_mut().zip(&self.stages.all);
            for (stage, _) in stages.filter(|(new, old)| (new.value > old.value) == rising) {
                let name = stage.name.as_str();
                radio.ask(device.set_gain_element(
                    self.direction,
                    self.channel,
                    name,
                    stage.value,
                ))?;
                stage.value = radio.ask(device.gain_element(self.direction, self.channel, name))?;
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
