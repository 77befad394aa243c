//! Passes symbols through the same distortion as the stream, one FFT window at a time.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::{Burst, Leakage, Likeness, PeakReducer};
use crate::dsp::{C32, Fft};
use crate::impair::WideSymbol;
use crate::waveform::Waveform;

/// Enough random samples to give an amplifier's output power within 0.02 dB.
const CALIBRATION_SAMPLES: usize = 1 << 15;
/// So many symbols are measured, and after them one in so many.
const MEASURED_AT_FIRST: u64 = 1000;
const MEASURED_ONE_IN: u64 = 32;

pub(super) struct Meter {
    waveform: Waveform,
    symbol: WideSymbol,
    /// Over the rms of the undistorted signal.
    full_scale: f32,
    seen: u64,
    pub leakage: Leakage,
    pub likeness: Likeness,
}

impl Meter {
    pub fn new(waveform: &Waveform, symbol: WideSymbol, full_scale: f32) -> Self {
        Self {
            waveform: waveform.clone(),
            symbol,
            full_scale,
            seen: 0,
            leakage: Leakage::default(),
            likeness: Likeness::default(),
        }
    }

    /// Measures from now on through `symbol`.
    pub fn replace(&mut self, symbol: WideSymbol) {
        self.symbol = symbol;
    }

    /// The power over full scale, within the waveform's rate, that random symbols come out with.
    pub fn expected_power(&mut self, mut reducer: Option<&mut dyn PeakReducer>) -> f64 {
        let (symbol, layout) = (&mut self.symbol, self.waveform.layout());
        let size = layout.fft_size();
        let (mut fft, mut random) = (Fft::new(size), Xoshiro256PlusPlus::seed_from_u64(0));
        let (mut tones, mut samples) = (vec![C32::ZERO; size], vec![C32::ZERO; size]);
        let symbols = CALIBRATION_SAMPLES / size;
        let (rms, mut energy) = ((layout.power / layout.active() as f32).sqrt(), 0.0);
        for _ in 0..symbols {
            for &column in layout.data().iter().chain(layout.pilots()) {
                tones[column] = C32::I.powu(random.random_range(0..4)) * rms;
            }
            layout.synthesize(&mut fft, &tones, &mut samples);
            if let Some(reducer) = &mut reducer {
                reducer.reduce(&mut samples);
            }
            symbol.load(&samples);
            energy += f64::from(symbol.filtered_power());
        }
        energy / symbols as f64 / f64::from(self.full_scale).powi(2)
    }

    /// `clamped_at` is the oversampling at which the output is clamped, if it is.
    pub fn measure(&mut self, burst: &Burst, clamped_at: Option<f64>) {
        let mode = self.waveform.mode(&burst.header);
        let layout = &mode.layout;
        let hold = |samples: &mut [C32]| _ = clamp(samples, 1.0, self.full_scale);
        let opening = mode.opening_symbols * self.waveform.layout().symbol_len();
        let payload = burst
            .samples
            .get(self.waveform.preamble().len() + opening..);
        let symbols = payload
            .unwrap_or_default()
            .chunks_exact(layout.symbol_len());
        for (row, samples) in (mode.opening_symbols..).zip(symbols) {
            self.seen += 1;
            if self.seen > MEASURED_AT_FIRST && !self.seen.is_multiple_of(MEASURED_ONE_IN) {
                continue;
            }
            self.symbol.load(&samples[layout.prefix()..]);
            match clamped_at {
                Some(1.0) => self.symbol.change_filtered(hold),
                Some(_) => self.symbol.change_oversampled(hold),
                None => {}
            }
            self.leakage += Leakage::of(&self.symbol, layout);
            self.likeness.add(&self.symbol, &burst.tones[row], layout);
        }
    }
}

/// Scales the samples, holds I and Q within `limit`, and counts those that it changed by more
/// than rounding: a limiter's own output lies just on full scale.
#[inline(always)]
pub(super) fn clamp(samples: &mut [C32], gain: f32, limit: f32) -> u64 {
    let mut clamped = 0u32;
    for sample in samples {
        let C32 { re, im } = *sample * gain;
        clamped += u32::from(re.abs().max(im.abs()) > limit * (1.0 + 1e-6));
        *sample = C32::new(re.min(limit).max(-limit), im.min(limit).max(-limit));
    }
    clamped.into()
}
