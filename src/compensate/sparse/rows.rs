//! A frame's rows, as the symbols that the methods work on.

use super::symbol::{Guide, Symbol};
use crate::dsp::C32;
use crate::receive::{ChannelFit, Estimate, Given, Observation};
use crate::waveform::{Dimensions, Layout};

/// A tone whose noise is 60 dB above the signal counts as unknown.
const USELESS: f32 = 1e6;

/// So many tones show how the response correlates.
const MEASURED: usize = 1024;

pub(super) struct Rows {
    tones: Vec<C32>,
    noise: Vec<f32>,
    pilots: Vec<C32>,
    /// For a method that also reads the guard tones: a channel that covers them, and the frame
    /// equalized by it.
    guards: Option<(ChannelFit, Estimate)>,
}

impl Rows {
    pub fn new(dimensions: &Dimensions, with_guards: bool) -> Self {
        let stride = dimensions.layout().stride();
        Self {
            tones: vec![C32::ZERO; stride],
            noise: vec![f32::INFINITY; stride],
            pilots: vec![C32::ZERO; stride],
            guards: with_guards
                .then(|| (ChannelFit::new(dimensions), Estimate::with_room(dimensions))),
        }
    }

    pub fn begin(&mut self, seen: &Observation) {
        let Some((channel, estimate)) = &mut self.guards else {
            return;
        };
        channel.copy_from(&seen.channel);
        if channel.given == Given::Nothing {
            let distortion = seen
                .map
                .payload_rows()
                .map(|row| seen.equalized.distortion(row));
            extend(channel, seen.layout(), distortion.fold(0.0, f32::max));
        }
        channel.equalize(&seen.received, estimate);
    }

    /// One row of `observed`, with the guard tones if they are read.
    pub fn symbol<'a>(
        &'a mut self,
        seen: &'a Observation,
        observed: &Estimate,
        row: usize,
        guide: Option<Guide<'a>>,
    ) -> Symbol<'a> {
        let pattern = seen.map.pattern(row);
        let layout = &pattern.layout;
        self.pilots.fill(C32::ZERO);
        seen.map.place_pilots(row, &mut self.pilots);
        let guards = self.guards.as_ref().map(|(_, estimate)| estimate);
        for column in 0..layout.fft_size() {
            let is_sounded = layout.sounded_mask[column] != 0.0;
            let source = if is_sounded { Some(observed) } else { guards };
            let noise = source.map(|source| source.noise(row, column));
            self.noise[column] = noise.filter(|&n| n < USELESS).unwrap_or(f32::INFINITY);
            self.tones[column] = source.unwrap_or(observed).tones[row][column];
        }
        Symbol {
            layout,
            modulation: (pattern.lattices.first())
                .map_or(seen.map.modulation(), |it| it.modulation),
            tones: &self.tones,
            noise: &self.noise,
            pilots: &self.pilots,
            guide,
        }
    }
}

/// Predicts the response on the tones that the preamble leaves empty, as H(k) = ρ H(j). Tone j is
/// the nearest that has an estimate, and ρ is the response's correlation over k − j tones.
///
/// The prediction's error scales whatever is on the tone, which is the `distortion`. So the tone's
/// noise grows by `distortion` × (1/|ρ|² − 1).
fn extend(channel: &mut ChannelFit, layout: &Layout, distortion: f32) {
    let (size, sounded) = (layout.fft_size(), |column: usize| {
        layout.sounded_mask[column] != 0.0
    });
    for column in (0..size).filter(|&column| !sounded(column)) {
        let outwards = (1..size).flat_map(|apart| [column.wrapping_sub(apart), column + apart]);
        let Some(nearest) = { outwards }.find(|&other| other < size && sounded(other)) else {
            return;
        };
        let response = channel.response.typical();
        let (mut product, mut power) = (C32::ZERO, f32::MIN_POSITIVE);
        for from in layout.sounded().step_by(size.div_ceil(MEASURED)) {
            let to = (from + column).wrapping_sub(nearest);
            if to < size && sounded(to) {
                let (from, to) = (response[from], response[to]);
                product += to * from.conj();
                power += 0.5 * (from.norm_sqr() + to.norm_sqr());
            }
        }
        let correlation = product / power;
        let extended = channel.response.typical()[nearest] * correlation;
        channel.response.row_mut(0)[column] = extended;
        channel.interference.row_mut(0)[column] +=
            distortion * (correlation.norm_sqr().max(1e-6).recip() - 1.0);
    }
}
