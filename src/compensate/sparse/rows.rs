//! A frame's rows, as the symbols that the methods work on.

use super::symbol::Symbol;
use crate::dsp::C32;
use crate::receive::{ChannelFit, Estimate, Frame};
use crate::waveform::{Layout, Waveform};

/// A tone with more noise than this, over the signal's power, counts as unknown.
const USELESS: f32 = 1e6;

pub(super) struct Rows {
    noise: Vec<f32>,
    pilots: Vec<C32>,
    /// For a method that also reads the guard tones: a channel that covers them, and the frame
    /// equalized by it.
    guards: Option<(ChannelFit, Estimate)>,
}

impl Rows {
    pub fn new(waveform: &Waveform, with_guards: bool) -> Self {
        let stride = waveform.layout().stride();
        Self {
            noise: vec![f32::INFINITY; stride],
            pilots: vec![C32::ZERO; stride],
            guards: with_guards.then(|| (ChannelFit::new(waveform), Estimate::new(waveform))),
        }
    }

    pub fn begin(&mut self, frame: &Frame) {
        let Some((channel, estimate)) = &mut self.guards else {
            return;
        };
        channel.copy_from(&frame.channel);
        if !channel.given {
            let distortion = frame
                .payload_rows()
                .map(|row| frame.equalized().distortion(row));
            extend(channel, frame.layout(), distortion.fold(0.0, f32::max));
        }
        channel.equalize(&frame.received, estimate);
    }

    pub fn symbol<'a>(&'a mut self, frame: &'a Frame, row: usize) -> Symbol<'a> {
        let layout = frame.layout();
        let estimate = self
            .guards
            .as_ref()
            .map_or(frame.equalized(), |(_, estimate)| estimate);
        self.pilots.fill(C32::ZERO);
        frame.place_pilots(row, &mut self.pilots);
        for column in 0..layout.fft_size() {
            let noise = estimate.noise(row, column);
            let readable = layout.sounded_mask[column] != 0.0 || self.guards.is_some();
            self.noise[column] = if readable && noise < USELESS {
                noise
            } else {
                f32::INFINITY
            };
        }
        let (modulation, tones) = (frame.header().modulation, estimate.tones().padded(row));
        Symbol {
            layout,
            modulation,
            tones,
            noise: &self.noise,
            pilots: &self.pilots,
        }
    }
}

/// Predicts the response on tones that the preamble does not sound, from the nearest one that it
/// does and the response's correlation over that distance. What the prediction misses of the
/// `distortion` on such a tone counts as noise.
fn extend(channel: &mut ChannelFit, layout: &Layout, distortion: f32) {
    let (size, sounded) = (layout.fft_size(), |column: usize| {
        layout.sounded_mask[column] != 0.0
    });
    for column in (0..size).filter(|&column| !sounded(column)) {
        let Some(nearest) = layout.sounded().min_by_key(|other| other.abs_diff(column)) else {
            return;
        };
        let response = channel.response.typical();
        let (mut product, mut power) = (C32::ZERO, f32::MIN_POSITIVE);
        for from in layout.sounded() {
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
