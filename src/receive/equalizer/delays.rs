//! Fits a response with echoes that lie within known delays.

use std::ops::{Range, RangeInclusive};

use num_complex::Complex64;

use crate::dsp::solve::solve_toeplitz;
use crate::dsp::{C32, Fft};
use crate::waveform::Layout;

/// The ridge on the normal equations, over their diagonal. It costs an error near -60 dB, and is
/// well above the rounding of single floats.
const RIDGE: f64 = 1e-5;

/// The taps that are kept on either side of those that the values need.
const MARGIN: isize = 2;

/// Weighted least squares for taps half a sample apart, which can stand for any delay between them.
pub(crate) struct DelayFit {
    fft: Fft,
    /// The taps' places in `spectrum`, which has twice the symbol's length and repeats.
    taps: Range<isize>,
    spectrum: Vec<C32>,
    /// The normal equations: a column of their Toeplitz matrix, their right side, and scratch.
    system: [Vec<Complex64>; 3],
}

impl DelayFit {
    /// For `delays` in samples.
    pub fn new(layout: &Layout, delays: &RangeInclusive<f64>) -> Self {
        let len = 2 * layout.fft_size();
        let first = (2.0 * delays.start()).floor() as isize - 1;
        let taps = first..((2.0 * delays.end()).ceil() as isize + 2).min(first + len as isize);
        Self {
            fft: Fft::new(len),
            spectrum: vec![C32::ZERO; len],
            system: std::array::from_fn(|_| vec![Complex64::ZERO; taps.len()]),
            taps,
        }
    }

    /// Replaces `response` on the sounded tones. `weight` gives the precision of a column's value.
    pub fn fit(
        &mut self,
        layout: &Layout,
        response: &mut [C32],
        weight: impl Fn(usize, C32) -> f32,
    ) {
        if self.solve(layout, self.taps.clone(), response, weight) {
            self.write(layout, response);
        }
    }

    /// The same with the delays `shifted` by some samples, and then narrowed as far as the values
    /// allow. A value of weight 1 has the `variance`. Returns the fit's degrees of freedom.
    pub fn fit_narrowest(
        &mut self,
        (layout, shift): (&Layout, isize),
        response: &mut [C32],
        (weights, variance): (&[f32], f32),
    ) -> f32 {
        let count = weights.iter().filter(|&&weight| weight > 0.0).count() as f32;
        let freedom = |taps: &Range<isize>| {
            (taps.len() * layout.sounded_count()) as f32 / (2 * layout.fft_size()) as f32 + 1.0
        };
        let mut taps = self.taps.start + 2 * shift..self.taps.end + 2 * shift;
        let mut step = taps.len() as isize / 2;
        while step >= 2 {
            for (early, late) in [(step, 0), (0, step)] {
                let fewer = taps.start + early..taps.end - late;
                if fewer.len() > 2
                    && self.solve(layout, fewer.clone(), response, |at, _| weights[at])
                {
                    let error =
                        |at: usize| (response[at] - self.spectrum[at]).norm_sqr() * weights[at];
                    // A sum of so many exponentials, with three of its deviations.
                    let left = (count - freedom(&fewer)).max(1.0);
                    if layout.sounded().map(error).sum::<f32>()
                        < variance * (left + 3.0 * left.sqrt())
                    {
                        taps = fewer;
                    }
                }
            }
            step /= 2;
        }
        // An echo just beyond the taps is fitted between the values, but not beyond the outermost.
        let (whole, middle) = (self.taps.len() as isize, taps.start.midpoint(taps.end));
        let taps = (taps.start - MARGIN).max(middle - whole / 2)
            ..(taps.end + MARGIN).min(middle + whole / 2);
        if self.solve(layout, taps.clone(), response, |at, _| weights[at]) {
            self.write(layout, response);
        }
        freedom(&taps).min(count)
    }

    fn write(&self, layout: &Layout, response: &mut [C32]) {
        for (at, value) in response.iter_mut().enumerate().take(layout.fft_size()) {
            *value = self.spectrum[at] * layout.sounded_mask[at];
        }
    }

    /// Leaves in [`Self::spectrum`] the response of some `places` that fits best, unless no value has
    /// any weight.
    fn solve(
        &mut self,
        layout: &Layout,
        places: Range<isize>,
        response: &[C32],
        weight: impl Fn(usize, C32) -> f32,
    ) -> bool {
        let len = self.spectrum.len();
        let [column, taps, scratch] = self.system.each_mut().map(|it| &mut it[..places.len()]);
        let first = places.start.rem_euclid(len as isize) as usize;
        for (sums, is_weighted_sum) in [(&mut *column, false), (&mut *taps, true)] {
            self.spectrum.fill(C32::ZERO);
            for at in layout.sounded() {
                let value = if is_weighted_sum {
                    response[at]
                } else {
                    C32::ONE
                };
                self.spectrum[at] = value * weight(at, response[at]);
            }
            self.fft.inverse(&mut self.spectrum);
            let first = if is_weighted_sum { first } else { 0 };
            for (sum, value) in sums
                .iter_mut()
                .zip(self.spectrum.iter().cycle().skip(first))
            {
                *sum = Complex64::new(value.re.into(), value.im.into());
            }
        }
        if !column[0].re.is_normal() {
            return false;
        }
        column[0] = (column[0].re * (1.0 + RIDGE)).into();
        solve_toeplitz(column, taps, scratch);
        self.spectrum.fill(C32::ZERO);
        for (at, tap) in (first..).zip(taps) {
            self.spectrum[at % len] = C32::new(tap.re as f32, tap.im as f32);
        }
        self.fft.forward(&mut self.spectrum);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::phasor;
    use crate::dsp::testing::worst_error;

    #[test]
    fn echoes_between_samples_are_found_from_every_sixth_tone() {
        let layout = Layout::new(1024, 0, (206..818).collect(), Vec::new(), Vec::new());
        let truth =
            |at: usize| phasor(2.7 * at as f64 / 1024.0) + phasor(-69.4 * at as f64 / 1024.0);
        let is_pilot = |at: usize| f32::from(at % 6 == 2);
        let mut response: Vec<C32> = (0..1024).map(|at| truth(at) * is_pilot(at)).collect();
        DelayFit::new(&layout, &(-3.0..=70.0)).fit(&layout, &mut response, |at, _| is_pilot(at));
        let want: Vec<C32> = (206..812).map(truth).collect();
        assert!(worst_error(&response[206..812], &want) < 0.02);
    }
}
