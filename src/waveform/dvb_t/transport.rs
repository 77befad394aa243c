//! Between MPEG transport packets and the bytes of the inner code: energy dispersal (4.3.1), and the
//! outer code and interleaver (4.3.2).

use std::ops::Range;
use std::sync::LazyLock;

use super::carriers::CYCLE;
use super::{FRAME, SUPERFRAME};
use crate::fec::ReedSolomon;
use crate::waveform::sequence::{packed, shift_register};
use crate::waveform::{Header, Waveform};
use crate::{Error, Result};

pub(crate) const PACKET: usize = ReedSolomon::DATA;
const WORD: usize = ReedSolomon::WORD;
pub(crate) type Word = [u8; WORD];

/// A packet's first byte. The first packet of each group has its complement.
pub(crate) const SYNC: u8 = 0x47;
pub(crate) const GROUP: usize = 8;

/// The interleaver spreads a packet over so many packets' lengths.
pub(crate) const SPAN: usize = 12;

/// A packet that carries nothing: its PID is 0x1FFF.
const NULL: [u8; PACKET] = {
    let mut packet = [0xff; PACKET];
    (packet[0], packet[1], packet[3]) = (SYNC, 0x1f, 0x10);
    packet
};

/// The inner decoder's last bytes are unsure, so they are left to the next block.
const MARGIN: usize = 12;

/// What a group's bytes are combined with, from x^15 + x^14 + 1.
static DISPERSAL: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let bytes = packed(
        shift_register(0b110_0000_0000_0000, 0b1010_1001),
        GROUP * PACKET - 1,
    );
    let mut masks: Vec<u8> = [0].into_iter().chain(bytes).map(u8::reverse_bits).collect();
    masks.iter_mut().step_by(PACKET).for_each(|sync| *sync = 0);
    masks[0] = 0xff;
    masks
});

/// Scrambles packet `number` of a group, or unscrambles it.
pub(crate) fn disperse(packet: &mut [u8], number: usize) {
    let masks = &DISPERSAL[number % GROUP * PACKET..][..PACKET];
    packet
        .iter_mut()
        .zip(masks)
        .for_each(|(byte, mask)| *byte ^= mask);
}

/// How far after a word's first byte its byte `index` is sent.
#[inline]
pub(crate) fn outer_place(index: usize) -> usize {
    index + WORD * (index % SPAN)
}

#[cfg(feature = "runtime")]
pub(crate) fn is_null(packet: &[u8]) -> bool {
    matches!(packet, [_, high, 0xff, ..] if high & 0x1f == 0x1f)
}

/// Turns random `bytes` into whole packets that are neither null nor flagged.
pub(crate) fn make_packets(bytes: &mut [u8]) {
    for packet in bytes.as_chunks_mut::<PACKET>().0 {
        (packet[0], packet[1]) = (SYNC, packet[1] & 0x0f);
    }
}

/// The bytes and packets in a received block, counted from the start of its superframe.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stretch {
    /// The bits before its first whole byte, and its whole bytes.
    pub skip: usize,
    pub bytes: Range<usize>,
    /// The packets that end in its new symbols.
    pub packets: Range<usize>,
}

impl Stretch {
    /// The symbols of so many data `bits` that hold one packet.
    pub(super) fn overlap(bits: usize) -> usize {
        (8 * (SPAN * WORD + 2 * MARGIN)).div_ceil(bits)
    }

    pub fn of(waveform: &Waveform, header: &Header, rows: usize) -> Self {
        let bits = waveform.bits_per_symbol(header.modulation, header.code);
        let bit = |row: usize| (header.position.symbol + row) * bits;
        let ended =
            |row: usize| ((bit(row) / 8).saturating_sub(MARGIN) / WORD).saturating_sub(SPAN - 1);
        let bytes = bit(0).div_ceil(8)..bit(rows) / 8 - 1;
        let first = bytes
            .start
            .div_ceil(WORD)
            .max(ended(header.position.overlap));
        Self {
            skip: 8 * bytes.start - bit(0),
            bytes,
            packets: first..ended(rows).max(first),
        }
    }
}

/// Takes a transport stream in pieces of any length, and gives the inner code its bytes.
pub(crate) struct Multiplexer {
    /// The bytes of four symbols, which are always whole.
    cycle_bytes: usize,
    /// The start of a packet whose end has not come.
    partial: Vec<u8>,
    /// Those that wait for their symbols, and then those that the interleaver is still filling.
    bytes: Vec<u8>,
    packets: usize,
    symbols: usize,
    before: u8,
    is_flushed: bool,
    has_slipped: bool,
}

impl Multiplexer {
    /// For symbols of so many data `bits`.
    pub fn new(bits: usize) -> Self {
        let mut multiplexer = Self {
            cycle_bytes: CYCLE * bits / 8,
            partial: Vec::with_capacity(PACKET),
            bytes: vec![0; (SPAN - 1) * WORD],
            packets: 0,
            symbols: 0,
            before: 0,
            is_flushed: true,
            has_slipped: false,
        };
        // An empty interleaver would put one point on most cells, and so make one tall peak.
        (0..2 * GROUP).for_each(|_| multiplexer.add(&NULL));
        multiplexer.bytes.drain(..2 * GROUP * WORD);
        multiplexer
    }

    /// Fails if the first `data` is no transport stream. Later, it skips to the next packet.
    pub fn push(&mut self, mut data: &[u8]) -> Result<()> {
        let is_first = self.is_flushed && self.partial.is_empty();
        if is_first && data.iter().step_by(PACKET).any(|&byte| byte != SYNC) {
            return Err(Error::setting(
                "dvb-t carries an MPEG transport stream, and the data is not one; make one with \
                 'ffmpeg -i INPUT -c:v libx264 -c:a aac -f mpegts OUTPUT.ts'",
            ));
        }
        while let [first, rest @ ..] = data {
            if self.partial.is_empty() && *first != SYNC {
                if !std::mem::replace(&mut self.has_slipped, true) {
                    tracing::warn!(
                        "the transport stream lacks some bytes; skipping to its next packet"
                    );
                }
                data = rest;
                continue;
            }
            let (now, later) = data.split_at(data.len().min(PACKET - self.partial.len()));
            self.partial.extend_from_slice(now);
            if let Ok(packet) = <[u8; PACKET]>::try_from(&self.partial[..]) {
                self.add(&packet);
                self.partial.clear();
            }
            (data, self.is_flushed) = (later, false);
        }
        Ok(())
    }

    /// Adds null packets until more symbols can be sent.
    pub fn stuff(&mut self) {
        self.fill(self.cycle_bytes);
    }

    /// Adds null packets until a receiver can have all the others, which takes it a frame's symbols.
    pub fn flush(&mut self) {
        if !self.partial.is_empty() {
            tracing::warn!(
                "leaving out the last {} bytes, which are no whole packet",
                self.partial.len()
            );
            self.partial.clear();
        }
        if !std::mem::replace(&mut self.is_flushed, true) {
            let cycles = (self.ready() + SPAN * WORD).div_ceil(self.cycle_bytes);
            let least = (FRAME + 1).saturating_sub(self.symbols).div_ceil(CYCLE);
            self.fill((cycles.max(least) + 1) * self.cycle_bytes);
        }
    }

    /// Moves the bytes of as many symbols as it can into `body`, and completes their `header`. Returns
    /// the number of symbols.
    pub fn take(&mut self, header: &mut Header, body: &mut Vec<u8>) -> usize {
        let cycles = self.ready() / self.cycle_bytes;
        body.clear();
        // DVB sends a byte's highest bit first.
        body.extend(
            self.bytes
                .drain(..cycles * self.cycle_bytes)
                .map(u8::reverse_bits),
        );
        (header.position.symbol, header.position.before) = (self.symbols % SUPERFRAME, self.before);
        header.length = body.len();
        self.before = body.last().copied().unwrap_or(self.before);
        self.symbols += CYCLE * cycles;
        CYCLE * cycles
    }

    fn ready(&self) -> usize {
        self.bytes.len() - (SPAN - 1) * WORD
    }

    fn fill(&mut self, bytes: usize) {
        while self.ready() < bytes {
            self.add(&NULL);
        }
    }

    fn add(&mut self, packet: &[u8; PACKET]) {
        let (mut word, start) = ([0; WORD], self.ready());
        word[..PACKET].copy_from_slice(packet);
        disperse(&mut word, self.packets);
        ReedSolomon::encode(&mut word);
        self.bytes.resize(self.bytes.len() + WORD, 0);
        for (index, byte) in word.into_iter().enumerate() {
            self.bytes[start + outer_place(index)] = byte;
        }
        self.packets = (self.packets + 1) % GROUP;
    }
}
