//! Minimises Σ costᵢ |cᵢ| subject to ‖y − A c‖ ≤ ε, by Douglas-Rachford splitting.
//!
//! The norm is simple sample by sample and the constraint tone by tone, so an iteration is two
//! FFTs, and faded tones do not slow it as they would a gradient method. With the state z, it is
//! (Lions and Mercier, 1979; relaxed as by Eckstein and Bertsekas, 1992):
//!
//! ```text
//! c = shrink(z, step × cost)       soft thresholding
//! f = project(2c − z)              the nearest point that meets the constraint
//! z = z + relaxation × (f − c)
//! ```

use crate::compensate::sparse::defaults::Settings;
use crate::compensate::sparse::problem::Problem;
use crate::dsp::simd::*;
use crate::dsp::{C32, Fft};

/// The threshold of a sample of typical cost, over the largest amplitude. It sets only the speed:
/// for `wpal` on 64-QAM at a ratio of 1.5, both 0.015 and 0.15 took about 1.4 times as long.
const STEP: f32 = 0.05;
/// It converges for any value between 0 and 2. On the same link, 1 and 1.95 took 1.3 times as long.
const RELAXATION: f32 = 1.7;
/// The iterations end once ‖f − c‖ is this share of the noise's norm, which is −34 dB.
const AGREEMENT: f32 = 0.02;

pub(super) struct Convex {
    fft: Fft,
    tolerance: f32,
    iterations: usize,
    thresholds: Vec<f32>,
    phases: Vec<C32>,
    /// The splitting's own variable.
    state: Vec<C32>,
    sparse: Vec<C32>,
    /// The reflection of `state` in `sparse`, then its projection on the constraint.
    feasible: Vec<C32>,
    /// What `feasible` leaves of the measurement, before it is projected.
    misfit: Vec<C32>,
    /// The constraint's Lagrange multiplier, kept from one projection to the next.
    multiplier: f32,
}

impl Convex {
    pub fn new(size: usize, settings: &Settings) -> Self {
        let padded = size.next_multiple_of(LANES);
        let zeros = || vec![C32::ZERO; padded];
        Self {
            fft: Fft::new(size),
            tolerance: settings.tolerance,
            iterations: settings.iterations,
            thresholds: vec![0.0; padded],
            phases: zeros(),
            state: zeros(),
            sparse: zeros(),
            feasible: zeros(),
            misfit: zeros(),
            multiplier: 0.0,
        }
    }

    /// With `phases`, each cᵢ is a positive multiple of its phase.
    pub fn minimise(
        &mut self,
        problem: &Problem,
        cost: impl Fn(usize) -> f32,
        phases: Option<&[C32]>,
        clipping: &mut [C32],
    ) {
        let size = problem.size;
        let (mut largest, mut typical, mut total) = (0.0f32, 0.0, f32::MIN_POSITIVE);
        for (sample, correlation) in problem.correlation.iter().enumerate() {
            let energy = correlation.norm_sqr();
            self.thresholds[sample] = cost(sample);
            largest = largest.max(energy);
            typical += energy * self.thresholds[sample].sqrt();
            total += energy;
        }
        let step =
            STEP * largest.sqrt() * problem.sample_noise() / (typical / total).powi(2).max(1e-6);
        self.thresholds
            .iter_mut()
            .for_each(|threshold| *threshold *= step);
        if let Some(phases) = phases {
            self.phases[..size].copy_from_slice(phases);
        }
        self.state.fill(C32::ZERO);
        self.multiplier = 0.0;
        vectorized!(|simd| self.iterate(simd, problem, phases.is_some()));
        clipping.copy_from_slice(&self.sparse[..size]);
    }

    #[inline(always)]
    fn iterate<S: Simd>(&mut self, simd: S, problem: &Problem, phased: bool) {
        let size = problem.size;
        let scale = (size as f32).sqrt().recip();
        let radius = self.tolerance * (problem.count as f32).sqrt();
        let agreement = (AGREEMENT * radius).powi(2) * problem.sample_noise();
        for _ in 0..self.iterations {
            self.shrink(simd, phased, scale);
            self.fft.forward(&mut self.feasible[..size]);
            self.project(simd, problem, radius);
            self.fft.inverse(&mut self.feasible[..size]);
            let mut gap = splat(simd, 0.0);
            for at in vectors(self.state.len()) {
                let feasible = Complexes::load(simd, &self.feasible, at) * splat(simd, scale);
                let step = feasible - Complexes::load(simd, &self.sparse, at);
                gap += step.norm_sqr();
                step.scale_add(
                    splat(simd, RELAXATION),
                    Complexes::load(simd, &self.state, at),
                )
                .store(&mut self.state, at);
            }
            if gap.reduce_sum() < agreement {
                break;
            }
        }
    }

    /// The norm's proximal step, and the reflection in it times `scale`.
    #[inline(always)]
    fn shrink<S: Simd>(&mut self, simd: S, phased: bool, scale: f32) {
        for at in vectors(self.state.len()) {
            let (state, threshold) = (
                Complexes::load(simd, &self.state, at),
                load(simd, &self.thresholds, at),
            );
            let sparse = if phased {
                let phase = Complexes::load(simd, &self.phases, at);
                phase * (state.dot(phase) - threshold).max(0.0)
            } else {
                let length = state.norm_sqr().max(1e-30).sqrt();
                state * ((length - threshold).max(0.0) / length)
            };
            sparse.store(&mut self.sparse, at);
            ((sparse + sparse - state) * splat(simd, scale)).store(&mut self.feasible, at);
        }
    }

    /// Moves the tones in `feasible` to the nearest that meet the constraint for some gain
    /// error. That divides each tone's misfit by 1 + μw, for the μ that leaves a norm of `radius`.
    #[inline(always)]
    fn project<S: Simd>(&mut self, simd: S, problem: &Problem, radius: f32) {
        self.find_misfit(simd, problem);
        // Newton's method on 1/norm, which is nearly linear in μ.
        for _ in 0..20 {
            let (mut energy, mut slope) = (splat(simd, 1e-20), splat(simd, 1e-20));
            for at in vectors(self.misfit.len()) {
                let weight = load(simd, &problem.weights, at);
                let kept = self.kept(simd, weight);
                let term =
                    Complexes::load(simd, &self.misfit, at).norm_sqr() * weight * kept * kept;
                energy += term;
                slope += term * weight * kept;
            }
            let (energy, slope) = (energy.reduce_sum(), slope.reduce_sum());
            let excess = energy.sqrt() / radius - 1.0;
            self.multiplier = (self.multiplier + excess * energy / slope).max(0.0);
            if excess.abs() < 0.05 || (excess < 0.0 && self.multiplier == 0.0) {
                break;
            }
        }
        for at in vectors(self.misfit.len()) {
            let moved = splat(simd, 1.0) - self.kept(simd, load(simd, &problem.weights, at));
            let tones = Complexes::load(simd, &self.feasible, at);
            Complexes::load(simd, &self.misfit, at)
                .scale_add(moved, tones)
                .store(&mut self.feasible, at);
        }
    }

    #[inline(always)]
    fn kept<S: Simd>(&self, simd: S, weight: Reals<S>) -> Reals<S> {
        splat(simd, 1.0) / (weight * self.multiplier + 1.0)
    }

    /// Fills `misfit`, with the gain error that lets the projection move least taken out.
    #[inline(always)]
    fn find_misfit<S: Simd>(&mut self, simd: S, problem: &Problem) {
        let (mut pull, mut norm) = (Complexes::zero(simd), splat(simd, 1e-20));
        for at in vectors(self.misfit.len()) {
            let misfit = Complexes::load(simd, &problem.residual, at)
                - Complexes::load(simd, &self.feasible, at);
            let (reference, weight) = (
                Complexes::load(simd, &problem.reference, at),
                load(simd, &problem.weights, at),
            );
            let weight = weight * self.kept(simd, weight);
            pull = misfit.mul_conj(reference).scale_add(weight, pull);
            norm += reference.norm_sqr() * weight;
            misfit.store(&mut self.misfit, at);
        }
        let gain_error = Complexes::splat(simd, pull.sum() / norm.reduce_sum());
        for at in vectors(self.misfit.len()) {
            let explained = Complexes::load(simd, &problem.reference, at) * gain_error;
            (Complexes::load(simd, &self.misfit, at) - explained).store(&mut self.misfit, at);
        }
    }
}
