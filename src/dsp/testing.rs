//! Seeded signals for unit tests.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::C32;

/// White Gaussian noise of the given mean power.
pub(crate) fn noise(len: usize, power: f32, seed: u64) -> Vec<C32> {
    let mut rng = StdRng::seed_from_u64(seed);
    let mut draw = || rng.sample::<f32, _>(StandardNormal) * (power / 2.0).sqrt();
    (0..len).map(|_| C32::new(draw(), draw())).collect()
}

pub(crate) fn bytes(len: usize, seed: u64) -> Vec<u8> {
    let mut rng = StdRng::seed_from_u64(seed);
    (0..len).map(|_| rng.random()).collect()
}

/// The largest distance between corresponding values.
pub(crate) fn worst_error(got: &[C32], want: &[C32]) -> f32 {
    assert_eq!(got.len(), want.len());
    let errors = got.iter().zip(want).map(|(a, b)| (a - b).norm());
    errors.max_by(f32::total_cmp).unwrap_or(0.0)
}
