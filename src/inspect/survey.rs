//! Statistics of the raw samples.

use num_complex::Complex64;

use crate::capture::is_usable;
use crate::dsp::{C32, MovedRails, Occupancy, RailFinder, RailMeter, Rails, Spectrum};

/// Rails are sought in this many samples before those on them are counted.
const BLOCK: usize = 1 << 16;
/// The band's edges are where the spectrum has fallen by this much.
const EDGE_DB: f64 = 10.0;

/// What the samples show, with no knowledge of the signal.
#[derive(Clone)]
pub(crate) struct Statistics {
    pub samples: u64,
    /// Samples that are NaN, infinite or absurd. The other figures leave them out.
    pub invalid: u64,
    /// The largest magnitude of I or Q.
    pub peak: f32,
    pub dc: Complex64,
    /// The powers of I and of Q, without DC.
    pub rail_powers: [f64; 2],
    /// The mean of I times Q, without DC.
    pub cross_power: f64,
    pub rails: Rails,
    /// If the rails have been moved, where they last lay.
    pub moved: Option<MovedRails>,
    /// The share of I and Q values that lie on a rail.
    pub saturated_share: f64,
    /// In cycles per sample, leaving out tones. A flat spectrum has none.
    pub band: Option<(f64, f64)>,
    /// The frequency of a tone, if nothing else stands out.
    pub lone_tone: Option<f64>,
    pub spectrum: Spectrum,
}

impl Statistics {
    pub fn of(samples: &[C32]) -> Self {
        let mut survey = Survey::new();
        survey.push(samples);
        survey.finish()
    }

    /// The mean power without DC.
    pub fn power(&self) -> f64 {
        self.rail_powers[0] + self.rail_powers[1]
    }

    /// Whether Q is nothing but a constant.
    pub fn is_real(&self) -> bool {
        self.rail_powers[1] == 0.0 && self.rail_powers[0] > 0.0
    }

    /// The gain of I over Q in dB, and their departure from a right angle in degrees.
    pub fn imbalance(&self) -> Option<(f64, f64)> {
        let [i, q] = self.rail_powers;
        let skew = || (self.cross_power / (i * q).sqrt()).clamp(-1.0, 1.0).asin();
        (i > 0.0 && q > 0.0).then(|| (10.0 * (i / q).log10(), skew().to_degrees()))
    }
}

/// Gathers [`Statistics`] from a stream.
pub(super) struct Survey {
    block: Vec<C32>,
    samples: u64,
    invalid: u64,
    peak: f32,
    /// Sums are taken about the first sample, so that large DC does not swamp them.
    origin: Option<C32>,
    sum: Complex64,
    /// Of I squared, Q squared, and I times Q.
    products: [f64; 3],
    rail_finder: RailFinder,
    rails: Rails,
    saturated: u64,
    /// It sees moved rails too, but misses the first values on exact ones.
    meter: RailMeter,
    metered: u64,
    moved: Option<MovedRails>,
    spectrum: Spectrum,
}

impl Survey {
    pub fn new() -> Self {
        Self {
            block: Vec::with_capacity(BLOCK),
            samples: 0,
            invalid: 0,
            peak: 0.0,
            origin: None,
            sum: Complex64::ZERO,
            products: [0.0; 3],
            rail_finder: RailFinder::default(),
            rails: Rails::NONE,
            saturated: 0,
            meter: RailMeter::thorough(),
            metered: 0,
            moved: None,
            spectrum: Spectrum::new(Occupancy::BINS),
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.samples += samples.len() as u64;
        for &sample in samples {
            match is_usable(sample) {
                true => self.block.push(sample),
                false => self.invalid += 1,
            }
            if self.block.len() == BLOCK {
                self.take_block();
            }
        }
    }

    fn take_block(&mut self) {
        let Some(&first) = self.block.first() else {
            return;
        };
        let rails = self.rail_finder.observe(&self.block);
        rails.each_saturated(&self.block, |_| self.saturated += 1);
        if rails != Rails::NONE {
            self.rails = rails;
        }
        for block in self.block.chunks(RailMeter::BLOCK) {
            self.metered += self.meter.observe(block) as u64;
            self.moved = self.meter.moved().or(self.moved);
        }
        let origin = *self.origin.get_or_insert(first);
        let (mut sum, mut products, mut peak) = (Complex64::ZERO, self.products, self.peak);
        for sample in &self.block {
            let x = widen(sample - origin);
            sum += x;
            products = [
                products[0] + x.re * x.re,
                products[1] + x.im * x.im,
                products[2] + x.re * x.im,
            ];
            peak = peak.max(sample.re.abs().max(sample.im.abs()));
        }
        (self.sum, self.products, self.peak) = (self.sum + sum, products, peak);
        let mean = sum / self.block.len() as f64;
        let dc = origin + C32::new(mean.re as f32, mean.im as f32);
        self.block.iter_mut().for_each(|sample| *sample -= dc);
        self.spectrum.push(&self.block);
        self.block.clear();
    }

    pub fn finish(mut self) -> Statistics {
        self.take_block();
        self.metered += self.meter.flush() as u64;
        let moved = self.meter.moved().or(self.moved);
        let moved = moved.filter(|_| self.metered > self.saturated + self.saturated / 4);
        if let Some(moved) = moved {
            (self.rails, self.saturated) = (moved.rails, self.metered);
        }
        let valid = (self.samples - self.invalid).max(1) as f64;
        let (mean, [ii, qq, iq]) = (self.sum / valid, self.products.map(|sum| sum / valid));
        let power: Vec<f64> = self.spectrum.power().collect();
        let (band, lone_tone) = band_or_tone(&power);
        Statistics {
            samples: self.samples,
            invalid: self.invalid,
            peak: self.peak,
            dc: mean + widen(self.origin.unwrap_or_default()),
            rail_powers: [ii - mean.re * mean.re, qq - mean.im * mean.im]
                .map(|power| power.max(0.0)),
            cross_power: iq - mean.re * mean.im,
            rails: self.rails,
            moved,
            saturated_share: self.saturated as f64 / (2.0 * valid),
            band,
            lone_tone,
            spectrum: self.spectrum,
        }
    }
}

fn widen(sample: C32) -> Complex64 {
    Complex64::new(sample.re.into(), sample.im.into())
}

fn band_or_tone(power: &[f64]) -> (Option<(f64, f64)>, Option<f64>) {
    // A strong tone's skirts outlast the smoothing, but are no wider than this.
    const TONE_WIDTH: f64 = 16.0 / Occupancy::BINS as f64;
    let band = Occupancy::new(power, false).band(EDGE_DB);
    match Occupancy::dominant_tone(power) {
        Some(tone) if band.is_none_or(|(low, high)| high - low < TONE_WIDTH) => (None, Some(tone)),
        _ => (band, None),
    }
}
