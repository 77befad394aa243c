//! `--report` and `--monitor`: the pages of a run, from its start to its end.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use super::Summary;
use crate::blocks::Control;
use crate::capture::OutputFile;
use crate::error::unless_closed;
use crate::monitor::{self, Emission, Monitor, Sampler, Server, Standing, View};
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Pages {
    /// Set before they are opened, by a transmitter in the same graph.
    pub emission: Option<Emission>,
    /// The whole run, for the report, and for the live page once a file has ended.
    pub whole: Option<Monitor>,
    pub report: Option<OutputFile>,
    pub live: Option<(Monitor, Server)>,
    /// What the server shows once the run has ended.
    pub last_view: Arc<OnceLock<View>>,
    /// Those that plot frames, until they are attached.
    pub samplers: Vec<Sampler>,
}

impl Pages {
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
    pub fn finish(&mut self, control: &Control, summary: &mut Summary) -> Result<()> {
        let standing = Standing {
            ended: true,
            cause: summary.cause.clone().unwrap_or_default(),
            quality: summary.sent.as_ref().map(|sent| sent.quality),
        };
        if let Some((live, server)) = &self.live {
            let monitor = self.whole.as_ref().unwrap_or(live);
            self.last_view
                .get_or_init(|| monitor.view(control, &standing));
            summary.page = Some(server.url());
        }
        let Some(file) = self.write(control, &standing)? else {
            return Ok(());
        };
        unless_closed(file.commit())
    }

    /// Reports a run as far as it came, without replacing an earlier report. Returns `error`.
    pub fn fail(&mut self, control: &Control, error: Error) -> Error {
        let standing = Standing {
            ended: true,
            cause: format!("The run failed: {error}"),
            quality: None,
        };
        // The run's own error is the one to tell.
        let _ = self.write(control, &standing);
        error
    }

    fn write(&mut self, control: &Control, standing: &Standing) -> Result<Option<OutputFile>> {
        let Self { whole, report, .. } = std::mem::take(self);
        let Some((monitor, mut file)) = whole.zip(report) else {
            return Ok(None);
        };
        let page = monitor::html(&monitor.view(control, standing));
        let written = file.write_all(page.as_bytes());
        unless_closed(written.map_err(|source| Error::io(file.path(), source)))?;
        Ok(Some(file))
    }
}
