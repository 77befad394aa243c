//! The unitary DFT, which the papers call F.

use crate::dsp::{C32, Fft};

pub(super) struct Dft {
    fft: Fft,
    size: usize,
}

impl Dft {
    pub fn new(size: usize) -> Self {
        Self {
            fft: Fft::new(size),
            size,
        }
    }

    pub fn forward(&mut self, values: &mut [C32]) {
        self.fft.forward(&mut values[..self.size]);
        self.scale(values);
    }

    pub fn inverse(&mut self, values: &mut [C32]) {
        self.fft.inverse(&mut values[..self.size]);
        self.scale(values);
    }

    fn scale(&self, values: &mut [C32]) {
        let scale = (self.size as f32).sqrt().recip();
        values.iter_mut().for_each(|value| *value *= scale);
    }
}
