//! `--report` and `--monitor`: the pages of a run, from its start to its end.

use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use super::{Ending, Summary};
use crate::blocks::Control;
use crate::capture::OutputFile;
use crate::error::unless_closed;
use crate::lock::lock;
use crate::monitor::{self, Emission, End, Monitor, Sampler, Server, Standing, View};
use crate::output::Stations;
use crate::{Error, Result};

/// An open page asks again within this time, even in a tab that is hidden.
const ASKING: Duration = Duration::from_millis(1200);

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
    /// When a browser last asked for a view.
    pub last_asked: Arc<Mutex<Option<Instant>>>,
    pub stations: Stations,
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
        let (last_view, last_asked) = (Arc::clone(&self.last_view), Arc::clone(&self.last_asked));
        let (stations, run) = (self.stations.clone(), rand::random());
        server.serve(move || {
            *lock(&last_asked) = Some(Instant::now());
            let standing = || Standing {
                stations: stations.table(),
                ..Standing::default()
            };
            let current = || monitor.view(&control, &standing());
            let mut view = last_view.get().cloned().unwrap_or_else(current);
            (view.served, view.run) = (true, run);
            view
        })?;
        tracing::info!("the live page is at {}", server.url());
        Ok(())
    }

    /// Writes the report and gives the live page its last view. The server answers until the process ends.
    pub fn finish(&mut self, control: &Control, summary: &mut Summary) -> Result<()> {
        let (sent, received) = (summary.sent.as_ref(), summary.received.as_ref());
        let remarks = received.into_iter().flat_map(|it| it.remarks());
        let standing = Standing {
            end: Some(match summary.ending {
                Ending::Finished => End::Finished,
                Ending::Interrupted | Ending::PipeClosed => End::Stopped,
            }),
            cause: summary.cause.clone().unwrap_or_default(),
            quality: sent.map(|sent| sent.quality),
            remarks: remarks.chain(summary.notes.iter().cloned()).collect(),
            losses: sent
                .zip(received)
                .map(|(sent, received)| (sent.frames, received.lost(sent.frames))),
            stations: self.stations.table(),
        };
        summary.page = self.live.as_ref().map(|(_, server)| server.url());
        let Some(file) = self.conclude(control, &standing)? else {
            return Ok(());
        };
        unless_closed(file.commit())
    }

    /// Reports a run as far as it came, without replacing an earlier report. Returns `error`.
    pub fn fail(&mut self, control: &Control, error: Error) -> Error {
        let standing = Standing {
            end: Some(End::Failed),
            cause: format!("The run failed: {error}"),
            stations: self.stations.table(),
            ..Standing::default()
        };
        // The run's own error is the one to tell.
        let _ = self.conclude(control, &standing);
        error
    }

    fn conclude(&mut self, control: &Control, standing: &Standing) -> Result<Option<OutputFile>> {
        if let Some((live, _)) = &self.live {
            let monitor = self.whole.as_ref().unwrap_or(live);
            self.last_view
                .get_or_init(|| monitor.view(control, standing));
            // The process may be about to end, and a page that is open must have the last view first.
            let asked = *lock(&self.last_asked);
            if asked.is_some_and(|asked| asked.elapsed() < ASKING) {
                thread::sleep(ASKING);
            }
        }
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
