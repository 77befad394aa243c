//! `--report` and `--monitor`: the statistics' places in a graph.

use std::io::Write;

use futuresdr::runtime::BlockId;

use super::Summary;
use super::builder::{Graph, unless_closed};
use super::config::{Config, Job};
use super::outputs::Outputs;
use crate::blocks::{Control, Samples};
use crate::capture::OutputFile;
use crate::link::SignalPlacement;
use crate::monitor::{self, Monitor, Server, Span, Subject};
use crate::output::FrameOutput;
use crate::receive::Frame;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Pages {
    report: Option<(Monitor, OutputFile)>,
    live: Option<(Monitor, Server)>,
}

impl Pages {
    /// Takes the port and opens the file, so that either is refused before the run.
    pub fn open(graph: &mut Graph, config: &Config, placement: &SignalPlacement) -> Result<Self> {
        let wanted = &config.output;
        let subject = Subject {
            title: title(config),
            waveform: placement.waveform.name().to_owned(),
            rate: placement.rate,
            waveform_rate: placement.waveform_rate,
            frequency: placement.frequency,
        };
        let server = wanted.monitor.map(Server::bind).transpose()?;
        let file = wanted
            .report
            .as_ref()
            .map(|path| graph.files.create(path))
            .transpose()?;
        Ok(Self {
            live: server.map(|server| (Monitor::new(subject.clone(), Span::Live), server)),
            report: file.map(|file| (Monitor::new(subject, Span::Whole), file)),
        })
    }

    /// Watches the samples out of `from` and the frames of `outputs`. Returns the block that
    /// passes the samples on.
    pub fn attach(graph: &mut Graph, mut from: BlockId, outputs: &mut Outputs) -> Result<BlockId> {
        let report = graph
            .pages
            .report
            .as_ref()
            .map(|(monitor, _)| monitor.clone());
        let live = graph
            .pages
            .live
            .as_ref()
            .map(|(monitor, _)| monitor.clone());
        for monitor in report.into_iter().chain(live) {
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
        server.serve(move || monitor.view(control.status(), String::new()))?;
        tracing::info!("the live page is at {}", server.url());
        Ok(())
    }

    /// Writes the report, with the likeliest cause if no frame was good.
    pub fn finish(graph: &mut Graph, summary: &Summary) -> Result<()> {
        let cause = summary.cause.as_deref().unwrap_or_default();
        let Some(file) = Self::write(graph, cause)? else {
            return Ok(());
        };
        unless_closed(file.commit())
    }

    /// Reports a run as far as it came, without replacing an earlier report. Returns `error`.
    pub fn fail(graph: &mut Graph, error: Error) -> Error {
        // The run's own error is the one to tell.
        let _ = Self::write(graph, &format!("The run failed: {error}"));
        error
    }

    fn write(graph: &mut Graph, cause: &str) -> Result<Option<OutputFile>> {
        let Some((monitor, mut file)) = std::mem::take(&mut graph.pages).report else {
            return Ok(None);
        };
        let page = monitor::html(&monitor.view(graph.control.status(), cause.to_owned()));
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
