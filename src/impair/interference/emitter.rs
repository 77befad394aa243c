//! The samples of an interferer.

use std::f64::consts::TAU;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use super::{Defaults, Interferer, InterfererKind};
use crate::dsp::{C32, Resampler};
use crate::error::within;
use crate::impair::{PASSBAND, gaussian};
use crate::{Error, Result};

/// The peak deviation of FSK over its symbol rate: Bluetooth's modulation index of 0.32.
const DEVIATION: f64 = 0.16;
/// The longest length and interval, in samples.
const LONGEST: f64 = 1e12;

/// Makes the samples of an [`Interferer`]. Its units are those of the stream.
#[derive(Debug, Clone)]
pub(in crate::impair) struct Emitter {
    amplitude: f32,
    frequency: f64,
    drift: f64,
    modulation: Modulation,
    /// The samples in a burst, and the mean pause after it.
    timing: Option<(u64, f64)>,
    random: Xoshiro256PlusPlus,
    /// In cycles.
    phase: f64,
    time: u64,
    /// When the present or the next burst starts.
    start: u64,
}

#[derive(Debug, Clone)]
enum Modulation {
    None,
    Noise {
        filter: Resampler,
        filtered: Vec<C32>,
        used: usize,
    },
    Fsk {
        symbol_rate: f64,
        /// Over each symbol the frequency slides from the first of these signs to the second.
        signs: [f64; 2],
        progress: f64,
    },
}

impl Emitter {
    /// For frames of this `power`, in a stream at `oversampling` times the waveform's rate.
    pub(in crate::impair) fn new(
        given: &Interferer,
        defaults: &Defaults,
        power: f64,
        oversampling: f64,
    ) -> Result<Self> {
        let name = defaults.name;
        let checked =
            |key: &str, value: f64, range| within(&format!("the {name}'s {key}"), value, range);
        let level = checked(
            "level",
            given.level.unwrap_or(defaults.level),
            -200.0..=100.0,
        )?;
        let widest = Resampler::MAX_RATIO;
        let offset = given.offset.unwrap_or(defaults.offset);
        checked(
            "offset, a share of the waveform's rate,",
            offset,
            -widest..=widest,
        )?;
        let width = given.width.unwrap_or(defaults.width);
        if width != 0.0 {
            checked(
                "width, a share of the waveform's rate,",
                width,
                oversampling / widest..=widest,
            )?;
        }
        let needed = 2.0 * offset.abs() + width;
        if needed > oversampling {
            return Err(Error::setting(format!(
                "the {name} crosses the edge of the band: move it, or make the sample rate at \
                 least {needed:.2} times the waveform's"
            )));
        }
        let timing = match (
            given.length.or(defaults.timing.map(|t| t.0)),
            given.interval.or(defaults.timing.map(|t| t.1)),
        ) {
            (None, None) => None,
            (Some(length), Some(interval)) => {
                let pause = checked(
                    "interval",
                    interval,
                    checked("length", length, 0.0..=LONGEST)?..=LONGEST,
                )? - length;
                Some((
                    (length * oversampling).round().max(1.0) as u64,
                    pause * oversampling,
                ))
            }
            _ => {
                return Err(Error::setting(format!(
                    "a {name} that comes and goes needs both a length and an interval"
                )));
            }
        };
        Ok(Self {
            amplitude: (power * 10f64.powf(level / 10.0)).sqrt() as f32,
            frequency: offset / oversampling,
            drift: checked("drift", given.drift.unwrap_or(0.0), -0.01..=0.01)?
                / oversampling.powi(2),
            modulation: Modulation::new(given.kind.unwrap_or(defaults.kind), width / oversampling)?,
            timing,
            random: Xoshiro256PlusPlus::seed_from_u64(0),
            phase: 0.0,
            time: 0,
            start: 0,
        })
    }

    /// Its power, with the pauses counted.
    pub fn mean_power(&self) -> f64 {
        let duty = |(length, pause): (u64, f64)| length as f64 / (length as f64 + pause);
        f64::from(self.amplitude).powi(2) * self.timing.map_or(1.0, duty)
    }

    /// Starts a stream, which may be in the middle of a burst.
    pub fn reset(&mut self, random: Xoshiro256PlusPlus) {
        self.random = random;
        self.modulation.reset();
        (self.phase, self.time, self.start) = (self.random.random(), 0, 0);
        if let Some((length, pause)) = self.timing {
            let place = self.random.random::<f64>() * (length as f64 + pause);
            match place < length as f64 {
                true => self.time = place as u64,
                false => self.pause(pause),
            }
        }
    }

    pub fn add_to(&mut self, samples: &mut [C32]) {
        for sample in samples {
            if let Some((length, pause)) = self.timing
                && self.time == self.start + length
            {
                self.pause(pause);
            }
            if self.time >= self.start {
                let (envelope, deviation) = self.modulation.next(&mut self.random);
                *sample += envelope * C32::from_polar(self.amplitude, (TAU * self.phase) as f32);
                let frequency = self.frequency + self.drift * self.time as f64 + deviation;
                self.phase = (self.phase + frequency).fract();
            }
            self.time += 1;
        }
    }

    /// Draws the start and the phase of the next burst.
    fn pause(&mut self, mean: f64) {
        self.start = self.time + (mean * self.random.sample::<f64, _>(Exp1)).round() as u64;
        self.phase = self.random.random();
    }
}

impl Modulation {
    /// `width` is in cycles a sample.
    fn new(kind: InterfererKind, width: f64) -> Result<Self> {
        Ok(match kind {
            _ if width == 0.0 => Self::None,
            InterfererKind::Noise => Self::Noise {
                filter: Resampler::new(width.recip().min(Resampler::MAX_RATIO), PASSBAND)?,
                filtered: Vec::with_capacity(Resampler::MAX_RATIO as usize + 1),
                used: 0,
            },
            InterfererKind::Fsk => Self::Fsk {
                symbol_rate: width,
                signs: [0.0; 2],
                progress: 0.0,
            },
        })
    }

    fn reset(&mut self) {
        match self {
            Self::None => {}
            Self::Noise {
                filter, filtered, ..
            } => {
                filter.reset();
                filtered.clear();
            }
            Self::Fsk {
                signs, progress, ..
            } => (*signs, *progress) = ([0.0; 2], 0.0),
        }
    }

    /// The next sample's envelope, of unit power, and its deviation in cycles a sample.
    fn next(&mut self, random: &mut Xoshiro256PlusPlus) -> (C32, f64) {
        match self {
            Self::None => (C32::ONE, 0.0),
            Self::Noise {
                filter,
                filtered,
                used,
            } => {
                while *used >= filtered.len() {
                    filtered.clear();
                    filter.process(&[gaussian(random)], filtered);
                    *used = 0;
                }
                *used += 1;
                (filtered[*used - 1], 0.0)
            }
            Self::Fsk {
                symbol_rate,
                signs,
                progress,
            } => {
                *progress += *symbol_rate;
                if *progress >= 1.0 {
                    *progress -= 1.0;
                    *signs = [signs[1], if random.random() { 1.0 } else { -1.0 }];
                }
                let sign = signs[0] + (signs[1] - signs[0]) * *progress;
                (C32::ONE, DEVIATION * *symbol_rate * sign)
            }
        }
    }
}
