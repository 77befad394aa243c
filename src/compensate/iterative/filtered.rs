//! Cancels saturation that was filtered afterwards, so that no sample sits on a rail.
//!
//! A USRP or an RTL-SDR converts at a high rate and then decimates. The predicted symbol is
//! oversampled, turned to the converter's axes, clipped on each, and filtered again.

use std::f32::consts::SQRT_2;

use super::blend::blend;
use super::cancel::onsager_reach;
use super::models::{AdcModel, Pass};
use super::oversampler::Oversampler;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Rotation, phasor};
use crate::receive::{ChannelFit, Estimate, Frame, Outcome, SoftSymbols};
use crate::waveform::Layout;

const OVERSAMPLING: usize = 4;

/// The clipping ratios that a probe tries.
const PROBE_RATIOS: [f32; 3] = [0.8, 1.4, 2.0];

/// The tones that a probe looks at.
const PROBE_TONES: usize = 600;

pub(super) struct Filtered {
    oversampler: Oversampler,
    input: Aligned<C32>,
    distortion: Aligned<C32>,
    /// Full scale over one rail's rms.
    ratio: f32,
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
        }
    }

    /// Chooses the ratio to start from, and returns the gain in log likelihood that it brings.
    /// `predicted` holds the decisions as they would be received.
    pub fn probe(
        &mut self,
        frame: &Frame,
        decided: (&Estimate, &SoftSymbols),
        predicted: &Grid,
    ) -> f32 {
        let (channel, rows) = (&frame.channel, frame.opening_rows(PROBE_TONES));
        let mut best = (0.0, PROBE_RATIOS[1]);
        for ratio in PROBE_RATIOS {
            let mut sums = Regression::default();
            self.ratio = ratio;
            for row in rows.clone() {
                self.input.copy_from_slice(predicted.padded(row));
                self.distort(frame, channel, row);
                self.regress(
                    frame.layout(),
                    decided,
                    channel,
                    row,
                    [frame.received.padded(row), predicted.padded(row)],
                    &mut sums,
                );
            }
            let strength = sums.product * sums.product.abs() / sums.energy.max(1e-10);
            if strength > best.0 {
                best = (strength, ratio);
            }
        }
        self.ratio = best.1;
        best.0
    }

    /// Fills [`Self::distortion`] with what saturation adds to [`Self::input`], beyond a gain.
    fn distort(&mut self, frame: &Frame, channel: &ChannelFit, row: usize) {
        let (layout, arrival) = (frame.layout(), &frame.arrival);
        let gain = channel.gains[channel.gains.len() / 2].norm_sqr();
        let level = self.ratio * (channel.power() * gain * layout.active() as f32 / 2.0).sqrt();
        let frequency = arrival.cfo + arrival.mixer_frequency;
        let start = phasor(arrival.mixer_phase + frequency * frame.mode.window_offset(row) as f64);
        let scale = (self.oversampler.len() as f32).recip();
        let clipped_scale = scale / libm::erff(self.ratio / SQRT_2);

        self.oversampler.synthesize(&self.input);
        let samples = &mut self.oversampler.samples[..];
        vectorized!(|simd| {
            let mut rotation =
                Rotation::new(simd, frequency / OVERSAMPLING as f64).times(simd, start);
            for at in vectors(samples.len()) {
                let (x, turn) = (Complexes::load(simd, samples, at), rotation.advance());
                let seen = x * turn;
                let clipped =
                    Complexes::new(seen.re.clamp(-level, level), seen.im.clamp(-level, level));
                (clipped.mul_conj(turn) * clipped_scale - x * scale).store(samples, at);
            }
        });
        self.oversampler.analyze(&mut self.distortion);
    }

    fn regress(
        &self,
        layout: &Layout,
        (estimate, decisions): (&Estimate, &SoftSymbols),
        channel: &ChannelFit,
        row: usize,
        [received, predicted]: [&[C32]; 2],
        sums: &mut Regression,
    ) {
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
        sums.product += product * precision;
        sums.energy += energy * precision * decisions.rows[row].trust();
    }
}

impl AdcModel for Filtered {
    fn begin(&mut self, frame: &Frame, _: &mut ChannelFit, received: &mut Grid) {
        received.copy_from(&frame.received);
    }

    fn restore(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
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
            self.distort(pass.frame, channel, row);
            vectorized!(|simd| blend(
                simd,
                tones,
                (pass.frame.received.padded(row), 1.0),
                (&self.distortion, -1.0)
            ));
            self.regress(
                pass.frame.layout(),
                (pass.estimate, pass.decisions),
                channel,
                row,
                [tones, predicted],
                &mut sums,
            );
        }
        // Distortion left over means a lower level. Its amplitude falls by e over about this
        // much of the ratio.
        let per_e = 1.0 / (0.45 + 0.5 * self.ratio);
        let step = (sums.product / sums.energy.max(1e-10)).clamp(-0.4, 0.4) * per_e;
        self.ratio = (self.ratio - step).clamp(0.3, 4.0);
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.adc = Some("filtered");
        outcome.clip_ratio = Some(self.ratio);
    }
}
