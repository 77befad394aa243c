//! Reads samples at the pace of a clock that is only a little off.
//!
//! The fraction of a sample then hardly changes over a run of outputs, so the run shares one filter
//! and its outputs go side by side. That takes a third of the time of a [`Resampler`](super::Resampler).

use super::C32;
use super::resample::Lowpass;
use super::simd::*;

/// The outputs that share a filter. At 100 ppm they lie within 0.002 of a sample of its time.
const RUN: usize = 32;

/// The fractions of a sample that have a filter. Rounding to them leaves -55 dB.
const PHASES: usize = 400;

pub(crate) struct Retimer {
    filter: Lowpass,
    /// The taps for each phase. Most clocks need none, so they are designed on first use.
    taps: Vec<f32>,
}

impl Retimer {
    /// For a signal that fills the share `occupied` of the rate.
    pub fn new(occupied: f64) -> Self {
        Self {
            filter: Lowpass::new(1.0, (occupied + 0.02).min(0.95)),
            taps: Vec::new(),
        }
    }

    /// How many samples on either side of its own time an output may need. Without them it is zero.
    pub fn reach(&self) -> usize {
        self.filter.taps / 2 + 2 * RUN
    }

    /// Makes `out` at least `len` values of `samples`, at the times `start + pace * n`.
    pub fn read(
        &mut self,
        samples: &[C32],
        (start, pace): (f64, f64),
        len: usize,
        out: &mut Vec<C32>,
    ) {
        let (filter, count) = (&self.filter, self.filter.taps);
        let behind = (count / 2 - 1) as f64;
        if self.taps.is_empty() {
            let centres = (0..=PHASES).map(|phase| behind + phase as f64 / PHASES as f64);
            let row =
                |centre: f64| (0..count).map(move |tap| filter.at(tap as f64 - centre) as f32);
            self.taps.extend(centres.flat_map(row));
        }
        out.resize(len.next_multiple_of(RUN), C32::ZERO);
        vectorized!(
            |simd| for (run, out) in out.chunks_exact_mut(RUN).enumerate() {
                let half = (RUN - 1) as f64 / 2.0;
                let first = start + pace * ((run * RUN) as f64 + half) - half - behind;
                let window = samples.get(first as usize..first as usize + RUN + count - 1);
                let Some(window) = window.filter(|_| first >= 0.0) else {
                    out.fill(C32::ZERO);
                    continue;
                };
                let phase = ((first - first as usize as f64) * PHASES as f64 + 0.5) as usize;
                let window: &[f32] = bytemuck::cast_slice(window);
                let mut sums = [splat(simd, 0.0); 2 * RUN / LANES];
                for (tap, &weight) in self.taps[phase * count..][..count].iter().enumerate() {
                    let values = &window[2 * tap..][..2 * RUN];
                    for (part, sum) in sums.iter_mut().enumerate() {
                        *sum = load(simd, values, part * LANES).mul_add(weight, *sum);
                    }
                }
                for (part, sum) in sums.into_iter().enumerate() {
                    store(sum, bytemuck::cast_slice_mut(out), part * LANES);
                }
            }
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::phasor;
    use crate::dsp::testing::worst_error;

    #[test]
    fn a_tone_at_the_edge_of_the_band_is_read_at_the_right_times() {
        let tone = |time: f64| phasor(0.41 * time);
        let samples: Vec<C32> = (0..30_000).map(|n| tone(f64::from(n))).collect();
        for pace in [1.0 - 1e-4, 1.0 + 3e-5] {
            let want: Vec<C32> = (0..29_000)
                .map(|n| tone(100.3 + pace * f64::from(n)))
                .collect();
            on_every_level(|| {
                let mut got = Vec::new();
                Retimer::new(0.83).read(&samples, (100.3, pace), want.len(), &mut got);
                assert!(worst_error(&got[..want.len()], &want) < 1e-2);
            });
        }
    }
}
