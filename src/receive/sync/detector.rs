//! Spots the short training field by its period, whatever its level and DC.

use std::f64::consts::TAU;

use crate::dsp::C32;
use crate::dsp::simd::*;
use crate::waveform::{SHORT_PERIOD, Waveform};

/// The detector moves in steps of this many samples.
pub(super) const HOP: usize = 2 * SHORT_PERIOD;

/// Hops whose coefficients are worked out together.
const BATCH: usize = LANES;

/// Hops in the window. The shortest field, 160 samples, holds this many whole ones or nearly.
const WINDOW: usize = 4;

/// Samples that the detector reads before the hop it is given.
pub(super) const LOOKBACK: usize = (WINDOW + 2) * HOP;

/// The field's correlation is SNR / (1 + SNR), so this is -3 dB. Noise reaches it in about one
/// hop of a million.
const THRESHOLD: f32 = 0.34;

/// The field is over when the correlation falls to this share of its peak...
const FALL: f32 = 0.6;

/// ...which is about this many samples after its end.
const DELAY: usize = 67;

/// The peak fades by this much a hop, so that the end of a plateau counts more than its start.
const FADE: f32 = 0.98;

/// A change of power by this factor over two hops may be the start of a frame whose short field is
/// missing, or the end of a stronger one that hid it. Noise makes one in about 10^6 hops.
const STEP: f32 = 3.0;

/// After a step, the hops in which a whole short field would show.
const STEP_WAIT: u32 = 3;

/// The step is then about 145 samples back, and what is left of the field ends about this many.
const STEP_DELAY: usize = 104;

/// Hops of repeating signal, beyond a short field's and with no frame between, that suggest a tone.
const TONE_HOPS: usize = 32;

/// What the detector stops for.
#[derive(Clone, Copy, Debug)]
pub(super) enum Sign {
    Preamble(Detection),
    /// The signal has repeated for longer than frames explain.
    Tone,
}

/// A short training field that has just ended.
#[derive(Clone, Copy, Debug)]
pub(super) struct Detection {
    /// Its end as an index into the samples, good to two hops.
    pub end: usize,
    /// The carrier offset in cycles per sample, within half a cycle a period. It is unknown if only
    /// a step in power was seen, and not the field itself.
    pub cfo: Option<f64>,
}

/// Each hop is normalised by itself and nothing is summed recursively, so a weak frame is seen
/// straight after one that was 60 dB stronger.
#[derive(Clone, Debug, Default)]
pub(super) struct Detector {
    /// The correlation coefficient of each of the last hops.
    recent: [C32; WINDOW],
    /// The best window since the threshold was crossed.
    peak: Option<C32>,
    /// The energies of the last two hops, and the hops left to wait after a step between such.
    energies: [f32; 2],
    waiting: u32,
    /// The hops that have repeated since the last frame, and how many make a tone.
    repeating: usize,
    tone_hops: usize,
    /// The power of a narrow band wanders too much for its steps to mean anything.
    heeds_steps: bool,
}

impl Detector {
    pub fn new(waveform: &Waveform) -> Self {
        let (low, high) = waveform.layout().band();
        Self {
            tone_hops: waveform.definition().short_len / HOP + TONE_HOPS,
            heeds_steps: high - low >= 0.5,
            ..Self::default()
        }
    }

    pub fn reset(&mut self) {
        *self = Self {
            tone_hops: self.tone_hops,
            heeds_steps: self.heeds_steps,
            ..Self::default()
        };
    }

    /// Says that what last repeated was a frame's short field.
    pub fn confirm(&mut self) {
        self.repeating = 0;
    }

    /// Advances `at` hop by hop, as far as `limit` or the next sign.
    pub fn scan(&mut self, samples: &[C32], at: &mut usize, limit: usize) -> Option<Sign> {
        vectorized!(|simd| self.scan_hops(simd, samples, at, limit))
    }

    #[inline(always)]
    fn scan_hops<S: Simd>(
        &mut self,
        simd: S,
        samples: &[C32],
        at: &mut usize,
        limit: usize,
    ) -> Option<Sign> {
        while *at + HOP <= limit {
            let hops = ((limit - *at) / HOP).min(BATCH);
            let mut energies = [0.0; BATCH + 2];
            energies[..2].copy_from_slice(&self.energies);
            let stretch = &samples[*at - SHORT_PERIOD..*at + hops * HOP];
            let batch = coefficients(simd, stretch, &mut energies[2..]);
            let (before, now) = (load(simd, &energies, 0), load(simd, &energies, 2));
            let steps = before.max(now).simd_gt(before.min(now) * STEP).to_bitmask();
            let (mut sign, mut done) = (None, 0);
            if hops == BATCH && steps == 0 && self.is_idle(simd, &batch) {
                self.recent.copy_from_slice(&batch[BATCH - WINDOW..]);
                (*at, done) = (*at + BATCH * HOP, BATCH);
            }
            while sign.is_none() && done < hops {
                *at += HOP;
                let is_step = steps >> done & 1 == 1;
                let end = *at - DELAY;
                // A weak tone can repeat better than the field that drowns it. Its peak would then
                // stand, with a false carrier offset.
                if is_step
                    && energies[done + 2] > energies[done]
                    && let Some(peak) = self.peak
                    && is_tone(simd, &samples[end - 3 * HOP..end], peak.norm())
                {
                    self.peak = None;
                }
                if let Some(peak) = self.follow(batch[done]) {
                    if !is_tone(simd, &samples[end - 3 * HOP..end], peak.norm()) {
                        let cfo = Some(f64::from(peak.arg()) / (TAU * SHORT_PERIOD as f64));
                        sign = Some(Sign::Preamble(Detection { end, cfo }));
                    }
                } else if is_step | (self.waiting > 0) | self.peak.is_some() {
                    sign = self.watch(is_step, *at);
                }
                done += 1;
            }
            self.energies = [energies[done], energies[done + 1]];
            if sign.is_some() {
                return sign;
            }
        }
        None
    }

    /// Whether nothing is being followed, and no window that ends in this `batch` reaches the threshold.
    #[inline(always)]
    fn is_idle<S: Simd>(&self, simd: S, batch: &[C32; BATCH]) -> bool {
        let mut all = [C32::ZERO; WINDOW + BATCH];
        all[..WINDOW].copy_from_slice(&self.recent);
        all[WINDOW..].copy_from_slice(batch);
        let mut window = Complexes::zero(simd);
        for first in 1..=WINDOW {
            window += Complexes::load(simd, &all, first);
        }
        // A little low, so that rounding cannot make the result depend on where batches start.
        let limit = 0.999 * (THRESHOLD * WINDOW as f32).powi(2);
        self.peak.is_none()
            && self.waiting == 0
            && window.norm_sqr().simd_lt(limit).to_bitmask() == 0xffff
    }

    /// Counts a hop that ends `at`, and in which the signal repeats or has lately stepped.
    fn watch(&mut self, is_step: bool, at: usize) -> Option<Sign> {
        if self.peak.is_some() {
            (self.waiting, self.repeating) = (0, (self.repeating + 1) % self.tone_hops);
            return (self.repeating == 0).then_some(Sign::Tone);
        }
        self.waiting = if is_step { STEP_WAIT } else { self.waiting } - 1;
        (self.waiting == 0 && self.heeds_steps).then_some(Sign::Preamble(Detection {
            end: at - STEP_DELAY,
            cfo: None,
        }))
    }

    /// Takes the next hop's coefficient. Returns the best window of a field that has just ended.
    #[inline(always)]
    fn follow(&mut self, newest: C32) -> Option<C32> {
        let [_, a, b, c] = self.recent;
        self.recent = [a, b, c, newest];
        let window = ((a + b) + (c + newest)) / WINDOW as f32;
        let strength = window.norm_sqr();
        match self.peak {
            None if strength < THRESHOLD * THRESHOLD => {}
            Some(peak) if strength < FALL * FALL * peak.norm_sqr() => return self.peak.take(),
            Some(peak) if strength < peak.norm_sqr() => self.peak = Some(peak * FADE),
            _ => self.peak = Some(window),
        }
        None
    }
}

/// The [`coefficient`] at one period's lag for each hop after the first period of `samples`.
/// It writes their `energies` too. Three short loops overlap far better in the processor than one
/// long one.
#[inline(always)]
fn coefficients<S: Simd>(simd: S, samples: &[C32], energies: &mut [f32]) -> [C32; BATCH] {
    let periods = samples.as_chunks::<SHORT_PERIOD>().0;
    let mut means = [C32::ZERO; 2 * BATCH + 1];
    for (mean, period) in means.iter_mut().zip(periods) {
        let values: &[f32] = bytemuck::cast_slice(period);
        *mean = ((load(simd, values, 0) + load(simd, values, LANES)) / LANES as f32).sum_pairs();
    }

    // I and Q stay interleaved. Of first conj(before) + second conj(first), the real part is the dot
    // product of first with before + second, and the imaginary one its cross product with
    // before - second.
    let mut before = less_mean(simd, &periods[0], means[0]);
    let mut before_energy = dot(before, before);
    let mut products = [C32::ZERO; BATCH];
    let hops = periods[1..]
        .as_chunks::<2>()
        .0
        .iter()
        .zip(means[1..].as_chunks::<2>().0);
    for ((product, energy), (periods, means)) in products.iter_mut().zip(&mut *energies).zip(hops) {
        let first = less_mean(simd, &periods[0], means[0]);
        let second = less_mean(simd, &periods[1], means[1]);
        let real = dot(first, [before[0] + second[0], before[1] + second[1]]);
        let cross = dot(
            [first[0].swap_pairs(), first[1].swap_pairs()],
            [before[0] - second[0], before[1] - second[1]],
        )
        .sum_pairs();
        *product = C32::new(real.reduce_sum(), cross.re - cross.im);
        let second_energy = dot(second, second);
        *energy = dot(first, first)
            .mul_add(2.0, before_energy + second_energy)
            .reduce_sum();
        (before, before_energy) = (second, second_energy);
    }

    let scales = splat(simd, 2.0) / (load(simd, energies, 0) + f32::MIN_POSITIVE);
    (Complexes::load(simd, &products, 0) * scales).store(&mut products, 0);
    products
}

/// A period's values as they lie in memory.
#[inline(always)]
fn less_mean<S: Simd>(simd: S, period: &[C32; SHORT_PERIOD], mean: C32) -> [Reals<S>; 2] {
    let (values, mean): (&[f32], _) = (bytemuck::cast_slice(period), alternate(simd, mean));
    [
        load(simd, values, 0) - mean,
        load(simd, values, LANES) - mean,
    ]
}

#[inline(always)]
fn dot<S: Simd>(a: [Reals<S>; 2], b: [Reals<S>; 2]) -> Reals<S> {
    a[0].mul_add(b[0], a[1] * b[1])
}

/// The correlation coefficient between the last [`HOP`] of `samples` and those `lag` before,
/// with each period's own mean removed.
#[inline(always)]
fn coefficient<S: Simd>(simd: S, samples: &[C32], lag: usize) -> C32 {
    let first = samples.len() - HOP;
    let (a, b) = (
        centred(simd, samples, first - lag),
        centred(simd, samples, first),
    );
    let (c, d) = (
        centred(simd, samples, first + LANES - lag),
        centred(simd, samples, first + LANES),
    );
    let energy = ((a.norm_sqr() + b.norm_sqr()) + (c.norm_sqr() + d.norm_sqr())).reduce_sum();
    (b.mul_conj(a) + d.mul_conj(c)).sum() * (2.0 / (energy + f32::MIN_POSITIVE))
}

#[inline(always)]
fn centred<S: Simd>(simd: S, samples: &[C32], at: usize) -> Complexes<S> {
    let period = Complexes::load(simd, samples, at);
    period - Complexes::splat(simd, period.sum() / LANES as f32)
}

/// A tone repeats at every lag, and the field only at its period.
#[inline(always)]
fn is_tone<S: Simd>(simd: S, samples: &[C32], strength: f32) -> bool {
    for lag in [SHORT_PERIOD / 4, SHORT_PERIOD / 2] {
        let sum = coefficient(simd, &samples[..2 * HOP], lag) + coefficient(simd, samples, lag);
        if sum.norm() / 2.0 < 0.7 * strength {
            return false;
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::noise;

    fn detections(samples: &[C32]) -> Vec<Detection> {
        let (mut detector, mut at) = (Detector::new(&Waveform::wifi()), LOOKBACK);
        let signs = std::iter::from_fn(|| detector.scan(samples, &mut at, samples.len()));
        let field = |sign| match sign {
            Sign::Preamble(detection) if detection.cfo.is_some() => Some(detection),
            _ => None,
        };
        signs.filter_map(field).collect()
    }

    #[test]
    fn the_coefficient_matches_its_definition() {
        let samples = noise(48, 2.0, 1);
        let centre = |period: &[C32]| {
            let mean = period.iter().sum::<C32>() / 16.0;
            period.iter().map(|x| x - mean).collect::<Vec<_>>()
        };
        let x: Vec<C32> = samples.chunks(16).flat_map(centre).collect();
        let product: C32 = (16..48).map(|n| x[n] * x[n - 16].conj()).sum();
        let energy: f32 = (16..48)
            .map(|n| x[n].norm_sqr() + x[n - 16].norm_sqr())
            .sum();
        on_every_level(|| {
            let got = vectorized!(|simd| coefficient(simd, &samples, 16));
            assert!((got - 2.0 * product / energy).norm() < 1e-5);
            let stream = noise(16 + 5 * HOP, 1.0, 2);
            let batch = vectorized!(|simd| coefficients(simd, &stream, &mut [0.0; BATCH]));
            for (hop, got) in batch[..5].iter().enumerate() {
                let want = vectorized!(|simd| coefficient(simd, &stream[hop * HOP..][..48], 16));
                assert!((got - want).norm() < 1e-5);
            }
        });
    }

    #[test]
    fn finds_the_field_at_any_level_dc_and_alignment() {
        let waveform = Waveform::wifi();
        for (start, scale) in (400..432).zip([1e-12, 1.0, 1e12].into_iter().cycle()) {
            let mut samples = noise(1200, 0.1, start as u64);
            for (n, sent) in waveform.preamble().iter().enumerate() {
                samples[start + n] += sent * C32::cis(std::f32::consts::TAU * 0.029 * n as f32);
            }
            samples.iter_mut().for_each(|x| *x = (*x + 3.0) * scale);
            let found = detections(&samples);
            assert_eq!(found.len(), 1);
            assert!(
                found[0].end.abs_diff(start + 160) <= 40,
                "{found:?} for {start}"
            );
            assert!((found[0].cfo.unwrap() - 0.029).abs() < 1e-3);
        }
    }

    #[test]
    fn a_weak_tone_does_not_lend_the_field_its_frequency() {
        for start in 600..632 {
            let mut samples = noise(1400, 1e-3, start as u64);
            for (n, x) in samples.iter_mut().enumerate() {
                *x += crate::dsp::phasor(0.2 * n as f64) * 0.32;
            }
            for (x, sent) in samples[start..].iter_mut().zip(Waveform::wifi().preamble()) {
                *x += sent;
            }
            let is_field = |found: &Detection| {
                found.end.abs_diff(start + 160) <= 2 * HOP && found.cfo.unwrap().abs() < 3e-3
            };
            assert!(detections(&samples).iter().any(is_field), "{start}");
        }
    }

    #[test]
    fn tones_are_rarely_taken_for_the_field() {
        let mut samples = noise(200_000, 1.0, 1);
        samples
            .iter_mut()
            .enumerate()
            .for_each(|(n, x)| *x += C32::cis((n % 16) as f32 * std::f32::consts::FRAC_PI_8) * 0.7);
        assert!(detections(&samples).len() < 100);
    }
}
