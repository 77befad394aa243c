//! Each solver against an answer found another way, with explicit matrices.

use num_complex::Complex64;

use super::*;
use crate::compensate::sparse::dft::Dft;
use crate::compensate::sparse::limiter::Limiter;
use crate::compensate::sparse::{Form, SparseOptions, Weighting};
use crate::dsp::simd::on_every_level;
use crate::dsp::solve::{cholesky, substitute};
use crate::dsp::testing::{noise, worst_error};

/// A few clipped samples, seen on two tones of three through uneven noise.
struct Case {
    problem: Problem,
    envelope: Envelope,
    settings: Settings,
    algorithm: Algorithm,
}

const CLIPPED: [usize; 3] = [2, 7, 8];

impl Case {
    fn new(algorithm: Algorithm, size: usize, noise_power: f32, options: SparseOptions) -> Self {
        let settings = options.settings(algorithm, true).unwrap();
        let (mut problem, mut envelope) = (Problem::new(size), Envelope::new(size, &settings));
        envelope.limiter = Limiter {
            level: 1.3,
            ratio: 1.3,
            spread: 0.1,
        };
        for (n, sample) in noise(size, 1.0, 1).into_iter().enumerate() {
            envelope.directions[n] = sample / sample.norm();
            envelope.magnitudes[n] = if CLIPPED.contains(&n) {
                1.29
            } else {
                1.25 - 0.4 * sample.norm().min(2.0)
            };
        }
        CLIPPED
            .iter()
            .for_each(|&n| problem.residual[n] = envelope.directions[n] * (0.4 + 0.05 * n as f32));
        let mut dft = Dft::new(size);
        dft.forward(&mut problem.residual);
        let (data, noise, fades) = (
            noise(size, 1.0, 2),
            noise(size, 1.0, 3),
            noise(size, 1.0, 4),
        );
        for k in (0..size).filter(|k| k * k % 7 != 1) {
            problem.weights[k] = (0.3 + fades[k].norm_sqr()) / noise_power;
            problem.reference[k] = data[k] * f32::from(settings.fit_gain);
            problem.residual[k] +=
                0.1 * problem.reference[k] + noise[k] / problem.weights[k].sqrt();
        }
        problem.prepare(&mut dft);
        Self {
            problem,
            envelope,
            settings,
            algorithm,
        }
    }

    fn solve(&self) -> Option<Vec<C32>> {
        let mut clipping = vec![C32::ZERO; self.problem.size];
        let mut solver = build(self.algorithm, self.problem.size, &self.settings).unwrap();
        solver
            .solve(&self.problem, &self.envelope, &mut clipping)
            .then_some(clipping)
    }

    /// Tones as a real vector with unit noise on each complex entry.
    fn whiten(&self, tone: impl Fn(usize) -> C32) -> Vec<f64> {
        let whitened = (0..self.problem.size).map(|k| tone(k) * self.problem.weights[k].sqrt());
        whitened
            .flat_map(|value| [value.re.into(), value.im.into()])
            .collect()
    }

    fn column(&self, sample: usize, unit: C32) -> Vec<f64> {
        let size = self.problem.size as f32;
        let turn =
            |k: usize| -std::f32::consts::TAU * (k * sample % self.problem.size) as f32 / size;
        self.whiten(|k| unit * C32::cis(turn(k)) / size.sqrt())
    }

    /// The real unknowns of a support.
    fn unknowns(&self, support: &[usize]) -> Vec<(usize, C32)> {
        let units = |n: usize| {
            self.envelope
                .phases()
                .map_or(vec![C32::ONE, C32::I], |phases| vec![phases[n]])
        };
        support
            .iter()
            .flat_map(|&n| units(n).into_iter().map(move |unit| (n, unit)))
            .collect()
    }

    /// Minimises ‖y − A c − β a‖² + ridge ‖c − mean‖². Returns c, the minimum, and the log
    /// determinant of the normal equations.
    fn fit(&self, support: &[usize], ridge: f64, mean: f64) -> (Vec<C32>, f64, f64) {
        let unknowns = self.unknowns(support);
        let mut columns: Vec<_> = unknowns
            .iter()
            .map(|&(n, unit)| self.column(n, unit))
            .collect();
        if self.settings.fit_gain {
            columns.extend(
                [C32::ONE, C32::I].map(|unit| self.whiten(|k| unit * self.problem.reference[k])),
            );
        }
        let (y, size) = (self.whiten(|k| self.problem.residual[k]), columns.len());
        let prior = |i: usize| if i < unknowns.len() { ridge } else { 0.0 };
        let entry = |i: usize, j: usize| {
            dot(&columns[i], &columns[j]) + if i == j { prior(i) } else { 0.0 }
        };
        let mut normal: Vec<f64> = (0..size * size)
            .map(|at| entry(at / size, at % size))
            .collect();
        let pulls: Vec<f64> = (0..size)
            .map(|i| dot(&columns[i], &y) + prior(i) * mean)
            .collect();
        let mut amplitudes = pulls.clone();
        assert!(cholesky(&mut normal, size));
        substitute(&normal, &mut amplitudes);
        let mut clipping = vec![C32::ZERO; self.problem.size];
        unknowns
            .iter()
            .zip(&amplitudes)
            .for_each(|(&(n, unit), &a)| clipping[n] += unit * a as f32);
        let minimum =
            dot(&y, &y) + unknowns.len() as f64 * ridge * mean * mean - dot(&pulls, &amplitudes);
        (
            clipping,
            minimum,
            (0..size).map(|i| 2.0 * normal[i * size + i].ln()).sum(),
        )
    }

    fn least_squares(&self, support: &[usize]) -> Vec<C32> {
        self.fit(support, 0.0, 0.0).0
    }

    /// The posterior mean over every support of up to five samples.
    fn exhaustive(&self, estimate: impl Fn(&[usize]) -> (Vec<C32>, f64)) -> Vec<C32> {
        let (size, mut total) = (self.problem.size, 0.0);
        let mut sum = vec![Complex64::ZERO; size];
        for set in (0u32..1 << size).filter(|set| set.count_ones() <= 5) {
            let support: Vec<usize> = (0..size).filter(|n| set >> n & 1 == 1).collect();
            let prior: f32 = support
                .iter()
                .map(|&n| self.envelope.log_odds(n, self.envelope.rate()))
                .sum();
            let (clipping, log_likelihood) = estimate(&support);
            let weight = (log_likelihood + f64::from(prior)).exp();
            sum.iter_mut()
                .zip(clipping)
                .for_each(|(sum, c)| *sum += Complex64::new(c.re.into(), c.im.into()) * weight);
            total += weight;
        }
        sum.iter()
            .map(|sum| C32::new((sum.re / total) as f32, (sum.im / total) as f32))
            .collect()
    }

    /// Checks the optimality conditions of min Σ cost |c| subject to ‖y − A c − β a‖² ≤ m.
    fn assert_optimal(&self, clipping: &[C32], cost: impl Fn(usize) -> f32) {
        let mut tones = clipping.to_vec();
        Dft::new(tones.len()).forward(&mut tones);
        let gain_error = self.problem.gain_error(&tones);
        let left = self.whiten(|k| {
            self.problem.residual[k] - tones[k] - gain_error * self.problem.reference[k]
        });
        assert!((dot(&left, &left) / self.problem.count as f64 - 1.0).abs() < 0.06);
        let pull = |n: usize| -> C32 {
            let along = |&(_, unit): &(usize, C32)| unit * dot(&self.column(n, unit), &left) as f32;
            self.unknowns(&[n]).iter().map(along).sum::<C32>() / cost(n)
        };
        let multiplier = pull(CLIPPED[0]).norm();
        for (n, value) in clipping.iter().enumerate() {
            let pull = pull(n) / multiplier;
            if value.norm() > 0.0 {
                assert!(
                    (pull - value / value.norm()).norm() < 0.15,
                    "{n}: {pull} {value}"
                );
            } else {
                let outward = self
                    .envelope
                    .phases()
                    .map_or(pull.norm(), |phases| (pull * phases[n].conj()).re);
                assert!(outward < 1.15, "{n}: {pull}");
            }
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// With and without phases, and with and without the gain as an unknown.
fn variants() -> impl Iterator<Item = SparseOptions> {
    [(false, false), (false, true), (true, false), (true, true)]
        .into_iter()
        .map(|(phase, fit_gain)| SparseOptions {
            phase: Some(phase),
            fit_gain: Some(fit_gain),
            weighting: Some(Weighting::Distance),
            ..SparseOptions::default()
        })
}

#[test]
fn least_squares_matches_a_dense_solve() {
    let support: Vec<usize> = (0..101).filter(|n| n % 5 < 2).collect();
    for options in variants() {
        let case = Case::new(Algorithm::Oracle, 101, 1e-3, options);
        on_every_level(|| {
            let (mut factor, mut clipping) = (Factor::new(101), noise(101, 1.0, 9));
            for support in [&support[..], &CLIPPED] {
                assert!(factor.least_squares(
                    &case.problem,
                    support.iter().copied(),
                    case.envelope.phases(),
                    3.0,
                    &mut clipping
                ));
                assert!(worst_error(&clipping, &case.fit(support, 3.0, 0.0).0) < 1e-3);
            }
        });
    }
}

#[test]
fn evenly_spaced_tones_make_a_singular_system() {
    let mut problem = Problem::new(32);
    (0..32).step_by(4).for_each(|k| problem.weights[k] = 100.0);
    problem.prepare(&mut Dft::new(32));
    let (mut factor, mut clipping) = (Factor::new(32), [C32::ONE; 32]);
    assert!(!factor.least_squares(&problem, [1, 9].into_iter(), None, 0.0, &mut clipping));
    assert_eq!(clipping, [C32::ONE; 32]);
    assert!(factor.least_squares(&problem, [1, 10].into_iter(), None, 0.0, &mut clipping));
}

#[test]
fn l1_and_wpal_meet_their_optimality_conditions() {
    for options in variants() {
        let options = SparseOptions {
            refit: Some(false),
            tolerance: Some(1.0),
            iterations: Some(2000),
            ..options
        };
        let (l1, wpal) = (
            Case::new(Algorithm::L1, 45, 1e-3, options.clone()),
            Case::new(Algorithm::Wpal, 45, 1e-3, options),
        );
        on_every_level(|| {
            l1.assert_optimal(&l1.solve().unwrap(), |_| 1.0);
            wpal.assert_optimal(&wpal.solve().unwrap(), |n| {
                1.3 - wpal.envelope.magnitudes[n]
            });
        });
    }
}

#[test]
fn l1_ls_and_smallest_samples_are_least_squares_on_the_true_support() {
    let options = SparseOptions {
        sparsity: Some(3),
        ..SparseOptions::default()
    };
    let case = Case::new(Algorithm::L1Ls, 45, 1e-3, options.clone());
    assert!(worst_error(&case.solve().unwrap(), &case.least_squares(&CLIPPED)) < 1e-4);
    let mut case = Case::new(Algorithm::SmallestSamples, 45, 1e-3, options);
    CLIPPED
        .iter()
        .for_each(|&n| case.envelope.magnitudes[n] = 0.01);
    assert!(worst_error(&case.solve().unwrap(), &case.least_squares(&CLIPPED)) < 1e-4);
}

#[test]
fn wiht_follows_its_algorithm_1() {
    let case = Case::new(
        Algorithm::Wiht,
        45,
        1e-2,
        SparseOptions {
            form: Form::Paper,
            ..SparseOptions::default()
        },
    );
    let y = case.whiten(|k| case.problem.residual[k]);
    let correlation =
        |n: usize| dot(&case.column(n, C32::ONE), &y).hypot(dot(&case.column(n, C32::I), &y));
    let largest = (0..45).map(correlation).fold(0.0, f64::max);
    let count = (0..45).filter(|&n| correlation(n) >= 0.5 * largest).count();
    let weighted = |n: usize| f64::from(case.envelope.magnitudes[n] - 1.3).exp() * correlation(n);
    let mut support: Vec<usize> = (0..45).collect();
    support.sort_by(|&a, &b| weighted(b).total_cmp(&weighted(a)));
    support.truncate((5 * count).div_ceil(4));
    assert!(worst_error(&case.solve().unwrap(), &case.least_squares(&support)) < 1e-4);
}

/// The pursuits visit few of the supports, but those must carry the posterior: their mean is far
/// nearer to the exhaustive one than the true support's estimate is.
fn assert_near_exhaustive(case: &Case, estimate: impl Fn(&[usize]) -> (Vec<C32>, f64)) {
    let exact = case.exhaustive(&estimate);
    let (error, scale) = (
        worst_error(&case.solve().unwrap(), &exact),
        worst_error(&estimate(&CLIPPED).0, &exact),
    );
    assert!(error < 0.5 * scale + 1e-4, "{error} against {scale}");
}

#[test]
fn fbmp_matches_an_exhaustive_search() {
    for options in variants() {
        let case = Case::new(
            Algorithm::Fbmp,
            13,
            4e-3,
            SparseOptions {
                searches: Some(30),
                ..options
            },
        );
        let (mean, variance) = fbmp::Fbmp::new(13, &case.settings).prior(&case.envelope);
        // Each real unknown has the density exp(−ridge (c − mean)²) √(ridge / π).
        let ridge = if case.settings.phase { 0.5 } else { 1.0 } / f64::from(variance);
        assert_near_exhaustive(&case, |support| {
            let (clipping, minimum, log_determinant) = case.fit(support, ridge, mean.into());
            (
                clipping,
                0.5 * (case.unknowns(support).len() as f64 * ridge.ln() - log_determinant)
                    - minimum,
            )
        });
    }
}

#[test]
fn sabmp_matches_an_exhaustive_search() {
    for options in variants() {
        let case = Case::new(
            Algorithm::Sabmp,
            13,
            4e-3,
            SparseOptions {
                searches: Some(30),
                ..options
            },
        );
        assert_near_exhaustive(&case, |support| {
            let (clipping, minimum, _) = case.fit(support, 0.0, 0.0);
            (clipping, -minimum)
        });
    }
}

#[test]
fn bandlimited_is_kernel_interpolation_with_the_periodic_kernel() {
    const SIZE: usize = 32;
    let options = SparseOptions {
        phase: Some(false),
        fit_gain: Some(false),
        ..SparseOptions::default()
    };
    let mut case = Case::new(Algorithm::BandLimited, SIZE, 1.0, options);
    let in_band = |k: usize| k.min(SIZE - k) <= 8;
    let mut samples = noise(SIZE, 1.0, 5);
    (0..SIZE)
        .filter(|&k| !in_band(k))
        .for_each(|k| samples[k] = C32::ZERO);
    let mut dft = Dft::new(SIZE);
    dft.inverse(&mut samples);
    CLIPPED.iter().for_each(|&n| samples[n] *= 0.5);
    case.envelope.magnitudes = (0..SIZE)
        .map(|n| if CLIPPED.contains(&n) { 1.3 } else { 0.5 })
        .collect();
    case.problem.residual.copy_from_slice(&samples);
    dft.forward(&mut case.problem.residual);
    case.problem.weights = (0..SIZE)
        .map(|k| if in_band(k) { 0.0 } else { 1e6 })
        .collect();
    case.problem.prepare(&mut dft);
    let clipping = case.solve().unwrap();

    let kernel = |m: usize, n: usize| -> f64 {
        (-8..=8)
            .map(|k| {
                (std::f64::consts::TAU * f64::from(k) * (m as f64 - n as f64) / SIZE as f64).cos()
            })
            .sum()
    };
    let known: Vec<usize> = (0..SIZE).filter(|n| !CLIPPED.contains(n)).collect();
    let pairs = known
        .iter()
        .flat_map(|&m| known.iter().map(move |&n| (m, n)));
    let mut matrix: Vec<f64> = pairs
        .map(|(m, n)| kernel(m, n) + 1e-5 * f64::from(m == n))
        .collect();
    let mut alpha: Vec<f64> = known.iter().map(|&n| samples[n].re.into()).collect();
    assert!(cholesky(&mut matrix, known.len()));
    substitute(&matrix, &mut alpha);
    for m in CLIPPED {
        let interpolated: f64 = known
            .iter()
            .zip(&alpha)
            .map(|(&n, alpha)| alpha * kernel(m, n))
            .sum();
        assert!(((samples[m] - clipping[m]).re - interpolated as f32).abs() < 1e-3);
    }
}
