//! Where each coded bit of a symbol goes: puncturing and interleaving as one table.

use super::{Format, Layout};
use crate::dsp::Modulation;
use crate::fec::Code;

/// The plan of one symbol at one modulation and code.
///
/// A *slot* is one bit of one tone, numbered `bit * stride + column`, so that each bit of the
/// labels forms a plane that the vector kernels can fill.
pub(crate) struct BitPlan {
    /// Data bits in each symbol.
    pub data_bits: usize,
    /// The slot of each of the encoder's outputs, or of each data bit if there is no code.
    /// Punctured bits go to a spare slot after the last plane.
    pub slots: Vec<u32>,
}

impl BitPlan {
    pub fn new(format: &dyn Format, layout: &Layout, modulation: Modulation, code: Code) -> Self {
        let depth = modulation.bits();
        let data_bits = Self::data_bits(layout, modulation, code);
        let outputs = if code == Code::None {
            data_bits
        } else {
            2 * data_bits
        };
        let mut sent = 0..;
        let slot = |&kept: &bool| {
            let Some(index) = kept.then(|| sent.next()).flatten() else {
                return (depth * layout.stride()) as u32;
            };
            let position = match code {
                Code::None => index,
                _ => format.interleave(layout, modulation, index),
            };
            (position % depth * layout.stride() + layout.data()[position / depth]) as u32
        };
        Self {
            data_bits,
            slots: code.kept().iter().cycle().take(outputs).map(slot).collect(),
        }
    }

    /// A symbol holds whole periods of the puncturing. Any bits left over are zero.
    pub fn data_bits(layout: &Layout, modulation: Modulation, code: Code) -> usize {
        let (data, coded) = code.ratio();
        layout.data().len() * modulation.bits() / coded * data
    }

    /// The most slots that a symbol needs, with room for a spare one.
    pub fn max_slots(layout: &Layout) -> usize {
        (Modulation::Qam1024.bits() + 1) * layout.stride()
    }
}
