//! Ports that survive the way in which FutureSDR 0.0.40 starts a flowgraph.
//!
//! The runtime sends `Initialize` to one block after another. Each block runs as soon as it has its
//! own, and drops every message that came before it. So a short source can finish before the next
//! block has started, and its messages and the end of its stream are lost. There are four cases:
//!
//! | At risk | Remedy |
//! |---|---|
//! | The end of an input stream | [`GuardedInput`] has an inbox of its own |
//! | Messages sent | [`GuardedInput::wait_for_start`] holds them until every block runs |
//! | Messages received | [`GuardedOutput`] puts an `Initialize` ahead of them |
//! | The end of an output stream | [`announce_end`] repeats it until the reader has finished |

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use futuresdr::futures::FutureExt;
use futuresdr::runtime::dev::prelude::*;
use futuresdr::runtime::{BlockId, BlockMessage, Error, PortId, Timer};

/// How often the end of a stream is repeated. It only delays a run whose first one was dropped.
const REPEAT_END: Duration = Duration::from_millis(20);

/// A stream input `R` that cannot miss the end of its stream. It connects as `R` does.
#[derive(Debug, Default)]
pub struct GuardedInput<R> {
    reader: R,
    /// What the writer sends, which is only ever the end of the stream.
    inbox: Option<mpsc::Receiver<BlockMessage>>,
    /// Notified by the writer. The block's own notifier then hears from the runtime alone.
    stream: BlockNotifier,
    block: BlockNotifier,
    /// Notified when the flowgraph has started. `None` once that has been seen.
    start: Option<BlockNotifier>,
}

impl<R: BufferReader> GuardedInput<R> {
    /// Whether the writer has finished. Call it at the top of `work`, before reading: it also has
    /// the block woken when more arrives.
    pub(super) fn poll_end(&mut self, io: &mut WorkIo) -> bool {
        io.block_on(self.stream.notified());
        while (self.inbox.as_ref()).is_some_and(|inbox| inbox.try_recv().is_ok()) {
            self.reader.finish();
        }
        self.reader.finished()
    }

    /// For `init`, in a block with no other input. The runtime notifies a block once with
    /// `Initialize`, and again when all blocks have answered that: this listens for the second.
    pub(super) async fn listen_for_start(&mut self) {
        self.block.notified().await;
        let start = BlockNotifier::new();
        // The block's loop may clear the notification before `work` can see it, but not undo a wake.
        let waker = Waker::from(Arc::new(Relay(start.clone())));
        let heard = pin!(self.block.notified()).poll(&mut Context::from_waker(&waker));
        self.start = heard.is_pending().then_some(start);
    }

    /// For `work`: returns once every block of the flowgraph is running.
    pub(super) async fn wait_for_start(&mut self) {
        if let Some(start) = self.start.take() {
            start.notified().await;
        }
    }
}

struct Relay(BlockNotifier);

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

#[async_trait]
impl<R: BufferReader + Send> BufferReader for GuardedInput<R> {
    fn as_any_mut(&mut self) -> &mut dyn Any {
        self.reader.as_any_mut()
    }

    fn init(&mut self, block: BlockId, port: PortId, inbox: BlockInbox) {
        let (sender, receiver) = mpsc::channel(1);
        (self.inbox, self.block) = (Some(receiver), inbox.notifier());
        let own = BlockInbox::new(sender, self.stream.clone());
        self.reader.init(block, port, own);
    }

    fn validate(&self) -> Result<(), Error> {
        self.reader.validate()
    }

    async fn notify_finished(&mut self) {
        // Closing the inbox frees a writer that waits for room in it.
        self.inbox = None;
        self.reader.notify_finished().await;
    }

    fn finish(&mut self) {
        self.reader.finish();
    }

    fn finished(&self) -> bool {
        self.reader.finished()
    }

    fn block_id(&self) -> BlockId {
        self.reader.block_id()
    }

    fn port_id(&self) -> PortId {
        self.reader.port_id()
    }
}

impl<R> Deref for GuardedInput<R> {
    type Target = R;

    fn deref(&self) -> &R {
        &self.reader
    }
}

impl<R> DerefMut for GuardedInput<R> {
    fn deref_mut(&mut self) -> &mut R {
        &mut self.reader
    }
}

/// A stream output `W` whose block cannot miss a message. It connects as `W` does.
///
/// The runtime's own `Initialize` then comes second, and FutureSDR logs a warning about it.
#[derive(Debug, Default)]
pub struct GuardedOutput<W>(pub(super) W);

impl<W: BufferWriter> BufferWriter for GuardedOutput<W> {
    type Reader = W::Reader;

    fn init(&mut self, block: BlockId, port: PortId, inbox: BlockInbox) {
        // No block starts before the first.
        if block != BlockId(0) {
            // The inbox is new, so it has room.
            let _ = inbox.send(BlockMessage::Initialize).now_or_never();
        }
        self.0.init(block, port, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        self.0.validate()
    }

    fn connect(&mut self, reader: &mut W::Reader) {
        self.0.connect(reader);
    }

    fn notify_finished(&mut self) -> impl Future<Output = ()> + MaybeSend {
        self.0.notify_finished()
    }

    fn block_id(&self) -> BlockId {
        self.0.block_id()
    }

    fn port_id(&self) -> PortId {
        self.0.port_id()
    }
}

/// Ends the stream of `output`, in place of `io.finished`. A reader that finishes tells its writer
/// to, which is how the block then ends.
pub(super) async fn announce_end(output: &mut impl BufferWriter, io: &mut WorkIo) {
    output.notify_finished().await;
    io.block_on(async {
        Timer::after(REPEAT_END).await;
    });
}
