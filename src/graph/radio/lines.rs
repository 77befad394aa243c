//! The radios' part of the status line and of the summary.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futuresdr::runtime::BlockId;

use crate::Result;
use crate::blocks::Samples;
use crate::graph::Summary;
use crate::graph::builder::Graph;
use crate::radio::Status;

const STATUS_INTERVAL: Duration = Duration::from_millis(100);

/// The status of each radio, by name. A receiver comes first.
#[derive(Clone)]
pub(super) struct Lines(pub Vec<(String, Status)>);

impl Lines {
    fn text(&self) -> Vec<String> {
        self.0
            .iter()
            .map(|(name, status)| format!("{name}: {status}"))
            .collect()
    }

    /// As samples come out of `from`, keeps the status line fresh and tells the gain advice of frames.
    pub fn show(&self, graph: &mut Graph, from: BlockId) -> Result<BlockId> {
        let (lines, control, progress) = (
            self.clone(),
            graph.control.clone(),
            Arc::clone(&graph.progress),
        );
        let (mut frames, mut due) = (0, Instant::now());
        let refresh = move |_: &Samples| {
            let now = progress.good.load(Ordering::Relaxed) + progress.bad.load(Ordering::Relaxed);
            if std::mem::replace(&mut frames, now) != now {
                lines.0[0].1.frame_heard();
            }
            if Instant::now() >= due {
                due = Instant::now() + STATUS_INTERVAL;
                control.set_status(match &lines.0[..] {
                    [(_, only)] => only.to_string(),
                    _ => lines.text().join(" | "),
                });
            }
            Ok(())
        };
        Ok(graph.tap(from, refresh)?.id())
    }

    pub fn conclude(&self, mut summary: Summary) -> Summary {
        if let Some(sent) = &mut summary.sent {
            sent.quality.clamped += self
                .0
                .iter()
                .map(|(_, status)| status.take_clamped())
                .sum::<u64>();
        }
        summary.notes.splice(..0, self.text());
        summary
    }
}
