//! Finds the Wi-Fi channels in a capture, wherever they lie and however seldom they are used.
//!
//! A short training field is a comb of twelve tones, 1/16 of the waveform's rate apart. Short spectra of
//! the whole capture show where there may be one. A channel is found when a header can be read there.

use std::f32::consts::PI;

use crate::dsp::simd::vectorized;
use crate::dsp::{Aligned, C32, Fft, Mixer, Resampler};
use crate::receive::{AdcMethod, Chunk, FrontEnd, FrontEndOptions, Synchronizer};
use crate::waveform::Waveform;

/// The short field's period and length, in samples of the waveform, as are the next two.
const PERIOD: usize = 16;
const FIELD: f64 = 160.0;
/// A window of at least this length leaves room between the tones.
const WINDOW: f64 = 76.8;
/// What a trial takes before and after a window's start: enough for the longest header.
const TRIAL: (f64, f64) = (240.0, 960.0);

/// A tooth has this multiple of the power in its two gaps. One bin of noise in nine has.
const TOOTH: f32 = 2.0;
/// So many teeth of the twelve are worth a trial. Noise shows them once in 10,000 windows.
const TEETH: u8 = 9;
/// So many trials can be saved up, at one for each so many samples. That bounds what other combs cost.
const TRIALS: (usize, usize) = (64, 1 << 16);
/// The least likeness of a long training field. A clean one has 160, and one that is four tones off 21.
const LIKE: f32 = 28.0;
/// Sync takes up this much, in cycles per sample of the waveform.
const SAME_CHANNEL: f64 = 0.03;
/// Memory and time grow with the channels.
pub(super) const MOST_CHANNELS: usize = 32;

/// A channel that was found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    /// Its centre in cycles per sample of the capture, after any swap of I and Q.
    pub offset: f64,
    pub swap_iq: bool,
    /// That of the first preamble.
    pub power: f32,
}

pub(crate) struct Scout {
    ratio: f64,
    /// The ways round of I and Q that are tried.
    swaps: &'static [bool],
    fft: Fft,
    window: Vec<f32>,
    bins: Aligned<C32>,
    powers: Vec<f32>,
    is_tooth: Vec<u8>,
    /// For each bin, the teeth of a comb that is centred on it.
    counts: Vec<u8>,
    /// Where those lie, in bins from the comb's lowest.
    teeth: [usize; 12],
    half_spacing: usize,
    /// From a trial's length before the next window.
    samples: Vec<C32>,
    /// In samples, of which each trial costs some.
    credit: usize,
    /// Built when it is first needed.
    trial: Option<Box<Trial>>,
    /// The centres that need no finding, in cycles per sample before any swap.
    known: Vec<f64>,
    pub sightings: Vec<Sighting>,
}

impl Scout {
    /// For a capture at `ratio` times the waveform's rate, if that is from 1 to 64. It tries I and Q
    /// both ways round unless `swap_iq` is known.
    pub fn new(ratio: f64, swap_iq: Option<bool>) -> Option<Self> {
        let least =
            (WINDOW * Some(ratio).filter(|ratio| (1.0..=64.0).contains(ratio))?).ceil() as usize;
        let size = least
            .next_power_of_two()
            .min(3 * least.div_ceil(3).next_power_of_two());
        let spacing = size as f64 / (PERIOD as f64 * ratio);
        let place = |tooth: f64| (tooth * spacing).round();
        // Negating every other sample puts the lowest frequency in the first bin.
        let weight = |n: usize| (PI * n as f32 / size as f32).sin().powi(2) * [1.0, -1.0][n % 2];
        let mut scout = Self {
            ratio,
            swaps: match swap_iq {
                None => &[false, true],
                Some(false) => &[false],
                Some(true) => &[true],
            },
            fft: Fft::new(size),
            window: (0..2 * size).map(|at| weight(at / 2)).collect(),
            bins: Aligned::new(size),
            powers: vec![0.0; size],
            is_tooth: vec![0; size],
            counts: vec![0; size],
            teeth: [-6, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5, 6]
                .map(|tooth| (place(tooth.into()) + place(6.0)) as usize),
            half_spacing: place(0.5) as usize,
            samples: Vec::new(),
            credit: TRIALS.0 * TRIALS.1,
            trial: None,
            known: Vec::new(),
            sightings: Vec::new(),
        };
        scout.restart();
        Some(scout)
    }

    /// Replaces the channels that need no finding, given as in a [`Sighting`] with the first swap.
    pub fn set_known(&mut self, offsets: impl Iterator<Item = f64>) {
        self.known.clear();
        (self.known).extend(offsets.map(|offset| if self.swaps[0] { -offset } else { offset }));
    }

    fn span(&self, samples: f64) -> usize {
        (samples * self.ratio) as usize
    }

    fn restart(&mut self) {
        self.samples.clear();
        self.samples.resize(self.span(TRIAL.0), C32::ZERO);
    }

    /// Ends an unbroken stretch.
    pub fn finish(&mut self) {
        self.samples
            .resize(self.samples.len() + self.span(TRIAL.1), C32::ZERO);
        self.push(&[]);
        self.restart();
    }

    /// Ends the stream, and gives the channels that were found, strongest first.
    pub fn take_sightings(&mut self) -> Vec<Sighting> {
        self.finish();
        self.sightings.sort_by(|a, b| b.power.total_cmp(&a.power));
        std::mem::take(&mut self.sightings)
    }

    pub fn push(&mut self, samples: &[C32]) {
        self.samples.extend_from_slice(samples);
        // One window then has all but a faint end of itself in the field.
        let hop = self.span(FIELD) - self.bins.len() / 2;
        let (mut start, len) = (0, self.span(TRIAL.0) + self.span(TRIAL.1));
        while start + len <= self.samples.len() {
            self.credit = (self.credit + hop).min(TRIALS.0 * TRIALS.1);
            let most = vectorized!(|_simd| {
                self.find_teeth(start + self.span(TRIAL.0));
                self.count_teeth()
            });
            if most >= TEETH && self.known.len() < MOST_CHANNELS {
                self.examine(start..start + len);
            }
            start += hop;
        }
        self.samples.drain(..start);
    }

    #[inline(always)]
    fn find_teeth(&mut self, start: usize) {
        let values: &[f32] = bytemuck::cast_slice(&self.samples[start..]);
        let windowed: &mut [f32] = bytemuck::cast_slice_mut(&mut self.bins);
        for ((out, value), weight) in windowed.iter_mut().zip(values).zip(&self.window) {
            *out = value * weight;
        }
        self.fft.forward(&mut self.bins);
        for (power, bin) in self.powers.iter_mut().zip(self.bins.iter()) {
            *power = bin.norm_sqr();
        }
        let gap = self.half_spacing;
        let sides = self.powers.iter().zip(&self.powers[2 * gap..]);
        for ((is_tooth, power), (below, above)) in self.is_tooth[gap..]
            .iter_mut()
            .zip(&self.powers[gap..])
            .zip(sides)
        {
            *is_tooth = u8::from(*power > TOOTH * (below + above));
        }
    }

    /// Returns the most.
    #[inline(always)]
    fn count_teeth(&mut self) -> u8 {
        let width = self.teeth[11];
        let counts = &mut self.counts[width / 2..][..self.is_tooth.len() - width];
        counts.fill(0);
        for &tooth in &self.teeth {
            for (count, is_tooth) in counts.iter_mut().zip(&self.is_tooth[tooth..]) {
                *count = count.wrapping_add(*is_tooth);
            }
        }
        counts.iter().fold(0, |most, &count| most.max(count))
    }

    /// Tries the likeliest centres that no known channel explains.
    fn examine(&mut self, stretch: std::ops::Range<usize>) {
        let size = self.bins.len();
        let bin = |centre: f64| ((centre + 0.5) * size as f64).round() as usize;
        let around =
            |bin: usize, reach: usize| bin.saturating_sub(reach)..size.min(bin + reach + 1);
        let (half_width, half_spacing) = (self.teeth[11] / 2, self.half_spacing);
        for &centre in &self.known {
            let own = self
                .counts
                .get(around(bin(centre), half_spacing))
                .unwrap_or_default();
            if own.iter().any(|&count| count >= TEETH) {
                self.is_tooth[around(bin(centre), half_width + 2 * half_spacing)].fill(0);
            }
        }
        self.count_teeth();
        while self.credit >= TRIALS.1
            && let Some(best) = (0..size)
                .filter(|&at| self.counts[at] >= TEETH)
                .max_by_key(|&at| self.counts[at])
        {
            self.credit -= TRIALS.1;
            let trial = self
                .trial
                .get_or_insert_with(|| Box::new(Trial::new(self.ratio)));
            let (samples, centre) = (
                &self.samples[stretch.clone()],
                best as f64 / size as f64 - 0.5,
            );
            let found = trial.run(samples, centre, self.swaps);
            self.counts[around(best, found.map_or(half_spacing, |_| 2 * half_width))].fill(0);
            let Some(found) = found else { continue };
            let centre = if found.swap_iq {
                -found.offset
            } else {
                found.offset
            };
            if self
                .known
                .iter()
                .all(|known| (known - centre).abs() * self.ratio > SAME_CHANNEL)
            {
                self.known.push(centre);
                self.sightings.push(found);
            }
        }
    }
}

/// A receiver for the opening of one frame.
struct Trial {
    ratio: f64,
    resampler: Resampler,
    mixed: Vec<C32>,
    baseband: Vec<C32>,
    front_end: FrontEnd,
    chunk: Chunk,
    synchronizer: Synchronizer,
}

impl Trial {
    fn new(ratio: f64) -> Self {
        let waveform = Waveform::wifi();
        let options = FrontEndOptions {
            adc: AdcMethod::None,
            ..FrontEndOptions::default()
        };
        Self {
            ratio,
            resampler: Resampler::new(ratio.recip(), 0.85)
                .expect("the scout has checked the ratio"),
            mixed: Vec::new(),
            baseband: Vec::new(),
            front_end: FrontEnd::new(&waveform, &options).expect("it changes nothing"),
            chunk: Chunk::default(),
            synchronizer: Synchronizer::new(&waveform),
        }
    }

    /// The channel at about `centre`, if a header is there. One has only a parity bit, and can be read a few
    /// teeth away too, or the wrong way up. But the long training field then matches less well.
    fn run(&mut self, samples: &[C32], centre: f64, swaps: &[bool]) -> Option<Sighting> {
        swaps
            .iter()
            .find_map(|&swap_iq| self.listen(samples, centre, swap_iq))?;
        let spacing = (PERIOD as f64 * self.ratio).recip();
        let places = (-2..=2).flat_map(|teeth| {
            swaps
                .iter()
                .map(move |&swap_iq| (centre + f64::from(teeth) * spacing, swap_iq))
        });
        let heard = places.filter_map(|(centre, swap_iq)| self.listen(samples, centre, swap_iq));
        let (likeness, best) = heard.max_by(|a, b| a.0.total_cmp(&b.0))?;
        (likeness > LIKE).then_some(best)
    }

    fn listen(&mut self, samples: &[C32], centre: f64, swap_iq: bool) -> Option<(f32, Sighting)> {
        let dc = samples.iter().sum::<C32>() / samples.len() as f32;
        self.mixed.clear();
        self.mixed.extend(samples.iter().map(|sample| sample - dc));
        Mixer::new(-centre).process(&mut self.mixed);
        self.baseband.clear();
        self.resampler.process(&self.mixed, &mut self.baseband);
        self.resampler.finish(&mut self.baseband);
        if swap_iq {
            self.baseband
                .iter_mut()
                .for_each(|sample| *sample = sample.conj());
        }
        self.front_end.process(&self.baseband, &mut self.chunk);
        self.synchronizer.push(&self.chunk);
        let early = self.synchronizer.next_header();
        self.front_end.finish(&mut self.chunk);
        self.synchronizer.push(&self.chunk);
        let late = self.synchronizer.next_header();
        let (likeness, cfo, power) = early.or(late)?;
        let offset = if swap_iq { -centre } else { centre } + cfo / self.ratio;
        Some((
            likeness,
            Sighting {
                offset,
                swap_iq,
                power,
            },
        ))
    }
}
