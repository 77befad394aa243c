//! `tx`, `rx`, `loopback` and `run`: their arguments all become a [`Config`].

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::channel::ChannelFlags;
use super::progress::Meter;
use super::{EXIT_INCOMPLETE, Ui, summary};
use crate::Result;
use crate::capture::Format;
use crate::graph::config::{Config, Job, OutputConfig};
use crate::graph::{self, Ending, RadioConfig};
use crate::impair::ChannelOptions;
use crate::link::{AmplifierConfig, Receive, Signal, Transmit};

#[derive(Args)]
#[command(after_help = "\
Examples:
  unclip tx photo.jpg --out photo.cf32
  unclip tx photo.jpg --out hot.cs16 --modulation qam64 --distortion rapp --clip-ratio 1.3 --snr 34
  unclip tx notes.txt --out wifi.sigmf-meta --waveform wifi --rate 20M
  unclip tx photo.jpg --radio hackrf --freq 915M --gain 10 --repeat 3
  unclip tx udp://127.0.0.1:5000 --radio hackrf --freq 915M --gain 10")]
#[command(mut_arg("start", |arg| arg.hide(true)), mut_arg("skip_bytes", |arg| arg.hide(true)), mut_arg("antennas", |arg| arg.hide(true)), mut_arg("record", |arg| arg.hide(true)), mut_arg("dwell", |arg| arg.hide(true)), mut_arg("tx_radio", |arg| arg.hide(true)), mut_arg("tx_gain", |arg| arg.hide(true)))]
pub(super) struct Tx {
    /// The file to send, - for standard input, or udp://ADDRESS:PORT to listen for datagrams
    data: PathBuf,
    /// The capture to write: raw, WAV or SigMF by its extension, or - for standard output
    #[arg(short, long, value_name = "CAPTURE", help_heading = "Output")]
    out: Option<PathBuf>,
    /// cf32, cf64, cs16, cs8, cu8 and others [default: by the extension, or cf32]
    #[arg(long, alias = "format", value_name = "TYPE", help_heading = "Output")]
    out_format: Option<Format>,
    #[command(flatten)]
    signal: Signal,
    #[command(flatten)]
    radio: RadioConfig,
    #[command(flatten)]
    transmit: Transmit,
    #[command(flatten)]
    amplifier: AmplifierConfig,
    #[command(flatten)]
    channel: ChannelFlags,
}

impl From<Tx> for Config {
    fn from(tx: Tx) -> Self {
        Self {
            job: Some(Job::Tx),
            input: Some(tx.data),
            signal: tx.signal,
            radio: tx.radio,
            transmit: tx.transmit,
            amplifier: tx.amplifier,
            channel: tx.channel.over(ChannelOptions::default()),
            output: OutputConfig {
                out: tx.out,
                out_format: tx.out_format,
                ..OutputConfig::default()
            },
            ..Self::default()
        }
    }
}

#[derive(Args)]
#[command(after_help = "\
The receiver needs only the waveform, and finds that by itself in a file. --distortion and
--clip-ratio give it a starting point. With no output, it lists the packets on a terminal.

Examples:
  unclip rx photo.cf32 --out photo.jpg
  unclip rx capture.cs16 --list
  unclip rx capture.cs16 --waveform wifi --rate 20M --pcap capture.pcap
  unclip rx wide.cs8 --waveform wifi --rate 50M --offset 10M --frames -
  unclip rx --radio hackrf --waveform wifi --freq 2437M --gain auto --monitor")]
#[command(mut_arg("tx_radio", |arg| arg.hide(true)), mut_arg("tx_gain", |arg| arg.hide(true)))]
pub(super) struct Rx {
    /// Raw IQ, WAV, SigMF, .npy, CSV and others, or - for standard input
    capture: Option<PathBuf>,
    /// cf32, cf64, cs16, cs8, cu8 and others [default: what the capture says or shows]
    #[arg(long, value_name = "TYPE", help_heading = "Signal")]
    format: Option<Format>,
    #[command(flatten)]
    signal: Signal,
    #[command(flatten)]
    radio: RadioConfig,
    #[command(flatten)]
    output: OutputConfig,
    /// The samples as SigMF with a label on each frame, for viewers such as inspectrum
    #[arg(
        long,
        value_name = "FILE",
        help_heading = "Output (- is standard output)"
    )]
    annotations: Option<PathBuf>,
    #[command(flatten)]
    receive: Receive,
    #[command(flatten)]
    amplifier: AmplifierConfig,
}

impl From<Rx> for Config {
    fn from(rx: Rx) -> Self {
        Self {
            job: Some(Job::Rx),
            input: rx.capture,
            format: rx.format,
            signal: rx.signal,
            radio: rx.radio,
            amplifier: rx.amplifier,
            receive: rx.receive,
            output: OutputConfig {
                annotations: rx.annotations,
                ..rx.output
            },
            ..Self::default()
        }
    }
}

#[derive(Args)]
#[command(
    mut_arg("start", |arg| arg.hide(true)), mut_arg("skip_bytes", |arg| arg.hide(true)), mut_arg("antennas", |arg| arg.hide(true)),
    mut_arg("replay", |arg| arg.hide(true)),
    mut_arg("dwell", |arg| arg.hide(true)),
    mut_arg("modulation", |arg| arg.help("bpsk, qpsk, qam16, qam32, qam64, qam256 or qam1024 [default: qam64]")),
    mut_arg("code", |arg| arg.help("none, 1/2, 2/3, 3/4, ldpc-1/2, ldpc-2/3, ldpc-3/4 or ldpc-5/6 [default: none, and for wifi 3/4]")),
    after_help = "\
Unless told otherwise, the link is overdriven: a rapp amplifier at clipping ratio 1.3 and 34 dB of
SNR (for wifi, 1.1 and 30 dB). The receivers are told nothing about it. Over radios, the defaults
are those of tx.

Examples:
  unclip loopback
  unclip loopback --distortion clipper --clip-ratio 1.1 --snr 30
  unclip loopback --waveform wifi --distortion none --adc-bits 8 --adc-ratio 1.25
  unclip loopback --radio rtl-sdr --tx-radio hackrf --freq 915M --gain 30 --tx-gain 10"
)]
pub(super) struct Loopback {
    /// The file to send [default: 200 frames of random data]
    data: Option<PathBuf>,
    /// Print the figures as JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    signal: Signal,
    #[command(flatten)]
    radio: RadioConfig,
    #[command(flatten)]
    transmit: Transmit,
    #[command(flatten)]
    amplifier: AmplifierConfig,
    #[command(flatten)]
    channel: ChannelFlags,
    #[command(flatten)]
    receive: Receive,
    #[command(flatten)]
    output: OutputConfig,
}

impl From<Loopback> for Config {
    fn from(loopback: Loopback) -> Self {
        Self {
            job: Some(Job::Loopback),
            input: loopback.data,
            signal: loopback.signal,
            radio: loopback.radio,
            transmit: loopback.transmit,
            amplifier: loopback.amplifier,
            channel: loopback.channel.over(ChannelOptions::default()),
            receive: loopback.receive,
            output: OutputConfig {
                json: loopback.json,
                ..loopback.output
            },
            ..Self::default()
        }
    }
}

pub(super) fn run(config: &Config, ui: &Ui) -> Result<ExitCode> {
    let summary = graph::run(config, &mut Meter::new(ui))?;
    if summary.ending != Ending::PipeClosed {
        summary::show(&summary, config, ui)?;
    }
    let delivery = summary.received.and_then(|received| received.delivery);
    let code = match delivery.zip(config.output.out.as_ref()) {
        Some((delivery, path)) if !delivery.is_complete() => {
            let name = if path == "-" {
                "the data".into()
            } else {
                path.to_string_lossy()
            };
            ui.alert(format_args!("error: {name} is incomplete: {delivery}"));
            ExitCode::from(EXIT_INCOMPLETE)
        }
        _ => ExitCode::SUCCESS,
    };
    if let Some(url) = summary.page.filter(|_| summary.ending == Ending::Finished) {
        ui.wait_for_interrupt(format_args!("the page stays at {url} until Ctrl-C"));
    }
    Ok(code)
}
