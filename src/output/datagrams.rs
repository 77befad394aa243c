//! `--out udp://HOST:PORT`: a datagram for each good packet, or for seven of a transport stream.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::path::{Path, PathBuf};

use super::{Coded, FrameOutput, good_data};
use crate::erasure::{Assembler, DatagramDecoder, Packet};
use crate::receive::Frame;
use crate::waveform::dvb_t::DATAGRAM;
use crate::{Error, Result, udp};

pub(crate) struct Datagrams {
    peer: Peer,
    coded: Coded,
    assembler: Assembler,
    decoder: DatagramDecoder,
    /// Transport packets that do not fill a datagram yet.
    waiting: Vec<u8>,
}

struct Peer {
    url: PathBuf,
    socket: UdpSocket,
    /// How many the system refused to send, and why it refused the first.
    refused: Option<(u64, io::Error)>,
}

impl Peer {
    fn open(url: &Path) -> Result<Self> {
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
}

impl Datagrams {
    pub fn open(url: &Path) -> Result<Self> {
        Ok(Self {
            peer: Peer::open(url)?,
            coded: Coded::default(),
            assembler: Assembler::new(true),
            decoder: DatagramDecoder::default(),
            waiting: Vec::new(),
        })
    }

    /// Sends the first `len` of the bytes that wait.
    fn send_waiting(&mut self, len: usize) {
        let datagrams = self.waiting[..len].chunks(DATAGRAM);
        datagrams.for_each(|datagram| self.peer.send(datagram));
        self.waiting.drain(..len);
    }
}

impl FrameOutput for Datagrams {
    fn write(&mut self, frame: &Frame) -> Result<()> {
        if let Some(stream) = frame.transport_stream() {
            self.waiting.extend_from_slice(stream);
            self.send_waiting(self.waiting.len() / DATAGRAM * DATAGRAM);
            return Ok(());
        }
        let mut send = |data: &[u8]| self.peer.send(data);
        good_data(frame).for_each(&mut send);
        let mut packets = frame.coded().filter_map(|bytes| self.coded.parse(bytes));
        let sent = packets.try_for_each(|packet| match packet {
            Packet::Share(share) => self.assembler.add(&share, &mut send),
            Packet::Datagram(datagram) => {
                self.decoder.add(&datagram, &mut send);
                Ok(())
            }
        });
        sent.map_err(|source| Error::io(&self.peer.url, source))
    }

    fn idle(&mut self, _: bool) -> Result<()> {
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.send_waiting(self.waiting.len());
        let rest = self
            .assembler
            .finish(&mut |data: &[u8]| self.peer.send(data));
        rest.map_err(|source| Error::io(&self.peer.url, source))?;
        self.decoder.report();
        if let Some((count, why)) = self.peer.refused {
            let url = self.peer.url.display();
            tracing::warn!("{url}: {count} datagram(s) could not be sent: {why}");
        }
        Ok(())
    }
}
