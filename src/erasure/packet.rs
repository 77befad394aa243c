//! The packets on the air.

use sha2::{Digest, Sha256};

/// 802.11's category for a vendor's action frames, and a locally administered vendor.
const MAGIC: [u8; 4] = [127, 0x02, b'u', b'n'];
const VERSION: u8 = 1;

// The kinds of packet.
const OPEN: u8 = 0;
const SEALED: u8 = 1;
const LAST: u8 = 2;
const DATAGRAM: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Packet<'a> {
    Share(Share<'a>),
    Datagram(Datagram<'a>),
}

/// One symbol of a segment of a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share<'a> {
    pub transfer: u16,
    /// The segment's first byte, below 2^40.
    pub(super) start: u64,
    /// The symbol's place in the segment's [`Shape`](super::shape::Shape).
    pub(super) number: u32,
    pub(super) seal: Option<Seal>,
    pub(super) symbol: &'a [u8],
}

/// What is known of a segment once its last byte has been read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Seal {
    pub length: u32,
    /// The start of its SHA-256.
    pub hash: [u8; 8],
    /// Whether the file ends with it.
    pub is_last: bool,
}

impl Seal {
    pub fn new(length: u32, hasher: &mut Sha256, is_last: bool) -> Self {
        let digest = hasher.finalize_reset();
        Self {
            length,
            hash: std::array::from_fn(|at| digest[at]),
            is_last,
        }
    }
}

/// A datagram as it was sent, or a repair symbol of its block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Datagram<'a> {
    pub(super) sender: u16,
    pub(super) block: u32,
    pub(super) index: u8,
    /// The datagrams in the block. Only a repair symbol says, and otherwise it is 0.
    pub(super) count: u8,
    pub(super) data: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Whether `bytes` are a packet of any version.
    pub fn is_meant(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC)
    }

    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut rest = bytes.strip_prefix(&MAGIC)?;
        let mut field = |width: usize| {
            let bytes = rest.split_off(..width)?.iter();
            Some(bytes.rfold(0, |sum, &byte| sum << 8 | u64::from(byte)))
        };
        let (tag, transfer) = (field(1)? as u8, field(2)? as u16);
        match (tag & 0xf, tag >> 4) {
            (VERSION, DATAGRAM) => Some(Self::Datagram(Datagram {
                sender: transfer,
                block: field(4)? as u32,
                index: field(1)? as u8,
                count: field(1)? as u8,
                data: rest,
            })),
            (VERSION, kind @ OPEN..=LAST) => {
                let (start, number) = (field(5)?, field(4)? as u32);
                let seal = Seal {
                    length: field(4)? as u32,
                    hash: field(8)?.to_le_bytes(),
                    is_last: kind == LAST,
                };
                let fits = (1..=u16::MAX.into()).contains(&rest.len());
                fits.then_some(Self::Share(Share {
                    transfer,
                    start,
                    number,
                    seal: (kind != OPEN).then_some(seal),
                    symbol: rest,
                }))
            }
            _ => None,
        }
    }
}

fn open(kind: u8, id: u16, out: &mut Vec<u8>) {
    out.extend(MAGIC);
    out.push(kind << 4 | VERSION);
    out.extend(id.to_le_bytes());
}

impl Share<'_> {
    pub const HEADER_BYTES: usize = 28;

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let seal = self.seal.unwrap_or_default();
        let sealed = if seal.is_last { LAST } else { SEALED };
        open(self.seal.map_or(OPEN, |_| sealed), self.transfer, out);
        out.extend(&self.start.to_le_bytes()[..5]);
        out.extend(self.number.to_le_bytes());
        out.extend(seal.length.to_le_bytes());
        out.extend(seal.hash);
        out.extend(self.symbol);
    }
}

impl Datagram<'_> {
    pub(super) const HEADER_BYTES: usize = 13;

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        open(DATAGRAM, self.sender, out);
        out.extend(self.block.to_le_bytes());
        out.extend([self.index, self.count]);
        out.extend(self.data);
    }
}
