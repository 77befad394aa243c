//! Where each coded bit of a symbol goes: puncturing and interleaving as one table.

use super::{Format, Header, Layout, Mode};
use crate::dsp::Modulation;

/// The plan of one symbol at one modulation and code.
///
/// A *slot* is one bit of one tone, numbered `bit * stride + column`, so that each bit of the
/// labels forms a plane that the vector kernels can fill.
pub(crate) struct BitPlan {
    /// The slot of each of the code's outputs. Punctured ones go to a spare slot after the last
    /// plane.
    pub slots: Vec<u32>,
}

impl BitPlan {
    pub fn new(format: &dyn Format, mode: &Mode, header: &Header, symbol: usize) -> Self {
        let columns = &mode.patterns(header.modulation)[symbol].lattices[0].columns;
        let (layout, depth, codec) = (&mode.layout, header.modulation.bits(), header.code.codec());
        let mut sent = 0..;
        let slot = |&kept: &u8| {
            let Some(index) = (kept == b'1').then(|| sent.next()).flatten() else {
                return (depth * layout.stride()) as u32;
            };
            let position = format.interleave(mode, header, (symbol, index));
            (position % depth * layout.stride() + columns[position / depth]) as u32
        };
        let outputs = codec.outputs(mode.symbol_bits(header.modulation));
        let pattern = codec.puncturing().iter().cycle();
        Self {
            slots: pattern.take(outputs).map(slot).collect(),
        }
    }

    /// The most slots that a symbol needs, with room for a spare one.
    pub fn max_slots(layout: &Layout) -> usize {
        (Modulation::Qam1024.bits() + 1) * layout.stride()
    }
}
