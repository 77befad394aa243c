//! `rx`, `tx` and `loopback` with radios in place of captures and the channel model.

mod alarm;
mod lines;
mod plan;
mod record;

use super::builder::Graph;
use super::config::{Config, Job};
use super::loopback::{self, Comparison};
use super::rx::{self, Source};
use super::transmitter::{Destination, Transmitter};
use super::{Summary, Watcher, channels, tx};
use crate::Result;
use crate::capture::Tuning;
use crate::radio::{Radio, RadioSink, RadioSource, Request};
use alarm::run_for;
use lines::Lines;
use plan::Plan;
use record::Recorder;

pub(super) fn run(config: &Config, job: Job, watcher: &mut dyn Watcher) -> Result<Summary> {
    let mut graph = Graph::new(config);
    let plan = Plan::new(config, job)?;
    let radio = open(&mut graph, config.radio.device.as_deref().unwrap_or("any"))?;
    match job {
        Job::Rx => receive(&mut graph, &plan, &radio, watcher),
        Job::Tx => transmit(&mut graph, &plan, &radio, watcher),
        Job::Loopback => loop_back(&mut graph, &plan, &radio, watcher),
    }
}

fn receive(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    super::map_buffers_afresh();
    let mut source = RadioSource::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    plan.warn_of_default_rate(radio, &source.tuning());
    if let Some(duration) = plan.duration {
        source = source.lasting(duration);
    }
    if let Some((tunings, dwell)) = &plan.hops {
        source = source.hopping(tunings, *dwell)?;
    }
    let lines = Lines(vec![(radio.label().to_owned(), source.status())]);
    let (source, recorder) = add_source(graph, plan, source, &lines)?;
    let mut summary = rx::receive(graph, plan.config, source, watcher)?;
    if let Some(recorder) = recorder {
        recorder.finish(graph, &mut summary)?;
    }
    Ok(lines.conclude(summary))
}

fn transmit(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let input = tx::input(plan.config)?;
    let sink = RadioSink::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    plan.warn_of_default_rate(radio, &sink.tuning());
    let placement = plan.place(sink.tuning())?;
    let transmitter = Transmitter::new(graph, plan.config, &placement, Destination::Live)?;
    transmitter.feed(graph, transmitter.open(graph, input)?)?;
    let lines = Lines(vec![(radio.label().to_owned(), sink.status())]);
    tracing::info!("sending {}; {}", transmitter.bit_rate, sink.oscillator());
    let shown = lines.show(graph, transmitter.last)?;
    let sink = graph.flowgraph.add(sink).id();
    graph.chain(&[shown, sink])?;

    let mut summary = run_for(graph, plan.duration, watcher)?;
    summary.sent = Some(transmitter.finish(graph)?);
    Ok(lines.conclude(summary))
}

fn loop_back(
    graph: &mut Graph,
    plan: &Plan,
    radio: &Radio,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let (config, other) = (plan.config, plan.config.radio.tx_device.as_deref());
    let sender = other.map_or_else(|| Ok(radio.clone()), |selector| open(graph, selector))?;
    radio.check_duplex(&sender)?;
    let source = RadioSource::new(radio, &plan.waveform, &plan.request, &graph.control)?;
    let request = Request {
        waveform_rate: source.tuning().waveform_rate,
        gain: config.radio.tx_gain.clone().unwrap_or_default(),
        ppm: plan.request.ppm.filter(|_| other.is_none()),
        ..plan.request.clone()
    };
    let sink = RadioSink::new(&sender, &plan.waveform, &request, &graph.control)?;
    let lines = Lines(vec![
        ("rx".into(), source.status()),
        ("tx".into(), sink.status()),
    ]);

    let placement = plan.place(sink.tuning())?;
    let transmitter = Transmitter::new(graph, config, &placement, Destination::Live)?;
    transmitter.feed(graph, loopback::data(graph, config, &transmitter)?)?;
    let (source, recorder) = add_source(graph, plan, source.following(sink.status()), &lines)?;
    let sink = graph.flowgraph.add(sink).id();
    graph.chain(&[transmitter.last, sink])?;
    let comparison = Comparison::new(graph, config, &source.placement, source.block, true)?;

    let mut summary = run_for(graph, plan.duration, watcher)?;
    summary.sent = Some(transmitter.finish(graph)?);
    comparison.finish(graph, &mut summary)?;
    if let Some(recorder) = recorder {
        recorder.finish(graph, &mut summary)?;
    }
    Ok(lines.conclude(summary))
}

fn open(graph: &mut Graph, selector: &str) -> Result<Radio> {
    let radio = Radio::open(selector)?;
    radio
        .file()
        .into_iter()
        .for_each(|file| graph.files.protect(file));
    Ok(radio)
}

/// Adds the radio, with its status line and any recording.
fn add_source(
    graph: &mut Graph,
    plan: &Plan,
    radio: RadioSource,
    lines: &Lines,
) -> Result<(Source, Option<Recorder>)> {
    let (read_back, format) = (radio.tuning(), radio.format());
    graph.ppm = Some(radio.ppm());
    let mut placement = plan.place(read_back.clone())?;
    placement.start_time = Some(std::time::SystemTime::now());
    let tuning = Tuning {
        hardware: read_back.hardware,
        ..placement.tuning()
    };
    let channels = plan.config.channels.as_ref();
    let channels = channels
        .map(|asked| channels::plan(asked, &placement, plan.hops.is_none().then_some(&[])))
        .transpose()?;
    let radio = graph.flowgraph.add(radio).id();
    let shown = lines.show(graph, radio)?;
    let record = |name| Recorder::tap(graph, shown, name, format, &tuning);
    let recorder = plan
        .config
        .radio
        .record
        .as_deref()
        .map(record)
        .transpose()?;
    let source = Source {
        block: recorder.as_ref().map_or(shown, Recorder::block),
        placement,
        channels,
        live: true,
        description: None,
    };
    Ok((source, recorder))
}
