//! Reads a frame's header, so that sync knows how long the frame is.

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, Grid};
use crate::fec::{SOFT_LIMIT, Viterbi};
use crate::receive::equalizer::{FrequencySmoother, least_squares};
use crate::waveform::{FIELD_BITS, Field, HeaderSymbols, Reading, TRAINING_ROWS, Waveform};

/// Above this SNR the header decodes without smoothing the channel estimate.
const AMPLE_SNR: f32 = 20.0;

/// A sample of this many times the preamble's power is an impulse. One in 10^5 of a symbol's is.
const IMPULSE: f32 = 12.0;

pub(super) struct HeaderReader {
    waveform: Waveform,
    /// The training and header symbols' windows, which the caller fills. Reading turns the header's
    /// into the outputs of a filter matched to the channel.
    pub windows: Grid,
    /// The variance on a tone of the windows that were last read.
    pub noise: f32,
    fft: Fft,
    smoother: FrequencySmoother,
    response: Aligned<C32>,
    viterbi: Viterbi,
}

impl HeaderReader {
    pub fn new(waveform: &Waveform) -> Self {
        let (layout, symbols) = (waveform.layout(), waveform.format().max_header_symbols());
        Self {
            waveform: waveform.clone(),
            windows: Grid::new(TRAINING_ROWS + symbols, layout.fft_size()),
            noise: 0.0,
            fft: Fft::new(layout.fft_size()),
            smoother: FrequencySmoother::new(waveform.dimensions()),
            response: Aligned::new(layout.stride()),
            viterbi: Viterbi::new(FIELD_BITS),
        }
    }

    pub fn read(&mut self, snr: f32) -> Reading {
        let waveform = self.waveform.clone();
        let mode = waveform.first_mode();
        let power = mode.layout.active() as f32 / (mode.layout.fft_size() as f32).powi(2);
        vectorized!(|simd| blank(simd, self.windows.flat_mut(), IMPULSE * power));
        self.fft.forward_rows(&mut self.windows);
        (_, self.noise) =
            vectorized!(|simd| least_squares(simd, mode, &self.windows, &mut self.response));
        if snr < AMPLE_SNR {
            self.smoother.smooth(mode, &mut self.response, 0, 0.0);
        }
        vectorized!(|simd| self.match_symbols(simd));
        match waveform.format().read_header(&waveform, self) {
            Reading::Frame(header)
                if waveform.payload_symbols(&header) > waveform.mode(&header).max_symbols =>
            {
                Reading::Invalid
            }
            reading => reading,
        }
    }

    #[inline(always)]
    fn match_symbols<S: Simd>(&mut self, simd: S) {
        let mode = self.waveform.first_mode();
        let columns = mode.layout.pilots();
        // The training field has just fixed the phase, which is worth a few symbols' pilots.
        let mut phase = C32::from(3.0 * columns.len() as f32);
        for symbol in 0..self.count() {
            let row = self.windows.padded_mut(TRAINING_ROWS + symbol);
            phase *= 0.75;
            for (&column, pilot) in columns.iter().zip(mode.pilots.of(symbol)) {
                phase += row[column] * (self.response[column] * pilot).conj();
            }
            for at in vectors(row.len()) {
                let expected =
                    Complexes::load(simd, &self.response, at) * Complexes::splat(simd, phase);
                Complexes::load(simd, row, at)
                    .mul_conj(expected)
                    .store(row, at);
            }
        }
    }
}

/// Zeroes the samples whose power is above `limit`.
#[inline(always)]
fn blank<S: Simd>(simd: S, samples: &mut [C32], limit: f32) {
    for at in vectors(samples.len()) {
        let values = Complexes::load(simd, samples, at);
        let is_impulse = values.norm_sqr().simd_gt(limit);
        if is_impulse.to_bitmask() != 0 {
            (values * is_impulse.select(splat(simd, 0.0), splat(simd, 1.0))).store(samples, at);
        }
    }
}

impl HeaderSymbols for HeaderReader {
    fn count(&self) -> usize {
        self.windows.rows() - TRAINING_ROWS
    }

    fn decode(&mut self, field: &Field) -> u128 {
        let (data, mut sums) = (self.waveform.layout().data(), [0.0; 2 * FIELD_BITS]);
        for (symbol, map) in field.map.chunks(data.len()).enumerate() {
            let row = &self.windows[TRAINING_ROWS + field.first_symbol + symbol];
            for (&column, &(index, one)) in data.iter().zip(map) {
                sums[index] += (row[column] * one.conj()).re;
            }
        }
        let mut soft = [0; 2 * FIELD_BITS];
        vectorized!(|simd| {
            let mut total = splat(simd, 0.0);
            for at in vectors(sums.len()) {
                total += load(simd, &sums, at).abs();
            }
            // The mean magnitude becomes a quarter of the limit.
            let scale = SOFT_LIMIT * field.bits as f32 / (2.0 * total.reduce_sum());
            for at in vectors(sums.len()) {
                let scaled = load(simd, &sums, at) * scale;
                store_rounded(scaled.clamp(-SOFT_LIMIT, SOFT_LIMIT), &mut soft, at);
            }
        });
        let mut bytes = [0; FIELD_BITS / 8];
        self.viterbi
            .decode(&soft.map(|soft| soft as i8), 0, field.bits, &mut bytes);
        u128::from_le_bytes(bytes)
    }

    fn quadrature_share(&self, symbol: usize) -> f32 {
        let row = &self.windows[TRAINING_ROWS + symbol];
        let tones = self.waveform.layout().data().iter().map(|&at| row[at]);
        let (quadrature, total) = tones.fold((0.0, f32::MIN_POSITIVE), |sums, tone| {
            (sums.0 + tone.im * tone.im, sums.1 + tone.norm_sqr())
        });
        quadrature / total
    }
}
