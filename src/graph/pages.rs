//! `--report` and `--monitor`: the statistics' places in a graph.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use futuresdr::runtime::BlockId;

use super::Summary;
use super::builder::{Graph, unless_closed};
use super::config::{Config, Job};
use super::outputs::Outputs;
use super::receiver::Receiver;
use crate::blocks::{Control, Samples};
use crate::capture::OutputFile;
use crate::compensate::CompensationOptions;
use crate::link::SignalPlacement;
use crate::monitor::{self, Emission, Monitor, Sampler, Server, Span, Standing, Subject, View};
use crate::output::FrameOutput;
use crate::receive::Frame;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Pages {
    /// Set before [`Self::open`], by a transmitter in the same graph.
    pub emission: Option<Emission>,
    /// The whole run, for the report, and for the live page once a file has ended.
    whole: Option<Monitor>,
    report: Option<OutputFile>,
    live: Option<(Monitor, Server)>,
    /// What the server shows once the run has ended.
    last_view: Arc<OnceLock<View>>,
    /// Those that plot frames, until they are attached.
    samplers: Vec<Sampler>,
}

impl Pages {
    /// Takes the port and opens the file, so that either is refused before the run. `options` are
    /// the receiver's.
    pub fn open(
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
        graph.pages = Self {
            whole: is_whole.then(|| monitor(Span::Whole)).transpose()?,
            live: live.transpose()?.zip(server),
            report,
            samplers,
            ..Self::default()
        };
        Ok(())
    }

    /// Watches the samples out of `from`, the equalized frames of `receiver` and the finished ones
    /// of `outputs`. Returns the block that passes the samples on.
    pub fn attach(
        graph: &mut Graph,
        mut from: BlockId,
        receiver: &mut Receiver,
        outputs: &mut Outputs,
    ) -> Result<BlockId> {
        for sampler in std::mem::take(&mut graph.pages.samplers) {
            receiver.watch_equalized(graph, sampler)?;
        }
        let Self { whole, live, .. } = &graph.pages;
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

    /// Starts to answer browsers, once nothing is left to refuse.
    pub fn serve(&self, control: &Control) -> Result<()> {
        let Some((monitor, server)) = &self.live else {
            return Ok(());
        };
        let (monitor, control) = (monitor.clone(), control.clone());
        let last_view = Arc::clone(&self.last_view);
        server.serve(move || {
            let current = || monitor.view(&control, &Standing::default());
            let mut view = last_view.get().cloned().unwrap_or_else(current);
            view.served = true;
            view
        })?;
        tracing::info!("the live page is at {}", server.url());
        Ok(())
    }

    /// Writes the report and gives the live page its last view, with the likeliest cause if no frame
    /// was good. The server answers until the process ends.
    pub fn finish(graph: &mut Graph, summary: &mut Summary) -> Result<()> {
        let standing = Standing {
            ended: true,
            cause: summary.cause.clone().unwrap_or_default(),
            quality: summary.sent.as_ref().map(|sent| sent.quality),
        };
        let pages = &graph.pages;
        if let Some((live, server)) = &pages.live {
            let monitor = pages.whole.as_ref().unwrap_or(live);
            (pages.last_view).get_or_init(|| monitor.view(&graph.control, &standing));
            summary.page = Some(server.url());
        }
        let Some(file) = Self::write(graph, &standing)? else {
            return Ok(());
        };
        unless_closed(file.commit())
    }

    /// Reports a run as far as it came, without replacing an earlier report. Returns `error`.
    pub fn fail(graph: &mut Graph, error: Error) -> Error {
        let standing = Standing {
            ended: true,
            cause: format!("The run failed: {error}"),
            quality: None,
        };
        // The run's own error is the one to tell.
        let _ = Self::write(graph, &standing);
        error
    }

    fn write(graph: &mut Graph, standing: &Standing) -> Result<Option<OutputFile>> {
        let Self { whole, report, .. } = std::mem::take(&mut graph.pages);
        let Some((monitor, mut file)) = whole.zip(report) else {
            return Ok(None);
        };
        let page = monitor::html(&monitor.view(&graph.control, standing));
        let written = file.write_all(page.as_bytes());
        unless_closed(written.map_err(|source| Error::io(file.path(), source)))?;
        Ok(Some(file))
    }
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
