//! Random symbols through the transmitter's peak reduction and distortion.

use std::sync::Arc;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use super::link::Link;
use super::tally::Tally;
use crate::dsp::{C32, Fft, Modulation};
use crate::impair::WideSymbol;
use crate::transmit::{Leakage, Likeness, PeakReducer};
use crate::waveform::{Layout, Mode};
use crate::{Error, Result};

/// Enough to give the power and the gain within 0.02 dB.
const CALIBRATION_SAMPLES: usize = 1 << 15;

pub(super) struct Source {
    mode: Arc<Mode>,
    modulation: Modulation,
    real: bool,
    reducer: Option<Box<dyn PeakReducer>>,
    /// The saturation level over the rms; infinite without a distortion.
    clip_ratio: f32,
    papr_oversampled: bool,
    fft: Fft,
    clean: Vec<C32>,
    reduced: Vec<C32>,
    distorted: WideSymbol,
}

impl Source {
    pub fn new(link: &Link) -> Result<Self> {
        let (layout, amplifier) = (link.layout(), link.amplifier());
        if link.real {
            check_mirrored(layout)?;
        }
        let size = layout.fft_size();
        let analog = amplifier.is_some_and(|(distortion, _)| !distortion.is_digital());
        Ok(Self {
            mode: Arc::clone(link.waveform.mode(&link.header)),
            modulation: link.header.modulation,
            real: link.real,
            reducer: link.reducer()?,
            clip_ratio: amplifier.map_or(f32::INFINITY, |(_, ratio)| ratio as f32),
            papr_oversampled: link.papr_oversampled.unwrap_or(analog),
            fft: Fft::new(size),
            clean: vec![C32::ZERO; size],
            reduced: vec![C32::ZERO; size],
            distorted: WideSymbol::new(size, amplifier)?,
        })
    }

    /// Fills `tones` with symbol number `row` of a frame, and sends it.
    pub fn send(&mut self, row: usize, random: &mut Xoshiro256PlusPlus, tones: &mut [C32]) {
        let (layout, points) = (self.mode.layout_of(row), self.modulation.points());
        for &column in layout.data() {
            tones[column] = points[random.next_u32() as usize % points.len()];
        }
        self.mode.pilots.place(layout, row, tones);
        if self.real {
            mirror(tones);
        }
        self.send_tones(tones);
    }

    pub fn send_tones(&mut self, tones: &[C32]) {
        self.mode
            .layout
            .synthesize(&mut self.fft, tones, &mut self.clean);
        self.reduced.copy_from_slice(&self.clean);
        if let Some(reducer) = &mut self.reducer {
            reducer.reduce(&mut self.reduced);
        }
        self.distorted.load(&self.reduced);
    }

    /// What the last symbol left on each column, on the constellation's scale.
    pub fn tones(&self) -> impl Iterator<Item = C32> {
        let scale = self.mode.layout.power.sqrt();
        (0..self.clean.len() as isize).map(move |column| self.distorted.tone(column) * scale)
    }

    /// The samples of the last symbol that were removed or clipped.
    pub fn clipped(&self) -> impl Iterator<Item = usize> {
        let was_clipped = |&at: &usize| {
            let sample = self.reduced[at];
            sample != self.clean[at] || sample.norm_sqr() > self.clip_ratio.powi(2)
        };
        (0..self.clean.len()).filter(was_clipped)
    }

    /// The last symbol's leakage, until its peak is measured.
    pub fn leakage(&self) -> Leakage {
        Leakage::of(&self.distorted, &self.mode.layout)
    }

    /// Counts the last symbol's peak.
    pub fn measure_peak(&mut self, tally: &mut Tally) {
        let count = |samples: &mut [C32]| {
            let powers = samples.iter().map(C32::norm_sqr);
            tally.peaks.add(powers.clone().fold(0.0, f32::max));
            tally.power.add(powers.sum::<f32>(), samples.len() as f64);
        };
        if self.papr_oversampled {
            self.distorted.change_oversampled(count);
        } else {
            self.distorted.change_filtered(count);
        }
    }

    /// The mean power sent within the waveform's rate, and the mean gain on the data.
    pub fn calibrate(&mut self) -> (f64, C32) {
        if self.reducer.is_none() && self.clip_ratio.is_infinite() {
            return (1.0, C32::ONE);
        }
        let mut random = Xoshiro256PlusPlus::seed_from_u64(u64::MAX);
        let mut tones = vec![C32::ZERO; self.clean.len()];
        let (mut likeness, mut before, mut after) = (Likeness::default(), 0.0, 0.0);
        for row in 0..CALIBRATION_SAMPLES / tones.len() {
            self.send(row, &mut random, &mut tones);
            likeness.add(&self.distorted, &tones, &self.mode.layout);
            before += f64::from(tones.iter().map(C32::norm_sqr).sum::<f32>());
            after += f64::from(self.tones().map(|tone| tone.norm_sqr()).sum::<f32>());
        }
        let gain = likeness.gain() * f64::from(self.mode.layout.power).sqrt();
        (after / before, C32::new(gain.re as f32, gain.im as f32))
    }
}

/// Makes a row of tones that of a real signal, from its upper half.
pub(super) fn mirror(tones: &mut [C32]) {
    let (lower, upper) = tones.split_at_mut(tones.len() / 2);
    let to_real = |tone: C32| C32::from(tone.re * std::f32::consts::SQRT_2);
    // DC, and half the rate in an even size, are their own images.
    (upper[0], lower[0]) = (to_real(upper[0]), to_real(lower[0]));
    for (image, tone) in lower.iter_mut().rev().zip(&upper[1..]) {
        *image = tone.conj();
    }
}

fn check_mirrored(layout: &Layout) -> Result<()> {
    let has_image = |&column: &usize| {
        let image = 2 * layout.centre() - column;
        image != column && layout.data().binary_search(&image).is_ok()
    };
    if layout.pilots().is_empty() && layout.data().iter().all(has_image) {
        return Ok(());
    }
    Err(Error::setting(
        "a real signal needs data tones in mirrored pairs: no pilots, an empty DC tone, and a \
         guard of at least 1",
    ))
}
