//! A tap that fades as its receiver moves among scatterers (Clarke, 1968).

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::dsp::C32;

/// Enough for the sum's magnitude to be close to Rayleigh's.
const RAYS: usize = 32;
/// The fastest ray turns by at most so many cycles between exact evaluations. A straight line
/// between them is then good to -60 dB.
const CYCLES_PER_STRIDE: f64 = 0.01;
const LONGEST_STRIDE: f64 = 4096.0;

/// A sum of rays of equal power. One that arrives from angle θ is shifted by `doppler` cos θ.
#[derive(Debug, Clone)]
pub(super) struct Fader {
    amplitude: f64,
    doppler: f64,
    /// Samples between exact evaluations.
    stride: usize,
    /// Each ray at the end of this stride, and how it turns in one.
    rays: [(Complex64, Complex64); RAYS],
    /// The gain at the start and at the end of this stride.
    ends: [C32; 2],
    position: usize,
}

impl Fader {
    /// A tap of mean `power`, whose largest shift is `doppler` cycles a sample. It is silent until
    /// it is drawn.
    pub fn new(power: f32, doppler: f64) -> Self {
        Self {
            amplitude: (f64::from(power) / RAYS as f64).sqrt(),
            doppler,
            stride: (CYCLES_PER_STRIDE / doppler).clamp(1.0, LONGEST_STRIDE) as usize,
            rays: Default::default(),
            ends: Default::default(),
            position: 0,
        }
    }

    /// Draws new rays, one in each equal sector of the half circle.
    pub fn redraw(&mut self, random: &mut Xoshiro256PlusPlus) {
        for (sector, ray) in self.rays.iter_mut().enumerate() {
            let angle = PI * (sector as f64 + random.random::<f64>()) / RAYS as f64;
            let cycles = self.doppler * angle.cos() * self.stride as f64;
            let start = Complex64::from_polar(self.amplitude, TAU * random.random::<f64>());
            *ray = (start, Complex64::cis(TAU * cycles));
        }
        // Both ends of the first stride.
        self.advance();
        self.advance();
    }

    /// Adds `delayed`, times the gain of the moment, to `output`.
    pub fn add_echo(&mut self, output: &mut [C32], delayed: &[C32]) {
        for (output, sample) in output.iter_mut().zip(delayed) {
            if self.position == self.stride {
                self.advance();
            }
            let [start, end] = self.ends;
            *output +=
                sample * (start + (end - start) * (self.position as f32 / self.stride as f32));
            self.position += 1;
        }
    }

    fn advance(&mut self) {
        let mut sum = Complex64::ZERO;
        for (ray, turn) in &mut self.rays {
            *ray *= *turn;
            sum += *ray;
        }
        self.ends = [self.ends[1], C32::new(sum.re as f32, sum.im as f32)];
        self.position = 0;
    }
}
