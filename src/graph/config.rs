//! What a job is told. Flags and `run` files fill the same types: a group of flags in the help
//! is a table in the file.

use std::path::{Path, PathBuf};

use clap::Args;
use serde::Deserialize;

use super::RadioConfig;
use crate::capture::Format;
use crate::impair::ChannelOptions;
use crate::link::{AmplifierConfig, Channels, Receive, Transmit};
pub(crate) use crate::link::{Signal, count};
use crate::settings;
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
    pub amplifier: AmplifierConfig,
    pub channel: ChannelOptions,
    pub radio: RadioConfig,
    pub receive: Receive,
    pub output: OutputConfig,
    /// Several channels, once they have been taken from `signal`.
    #[serde(skip)]
    pub channels: Option<Channels>,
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
    /// Reads a `run` file.
    pub fn read(path: &Path) -> Result<Self> {
        let mut config: Self = settings::load(path)?;
        let (signal, radio) = (&mut config.signal, &mut config.radio);
        for (key, own, radios) in [
            ("freq", &mut signal.freq, radio.freq.take()),
            ("duration", &mut signal.duration, radio.duration.take()),
        ] {
            if own.and(radios).is_some() {
                let problem = format!("{key} is given twice, in [signal] and in [radio]");
                return Err(Error::file(path, problem));
            }
            *own = own.or(radios);
        }
        config.origin = Some(path.to_owned());
        Ok(config)
    }

    /// With what its settings imply. A capture may still name or show its waveform.
    pub(super) fn completed(&self, job: Job) -> Result<Self> {
        let mut config = self.clone();
        match job {
            Job::Rx => config.channels = config.signal.take_channels()?,
            _ => config.signal.take_channel()?,
        }
        if self.output.needs_wifi() && (job != Job::Rx || self.radio.device.is_some()) {
            config.signal.waveform.get_or_insert("wifi".into());
        }
        Ok(config)
    }

    /// Refuses settings that the job of the file at `path` would ignore.
    pub fn check(&self, path: &Path) -> Result<()> {
        let Some(job) = self.job else {
            return Err(Error::file(path, r#"add job = "tx", "rx" or "loopback""#));
        };
        self.unused_by(job).map_or(Ok(()), |key| {
            let job = format!("{job:?}").to_lowercase();
            Err(Error::file(
                path,
                format!("{key} has no meaning for the job {job}"),
            ))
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
            ("until_complete", output.until_complete && !receives),
            ("list", output.list && !receives),
            ("json", output.json && job != Job::Loopback),
            ("frames", output.frames.is_some() && !receives),
            ("pcap", output.pcap.is_some() && !receives),
            ("stations", output.stations.is_some() && !receives),
            ("annotations", output.annotations.is_some() && sends),
            ("report", output.report.is_some() && !receives),
            ("monitor", output.monitor.is_some() && !receives),
            ("symbols", output.symbols.is_some() && !receives),
        ]
        .into_iter()
        .find_map(|(key, unused)| unused.then_some(key))
    }
}

/// Where results go.
#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Output (- is standard output)")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OutputConfig {
    /// The received data: the first transfer heard, or for wifi the bodies of data frames; with
    /// udp://HOST:PORT, a datagram for each good frame
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Stop once --out holds a whole transfer
    #[arg(long)]
    pub until_complete: bool,
    /// How the capture that `tx` writes to `out` is stored.
    #[arg(skip)]
    pub out_format: Option<Format>,
    /// A readable line for each packet, on standard output
    #[arg(long)]
    pub list: bool,
    /// Whether `loopback` prints its figures as JSON.
    #[arg(skip)]
    pub json: bool,
    /// A line of JSON for each frame
    #[arg(long, value_name = "FILE")]
    pub frames: Option<PathBuf>,
    /// Good wifi frames with radiotap headers, for Wireshark
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,
    /// A line of JSON for each wifi transmitter, with its level and how hard it is driven
    #[arg(long, value_name = "FILE")]
    pub stations: Option<PathBuf>,
    /// The compensated data tones as cf32, for a decoder of your own
    #[arg(long, value_name = "FILE")]
    pub symbols: Option<PathBuf>,
    /// The SigMF recording in which `rx` labels each frame.
    #[arg(skip)]
    pub annotations: Option<PathBuf>,
    /// One HTML page of plots: constellation, waterfall, spectrum, amplifier, level, packets
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The same page, live, on this port of 127.0.0.1; 0 is any free one [default: 8073]
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "8073", value_parser = port)]
    pub monitor: Option<u16>,
    /// Read the capture at this many times its own pace; 0 is as fast as possible [default: 1 for a
    /// file with --monitor, or else 0]
    #[arg(long, value_name = "SPEED", value_parser = settings::number, allow_hyphen_values = true)]
    pub replay: Option<f64>,
}

impl OutputConfig {
    pub(super) fn needs_wifi(&self) -> bool {
        self.pcap.is_some() || self.stations.is_some()
    }
}

fn port(text: &str) -> Result<u16> {
    let cure = "expected a port, 0 to 65535; a file's name must come before --monitor";
    text.parse().map_err(|_| Error::setting(cure))
}
