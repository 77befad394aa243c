//! What a job is told. Flags and `run` files fill the same types: a group of flags in the help
//! is a table in the file.

use clap::Args;
use serde::Deserialize;

use crate::settings::number;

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
