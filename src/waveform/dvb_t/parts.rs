//! Cuts each frame into blocks that fit a processor's cache.
//!
//! The outer interleaver spreads a packet over twelve times its length. Each block therefore starts
//! with enough symbols of the one before to hold its first packet whole, and can be decoded alone.

use std::ops::Range;

use super::carriers::{CYCLE, signalling};
use super::tps::{Parameters, Reading, cell_byte};
use super::{FRAME, SUPERFRAME, Stretch, p1, shape};
use crate::dsp::C32;
use crate::waveform::{Header, Position, Schedule, Signalling, Unsupported, Waveform};

/// The samples in a block's new symbols, without their prefixes.
const SAMPLES: usize = 34 * 2048;

/// The most symbols in a block: its own, and those of the lowest rate's overlap.
pub(super) fn most_rows(size: usize) -> usize {
    SAMPLES.div_ceil(size) + least(Stretch::overlap(1512 * size / 2048))
}

/// A block needs a whole packet, and pilots on every third carrier.
fn least(overlap: usize) -> usize {
    overlap.max(CYCLE) + 1
}

pub(super) struct Parts {
    waveform: Waveform,
    signalling: Signalling,
    parameters: Parameters,
    /// What turns a symbol's number into its place in the superframe.
    offset: usize,
    /// The TPS bits, the newest lowest, and the symbol that gives the next.
    bits: u128,
    next: u64,
    cell: [Option<u8>; 2],
}

impl Default for Parts {
    fn default() -> Self {
        let parameters = Parameters::default();
        Self {
            waveform: Waveform::dvb_t(parameters.mode, parameters.guard),
            signalling: Signalling::Lost,
            parameters,
            offset: 0,
            bits: 0,
            next: 0,
            cell: [None; 2],
        }
    }
}

impl Parts {
    fn place(&self, symbol: u64) -> usize {
        (symbol % SUPERFRAME as u64) as usize + self.offset
    }

    fn symbol_bits(&self) -> usize {
        (self.waveform).bits_per_symbol(self.parameters.modulation, self.parameters.code)
    }

    fn find(&mut self, symbol: u64) -> Signalling {
        let candidates = (symbol as usize % CYCLE..SUPERFRAME).step_by(CYCLE);
        match Parameters::find(
            shape(&self.waveform).unwrap_or_default(),
            self.bits,
            candidates,
        ) {
            Reading::Found(parameters, place) => {
                self.parameters = parameters;
                self.offset = (place + SUPERFRAME - self.place(symbol)) % SUPERFRAME;
                Signalling::Known
            }
            Reading::Hierarchical => Signalling::Unsupported(Unsupported::Hierarchical),
            Reading::Invalid => Signalling::Lost,
        }
    }
}

impl Schedule for Parts {
    fn begin(&mut self, waveform: &Waveform, first: u64) {
        *self = Self {
            waveform: waveform.clone(),
            signalling: Signalling::Incomplete(first + FRAME as u64),
            next: first + 1,
            ..Self::default()
        };
    }

    fn read(&mut self, symbol: u64, before: &[C32], tones: &[C32]) {
        if symbol != self.next {
            return;
        }
        // Each carrier has one vote, so that a spur cannot outweigh the rest.
        let vote = |(at, _): (usize, f32)| {
            let change = tones[at] * before[at].conj();
            change.re / (change.norm() + f32::MIN_POSITIVE)
        };
        let votes: f32 = signalling(self.waveform.first_mode()).map(vote).sum();
        (self.bits, self.next) = (self.bits << 1 | u128::from(votes < 0.0), symbol + 1);
        let (place, number) = (self.place(symbol) % FRAME, self.place(symbol) / FRAME % 4);
        match self.signalling {
            Signalling::Incomplete(last) if symbol == last => self.signalling = self.find(symbol),
            Signalling::Known if place == FRAME - 1 => {
                let word = self.bits & ((1 << FRAME) - 1);
                self.cell[number % 2] = cell_byte(word).or(self.cell[number % 2]);
                if self.parameters.are_refuted_by(word, number) {
                    self.signalling = Signalling::Lost;
                }
            }
            _ => {}
        }
    }

    fn signalling(&self) -> Signalling {
        self.signalling
    }

    fn first_from(&self, symbol: u64) -> u64 {
        symbol
    }

    fn end(&self, own: u64) -> u64 {
        let parts = FRAME * self.waveform.layout().fft_size() / SAMPLES;
        let place = self.place(own) % FRAME;
        let mut ends = (1..=parts).map(|part| part * FRAME / parts);
        own + (ends.find(|&end| end > place).unwrap_or(FRAME) - place) as u64
    }

    fn start(&self, own: Range<u64>) -> i64 {
        let overlap = Stretch::overlap(self.symbol_bits());
        (own.start as i64 - overlap as i64).min(own.end as i64 - self.least() as i64)
    }

    fn least(&self) -> u64 {
        least(Stretch::overlap(self.symbol_bits())) as u64
    }

    fn header(&self, symbols: Range<u64>) -> Header {
        let Parameters {
            modulation, code, ..
        } = self.parameters;
        // The decoder takes the last bits for a tail, so no packet is read from those.
        let bits = (symbols.end - symbols.start) as usize * self.symbol_bits();
        let bits = bits - code.codec().tail_bits();
        Header {
            length: bits / 8,
            spare_bits: bits % 8,
            position: Position {
                symbol: self.place(symbols.start) % SUPERFRAME,
                closes: self.place(symbols.end).is_multiple_of(FRAME),
                cell_id: (self.cell[0].zip(self.cell[1]))
                    .map(|bytes| u16::from_be_bytes(bytes.into())),
                ..Position::default()
            },
            ..Header::new(modulation, code)
        }
    }

    fn recognise(&mut self, samples: &[C32], end: usize) -> Option<(Unsupported, u64)> {
        Some((Unsupported::DvbT2, p1::count(samples, end)))
    }
}
