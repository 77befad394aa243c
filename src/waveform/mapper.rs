//! Bits to tones. The transmitter sends these, and the receiver rebuilds what it has decoded.

use super::{BitPlan, Header, Waveform};
use crate::dsp::{C32, Grid};

pub(crate) struct Mapper {
    waveform: Waveform,
    /// The body, padded to whole symbols.
    bits: Vec<u8>,
    /// The code's outputs, one a byte.
    outputs: Vec<u8>,
    /// One symbol's bits, by slot.
    slots: Vec<u8>,
}

impl Mapper {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: waveform.clone(),
            bits: Vec::with_capacity(waveform.max_padded_body()),
            outputs: vec![0; waveform.max_outputs()],
            slots: vec![0; BitPlan::max_slots(waveform.layout())],
        }
    }

    /// Codes, interleaves and maps `body` into the rows from `first_row` to the last.
    pub fn map(&mut self, header: &Header, body: &[u8], tones: &mut Grid, first_row: usize) {
        let (mode, plan) = (self.waveform.mode(header), self.waveform.plan(header));
        let (codec, block) = (header.code.codec(), self.waveform.block(header));
        let symbols = tones.rows() - first_row;
        let padded = codec.data_bits(block.symbol_bits) * symbols;
        self.bits.clear();
        self.bits.extend_from_slice(body);
        self.bits.resize(body.len().max(padded.div_ceil(8)), 0);
        let padding = &mut self.bits[body.len()..];
        self.waveform.format().pad(header, body, padding);
        for index in (block.data_bits..).take(codec.tail_bits()) {
            self.bits[index / 8] &= !(1 << (index % 8));
        }
        let outputs = &mut self.outputs[..symbols * plan.slots.len()];
        codec.encode(block, &self.bits, outputs);

        self.slots.fill(0);
        let (layout, points) = (&mode.layout, header.modulation.points());
        let (depth, stride) = (header.modulation.bits(), layout.stride());
        for (symbol, outputs) in outputs.chunks(plan.slots.len()).enumerate() {
            for (&slot, &bit) in plan.slots.iter().zip(outputs) {
                self.slots[slot as usize] = bit;
            }
            let row = &mut tones[first_row + symbol];
            row.fill(C32::ZERO);
            mode.pilots.place(layout, mode.header_rows + symbol, row);
            for &column in layout.data() {
                let bit = |plane: usize| usize::from(self.slots[plane * stride + column]) << plane;
                row[column] = points[(0..depth).map(bit).sum::<usize>()];
            }
        }
    }
}
