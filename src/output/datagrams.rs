//! `--out udp://HOST:PORT`: a datagram for each good packet, or for seven of a transport stream.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::path::{Path, PathBuf};

use super::{FrameOutput, good_data};
use crate::receive::Frame;
use crate::waveform::dvb_t::DATAGRAM;
use crate::{Error, Result, udp};

pub(crate) struct Datagrams {
    url: PathBuf,
    socket: UdpSocket,
    /// How many the system refused to send, and why it refused the first.
    refused: Option<(u64, io::Error)>,
    /// Transport packets that do not fill a datagram yet.
    waiting: Vec<u8>,
}

impl Datagrams {
    pub fn open(url: &Path) -> Result<Self> {
        let peer = udp::address(url)?;
        if peer.port() == 0 {
            return Err(Error::file(url, "nothing can be sent to port 0"));
        }
        let local: IpAddr = match (peer.is_ipv4(), peer.ip().is_loopback()) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        // Connecting narrows the socket to the one interface and the one peer.
        let socket = UdpSocket::bind((local, 0)).and_then(|s| s.connect(peer).map(|()| s));
        Ok(Self {
            url: url.to_owned(),
            socket: socket.map_err(|why| Error::file(url, format!("cannot be reached: {why}")))?,
            refused: None,
            waiting: Vec::new(),
        })
    }

    fn send(&mut self, data: &[u8]) {
        let sent = match self.socket.send(data) {
            // That is news of an earlier datagram, which found nobody listening yet.
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => self.socket.send(data),
            sent => sent,
        };
        // A network that is down for a moment must not end the link.
        if let Err(error) = sent {
            self.refused.get_or_insert((0, error)).0 += 1;
        }
    }

    /// Sends the first `len` of the bytes that wait.
    fn send_waiting(&mut self, len: usize) {
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting[..len]
            .chunks(DATAGRAM)
            .for_each(|datagram| self.send(datagram));
        waiting.drain(..len);
        self.waiting = waiting;
    }
}

impl FrameOutput for Datagrams {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        match frame.transport_stream() {
            Some(stream) => {
                self.waiting.extend_from_slice(stream);
                self.send_waiting(self.waiting.len() / DATAGRAM * DATAGRAM);
            }
            None => good_data(frame).for_each(|data| self.send(data)),
        }
        Ok(())
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.send_waiting(self.waiting.len());
        if let Some((count, why)) = self.refused {
            let url = self.url.display();
            tracing::warn!("{url}: {count} datagram(s) could not be sent: {why}");
        }
        Ok(())
    }
}
