//! A clipper or an amplifier, applied to one OFDM symbol as if it repeated for ever.
//!
//! That is what the symbol's FFT window sees, as long as the prefix outlasts the filters.

use super::{Distortion, OVERSAMPLING};
use crate::Result;
use crate::dsp::{C32, Fft};

/// One symbol's spectrum, over four times the waveform's rate.
///
/// Bins are in the FFT's order, and scaled so that their powers add up to the signal's.
pub(crate) struct WideSymbol {
    distortion: Option<(Distortion, f32)>,
    fft: Fft,
    wide_fft: Fft,
    narrow: Vec<C32>,
    bins: Vec<C32>,
    /// The oversampled signal, with context for the amplifier's memory.
    padded: Vec<C32>,
}

impl WideSymbol {
    /// For symbols of `size` samples, through a distortion at a clipping ratio.
    pub(crate) fn new(size: usize, distortion: Option<(&Distortion, f64)>) -> Result<Self> {
        let driven = |(distortion, ratio): (&Distortion, f64)| {
            Distortion::drive(ratio).map(|drive| (distortion.clone(), drive))
        };
        Ok(Self {
            distortion: distortion.map(driven).transpose()?,
            fft: Fft::new(size),
            wide_fft: Fft::new(OVERSAMPLING * size),
            narrow: vec![C32::ZERO; size],
            bins: vec![C32::ZERO; OVERSAMPLING * size],
            padded: Vec::with_capacity(2 * OVERSAMPLING * size),
        })
    }

    /// Takes a symbol of unit mean power, without its prefix, and distorts it. The result has
    /// the input's scale: a distortion saturates at its clipping ratio.
    pub(crate) fn load(&mut self, samples: &[C32]) {
        self.narrow.copy_from_slice(samples);
        let distortion = self.distortion.take();
        if let Some((digital, drive)) = distortion.as_ref().filter(|d| d.0.is_digital()) {
            scale(digital.apply(&mut self.narrow, *drive), drive.recip());
        }
        self.bins.fill(C32::ZERO);
        self.store_narrow();
        if let Some((analog, drive)) = distortion.as_ref().filter(|d| !d.0.is_digital()) {
            self.bend(analog, *drive);
        }
        self.distortion = distortion;
    }

    /// Lets `change` work on the samples that a filter to the waveform's rate would leave.
    pub(crate) fn change_filtered(&mut self, change: impl FnOnce(&mut [C32])) {
        let (size, wide) = (self.narrow.len(), self.bins.len());
        let (positive, negative) = self.narrow.split_at_mut(size.div_ceil(2));
        positive.copy_from_slice(&self.bins[..positive.len()]);
        negative.copy_from_slice(&self.bins[wide - negative.len()..]);
        self.fft.inverse(&mut self.narrow);
        change(&mut self.narrow);
        self.store_narrow();
    }

    /// Lets `change` work on the samples at four times the rate.
    pub(crate) fn change_oversampled(&mut self, change: impl FnOnce(&mut [C32])) {
        self.wide_fft.inverse(&mut self.bins);
        change(&mut self.bins);
        self.wide_fft.forward(&mut self.bins);
        let gain = (self.bins.len() as f32).recip();
        scale(&mut self.bins, gain);
    }

    /// The tone in a grid's `column`, which may lie beyond either end of the grid.
    pub(crate) fn tone(&self, column: isize) -> C32 {
        self.bins[self.bin(column)]
    }

    /// The mean power within the waveform's rate.
    pub(crate) fn filtered_power(&self) -> f32 {
        let columns = 0..self.narrow.len() as isize;
        columns.map(|column| self.tone(column).norm_sqr()).sum()
    }

    fn bin(&self, column: isize) -> usize {
        let tone = column - (self.narrow.len() / 2) as isize;
        let wrapped = if tone < 0 {
            tone + self.bins.len() as isize
        } else {
            tone
        };
        wrapped as usize
    }

    fn store_narrow(&mut self) {
        let (size, wide) = (self.narrow.len(), self.bins.len());
        self.fft.forward(&mut self.narrow);
        scale(&mut self.narrow, (size as f32).recip());
        let (positive, negative) = self.narrow.split_at(size.div_ceil(2));
        self.bins[..positive.len()].copy_from_slice(positive);
        self.bins[wide - negative.len()..].copy_from_slice(negative);
    }

    fn bend(&mut self, distortion: &Distortion, drive: f32) {
        let mut padded = std::mem::take(&mut self.padded);
        let reach = distortion.reach();
        self.change_oversampled(|samples| {
            padded.clear();
            padded.extend_from_slice(&samples[samples.len() - reach..]);
            padded.extend_from_slice(samples);
            padded.extend_from_slice(&samples[..reach]);
            samples.copy_from_slice(distortion.apply(&mut padded, drive));
            scale(samples, drive.recip());
        });
        self.padded = padded;
    }
}

fn scale(values: &mut [C32], gain: f32) {
    values.iter_mut().for_each(|value| *value *= gain);
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::impair::Amplifier;

    #[test]
    fn agrees_with_the_streaming_amplifier_on_a_repeated_symbol() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/v1");
        let (mut fft, mut symbol) = (Fft::new(63), noise(63, 1.0 / 51.0, 1));
        symbol[26..38].fill(C32::ZERO);
        fft.inverse(&mut symbol);
        for name in ["phase-clipper", "saleh", "amplifier.toml"] {
            let distortion = Distortion::load(name, &folder).unwrap();
            let mut wide = WideSymbol::new(63, Some((&distortion, 1.1))).unwrap();
            wide.load(&symbol);
            let got: Vec<_> = (31..57).map(|column| wide.tone(column)).collect();

            let mut stream = Vec::new();
            let mut amplifier = Amplifier::new(&distortion, 1.1).unwrap();
            amplifier.process(&symbol.repeat(5), &mut stream);
            let middle = &mut stream[126..189];
            fft.forward(middle);
            scale(middle, 1.1 / 63.0);
            assert!(worst_error(&got, &middle[..26]) < 5e-4, "{name}");
        }
    }
}
