//! Finds a piece of the input in the output, whatever their carriers.

use std::ops::Range;

use super::energy;
use crate::dsp::{C32, Fft};

/// Clocks that are 100 ppm apart slip by under a sample from a piece's middle to its end.
const PIECE: usize = 1 << 14;
/// The output may hold only some of the input, so pieces are tried all along it.
const PIECES: usize = 8;
/// The carrier is measured so many times more finely than a piece resolves it.
const PADDING: usize = 16;

pub(super) struct Match {
    pub piece: Range<usize>,
    /// How late the output is there, in samples, and its carrier in cycles per sample.
    pub lag: isize,
    pub carrier: f64,
}

/// `bandwidth` is the share of the rate that the input fills.
pub(super) fn acquire(input: &[C32], output: &[C32], bandwidth: f64) -> Match {
    let step = bandwidth.recip().round().min(64.0) as usize;
    let len = PIECE.min(input.len());
    let size = (len + output.len()).next_power_of_two();
    let mut fft = Fft::new(size);
    let mut heard = turns(output, step, size);
    fft.forward(&mut heard);
    let count = input.len().div_ceil(len).min(PIECES);
    let trial = |index: usize| {
        let start = (input.len() - len) * index / (count - 1).max(1);
        let mut correlation = turns(&input[start..start + len], step, size);
        fft.forward(&mut correlation);
        for (product, heard) in correlation.iter_mut().zip(&heard) {
            *product = product.conj() * heard;
        }
        fft.inverse(&mut correlation);
        let (at, strength) = strongest(&correlation);
        let place = at as isize - if at < output.len() { 0 } else { size as isize };
        (strength, start, place - start as isize)
    };
    let best = (0..count).map(trial).max_by(|a, b| a.0.total_cmp(&b.0));
    let (_, start, lag) = best.unwrap_or_default();

    let product = |n: usize| Some(output.get(n.checked_add_signed(lag)?)? * input[n].conj());
    let mut line: Vec<_> = (start..start + len)
        .map(|n| product(n).unwrap_or_default())
        .collect();
    line.resize(PADDING * PIECE, C32::ZERO);
    Fft::new(line.len()).forward(&mut line);
    Match {
        piece: start..start + len,
        lag,
        carrier: (strongest(&line).0 as f64 / line.len() as f64 + 0.5).fract() - 0.5,
    }
}

/// The products of samples a `step` apart, which a carrier offset turns all alike. They are given no
/// mean and unit energy, and padded to `size`.
fn turns(signal: &[C32], step: usize, size: usize) -> Vec<C32> {
    let scale = (signal.len() as f64 / energy(signal).max(f64::MIN_POSITIVE)).sqrt() as f32;
    let pairs = signal.iter().zip(&signal[step..]);
    let mut products: Vec<_> = pairs
        .map(|(early, late)| late * scale * (early * scale).conj())
        .collect();
    let (mean, norm) = (
        super::mean(&products),
        energy(&products).sqrt().max(1.0) as f32,
    );
    products
        .iter_mut()
        .for_each(|product| *product = (*product - mean) / norm);
    products.resize(size, C32::ZERO);
    products
}

fn strongest(values: &[C32]) -> (usize, f32) {
    let powers = values.iter().map(C32::norm_sqr).enumerate();
    powers
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or_default()
}
