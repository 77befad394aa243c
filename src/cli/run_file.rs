//! `unclip run`: a file's settings, and flags that override them.

use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::channel::ChannelFlags;
use crate::capture::Format;
use crate::graph::RadioConfig;
use crate::graph::config::{Config, OutputConfig};
use crate::link::{AmplifierConfig, Receive, Signal, Transmit};
use crate::{Error, Result};

#[derive(Args)]
#[command(after_help = "\
A file names its job, and has a table for each group of that job's flags:

  job = \"rx\"
  input = \"capture.cs16\"
  [signal]
  waveform = \"wifi\"
  rate = \"20M\"
  [output]
  pcap = \"capture.pcap\"

Flags override the file:
  unclip run flowgraphs/loopback.toml --snr 30
  unclip run flowgraphs/rx-wifi.toml other.cs16 --list")]
pub(super) struct Run {
    /// A TOML file; paths in it start at the working directory
    flowgraph: PathBuf,
    /// The data to send or the capture to receive, in place of the file's input
    input: Option<PathBuf>,
    /// As for rx
    #[arg(long, value_name = "TYPE")]
    format: Option<Format>,
    /// As for rx
    #[arg(long, value_name = "FILE")]
    annotations: Option<PathBuf>,
    /// As for tx
    #[arg(long, value_name = "TYPE")]
    out_format: Option<Format>,
    /// As for loopback
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    channel: ChannelFlags,
    #[command(flatten)]
    typed: Typed,
}

impl Run {
    pub fn config(self) -> Result<Config> {
        let mut config = Config::read(&self.flowgraph)?;
        let updated = self.typed.apply(&mut config);
        updated.map_err(|error| Error::setting(error.to_string()))?;
        config.input = self.input.or(config.input);
        config.format = self.format.or(config.format);
        config.channel = self.channel.over(config.channel);
        let output = &mut config.output;
        output.annotations = self.annotations.or(output.annotations.take());
        output.out_format = self.out_format.or(output.out_format);
        output.json |= self.json;
        config.check(&self.flowgraph).map(|()| config)
    }
}

/// The flags that were typed, of the groups that are tables of the file. They wait, unparsed into
/// those groups, until the file has been read.
struct Typed(ArgMatches);

impl Typed {
    fn apply(&self, config: &mut Config) -> Result<(), clap::Error> {
        config.signal.update_from_arg_matches(&self.0)?;
        config.radio.update_from_arg_matches(&self.0)?;
        config.transmit.update_from_arg_matches(&self.0)?;
        config.amplifier.update_from_arg_matches(&self.0)?;
        config.receive.update_from_arg_matches(&self.0)?;
        config.output.update_from_arg_matches(&self.0)
    }
}

impl Args for Typed {
    fn augment_args(command: Command) -> Command {
        let groups = [
            Signal::augment_args,
            RadioConfig::augment_args,
            Transmit::augment_args,
            AmplifierConfig::augment_args,
            Receive::augment_args,
            OutputConfig::augment_args,
        ];
        groups.iter().fold(command, |command, add| add(command))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Typed {
    fn from_arg_matches(all: &ArgMatches) -> Result<Self, clap::Error> {
        let mut typed = all.clone();
        // A switch that is absent still has its default, which must not undo the file's `true`.
        for id in all.ids().map(|id| id.as_str()) {
            if all.value_source(id) == Some(ValueSource::DefaultValue) {
                typed.try_clear_id(id).ok();
            }
        }
        Ok(Self(typed))
    }

    fn update_from_arg_matches(&mut self, all: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(all).map(|typed| *self = typed)
    }
}
