//! The radiotap header (radiotap.org), which tells Wireshark how a packet was received.

use crate::Packet;
use crate::waveform::Phy;

// Bits of the "present" word. The fields follow in this order.
const FLAGS: u32 = 1;
const RATE: u32 = 2;
const CHANNEL: u32 = 3;
const SIGNAL_DB: u32 = 12;
const NOISE_DB: u32 = 13;
const MCS: u32 = 19;
const AMPDU: u32 = 20;
const VHT: u32 = 21;

const FLAG_FCS_AT_END: u8 = 0x10;
const CHANNEL_OFDM: u16 = 0x0040;
const CHANNEL_2GHZ: u16 = 0x0080;
const CHANNEL_5GHZ: u16 = 0x0100;
const CHANNEL_HALF_RATE: u16 = 0x4000;
const CHANNEL_QUARTER_RATE: u16 = 0x8000;

/// Bandwidth, index, guard, format, code, STBC and the extension streams, of which there are none.
const MCS_KNOWN: u8 = 0x7f;
/// STBC, guard and bandwidth.
const VHT_KNOWN: u8 = 0x45;
const AMPDU_LAST_KNOWN: u8 = 0x04;

/// Replaces `header` with that of `packet`. The channel is `width` Hz wide, and packets of one
/// aggregate share a `reference`.
pub(super) fn write(packet: &Packet, width: f64, reference: u32, header: &mut Vec<u8>) {
    header.clear();
    header.extend([0; 8]);
    let mut present = 0u32;
    let mut field = |bit: u32, alignment: usize, bytes: &[u8]| {
        present |= 1 << bit;
        header.resize(header.len().next_multiple_of(alignment), 0);
        header.extend_from_slice(bytes);
    };
    let [short_gi, stbc, ldpc] =
        [packet.short_gi, packet.stbc, packet.code.is_ldpc()].map(u8::from);
    let mcs_of = |phy: Phy| packet.mcs.filter(|_| packet.phy == Some(phy));

    field(FLAGS, 1, &[FLAG_FCS_AT_END]);
    if let Some(megabits) = packet.rate_mbps.filter(|_| packet.mcs.is_none()) {
        field(RATE, 1, &[(2.0 * megabits).round() as u8]);
    }
    if let Some(frequency) = packet.frequency_hz {
        field(
            CHANNEL,
            2,
            channel(frequency, width)
                .map(u16::to_le_bytes)
                .as_flattened(),
        );
    }
    // These two have an arbitrary reference, which here is the noise.
    field(SIGNAL_DB, 1, &[packet.snr_db.unwrap_or(0.0).round() as u8]);
    field(NOISE_DB, 1, &[0]);
    if let Some(mcs) = mcs_of(Phy::Ht) {
        field(
            MCS,
            1,
            &[MCS_KNOWN, short_gi << 2 | ldpc << 4 | stbc << 5, mcs],
        );
    }
    if let Some((index, count)) = packet.aggregate_index.zip(packet.aggregate_count) {
        let status = [
            AMPDU_LAST_KNOWN | u8::from(index + 1 == count) << 3,
            0,
            0,
            0,
        ];
        field(AMPDU, 4, [reference.to_le_bytes(), status].as_flattened());
    }
    if let Some(mcs) = mcs_of(Phy::Vht) {
        // One user, with one stream.
        let (flags, user) = (stbc | short_gi << 2, mcs << 4 | 1);
        field(
            VHT,
            2,
            &[VHT_KNOWN, 0, flags, 0, user, 0, 0, 0, ldpc, 0, 0, 0],
        );
    }
    header[2] = header.len() as u8;
    header[4..8].copy_from_slice(&present.to_le_bytes());
}

fn channel(frequency: f64, width: f64) -> [u16; 2] {
    let megahertz = (frequency / 1e6).round() as u16;
    let band = match megahertz {
        2400..2500 => CHANNEL_2GHZ,
        4900..6000 => CHANNEL_5GHZ,
        _ => 0,
    };
    let width = match (width / 1e6).round() as u32 {
        10 => CHANNEL_HALF_RATE,
        5 => CHANNEL_QUARTER_RATE,
        _ => 0,
    };
    [megahertz, CHANNEL_OFDM | band | width]
}
