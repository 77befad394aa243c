//! Interpolation of a signal of which nothing is known.

use super::{Tally, band};
use crate::capture::is_usable;
use crate::dsp::{BandLimited, C32, RailFinder, Rails};

/// The rails and the band are judged on this many samples before any of them is repaired.
const BLOCK: usize = 1 << 16;
/// At least the interpolator's reach.
const CONTEXT: usize = 64;
/// A shorter last block has too rough a spectrum to overrule the one before.
const SHORTEST_JUDGED: usize = BLOCK / 8;
/// An interpolator is kept for this many samples, unless the band moves by this share of its width.
const RECONSIDER: u64 = 8 * BLOCK as u64;
const STEADY: f64 = 0.02;

pub(super) struct Blind {
    pub tally: Tally,
    rail_finder: RailFinder,
    interpolator: Option<BandLimited>,
    /// The count of samples when it was chosen.
    chosen_at: u64,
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
            chosen_at: 0,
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
            self.follow_band(rails);
        }
        if let Some(interpolator) = &mut self.interpolator {
            interpolator.repair(&mut self.work, range.clone(), rails.low, rails.high);
        }
        self.take_estimates(rails, range.start, &mut out[fresh..]);
    }

    fn follow_band(&mut self, rails: Rails) {
        let found = band::occupied(&self.work);
        let steady = found.zip(self.tally.band).is_some_and(|(new, old)| {
            (new.0 - old.0).abs() + (new.1 - old.1).abs() < STEADY * (old.1 - old.0)
        });
        if !steady || self.tally.samples >= self.chosen_at + RECONSIDER {
            let best = |occupied| band::best_interpolator(&self.work, rails, occupied);
            self.interpolator = found.and_then(best);
            (self.tally.band, self.chosen_at) = (found, self.tally.samples);
        }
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
