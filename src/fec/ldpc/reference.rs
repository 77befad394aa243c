//! Slow decoders to compare with, one check at a time.

use super::LdpcCode;
use super::decoder::{CERTAIN, EXTRA_BITS, Progress, box_plus, soft_bit};

/// The bits of each parity check.
pub(super) fn checks(code: &LdpcCode) -> Vec<Vec<usize>> {
    let z = code.block;
    let mut checks = Vec::new();
    for layer in &code.layers {
        for n in 0..z {
            checks.push(
                layer
                    .iter()
                    .map(|c| c.column * z + (n + c.shift) % z)
                    .collect(),
            );
        }
    }
    checks
}

/// The plain twin of the decoder. Returns whether the checks hold, and the posterior.
pub(super) fn plain(code: &LdpcCode, soft: &[i8], max_iterations: usize) -> (bool, Vec<i16>) {
    let checks = checks(code);
    let mut llrs: Vec<i16> = soft.iter().map(|&s| -i16::from(s) << EXTRA_BITS).collect();
    let mut messages: Vec<Vec<i16>> = checks.iter().map(|bits| vec![0; bits.len()]).collect();
    let failing = |llrs: &[i16]| {
        let sign = |bits: &Vec<usize>| bits.iter().map(|&b| llrs[b].signum()).product::<i16>();
        checks.iter().filter(|bits| sign(bits) != 1).count()
    };
    let mut progress = Progress::new(code);
    for _ in 0..max_iterations {
        if failing(&llrs) == 0 || progress.stalled(failing(&llrs)) {
            break;
        }
        for (bits, messages) in checks.iter().zip(&mut messages) {
            let (mut odd, mut least, mut others) = (false, CERTAIN, CERTAIN);
            for (&bit, message) in bits.iter().zip(&*messages) {
                llrs[bit] -= message;
                odd ^= llrs[bit] < 0;
                others = box_plus(others, llrs[bit].abs().max(least));
                least = least.min(llrs[bit].abs());
            }
            let all = box_plus(others, least);
            for (&bit, message) in bits.iter().zip(messages) {
                let magnitude = if llrs[bit].abs() == least {
                    others
                } else {
                    all
                };
                *message = if odd == (llrs[bit] < 0) {
                    magnitude
                } else {
                    -magnitude
                };
                llrs[bit] += *message;
            }
        }
    }
    (
        failing(&llrs) == 0,
        llrs.into_iter().map(soft_bit).collect(),
    )
}

/// Layered belief propagation in floating point, with no approximation. Takes and returns
/// ln(P(1) / P(0)) for each bit.
pub(super) fn belief_propagation(
    checks: &[Vec<usize>],
    llrs: &[f32],
    iterations: usize,
) -> Vec<f32> {
    // In odds r = P(0) / P(1), the tanh rule needs no logarithm: tanh(ln(r) / 2) = (r - 1) / (r + 1).
    let mut odds: Vec<f64> = llrs.iter().map(|&llr| f64::from(-llr).exp()).collect();
    let mut messages = vec![[1.0; 24]; checks.len()];
    for _ in 0..iterations {
        let holds = |bits: &Vec<usize>| bits.iter().filter(|&&b| odds[b] < 1.0).count() % 2 == 0;
        if checks.iter().all(holds) {
            break;
        }
        for (bits, messages) in checks.iter().zip(&mut messages) {
            let (mut tanh, mut before) = ([0.0; 24], [1.0 - 1e-15; 24]);
            for (n, &bit) in bits.iter().enumerate() {
                odds[bit] /= messages[n];
                tanh[n] = (odds[bit] - 1.0) / (odds[bit] + 1.0);
                before[n + 1] = before[n] * tanh[n];
            }
            let mut after = 1.0;
            for (n, &bit) in bits.iter().enumerate().rev() {
                messages[n] = (1.0 + before[n] * after) / (1.0 - before[n] * after);
                odds[bit] *= messages[n];
                after *= tanh[n];
            }
        }
    }
    odds.iter().map(|odds| -odds.ln() as f32).collect()
}
