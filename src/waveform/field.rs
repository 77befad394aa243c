//! A header's bits on its tones: rate 1/2, and one coded bit a tone.

use super::Layout;
use crate::dsp::{C32, Grid};
use crate::fec::{Encoder, TAIL_BITS};

/// The most bits in a field, with its tail.
pub(crate) const FIELD_BITS: usize = u128::BITS as usize;

/// One separately coded part of a header. Its first bit is the lowest of a `u128`.
pub(crate) struct Field {
    /// Its first symbol, counted from the end of the preamble.
    pub first_symbol: usize,
    /// Its length before the tail.
    pub bits: usize,
    /// For each data tone of each symbol: the coded bit that it carries, and its value for a 1.
    pub map: Vec<(usize, C32)>,
}

impl Field {
    pub fn symbols(&self, layout: &Layout) -> usize {
        self.map.len() / layout.data().len()
    }

    /// Fills the data tones of its symbols. The first symbol after the preamble is `first_row`.
    pub fn write(&self, bits: u128, layout: &Layout, tones: &mut Grid, first_row: usize) {
        let mut encoder = Encoder::default();
        let mut coded = [[0; 2]; FIELD_BITS];
        for (index, pair) in coded[..self.bits + TAIL_BITS].iter_mut().enumerate() {
            *pair = encoder.encode((bits >> index) as u8 & 1);
        }
        let coded = coded.as_flattened();
        for (symbol, map) in self.map.chunks(layout.data().len()).enumerate() {
            let row = &mut tones[first_row + self.first_symbol + symbol];
            for (&column, &(index, one)) in layout.data().iter().zip(map) {
                row[column] = one * (2.0 * f32::from(coded[index]) - 1.0);
            }
        }
    }
}

/// The symbols after a preamble, as far as they have arrived.
pub(crate) trait HeaderSymbols {
    fn count(&self) -> usize;

    /// The likeliest bits of `field`.
    fn decode(&mut self, field: &Field) -> u128;

    /// The share of a symbol's power that lies on the imaginary axis.
    fn quadrature_share(&self, symbol: usize) -> f32;
}

/// The `width` bits from bit `at` of a field.
pub(super) fn bits_at(field: u128, at: u32, width: u32) -> u64 {
    (field >> at) as u64 & ((1 << width) - 1)
}
