//! What an 802.11 packet's MAC header says (IEEE 802.11-2016, clause 9).

use std::fmt;

use serde::{Deserialize, Serialize};

use super::mac::{FCS_BYTES, HEADER_BYTES};

const MANAGEMENT: u8 = 0;
const CONTROL: u8 = 1;
const DATA: u8 = 2;

// Flags of the frame control field (9.2.4.1).
const RETRY: u8 = 0x08;
const PROTECTED: u8 = 0x40;
const HT_CONTROL: u8 = 0x80;

/// The header of a packet, with the network's name if the packet gives it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MacHeader {
    /// The type and subtype in words, such as `beacon` or `QoS data`.
    pub kind: &'static str,
    pub receiver: MacAddress,
    /// An ACK or a CTS has none.
    pub transmitter: Option<MacAddress>,
    /// From 0 to 4095. Control frames have none.
    pub sequence: Option<u16>,
    pub retry: bool,
    /// Whether the body is encrypted.
    pub protected: bool,
    /// With everything unprintable escaped, since anyone in range can choose it.
    pub ssid: Option<String>,
}

/// A station's address. As text it is like `02:00:00:00:00:01`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct MacAddress(pub [u8; 6]);

impl Serialize for MacAddress {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl TryFrom<String> for MacAddress {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes: Option<Vec<_>> = text
            .split(':')
            .map(|pair| u8::from_str_radix(pair, 16).ok())
            .collect();
        let address = bytes.and_then(|bytes| bytes.try_into().ok());
        address
            .map(Self)
            .ok_or("expected an address like 02:00:00:00:00:01")
    }
}

impl MacHeader {
    /// Reads a packet that ends in its FCS, whether that holds or not.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        let frame = packet.split_last_chunk::<FCS_BYTES>()?.0;
        let &[control, flags] = frame.first_chunk()?;
        let (version, class, subtype) = (control & 3, control >> 2 & 3, control >> 4);
        let address = |at: usize| Some(MacAddress(*frame.get(at..)?.first_chunk()?));
        let numbered = matches!(class, MANAGEMENT | DATA);
        // The control wrapper, CTS and ACK name only their receiver.
        let signed = numbered || class == CONTROL && !matches!(subtype, 7 | 12 | 13);
        let sequence = frame.get(22..).and_then(<[u8]>::first_chunk);
        let body = HEADER_BYTES + if flags & HT_CONTROL != 0 { 4 } else { 0 };
        let readable = class == MANAGEMENT && flags & PROTECTED == 0;
        (version == 0).then_some(Self {
            kind: kind(class, subtype),
            receiver: address(4)?,
            // A control frame may set the group bit to signal its bandwidth (9.3.1.2).
            transmitter: address(10).filter(|_| signed).map(|mut address| {
                address.0[0] &= !u8::from(class == CONTROL);
                address
            }),
            sequence: (sequence.filter(|_| numbered)).map(|&field| u16::from_le_bytes(field) >> 4),
            retry: flags & RETRY != 0,
            protected: flags & PROTECTED != 0,
            ssid: (frame.get(body..).filter(|_| readable)).and_then(|body| ssid(subtype, body)),
        })
    }
}

/// Table 9-1.
fn kind(class: u8, subtype: u8) -> &'static str {
    match (class, subtype) {
        (MANAGEMENT, 0) => "association request",
        (MANAGEMENT, 1) => "association response",
        (MANAGEMENT, 2) => "reassociation request",
        (MANAGEMENT, 3) => "reassociation response",
        (MANAGEMENT, 4) => "probe request",
        (MANAGEMENT, 5) => "probe response",
        (MANAGEMENT, 8) => "beacon",
        (MANAGEMENT, 10) => "disassociation",
        (MANAGEMENT, 11) => "authentication",
        (MANAGEMENT, 12) => "deauthentication",
        (MANAGEMENT, 13 | 14) => "action",
        (MANAGEMENT, _) => "management",
        (CONTROL, 2) => "trigger",
        (CONTROL, 4) => "beamforming report poll",
        (CONTROL, 5) => "NDP announcement",
        (CONTROL, 8) => "block ack request",
        (CONTROL, 9) => "block ack",
        (CONTROL, 10) => "PS-Poll",
        (CONTROL, 11) => "RTS",
        (CONTROL, 12) => "CTS",
        (CONTROL, 13) => "ACK",
        (CONTROL, 14 | 15) => "CF-End",
        (CONTROL, _) => "control",
        (DATA, 0..4) => "data",
        (DATA, 4..8) => "null",
        (DATA, 8..12) => "QoS data",
        (DATA, _) => "QoS null",
        _ => "extension",
    }
}

/// The SSID is element 0, and comes first after a management frame's fixed fields (9.3.3).
fn ssid(subtype: u8, body: &[u8]) -> Option<String> {
    const LONGEST: u8 = 32;
    let fixed = match subtype {
        0 => 4,
        2 => 10,
        4 => 0,
        5 | 8 => 12,
        _ => return None,
    };
    match body.get(fixed..)? {
        [0, length @ ..=LONGEST, rest @ ..] => rest.get(..usize::from(*length)).map(escaped),
        _ => None,
    }
}

/// UTF-8 as it is, but for what could steer a terminal or end a quotation.
fn escaped(name: &[u8]) -> String {
    let mut text = String::new();
    for chunk in name.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\'' => text.push(c),
                _ => text.extend(c.escape_debug()),
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        let text = self
            .0
            .map(|byte| [b':', digit(byte >> 4), digit(byte & 0xf)]);
        f.pad(str::from_utf8(&text.as_flattened()[1..]).unwrap_or_default())
    }
}

/// Such as `beacon 02:00:00:00:00:01 > ff:ff:ff:ff:ff:ff, seq 7, SSID "home"`.
impl fmt::Display for MacHeader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind)?;
        if let Some(transmitter) = self.transmitter {
            write!(f, " {transmitter}")?;
        }
        write!(f, " > {}", self.receiver)?;
        if let Some(sequence) = self.sequence {
            write!(f, ", seq {sequence}")?;
        }
        for (flag, word) in [(self.retry, ", retry"), (self.protected, ", encrypted")] {
            f.write_str(if flag { word } else { "" })?;
        }
        (self.ssid.iter()).try_for_each(|ssid| write!(f, ", SSID \"{ssid}\""))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn beacon(name: &[u8]) -> Vec<u8> {
        let (sender, element) = ([2, 0, 0, 0, 0, 0xa1], [0, name.len() as u8]);
        let header: [&[u8]; 5] = [&[0x80, 0, 0, 0], &[0xff; 6], &sender, &sender, &[0x70, 0]];
        [&header.concat(), &[0; 12][..], &element, name, &[0; 4]].concat()
    }

    #[test]
    fn a_beacon_gives_its_name_as_text() {
        let line = |name| MacHeader::parse(&beacon(name)).unwrap().to_string();
        assert_eq!(
            line("Zoë's".as_bytes()),
            "beacon 02:00:00:00:00:a1 > ff:ff:ff:ff:ff:ff, seq 7, SSID \"Zoë's\""
        );
        let hostile = line(b"\x1b[2J\n\"\xe2\x80\xae\xff");
        assert!(
            hostile.ends_with(r#" "\u{1b}[2J\n\"\u{202e}\xff""#),
            "{hostile}"
        );
    }

    #[test]
    fn an_ack_names_only_its_receiver() {
        let ack = MacHeader::parse(&[0xd4, 0, 0, 0, 1, 2, 3, 4, 5, 6, 0, 0, 0, 0]).unwrap();
        assert_eq!(ack.to_string(), "ACK > 01:02:03:04:05:06");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_packet_gives_a_control_character(name: [u8; 32], control: [u8; 2], cut in 2..90usize) {
            let mut packet = beacon(&name);
            for _ in 0..2 {
                let line = MacHeader::parse(&packet).map(|header| header.to_string());
                prop_assert!(!line.unwrap_or_default().contains(char::is_control));
                packet[..2].copy_from_slice(&control);
                packet.truncate(cut);
            }
        }
    }
}
