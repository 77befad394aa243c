//! A running graph's progress bar or status line.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};

use super::Ui;
use crate::blocks::Control;
use crate::graph::{Progress, Watcher};

/// Also how long a run lasts before anything is drawn.
const REFRESH: Duration = Duration::from_millis(200);

/// Draws from a thread of its own, so that a slow terminal never slows the signal. The line goes
/// when this is dropped.
pub(super) struct Meter<'a> {
    ui: &'a Ui,
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl<'a> Meter<'a> {
    pub fn new(ui: &'a Ui) -> Self {
        Self { ui, painter: None }
    }
}

impl Watcher for Meter<'_> {
    fn terminal(&self) -> Option<Box<dyn Write + Send>> {
        Some(Box::new(self.ui.terminal()?))
    }

    fn start(&mut self, control: &Control, progress: &Arc<Progress>, total: Option<u64>) {
        self.ui.stop_on_interrupt(control);
        let bar = self.ui.bar(total);
        if bar.is_hidden() {
            return;
        }
        let (control, progress) = (control.clone(), Arc::clone(progress));
        let (alive, ended) = bounded(0);
        let paint = move || {
            while ended.recv_timeout(REFRESH) == Err(RecvTimeoutError::Timeout) {
                bar.set_position(progress.done.load(Ordering::Relaxed));
                bar.set_message(status(&progress, &control));
            }
            bar.finish_and_clear();
        };
        // The run can do without its progress bar.
        self.painter = thread::Builder::new()
            .spawn(paint)
            .ok()
            .map(|painter| (alive, painter));
    }
}

impl Drop for Meter<'_> {
    fn drop(&mut self) {
        if let Some((alive, painter)) = self.painter.take() {
            drop(alive);
            painter.join().ok();
        }
    }
}

fn status(progress: &Progress, control: &Control) -> String {
    let [sent, good, bad] =
        [&progress.sent, &progress.good, &progress.bad].map(|count| count.load(Ordering::Relaxed));
    let frames = match (sent, good + bad) {
        (0, _) => format!("{good} good, {bad} bad"),
        (_, 0) => format!("{sent} frames sent"),
        _ => format!("{sent} sent, {good} good, {bad} bad"),
    };
    let stopping = if control.is_stopped() {
        "; stopping (Ctrl-C again to abort)"
    } else {
        ""
    };
    format!("{frames}{stopping}  {}", control.status())
}
