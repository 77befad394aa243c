//! Refits the channel from every tone, once there are decisions to compare them with.

use std::f64::consts::TAU;

use super::alamouti::second_tones;
use super::delays::DelayFit;
use super::fit::{ChannelFit, Given, ramp, time};
use super::frequency_smoother::FrequencySmoother;
use super::motion::MotionFitter;
use super::pilots::drift_prior;
use super::time_smoother::TimeSmoother;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid};
use crate::receive::{Estimate, PosteriorVariance};
use crate::waveform::{Dimensions, Layout, SecondAntenna};

/// What one row says, as sums over its tones weighted by their precision.
#[derive(Clone, Copy, Debug, Default)]
struct RowSums {
    /// Of the tone times the conjugate of the expected one.
    product: C32,
    /// Of the expected tone's power.
    power: f32,
    /// Of the phase error times the tone's number.
    tilt: f32,
}

/// What the tones say of the channel.
#[derive(Default)]
pub(crate) struct Sums {
    rows: Vec<RowSums>,
    /// The like sums down each column. The products' real parts come first, and then the imaginary ones.
    products: Aligned<f32>,
    powers: Aligned<f32>,
}

impl Sums {
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.products.fill(0.0);
        self.powers.fill(0.0);
    }

    #[inline]
    pub fn add_row(&mut self, product: C32, power: f32, tilt: f32) {
        let power = power.max(1e-10);
        self.rows.push(RowSums {
            product,
            power,
            tilt,
        });
    }

    #[inline]
    pub fn add_column(&mut self, column: usize, product: C32, power: f32) {
        self.products[column] += product.re;
        self.products[self.powers.len() + column] += product.im;
        self.powers[column] += power;
    }
}

/// One step of expectation maximisation on a [`ChannelFit`].
pub(crate) struct Refitter {
    smoother: FrequencySmoother,
    /// It takes the place of that, if the delays are known.
    delays: Option<DelayFit>,
    time_smoother: TimeSmoother,
    motion: MotionFitter,
    pub sums: Sums,
    /// Down each column, the sum of the squared error over its claimed variance.
    errors: Aligned<f32>,
    /// For each column and each of two antennas: the gradient of the log likelihood, and its
    /// curvature.
    pairs: Vec<[(C32, f32); 2]>,
}

impl Refitter {
    pub fn new(dimensions: &Dimensions) -> Self {
        let stride = dimensions.layout().stride();
        Self {
            smoother: FrequencySmoother::new(dimensions),
            delays: (dimensions.modes[0].delays.as_ref())
                .map(|it| DelayFit::new(dimensions.layout(), it)),
            time_smoother: TimeSmoother::new(dimensions.max_rows),
            motion: MotionFitter::new(dimensions.max_rows),
            sums: Sums {
                rows: Vec::with_capacity(dimensions.max_rows),
                products: Aligned::new(2 * stride),
                powers: Aligned::new(stride),
            },
            errors: Aligned::new(stride),
            pairs: vec![Default::default(); stride],
        }
    }

    /// Moves `fit` towards the one under which `estimate`, which it made of `received`, would equal
    /// `expected`, which follows from decisions made on `estimate`. `variances` says how unsure
    /// those were.
    pub fn refit(
        &mut self,
        fit: &mut ChannelFit,
        (received, estimate): (&Grid, &Estimate),
        expected: &Grid,
        variances: &[PosteriorVariance],
    ) {
        let mode = std::sync::Arc::clone(&fit.mode);
        let layout = &mode.layout;
        if fit.given == Given::Shape {
            vectorized!(|simd| self.accumulate(simd, layout, estimate, expected, variances));
            let step = self.mean_gain().unwrap_or(C32::ONE);
            fit.gains.iter_mut().for_each(|gain| *gain *= step);
        }
        if fit.given != Given::Nothing {
            return;
        }
        if !fit.response.is_steady() {
            (self.motion).refit(fit, &mut self.smoother, estimate, (expected, variances));
            if let Some(delays) = &mut self.delays {
                for row in 0..variances.len() {
                    delays.fit(layout, fit.response.row_mut(row), |column, response| {
                        (estimate.variance(row, column) * response.norm_sqr() + 1e-20).recip()
                    });
                }
            }
            return;
        }
        match &mode.second_antenna {
            Some(second) => self.accumulate_pairs(fit, second, received, expected, variances),
            None => {
                vectorized!(|simd| self.accumulate(simd, layout, estimate, expected, variances))
            }
        }
        self.step(fit, estimate, variances);
    }

    /// The rest of [`Self::refit`] for a steady response, once the [sums](Self::sums) are made.
    pub fn step(
        &mut self,
        fit: &mut ChannelFit,
        estimate: &Estimate,
        variances: &[PosteriorVariance],
    ) {
        let mode = std::sync::Arc::clone(&fit.mode);
        let layout = &mode.layout;
        let (drift, mean_time) = self.drift_step(layout, fit.drift);
        fit.drift += drift;
        self.update_gains(fit, variances);
        let tilt = drift * mean_time;
        let errors = match mode.second_antenna {
            Some(_) => self.update_pairs(fit, tilt),
            None => vectorized!(|simd| self.update_response(simd, layout, fit, estimate, tilt)),
        };
        match &mut self.delays {
            Some(delays) => delays.fit(layout, fit.response.flat_mut(), |column, response| {
                self.sums.powers[column] / response.norm_sqr().max(1e-20)
            }),
            None => self.smooth(fit, errors),
        }
    }

    /// Smooths a steady response, whose variances add up to at least `errors`.
    pub(super) fn smooth(&mut self, fit: &mut ChannelFit, errors: f32) {
        let Some(narrowest) = fit.smoothing else {
            return;
        };
        let mut smooth =
            |response: &mut [C32]| self.smoother.smooth(&fit.mode, response, narrowest, errors);
        let mut used = smooth(fit.response.flat_mut());
        if fit.mode.second_antenna.is_some() {
            used = used.min(smooth(&mut fit.second));
        }
        fit.smoothing = Some(used);
    }

    /// The sums for two antennas. Combining a pair hides the phase of its symbols, so these are
    /// taken on the received tones.
    fn accumulate_pairs(
        &mut self,
        fit: &ChannelFit,
        second: &SecondAntenna,
        received: &Grid,
        expected: &Grid,
        variances: &[PosteriorVariance],
    ) {
        let (layout, precision) = (&fit.mode.layout, fit.noise.recip());
        self.sums.rows.clear();
        self.pairs.fill(Default::default());
        self.sums.powers.fill(0.0);
        self.errors.fill(0.0);
        for (row, posterior) in variances.iter().enumerate() {
            let mut sums = RowSums::default();
            let seconds = second_tones((&fit.mode, second), expected, row);
            for (column, (x2, factor)) in seconds.zip(fit.common_factors(row)).enumerate() {
                let responses = [fit.response.row(row)[column], fit.second[column]];
                let (tone, sent) = (
                    received[row][column],
                    [expected[row][column] * factor, x2 * factor],
                );
                let unsure = posterior.variance * layout.data_mask[column] * factor.norm_sqr();
                let want = responses[0] * sent[0] + responses[1] * sent[1];
                let mut power = want.norm_sqr() * precision;
                for ((gradient, curvature), (h, x)) in self.pairs[column]
                    .iter_mut()
                    .zip(responses.iter().zip(sent))
                {
                    *gradient += ((tone - want) * x.conj() - h * unsure) * precision;
                    *curvature += (x.norm_sqr() + unsure) * precision;
                    power += h.norm_sqr() * unsure * precision;
                }
                let product = tone * want.conj() * precision;
                sums.product += product;
                sums.power += power;
                sums.tilt += product.im * (column as f32 - layout.centre() as f32);
                self.sums.powers[column] += power;
            }
            sums.power = sums.power.max(1e-10);
            self.sums.rows.push(sums);
        }
    }

    /// Returns the sum of one response's variances.
    fn update_pairs(&self, fit: &mut ChannelFit, tilt: f32) -> f32 {
        let (layout, mut errors) = (&fit.mode.layout, 0.0);
        for column in layout.sounded() {
            let untilt = C32::cis(-tilt * (column as f32 - layout.centre() as f32));
            let responses = [
                &mut fit.response.row_mut(0)[column],
                &mut fit.second[column],
            ];
            for (response, (gradient, curvature)) in responses.into_iter().zip(self.pairs[column]) {
                *response = (*response + gradient / curvature.max(1e-10)) * untilt;
            }
            errors += self.pairs[column][0].1.max(1e-10).recip();
        }
        errors
    }

    #[inline(always)]
    fn accumulate<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        estimate: &Estimate,
        expected: &Grid,
        variances: &[PosteriorVariance],
    ) {
        self.sums.clear();
        self.errors.fill(0.0);
        let len = layout.stride();
        let (real, imaginary) = self.sums.products.split_at_mut(len);
        let (powers, errors) = (&mut self.sums.powers[..len], &mut self.errors[..len]);
        let (sounded, data) = (&layout.sounded_mask[..len], &layout.data_mask[..len]);
        let imaginary = &mut imaginary[..len];
        let lowest = lane_numbers(simd) - layout.centre() as f32;
        for (row, posterior) in variances
            .iter()
            .map(|posterior| posterior.variance)
            .enumerate()
        {
            let (noise, row_noise) = (&estimate.noise.row(row)[..len], estimate.rows[row]);
            let (tones, expected) = (
                &estimate.tones.padded(row)[..len],
                &expected.padded(row)[..len],
            );
            let (mut products, mut row_powers, mut tilts) =
                (Complexes::zero(simd), splat(simd, 0.0), splat(simd, 0.0));
            let mut numbers = lowest;
            for at in vectors(len) {
                let (tone, want) = (
                    Complexes::load(simd, tones, at),
                    Complexes::load(simd, expected, at),
                );
                let weight = load(simd, sounded, at)
                    * row_noise.variances(simd, noise, at).approximate_recip();
                // In this order few values are live at once, which suits sixteen registers.
                let error = (tone - want).norm_sqr();
                store(error.mul_add(weight, load(simd, errors, at)), errors, at);
                let product = tone.mul_conj(want) * weight;
                let power = load(simd, data, at).mul_add(posterior, want.norm_sqr()) * weight;
                products += product;
                row_powers += power;
                tilts = product.im.mul_add(numbers, tilts);
                numbers += LANES as f32;
                store(load(simd, real, at) + product.re, real, at);
                store(load(simd, imaginary, at) + product.im, imaginary, at);
                store(load(simd, powers, at) + power, powers, at);
            }
            let power = row_powers.reduce_sum().max(1e-10);
            self.sums.rows.push(RowSums {
                product: products.sum(),
                power,
                tilt: tilts.reduce_sum(),
            });
        }
    }

    /// Regresses the rows' tilts on time. Returns the change in drift, and the time about which
    /// it turns: the response takes up the mean tilt.
    fn drift_step(&self, layout: &Layout, drift: f32) -> (f32, f32) {
        let (mut weight, mut moment, mut spread) = (0.0, 0.0, 0.0);
        for (column, &power) in self.sums.powers.iter().enumerate() {
            let tone = column as f32 - layout.centre() as f32;
            (weight, moment, spread) = (
                weight + power,
                moment + power * tone,
                spread + power * tone * tone,
            );
        }
        let (mean_tone, weight) = (moment / weight.max(1e-10), weight.max(1e-10));
        let tone_variance = spread / weight - mean_tone * mean_tone;
        let timed = || {
            self.sums
                .rows
                .iter()
                .enumerate()
                .map(|(row, sums)| (time(row), sums))
        };
        let mean_time = timed().map(|(time, sums)| time * sums.power).sum::<f32>() / weight;
        let pull: f32 = timed()
            .map(|(time, sums)| (time - mean_time) * (sums.tilt - mean_tone * sums.product.im))
            .sum();
        let stiffness: f32 = timed()
            .map(|(time, sums)| (time - mean_time).powi(2) * sums.power * tone_variance)
            .sum();
        let prior = 0.5 / drift_prior(layout);
        ((pull - prior * drift) / (stiffness + prior), mean_time)
    }

    /// The gain of the tones over the expected ones, if there are any.
    fn mean_gain(&self) -> Option<C32> {
        let product: C32 = self.sums.rows.iter().map(|sums| sums.product).sum();
        let power: f32 = self.sums.rows.iter().map(|sums| sums.power).sum();
        Some(product / power).filter(|mean| mean.norm_sqr().is_normal())
    }

    /// The response takes up the mean gain, so the rows keep only their differences from it.
    fn update_gains(&mut self, fit: &mut ChannelFit, variances: &[PosteriorVariance]) {
        let Some(mean) = self.mean_gain() else {
            return;
        };
        let rows = fit.gains.iter_mut().zip(&self.sums.rows).zip(variances);
        // A null symbol says nothing of its gain.
        for ((gain, sums), posterior) in rows.filter(|row| row.0.1.product != C32::ZERO) {
            // Unsure decisions follow their tones, so only the share `trust` of a phase error shows,
            // and the step is divided by it. The magnitude takes a plain step, because distortion
            // that is not yet modelled biases it.
            let trust = posterior.trust().max(0.6);
            let ratio = sums.product / (sums.power * mean);
            *gain *= C32::new(ratio.re, (ratio.im + mean.im) / trust - mean.im);
        }
        let training = fit.mode.training.rows();
        let symbols = &mut fit.gains[training..];
        let scale = symbols.len() as f32 / symbols.iter().map(C32::norm_sqr).sum::<f32>();
        let precisions = self.sums.rows[training..]
            .iter()
            .map(|sums| sums.power * scale);
        self.time_smoother.smooth(symbols, precisions);
    }

    /// Returns the sum of the new response's variances.
    #[inline(always)]
    fn update_response<S: Simd>(
        &self,
        simd: S,
        layout: &Layout,
        fit: &mut ChannelFit,
        estimate: &Estimate,
        tilt: f32,
    ) -> f32 {
        let (real, imaginary) = self.sums.products.split_at(layout.stride());
        let rows = self.sums.rows.len() as f32;
        let usual = estimate.rows[self.sums.rows.len() - 1];
        let mut errors = splat(simd, 0.0);
        let mut untilt = ramp(simd, layout, f64::from(-tilt) / TAU);
        for at in vectors(layout.stride()) {
            let (power, variance) = (
                load(simd, &self.sums.powers, at),
                usual.variances(simd, estimate.noise.typical(), at),
            );
            // A tone that few rows sounded, as a reserved one, moves less than its own estimate says.
            let stiffness = power.max(splat(simd, 0.3 * rows) / variance);
            let step = Complexes::new(load(simd, real, at) - power, load(simd, imaginary, at))
                * stiffness.recip();
            let (response, untilt) = (
                Complexes::load(simd, fit.response.typical(), at),
                untilt.advance(),
            );
            ((response + response * step) * untilt).store(fit.response.flat_mut(), at);
            errors = response
                .norm_sqr()
                .mul_add(stiffness.approximate_recip(), errors);
        }
        errors.reduce_sum()
    }

    /// Puts down to a spur any errors on one tone that, in the last refit, were far above the
    /// variance that `estimate` claimed.
    pub(super) fn find_spurs(&self, fit: &mut ChannelFit, estimate: &Estimate) {
        let (rows, usual) = (
            self.sums.rows.len() as f32,
            estimate.rows[self.sums.rows.len() - 1],
        );
        let limit = 2.0 + 6.0 / rows.sqrt();
        for ((spur, errors), &noise) in fit
            .interference
            .flat_mut()
            .iter_mut()
            .zip(&*self.errors)
            .zip(estimate.noise.typical())
        {
            let ratio = errors / rows;
            *spur += if ratio > limit {
                (ratio - 1.0) * usual.variance(noise)
            } else {
                0.0
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::testing::{noise, worst_error};
    use crate::waveform::Waveform;

    #[test]
    fn finds_the_channel_that_known_tones_came_through() {
        let (waveform, rows) = (Waveform::wifi(), 20);
        let layout = waveform.layout();
        let (mut sent, mut received) = (Grid::new(rows, 64), Grid::new(rows, 64));
        sent.flat_mut().copy_from_slice(&noise(64 * rows, 1.0, 1));
        let echo = |column: usize| {
            (1.0 + 0.1 * C32::cis(0.3 * column as f32)) * layout.sounded_mask[column]
        };
        let (mut truth, mut guess) = (
            ChannelFit::new(waveform.dimensions()),
            ChannelFit::new(waveform.dimensions()),
        );
        truth.give(
            waveform.first_mode(),
            &(0..64).map(echo).collect::<Vec<_>>(),
            1e-5,
            rows,
        );
        truth.gains = (0..rows).map(|row| C32::cis(0.01 * row as f32)).collect();
        truth.drift = 2e-4;
        truth.predict(&sent, &mut received);
        on_every_level(|| {
            guess.give(
                waveform.first_mode(),
                &layout
                    .sounded_mask
                    .iter()
                    .map(C32::from)
                    .collect::<Vec<_>>(),
                1e-5,
                rows,
            );
            (guess.given, guess.drift) = (Given::Nothing, 0.0);
            let (mut estimate, mut predicted) = (Estimate::new(&waveform), Grid::new(rows, 64));
            for _ in 0..6 {
                guess.equalize(&received, &mut estimate);
                Refitter::new(waveform.dimensions()).refit(
                    &mut guess,
                    (&received, &estimate),
                    &sent,
                    &[PosteriorVariance::default(); 20],
                );
            }
            guess.predict(&sent, &mut predicted);
            assert!(worst_error(predicted.flat(), received.flat()) < 5e-3);
        });
    }
}
