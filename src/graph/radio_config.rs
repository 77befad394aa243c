//! The radio's flags, which are the table `[radio]` of a `run` file.

use std::path::PathBuf;

use clap::Args;
use serde::Deserialize;

use super::config::{Config, Job};
use crate::radio::Gain;
use crate::settings::number;
use crate::{Error, Result};

#[derive(Args, Clone, Debug, Default, Deserialize, PartialEq)]
#[command(next_help_heading = "Radio")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RadioConfig {
    /// hackrf, rtl-sdr, usrp, any, a TOML file, or SoapySDR arguments: hackrf,serial=...
    #[arg(id = "radio", long, value_name = "RADIO")]
    pub device: Option<String>,
    /// Overall as 30, by stage as LNA=16,VGA=20, or for a receiver auto [default: the lowest]
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    pub gain: Option<Gain>,
    /// The error of the radio's oscillator, in parts per million; positive if it runs fast
    #[arg(long, value_name = "PPM", value_parser = number, allow_hyphen_values = true)]
    pub ppm: Option<f64>,
    /// Keep the received samples as SigMF, which rx replays with no other flag
    #[arg(long, value_name = "NAME")]
    pub record: Option<PathBuf>,
    /// How long to stay on each tuning, if --channel needs several [default: 0.25]
    #[arg(long, value_name = "SECONDS", value_parser = number, allow_hyphen_values = true)]
    pub dwell: Option<f64>,
    /// The radio that transmits [default: --radio, if it is full duplex]
    #[arg(id = "tx_radio", long = "tx-radio", value_name = "RADIO")]
    pub tx_device: Option<String>,
    /// The transmitter's gain, as for --gain [default: the lowest]
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    pub tx_gain: Option<Gain>,
    /// A file may give these two here, and [`Config::read`] moves them to `[signal]`.
    #[arg(skip)]
    pub(super) freq: Option<f64>,
    #[arg(skip)]
    pub(super) duration: Option<f64>,
}

impl RadioConfig {
    /// Whether the job uses a radio. Refuses settings that would be ignored.
    pub(super) fn is_wanted(config: &Config, job: Job) -> Result<bool> {
        let (radio, wanted) = (&config.radio, config.radio.device.is_some());
        let two_ends = radio.tx_device.is_some() || radio.tx_gain.is_some();
        let faults = [
            (
                !wanted && *radio != Self::default(),
                "--gain, --ppm, --record, --dwell, --tx-radio and --tx-gain need --radio",
            ),
            (
                config.signal.start.is_some() && (wanted || job != Job::Rx),
                "--start is for a capture that is read",
            ),
            (
                (config.signal.skip_bytes.is_some() || config.signal.antennas.is_some())
                    && (wanted || job != Job::Rx),
                "--skip-bytes and --antennas are for a capture that is read",
            ),
            (
                config.output.replay.is_some() && (wanted || job != Job::Rx),
                "'replay' is for a capture that is read",
            ),
            (
                config.signal.duration.is_some() && !wanted && job != Job::Rx,
                "--duration is for a capture that is read, or needs --radio",
            ),
            (
                radio.dwell.is_some() && config.channels.is_none(),
                "--dwell is for rx with a list of channels, such as --channel 1,6,11",
            ),
            (
                two_ends && job != Job::Loopback,
                "--tx-radio and --tx-gain are for loopback; give --radio and --gain",
            ),
            (
                radio.record.is_some() && job == Job::Tx,
                "--record keeps received samples; for those of tx, give --out instead of --radio",
            ),
            (
                wanted && job == Job::Rx && (config.input.is_some() || config.format.is_some()),
                "rx takes either a capture, with its --format, or --radio",
            ),
            (
                wanted
                    && job == Job::Tx
                    && (config.output.out.is_some() || config.output.out_format.is_some()),
                "tx takes either --out, with its --out-format, or --radio",
            ),
        ];
        match faults.into_iter().find(|&(found, _)| found) {
            Some((_, fault)) => Err(Error::setting(fault)),
            None => Ok(wanted),
        }
    }
}
