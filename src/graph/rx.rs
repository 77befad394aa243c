//! `rx`: a capture, through the receiver, to the outputs.

use std::sync::Arc;

use futuresdr::runtime::BlockId;

use super::builder::{Graph, add};
use super::config::Config;
use super::pages::Pages;
use super::receiver::{Outputs, Receiver};
use super::{Placement, Summary, Watcher};
use crate::blocks::{CaptureSource, Samples};
use crate::capture::{ReadOptions, Reader};
use crate::{Error, Result};

/// A block that puts out samples, and what is known of them.
pub(super) struct Source {
    pub block: BlockId,
    pub placement: Placement,
    /// Whether the samples come as they happen.
    pub live: bool,
}

pub(super) fn run(config: &Config, watcher: &mut dyn Watcher) -> Result<Summary> {
    let mut graph = Graph::new(config);
    let source = open_capture(&mut graph, config)?;
    receive(&mut graph, config, source, watcher)
}

pub(super) fn receive(
    graph: &mut Graph,
    config: &Config,
    source: Source,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let threads = config.receive.threads()?;
    let progress = Arc::clone(&graph.progress);
    let counter = graph.tap(source.block, move |buffer: &Samples| {
        add(&progress.done, buffer.samples.len());
        Ok(())
    })?;
    let options = config.receive.compensation(&config.output)?;
    let receiver = Receiver::new(graph, &source.placement, &options, threads)?;
    graph.pages = Pages::open(graph, config, &source.placement)?;
    let mut outputs = Outputs::open(graph, &config.output, &source.placement, source.live)?;
    let watched = Pages::attach(graph, counter.id(), &mut outputs)?;
    let reception = receiver.connect(graph, (watched, "output"), outputs)?;

    let mut summary = graph.run(watcher)?;
    summary.received = Some(reception.finish(graph)?);
    Pages::finish(graph, &summary)?;
    Ok(summary)
}

fn open_capture(graph: &mut Graph, config: &Config) -> Result<Source> {
    let Some(path) = &config.input else {
        return Err(Error::setting(
            "rx needs an input: a capture, - for standard input, or --radio",
        ));
    };
    let reader = Reader::open(
        path,
        &ReadOptions {
            format: config.format,
            rate: config.signal.rate,
        },
    )?;
    graph.files.protect_capture(&reader);
    graph.total = reader.description().samples;
    let placement = Placement::new(&config.signal, &reader.description().tuning)?;
    let block = graph
        .flowgraph
        .add(CaptureSource::new(reader, &graph.control))
        .id();
    Ok(Source {
        block,
        placement,
        live: graph.total.is_none(),
    })
}
