//! Frequency shifting.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::C32;
use super::simd::vectorized;

/// The length of each of the two tables of phasors.
const RUN: usize = 32;

/// Samples between exact evaluations of the phase. Blocks are counted from the start of the
/// stream, so rounding does not depend on how the stream is cut.
const BLOCK: u64 = (RUN * RUN) as u64;

/// One cycle, in the units of the phase accumulator.
const CYCLE: f64 = (1u128 << 64) as f64;

/// Shifts a stream in frequency: sample `n` is multiplied by exp(j 2 pi (phase + f n)).
///
/// The phase does not drift, however long the stream. It is cheap to build, and never allocates.
#[derive(Debug, Clone)]
pub(crate) struct Mixer {
    step: u64,
    phase: u64,
    /// The phasors of the samples within a run, and of the runs within a block.
    fine: [C32; RUN],
    coarse: [C32; RUN],
    /// The last block that was used, and the phasor at its start.
    block: (u64, C32),
    position: u64,
}

impl Mixer {
    /// A mixer that shifts upwards by `frequency` cycles per sample.
    pub fn new(frequency: f64) -> Self {
        Self::with_phase(frequency, 0.0)
    }

    /// The same, with sample 0 turned by `phase` cycles.
    pub fn with_phase(frequency: f64, phase: f64) -> Self {
        let [step, phase] = [frequency, phase].map(|turns| (turns.fract() * CYCLE) as i128 as u64);
        let powers = |step: u64| {
            let (turn, mut power) = (phasor(step), Complex64::ONE);
            std::array::from_fn(|_| {
                let next = power * turn;
                narrow(std::mem::replace(&mut power, next))
            })
        };
        Self {
            step,
            phase,
            fine: powers(step),
            coarse: powers(step.wrapping_mul(RUN as u64)),
            block: (0, narrow(phasor(phase))),
            position: 0,
        }
    }

    /// The factor of sample `n`. It is quickest for `n` close to the last one.
    #[inline(always)]
    pub fn at(&mut self, n: u64) -> C32 {
        self.run_start(n) * self.fine[n as usize % RUN]
    }

    #[inline(always)]
    fn run_start(&mut self, n: u64) -> C32 {
        let start = n - n % BLOCK;
        if start != self.block.0 {
            let phase = self.step.wrapping_mul(start).wrapping_add(self.phase);
            self.block = (start, narrow(phasor(phase)));
        }
        self.block.1 * self.coarse[(n % BLOCK) as usize / RUN]
    }

    /// Shifts the next samples of the stream in place.
    pub fn process(&mut self, mut samples: &mut [C32]) {
        if (self.step, self.phase) == (0, 0) {
            return;
        }
        vectorized!(|_simd| while !samples.is_empty() {
            let start = self.run_start(self.position);
            let turns = &self.fine[self.position as usize % RUN..];
            let len = turns.len().min(samples.len());
            let (now, later) = std::mem::take(&mut samples).split_at_mut(len);
            match now.as_mut_array::<RUN>() {
                // The compiler unrolls a run whose length it knows.
                Some(run) => rotate(run, &self.fine, start),
                None => rotate(now, turns, start),
            }
            self.position += len as u64;
            samples = later;
        });
    }

    /// Makes the next sample number `position` of the stream.
    pub fn seek(&mut self, position: u64) {
        self.position = position;
    }

    /// Starts a new stream.
    pub fn reset(&mut self) {
        self.seek(0);
    }
}

fn phasor(phase: u64) -> Complex64 {
    Complex64::cis(phase as f64 * (TAU / CYCLE))
}

fn narrow(value: Complex64) -> C32 {
    C32::new(value.re as f32, value.im as f32)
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
                    let turned = Mixer::with_phase(frequency, 0.25).at(n);
                    assert!((turned - expected * C32::I).norm() < 2e-6);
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
