//! `tx`: data, through the transmitter, to a capture.

use std::path::Path;

use super::builder::Graph;
use super::config::Config;
use super::transmitter::{Destination, Transmitter};
use super::{Summary, Watcher};
use crate::blocks::Samples;
use crate::capture::{Tuning, Writer};
use crate::error::unless_closed;
use crate::link::SignalPlacement;
use crate::{Error, Result, udp};

pub(super) fn run(config: &Config, watcher: &mut dyn Watcher) -> Result<Summary> {
    let input = input(config)?;
    let Some(out) = &config.output.out else {
        return Err(Error::setting(
            "tx needs somewhere to send: give --out CAPTURE, --out - or --radio",
        ));
    };
    if udp::is_url(out) {
        let problem = "datagrams carry data and not samples; tx listens for them as its input";
        return Err(Error::file(out, problem));
    }
    let mut graph = Graph::new(config);
    let placement = SignalPlacement::new(&config.signal, &Tuning::default())?;
    let destination = if is_stream(input) && is_stream(out) {
        Destination::Live
    } else {
        Destination::File
    };
    let transmitter = Transmitter::new(&mut graph, config, &placement, destination)?;
    let source = transmitter.open(&graph, input)?;
    transmitter.feed(&mut graph, source)?;
    graph.finite = graph.total.is_some();
    let writer = Writer::create_among(
        out,
        config.output.out_format,
        &placement.tuning(),
        &mut graph.files,
    )?;
    let sink = graph.sink::<Samples, _>(transmitter.last, writer)?;

    let mut summary = graph.run(watcher)?;
    let writer = graph.take(&sink)?;
    // Otherwise the transmitter has clamped and counted them already.
    if writer.clamped() > 0 && config.channel != Default::default() {
        tracing::warn!(
            "behind the channel model, {} samples did not fit {} and were clamped there",
            writer.clamped(),
            writer.format()
        );
    } else if writer.clamped() > 0 && config.transmit.max_leakage.is_some() {
        tracing::warn!(
            "{} samples did not fit {} and were clamped, which puts some of the leakage in the \
             guard tones; a 'backoff' of 3 leaves room for the peaks",
            writer.clamped(),
            writer.format()
        );
    }
    let mut sent = transmitter.finish(&graph)?;
    sent.quality.clamped += writer.clamped();
    unless_closed(writer.finish())?;
    summary.sent = Some(sent);
    Ok(summary)
}

pub(super) fn input(config: &Config) -> Result<&Path> {
    let missing = || Error::setting("tx needs an input: a file, or - for standard input");
    config.input.as_deref().ok_or_else(missing)
}

fn is_stream(path: &Path) -> bool {
    path == "-" || path.metadata().is_ok_and(|kind| !kind.is_file())
}
