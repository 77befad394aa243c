//! Datagrams in short blocks. A datagram's symbol is its length in two bytes, itself, and zeros.

use std::collections::{BTreeMap, VecDeque};

use super::packet::Datagram;
use super::{Redundancy, block};

/// The datagrams in a full block.
const BLOCK: usize = 32;
/// Senders that a receiver follows at once.
const SENDERS: usize = 8;

fn symbol(datagram: &[u8], size: usize) -> Vec<u8> {
    let mut symbol = [&(datagram.len() as u16).to_le_bytes(), datagram].concat();
    symbol.resize(size, 0);
    symbol
}

pub(crate) struct DatagramEncoder {
    redundancy: Redundancy,
    sender: u16,
    block: u32,
    datagrams: Vec<Vec<u8>>,
    due: VecDeque<Vec<u8>>,
}

impl DatagramEncoder {
    /// The bytes that the longest packet has beyond its block's longest datagram.
    pub const OVERHEAD: usize = Datagram::HEADER_BYTES + 2;

    pub fn new(sender: u16, redundancy: Redundancy) -> Self {
        Self {
            redundancy,
            sender,
            block: 0,
            datagrams: Vec::new(),
            due: VecDeque::new(),
        }
    }

    /// Whether any datagram has no repair packets yet.
    pub fn is_open(&self) -> bool {
        !self.datagrams.is_empty()
    }

    pub fn push(&mut self, datagram: &[u8]) {
        self.queue(self.datagrams.len(), 0, datagram);
        self.datagrams.push(datagram.to_vec());
        if self.datagrams.len() == BLOCK {
            self.close();
        }
    }

    /// Ends the block, full or not.
    pub fn close(&mut self) {
        let datagrams = std::mem::take(&mut self.datagrams);
        let Some(size) = datagrams.iter().map(|datagram| datagram.len() + 2).max() else {
            return;
        };
        let data: Vec<u8> = datagrams.iter().flat_map(|it| symbol(it, size)).collect();
        let count = datagrams.len() as u32;
        let numbers = count..count + self.redundancy.repairs(count);
        for (index, symbol) in (datagrams.len()..).zip(block::encode(&data, size, numbers)) {
            self.queue(index, datagrams.len(), &symbol);
        }
        self.block = self.block.wrapping_add(1);
    }

    fn queue(&mut self, index: usize, count: usize, data: &[u8]) {
        let mut packet = Vec::new();
        let datagram = Datagram {
            sender: self.sender,
            block: self.block,
            index: index as u8,
            count: count as u8,
            data,
        };
        datagram.write(&mut packet);
        self.due.push_back(packet);
    }

    /// Appends the next packet to `out`, if one is due.
    pub fn next(&mut self, out: &mut Vec<u8>) -> bool {
        self.due
            .pop_front()
            .map(|packet| out.extend(packet))
            .is_some()
    }
}

/// Frames keep their order, so only the latest block of each sender can still grow.
#[derive(Default)]
pub(crate) struct DatagramDecoder {
    blocks: VecDeque<Block>,
    /// Datagrams that were lost and rebuilt.
    pub rebuilt: u64,
    /// Those that earlier blocks are known to lack. A block that was missed whole counts as one.
    lost: u64,
}

#[derive(Default)]
struct Block {
    sender: u16,
    number: u32,
    /// The datagrams that it is known to have had.
    count: usize,
    /// By their index. All the datagrams have been passed on.
    datagrams: BTreeMap<u8, Vec<u8>>,
    repairs: BTreeMap<u8, Vec<u8>>,
}

impl DatagramDecoder {
    /// Gives `deliver` each datagram that is new with this `packet`.
    pub fn add(&mut self, packet: &Datagram, deliver: &mut impl FnMut(&[u8])) {
        let known = self
            .blocks
            .iter()
            .position(|block| block.sender == packet.sender);
        let is_current = |block: &Block| block.number.wrapping_sub(packet.block).cast_signed() >= 0;
        let mut block = known.and_then(|at| self.blocks.remove(at));
        if let Some(earlier) = block.take_if(|block| !is_current(block)) {
            self.lost += earlier.lost() + u64::from(packet.block.wrapping_sub(earlier.number) - 1);
        }
        let mut block = block.unwrap_or_else(|| Block {
            sender: packet.sender,
            number: packet.block,
            ..Block::default()
        });
        if block.number == packet.block {
            self.rebuilt += block.add(packet, deliver);
        }
        self.blocks.push_front(block);
        self.blocks.truncate(SENDERS);
    }

    /// At the end, says what became of the lost datagrams. Returns whether any stayed lost.
    pub fn report(&self) -> bool {
        if self.rebuilt > 0 {
            tracing::info!("{} lost datagram(s) were rebuilt", self.rebuilt);
        }
        let lost = self.lost + self.blocks.iter().map(Block::lost).sum::<u64>();
        if lost > 0 {
            tracing::warn!(
                "at least {lost} datagram(s) were lost and not rebuilt; raise the sender's --redundancy"
            );
        }
        lost > 0
    }
}

impl Block {
    fn lost(&self) -> u64 {
        self.count.saturating_sub(self.datagrams.len()) as u64
    }

    /// Returns how many datagrams it rebuilt.
    fn add(&mut self, packet: &Datagram, deliver: &mut impl FnMut(&[u8])) -> u64 {
        let Datagram {
            index, count, data, ..
        } = *packet;
        self.count = self.count.max(if count == 0 {
            usize::from(index) + 1
        } else {
            count.into()
        });
        if count == 0 && self.datagrams.insert(index, data.to_vec()).is_none() {
            deliver(data);
        }
        let size = data.len();
        if count == 0 || index < count || !(2..=u16::MAX.into()).contains(&size) {
            return 0;
        }
        self.repairs.insert(index, data.to_vec());
        let lost: Vec<u8> = (0..count)
            .filter(|it| !self.datagrams.contains_key(it))
            .collect();
        if !(1..=self.repairs.len()).contains(&lost.len()) {
            return 0;
        }
        let sources = self
            .datagrams
            .range(..count)
            .map(|(&at, it)| (at.into(), symbol(it, size)));
        let repairs = self
            .repairs
            .range(count..)
            .filter(|(_, it)| it.len() == size);
        let symbols = sources.chain(repairs.map(|(&at, it)| (at.into(), it.clone())));
        let Some(data) = block::decode(count.into(), size, symbols.collect()) else {
            return 0;
        };
        for &index in &lost {
            let symbol = &data[usize::from(index) * size..][..size];
            let length = u16::from_le_bytes([symbol[0], symbol[1]]);
            if let Some(datagram) = symbol[2..].get(..length.into()) {
                self.datagrams.insert(index, datagram.to_vec());
                deliver(datagram);
            }
        }
        lost.len() as u64
    }
}
