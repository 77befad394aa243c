//! What a job asks of its radios.

use std::time::Duration;

use crate::capture::Tuning;
use crate::graph::config::{Config, Job, Signal};
use crate::link::{Channels, SignalPlacement};
use crate::radio::{PRESET_WAVEFORM_RATE, Radio, Request};
use crate::waveform::{Waveform, dvb_t};
use crate::{Error, Result};

/// Long enough for two beacons of every access point, in seconds.
const DWELL: f64 = 0.25;

/// The fewest tunings at `rate` that cover the `channels`, and how far from its tuning any of those lies.
fn cover(channels: &[f64], rate: f64, own_rate: f64) -> (Vec<f64>, f64) {
    // The outermost tones then lie 5% inside the radio's band.
    let span = (0.95 * rate - 0.83 * own_rate).max(0.0);
    let (mut rest, mut tunings, mut reach) = (channels, Vec::new(), 0.0);
    while let Some(&first) = rest.first() {
        let count = rest.partition_point(|hertz| hertz - first <= span);
        tunings.push(first.midpoint(rest[count - 1]));
        (reach, rest) = (
            f64::max(reach, (rest[count - 1] - first) / 2.0),
            &rest[count..],
        );
    }
    (tunings, reach)
}

/// What can be checked before a radio is opened.
pub(super) struct Plan<'a> {
    pub config: &'a Config,
    pub waveform: Waveform,
    pub request: Request,
    pub duration: Option<Duration>,
    /// The tunings that take turns, if there are several, and how long each lasts.
    pub hops: Option<(Vec<f64>, Duration)>,
}

impl<'a> Plan<'a> {
    pub fn new(config: &'a Config, job: Job) -> Result<Self> {
        let (signal, radio) = (&config.signal, &config.radio);
        let own_rate = signal.waveform_rate.unwrap_or(Waveform::WIFI_RATES[0]);
        let rate = signal.rate.unwrap_or(own_rate);
        let (tunings, reach) = match (&config.channels, signal.freq) {
            (Some(Channels::Listed(listed)), None) => cover(listed, rate, own_rate),
            (Some(_), _) => (Vec::new(), rate / 2.0),
            (None, _) => (Vec::new(), 0.0),
        };
        let frequency = signal.freq.or(tunings.first().copied()).ok_or_else(|| {
            Error::setting(match job {
                Job::Rx => "a radio needs the signal's frequency: add 'freq'",
                _ => "nothing is transmitted without an explicit frequency: add 'freq'",
            })
        })?;
        let lasting = |key: &str, seconds: f64| {
            let duration = Duration::try_from_secs_f64(seconds)
                .ok()
                .filter(|time| !time.is_zero());
            duration.ok_or_else(|| Error::setting(format!("'{key}' cannot be {seconds:?} seconds")))
        };
        let named = signal.waveform.as_deref();
        let waveform =
            signal.shape(named.map_or_else(|| Ok(Waveform::default()), Waveform::load)?)?;
        let usual = dvb_t::usual_rate(&waveform);
        Ok(Self {
            config,
            waveform,
            request: Request {
                frequency,
                rate: signal.rate,
                waveform_rate: signal.own_rate()?.or(usual),
                offset: config.channels.as_ref().map(|_| 0.0).or(signal.offset),
                reach,
                gain: radio.gain.clone().unwrap_or_default(),
                ppm: radio.ppm,
            },
            duration: signal
                .duration
                .map(|seconds| lasting("duration", seconds))
                .transpose()?,
            hops: (tunings.len() > 1)
                .then_some((tunings, lasting("dwell", radio.dwell.unwrap_or(DWELL))?)),
        })
    }

    /// Warns if the waveform rate is a default that the other end is unlikely to share.
    pub fn warn_of_default_rate(&self, radio: &Radio, tuning: &Tuning) {
        let chosen = self.request.rate.or(self.request.waveform_rate).is_some();
        let rate = tuning.waveform_rate.unwrap_or(PRESET_WAVEFORM_RATE);
        if chosen
            || self.waveform.is_wifi()
            || radio.has_waveform_rate()
            || rate == PRESET_WAVEFORM_RATE
        {
            return;
        }
        let (rate, presets) = (rate / 1e6, PRESET_WAVEFORM_RATE / 1e6);
        let cure = match rate > presets {
            true => format!("{presets}M here"),
            false => format!("{rate}M at the other end"),
        };
        tracing::warn!(
            "{} has no preset, so its waveform runs at {rate} MS/s and not at the presets' \
             {presets} MS/s; to link with a HackRF, RTL-SDR or USRP, give 'waveform_rate' {cure}",
            radio.label()
        );
    }

    /// Where the signal lies, by what the radio read back and not by what it was asked.
    pub fn place(&self, mut tuning: Tuning) -> Result<SignalPlacement> {
        let Signal {
            waveform,
            swap_iq,
            mode,
            guard,
            ..
        } = self.config.signal.clone();
        // Exchanging I and Q mirrors the whole band, and the signal's place in it too.
        tuning.offset = tuning
            .offset
            .map(|offset| if swap_iq { -offset } else { offset });
        SignalPlacement::new(
            &Signal {
                waveform,
                swap_iq,
                mode,
                guard,
                ..Signal::default()
            },
            &tuning,
        )
    }
}
