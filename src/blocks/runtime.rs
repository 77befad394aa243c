//! Wiring and running a flowgraph, clear of FutureSDR's less welcome defaults.

use std::cell::Cell;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};

use futuresdr::futures::FutureExt;
use futuresdr::runtime::channel::mpsc::Sender;
use futuresdr::runtime::dev::{Block, MaybeSend};
use futuresdr::runtime::scheduler::{Scheduler, SmolScheduler, Task};
use futuresdr::runtime::{self, BlockId, Flowgraph, FlowgraphMessage, Runtime};

use crate::{Error, Result};

thread_local! {
    /// Why the block that is running has failed. FutureSDR only logs that.
    static FAILURE: Cell<Option<String>> = const { Cell::new(None) };
}

/// Makes `error` one that a block can end the run with, and that [`run`] then returns.
pub(super) fn fail(error: Error) -> Error {
    FAILURE.set(Some(error.to_string()));
    error
}

/// Connects each block's `output` to the next one's `input`.
pub fn chain(flowgraph: &mut Flowgraph, blocks: &[BlockId]) -> Result<()> {
    for pair in blocks.windows(2) {
        flowgraph.stream_dyn(pair[0], "output", pair[1], "input")?;
    }
    Ok(())
}

/// Runs a flowgraph to its end, and returns it so that its blocks can be asked for results.
///
/// The blocks take turns on one thread, so a frame stays in that core's cache from the source to
/// the sink. No control port is opened, logs go to standard error unless the program has a
/// `tracing` subscriber, and a block that panics ends the run with an error. Errors that blocks
/// report through a [`Control`](super::Control) are left there.
pub fn run(flowgraph: Flowgraph) -> Result<Flowgraph> {
    run_split(flowgraph, &[])
}

/// The same, but the blocks that are set `apart` take turns on a second thread.
pub(crate) fn run_split(flowgraph: Flowgraph, apart: &[BlockId]) -> Result<Flowgraph> {
    // Fails if there is a subscriber already, which is as good.
    let _ = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr)
        .try_init();
    runtime::config::set("ctrlport_enable", false);
    let failure = Arc::new(OnceLock::new());
    let second = (!apart.is_empty()).then(|| (SmolScheduler::new(1, false), apart.to_vec()));
    let scheduler = Threads {
        first: SmolScheduler::new(1, false),
        second,
        failure: Arc::clone(&failure),
    };
    let result = Runtime::with_scheduler(scheduler).run(flowgraph);
    match failure.get() {
        Some(cause) => Err(Error::Run(cause.clone())),
        None => Ok(result?),
    }
}

impl From<runtime::Error> for Error {
    fn from(error: runtime::Error) -> Self {
        Self::Run(format!("the flowgraph failed: {error}"))
    }
}

/// The threads on which blocks take turns.
#[derive(Clone)]
struct Threads {
    first: SmolScheduler,
    /// With the blocks that run there.
    second: Option<(SmolScheduler, Vec<BlockId>)>,
    /// The first of any block.
    failure: Arc<OnceLock<String>>,
}

impl Scheduler for Threads {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        flowgraph: &Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        let start = |block: Box<dyn Block>| {
            let second = self
                .second
                .as_ref()
                .filter(|(_, apart)| apart.contains(&block.id()));
            let (thread, is_blocking) = (
                second.map_or(&self.first, |(thread, _)| thread),
                block.is_blocking(),
            );
            let task = guarded(block, flowgraph.clone(), Arc::clone(&self.failure));
            if is_blocking {
                thread.spawn_blocking(task)
            } else {
                thread.spawn(task)
            }
        };
        blocks.into_iter().map(start).collect()
    }

    fn spawn<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.first.spawn(future)
    }

    fn spawn_blocking<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.first.spawn_blocking(future)
    }
}

/// Reports a block's panic to the flowgraph, which would otherwise wait for that block for ever.
async fn guarded(
    mut block: Box<dyn Block>,
    flowgraph: Sender<FlowgraphMessage>,
    failure: Arc<OnceLock<String>>,
) -> (BlockId, Box<dyn Block>) {
    let block_id = block.id();
    let run = AssertUnwindSafe(block.run(flowgraph.clone()));
    if run.catch_unwind().await.is_err() {
        // Fails only if the flowgraph has gone already.
        let _ = flowgraph
            .send(FlowgraphMessage::BlockError { block_id })
            .await;
    }
    if let Some(cause) = FAILURE.take() {
        failure.get_or_init(|| cause);
    }
    (block_id, block)
}
