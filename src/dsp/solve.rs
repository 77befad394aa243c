//! Symmetric and Hermitian systems.

use num_complex::Complex64;

use super::simd::vectorized;

/// Replaces the lower triangle of the `size` by `size` row-major `matrix` with its Cholesky
/// factor. Returns false if the matrix is not positive definite.
pub(crate) fn cholesky(matrix: &mut [f64], size: usize) -> bool {
    for i in 0..size {
        for j in 0..=i {
            let (row, pivot_row) = (&matrix[i * size..][..j], &matrix[j * size..][..j]);
            let known: f64 = row.iter().zip(pivot_row).map(|(a, b)| a * b).sum();
            let rest = matrix[i * size + j] - known;
            matrix[i * size + j] = if j < i {
                rest / matrix[j * size + j]
            } else if rest > 1e-13 * matrix[i * size + i] {
                rest.sqrt()
            } else {
                return false;
            };
        }
    }
    true
}

/// Replaces `values` with the solution of the system whose [`cholesky`] factor is given.
pub(crate) fn substitute(factor: &[f64], values: &mut [f64]) {
    let size = values.len();
    for i in 0..size {
        let known: f64 = (0..i).map(|j| factor[i * size + j] * values[j]).sum();
        values[i] = (values[i] - known) / factor[i * size + i];
    }
    for i in (0..size).rev() {
        let known: f64 = (i + 1..size)
            .map(|j| factor[j * size + i] * values[j])
            .sum();
        values[i] = (values[i] - known) / factor[i * size + i];
    }
}

/// Replaces the lower triangle of a row-major `matrix` with that of its inverse, by sweeping each pivot
/// (Goodnight, 1979). `column` is scratch as long as a row. Returns false unless it is positive definite.
pub(crate) fn invert(matrix: &mut [f64], column: &mut [f64]) -> bool {
    let size = column.len();
    vectorized!(|_simd| {
        for k in 0..size {
            for (i, entry) in column.iter_mut().enumerate() {
                *entry = matrix[i.max(k) * size + i.min(k)];
            }
            let inverse = column[k].recip();
            if !(inverse > 0.0 && inverse.is_finite()) {
                return false;
            }
            for (i, row) in matrix.chunks_exact_mut(size).enumerate() {
                // Whole vectors: what spills into the upper triangle is never read.
                let (factor, len) = (column[i] * inverse, (i + 1).next_multiple_of(8).min(size));
                for (entry, other) in row[..len].iter_mut().zip(&column[..len]) {
                    *entry -= factor * other;
                }
            }
            for (i, entry) in column.iter().enumerate() {
                matrix[i.max(k) * size + i.min(k)] = entry * inverse;
            }
            matrix[k * size + k] = -inverse;
        }
        matrix.iter_mut().for_each(|entry| *entry = -*entry);
        true
    })
}

/// Solves a positive definite Hermitian system, given by the lower triangle of a row-major
/// `matrix`, as a real one of twice the size. Unlike the functions above, it allocates.
pub(crate) fn solve_hermitian(
    matrix: &[Complex64],
    values: &[Complex64],
) -> Option<Vec<Complex64>> {
    let size = values.len();
    let mut real = vec![0.0; 4 * size * size];
    for i in 0..size {
        let (upper, lower) = real[4 * i * size..].split_at_mut(2 * size);
        for (j, entry) in matrix[i * size..][..=i].iter().enumerate() {
            upper[2 * j..][..2].copy_from_slice(&[entry.re, -entry.im]);
            lower[2 * j..][..2].copy_from_slice(&[entry.im, entry.re]);
        }
    }
    let mut solution = values.to_vec();
    cholesky(&mut real, 2 * size).then(|| {
        substitute(&real, bytemuck::cast_slice_mut(&mut solution));
        solution
    })
}

/// Replaces `values` with the solution of a positive definite Toeplitz system, given by its first
/// `column`, by Levinson's recursion. `forward` is scratch of the same length.
pub(crate) fn solve_toeplitz(
    column: &[Complex64],
    values: &mut [Complex64],
    forward: &mut [Complex64],
) {
    forward.fill(Complex64::ZERO);
    forward[0] = column[0].inv();
    values[0] *= forward[0];
    for n in 1..values.len() {
        let last_row = |vector: &[Complex64]| -> Complex64 {
            let row = column[1..=n].iter().rev();
            row.zip(vector).map(|(a, b)| a * b).sum()
        };
        let (error, lack) = (last_row(forward), values[n] - last_row(values));
        let scale = (1.0 - error.norm_sqr()).recip();
        for low in 0..=n / 2 {
            let (a, b) = (forward[low], forward[n - low]);
            forward[low] = (a - error * b.conj()) * scale;
            forward[n - low] = (b - error * a.conj()) * scale;
        }
        values[n] = Complex64::ZERO;
        for (value, backward) in values.iter_mut().zip(forward[..=n].iter().rev()) {
            *value += lack * backward.conj();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_known_system() {
        let mut matrix = [4.0, 2.0, 0.0, 2.0, 5.0, 1.0, 0.0, 1.0, 3.0];
        let mut values = [0.0, -5.0, 7.0];
        assert!(cholesky(&mut matrix, 3));
        substitute(&matrix, &mut values);
        for (got, want) in values.iter().zip([1.0, -2.0, 3.0]) {
            assert!((got - want).abs() < 1e-12);
        }
    }

    #[test]
    fn the_inverse_solves_what_substitution_does() {
        let entry =
            |at: usize| 0.7f64.powi((at / 11).abs_diff(at % 11) as i32) + f64::from(at == 0);
        let [mut inverse, mut factor]: [Vec<f64>; 2] =
            [0; 2].map(|_| (0..121).map(entry).collect());
        assert!(invert(&mut inverse, &mut [0.0; 11]) && cholesky(&mut factor, 11));
        for i in 0..11 {
            let mut column: Vec<f64> = (0..11).map(|j| f64::from(i == j)).collect();
            substitute(&factor, &mut column);
            assert!((0..=i).all(|j| (inverse[11 * i + j] - column[j]).abs() < 1e-12));
        }
    }

    #[test]
    fn solves_a_known_hermitian_system() {
        let c = Complex64::new;
        let matrix = [c(2.0, 0.0), Complex64::ZERO, c(1.0, 1.0), c(3.0, 0.0)];
        let got = solve_hermitian(&matrix, &[c(3.0, 1.0), c(1.0, 4.0)]).unwrap();
        assert!((got[0] - 1.0).norm() < 1e-12 && (got[1] - Complex64::I).norm() < 1e-12);
    }

    #[test]
    fn levinsons_recursion_agrees_with_cholesky() {
        let entry = |lag: usize| Complex64::from_polar(0.8f64.powi(lag as i32), 0.7 * lag as f64);
        let column: Vec<_> = (0..9).map(entry).collect();
        let matrix: Vec<_> = (0..81usize)
            .map(|at| entry((at / 9).saturating_sub(at % 9)))
            .collect();
        let mut values: Vec<_> = (0..9).map(|n| Complex64::cis(f64::from(n * n))).collect();
        let want = solve_hermitian(&matrix, &values).unwrap();
        solve_toeplitz(&column, &mut values, &mut [Complex64::ZERO; 9]);
        assert!(values.iter().zip(want).all(|(a, b)| (a - b).norm() < 1e-9));
    }

    #[test]
    fn refuses_a_singular_system() {
        assert!(!cholesky(&mut [1.0, 2.0, 2.0, 4.0], 2));
    }
}
