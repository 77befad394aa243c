//! Echoes: fixed taps, or Rayleigh taps that are drawn afresh between frames. Either may move.

use rand::rngs::Xoshiro256PlusPlus;

use super::fading::Fader;
use super::{ChannelOptions, gaussian};
use crate::dsp::C32;
use crate::dsp::simd::vectorized;
use crate::error::within;
use crate::{Error, Result};

const MAX_TAPS: usize = 1024;
/// Input below this share of the signal's power is silence.
const SILENCE: f32 = 1e-3;
/// So many silent samples in a row, at the waveform's rate, lie between frames.
const GAP: usize = 16;

/// An impulse response at the waveform's rate, of unit energy (on average, if it fades).
#[derive(Debug, Clone)]
pub(crate) struct Taps {
    pub(crate) values: Vec<C32>,
    fading: bool,
}

impl Taps {
    /// The taps that the options ask for; a single one if they ask for none.
    pub(crate) fn new(options: &ChannelOptions) -> Result<Self> {
        let values = match (&options.taps[..], options.rayleigh) {
            ([], count) => {
                let count = within("rayleigh", count.unwrap_or(1), 1..=MAX_TAPS)?;
                vec![C32::ONE; count]
            }
            (fixed, None) => {
                within("the number of taps", fixed.len(), 1..=MAX_TAPS)?;
                let norm = fixed.iter().map(C32::norm_sqr).sum::<f32>().sqrt();
                if !norm.is_normal() {
                    return Err(Error::setting("taps must be finite, and not all zero"));
                }
                fixed.iter().map(|tap| tap / norm).collect()
            }
            _ => return Err(Error::setting("give taps or rayleigh, not both")),
        };
        let fading = options.rayleigh.is_some();
        Ok(Self { values, fading })
    }

    /// Draws new taps of equal mean power, if the channel fades.
    pub(crate) fn redraw(&mut self, random: &mut Xoshiro256PlusPlus) {
        if self.fading {
            let rms = (self.values.len() as f32).sqrt().recip();
            self.values.fill_with(|| gaussian(random) * rms);
        }
    }
}

/// Convolves a stream with [`Taps`].
#[derive(Debug, Clone)]
pub(super) struct Multipath {
    taps: Taps,
    /// Each tap's delay in samples of the stream, to the nearest.
    delays: Vec<usize>,
    /// For each tap, what moves it.
    faders: Vec<Option<Fader>>,
    random: Xoshiro256PlusPlus,
    /// The input that the echoes still need, then the piece in hand.
    line: Vec<C32>,
    memory: usize,
    silence: f32,
    gap: usize,
    silent_run: usize,
}

impl Multipath {
    /// For a stream of this `power`, at `oversampling` times the waveform's rate.
    pub(super) fn new(
        options: &ChannelOptions,
        power: f32,
        oversampling: f64,
        random: Xoshiro256PlusPlus,
    ) -> Result<Self> {
        let taps = Taps::new(options)?;
        let doppler = within(
            "doppler, a share of the waveform's rate,",
            options.doppler,
            0.0..=0.01,
        )?;
        let fader = |tap: usize| {
            let line_of_sight = tap == 0 && options.taps.len() > 1;
            let power = match taps.fading {
                true => (taps.values.len() as f32).recip(),
                false => taps.values[tap].norm_sqr(),
            };
            (doppler > 0.0 && power > 0.0 && !line_of_sight)
                .then(|| Fader::new(power, doppler / oversampling))
        };
        let in_stream = |samples: usize| (samples as f64 * oversampling).round() as usize;
        let mut multipath = Self {
            delays: (0..taps.values.len()).map(in_stream).collect(),
            memory: in_stream(taps.values.len() - 1),
            gap: in_stream(GAP + taps.values.len()),
            faders: (0..taps.values.len()).map(fader).collect(),
            taps,
            random: random.clone(),
            line: Vec::new(),
            silence: SILENCE * power,
            silent_run: 0,
        };
        multipath.reset(random);
        Ok(multipath)
    }

    pub(super) fn reset(&mut self, random: Xoshiro256PlusPlus) {
        self.random = random;
        self.redraw();
        self.line.clear();
        self.line.resize(self.memory, C32::ZERO);
        self.silent_run = 0;
    }

    /// How long the echoes outlast the input, in samples.
    pub(super) fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn process(&mut self, mut samples: &mut [C32]) {
        while let Some(at) = self.next_gap(samples) {
            let (before, after) = samples.split_at_mut(at + 1);
            self.convolve(before);
            self.redraw();
            samples = after;
        }
        self.convolve(samples);
    }

    fn redraw(&mut self) {
        self.taps.redraw(&mut self.random);
        for fader in self.faders.iter_mut().flatten() {
            fader.redraw(&mut self.random);
        }
    }

    /// The index at which a silence has outlasted the echoes, so that new taps disturb no frame.
    fn next_gap(&mut self, samples: &[C32]) -> Option<usize> {
        if !self.taps.fading {
            return None;
        }
        samples.iter().position(|sample| {
            let silent = sample.norm_sqr() < self.silence;
            self.silent_run = if silent { self.silent_run + 1 } else { 0 };
            self.silent_run == self.gap
        })
    }

    fn convolve(&mut self, samples: &mut [C32]) {
        if self.taps.values == [C32::ONE] && self.faders[0].is_none() {
            return;
        }
        self.line.extend_from_slice(samples);
        samples.fill(C32::ZERO);
        let taps = self.taps.values.iter().zip(&mut self.faders);
        for ((&tap, fader), delay) in taps.zip(&self.delays) {
            let delayed = &self.line[self.memory - delay..];
            match fader {
                Some(fader) => fader.add_echo(samples, delayed),
                None => vectorized!(|_simd| add_echo(samples, delayed, tap)),
            }
        }
        self.line.drain(..samples.len());
    }
}

#[inline(always)]
fn add_echo(output: &mut [C32], delayed: &[C32], tap: C32) {
    for (output, sample) in output.iter_mut().zip(delayed) {
        *output += sample * tap;
    }
}
