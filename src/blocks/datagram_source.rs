//! The transmitter's source for `udp://`: a payload for each datagram.

use std::io::ErrorKind;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use futuresdr::runtime::dev::BlockNotifier;
use futuresdr::runtime::dev::prelude::*;

use super::{Control, DOUBLE, Output, Payload, Pool};
use crate::waveform::Place;
use crate::{Error, udp};

/// Datagrams that may wait for the air. A video's key frame of 600 kB comes as one burst of them.
const QUEUE: usize = 512;
/// No datagram is longer, so none is cut.
const LONGEST: usize = 1 << 16;
/// How soon after a stop the port is free again.
const POLL: Duration = Duration::from_millis(100);

/// The datagrams that were not sent.
#[derive(Debug, Default)]
pub(crate) struct Dropped {
    pub too_long: AtomicU64,
    pub queue_full: AtomicU64,
    /// Those still waiting when the run was stopped.
    pub unsent: AtomicU64,
}

#[derive(Block)]
pub(crate) struct DatagramSource {
    #[output]
    output: Output<Payload>,
    pool: Pool<Payload>,
    control: Control,
    /// Taken by its thread.
    listener: Option<Listener>,
    queue: Receiver<Vec<u8>>,
    dropped: Arc<Dropped>,
    place: Place,
}

struct Listener {
    url: PathBuf,
    socket: UdpSocket,
    frame_bytes: usize,
    queue: Sender<Vec<u8>>,
    dropped: Arc<Dropped>,
}

impl DatagramSource {
    /// Listens on the one address in `url`, for datagrams of up to `frame_bytes`.
    pub fn bind(
        url: &Path,
        frame_bytes: usize,
        dropped: &Arc<Dropped>,
        control: &Control,
    ) -> crate::Result<Self> {
        let address = udp::address(url)?;
        if address.ip().is_multicast() {
            let problem = "multicast groups are not joined; give an address of this machine";
            return Err(Error::file(url, problem));
        }
        let refused = |why| Error::file(url, format!("cannot be listened on: {why}"));
        let socket = UdpSocket::bind(address).map_err(refused)?;
        socket.set_read_timeout(Some(POLL)).map_err(refused)?;
        let bound = socket.local_addr().map_err(refused)?;
        tracing::info!("listening on udp://{bound} for datagrams of up to {frame_bytes} bytes");
        let (sender, queue) = bounded(QUEUE);
        Ok(Self {
            output: Output::default(),
            pool: Pool::new(DOUBLE, Payload::default),
            control: control.clone(),
            listener: Some(Listener {
                url: url.to_owned(),
                socket,
                frame_bytes,
                queue: sender,
                dropped: Arc::clone(dropped),
            }),
            queue,
            dropped: Arc::clone(dropped),
            place: Place::new(rand::random(), 0, false),
        })
    }
}

impl Listener {
    /// Never waits for the transmitter, so that what is dropped is dropped here, and counted.
    fn listen(self, control: &Control, block: &BlockNotifier) {
        let mut buffer = vec![0; LONGEST];
        while !control.is_stopped() {
            match self.socket.recv(&mut buffer) {
                Ok(length) if length > self.frame_bytes => self.drop_long(length),
                Ok(length) => match self.queue.try_send(buffer[..length].to_vec()) {
                    Ok(()) => block.notify(),
                    Err(_) => _ = self.dropped.queue_full.fetch_add(1, Ordering::Relaxed),
                },
                Err(error) => match error.kind() {
                    ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted => {}
                    _ => control.fail(Error::io(&self.url, error)),
                },
            }
        }
    }

    fn drop_long(&self, length: usize) {
        if self.dropped.too_long.fetch_add(1, Ordering::Relaxed) == 0 {
            tracing::warn!(
                "dropping a datagram of {length} bytes, and any others over the {} that a frame \
                 holds; have the sender make them shorter",
                self.frame_bytes
            );
        }
    }
}

impl Kernel for DatagramSource {
    async fn init(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.control.wake_on_stop(self.output.notifier());
        if let Some(listener) = self.listener.take() {
            let (control, block) = (self.control.clone(), self.output.notifier());
            let thread = thread::Builder::new().name("listener".into());
            thread.spawn(move || listener.listen(&control, &block))?;
        }
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        io.finished = self.control.is_stopped();
        while !io.finished
            && let Some(mut payload) = self.pool.take(&self.output)
        {
            match self.queue.try_recv() {
                Ok(data) => {
                    payload.place = self.place;
                    self.place.advance(data.len());
                    payload.data = data;
                    self.output.push(payload);
                }
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => io.finished = true,
            }
        }
        if io.finished {
            (self.dropped.unsent).store(self.queue.len() as u64, Ordering::Relaxed);
        }
        Ok(())
    }
}
