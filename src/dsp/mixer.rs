//! Frequency shifting.

use std::f64::consts::TAU;

use super::C32;
use super::simd::vectorized;

/// Samples between exact evaluations of the phase. Blocks are counted from the start of the
/// stream, so rounding does not depend on how the stream is cut.
const BLOCK: usize = 512;

/// One cycle, in the units of the phase accumulator.
const CYCLE: f64 = (1u128 << 64) as f64;

/// Shifts a stream in frequency: sample `n` is multiplied by exp(j 2 pi f n).
///
/// The phase does not drift, however long the stream.
#[derive(Debug, Clone)]
pub(crate) struct Mixer {
    step: u64,
    within_block: Vec<C32>,
    position: u64,
}

impl Mixer {
    /// A mixer that shifts upwards by `frequency` cycles per sample.
    pub fn new(frequency: f64) -> Self {
        let step = (frequency.fract() * CYCLE) as i128 as u64;
        Self {
            step,
            within_block: (0..BLOCK as u64).map(|n| phasor(step, n)).collect(),
            position: 0,
        }
    }

    /// Shifts the next samples of the stream in place.
    pub fn process(&mut self, mut samples: &mut [C32]) {
        if self.step == 0 {
            return;
        }
        while !samples.is_empty() {
            let offset = self.position % BLOCK as u64;
            let turns = &self.within_block[offset as usize..];
            let start = phasor(self.step, self.position - offset);
            let (now, later) = samples.split_at_mut(turns.len().min(samples.len()));
            vectorized!(|_simd| rotate(now, turns, start));
            self.position += now.len() as u64;
            samples = later;
        }
    }

    /// Makes the next sample number `position` of the stream.
    pub fn seek(&mut self, position: u64) {
        self.position = position;
    }

    /// Starts a new stream, at phase zero.
    pub fn reset(&mut self) {
        self.seek(0);
    }
}

fn phasor(step: u64, n: u64) -> C32 {
    let (sin, cos) = (step.wrapping_mul(n) as f64 * (TAU / CYCLE)).sin_cos();
    C32::new(cos as f32, sin as f32)
}

#[inline(always)]
fn rotate(samples: &mut [C32], turns: &[C32], start: C32) {
    for (sample, turn) in samples.iter_mut().zip(turns) {
        *sample *= turn * start;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::on_every_level;

    #[test]
    fn follows_the_exact_phase_far_into_a_stream() {
        on_every_level(|| {
            for (frequency, start) in [(0.2, 0), (-0.029, 0), (1e-7, 1 << 33), (-1.25, 1 << 40)] {
                let mut mixer = Mixer::new(frequency);
                mixer.seek(start);
                let mut samples = vec![C32::ONE; 3000];
                mixer.process(&mut samples);
                for (n, sample) in (start..).zip(samples) {
                    let expected = C32::cis(((frequency * n as f64).fract() * TAU) as f32);
                    assert!((sample - expected).norm() < 2e-6, "{frequency} at {n}");
                }
            }
        });
    }

    #[test]
    fn chunking_changes_nothing() {
        let mut whole = vec![C32::new(0.3, -0.7); 2000];
        let mut pieces = whole.clone();
        let mut mixer = Mixer::new(0.0123);
        mixer.process(&mut whole);
        mixer.reset();
        pieces.chunks_mut(7).for_each(|piece| mixer.process(piece));
        assert_eq!(whole, pieces);
    }
}
