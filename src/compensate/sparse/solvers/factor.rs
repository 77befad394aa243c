//! A Cholesky factor of the normal equations that grows by one sample at a time.

use crate::compensate::sparse::problem::Problem;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32};

/// Candidates are updated this many at a time: two vectors hide the latency of one.
const BLOCK: usize = 2 * LANES;
/// Bounds time and memory on the largest symbols.
const LARGEST_SUPPORT: usize = 2048;
/// A column with less than this share of its energy outside the support's span counts as linearly
/// dependent. Fitting it would amplify the noise by 40 dB.
const SINGULAR: f32 = 1e-4;

/// Solves (Aᴴ A + ridge) c = Aᴴ y on a growing support, where A is the weighted measurement
/// with the gain error projected out. With phases given, c is real and A includes them.
///
/// A candidate's *pull* is its column's correlation with the residual, and its *pivot* is the
/// energy of that column outside the support's span. Adding the candidate lowers the residual's
/// energy by |pull|² / pivot, as in orthogonal least squares.
pub(super) struct Factor {
    real: bool,
    /// The samples that may join the support. The next four vectors are padded past them.
    candidates: Vec<usize>,
    /// The phase of each one's unknown.
    directions: Vec<C32>,
    gain_links: Vec<C32>,
    /// For each candidate, its column's energy outside the span of the support, plus the ridge.
    pub pivots: Vec<f32>,
    /// For each candidate, its column's product with what the support leaves of y.
    pub pulls: Vec<C32>,
    least_pivot: f32,
    /// The candidates that have joined, in order.
    pub support: Vec<usize>,
    /// L⁻¹ Aᴴ y: its first k entries solve the first k members' problem.
    pub coordinates: Vec<C32>,
    /// The columns of L, each with a row for every candidate.
    re: Aligned<f32>,
    im: Aligned<f32>,
    /// The row of L for the candidate that is joining.
    row: Vec<C32>,
    /// Its column of Fᴴ W F.
    gram: Vec<C32>,
}

impl Factor {
    pub fn new(size: usize) -> Self {
        let padded = size.next_multiple_of(BLOCK);
        let entries = size.min(LARGEST_SUPPORT) * (padded + LANES);
        Self {
            real: false,
            candidates: Vec::with_capacity(size),
            directions: vec![C32::ZERO; padded],
            gain_links: vec![C32::ZERO; padded],
            pivots: vec![0.0; padded],
            pulls: vec![C32::ZERO; padded],
            least_pivot: 0.0,
            support: Vec::with_capacity(size),
            coordinates: Vec::with_capacity(size),
            re: Aligned::new(entries),
            im: Aligned::new(entries),
            row: Vec::with_capacity(size),
            gram: vec![C32::ZERO; padded],
        }
    }

    /// Starts from an empty support that may grow among `samples`.
    pub fn begin(
        &mut self,
        problem: &Problem,
        samples: impl Iterator<Item = usize>,
        phases: Option<&[C32]>,
        ridge: f32,
    ) {
        self.real = phases.is_some();
        self.least_pivot = SINGULAR * problem.gram[0].re;
        self.candidates.clear();
        self.candidates.extend(samples);
        self.support.clear();
        self.coordinates.clear();
        for (at, &sample) in self.candidates.iter().enumerate() {
            let direction = phases.map_or(C32::ONE, |phases| phases[sample]);
            let gain_link = problem.gain_link[sample];
            let pull =
                (problem.correlation[sample] - gain_link * problem.gain_pull) * direction.conj();
            (self.directions[at], self.gain_links[at]) = (direction, gain_link);
            self.pivots[at] = problem.gram[0].re - gain_link.norm_sqr() + ridge;
            self.pulls[at] = if self.real { pull.re.into() } else { pull };
        }
        let padding = self.candidates.len()..self.width();
        self.gram[padding.clone()].fill(C32::ZERO);
        self.gain_links[padding].fill(C32::ZERO);
    }

    /// The largest support that the measurement can determine.
    pub fn capacity(&self, problem: &Problem) -> usize {
        let unknowns = if self.real {
            2 * problem.count
        } else {
            problem.count
        };
        unknowns.min(self.candidates.len()).min(LARGEST_SUPPORT)
    }

    /// A pivot must exceed this for its candidate to join. Members of the support do not.
    pub fn least_pivot(&self) -> f32 {
        self.least_pivot
    }

    /// The candidates, with their padding.
    fn width(&self) -> usize {
        self.candidates.len().next_multiple_of(BLOCK)
    }

    /// An odd number of cache lines, so that a row of L spreads over the whole cache.
    fn stride(&self) -> usize {
        self.width() + LANES
    }

    /// Adds a candidate to the support. Those before `first` can no longer join.
    pub fn add(&mut self, problem: &Problem, joining: usize, first: usize) {
        vectorized!(|simd| self.add_with(simd, problem, joining, first - first % BLOCK));
    }

    #[inline(always)]
    fn add_with<S: Simd>(&mut self, simd: S, problem: &Problem, joining: usize, first: usize) {
        let stride = self.stride();
        let start = self.support.len() * stride;
        self.write_gram_column(simd, problem, joining, first);
        self.row.clear();
        let (re, im, real) = (&*self.re, &*self.im, self.real);
        let places = (joining..start).step_by(stride);
        self.row.extend(places.map(|at| entry(re, im, real, at)));
        for block in (first..self.width()).step_by(BLOCK) {
            if self.real {
                subtract_real(simd, &mut self.re[block..], stride, &self.row);
            } else {
                subtract_complex(
                    simd,
                    &mut self.re[block..],
                    &mut self.im[block..],
                    stride,
                    &self.row,
                );
            }
        }
        let root = self.pivots[joining].sqrt();
        let (scale, coordinate) = (root.recip(), self.pulls[joining] / root);
        for at in (first..self.width()).step_by(LANES) {
            let im = if self.real {
                splat(simd, 0.0)
            } else {
                load(simd, &self.im, start + at)
            };
            let entry = Complexes::new(load(simd, &self.re, start + at), im) * scale;
            self.store(entry, start + at);
            store(
                load(simd, &self.pivots, at) - entry.norm_sqr(),
                &mut self.pivots,
                at,
            );
            let pull =
                Complexes::load(simd, &self.pulls, at) - entry * Complexes::splat(simd, coordinate);
            pull.store(&mut self.pulls, at);
        }
        (self.re[start + joining], self.pivots[joining]) = (root, 0.0);
        self.support.push(joining);
        self.coordinates.push(coordinate);
    }

    /// Starts the next column of L as a column of Aᴴ A.
    #[inline(always)]
    fn write_gram_column<S: Simd>(
        &mut self,
        simd: S,
        problem: &Problem,
        joining: usize,
        first: usize,
    ) {
        let column = &problem.gram[problem.size - self.candidates[joining]..];
        for (entry, &sample) in self.gram[first..].iter_mut().zip(&self.candidates[first..]) {
            *entry = column[sample];
        }
        let start = self.support.len() * self.stride();
        let gain_link = Complexes::splat(simd, self.gain_links[joining]);
        let direction = Complexes::splat(simd, self.directions[joining]);
        for at in (first..self.width()).step_by(LANES) {
            let entry = Complexes::load(simd, &self.gram, at)
                - Complexes::load(simd, &self.gain_links, at).mul_conj(gain_link);
            self.store(
                (entry * direction).mul_conj(Complexes::load(simd, &self.directions, at)),
                start + at,
            );
        }
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, entries: Complexes<S>, at: usize) {
        store(entries.re, &mut self.re, at);
        if !self.real {
            store(entries.im, &mut self.im, at);
        }
    }

    /// Adds the solution for `coordinates` to `clipping`, using them up.
    pub fn finish(&mut self, clipping: &mut [C32]) {
        let (stride, re, im) = (self.stride(), &*self.re, &*self.im);
        for (k, &member) in self.support.iter().enumerate().rev() {
            let later = self.support[k + 1..].iter().zip(&self.coordinates[k + 1..]);
            let known: C32 = later
                .map(|(&other, amplitude)| {
                    entry(re, im, self.real, k * stride + other).conj() * amplitude
                })
                .sum();
            self.coordinates[k] = (self.coordinates[k] - known) / re[k * stride + member];
            clipping[self.candidates[member]] += self.coordinates[k] * self.directions[member];
        }
    }

    /// Sets `clipping` to the best fit on `samples`. False, with no change, if it is singular.
    pub fn least_squares(
        &mut self,
        problem: &Problem,
        samples: impl Iterator<Item = usize>,
        phases: Option<&[C32]>,
        ridge: f32,
        clipping: &mut [C32],
    ) -> bool {
        self.begin(problem, samples, phases, ridge);
        if self.candidates.len() > self.capacity(problem) {
            return false;
        }
        for candidate in 0..self.candidates.len() {
            if self.pivots[candidate] <= self.least_pivot {
                return false;
            }
            self.add(problem, candidate, candidate);
        }
        clipping.fill(C32::ZERO);
        self.finish(clipping);
        true
    }
}

#[inline(always)]
fn entry(re: &[f32], im: &[f32], real: bool, at: usize) -> C32 {
    C32::new(re[at], if real { 0.0 } else { im[at] })
}

/// From one block of the column after those that `row` spans, subtracts them weighted by `row`.
#[inline(always)]
fn subtract_real<S: Simd>(simd: S, columns: &mut [f32], stride: usize, row: &[C32]) {
    let last = row.len() * stride;
    let (mut low, mut high) = (load(simd, columns, last), load(simd, columns, last + LANES));
    for (column, weight) in columns.chunks(stride).zip(row) {
        let weight = splat(simd, -weight.re);
        low = load(simd, column, 0).mul_add(weight, low);
        high = load(simd, column, LANES).mul_add(weight, high);
    }
    store(low, columns, last);
    store(high, columns, last + LANES);
}

/// The same with complex columns, and the conjugate of `row`.
#[inline(always)]
fn subtract_complex<S: Simd>(simd: S, re: &mut [f32], im: &mut [f32], stride: usize, row: &[C32]) {
    let mut sums = [Complexes::zero(simd); 2];
    for ((re, im), &weight) in re.chunks(stride).zip(im.chunks(stride)).zip(row) {
        for (sum, at) in sums.iter_mut().zip([0, LANES]) {
            let (re, im) = (load(simd, re, at), load(simd, im, at));
            sum.re = im.mul_add(weight.im, re.mul_add(weight.re, sum.re));
            sum.im = re.mul_add(-weight.im, im.mul_add(weight.re, sum.im));
        }
    }
    for (sum, at) in sums.into_iter().zip([0, LANES]) {
        let at = at + row.len() * stride;
        store(load(simd, re, at) - sum.re, re, at);
        store(load(simd, im, at) - sum.im, im, at);
    }
}
