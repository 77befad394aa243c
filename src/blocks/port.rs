//! Stream ports that carry pooled handles instead of copying items.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use futuresdr::runtime::buffer::{PortCore, PortEndpoint};
use futuresdr::runtime::dev::{BlockInbox, BlockNotifier, BufferReader, BufferWriter};
use futuresdr::runtime::macros::async_trait;
use futuresdr::runtime::{BlockId, BlockMessage, Error, PortId};

use super::Pooled;
use crate::lock::lock;

struct Queue<T> {
    items: VecDeque<Pooled<T>>,
    /// The end travels here, behind the items. FutureSDR's own message for it is dropped if it
    /// reaches a block that has not started yet, which a short file can bring about.
    ended: bool,
}

/// A block's input of pooled handles. It connects to one [`Output`].
pub struct Input<T> {
    core: PortCore,
    queue: Arc<Mutex<Queue<T>>>,
    writers: Vec<PortEndpoint>,
}

impl<T> Input<T> {
    /// The next item, if one is waiting. The block is woken when more arrive.
    pub fn pop(&mut self) -> Option<Pooled<T>> {
        lock(&self.queue).items.pop_front()
    }

    /// Whether the stream has ended and its last item has been taken.
    pub fn is_drained(&self) -> bool {
        let queue = lock(&self.queue);
        queue.ended && queue.items.is_empty()
    }

    /// Wakes this port's block from any thread.
    ///
    /// # Panics
    /// If the block has not been added to a flowgraph.
    pub fn notifier(&self) -> BlockNotifier {
        self.core.notifier()
    }
}

impl<T> Default for Input<T> {
    fn default() -> Self {
        let queue = Queue {
            items: VecDeque::new(),
            ended: false,
        };
        Self {
            core: PortCore::new_disconnected(),
            queue: Arc::new(Mutex::new(queue)),
            writers: Vec::new(),
        }
    }
}

#[async_trait]
impl<T: Send + 'static> BufferReader for Input<T> {
    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn init(&mut self, block: BlockId, port: PortId, inbox: BlockInbox) {
        self.core.init(block, port, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        exactly_one(&self.core, self.writers.len())
    }

    async fn notify_finished(&mut self) {
        for writer in &self.writers {
            let output_id = writer.port_id();
            // Fails only if the writer has gone already.
            let done = BlockMessage::StreamOutputDone { output_id };
            let _ = writer.inbox().send(done).await;
        }
    }

    fn finish(&mut self) {
        lock(&self.queue).ended = true;
    }

    fn finished(&self) -> bool {
        lock(&self.queue).ended
    }

    fn block_id(&self) -> BlockId {
        self.core.block_id()
    }

    fn port_id(&self) -> PortId {
        self.core.port_id()
    }
}

/// A block's output of pooled handles. It connects to one [`Input`].
pub struct Output<T> {
    core: PortCore,
    readers: Vec<(Arc<Mutex<Queue<T>>>, BlockNotifier)>,
}

impl<T> Output<T> {
    /// Passes an item on. There is always room, since the pool bounds the number of items.
    pub fn push(&mut self, item: Pooled<T>) {
        if let Some((queue, reader)) = self.readers.first() {
            lock(queue).items.push_back(item);
            reader.notify();
        }
    }

    /// Wakes this port's block from any thread.
    ///
    /// # Panics
    /// If the block has not been added to a flowgraph.
    pub fn notifier(&self) -> BlockNotifier {
        self.core.notifier()
    }
}

impl<T> Default for Output<T> {
    fn default() -> Self {
        Self {
            core: PortCore::new_disconnected(),
            readers: Vec::new(),
        }
    }
}

impl<T: Send + 'static> BufferWriter for Output<T> {
    type Reader = Input<T>;

    fn init(&mut self, block: BlockId, port: PortId, inbox: BlockInbox) {
        self.core.init(block, port, inbox);
    }

    fn validate(&self) -> Result<(), Error> {
        exactly_one(&self.core, self.readers.len())
    }

    fn connect(&mut self, reader: &mut Input<T>) {
        let writer = PortEndpoint::new(self.core.inbox(), self.core.port_id());
        reader.writers.push(writer);
        self.readers
            .push((Arc::clone(&reader.queue), reader.notifier()));
    }

    async fn notify_finished(&mut self) {
        for (queue, reader) in &self.readers {
            lock(queue).ended = true;
            reader.notify();
        }
    }

    fn block_id(&self) -> BlockId {
        self.core.block_id()
    }

    fn port_id(&self) -> PortId {
        self.core.port_id()
    }
}

fn exactly_one(port: &PortCore, connections: usize) -> Result<(), Error> {
    match connections {
        0 => Err(port.not_connected_error()),
        1 => Ok(()),
        _ => Err(Error::ValidationError(format!(
            "{:?}:{:?} has {connections} connections, but a handle has one owner; use a Tee",
            port.block_id(),
            port.port_id()
        ))),
    }
}
