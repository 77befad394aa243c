//! What a job is told. Flags and `run` files fill the same types: a group of flags in the help
//! is a table in the file.

use std::path::{Path, PathBuf};

use clap::Args;
use serde::Deserialize;

use super::RadioConfig;
use crate::capture::Format;
use crate::compensate::{Method, SparseOptions};
use crate::dsp::Modulation;
use crate::fec::Code;
use crate::impair::ChannelOptions;
use crate::receive::AdcMethod;
use crate::settings::{self, number};
use crate::transmit::PeakOptions;
use crate::{Error, Result};

/// Everything that one run is told.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub job: Option<Job>,
    /// The data to send, or the capture to receive.
    pub input: Option<PathBuf>,
    /// How the input capture is stored.
    pub format: Option<Format>,
    pub signal: Signal,
    pub transmit: Transmit,
    pub amplifier: Amplifier,
    pub channel: ChannelOptions,
    pub radio: RadioConfig,
    pub receive: Receive,
    pub output: Output,
    /// The file that all this came from.
    #[serde(skip)]
    pub origin: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Job {
    Tx,
    Rx,
    Loopback,
}

impl Config {
    /// Reads a `run` file, and refuses settings that its job would ignore.
    pub fn load(path: &Path) -> Result<Self> {
        let config: Self = settings::load(path)?;
        let Some(job) = config.job else {
            return Err(Error::file(path, r#"add job = "tx", "rx" or "loopback""#));
        };
        if let Some(key) = config.unused_by(job) {
            let job = format!("{job:?}").to_lowercase();
            return Err(Error::file(
                path,
                format!("{key} has no meaning for the job {job}"),
            ));
        }
        Ok(Self {
            origin: Some(path.to_owned()),
            ..config
        })
    }

    fn unused_by(&self, job: Job) -> Option<&'static str> {
        let (sends, receives) = (job != Job::Rx, job != Job::Tx);
        let output = &self.output;
        [
            ("format", self.format.is_some() && sends),
            ("[transmit]", self.transmit != Transmit::default() && !sends),
            (
                "[channel]",
                self.channel != ChannelOptions::default() && !sends,
            ),
            ("[receive]", self.receive != Receive::default() && !receives),
            ("out_format", output.out_format.is_some() && receives),
            ("frames", output.frames.is_some() && !receives),
            ("pcap", output.pcap.is_some() && !receives),
            ("annotations", output.annotations.is_some() && sends),
            ("report", output.report.is_some() && !receives),
            ("monitor", output.monitor.is_some() && !receives),
            ("symbols", output.symbols.is_some() && !receives),
        ]
        .into_iter()
        .find_map(|(key, unused)| unused.then_some(key))
    }
}

/// The waveform, and where it lies in the capture or the radio's band.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Signal")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Signal {
    /// native64, native256, native1024, wifi, or a TOML file [default: native256]
    #[arg(long, value_name = "NAME|FILE")]
    pub waveform: Option<String>,
    /// Sample rate of the capture or radio, such as 20M
    #[arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true)]
    pub rate: Option<f64>,
    /// The waveform's own sample rate [default: --rate, and for wifi at most 20M]
    #[arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true)]
    pub waveform_rate: Option<f64>,
    /// Where the signal's centre lies in the capture
    #[arg(long, value_name = "HZ", value_parser = number, allow_hyphen_values = true)]
    pub offset: Option<f64>,
    /// Exchange I and Q, which mirrors the spectrum
    #[arg(long)]
    pub swap_iq: bool,
}

/// How data becomes frames.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Transmit")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Transmit {
    /// bpsk, qpsk, qam16, qam32, qam64, qam256 or qam1024 [default: qam16]
    #[arg(long, value_name = "NAME")]
    pub modulation: Option<Modulation>,
    /// none, 1/2, 2/3 or 3/4; for wifi, this and --modulation choose the rate [default: 1/2]
    #[arg(long, value_name = "RATE")]
    pub code: Option<Code>,
    /// Data bytes in a frame [default: 1500]
    #[arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true)]
    pub frame_bytes: Option<usize>,
    /// Silence after each frame, in samples of the waveform [default: 100]
    #[arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true)]
    pub gap: Option<usize>,
    /// Send the data this many times; 0 is until Ctrl-C [default: 1]
    #[arg(long, value_name = "N", value_parser = count::<u64>, allow_hyphen_values = true)]
    pub repeat: Option<u64>,
    /// The output's rms below full scale [default: 12]; with --distortion, its saturation level
    /// [default: 0]
    #[arg(long, value_name = "DB", value_parser = number, allow_hyphen_values = true)]
    pub backoff: Option<f64>,
    /// Lower each symbol's peaks: clip-filter, largest, threshold or tellado, then any
    /// settings, as in largest,count=8
    #[arg(long, value_name = "NAME[,KEY=VALUE...]")]
    pub peaks: Option<PeakOptions>,
}

/// The clipper or amplifier: the one to apply, or for `rx` the one to expect.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Amplifier")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Amplifier {
    /// none, clipper, phase-clipper, limiter, rapp, saleh, or a model file from fit-pa
    #[arg(long, value_name = "NAME|FILE")]
    pub distortion: Option<String>,
    /// Its saturation level over the signal's rms; lower is driven harder
    #[arg(long, value_name = "RATIO", value_parser = number, allow_hyphen_values = true)]
    pub clip_ratio: Option<f64>,
}

/// How frames are compensated.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Receive")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Receive {
    /// Against the transmitter's distortion: auto, none, cancel, ep, panc, wiht, wpal, fbmp,
    /// sabmp, l1, l1-ls, smallest-samples or bandlimited [default: auto]
    #[arg(long, value_name = "NAME")]
    pub method: Option<Method>,
    /// Parameters of the methods from panc on, as in form=paper,count=275 (see docs/methods.md)
    #[arg(long, value_name = "KEY=VALUE,...")]
    pub sparse: Option<SparseOptions>,
    /// Against the receiver's own saturation: auto, none, bandlimited or ep [default: auto]
    #[arg(long, value_name = "NAME")]
    pub adc: Option<AdcMethod>,
    /// Threads that compensate and decode frames [default: one a core, up to 8]
    #[arg(long, value_name = "N", value_parser = count::<usize>, allow_hyphen_values = true)]
    pub threads: Option<usize>,
}

/// Where results go.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Output (- is standard output)")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Output {
    /// The received data: the first transfer heard, or for wifi the bodies of data frames
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// How the capture that `tx` writes to `out` is stored.
    #[arg(skip)]
    pub out_format: Option<Format>,
    /// A line of JSON for each frame
    #[arg(long, value_name = "FILE")]
    pub frames: Option<PathBuf>,
    /// Good wifi frames with radiotap headers, for Wireshark
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
    /// The compensated data tones as cf32, for a decoder of your own
    #[arg(long, value_name = "FILE")]
    pub symbols: Option<PathBuf>,
    /// The SigMF recording in which `rx` labels each frame.
    #[arg(skip)]
    pub annotations: Option<PathBuf>,
    /// One HTML page of plots: constellation, spectrum, waveform, amplifier, channel, history
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The same page, live, on this port of 127.0.0.1; 0 is any free one [default: 8073]
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "8073", value_parser = port)]
    pub monitor: Option<u16>,
}

fn port(text: &str) -> Result<u16> {
    let cure = "expected a port, 0 to 65535; a file's name must come before --monitor";
    text.parse().map_err(|_| Error::setting(cure))
}

/// Reads a whole number, which may be written like any other: `1500`, `1.5k`.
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
