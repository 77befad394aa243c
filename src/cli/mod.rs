//! The `unclip` command: argument parsing and printing.

mod capture;
mod channel;
mod completions;
mod fit_pa;
mod flags;
mod inspect;
mod link;
mod progress;
mod radios;
mod repair;
mod run_file;
mod summary;
mod sweep;
mod ui;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::graph::config::Config;
use crate::{Result, graph};
pub(crate) use ui::Ui;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;
const EXIT_INCOMPLETE: u8 = 3;

/// An OFDM transmitter and receiver that undoes clipping
#[derive(Parser)]
#[command(
    name = "unclip",
    version,
    max_term_width = 100,
    args_override_self = true
)]
#[command(after_help = "\
Examples:
  unclip loopback
  unclip tx photo.jpg --out photo.cf32
  unclip rx photo.cf32 --out copy.jpg
  unclip rx capture.cs16 --waveform wifi --rate 20M --pcap capture.pcap

Exit status: 0 ran to the end; 1 failed while running; 2 bad usage or unusable input;
3 finished, but the transfer in --out is incomplete.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only results, warnings and errors
    #[arg(short, long, global = true, help_heading = "General")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Receive an overdriven link with and without compensation, side by side
    Loopback(Box<link::Loopback>),
    /// Transmit a file to a capture or a radio
    Tx(Box<link::Tx>),
    /// Receive frames from a capture or a radio
    Rx(Box<link::Rx>),
    /// Say what a capture holds, and what is wrong with it
    Inspect(inspect::Args),
    /// Restore a capture's saturated samples, for any other decoder
    Repair(repair::Args),
    /// Run tx, rx or loopback from a TOML file
    Run(Box<run_file::Run>),
    /// List the attached radios and their limits
    Radios(radios::Args),
    /// Measure error rates, PAPR and cost, as an experiment file describes
    Sweep(sweep::Args),
    /// Fit an amplifier model to a measured input and output
    FitPa(fit_pa::Args),
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: Shell,
    },
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let ui = Ui::new(cli.quiet, Cli::command);
    let is_offset =
        |word: &OsString| word.to_str().and_then(|word| word.split('=').next()) == Some("--offset");
    if std::env::args_os().filter(is_offset).count() > 1 {
        tracing::warn!(
            "only the last --offset counts; for several Wi-Fi channels, give rx --channel all"
        );
    }
    // Some drivers report a failure only in their log.
    #[cfg(feature = "soapy")]
    soapysdr::configure_logging();
    match graph::isolate_runtime().and_then(|()| dispatch(cli.command, &ui)) {
        Ok(status) => status,
        Err(error) if error.is_closed_pipe() => ExitCode::SUCCESS,
        Err(error) => {
            ui.alert(format_args!("error: {error}"));
            ExitCode::from(if error.is_usage() {
                EXIT_USAGE
            } else {
                EXIT_FAILED
            })
        }
    }
}

fn dispatch(command: Command, ui: &Ui) -> Result<ExitCode> {
    match command {
        Command::Loopback(args) => return link::run(&Config::from(*args), ui),
        Command::Tx(args) => return link::run(&Config::from(*args), ui),
        Command::Rx(args) => return link::run(&Config::from(*args), ui),
        Command::Run(args) => return link::run(&args.config()?, ui),
        Command::Radios(args) => radios::run(args, ui)?,
        Command::Sweep(args) => sweep::run(args, ui)?,
        Command::FitPa(args) => fit_pa::run(args, ui)?,
        Command::Inspect(mut args) => {
            args.capture.signal.take_channel()?;
            inspect::run(&args, ui)?
        }
        Command::Repair(mut args) => {
            args.capture.signal.take_channel()?;
            repair::run(&args, ui)?
        }
        Command::Completions { shell } => ui.print(completions::script(Cli::command(), shell))?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Reads a `run` file without running it, for the fuzzer.
pub fn check_run_file(path: &Path) -> Result<()> {
    Config::read(path)?.check(path)
}

/// Decodes the packets of `--redundancy`, for the fuzzer. Returns how many bytes they gave.
pub fn check_packets(packets: &[Vec<u8>]) -> std::io::Result<usize> {
    crate::erasure::decode_all(packets.iter().map(Vec::as_slice))
}

/// Reads a radio's file without opening the radio, for the fuzzer.
#[cfg(feature = "soapy")]
pub fn check_radio_file(path: &Path) -> Result<()> {
    crate::radio::check_file(path)
}
