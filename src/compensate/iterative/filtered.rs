//! Cancels saturation that was filtered afterwards, so that no sample sits on a rail.
//!
//! A USRP or an RTL-SDR converts at a high rate, mixes and then decimates. This is decision-aided
//! cancellation (Tellado, Hoo and Cioffi, 2003) with the converter as the nonlinearity. With x the
//! predicted symbol, oversampled, and u and w the converter's axes and comb (see [`Sampling`]):
//!
//! ```text
//! d = w (clip(u x) / (u g) - x),  g = erf(ratio / sqrt 2),  R = received - lowpass(d)
//! ```
//!
//! The gain g is that of Bussgang's theorem, and the channel estimate already holds it.

use super::blend::{blend, blend_into, onsager_reach};
use super::models::{AdcModel, Pass};
use super::oversampler::Oversampler;
use super::sampling::{OVERSAMPLING, Sampling, SamplingFinder, synthesize};
use super::square::better_ratio;
use crate::compensate::block::Block;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, AxesFinder, C32, Grid};
use crate::receive::{ChannelFit, Estimate, Excerpt, Observation, Outcome, SoftSymbols};
use crate::waveform::Layout;

/// The passes that begin by measuring the converter's axes and comb, as the decisions improve.
const MEASURING: [u32; 3] = [0, 3, 8];

/// The clipping ratios that a probe tries.
const PROBE_RATIOS: [f32; 3] = [0.8, 1.4, 2.0];

/// The instants within a sample at which a probe tries a converter at the waveform's rate.
const PROBE_PHASES: u32 = 4;

/// The tones that a probe looks at.
const PROBE_TONES: usize = 600;

pub(super) struct Filtered {
    oversampler: Oversampler,
    input: Aligned<C32>,
    distortion: Aligned<C32>,
    /// Full scale over one rail's rms.
    ratio: f32,
    /// The sampling that a probe liked best.
    guess: Sampling,
    finder: SamplingFinder,
    axes_finder: AxesFinder,
}

/// A regression of the residual on the predicted distortion.
#[derive(Clone, Copy, Default)]
struct Regression {
    product: f32,
    energy: f32,
}

impl Filtered {
    pub fn new(layout: &Layout) -> Self {
        let row = || Aligned::new(layout.stride());
        Self {
            oversampler: Oversampler::new(layout, OVERSAMPLING),
            input: row(),
            distortion: row(),
            ratio: 1.0,
            guess: Sampling::TURNING,
            finder: SamplingFinder::new(layout),
            axes_finder: AxesFinder::new(),
        }
    }

    /// Chooses the ratio to start from, and returns the gain in log likelihood that it brings.
    /// `predicted` holds the decisions as they would be received.
    pub fn probe(
        &mut self,
        seen: &Observation,
        decided: (&Estimate, &SoftSymbols),
        predicted: &Grid,
    ) -> f32 {
        let (channel, rows) = (&seen.channel, seen.map.opening_rows(PROBE_TONES));
        let mut regress = |ratio, sampling| {
            self.ratio = ratio;
            let (mut sums, level) = (Regression::default(), self.level(seen, channel));
            for row in rows.clone() {
                self.input.copy_from_slice(predicted.padded(row));
                self.distort(seen, row, level, sampling);
                let tones = [seen.received.padded(row), predicted.padded(row)];
                let own = self.regress(seen.layout(), decided, channel, row, tones);
                (sums.product, sums.energy) =
                    (sums.product + own.product, sums.energy + own.energy);
            }
            (sums, ratio, sampling)
        };
        let turning = PROBE_RATIOS.map(|ratio| regress(ratio, Sampling::TURNING));
        // Every ratio predicts much the same shape, so its size must fit too.
        let fit = |sums: Regression| 2.0 * sums.product - sums.energy;
        let fittest = turning.iter().max_by(|a, b| fit(a.0).total_cmp(&fit(b.0)));
        let (ratio, captured) = (
            fittest.map_or(1.0, |best| best.1),
            Sampling::as_captured(seen),
        );
        // Only a resampler can have hidden the rails of a converter at the waveform's rate.
        let phases = PROBE_PHASES * u32::from(seen.arrival.ratio != 1.0);
        let combed = (0..phases).map(|step| captured.combed(f64::from(step) / f64::from(phases)));
        let others = [captured].into_iter().chain(combed);
        let mut best = (0.0, Sampling::TURNING);
        for (sums, _, sampling) in turning
            .into_iter()
            .chain(others.map(|it| regress(ratio, it)))
        {
            let strength = sums.product * sums.product.abs() / sums.energy.max(1e-10);
            if strength > best.0 {
                best = (strength, sampling);
            }
        }
        (self.ratio, self.guess) = (ratio, best.1);
        best.0
    }

    /// Whether the frame's samples tend to fill a square, which no amplifier makes them do.
    pub fn sees_axes(&mut self, excerpt: &Excerpt) -> bool {
        self.axes_finder.search(&excerpt.samples);
        self.axes_finder.next_line().is_some()
    }

    /// The full scale, against the oversampler's samples.
    fn level(&self, seen: &Observation, channel: &ChannelFit) -> f32 {
        let gain = channel.gains[channel.gains.len() / 2].norm_sqr();
        let spurs = seen.spurs.power() * (seen.layout().fft_size() as f32).powi(2);
        let power = channel.power() * gain * seen.layout().power + spurs;
        self.ratio * (power / 2.0).sqrt()
    }

    /// Fills [`Self::distortion`] with what saturation adds to [`Self::input`], beyond a gain.
    fn distort(&mut self, seen: &Observation, row: usize, level: f32, sampling: Sampling) {
        synthesize(&mut self.oversampler, (seen, row), &self.input);
        let (time, scale) = (
            seen.map.mode.window_offset(row),
            (self.oversampler.len() as f32).recip(),
        );
        sampling.distort(
            &mut self.oversampler.samples,
            time,
            (level, self.ratio),
            scale,
        );
        self.oversampler.analyze(&mut self.distortion);
    }

    fn regress(
        &self,
        layout: &Layout,
        (estimate, decisions): (&Estimate, &SoftSymbols),
        channel: &ChannelFit,
        row: usize,
        [received, predicted]: [&[C32]; 2],
    ) -> Regression {
        let (product, energy) = vectorized!(|simd| {
            let (mut product, mut energy) = (splat(simd, 0.0), splat(simd, 0.0));
            for at in vectors(layout.stride()) {
                let distortion = Complexes::load(simd, &self.distortion, at)
                    * load(simd, &layout.sounded_mask, at);
                product += (Complexes::load(simd, received, at)
                    - Complexes::load(simd, predicted, at))
                .dot(distortion);
                energy += distortion.norm_sqr();
            }
            (product.reduce_sum(), energy.reduce_sum())
        });
        let power = channel.power();
        let precision = 1.0 / (power * estimate.rows[row].variance(channel.noise / power));
        Regression {
            product: product * precision,
            energy: energy * precision * decisions.rows[row].trust(),
        }
    }
}

impl AdcModel for Filtered {
    fn begin(&mut self, _: Block, _: &mut ChannelFit) -> f32 {
        1.0
    }

    fn restore(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        let level = self.level(pass.seen, channel);
        if MEASURING.contains(&pass.number) {
            self.finder
                .measure(pass.seen, predicted, (level, self.ratio), self.guess);
        }
        let mut sums = Regression::default();
        for row in 0..received.rows() {
            let reach = onsager_reach(pass.decisions.rows[row].sensitivity);
            let (predicted, tones) = (predicted.padded(row), received.padded_mut(row));
            vectorized!(|simd| blend(
                simd,
                &mut self.input,
                (predicted, 1.0 + reach),
                (tones, -reach)
            ));
            self.distort(pass.seen, row, level, self.finder.of_row(row));
            vectorized!(|simd| {
                let received = pass.seen.received.padded(row);
                blend(simd, tones, (received, 1.0), (&self.distortion, -1.0));
                // With the whole Onsager term, the prediction keeps nothing of the last pass's error.
                blend_into(simd, (&mut self.input, 2.0), (predicted, -1.0));
            });
            let (decided, tones) = ((&*pass.estimate, pass.decisions), [tones, &self.input[..]]);
            let own = self.regress(pass.seen.layout(), decided, channel, row, tones);
            sums.product += own.product * pass.decisions.rows[row].trust();
            sums.energy += own.energy;
        }
        self.ratio = better_ratio(self.ratio, sums.product / sums.energy.max(1e-10));
    }

    fn work(&self) -> u32 {
        OVERSAMPLING as u32
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.adc = Some("filtered");
        outcome.clip_ratio = Some(self.ratio);
    }
}
