//! Reads a frame's header, so that sync knows how long the frame is.

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, Grid};
use crate::fec::{SOFT_LIMIT, Viterbi};
use crate::receive::equalizer::{Smoother, sound};
use crate::waveform::{HEADER_BYTES, Header, TRAINING_ROWS, Waveform};

/// Above this SNR the header decodes without smoothing the channel estimate.
const AMPLE_SNR: f32 = 20.0;

pub(super) struct HeaderReader {
    waveform: Waveform,
    /// The training and header symbols' windows, which the caller fills.
    pub windows: Grid,
    fft: Fft,
    smoother: Smoother,
    response: Aligned<C32>,
    viterbi: Viterbi,
}

impl HeaderReader {
    pub fn new(waveform: &Waveform) -> Self {
        let layout = waveform.layout();
        Self {
            waveform: waveform.clone(),
            windows: Grid::new(waveform.lead_rows(), layout.fft_size()),
            fft: Fft::new(layout.fft_size()),
            smoother: Smoother::new(layout),
            response: Aligned::new(layout.stride()),
            viterbi: Viterbi::new(8 * HEADER_BYTES),
        }
    }

    pub fn read(&mut self, snr: f32) -> Option<Header> {
        self.fft.forward_rows(&mut self.windows);
        vectorized!(simd => sound(simd, &self.waveform, &self.windows, &mut self.response));
        if snr < AMPLE_SNR {
            self.smoother.smooth(&mut self.response, 0);
        }
        let format = self.waveform.format();
        let mut bits = [0; HEADER_BYTES];
        self.viterbi
            .decode(&self.soft_bits(), format.header_bits(), &mut bits);
        let header = format.read_header(&bits)?;
        let rows = self.waveform.lead_rows() + self.waveform.payload_symbols(&header);
        (rows <= self.waveform.max_rows()).then_some(header)
    }

    fn soft_bits(&self) -> [i8; 16 * HEADER_BYTES] {
        let (definition, layout) = (self.waveform.definition(), self.waveform.layout());
        let mut sums = [0.0; 16 * HEADER_BYTES];
        // The training field has just fixed the phase, which is worth a few symbols' pilots.
        let mut phase = C32::from(3.0 * layout.pilots().len() as f32);
        for (symbol, map) in definition
            .header_map
            .chunks(layout.data().len())
            .enumerate()
        {
            let row = &self.windows[TRAINING_ROWS + symbol];
            let matched = |column: usize| row[column] * self.response[column].conj();
            let pilots = layout.pilots().iter().zip(&definition.pilot_signs);
            let pilots: C32 = pilots.map(|(&column, sign)| matched(column) * sign).sum();
            phase = phase * 0.75 + pilots * Waveform::polarity(symbol);
            for (&column, &(index, sign)) in layout.data().iter().zip(map) {
                sums[index] += sign * (matched(column) * phase.conj()).re;
            }
        }
        let coded = 2 * self.waveform.format().header_bits();
        let typical = sums[..coded].iter().map(|sum| sum.abs()).sum::<f32>() / coded as f32;
        let scale = SOFT_LIMIT / (4.0 * typical);
        sums.map(|sum| (sum * scale).clamp(-SOFT_LIMIT, SOFT_LIMIT) as i8)
    }
}
