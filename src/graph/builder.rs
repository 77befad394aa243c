//! A flowgraph under construction, and what all its parts share.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use futuresdr::runtime::{BlockId, BlockRef, Flowgraph};

use super::config::{Config, Job};
use super::pages::Pages;
use super::{Ending, Summary};
use crate::blocks::{self, Consumer, Control, Sink, Tap};
use crate::capture::Files;
use crate::output::{SentPackets, Stations};
use crate::{Error, Result};

/// Whoever shows a run's progress and lets the user stop it.
pub(crate) trait Watcher {
    /// The run is about to start. `total` is what [`Progress::done`] will reach, if it is known.
    fn start(&mut self, control: &Control, progress: &Arc<Progress>, total: Option<u64>);

    /// Where lines reach a person who is watching, if one is.
    fn terminal(&self) -> Option<Box<dyn Write + Send>>;
}

/// Counts that grow during a run.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    /// Samples received, or bytes sent.
    pub done: AtomicU64,
    pub sent: AtomicU64,
    pub good: AtomicU64,
    pub bad: AtomicU64,
    /// Whether the run was stopped because it has all that it waited for.
    pub is_complete: AtomicBool,
}

pub(super) struct Graph {
    pub flowgraph: Flowgraph,
    pub control: Control,
    pub files: Files,
    pub pages: Pages,
    pub stations: Stations,
    pub progress: Arc<Progress>,
    /// See [`Watcher::start`].
    pub total: Option<u64>,
    /// Whether the input has an end of its own, so that stopping before it leaves outputs unfinished.
    pub finite: bool,
    /// Samples a second, if a capture is replayed.
    pub pace: Option<f64>,
    /// Present if the samples come from a radio: the error that its oscillator is corrected for.
    pub ppm: Option<f64>,
    /// Present if what is sent is also received.
    pub sent: Option<SentPackets>,
    /// The blocks that run on a second thread.
    pub apart: Vec<BlockId>,
}

impl Graph {
    /// An empty graph, which will write over no file that `config` reads.
    pub fn new(config: &Config) -> Self {
        let mut files = Files::default();
        let named = [
            &config.signal.waveform,
            &config.amplifier.distortion,
            &config.transmit.plan_for,
        ];
        named
            .into_iter()
            .flatten()
            .for_each(|path| files.protect(path));
        let paths = [&config.origin, &config.input];
        paths
            .into_iter()
            .flatten()
            .for_each(|path| files.protect(path));
        Self {
            flowgraph: Flowgraph::new(),
            control: Control::new(),
            files,
            pages: Pages::default(),
            stations: Stations::default(),
            progress: Arc::default(),
            total: None,
            finite: false,
            pace: None,
            ppm: None,
            apart: Vec::new(),
            sent: (config.job == Some(Job::Loopback)).then(SentPackets::default),
        }
    }

    pub fn chain(&mut self, blocks: &[BlockId]) -> Result<()> {
        blocks::chain(&mut self.flowgraph, blocks)
    }

    /// Shows `consumer` what comes out of `from`, and returns the block that passes it on.
    pub fn tap<T: Send + 'static, C: Consumer<T>>(
        &mut self,
        from: BlockId,
        consumer: C,
    ) -> Result<BlockRef<Tap<T, C>>> {
        let tap = self.flowgraph.add(Tap::new(consumer, &self.control));
        self.chain(&[from, tap.id()])?;
        Ok(tap)
    }

    /// Ends a chain by handing `consumer` what comes out of `from`.
    pub fn sink<T: Send + 'static, C: Consumer<T>>(
        &mut self,
        from: BlockId,
        consumer: C,
    ) -> Result<BlockRef<Sink<T, C>>> {
        let sink = self.flowgraph.add(Sink::new(consumer, &self.control));
        self.chain(&[from, sink.id()])?;
        Ok(sink)
    }

    /// A sink's consumer, after the run.
    pub fn take<T: Send + 'static, C: Consumer<T>>(
        &mut self,
        sink: &BlockRef<Sink<T, C>>,
    ) -> Result<C> {
        let consumer = self.flowgraph.block_mut(sink)?.take();
        consumer.ok_or_else(|| Error::Run("a sink was emptied twice".into()))
    }

    /// Runs to the end, and starts the summary. After an error the outputs must be dropped, which
    /// keeps what they hold without replacing an earlier file.
    pub fn run(&mut self, watcher: &mut dyn Watcher) -> Result<Summary> {
        self.pages.serve(&self.control)?;
        watcher.start(&self.control, &self.progress, self.total);
        let started = Instant::now();
        self.flowgraph = blocks::run_split(std::mem::take(&mut self.flowgraph), &self.apart)?;
        let ending = match self.control.result() {
            Err(error) if error.is_closed_pipe() => Ending::PipeClosed,
            Err(error) => return Err(self.pages.fail(&self.control, error)),
            Ok(()) if self.progress.is_complete.load(Ordering::Relaxed) => Ending::Finished,
            Ok(()) if self.control.is_stopped() => Ending::Interrupted,
            Ok(()) => Ending::Finished,
        };
        if self.finite && ending != Ending::Finished {
            self.files.cut_short();
        }
        Ok(Summary {
            elapsed: started.elapsed(),
            ending,
            ..Summary::default()
        })
    }
}

pub(super) fn add(counter: &AtomicU64, count: usize) {
    counter.fetch_add(count as u64, Ordering::Relaxed);
}
