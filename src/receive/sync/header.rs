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
    /// One symbol's matched filter outputs, by column.
    matched: Aligned<f32>,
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
            matched: Aligned::new(layout.stride()),
            viterbi: Viterbi::new(8 * HEADER_BYTES),
        }
    }

    pub fn read(&mut self, snr: f32) -> Option<Header> {
        self.fft.forward_rows(&mut self.windows);
        vectorized!(|simd| sound(simd, &self.waveform, &self.windows, &mut self.response));
        if snr < AMPLE_SNR {
            self.smoother.smooth(&mut self.response, 0, 0.0);
        }
        let soft = vectorized!(|simd| self.soft_bits(simd));
        let format = self.waveform.format();
        let mut bits = [0; HEADER_BYTES];
        self.viterbi.decode(&soft, format.header_bits(), &mut bits);
        let header = format.read_header(&bits)?;
        let rows = self.waveform.lead_rows() + self.waveform.payload_symbols(&header);
        (rows <= self.waveform.max_rows()).then_some(header)
    }

    #[inline(always)]
    fn soft_bits<S: Simd>(&mut self, simd: S) -> [i8; 16 * HEADER_BYTES] {
        let (definition, layout) = (self.waveform.definition(), self.waveform.layout());
        let mut sums = [0.0; 16 * HEADER_BYTES];
        // The training field has just fixed the phase, which is worth a few symbols' pilots.
        let mut phase = C32::from(3.0 * layout.pilots().len() as f32);
        for (symbol, map) in definition
            .header_map
            .chunks(layout.data().len())
            .enumerate()
        {
            let row = self.windows.padded(TRAINING_ROWS + symbol);
            let matched = |column: usize| row[column] * self.response[column].conj();
            let pilots = layout.pilots().iter().zip(&definition.pilot_signs);
            let pilots: C32 = pilots.map(|(&column, sign)| matched(column) * sign).sum();
            phase = phase * 0.75 + pilots * Waveform::polarity(symbol);
            for at in vectors(row.len()) {
                let expected =
                    Complexes::load(simd, &self.response, at) * Complexes::splat(simd, phase);
                store(
                    Complexes::load(simd, row, at).dot(expected),
                    &mut self.matched,
                    at,
                );
            }
            let matched = &self.matched[..];
            for (&column, &(index, sign)) in layout.data().iter().zip(map) {
                sums[index] += sign * matched[column];
            }
        }
        let coded = 2 * self.waveform.format().header_bits();
        let mut total = splat(simd, 0.0);
        for at in vectors(sums.len()) {
            total += load(simd, &sums, at).abs();
        }
        let scale = SOFT_LIMIT * coded as f32 / (4.0 * total.reduce_sum());
        let mut soft = [0; 16 * HEADER_BYTES];
        for at in vectors(sums.len()) {
            let scaled = load(simd, &sums, at) * scale;
            store_rounded(scaled.clamp(-SOFT_LIMIT, SOFT_LIMIT), &mut soft, at);
        }
        soft.map(|soft| soft as i8)
    }
}
