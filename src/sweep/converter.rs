//! The receiver's ADC at symbol level, and the repair of what it saturates.

use std::time::{Duration, Instant};

use super::link::{Levels, Link};
use crate::dsp::{BandLimited, C32, Fft};
use crate::impair::Quantizer;
use crate::waveform::Layout;
use crate::{Error, Result};

pub(super) struct Converter {
    quantizer: Quantizer,
    repair: Option<BandLimited>,
    /// The most saturated values, on I or on Q, in a symbol that is to be counted.
    max_saturated: usize,
    fft: Fft,
    samples: Vec<C32>,
    /// The symbol, continued cyclically for as far as the repair reaches.
    extended: Vec<C32>,
}

impl Converter {
    /// `None` if the link has no ADC.
    pub fn new(link: &Link, levels: &Levels) -> Result<Option<Self>> {
        let rails = if link.real { 1.0 } else { 2.0 };
        let rail_rms = ((levels.power + levels.noise) / rails).sqrt();
        let Some(quantizer) = link.channel.quantizer(rail_rms)? else {
            if link.repair.is_some() || link.max_saturated.is_some() {
                return Err(Error::setting(
                    "`repair` and `max_saturated` need an ADC: give channel.adc_ratio",
                ));
            }
            return Ok(None);
        };
        let layout = link.waveform.layout();
        Ok(Some(Self {
            quantizer,
            repair: link
                .repair
                .as_ref()
                .map(|repair| repair.build(layout))
                .transpose()?,
            max_saturated: link.max_saturated.unwrap_or(usize::MAX),
            fft: Fft::new(layout.fft_size()),
            samples: vec![C32::ZERO; layout.fft_size()],
            extended: Vec::new(),
        }))
    }

    /// Takes a row of tones through the converter and back. Returns the time spent on repair, or
    /// `None` if too many of the symbol's values saturate.
    pub fn convert(&mut self, layout: &Layout, tones: &mut [C32]) -> Option<Duration> {
        layout.synthesize(&mut self.fft, tones, &mut self.samples);
        self.quantizer.apply(&mut self.samples);
        if self.saturated() > self.max_saturated {
            return None;
        }
        let start = Instant::now();
        self.restore();
        let spent = start.elapsed();
        self.fft.forward(&mut self.samples);
        self.samples.rotate_right(layout.centre());
        let scale = (layout.active() as f32).sqrt() / (tones.len() as f32 * self.quantizer.gain());
        for (tone, bin) in tones.iter_mut().zip(&self.samples) {
            *tone = bin * scale;
        }
        Some(spent)
    }

    /// The number of saturated values on I or on Q, whichever has more.
    fn saturated(&self) -> usize {
        let [low, high] = self.quantizer.rails();
        let count = |part: fn(&C32) -> f32| {
            let values = self.samples.iter().map(part);
            values
                .filter(|&value| value <= low || value >= high)
                .count()
        };
        count(|sample| sample.re).max(count(|sample| sample.im))
    }

    fn restore(&mut self) {
        let Some(repair) = &mut self.repair else {
            return;
        };
        let (size, reach) = (self.samples.len(), repair.reach());
        let repeated = self.samples.iter().cycle().skip(size - reach % size);
        self.extended.clear();
        self.extended.extend(repeated.take(size + 2 * reach));
        let [low, high] = self.quantizer.rails().map(|rail| C32::new(rail, rail));
        repair.repair(&mut self.extended, reach..reach + size, low, high);
        self.samples
            .copy_from_slice(&self.extended[reach..][..size]);
    }
}
