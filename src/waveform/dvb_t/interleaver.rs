//! The inner interleaver (4.3.4): from a symbol's coded bits to the bits of its cells.

use std::sync::OnceLock;

use super::TransmissionMode;
use crate::waveform::Header;

/// The words in a block of the bit interleaver, and how far each stream is shifted within it.
const BLOCK: usize = 126;
const SHIFTS: [usize; 6] = [0, 63, 105, 42, 21, 84];

/// The cell of each word, in even symbols and in odd ones.
pub(super) struct Interleaver([Vec<u16>; 2]);

impl Interleaver {
    pub fn of(mode: TransmissionMode) -> &'static Self {
        static BY_MODE: [OnceLock<Interleaver>; 2] = [const { OnceLock::new() }; 2];
        BY_MODE[mode as usize].get_or_init(|| match mode {
            // Tables 3a and 3b.
            TransmissionMode::TwoK => Self::new(1512, 0b1001, &[0, 7, 5, 1, 8, 2, 6, 9, 3, 4]),
            _ => Self::new(6048, 0b101_0011, &[5, 11, 3, 0, 10, 8, 6, 9, 2, 4, 1, 7]),
        })
    }

    /// A register with these `taps` counts, and its bits move to `places`, from the top one down.
    fn new(cells: usize, taps: u16, places: &[u16]) -> Self {
        let top = places.len() - 1;
        let shift =
            |state: &u16| Some(state >> 1 | ((state & taps).count_ones() as u16 & 1) << top);
        let states = [0, 0]
            .into_iter()
            .chain(std::iter::successors(Some(1), shift));
        let address = |(state, step): (u16, u16)| {
            let bits = places.iter().enumerate();
            let moved = bits.map(|(nth, place)| (state >> (top - nth) & 1) << place);
            moved.sum::<u16>() | (step & 1) << places.len()
        };
        let addresses = states.zip(0..).map(address);
        let even: Vec<u16> = addresses
            .filter(|&at| usize::from(at) < cells)
            .take(cells)
            .collect();
        let mut odd = vec![0; cells];
        for (cell, &word) in (0..).zip(&even) {
            odd[usize::from(word)] = cell;
        }
        Self([even, odd])
    }

    /// As [`Format::interleave`](crate::waveform::Format::interleave).
    pub fn position(&self, header: &Header, (symbol, index): (usize, usize)) -> usize {
        // Each period of the puncturing opens with both outputs, in the reverse of 802.11's order.
        let index = match index % header.code.ratio().1 {
            0 => index + 1,
            1 => index - 1,
            _ => index,
        };
        let (depth, axis) = (header.modulation.bits(), header.modulation.bits() / 2);
        // A word's first half chooses I, and goes to the even streams.
        let (word, bit) = (index / depth, index % depth);
        let shift = SHIFTS[2 * (bit % axis) + bit / axis];
        let word = word / BLOCK * BLOCK + (word + BLOCK - shift) % BLOCK;
        usize::from(self.0[symbol % 2][word]) * depth + bit
    }
}
