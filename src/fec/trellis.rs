//! The states and outputs of the K = 7 convolutional code (IEEE 802.11, 17.3.5.6).

/// Zeros that bring the encoder back to its first state.
pub(crate) const TAIL_BITS: usize = 6;

pub(super) const STATES: usize = 1 << TAIL_BITS;

/// The taps of the two outputs, with the newest bit at the top.
const GENERATORS: [u8; 2] = [0o133, 0o171];

/// The two outputs for the last seven input bits.
pub(super) const fn outputs(register: u8) -> [u8; 2] {
    let (first, second) = (register & GENERATORS[0], register & GENERATORS[1]);
    [first.count_ones() as u8 & 1, second.count_ones() as u8 & 1]
}

const OUTPUTS: [[u8; 2]; 128] = {
    let (mut table, mut register) = ([[0; 2]; 128], 0);
    while register < 128 {
        table[register] = outputs(register as u8);
        register += 1;
    }
    table
};

/// The rate-1/2 encoder.
#[derive(Default)]
pub(crate) struct Encoder {
    register: u8,
}

impl Encoder {
    /// As it stands after the bits of `byte`.
    pub fn after(byte: u8) -> Self {
        Self {
            register: byte >> 1,
        }
    }

    #[inline]
    pub fn encode(&mut self, bit: u8) -> [u8; 2] {
        self.register = self.register >> 1 | bit << 6;
        OUTPUTS[usize::from(self.register & 0x7f)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_impulse_gives_the_generators() {
        let mut encoder = Encoder::default();
        let response = [1, 0, 0, 0, 0, 0, 0].map(|bit| encoder.encode(bit));
        assert_eq!(response.map(|pair| pair[0]), [1, 0, 1, 1, 0, 1, 1]);
        assert_eq!(response.map(|pair| pair[1]), [1, 1, 1, 1, 0, 0, 1]);
    }
}
