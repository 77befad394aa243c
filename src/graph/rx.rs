//! `rx`: a capture, through the receiver, to the outputs.

use std::sync::Arc;

use futuresdr::runtime::BlockId;

use super::builder::{Graph, add};
use super::config::Config;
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
    let threads = config.receive.threads()?;
    let source = open_capture(&mut graph, config)?;
    let progress = Arc::clone(&graph.progress);
    let counter = graph.tap(source.block, move |buffer: &Samples| {
        add(&progress.done, buffer.samples.len());
        Ok(())
    })?;
    let options = config.receive.compensation(&config.output);
    let receiver = Receiver::new(&mut graph, &source.placement, &options, threads)?;
    let outputs = Outputs::open(&mut graph, &config.output, &source.placement, source.live)?;
    let reception = receiver.connect(&mut graph, (counter.id(), "output"), outputs)?;

    let mut summary = graph.run(watcher)?;
    summary.received = Some(reception.finish(&mut graph)?);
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
