//! Tones to samples: preamble, IFFT, prefix and window.

use std::f32::consts::FRAC_PI_2;

use super::Burst;
use crate::dsp::{C32, Fft};
use crate::waveform::Waveform;

/// Lowers the peaks of a symbol at the waveform's own rate.
pub trait PeakReducer: Send {
    /// Changes one payload symbol's samples, which have unit mean power and no prefix yet.
    fn reduce(&mut self, symbol: &mut [C32]);

    /// Whether header symbols are reduced too. They must stay readable uncompensated.
    fn covers_header(&self) -> bool {
        false
    }

    /// Changes one header symbol, if [those are covered](Self::covers_header).
    fn reduce_header(&mut self, symbol: &mut [C32]) {
        self.reduce(symbol);
    }
}

/// Makes the samples of a frame from its tones.
pub struct Modulator {
    waveform: Waveform,
    fft: Fft,
    reducer: Option<Box<dyn PeakReducer>>,
    symbol: Vec<C32>,
    /// The rising edge of the raised-cosine window.
    ramp: Vec<f32>,
}

impl Modulator {
    /// A modulator that leaves peaks alone.
    pub fn new(waveform: &Waveform) -> Self {
        let (size, window) = (waveform.layout().fft_size(), waveform.definition().window);
        let rise = |n: usize| (FRAC_PI_2 * (n as f32 + 0.5) / window as f32).sin().powi(2);
        Self {
            waveform: waveform.clone(),
            fft: Fft::new(size),
            reducer: None,
            symbol: vec![C32::ZERO; size],
            ramp: (0..window).map(rise).collect(),
        }
    }

    /// Passes each payload symbol through `reducer`.
    pub fn with_peak_reducer(mut self, reducer: Box<dyn PeakReducer>) -> Self {
        self.reducer = Some(reducer);
        self
    }

    /// Fills the samples of `burst`.
    pub fn modulate(&mut self, burst: &mut Burst) {
        let (mode, preamble) = (self.waveform.mode(&burst.header), self.waveform.preamble());
        let layout = &mode.layout;
        let size = layout.fft_size();
        burst.samples.clear();
        burst.samples.extend_from_slice(preamble);
        for row in 0..burst.tones.rows() {
            layout.synthesize(&mut self.fft, &burst.tones[row], &mut self.symbol);
            let is_payload = row >= mode.opening_symbols;
            match &mut self.reducer {
                Some(reducer) if is_payload => reducer.reduce(&mut self.symbol),
                Some(reducer) if reducer.covers_header() => {
                    reducer.reduce_header(&mut self.symbol);
                }
                _ => {}
            }
            let prefix = if is_payload {
                layout
            } else {
                self.waveform.layout()
            }
            .prefix();
            let start = burst.samples.len();
            burst
                .samples
                .extend_from_slice(&self.symbol[size - prefix..]);
            burst.samples.extend_from_slice(&self.symbol);
            self.fade(&mut burst.samples, start);
        }
        let end = burst.samples.len();
        burst.samples.resize(end + self.ramp.len(), C32::ZERO);
        self.fade(&mut burst.samples, end);
    }

    /// Fades from the cyclic continuation of the symbol before `start` into what is there.
    fn fade(&self, samples: &mut [C32], start: usize) {
        for (at, rise) in (start..).zip(&self.ramp) {
            samples[at] = samples[at] * rise + samples[at - self.symbol.len()] * (1.0 - rise);
        }
    }
}
