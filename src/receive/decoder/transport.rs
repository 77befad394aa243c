//! The transport packets in a block of DVB-T: the outer interleaver, the outer code and the dispersal.

use super::{Body, Checks};
use crate::fec::ReedSolomon;
use crate::receive::{Frame, Verdict};
use crate::waveform::PacketSpan;
use crate::waveform::dvb_t::{GROUP, PACKET, SPAN, SYNC, Stretch, Word, disperse, outer_place};

const WORD: usize = ReedSolomon::WORD;

/// In a packet's second byte.
const TRANSPORT_ERROR: u8 = 0x80;

/// The bits by which one place in the group must look more like its start than any other does.
const CLEAR_VOTE: u32 = 5;

/// The room to make at first. The highest rate has 260 packets in a block.
const PACKETS: usize = 300;

struct Slot {
    /// The word that is kept, and the one that was last decoded.
    word: Word,
    latest: Word,
    is_good: bool,
    is_unaided: bool,
}

pub(super) struct Transport {
    code: ReedSolomon,
    stretch: Stretch,
    slots: Vec<Slot>,
    /// The whole bytes that were last decoded, in DVB's order of bits, and then in the decoder's.
    bytes: Vec<u8>,
    /// For each place in the group: the bits of its sync bytes that were those of a group's first.
    votes: [u32; GROUP],
}

impl Transport {
    pub fn new() -> Self {
        Self {
            code: ReedSolomon::new(),
            stretch: Stretch::default(),
            slots: Vec::with_capacity(PACKETS),
            bytes: Vec::with_capacity(PACKETS * WORD),
            votes: [0; GROUP],
        }
    }

    /// Where `packet` starts among the bytes.
    fn start(&self, packet: usize) -> usize {
        packet * WORD - self.stretch.bytes.start
    }

    /// The place in the group of the superframe's first packet, if that is clear.
    fn group_phase(&self) -> Option<usize> {
        let first = (0..GROUP).max_by_key(|&place| self.votes[place])?;
        let is_beaten =
            |place| place == first || self.votes[place] + CLEAR_VOTE <= self.votes[first];
        (0..GROUP).all(is_beaten).then_some(GROUP - first)
    }
}

impl Checks for Transport {
    fn begin(&mut self, body: &Body) {
        self.stretch = Stretch::of(&body.waveform, &body.header, body.rows.len());
        self.slots.clear();
        self.slots.resize_with(self.stretch.packets.len(), || Slot {
            word: [0; WORD],
            latest: [0; WORD],
            is_good: false,
            is_unaided: false,
        });
        self.votes = [0; GROUP];
    }

    fn check(&mut self, _: &Body, decoded: &mut [u8], is_aided: bool) -> Verdict {
        let Stretch {
            skip,
            bytes,
            packets,
        } = self.stretch.clone();
        let pairs = decoded.iter().zip(&decoded[1..]).take(bytes.len());
        let aligned =
            |(&low, &high)| ((u16::from_le_bytes([low, high]) >> skip) as u8).reverse_bits();
        self.bytes.clear();
        self.bytes.extend(pairs.map(aligned));

        let (mut votes, mut follows_good) = ([0; GROUP], false);
        for packet in bytes.start.div_ceil(WORD)..bytes.end.div_ceil(WORD) {
            votes[packet % GROUP] += (self.bytes[self.start(packet)] ^ SYNC).count_ones();
        }
        let before = self.slots.iter().filter(|slot| slot.is_good).count();
        for (packet, slot) in packets.zip(&mut self.slots) {
            if !slot.is_good || !(is_aided || slot.is_unaided) {
                let bytes = &self.bytes[packet * WORD - bytes.start..][..SPAN * WORD];
                slot.latest = std::array::from_fn(|index| bytes[outer_place(index)]);
                // One random word in 300,000 is within reach of a code word, and one in 2^31 within a
                // byte less. So the last byte is for a single try, on a signal that is surely there.
                let reach = ReedSolomon::REACH - usize::from(is_aided || !follows_good);
                let mut word = slot.latest;
                let passes = match slot.is_good {
                    true => ReedSolomon::distance(&word, &slot.word) <= reach,
                    false => {
                        self.code.correct(&mut word, reach) && [SYNC, !SYNC].contains(&word[0])
                    }
                };
                if passes && !slot.is_good {
                    (slot.word, slot.is_good) = (word, true);
                }
                slot.is_unaided |= passes && !is_aided;
            }
            follows_good = slot.is_good;
        }
        let good = self.slots.iter().filter(|slot| slot.is_good).count();
        if good > before {
            self.votes = votes;
        }
        Verdict {
            complete: good == self.slots.len(),
            good,
        }
    }

    fn keep(&mut self) {
        for slot in self.slots.iter_mut().filter(|slot| !slot.is_good) {
            slot.word = slot.latest;
        }
    }

    fn confirm(&mut self, body: &Body, decoded: &mut [u8]) -> bool {
        self.check(body, decoded, false);
        self.slots.iter().all(|slot| slot.is_unaided)
    }

    fn known(&mut self, body: &Body, symbols: &mut [bool]) -> &[u8] {
        let Stretch { skip, packets, .. } = self.stretch.clone();
        for (packet, slot) in packets
            .clone()
            .zip(&self.slots)
            .filter(|(_, slot)| slot.is_good)
        {
            let start = self.start(packet);
            for (index, &byte) in slot.word.iter().enumerate() {
                self.bytes[start + outer_place(index)] = byte;
            }
        }
        let (bits, first) = (body.outputs() / 2, body.header.position.symbol);
        let is_good =
            |packet: usize| packets.contains(&packet) && self.slots[packet - packets.start].is_good;
        for (symbol, is_known) in (first..).zip(symbols) {
            // The code remembers less than a byte.
            let ends = [
                (symbol * bits / 8).saturating_sub(1),
                (symbol + 1) * bits / 8,
            ]
            .map(|byte| byte / WORD);
            *is_known = ends[0]
                .checked_sub(SPAN - 1)
                .is_some_and(|oldest| (oldest..=ends[1]).all(is_good));
        }
        let mut carry = 0;
        for byte in &mut self.bytes {
            [*byte, carry] =
                (u16::from(byte.reverse_bits()) << skip | u16::from(carry)).to_le_bytes();
        }
        &self.bytes
    }

    fn deliver(&mut self, frame: &mut Frame) {
        let (phase, contents) = (self.group_phase(), &mut frame.contents);
        contents.clear();
        frame.unaided.clear();
        for (number, slot) in self.stretch.packets.clone().zip(&self.slots) {
            let payload = contents.bytes.len()..contents.bytes.len() + PACKET;
            contents.bytes.extend_from_slice(&slot.word[..PACKET]);
            let packet = &mut contents.bytes[payload.clone()];
            disperse(packet, number + phase.unwrap_or_default());
            let is_good = slot.is_good && phase.is_some() && packet[0] == SYNC;
            packet[0] = SYNC;
            packet[1] |= TRANSPORT_ERROR * u8::from(!is_good);
            frame
                .unaided
                .extend(slot.is_unaided.then_some(payload.start));
            contents.packets.push(PacketSpan {
                verified: is_good.then(|| payload.clone()),
                payload,
            });
        }
    }
}
