//! Chooses a radio's rate, the signal's place in its band, and the analog filter.

use super::{Limits, Request, Tuner};
use crate::settings::si;
use crate::waveform::Waveform;
use crate::{Error, Result};

/// The share of a radio's rate that its filters leave flat.
const USABLE_BAND: f64 = 0.9;
/// How far a driver may move the rate before that counts as refusing it.
const RATE_TOLERANCE: f64 = 0.15;
/// For a radio whose profile names no rate, unless it is slower than this.
const FALLBACK_RATE: f64 = 2e6;

impl Tuner {
    pub(super) fn set_rates(&mut self, waveform: &Waveform, request: &Request) -> Result<()> {
        let profile = &self.radio.profile;
        let [widest_wifi, .., narrowest_wifi] = Waveform::WIFI_RATES;
        let limits = self.radio.rate_limits(self.direction, self.channel)?;
        let usual = profile.rate.unwrap_or(FALLBACK_RATE.min(limits.highest()));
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
        // A rate that nobody named may give way to the next that the radio has.
        let named = request.rate.or(profile.rate) == Some(wanted);
        let next = || self.try_rate(limits.at_least(wanted).filter(|_| !named)?);
        let rate = attempts
            .map_while(|asked| self.try_rate(asked))
            .find(fast_enough)
            .or_else(next);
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
    pub(super) fn place(&self, half_band: f64, given: Option<f64>) -> Result<f64> {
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
    pub(super) fn set_filter(&self, needed: f64) -> Result<()> {
        let (radio, device) = (&self.radio, &self.radio.device);
        let ranges = radio.ask(device.bandwidth_range(self.direction, self.channel))?;
        let wanted = needed / USABLE_BAND;
        let wide_enough = ranges.iter().filter(|range| range.maximum >= wanted);
        let fitted = wide_enough
            .map(|range| range.minimum.max(wanted))
            .reduce(f64::min);
        let widest = ranges.iter().map(|range| range.maximum).reduce(f64::max);
        // A Pluto lists filters up to 10 MHz, but takes any that its rates have a use for.
        let rates = radio.rate_limits(self.direction, self.channel)?;
        let most = widest.map(|widest| widest.max(rates.highest()));
        let unlisted = most.map(|most| most.min(wanted));
        let Some(width) = radio.profile.bandwidth.or(fitted).or(unlisted) else {
            return Ok(());
        };
        if width < 0.0 || most.is_some_and(|most| width > most) {
            let limits = Limits::reported(&ranges).describe("Hz");
            let (radio, width) = (radio.label(), si(width, "Hz"));
            return Err(Error::setting(format!(
                "{radio} has no {width} filter; it has {limits}"
            )));
        }
        let set = |width| device.set_bandwidth(self.direction, self.channel, width);
        radio.ask(set(width).or_else(|refusal| match widest {
            Some(widest) if width > widest && radio.profile.bandwidth.is_none() => set(widest),
            _ => Err(refusal),
        }))?;
        let actual = radio.ask(device.bandwidth(self.direction, self.channel))?;
        if actual > 0.0 && actual < needed {
            let (actual, needed) = (si(actual, "Hz"), si(needed, "Hz"));
            tracing::warn!(
                "the radio's {actual} filter cuts into the signal, which needs {needed}"
            );
        }
        Ok(())
    }
}
