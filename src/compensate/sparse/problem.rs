//! The measurement that joins tone selection to the solvers.

use super::dft::Dft;
use crate::dsp::C32;
use crate::dsp::simd::LANES;

/// Find the sparse c in `residual` = F c + β `reference` + noise, on tones of non-zero weight.
///
/// The gain error β is not in the papers. An equalizer that has scaled the tones by the data's
/// gain leaves every sample slightly too large, and that error is not sparse.
pub(super) struct Problem {
    /// The number of samples. The three vectors below are padded past it with zeros.
    pub size: usize,
    /// One over each tone's noise variance, or zero if it is not measured: the diagonal of W.
    pub weights: Vec<f32>,
    pub residual: Vec<C32>,
    /// What each tone is taken to have carried, or zero if the gain is known.
    pub reference: Vec<C32>,
    /// The number of measured tones.
    pub count: usize,
    /// The first column of the circulant Fᴴ W F, twice over so that any column is a slice of it.
    pub gram: Vec<C32>,
    /// Fᴴ W `residual`.
    pub correlation: Vec<C32>,
    /// How each sample correlates with a gain error: Fᴴ W a, where a is `reference` scaled to unit weighted norm.
    pub gain_link: Vec<C32>,
    /// How the measurement does: aᴴ W `residual`.
    pub gain_pull: C32,
    /// The weighted energy of `residual` that β does not explain.
    pub energy: f32,
}

impl Problem {
    pub fn new(size: usize) -> Self {
        let padded = size.next_multiple_of(LANES);
        Self {
            size,
            weights: vec![0.0; padded],
            residual: vec![C32::ZERO; padded],
            reference: vec![C32::ZERO; padded],
            count: 0,
            gram: vec![C32::ZERO; 2 * size],
            correlation: vec![C32::ZERO; size],
            gain_link: vec![C32::ZERO; size],
            gain_pull: C32::ZERO,
            energy: 0.0,
        }
    }

    /// Works out the other fields from `weights`, `residual` and `reference`.
    pub fn prepare(&mut self, dft: &mut Dft) {
        let (mut norm, mut pull, mut energy) = (f32::MIN_POSITIVE, C32::ZERO, 0.0);
        let root = (self.size as f32).sqrt().recip();
        for k in 0..self.size {
            let (weight, residual, reference) =
                (self.weights[k], self.residual[k], self.reference[k]);
            self.gram[k] = C32::from(weight * root);
            self.correlation[k] = weight * residual;
            self.gain_link[k] = weight * reference;
            norm += weight * reference.norm_sqr();
            pull += weight * residual * reference.conj();
            energy += weight * residual.norm_sqr();
        }
        let scale = norm.sqrt().recip();
        self.gain_link.iter_mut().for_each(|link| *link *= scale);
        self.gain_pull = pull * scale;
        self.energy = energy - self.gain_pull.norm_sqr();
        self.count = self.weights.iter().filter(|&&weight| weight > 0.0).count();
        dft.inverse(&mut self.gram[..self.size]);
        self.gram.copy_within(..self.size, self.size);
        dft.inverse(&mut self.correlation);
        dft.inverse(&mut self.gain_link);
    }

    /// The β that fits best once the clipping's tones are known.
    pub fn gain_error(&self, clipping: &[C32]) -> C32 {
        let (mut norm, mut pull) = (f32::MIN_POSITIVE, C32::ZERO);
        for (k, clipping) in clipping.iter().enumerate() {
            norm += self.weights[k] * self.reference[k].norm_sqr();
            pull += self.weights[k] * (self.residual[k] - clipping) * self.reference[k].conj();
        }
        pull / norm
    }

    /// Roughly the variance that fitting `clipping` to noisy tones adds to a tone. On measured
    /// tones it replaces noise, so only the others count.
    pub fn error_variance(&self, clipping: &[C32]) -> f32 {
        let fitted = clipping
            .iter()
            .filter(|value| value.norm_sqr() > self.sample_noise())
            .count();
        let size = self.size as f32;
        self.sample_noise() * fitted as f32 / size * (1.0 - self.count as f32 / size)
    }

    /// The variance with which a lone clipped sample is measured.
    pub fn sample_noise(&self) -> f32 {
        self.gram[0].re.recip()
    }
}
