//! Watching a receiver's input, so as to say why if it gives no good frame.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use futuresdr::runtime::BlockId;

use super::builder::Graph;
use crate::Result;
use crate::blocks::Samples;
use crate::capture::Description;
use crate::inspect::Setup;
use crate::inspect::{Attempt, Excerpt, likeliest_cause};
use crate::link::SignalPlacement;
use crate::lock::lock;
use crate::output::Tally;
use crate::receive::AdcMethod;

pub(super) struct Diagnosis {
    excerpt: Arc<Mutex<Excerpt>>,
    attempt: Attempt,
}

impl Diagnosis {
    /// Watches what comes out of `from`, and also returns the block that passes it on.
    pub fn tap(
        graph: &mut Graph,
        from: BlockId,
        placement: &SignalPlacement,
        capture: Option<&Description>,
    ) -> Result<(Self, BlockId)> {
        let excerpt = Arc::new(Mutex::new(Excerpt::default()));
        let (shared, progress) = (Arc::clone(&excerpt), Arc::clone(&graph.progress));
        let tap = graph.tap(from, move |buffer: &Samples| {
            match progress.good.load(Ordering::Relaxed) {
                0 => lock(&shared).push(&buffer.samples),
                _ => *lock(&shared) = Excerpt::default(),
            }
            Ok(())
        })?;
        let attempt = Attempt {
            setup: Setup::from(placement),
            rate: placement.rate,
            likelier_format: capture.and_then(|capture| capture.likelier_format),
            format: capture.map(|capture| capture.format),
            radio: (placement.frequency.map(|centre| centre + placement.offset)).zip(graph.ppm),
            snr_db: None,
        };
        Ok((Self { excerpt, attempt }, tap.id()))
    }

    /// After a run with no good frame.
    pub fn cause(mut self, tally: &Tally) -> String {
        super::map_buffers_afresh();
        self.attempt.snr_db = tally.snr.mean();
        likeliest_cause(&lock(&self.excerpt), &self.attempt)
    }
}

/// How `inspect` should first try to receive the capture.
impl From<&SignalPlacement> for Setup {
    fn from(placement: &SignalPlacement) -> Self {
        Self {
            waveform: placement.waveform.clone(),
            front_end: placement.front_end(AdcMethod::None),
        }
    }
}
