//! A converter in a stream, and what a radio does to its codes.

use num_complex::Complex64;

use super::{ChannelOptions, OVERSAMPLING, PASSBAND, Quantizer};
use crate::Result;
use crate::dsp::{C32, Mixer, Resampler};
use crate::error::within;

/// Input handled at a time, so that the oversampled signal stays in the cache.
const BLOCK: usize = 512;

/// A USRP's chain, of which only the quantizer is always there: a tuner that is a little off, the
/// quantizer, a DC filter, a digital mixer that makes up for the tuner, and a decimator.
#[derive(Debug, Clone)]
pub(super) struct Adc {
    up: Resampler,
    tuner: Mixer,
    quantizer: Quantizer,
    /// The share of `dc` that each of the converter's samples replaces.
    forgetting: f64,
    dc: Complex64,
    mixer: Mixer,
    turn: C32,
    down: Resampler,
    converted: Vec<C32>,
}

impl Adc {
    /// For a stream at `oversampling` times the waveform's rate.
    pub(super) fn new(
        quantizer: Quantizer,
        options: &ChannelOptions,
        oversampling: f64,
    ) -> Result<Self> {
        let factor = if options.adc_filtered {
            OVERSAMPLING as f64
        } else {
            1.0
        };
        let rate = factor * oversampling;
        let name = "adc_mixer, a share of the waveform's rate,";
        let shift = within(name, options.adc_mixer, -rate / 2.0..=rate / 2.0)? / rate;
        Ok(Self {
            up: Resampler::new(factor, PASSBAND)?,
            tuner: Mixer::new(-shift),
            quantizer,
            forgetting: within("adc_dc_filter", options.adc_dc_filter, 0.0..=0.5)? / rate,
            dc: Complex64::ZERO,
            mixer: Mixer::new(shift),
            turn: C32::cis(within("adc_turn, in radians,", options.adc_turn, -7.0..=7.0)? as f32),
            down: Resampler::new(factor.recip(), PASSBAND)?,
            converted: Vec::with_capacity(BLOCK * OVERSAMPLING),
        })
    }

    pub(super) fn process(&mut self, input: &[C32], output: &mut Vec<C32>) {
        for block in input.chunks(BLOCK) {
            self.up.process(block, &mut self.converted);
            self.convert(output);
        }
    }

    pub(super) fn finish(&mut self, output: &mut Vec<C32>) {
        self.up.finish(&mut self.converted);
        self.convert(output);
        self.down.finish(output);
    }

    pub(super) fn reset(&mut self) {
        self.up.reset();
        self.tuner.reset();
        self.dc = Complex64::ZERO;
        self.mixer.reset();
        self.down.reset();
    }

    fn convert(&mut self, output: &mut Vec<C32>) {
        self.tuner.process(&mut self.converted);
        self.quantizer.apply(&mut self.converted);
        if self.forgetting > 0.0 {
            for sample in &mut self.converted {
                let rest = Complex64::new(sample.re.into(), sample.im.into()) - self.dc;
                self.dc += self.forgetting * rest;
                *sample = C32::new(rest.re as f32, rest.im as f32);
            }
        }
        self.mixer.process(&mut self.converted);
        if self.turn != C32::ONE {
            self.converted
                .iter_mut()
                .for_each(|sample| *sample *= self.turn);
        }
        self.down.process(&self.converted, output);
        self.converted.clear();
    }
}
