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
    /// The same as one number for each column.
    labels: Vec<u16>,
}

impl Mapper {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: waveform.clone(),
            bits: Vec::with_capacity(waveform.max_padded_body()),
            outputs: vec![0; waveform.max_outputs()],
            slots: vec![0; BitPlan::max_slots(waveform.layout())],
            labels: vec![0; waveform.layout().stride()],
        }
    }

    /// Codes, interleaves and maps `body` into the rows from `first_row` to the last.
    pub fn map(&mut self, header: &Header, body: &[u8], tones: &mut Grid, first_row: usize) {
        let (mode, plans) = (self.waveform.mode(header), self.waveform.plans(header));
        let (codec, block) = (header.code.codec(), self.waveform.block(header));
        let symbols = tones.rows() - first_row;
        let padded = codec.data_bits(block.symbol_bits) * symbols;
        self.bits.clear();
        self.bits.extend_from_slice(body);
        self.bits.resize(body.len().max(padded.div_ceil(8)), 0);
        let padding = &mut self.bits[body.len()..];
        self.waveform.format().pad(header, body, padding);
        for index in (block.data_bits..padded).take(codec.tail_bits()) {
            self.bits[index / 8] &= !(1 << (index % 8));
        }
        let per_symbol = plans[0].slots.len();
        if self.outputs.len() < symbols * per_symbol {
            self.outputs.resize(symbols * per_symbol, 0);
        }
        let outputs = &mut self.outputs[..symbols * per_symbol];
        codec.encode(block, &self.bits, outputs);

        self.slots.fill(0);
        let (phase, points) = (header.position.symbol, header.modulation.points());
        let (depth, stride) = (header.modulation.bits(), mode.layout.stride());
        for (symbol, outputs) in outputs.chunks(per_symbol).enumerate() {
            let (layout, plan) = (
                mode.layout_of(phase + symbol),
                &plans[(phase + symbol) % plans.len()],
            );
            let slots = &mut self.slots[..];
            for (&slot, &bit) in plan.slots.iter().zip(outputs) {
                slots[slot as usize] = bit;
            }
            let row = &mut tones[first_row + symbol];
            row.fill(C32::ZERO);
            mode.pilots
                .place(layout, mode.header_rows + phase + symbol, row);
            self.labels.fill(0);
            for plane in self.slots.chunks(stride).take(depth).rev() {
                for (label, &bit) in self.labels.iter_mut().zip(plane) {
                    *label = *label << 1 | u16::from(bit);
                }
            }
            for run in layout.data_runs() {
                for (tone, &label) in row[run.clone()].iter_mut().zip(&self.labels[run.clone()]) {
                    *tone = points[usize::from(label)];
                }
            }
        }
    }
}
