//! `loopback`'s bit error rate: each received packet against the one that was sent.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::fec::bit_distance;
use crate::lock::lock;
use crate::receive::Frame;
use crate::waveform::MacHeader;
use crate::waveform::dvb_t::is_null;
use crate::waveform::mac::{FCS_BYTES, HEADER_BYTES};

/// More packets than radios hold on their way, and as many as 802.11 has sequence numbers.
const REMEMBERED: usize = 1 << 12;

/// The latest packets' data, shared between the transmitter and the receivers.
#[derive(Clone, Debug, Default)]
pub(crate) struct SentPackets(Arc<Mutex<VecDeque<Sent>>>);

#[derive(Debug)]
struct Sent {
    sequence: u16,
    offset: u64,
    data: Vec<u8>,
}

impl SentPackets {
    /// The next packet holds `data`, from `offset` bytes into the transfer.
    pub fn push(&self, offset: u64, data: &[u8]) {
        let mut packets = lock(&self.0);
        let sequence = packets.back().map_or(0, |last| last.sequence + 1) % REMEMBERED as u16;
        if packets.len() == REMEMBERED {
            packets.pop_front();
        }
        packets.push_back(Sent {
            sequence,
            offset,
            data: data.to_vec(),
        });
    }
}

/// Counts over the data of the packets whose frame's header was read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BitErrors {
    pub bits: u64,
    pub errors: u64,
}

impl BitErrors {
    pub fn add(&mut self, frame: &Frame, sent: &SentPackets) {
        let sent = lock(&sent.0);
        for packet in frame.views() {
            let (place, payload) = (frame.header().place, packet.payload);
            let body = HEADER_BYTES..payload.len().saturating_sub(FCS_BYTES);
            let Some(data) = (if frame.waveform().is_wifi() {
                payload.get(body)
            } else {
                Some(payload)
            }) else {
                continue;
            };
            let mut alike = sent.iter().filter(|sent| sent.data.len() == data.len());
            let errors = match place {
                _ if frame.waveform().is_dvb_t() && is_null(payload) => None,
                _ if packet.ok => Some(0),
                Some(place) => (alike.rfind(|sent| sent.offset == place.offset))
                    .map(|sent| bit_distance(&sent.data, data) as u64),
                None => nearest(alike, payload, data),
            };
            if let Some(errors) = errors {
                self.bits += 8 * data.len() as u64;
                self.errors += errors;
            }
        }
    }

    pub fn rate(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.errors as f64 / self.bits as f64)
    }
}

/// The errors in a bad 802.11 packet. Its sequence number may be wrong too, so it is taken for the
/// sent one that differs least in both. One that is like none has half its bits wrong.
fn nearest<'a>(sent: impl Iterator<Item = &'a Sent>, packet: &[u8], data: &[u8]) -> Option<u64> {
    let sequence = MacHeader::parse(packet).and_then(|header| header.sequence);
    let misnumbered = |sent: &Sent| sequence.map_or(0, |n| (n ^ sent.sequence).count_ones());
    let distances = sent.map(|sent| {
        (
            bit_distance(&sent.data, data) as u64,
            u64::from(misnumbered(sent)),
        )
    });
    let (errors, _) = distances.min_by_key(|(data, number)| data + number)?;
    let bits = 8 * data.len() as u64;
    Some(if 5 * errors < 2 * bits {
        errors
    } else {
        bits / 2
    })
}
