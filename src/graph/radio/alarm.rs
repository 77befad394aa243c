//! `--duration` for a graph that transmits.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, bounded};

use crate::blocks::Control;
use crate::graph::builder::Graph;
use crate::graph::{Ending, Summary, Watcher};
use crate::{Error, Result};

/// Runs, and stops the transmitter after `duration` by the clock, since a pipe may stay silent.
pub(super) fn run_for(
    graph: &mut Graph,
    duration: Option<Duration>,
    watcher: &mut dyn Watcher,
) -> Result<Summary> {
    let alarm = duration
        .map(|duration| set_alarm(duration, graph.control.clone()))
        .transpose()?;
    let mut summary = graph.run(watcher)?;
    if let Some((cancel, thread)) = alarm {
        drop(cancel);
        if thread.join().unwrap_or(false) && summary.ending == Ending::Interrupted {
            summary.ending = Ending::Finished;
        }
    }
    Ok(summary)
}

/// Dropping the sender cancels it. The thread returns whether it went off.
fn set_alarm(duration: Duration, control: Control) -> Result<(Sender<()>, JoinHandle<bool>)> {
    let (cancel, cancelled) = bounded(0);
    let wait = move || {
        let due = cancelled.recv_timeout(duration) == Err(RecvTimeoutError::Timeout);
        if due {
            control.stop();
        }
        due
    };
    let thread = thread::Builder::new().spawn(wait);
    Ok((
        cancel,
        thread.map_err(|error| Error::Run(format!("--duration cannot be timed: {error}")))?,
    ))
}
