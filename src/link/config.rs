//! A link's settings. Flags, `run` files and the builders all fill these types, and the comment on
//! each field is its flag's help.

use serde::Deserialize;

#[cfg(feature = "runtime")]
use crate::capture::{Format, ReadOptions};
use crate::compensate::{CompensationOptions, Method, SparseOptions};
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::impair::Distortion;
use crate::receive::AdcMethod;
use crate::settings::Percentage;
#[cfg(feature = "runtime")]
use crate::settings::number;
use crate::transmit::{OutputOptions, PeakOptions, Scheme};
use crate::waveform::{GuardInterval, Phy, TransmissionMode};
use crate::{Error, Result};

/// The waveform, and where it lies in the capture or the radio's band.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[cfg_attr(
    feature = "runtime",
    derive(clap::Args),
    command(next_help_heading = "Signal")
)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Signal {
    /// native64, native256, native1024, wifi, dvb-t, or a TOML file [default: native256, but rx looks for
    /// it in a capture file]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME|FILE"))]
    pub waveform: Option<String>,
    /// Sample rate of the capture or radio, such as 20M
    #[cfg_attr(feature = "runtime", arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true))]
    pub rate: Option<f64>,
    /// The waveform's own sample rate [default: --rate, and for wifi at most 20M]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true))]
    pub waveform_rate: Option<f64>,
    /// For dvb-t: the channel's width, which sets that rate [default: 8M]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true))]
    pub bandwidth: Option<f64>,
    /// For sending dvb-t: 2k or 8k. A receiver finds it [default: 2k]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME"))]
    pub mode: Option<TransmissionMode>,
    /// For sending dvb-t: 1/32, 1/16, 1/8 or 1/4. A receiver finds it [default: 1/32]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "SHARE"))]
    pub guard: Option<GuardInterval>,
    /// How far the signal's centre lies above the capture's
    #[cfg_attr(feature = "runtime", arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true))]
    pub offset: Option<f64>,
    /// Exchange I and Q, which mirrors the spectrum
    #[cfg_attr(feature = "runtime", arg(long))]
    pub swap_iq: bool,
    /// The signal's centre frequency, such as 915M: to tune a radio, or to choose it in a capture
    #[cfg_attr(feature = "runtime", arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true))]
    pub freq: Option<f64>,
    /// A Wi-Fi channel's number in place of --freq; for rx also several, as 1,6,11, or all. With those, --freq
    /// is the centre of the capture or the radio
    #[cfg(feature = "runtime")]
    #[arg(id = "wifi_channel", long = "channel", value_name = "N,...|all")]
    pub channel: Option<super::Channels>,
    /// Skip this much of a capture
    #[cfg(feature = "runtime")]
    #[arg(long, value_name = "SECONDS", value_parser = number, allow_hyphen_values = true)]
    pub start: Option<f64>,
    /// Read this much of a capture, or run a radio for this long
    #[cfg(feature = "runtime")]
    #[arg(long, value_name = "SECONDS", value_parser = number, allow_hyphen_values = true)]
    pub duration: Option<f64>,
    /// Drop so many bytes before a capture's first sample
    #[cfg(feature = "runtime")]
    #[arg(long, value_name = "N", value_parser = count::<u64>, allow_hyphen_values = true)]
    pub skip_bytes: Option<u64>,
    /// So many antennas' samples take turns in the capture; the first is read
    #[cfg(feature = "runtime")]
    #[arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true)]
    pub antennas: Option<usize>,
}

/// How data becomes frames.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[cfg_attr(
    feature = "runtime",
    derive(clap::Args),
    command(next_help_heading = "Transmit")
)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Transmit {
    /// bpsk, qpsk, qam16, qam32, qam64, qam256 or qam1024 [default: qam16]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME"))]
    pub modulation: Option<Modulation>,
    /// none, 1/2, 2/3, 3/4, ldpc-1/2, ldpc-2/3, ldpc-3/4 or ldpc-5/6; for wifi, this and
    /// --modulation choose the rate; dvb-t has 1/2 to 3/4, 5/6 and 7/8 [default: 1/2]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "RATE"))]
    pub code: Option<Code>,
    /// For wifi: legacy (802.11a/g/p), ht (802.11n) or vht (802.11ac) [default: legacy, or ht with
    /// any of the next four]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME"))]
    pub phy: Option<Phy>,
    /// For ht and vht: the modulation and code, 0 to 7, or 8 with vht
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<u8>, allow_hyphen_values = true))]
    pub mcs: Option<u8>,
    /// For ht and vht: the short guard interval
    #[cfg_attr(feature = "runtime", arg(long))]
    pub short_gi: bool,
    /// LDPC in place of the convolutional code, at the same rate
    #[cfg_attr(feature = "runtime", arg(long))]
    pub ldpc: bool,
    /// For ht and vht: put up to N packets of --frame-bytes in each frame (an A-MPDU); without N,
    /// as many as fit
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<usize>, num_args = 0..=1, default_missing_value = "64"))]
    pub aggregate: Option<usize>,
    /// Data bytes in a frame, or in each packet of an aggregate [default: 1500]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true))]
    pub frame_bytes: Option<usize>,
    /// Silence after each frame, in samples of the waveform [default: 100]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true))]
    pub gap: Option<usize>,
    /// Send the data this many times; 0 is until Ctrl-C [default: 1]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<u64>, allow_hyphen_values = true))]
    pub repeat: Option<u64>,
    /// Add this share of repair frames, such as 10%, so that a file or datagrams survive lost frames
    #[cfg_attr(
        feature = "runtime",
        arg(long, value_name = "PERCENT", allow_hyphen_values = true)
    )]
    pub redundancy: Option<Percentage>,
    /// Keep the output's rms this far below full scale [default: 12]. With --distortion or
    /// --max-leakage, keep the amplifier's saturation level this far below it [default: 0]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true))]
    pub backoff: Option<f64>,
    /// Lower each symbol's peaks: clip-filter, largest, threshold or tellado, then any
    /// settings, as in largest,count=8
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME[,KEY=VALUE...]"))]
    pub peaks: Option<PeakOptions>,
    /// Keep the leakage into the adjacent channels under this, such as -45, and choose the clipping
    /// and the level for the most power. Without --plan-for or --distortion, an ideal limiter is assumed
    #[cfg_attr(feature = "runtime", arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true))]
    pub max_leakage: Option<f64>,
    /// With --max-leakage: the amplifier that follows, as a model file from fit-pa or a name such as rapp.
    /// It is not applied
    #[cfg_attr(feature = "runtime", arg(long, value_name = "FILE|NAME"))]
    pub plan_for: Option<String>,
    /// With --max-leakage: the most EVM that it may cause [default: what suits unclip's receiver]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true))]
    pub max_evm: Option<f64>,
}

/// The clipper or amplifier: the one to apply, or for `rx` the one to expect.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[cfg_attr(
    feature = "runtime",
    derive(clap::Args),
    command(next_help_heading = "Amplifier")
)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AmplifierConfig {
    /// none, clipper, phase-clipper, iq-clipper, limiter, rapp, saleh, or a model file from fit-pa
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME|FILE"))]
    pub distortion: Option<String>,
    /// The distortion's saturation level over the signal's rms, as a linear ratio; lower drives it
    /// harder [default: 1.3]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "RATIO", value_parser = number, allow_hyphen_values = true))]
    pub clip_ratio: Option<f64>,
}

/// How frames are compensated.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[cfg_attr(
    feature = "runtime",
    derive(clap::Args),
    command(next_help_heading = "Receive")
)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Receive {
    /// How to undo the transmitter's distortion: auto, none, cancel, ep or iq; or from the five papers
    /// panc, wiht, wpal, fbmp, sabmp, l1, l1-ls, smallest-samples or bandlimited [default: auto]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME"))]
    pub method: Option<Method>,
    /// Parameters of the five papers' methods, as in form=paper,count=275 (see docs/methods.md)
    #[cfg_attr(feature = "runtime", arg(long, value_name = "KEY=VALUE,..."))]
    pub sparse: Option<SparseOptions>,
    /// How to undo the receiver's own saturation: auto, none, ep, spectrum or bandlimited
    /// [default: auto]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "NAME"))]
    pub adc: Option<AdcMethod>,
    /// Threads that compensate and decode frames [default: one a core, up to 8]
    #[cfg_attr(feature = "runtime", arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true))]
    pub threads: Option<usize>,
}

#[cfg(feature = "runtime")]
impl Signal {
    /// Turns one channel into its frequency, and returns any other choice of them.
    pub fn take_channels(&mut self) -> Result<Option<super::Channels>> {
        let Some(channels) = self.channel.take() else {
            return Ok(None);
        };
        if !crate::waveform::Waveform::load(self.waveform.get_or_insert("wifi".into()))?.is_wifi() {
            return Err(Error::setting(
                "'channel' needs 'waveform' wifi; for another, give 'freq'",
            ));
        }
        match &channels {
            super::Channels::Listed(listed) if listed.len() == 1 && self.freq.is_none() => {
                self.freq = Some(listed[0]);
                Ok(None)
            }
            _ if self.offset.is_some() => Err(Error::setting(
                "'channel' places the signals: leave out 'offset'",
            )),
            _ => Ok(Some(channels)),
        }
    }

    /// The same for a job that has only one signal.
    pub fn take_channel(&mut self) -> Result<()> {
        let several = |_| {
            Err(Error::setting(
                "only rx takes several channels, or 'freq' with 'channel'",
            ))
        };
        self.take_channels()?.map_or(Ok(()), several)
    }

    pub fn read_options(&self, format: Option<Format>) -> ReadOptions {
        ReadOptions {
            format,
            rate: self.rate,
            start: self.start,
            duration: self.duration,
            skip_bytes: self.skip_bytes.unwrap_or(0),
            antennas: self.antennas,
        }
    }
}

impl Transmit {
    pub fn scheme(&self) -> Scheme {
        Scheme {
            modulation: self.modulation,
            code: self.code,
            phy: self.phy,
            mcs: self.mcs,
            short_gi: self.short_gi,
            ldpc: self.ldpc,
            aggregate: self.aggregate,
            frame_bytes: self.frame_bytes,
        }
    }

    pub fn output_options(&self, amplifier: &AmplifierConfig) -> OutputOptions {
        OutputOptions {
            distortion: amplifier.distortion.clone(),
            clip_ratio: amplifier.clip_ratio,
            backoff: self.backoff,
            gap: self.gap,
        }
    }
}

impl AmplifierConfig {
    /// The distortion and its clipping ratio, if there is one.
    pub fn load(&self) -> Result<Option<(Distortion, f64)>> {
        Transmit::default().output_options(self).amplifier()
    }

    /// As [`Self::load`], unless a builder was given the `distortion` itself.
    pub fn or(&self, distortion: Option<Distortion>) -> Result<Option<(Distortion, f64)>> {
        let clip_ratio = self.clip_ratio.unwrap_or(Distortion::DEFAULT_CLIP_RATIO);
        distortion.map_or_else(|| self.load(), |given| Ok(Some((given, clip_ratio))))
    }
}

impl Receive {
    /// If the `tones` are wanted, even frames that decode as they are get compensated.
    pub fn compensation(&self, tones: bool) -> Result<CompensationOptions> {
        let method = self.method.unwrap_or_default();
        if self.sparse.is_some() && !method.is_published() && method != Method::None {
            return Err(Error::setting(format!(
                "the method {method} takes no sparse parameters: choose one that does, such as wpal"
            )));
        }
        Ok(CompensationOptions {
            method,
            sparse: self.sparse.clone().unwrap_or_default(),
            adc: self.adc.unwrap_or_default(),
            always: tones,
            ..CompensationOptions::default()
        })
    }
}

/// Reads a whole number, which may be written like any other: `1500`, `1.5k`.
#[cfg(feature = "runtime")]
pub(crate) fn count<T: TryFrom<u64>>(text: &str) -> Result<T> {
    /// Floats hold every whole number up to here.
    const EXACT: f64 = (1u64 << 53) as f64;
    let whole = match text.parse() {
        Ok(whole) => Some(whole),
        Err(_) => Some(number(text)?)
            .filter(|value| value.fract() == 0.0 && (0.0..=EXACT).contains(value))
            .map(|value| value as u64),
    };
    whole
        .and_then(|whole| T::try_from(whole).ok())
        .ok_or_else(|| Error::setting("expected a whole number, 0 or more and not too large"))
}
