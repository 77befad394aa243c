//! `--out udp://HOST:PORT`: a datagram for each good packet.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::path::{Path, PathBuf};

use super::{FrameOutput, good_data};
use crate::receive::Frame;
use crate::{Error, Result, udp};

pub(crate) struct Datagrams {
    url: PathBuf,
    socket: UdpSocket,
    /// How many the system refused to send, and why it refused the first.
    refused: Option<(u64, io::Error)>,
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
        })
    }

    fn send(&self, data: &[u8]) -> io::Result<usize> {
        match self.socket.send(data) {
            // That is news of an earlier datagram, which found nobody listening yet.
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => self.socket.send(data),
            sent => sent,
        }
    }
}

impl FrameOutput for Datagrams {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        for data in good_data(frame) {
            // A network that is down for a moment must not end the link.
            if let Err(error) = self.send(data) {
                self.refused.get_or_insert((0, error)).0 += 1;
            }
        }
        Ok(())
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        if let Some((count, why)) = self.refused {
            let url = self.url.display();
            tracing::warn!("{url}: {count} datagram(s) could not be sent: {why}");
        }
        Ok(())
    }
}
