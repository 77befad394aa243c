//! Interpolation of a signal of which nothing is known.

use super::Tally;
use crate::capture::is_usable;
use crate::dsp::{Band, BandLimited, C32, Occupancy, RailFinder, Rails, Spectrum};

/// The rails and the band are judged on this many samples before any of them is repaired.
const BLOCK: usize = 1 << 16;
/// At least the interpolator's reach.
const CONTEXT: usize = 64;
/// A shorter last block has too rough a spectrum to overrule the one before.
const SHORTEST_JUDGED: usize = BLOCK / 8;
/// Whatever is left outside the band counts as noise, so weak skirts are taken in.
const DEPTH_DB: f64 = 35.0;
/// The strongest harmonic, against its carrier, of saturation that is light enough to repair.
const HARMONIC: f64 = 0.01;

pub(super) struct Blind {
    pub tally: Tally,
    rail_finder: RailFinder,
    interpolator: Option<BandLimited>,
    /// Raw samples: context that has gone out already, then the ones that wait their turn.
    staged: Vec<C32>,
    sent: usize,
    work: Vec<C32>,
}

impl Blind {
    pub fn new() -> Self {
        Self {
            tally: Tally::default(),
            rail_finder: RailFinder::default(),
            interpolator: None,
            staged: Vec::with_capacity(BLOCK + 2 * CONTEXT),
            sent: 0,
            work: Vec::with_capacity(BLOCK + 2 * CONTEXT),
        }
    }

    pub fn process(&mut self, mut samples: &[C32], out: &mut Vec<C32>) {
        while !samples.is_empty() {
            let room = self.sent + BLOCK + CONTEXT - self.staged.len();
            let (now, later) = samples.split_at(room.min(samples.len()));
            self.staged.extend_from_slice(now);
            samples = later;
            if now.len() == room {
                self.send(BLOCK, out);
                self.staged.drain(..self.sent + BLOCK - CONTEXT);
                self.sent = CONTEXT;
            }
        }
    }

    pub fn finish(&mut self, out: &mut Vec<C32>) {
        self.send(self.staged.len() - self.sent, out);
        self.staged.clear();
        self.sent = 0;
    }

    fn send(&mut self, len: usize, out: &mut Vec<C32>) {
        let (range, fresh) = (self.sent..self.sent + len, out.len());
        out.extend_from_slice(&self.staged[range.clone()]);
        self.tally.samples += len as u64;
        self.work.clear();
        self.work.extend(
            self.staged
                .iter()
                .map(|&x| if is_usable(x) { x } else { C32::ZERO }),
        );
        let rails = self.rail_finder.observe(&self.work[range.clone()]);
        let mut saturated = false;
        rails.each_saturated(&self.work[range.clone()], |_| saturated = true);
        if !saturated {
            return;
        }
        if len >= SHORTEST_JUDGED || self.tally.band.is_none() {
            self.follow_band();
        }
        if let Some(interpolator) = &mut self.interpolator {
            interpolator.repair(&mut self.work, range.clone(), rails.low, rails.high);
        }
        self.take_estimates(rails, range.start, &mut out[fresh..]);
    }

    fn follow_band(&mut self) {
        let mut spectrum = Spectrum::new(Occupancy::BINS);
        let dc = self.work.iter().sum::<C32>() / self.work.len() as f32;
        self.work
            .iter()
            .for_each(|sample| spectrum.push(&[sample - dc]));
        let mut power: Vec<f64> = spectrum.power().collect();
        if Occupancy::dominant_tone(&power).is_some() {
            // A saturated carrier's harmonics stand far above the floor, but are no part of it.
            let floor = HARMONIC * power.iter().copied().fold(0.0, f64::max);
            power.iter_mut().for_each(|bin| *bin = bin.max(floor));
        }
        self.tally.band = Occupancy::new(&power, true).band(DEPTH_DB);
        self.interpolator = self.tally.band.and_then(|(low, high)| {
            // A narrow band saturates in longer runs.
            let neighbours = BandLimited::NEIGHBOURS * if high - low < 0.2 { 2 } else { 1 };
            // This fails when there is no spare band, and then nothing can be interpolated.
            BandLimited::new(
                Band::Complex { low, high },
                neighbours,
                BandLimited::REGULARISATION,
            )
            .ok()
        });
    }

    /// Only values exactly on a rail change. One beyond it dates from before a change of scale.
    fn take_estimates(&mut self, rails: Rails, start: usize, block: &mut [C32]) {
        let estimates: &[f32] = bytemuck::cast_slice(&self.work[start..]);
        let raw = &self.staged[start..start + block.len()];
        let values: &mut [f32] = bytemuck::cast_slice_mut(block);
        let levels = [[rails.low.re, rails.high.re], [rails.low.im, rails.high.im]];
        rails.each_saturated(raw, |at| {
            if is_usable(raw[at / 2]) && levels[at % 2].contains(&values[at]) {
                self.tally.saturated += 1;
                self.tally.interpolated += u64::from(estimates[at] != values[at]);
                values[at] = estimates[at];
            }
        });
    }
}
