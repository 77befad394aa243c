//! Bits to tones. The transmitter sends these, and the receiver rebuilds what it has decoded.

use super::{BitPlan, HEADER_BYTES, Header, Waveform};
use crate::dsp::{C32, Grid};
use crate::fec::{Code, Encoder, bit};

pub(crate) struct Mapper {
    waveform: Waveform,
    /// The body, padded to whole symbols.
    bits: Vec<u8>,
    /// One symbol's bits, by slot.
    slots: Vec<u8>,
}

impl Mapper {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: waveform.clone(),
            bits: Vec::with_capacity(waveform.max_padded_body()),
            slots: vec![0; BitPlan::max_slots(waveform.layout())],
        }
    }

    /// Writes the header symbols from `first_row` on.
    pub fn map_header(&self, header: &[u8; HEADER_BYTES], tones: &mut Grid, first_row: usize) {
        let mut encoder = Encoder::default();
        let coded: [_; 8 * HEADER_BYTES] =
            std::array::from_fn(|index| encoder.encode(bit(header, index)));
        let coded = coded.as_flattened();
        let data = self.waveform.layout().data();
        for (symbol, map) in self
            .waveform
            .definition()
            .header_map
            .chunks(data.len())
            .enumerate()
        {
            let row = &mut tones[first_row + symbol];
            self.place_pilots(symbol, row);
            for (&column, &(index, sign)) in data.iter().zip(map) {
                row[column].re = sign * (2.0 * f32::from(coded[index]) - 1.0);
            }
        }
    }

    /// Codes, interleaves and maps `body` into the rows from `first_row` to the last.
    pub fn map_payload(
        &mut self,
        header: &Header,
        body: &[u8],
        tones: &mut Grid,
        first_row: usize,
    ) {
        let (layout, plan) = (
            self.waveform.layout(),
            self.waveform.plan(header.modulation, header.code),
        );
        let symbols = tones.rows() - first_row;
        self.bits.clear();
        self.bits.extend_from_slice(body);
        self.bits.resize((symbols * plan.data_bits).div_ceil(8), 0);
        self.waveform.format().pad(header, &mut self.bits);

        self.slots.fill(0);
        let mut encoder = Encoder::default();
        let (points, depth, stride) = (
            header.modulation.points(),
            header.modulation.bits(),
            layout.stride(),
        );
        for symbol in 0..symbols {
            let bits = (symbol * plan.data_bits..).map(|index| bit(&self.bits, index));
            if header.code == Code::None {
                for (&slot, bit) in plan.slots.iter().zip(bits) {
                    self.slots[slot as usize] = bit;
                }
            } else {
                for (pair, bit) in plan.slots.chunks_exact(2).zip(bits) {
                    [self.slots[pair[0] as usize], self.slots[pair[1] as usize]] =
                        encoder.encode(bit);
                }
            }
            let row = &mut tones[first_row + symbol];
            self.place_pilots(self.waveform.header_symbols() + symbol, row);
            for &column in layout.data() {
                let bit = |plane: usize| usize::from(self.slots[plane * stride + column]) << plane;
                row[column] = points[(0..depth).map(bit).sum::<usize>()];
            }
        }
    }

    fn place_pilots(&self, symbol: usize, row: &mut [C32]) {
        let polarity = Waveform::polarity(symbol);
        for (tone, pilot) in row.iter_mut().zip(self.waveform.pilot_row()) {
            *tone = C32::new(polarity * pilot, 0.0);
        }
    }
}
