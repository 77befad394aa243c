//! Opens the pages, and gives their statistics their places in a graph.

use futuresdr::runtime::BlockId;

use super::builder::Graph;
use super::config::{Config, Job};
use super::outputs::Outputs;
use super::pages::Pages;
use super::receiver::Receiver;
use crate::Result;
use crate::blocks::Samples;
use crate::compensate::CompensationOptions;
use crate::link::SignalPlacement;
use crate::monitor::{Monitor, Sampler, Server, Span, Subject};
use crate::output::FrameOutput;
use crate::receive::Frame;

/// Takes the port and opens the file, so that either is refused before the run. `options` are
/// the receiver's.
pub(super) fn open(
    graph: &mut Graph,
    config: &Config,
    placement: &SignalPlacement,
    options: &CompensationOptions,
) -> Result<()> {
    let (wanted, waveform) = (&config.output, &placement.waveform);
    let server = wanted.monitor.map(Server::bind).transpose()?;
    let report = wanted.report.as_ref().map(|path| graph.files.create(path));
    let report = report.transpose()?;

    let (subject, emission) = (subject(config, placement), graph.pages.emission.take());
    let mut samplers = Vec::new();
    let mut monitor = |span| -> Result<Monitor> {
        let monitor = Monitor::new(subject.clone(), span, emission.clone());
        samplers.push(Sampler::new(&monitor, waveform, options, &graph.control)?);
        Ok(monitor)
    };
    let pace = graph.pace.unwrap_or(placement.nominal_rate());
    let live = server.is_some().then(|| monitor(Span::Live { pace }));
    let is_whole = report.is_some() || (server.is_some() && graph.finite);
    graph.pages = Pages {
        whole: is_whole.then(|| monitor(Span::Whole)).transpose()?,
        live: live.transpose()?.zip(server),
        report,
        samplers,
        stations: graph.stations.clone(),
        ..Pages::default()
    };
    Ok(())
}

/// Watches the samples out of `from`, the equalized frames of `receiver` and the finished ones
/// of `outputs`. Returns the block that passes the samples on.
pub(super) fn attach(
    graph: &mut Graph,
    mut from: BlockId,
    receiver: &mut Receiver,
    outputs: &mut Outputs,
) -> Result<BlockId> {
    for sampler in std::mem::take(&mut graph.pages.samplers) {
        receiver.watch_equalized(graph, sampler)?;
    }
    let Pages { whole, live, .. } = &graph.pages;
    let monitors = [whole.clone(), live.as_ref().map(|live| live.0.clone())];
    for monitor in monitors.into_iter().flatten() {
        outputs.others.push(Box::new(monitor.clone()));
        let watch = move |buffer: &Samples| {
            monitor.samples(buffer.gap.unwrap_or(0), &buffer.samples);
            Ok(())
        };
        from = graph.tap(from, watch)?.id();
    }
    Ok(from)
}

impl FrameOutput for Monitor {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        self.frame(frame);
        Ok(())
    }

    fn idle(&mut self, _live: bool) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

fn subject(config: &Config, placement: &SignalPlacement) -> Subject {
    let (low, high) = placement.waveform.layout().band();
    let [low, high] = [low, high].map(|edge| placement.cycles() + edge / placement.ratio());
    Subject {
        title: title(config),
        waveform: placement.waveform.name().to_owned(),
        rate: placement.rate,
        waveform_rate: placement.waveform_rate,
        frequency: placement.frequency,
        mirrored: placement.swap_iq,
        band: match placement.swap_iq {
            true => (-high, -low),
            false => (low, high),
        },
    }
}

/// The radio, or the capture without its folder.
fn title(config: &Config) -> String {
    match (&config.radio.device, &config.input) {
        _ if config.job == Some(Job::Loopback) => "loopback".into(),
        (Some(radio), _) => radio.split(',').next().unwrap_or_default().into(),
        (_, Some(path)) if path != "-" => path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into(),
        _ => "standard input".into(),
    }
}
