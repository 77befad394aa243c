//! An A-MPDU: packets that each follow a delimiter, and are padded to four bytes (9.7).

use std::ops::Range;

use super::mac::fcs_holds;
use super::signal::{SERVICE_BYTES, crc8};
use crate::waveform::PacketSpan;

pub(super) const DELIMITER_BYTES: usize = 4;
pub(super) const SIGNATURE: u8 = 0x4e;

/// An acknowledgement, which is the shortest packet, with its delimiter.
const SHORTEST: usize = DELIMITER_BYTES + 14;

/// `last` marks the padding that follows the packets of a VHT frame.
pub(super) fn delimiter(length: usize, last: bool) -> [u8; DELIMITER_BYTES] {
    let fields = u16::from(last) | (length as u16 >> 12) << 2 | (length as u16) << 4;
    let [low, high] = fields.to_le_bytes();
    [low, high, crc8(fields.into(), 16), SIGNATURE]
}

/// The length of the packet that `bytes` announce, if they start with a delimiter.
pub(super) fn announced(bytes: &[u8]) -> Option<usize> {
    let &[low, high, crc, SIGNATURE, ..] = bytes else {
        return None;
    };
    let fields = u16::from_le_bytes([low, high]);
    (crc8(fields.into(), 16) == crc).then_some(usize::from(fields >> 4 | (fields >> 2 & 3) << 12))
}

/// The packet after the delimiter at `at`, if there is one and it ends by `end`.
fn packet_at(body: &[u8], at: usize, end: usize) -> Option<Range<usize>> {
    let (start, length) = (at + DELIMITER_BYTES, announced(&body[at..end])?);
    (start + length <= end).then_some(start..start + length)
}

/// The first place from `at` on where a delimiter can start.
pub(super) fn aligned(at: usize) -> usize {
    SERVICE_BYTES + (at - SERVICE_BYTES).next_multiple_of(DELIMITER_BYTES)
}

/// Lists the packets of a descrambled `body`. `is_last` says whether the aggregate is known to end
/// at a given byte, so that what follows is padding.
///
/// The good packets are found first, wherever they lie, since a damaged delimiter can pass its
/// CRC-8 and claim a length that would hide them.
pub(super) fn split(body: &[u8], is_last: impl Fn(usize) -> bool, packets: &mut Vec<PacketSpan>) {
    let (mut at, mut listed) = (SERVICE_BYTES, SERVICE_BYTES);
    while at < body.len() {
        match packet_at(body, at, body.len()).filter(|packet| fcs_holds(&body[packet.clone()])) {
            Some(payload) => {
                list_damaged(body, listed..at, packets);
                listed = aligned(payload.end).min(body.len());
                packets.push(PacketSpan {
                    payload,
                    verified: Some(at..listed),
                });
                at = listed;
            }
            None => at += DELIMITER_BYTES,
        }
    }
    if !is_last(listed) {
        list_damaged(body, listed..body.len(), packets);
    }
}

/// Lists what lies between two good packets.
fn list_damaged(body: &[u8], gap: Range<usize>, packets: &mut Vec<PacketSpan>) {
    let mut at = gap.start;
    while at + SHORTEST <= gap.end {
        let (payload, holds) = match packet_at(body, at, gap.end) {
            Some(payload) => (payload, false),
            // The delimiter is damaged. Its packet may be whole, and ends near the next one.
            None => {
                let start = at + DELIMITER_BYTES;
                let mut later = (start..gap.end).step_by(DELIMITER_BYTES);
                let next = later.find(|&at| packet_at(body, at, gap.end).is_some());
                let next = next.unwrap_or(gap.end);
                let mut ends = next.saturating_sub(DELIMITER_BYTES - 1).max(start)..=next;
                let end = ends.find(|&end| fcs_holds(&body[start..end]));
                (start..end.unwrap_or(next), end.is_some())
            }
        };
        at = aligned(payload.end);
        if holds || DELIMITER_BYTES + payload.len() >= SHORTEST {
            let verified = holds.then(|| payload.clone());
            packets.push(PacketSpan { payload, verified });
        }
    }
}
