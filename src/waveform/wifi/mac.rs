//! The little of the MAC layer that carrying data needs (9.2 and 9.3.2.1).

pub(crate) const FCS_BYTES: usize = 4;
pub(crate) const HEADER_BYTES: usize = 24;

/// The bytes of one of our packets that are not the user's data.
pub(super) const WRAPPING: usize = HEADER_BYTES + FCS_BYTES;

/// A locally administered address.
pub(crate) const SENDER: [u8; 6] = [0x02, b'u', b'n', b'c', b'l', b'p'];

/// A whole data frame's body starts with an LLC header, and ours do not. Marked as a
/// fragment, a body is shown as plain data by Wireshark, and ignored by stations.
const MORE_FRAGMENTS: u8 = 0x04;

/// A receiver that knows no erasure code would take a data frame's body for the user's.
const ACTION_NO_ACK: u8 = 0xe0;

/// Appends a broadcast data frame with the sequence number `count`, or an action frame if the data `is_coded`.
pub(super) fn wrap(data: &[u8], is_coded: bool, count: u64, packet: &mut Vec<u8>) {
    let (start, sequence) = (packet.len(), ((count as u16) << 4).to_le_bytes());
    let [kind, flags] = if is_coded {
        [ACTION_NO_ACK, 0]
    } else {
        [0x08, MORE_FRAGMENTS]
    };
    for field in [
        &[kind, flags, 0, 0][..],
        &[0xff; 6],
        &SENDER,
        &SENDER,
        &sequence,
        data,
    ] {
        packet.extend_from_slice(field);
    }
    packet.extend(crc32fast::hash(&packet[start..]).to_le_bytes());
}

/// Four zeros are the FCS of nothing, which is no packet.
pub(super) fn fcs_holds(packet: &[u8]) -> bool {
    packet.split_last_chunk().is_some_and(|(frame, fcs)| {
        !frame.is_empty() && crc32fast::hash(frame).to_le_bytes() == *fcs
    })
}

/// The body of an action frame that needs no acknowledgement.
#[cfg(feature = "runtime")]
pub(crate) fn action(packet: &[u8]) -> Option<&[u8]> {
    let body = packet.get(HEADER_BYTES..packet.len().checked_sub(FCS_BYTES)?);
    body.filter(|_| packet[0] == ACTION_NO_ACK)
}

/// The body of a data frame.
pub(super) fn data(packet: &[u8]) -> Option<&[u8]> {
    let &[kind, flags, ..] = packet else {
        return None;
    };
    // Version 0, type "data", and not one of the subtypes that have no body.
    if kind & 0x4f != 0x08 {
        return None;
    }
    let (four_addresses, qos) = (flags & 0x03 == 0x03, kind & 0x80 != 0);
    let ht_control = qos && flags & 0x80 != 0;
    let optional =
        6 * usize::from(four_addresses) + 2 * usize::from(qos) + 4 * usize::from(ht_control);
    packet.get(HEADER_BYTES + optional..packet.len().checked_sub(FCS_BYTES)?)
}
