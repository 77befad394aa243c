//! The received tones, as a model of the converter restores them.
//!
//! A spur shrinks on the rails with the signal, so what was subtracted for it falls short once the
//! values are restored. The rest is fitted in each pass, and the model sees it beside the signal.

use super::models::{AdcModel, Pass};
use crate::compensate::block::Block;
use crate::dsp::simd::*;
use crate::dsp::{C32, Grid};
use crate::receive::{ChannelFit, Given, Observation, SpurFit, SpurShapes};
use crate::waveform::{Dimensions, Layout};

pub(super) struct Restored {
    pub received: Grid,
    /// The decisions as they would be received.
    pub predicted: Grid,
    spurs: SpurFit,
    shapes: SpurShapes,
}

impl Restored {
    pub fn new(dimensions: &Dimensions) -> Self {
        Self {
            received: dimensions.grid(),
            predicted: dimensions.grid(),
            spurs: SpurFit::default(),
            shapes: SpurShapes::new(dimensions.layout().fft_size()),
        }
    }

    pub fn begin(&mut self, converter: &mut dyn AdcModel, block: Block, channel: &mut ChannelFit) {
        let (gain, held) = (converter.begin(block, channel), &block.seen.received);
        // A channel that was measured has lost that gain too.
        if channel.given != Given::All {
            channel.amplify(gain);
        }
        self.received.set_rows(held.rows());
        let tones = self.received.flat_mut().iter_mut().zip(held.flat());
        vectorized!(|_simd| for (tone, held) in tones {
            *tone = held * gain;
        });
        self.spurs = block.seen.spurs.scaled(gain - 1.0);
        self.shapes.tune(&self.spurs);
    }

    /// One step of the `converter`'s. It also measures the channel's noise again.
    pub fn update(&mut self, converter: &mut dyn AdcModel, pass: &Pass, channel: &mut ChannelFit) {
        let (seen, place) = (pass.seen, (&*pass.seen.map.mode, &pass.seen.arrival));
        channel.predict(pass.expected, &mut self.predicted);
        add_carrier_leak(seen.layout(), &self.received, &mut self.predicted);
        for tones in [&mut self.received, &mut self.predicted] {
            self.shapes.add(&self.spurs, 1.0, place, tones);
        }
        converter.restore(pass, channel, &self.predicted, &mut self.received);
        if channel.given == Given::Nothing {
            // Saturation made the known tones differ, and that was taken for noise.
            channel.noise = (self.known_error(seen) * (1.0 - pass.block.damage.share)).max(1e-7);
        }
        (self.shapes).refit(
            &mut self.spurs,
            place,
            &self.received,
            Some(&self.predicted),
        );
        (self.shapes).add(&self.spurs, -1.0, place, &mut self.received);
    }

    /// The mean squared error on the rows that are known, or else on the pilots.
    fn known_error(&self, seen: &Observation) -> f32 {
        let (map, layout, rows) = (&seen.map, seen.layout(), seen.map.lead.rows());
        if rows == 0 {
            let tones =
                (0..map.rows()).flat_map(|row| map.pilots(row).map(move |(at, _)| (row, at)));
            let errors = tones.map(|(row, at)| self.received[row][at] - self.predicted[row][at]);
            let (sum, count) = errors.fold((0.0, 0), |(sum, count), error| {
                (sum + error.norm_sqr(), count + 1)
            });
            return sum / count.max(1) as f32;
        }
        let sum = vectorized!(|simd| {
            let mut sum = splat(simd, 0.0);
            for row in 0..rows {
                for at in vectors(layout.stride()) {
                    let error = Complexes::load(simd, self.received.padded(row), at)
                        - Complexes::load(simd, self.predicted.padded(row), at);
                    sum = error
                        .norm_sqr()
                        .mul_add(load(simd, &layout.sounded_mask, at), sum);
                }
            }
            sum.reduce_sum()
        });
        sum / (rows * layout.sounded_count()) as f32
    }
}

/// Radios leave some of their carrier on the empty DC tone, the same in every symbol.
fn add_carrier_leak(layout: &Layout, received: &Grid, predicted: &mut Grid) {
    let (centre, rows) = (layout.centre(), 0..received.rows());
    if layout.sounded_mask[centre] == 0.0 {
        let leak = rows.clone().map(|row| received[row][centre]).sum::<C32>() / rows.len() as f32;
        rows.for_each(|row| predicted[row][centre] = leak);
    }
}
