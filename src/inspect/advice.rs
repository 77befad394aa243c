//! The settings that receive what was found in a capture.

use super::{Identity, Setup, Statistics, broadcast, shell_word};
use crate::link::Signal;
use crate::settings::{rounded, si};
use crate::waveform::Waveform;
use crate::waveform::dvb_t::OVERSAMPLING;

impl Identity {
    /// The settings that receive it from a capture said to be at `rate`. They override whatever
    /// made the `asked` setup differ, be that a flag or metadata.
    pub fn signal(&self, rate: Option<f64>, asked: &Setup) -> Signal {
        let (waveform, found) = (&self.setup.waveform, self.setup.front_end);
        let retuned = found.ratio != 1.0 || found.offset != 0.0;
        // With no rate to go by, any pair in the right ratio will do.
        let nominal = match waveform.is_wifi() {
            true => Waveform::WIFI_RATES[0],
            false if waveform.is_dvb_t() => broadcast::usual_rates(found.ratio).1,
            false => 1e6,
        };
        // 802.11 has no faster rate, and none just below, so the capture's is the one that must be wrong.
        let is_odd = |own: f64| own > 0.65 * nominal && (own / nominal - 1.0).abs() > 1e-9;
        let is_misstated =
            waveform.is_wifi() && rate.is_some_and(|rate| is_odd(rate / found.ratio));
        // An offset in the metadata is ignored only until there is a rate.
        let misplaced = asked.front_end.offset != 0.0 || rate.is_none() && retuned;
        let rate = match rate {
            Some(rate) if !is_misstated || self.setup.is_like(asked) => Some(rate),
            None if !retuned => None,
            _ => Some(nominal * found.ratio),
        };
        let own_rate = rate.map(|rate| rounded(rate / found.ratio, 12));
        let offset = rate.zip(own_rate).filter(|_| found.offset != 0.0);
        let offset = offset.map_or(0.0, |(rate, own_rate)| {
            // To a hundredth of the waveform's rate or so, which the receiver easily takes up.
            let step = 10f64.powf((own_rate / 100.0).log10().floor());
            ((found.offset * rate + self.cfo * own_rate) / step).round() * step + 0.0
        });
        let width = own_rate.filter(|_| waveform.is_dvb_t());
        let own_rate = own_rate.filter(|_| width.is_none());
        Signal {
            bandwidth: width.map(|rate| broadcast::round(rate / OVERSAMPLING)),
            waveform: Some(waveform.name().to_owned()),
            rate,
            waveform_rate: own_rate
                .filter(|_| retuned || is_misstated || asked.front_end.ratio != 1.0),
            offset: (offset != 0.0 || misplaced).then_some(offset),
            swap_iq: found.swap_iq,
            ..Signal::default()
        }
    }

    /// Why a capture that is said to be at `rate` decodes only with other settings, if that is not plain.
    pub(super) fn surprise(
        &self,
        rate: Option<f64>,
        asked: &Setup,
        statistics: &Statistics,
    ) -> Option<String> {
        match rate
            .zip(self.signal(rate, asked).rate)
            .filter(|(told, right)| told != right)
        {
            _ if self.setup.is_like(asked) => None,
            Some((told, right)) => Some(format!(
                "the rate is not {}: the symbols fit {}",
                si(told, "S/s"),
                si(right, "S/s")
            )),
            None => {
                (statistics.is_real() && self.setup.front_end.offset.abs() == 0.25).then(|| {
                    "the samples are real, with the signal round a quarter of their rate".into()
                })
            }
        }
    }

    /// [`Self::signal`] as flags of `rx`.
    pub fn flags(&self, rate: Option<f64>, asked: &Setup) -> String {
        flags(&self.signal(rate, asked))
    }
}

/// The flags that place the signal as `signal` does.
pub(crate) fn flags(signal: &Signal) -> String {
    let hertz = |flag: &str, value: Option<f64>| Some(format!("--{flag} {}", si(value?, "")));
    let flags = [
        (signal.waveform.as_deref()).map(|name| format!("--waveform {}", shell_word(name))),
        hertz("rate", signal.rate),
        hertz("waveform-rate", signal.waveform_rate),
        hertz("bandwidth", signal.bandwidth),
        hertz("offset", signal.offset),
        signal.swap_iq.then(|| "--swap-iq".into()),
    ];
    flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
