//! From a detection to the frame's timing, carrier offset and DC, using the whole preamble.

use std::f64::consts::TAU;

use super::detector::{Detection, HOP};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, Rotation, correlate, phasor, sum_and_energy};
use crate::waveform::{SHORT_PERIOD, TRAINING_ROWS, Waveform};

/// How far either side of a detection the long training field is sought.
pub(super) const SEARCH: usize = 2 * HOP;

/// The template starts this far back in the short field, which tells the two long symbols apart.
const TEMPLATE_LEAD: usize = 32;

/// Times the template's length, the squared correlation that noise almost never reaches.
const MATCH_THRESHOLD: f32 = 14.0;

/// Without a short field, the long one must repeat with this coherence, and match this share of the
/// template. A symbol too early it matches a quarter.
const BARE_COHERENCE: f32 = 0.4;
const BARE_MATCH: f32 = 0.3;

/// Where a long training field was found.
#[derive(Clone, Copy)]
struct Match {
    start: usize,
    cfo: f64,
    rough_dc: C32,
    likeness: f32,
}

/// What the preamble says about a frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lock {
    /// Where the frame starts on the strongest path, as an index into the samples.
    pub start: usize,
    /// In cycles per sample.
    pub cfo: f64,
    pub dc: Measured,
    /// Per sample, without DC.
    pub power: f32,
    pub noise: f32,
    /// The squared correlation with the template, times its length.
    pub likeness: f32,
}

/// An estimate with its variance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Measured {
    pub value: C32,
    pub variance: f32,
}

impl Measured {
    fn merged(self, other: Self) -> Self {
        let trust = self.variance / (self.variance + other.variance + f32::MIN_POSITIVE);
        Self {
            value: self.value + (other.value - self.value) * trust,
            variance: self.variance * (1.0 - trust),
        }
    }

    /// Follows a quantity that rarely changes: averages over about sixteen measurements, and
    /// starts again from one that disagrees. Starting from zero, a stream with no DC gets almost
    /// none of the measurements' noise.
    pub fn updated(self, new: Self) -> Self {
        let old = Self {
            variance: self.variance.max(new.variance / 16.0),
            ..self
        };
        let agrees = (new.value - old.value).norm_sqr() <= 8.0 * (new.variance + old.variance);
        if agrees { old.merged(new) } else { new }
    }
}

pub(super) struct Acquirer {
    waveform: Waveform,
    fft: Fft,
    template_len: usize,
    /// How far before a detection the long training field is sought.
    pub behind: usize,
    /// The conjugate spectrum of the template, scaled to give a correlation of unit energy.
    matched: Aligned<C32>,
    work: Aligned<C32>,
}

impl Acquirer {
    pub fn new(waveform: &Waveform) -> Self {
        let (definition, size) = (waveform.definition(), waveform.layout().fft_size());
        let template_len =
            TEMPLATE_LEAD + definition.long_prefix + size.max(128).min(TRAINING_ROWS * size);
        let template = &waveform.preamble()[definition.short_len - TEMPLATE_LEAD..][..template_len];
        // In a narrow band the long field repeats much as the short one does, which delays a detection.
        let (low, high) = waveform.layout().band();
        let behind = if high - low < 0.5 { 3 * SEARCH } else { SEARCH };
        let len = (template_len + behind + SEARCH + LANES).next_power_of_two();
        let (mut fft, mut matched) = (Fft::new(len), Aligned::new(len));
        matched[..template_len].copy_from_slice(template);
        fft.forward(&mut matched);
        let scale = 1.0 / (len as f32 * template.iter().map(C32::norm_sqr).sum::<f32>().sqrt());
        matched
            .iter_mut()
            .for_each(|bin: &mut C32| *bin = bin.conj() * scale);
        Self {
            waveform: waveform.clone(),
            fft,
            template_len,
            behind,
            matched,
            work: Aligned::new(len),
        }
    }

    /// How many samples [`Self::lock`] needs from a detection's end on.
    pub fn reach(&self) -> usize {
        let long_len = self.waveform.preamble().len() - self.waveform.definition().short_len;
        SEARCH + long_len + LANES
    }

    /// `None` if no long training field follows.
    pub fn lock(&mut self, samples: &[C32], detection: Detection) -> Option<Lock> {
        let (end, has_short) = (detection.end, detection.cfo.is_some());
        let (cfo, tones): (_, &[f64]) = match detection.cfo {
            Some(cfo) => (
                vectorized!(|simd| self.sharpen(simd, samples, end, cfo)),
                &[0.0],
            ),
            // The long field gives the offset only to within whole tones.
            None => (self.bare_cfo(samples, end)?, &[0.0, -1.0, 1.0]),
        };
        let spacing = (self.waveform.layout().fft_size() as f64).recip();
        let matches = tones.iter().filter_map(|tones| {
            let cfo = cfo + tones * spacing;
            vectorized!(|simd| self.find_long_field(simd, samples, (end, cfo), has_short))
        });
        let best = matches.max_by(|a, b| a.likeness.total_cmp(&b.likeness))?;
        vectorized!(|simd| self.measure(simd, samples, best, has_short))
    }

    /// The carrier offset, if what starts near `start` repeats as a long field does.
    fn bare_cfo(&self, samples: &[C32], start: usize) -> Option<f64> {
        let long = &samples[start..][..self.reach() - SEARCH - LANES];
        let size = self.waveform.layout().fft_size();
        let repeats = vectorized!(|simd| Repeats::new(simd, long, size, long[0]));
        (repeats.covariance.norm() > BARE_COHERENCE * repeats.power).then(|| repeats.refine(0.0))
    }

    /// A long template needs a finer carrier offset than the detector's few hops give.
    #[inline(always)]
    fn sharpen<S: Simd>(&self, simd: S, samples: &[C32], end: usize, cfo: f64) -> f64 {
        let len = self.waveform.definition().short_len - 2 * SEARCH;
        let short = &samples[end - SEARCH - len..][..len];
        self.refine_on_short_field(simd, short, cfo, C32::ZERO)
    }

    /// Each longer lag is finer, and the one before resolves its whole turns.
    #[inline(always)]
    fn refine_on_short_field<S: Simd>(&self, simd: S, short: &[C32], mut cfo: f64, dc: C32) -> f64 {
        let mut lag = 4 * SHORT_PERIOD;
        while lag < self.waveform.layout().fft_size() && 2 * lag <= short.len() + 2 * SHORT_PERIOD {
            cfo = Repeats::new(simd, short, lag, dc).refine(cfo);
            lag *= 2;
        }
        cfo
    }

    #[inline(always)]
    fn find_long_field<S: Simd>(
        &mut self,
        simd: S,
        samples: &[C32],
        (end, cfo): (usize, f64),
        has_short: bool,
    ) -> Option<Match> {
        let from = end - self.behind - TEMPLATE_LEAD;
        let len = (self.template_len + self.behind + SEARCH).next_multiple_of(LANES);
        let inside = &samples[from + self.behind..][..self.template_len];
        let (sum, _) = sum_and_energy(simd, inside, C32::ZERO);
        let dc = sum / inside.len() as f32;
        let scale = (sum_and_energy(simd, inside, dc).1 / inside.len() as f32)
            .sqrt()
            .recip();

        let rotation = Rotation::new(simd, -cfo).times(simd, scale.into());
        rotation.apply(simd, &samples[from..], dc, &mut self.work[..len]);
        self.work[len..].fill(C32::ZERO);
        let mut threshold = MATCH_THRESHOLD;
        if !has_short {
            // A stronger frame may lie there.
            self.work[..self.behind].fill(C32::ZERO);
            threshold = BARE_MATCH * self.template_len as f32;
        }
        self.fft.forward(&mut self.work);
        for at in vectors(self.work.len()) {
            (Complexes::load(simd, &self.work, at) * Complexes::load(simd, &self.matched, at))
                .store(&mut self.work, at);
        }
        self.fft.inverse(&mut self.work);

        let (mut lag, mut peak) = (0, 0.0);
        for at in vectors(self.behind + SEARCH) {
            let power = Complexes::load(simd, &self.work, at).norm_sqr();
            let best = power.reduce_max();
            if best > peak {
                (lag, peak) = (
                    at + power.simd_eq(best).to_bitmask().trailing_zeros() as usize % LANES,
                    best,
                );
            }
        }
        (peak > threshold).then_some(Match {
            start: from + lag + TEMPLATE_LEAD,
            cfo,
            rough_dc: dc,
            likeness: peak,
        })
    }

    #[inline(always)]
    fn measure<S: Simd>(
        &self,
        simd: S,
        samples: &[C32],
        found: Match,
        has_short: bool,
    ) -> Option<Lock> {
        let (long_start, mut cfo, rough_dc) = (found.start, found.cfo, found.rough_dc);
        let (definition, size) = (
            self.waveform.definition(),
            self.waveform.layout().fft_size(),
        );
        // Echoes of what came before, and of what follows, stay out of both stretches.
        let guard = definition.long_prefix / 4;
        let short = &samples[long_start - definition.short_len + SHORT_PERIOD..long_start - 4];
        let long = &samples[long_start + definition.long_prefix - 2 * guard..]
            [..TRAINING_ROWS * size + guard];

        if has_short {
            cfo = self.refine_on_short_field(simd, short, cfo, rough_dc);
        }
        let long = Repeats::new(simd, long, size, rough_dc);
        cfo = long.refine(cfo);
        let (power, coherence) = (long.power, long.covariance.norm() / long.power);
        // Noise alone gives a squared coherence of 1 / pairs.
        if !(coherence * coherence * long.pairs > 3.0 && power.is_normal()) {
            return None;
        }
        let noise = power * (1.0 - coherence).max(1e-7);
        let rough = Measured {
            value: C32::ZERO,
            variance: 2.0 * power / self.template_len as f32,
        };
        let short = Repeats::new(simd, short, SHORT_PERIOD, rough_dc);
        // A damaged short field repeats badly, and then says little.
        let short_noise = noise.max(short.power - short.covariance.norm());
        let mut dc = rough
            .merged(long.dc(cfo, noise))
            .merged(short.dc(cfo, short_noise));
        dc.value += rough_dc;
        Some(Lock {
            start: long_start - definition.short_len,
            cfo,
            dc,
            power,
            noise,
            likeness: found.likeness,
        })
    }
}

/// A stretch that repeats after `lag` samples, turned by the carrier offset: sample `n + lag` is
/// `turn * sample[n] + (1 - turn) * dc`. No amplifier changes that, since it treats both alike.
struct Repeats {
    lag: usize,
    pairs: f32,
    means: [C32; 2],
    covariance: C32,
    power: f32,
}

impl Repeats {
    #[inline(always)]
    fn new<S: Simd>(simd: S, samples: &[C32], lag: usize, dc: C32) -> Self {
        let (earlier, later) = (&samples[..samples.len() - lag], &samples[lag..]);
        let pairs = later.len() as f32;
        let (first, second) = (
            sum_and_energy(simd, earlier, dc),
            sum_and_energy(simd, later, dc),
        );
        let means = [first.0 / pairs, second.0 / pairs];
        let covariance = correlate(simd, later, earlier, dc) / pairs - means[1] * means[0].conj();
        let power =
            ((first.1 + second.1) / pairs - means[0].norm_sqr() - means[1].norm_sqr()) / 2.0;
        Self {
            lag,
            pairs,
            means,
            covariance,
            power,
        }
    }

    fn refine(&self, cfo: f64) -> f64 {
        let lag = self.lag as f64;
        cfo + f64::from((self.covariance * phasor(-cfo * lag)).arg()) / (TAU * lag)
    }

    /// The DC that is left. When a lag is a whole number of turns, it says nothing.
    fn dc(&self, cfo: f64, noise: f32) -> Measured {
        let turn = phasor(cfo * self.lag as f64);
        let lever = C32::ONE - turn;
        if lever.norm_sqr() < 1e-8 {
            return Measured {
                value: C32::ZERO,
                variance: 1e3 * self.power,
            };
        }
        // Samples that are both an earlier and a later one cancel in part.
        let alone = self.pairs.min(self.lag as f32);
        let spread = 2.0 * alone / lever.norm_sqr() + self.pairs - alone;
        Measured {
            value: (self.means[1] - turn * self.means[0]) / lever,
            variance: (noise * spread / (self.pairs * self.pairs)).min(1e3 * self.power),
        }
    }
}
