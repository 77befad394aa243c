//! Wiring and running a flowgraph, clear of FutureSDR's less welcome defaults.

use std::panic::AssertUnwindSafe;

use futuresdr::futures::FutureExt;
use futuresdr::runtime::channel::mpsc::Sender;
use futuresdr::runtime::dev::{Block, MaybeSend};
use futuresdr::runtime::scheduler::{Scheduler, SmolScheduler, Task};
use futuresdr::runtime::{self, BlockId, Flowgraph, FlowgraphMessage, Runtime};

use crate::{Error, Result};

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
    // Fails if there is a subscriber already, which is as good.
    let _ = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr)
        .try_init();
    runtime::config::set("ctrlport_enable", false);
    let scheduler = PanicGuard(SmolScheduler::new(1, false));
    Ok(Runtime::with_scheduler(scheduler).run(flowgraph)?)
}

impl From<runtime::Error> for Error {
    fn from(error: runtime::Error) -> Self {
        Self::Run(format!("the flowgraph failed: {error}"))
    }
}

/// Reports a block's panic to the flowgraph, which would otherwise wait for that block for ever.
#[derive(Clone)]
struct PanicGuard(SmolScheduler);

impl Scheduler for PanicGuard {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        flowgraph: &Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        let start = |block: Box<dyn Block>| {
            if block.is_blocking() {
                self.spawn_blocking(guarded(block, flowgraph.clone()))
            } else {
                self.spawn(guarded(block, flowgraph.clone()))
            }
        };
        blocks.into_iter().map(start).collect()
    }

    fn spawn<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.0.spawn(future)
    }

    fn spawn_blocking<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.0.spawn_blocking(future)
    }
}

async fn guarded(
    mut block: Box<dyn Block>,
    flowgraph: Sender<FlowgraphMessage>,
) -> (BlockId, Box<dyn Block>) {
    let block_id = block.id();
    let run = AssertUnwindSafe(block.run(flowgraph.clone()));
    if run.catch_unwind().await.is_err() {
        // Fails only if the flowgraph has gone already.
        let _ = flowgraph
            .send(FlowgraphMessage::BlockError { block_id })
            .await;
    }
    (block_id, block)
}
