//! What a spectrum analyser would show behind the amplifier.

use super::path::Path;
use crate::Result;
use crate::dsp::{C32, Spectrum};
use crate::impair::{Distortion, OVERSAMPLING};
use crate::transmit::meter::clamp;
use crate::waveform::Waveform;

const BINS: usize = 1024;
/// So many samples are measured, and after them one burst in so many.
const MEASURED_AT_FIRST: usize = 1 << 16;
const MEASURED_ONE_IN: u64 = 32;
const PIECE: usize = 512;

pub(super) struct Analyser {
    waveform: Waveform,
    path: Path,
    /// The share of its own rate that the signal fills.
    band: f64,
    /// Where I and Q are clamped behind the path.
    limit: f32,
    wide: Vec<C32>,
    spectrum: Spectrum,
    measured: usize,
    bursts: u64,
}

impl Analyser {
    pub fn new(
        waveform: &Waveform,
        amplifier: Option<(&Distortion, f64)>,
        band: f64,
        limit: f32,
    ) -> Result<Self> {
        Ok(Self {
            waveform: waveform.clone(),
            path: Path::new(amplifier, OVERSAMPLING as f64, band)?,
            band,
            limit,
            wide: Vec::with_capacity(2 * OVERSAMPLING * PIECE),
            spectrum: Spectrum::new(BINS),
            measured: 0,
            bursts: 0,
        })
    }

    /// Measures from now on behind an `amplifier` that the output only feeds.
    pub fn feed(&mut self, amplifier: (&Distortion, f64)) -> Result<()> {
        self.path = Path::new(Some(amplifier), OVERSAMPLING as f64, self.band)?;
        self.unclamp();
        Ok(())
    }

    pub fn unclamp(&mut self) {
        self.limit = f32::INFINITY;
    }

    /// Takes a burst, and the `silence` after it.
    pub fn measure(&mut self, burst: &[C32], silence: &[C32]) {
        self.bursts += 1;
        if self.measured > MEASURED_AT_FIRST && !self.bursts.is_multiple_of(MEASURED_ONE_IN) {
            return;
        }
        self.measured += burst.len();
        for piece in burst.chunks(PIECE).chain(silence.chunks(PIECE).take(1)) {
            self.wide.clear();
            self.path.process(piece, &mut self.wide);
            clamp(&mut self.wide, 1.0, self.limit);
            self.spectrum.push(&self.wide);
        }
    }

    pub fn adjacent_db(&self) -> Option<f64> {
        (self.waveform).adjacent_db(|band| {
            self.spectrum
                .power_in(band.map(|edge| edge / OVERSAMPLING as f64))
        })
    }
}
