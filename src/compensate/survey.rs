//! Finds the rails in a frame's excerpt, and marks the values on them.

use crate::dsp::{Axes, BandMeter, C32, Rails, RidgeFinder};
use crate::receive::{Frame, Mark, RailKind, Run};

pub(super) struct Survey {
    ridge_finder: RidgeFinder,
    band_meter: BandMeter,
    aligned: Vec<C32>,
}

impl Survey {
    pub fn new() -> Self {
        Self {
            ridge_finder: RidgeFinder::new(),
            band_meter: BandMeter::new(),
            aligned: Vec::with_capacity(2 * RidgeFinder::RUN),
        }
    }

    /// Divides the excerpt into runs, each with the exact rails or, if it is to `seek_moved` and
    /// finds any, with its own. Returns whether it found any.
    pub fn find_rails(&mut self, frame: &mut Frame, seek_moved: bool) -> bool {
        let excerpt = &mut frame.excerpt;
        let (len, exact) = (excerpt.samples.len(), excerpt.finding.rails);
        let count = if seek_moved {
            len.div_ceil(3 * RidgeFinder::RUN / 2)
        } else {
            1
        };
        let (mut saturated, mut any_moved) = (0, false);
        excerpt.runs.clear();
        for range in (0..count).map(|run| run * len / count..(run + 1) * len / count) {
            let (mut axes, mut rails) = (Axes::default(), exact);
            if seek_moved {
                let samples = &excerpt.samples[range.clone()];
                let on_exact = exact.count(samples);
                let moved = self.ridge_finder.find(samples);
                let moved = moved.filter(|moved| moved.outnumber(on_exact));
                saturated += moved.map_or(on_exact, |moved| moved.count);
                if let Some(moved) = moved {
                    (axes, rails, any_moved) = (moved.axes, moved.rails, true);
                }
            }
            excerpt.runs.push(Run { range, axes, rails });
        }
        if any_moved {
            excerpt.kind = Some(RailKind::Moved);
            frame.arrival.saturated_share = saturated as f32 / (2 * len) as f32;
        }
        self.weigh_neighbours(frame);
        any_moved
    }

    /// Measures the power beside a frame that overflowed.
    pub fn weigh_neighbours(&mut self, frame: &mut Frame) {
        let band = frame.excerpt.options.in_capture(frame.layout().band());
        let excerpt = &mut frame.excerpt;
        if excerpt.kind.is_some() && excerpt.options.has_room() {
            let stride = excerpt.stride as f32;
            excerpt.outside = 1.0
                - if excerpt.stride == 1 {
                    self.band_meter.share(excerpt.held(), band)
                } else {
                    // These samples alias, but their power is still the capture's.
                    let mean = excerpt.samples.iter().sum::<C32>() / excerpt.samples.len() as f32;
                    let energy: f32 = excerpt.samples.iter().map(|x| (x - mean).norm_sqr()).sum();
                    frame.arrival.power * frame.arrival.len as f32 / (stride * energy)
                };
        }
    }

    /// Marks the values on the rails that were found.
    pub fn mark(&mut self, frame: &mut Frame) {
        let excerpt = &mut frame.excerpt;
        let (marks, period) = (&mut excerpt.marks, excerpt.period);
        marks.clear();
        for Run { range, axes, rails } in &excerpt.runs {
            let mut samples = &excerpt.samples[range.clone()];
            if *rails == Rails::NONE {
                continue;
            } else if *axes != Axes::default() {
                axes.align(samples, &mut self.aligned);
                samples = &self.aligned;
            }
            let (values, first): (&[f32], _) = (bytemuck::cast_slice(samples), marks.len());
            // Indexed, since a branch on the axis or the side could not be predicted.
            let directions = [-C32::ONE, -C32::I, C32::ONE, C32::I];
            let highs = [rails.high.re, rails.high.im];
            rails.each_saturated(samples, |at| {
                marks.push(Mark {
                    index: (range.start + at / 2) as u32,
                    outwards: directions[at % 2 + 2 * usize::from(values[at] >= highs[at % 2])],
                    slack: 0.0,
                });
            });
            if *axes != Axes::default() {
                let mut rotation = axes.rotation();
                for mark in &mut marks[first..] {
                    mark.outwards *= rotation.at(u64::from(mark.index) - range.start as u64);
                }
            }
        }
        for mark in marks.iter_mut().filter(|_| excerpt.is_applied) {
            let index = mark.index as usize;
            let change = excerpt.restored[index] - excerpt.samples[index];
            let outwards = (change * mark.outwards.conj()).re;
            match period {
                None => mark.slack = outwards,
                // A value that has wrapped belongs beyond the other rail, unless it is there now.
                Some(_) if outwards == 0.0 => mark.outwards = -mark.outwards,
                Some(_) => {}
            }
        }
    }
}
