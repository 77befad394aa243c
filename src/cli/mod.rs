//! The `unclip` command: argument parsing and printing.

mod ui;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::{Error, Result, graph};
pub(crate) use ui::Ui;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;

/// An OFDM transmitter and receiver that undoes clipping
#[derive(Parser)]
#[command(name = "unclip", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only results, warnings and errors
    #[arg(short, long, global = true, help_heading = "General")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: Shell,
    },
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let ui = Ui::new(cli.quiet);
    match graph::isolate_runtime().and_then(|()| dispatch(cli.command, &ui)) {
        Ok(status) => status,
        Err(Error::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe => {
            ExitCode::SUCCESS
        }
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
        Command::Completions { shell } => ui.print(completions(shell))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn completions(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "unclip", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
