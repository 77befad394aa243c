//! The response on every tone, from its values on the columns that pilots visit.

use std::collections::HashMap;
use std::ops::Range;

use super::frequency_smoother::wiener;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, phasor};
use crate::waveform::Layout;

/// The noise that the filters are designed for. They leave an error near -45 dB on a clean channel.
const NOISE: f64 = 3e-4;

/// A Wiener filter over the nearest vector's worth of those columns.
pub(super) struct Interpolator {
    /// For each sounded column: itself, the first value that it reads, and its row of `weights`.
    taps: Vec<[u32; 3]>,
    weights: Vec<[f32; LANES]>,
    /// For each column, the turn of an echo in the middle of the delays.
    turns: Vec<C32>,
    /// The values without that turn.
    re: Aligned<f32>,
    im: Aligned<f32>,
    /// The sum of the weights that the given columns have on themselves.
    pub freedom: f32,
}

impl Interpolator {
    /// For values on `columns`, and echoes within some `delays` in samples.
    pub fn new(layout: &Layout, columns: &[usize], delays: Range<f64>) -> Self {
        let size = layout.fft_size() as f64;
        let (middle, spread) = (
            delays.start.midpoint(delays.end),
            (delays.end - delays.start) / 2.0,
        );
        let (mut rows, mut weights, mut freedom) = (HashMap::new(), Vec::new(), 0.0);
        let mut tap = |column: usize| {
            let above = columns.partition_point(|&at| at < column);
            let first = above
                .saturating_sub(LANES / 2)
                .min(columns.len().saturating_sub(LANES));
            let near = &columns[first..columns.len().min(first + LANES)];
            // Far ones stand in for those that are missing.
            let offsets: [isize; LANES] = std::array::from_fn(|nth| {
                near.get(nth)
                    .map_or(isize::MAX, |&at| at as isize - column as isize)
            });
            let row = *rows.entry(offsets).or_insert_with(|| {
                let mut row = [0.0; LANES];
                row[..near.len()].copy_from_slice(&wiener(
                    &offsets[..near.len()],
                    spread / size,
                    NOISE,
                ));
                weights.push(row);
                weights.len() - 1
            });
            if columns.get(above) == Some(&column) {
                freedom += weights[row][above - first];
            }
            [column, first, row].map(|index| index as u32)
        };
        let turn = |column: usize| phasor(-middle * column as f64 / size);
        Self {
            taps: layout.sounded().map(&mut tap).collect(),
            weights,
            turns: (0..layout.fft_size()).map(turn).collect(),
            re: Aligned::new(columns.len() + LANES),
            im: Aligned::new(columns.len() + LANES),
            freedom,
        }
    }

    /// Fills the sounded columns of `response` from what it holds on the given `columns`.
    pub fn fill(&mut self, columns: &[usize], response: &mut [C32]) {
        for (&column, (re, im)) in columns.iter().zip(self.re.iter_mut().zip(&mut *self.im)) {
            C32 { re: *re, im: *im } = response[column] * self.turns[column].conj();
        }
        vectorized!(|simd| for &[column, first, row] in &self.taps {
            let (column, first) = (column as usize, first as usize);
            let values = Complexes::new(load(simd, &self.re, first), load(simd, &self.im, first));
            let weights = Reals::load_array(simd, &self.weights[row as usize]);
            response[column] = (values * weights).sum() * self.turns[column];
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::worst_error;
    use crate::waveform::Waveform;

    #[test]
    fn echoes_at_both_ends_of_the_longest_guard_are_interpolated() {
        let waveform = Waveform::load("dvb-t").unwrap();
        let (layout, span) = (waveform.layout(), waveform.layout().span());
        let truth =
            |at: usize| phasor(-3.3 * at as f64 / 2048.0) + phasor(-507.0 * at as f64 / 2048.0);
        let want: Vec<C32> = span.clone().map(truth).collect();
        let columns: Vec<usize> = span.clone().step_by(3).collect();
        on_every_level(|| {
            let mut response = vec![C32::ZERO; 2048];
            columns.iter().for_each(|&at| response[at] = truth(at));
            Interpolator::new(layout, &columns, -34.0..546.0).fill(&columns, &mut response);
            let (got, inner) = (&response[span.clone()], 24..want.len() - 24);
            assert!(worst_error(&got[inner.clone()], &want[inner]) < 0.02);
        });
    }
}
