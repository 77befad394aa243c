//! Finds the rails in a block's excerpt, and marks the values on them.

use crate::dsp::{Axes, BandMeter, C32, Rails, RidgeFinder, quantile};
use crate::receive::{Damage, Excerpt, Mark, Observation, RailKind, Run};
use crate::waveform::MAX_FRAME_SAMPLES;

pub(super) struct Survey {
    ridge_finder: RidgeFinder,
    band_meter: BandMeter,
    aligned: Vec<C32>,
    thinner: Thinner,
    marks: Vec<Mark>,
}

/// The rails to look for. Each includes those before it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Seek {
    Exact,
    Moved,
    /// On axes that a mixer has turned.
    Turned,
}

impl Survey {
    pub fn new() -> Self {
        Self {
            ridge_finder: RidgeFinder::new(),
            band_meter: BandMeter::new(),
            thinner: Thinner::new(),
            marks: Vec::with_capacity(MAX_FRAME_SAMPLES),
            aligned: Vec::with_capacity(2 * RidgeFinder::RUN),
        }
    }

    /// Divides the excerpt into runs, each with the exact rails or with moved ones of its own, as far as it
    /// is to `seek` those. Returns whether it found any.
    pub fn find_rails(&mut self, excerpt: &Excerpt, damage: &mut Damage, seek: Seek) -> bool {
        let (seek_moved, may_turn) = (seek != Seek::Exact, seek == Seek::Turned);
        let (len, exact) = (excerpt.samples.len(), excerpt.finding.rails);
        let count = if seek_moved {
            len.div_ceil(3 * RidgeFinder::RUN / 2)
        } else {
            1
        };
        let (mut saturated, mut any_moved) = (0, false);
        damage.runs.clear();
        for range in (0..count).map(|run| run * len / count..(run + 1) * len / count) {
            let (mut axes, mut rails) = (Axes::default(), exact);
            if seek_moved {
                let samples = &excerpt.samples[range.clone()];
                let on_exact = exact.count(samples);
                let moved = match may_turn || count > 1 {
                    true => self.ridge_finder.find(samples),
                    false => self.ridge_finder.find_plain(samples),
                };
                let moved = moved.filter(|moved| moved.outnumber(on_exact));
                saturated += moved.map_or(on_exact, |moved| moved.count);
                if let Some(moved) = moved {
                    (axes, rails, any_moved) = (moved.axes, moved.generous(), true);
                }
            }
            damage.runs.push(Run { range, axes, rails });
        }
        if any_moved {
            damage.kind = Some(RailKind::Moved);
            damage.share = saturated as f32 / (2 * len) as f32;
        }
        any_moved
    }

    /// Measures the power beside a block that overflowed.
    pub fn weigh_neighbours(&mut self, seen: &Observation, excerpt: &Excerpt, damage: &mut Damage) {
        let band = excerpt.options.in_capture(seen.layout().band());
        if damage.kind.is_some() && excerpt.options.has_room() {
            let stride = excerpt.stride as f32;
            damage.outside = 1.0
                - if excerpt.stride == 1 {
                    self.band_meter.share(damage.held(excerpt), band)
                } else {
                    // These samples alias, but their power is still the capture's.
                    let mean = excerpt.samples.iter().sum::<C32>() / excerpt.samples.len() as f32;
                    let energy: f32 = excerpt.samples.iter().map(|x| (x - mean).norm_sqr()).sum();
                    seen.arrival.power * seen.arrival.len as f32 / (stride * energy)
                };
        }
    }

    /// Marks the values on the rails that were found.
    pub fn mark(&mut self, excerpt: &Excerpt, damage: &Damage) -> &[Mark] {
        let (marks, period) = (&mut self.marks, damage.period);
        marks.clear();
        for Run { range, axes, rails } in &damage.runs {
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
            if *rails != excerpt.finding.rails && period.is_none() {
                self.thinner
                    .thin(marks, first, |index| samples[index as usize - range.start]);
            }
            if *axes != Axes::default() {
                let mut rotation = axes.rotation();
                for mark in &mut marks[first..] {
                    mark.outwards *= rotation.at(u64::from(mark.index) - range.start as u64);
                }
            }
        }
        for mark in marks.iter_mut().filter(|_| damage.is_applied) {
            let index = mark.index as usize;
            let change = damage.restored[index] - excerpt.samples[index];
            let outwards = mark.along(change);
            match period {
                None => mark.slack = outwards,
                // A value that has wrapped belongs beyond the other rail, unless it is there now.
                Some(_) if outwards == 0.0 => mark.outwards = -mark.outwards,
                Some(_) => {}
            }
        }
        marks
    }
}

/// Unmarks the exact values that merely lie within a ridge. Behind a DC filter a rail wanders
/// slowly, so it is far sharper among neighbours than over a whole run.
struct Thinner {
    /// For each rail: the places of its marks, and their values. Each has room for a whole run.
    rails: [(Vec<u32>, Vec<f32>); 4],
    /// The steps between those values, and then the medians of three.
    scratch: Vec<f32>,
}

impl Thinner {
    /// How far a value must lie inside its neighbours, in median steps. For a rail that is blurred
    /// by noise, that is about four deviations.
    const MARGIN: f32 = 4.0;

    /// So many steps give their median well enough.
    const STEPS: usize = 100;

    fn new() -> Self {
        let len = 2 * RidgeFinder::RUN;
        Self {
            rails: std::array::from_fn(|_| (vec![0; len], vec![0.0; len])),
            scratch: Vec::with_capacity(len),
        }
    }

    /// Thins `marks[first..]`, which point along the axes of the samples.
    fn thin(&mut self, marks: &mut Vec<Mark>, first: usize, sample: impl Fn(u32) -> C32) {
        let mut counts = [0; 4];
        for (at, mark) in (first as u32..).zip(&marks[first..]) {
            let outwards = mark.outwards;
            let rail =
                usize::from(outwards.im != 0.0) + 2 * usize::from(outwards.re + outwards.im > 0.0);
            let ((places, heights), count) = (&mut self.rails[rail], counts[rail]);
            (places[count], heights[count]) = (at, mark.along(sample(mark.index)));
            counts[rail] = count + 1;
        }
        let order = |a: f32, b: f32| if a < b { (a, b) } else { (b, a) };
        for ((places, heights), count) in self.rails.iter().zip(counts).filter(|rail| rail.1 > 32) {
            let heights = &heights[..count];
            let steps = (1..count).step_by(count.div_ceil(Self::STEPS));
            self.scratch.clear();
            self.scratch
                .extend(steps.map(|at| (heights[at] - heights[at - 1]).abs()));
            let margin = Self::MARGIN * quantile(&mut self.scratch, 0.5);
            let threes = heights.iter().zip(&heights[1..]).zip(&heights[2..]);
            self.scratch.clear();
            self.scratch.extend(threes.map(|((&a, &b), &c)| {
                let (low, high) = order(a, b);
                order(low, order(high, c).0).1
            }));
            let around = self.scratch.iter().zip(&self.scratch[4..]);
            for (((&before, &after), &height), &at) in around.zip(&heights[3..]).zip(&places[3..]) {
                let rail = order(before, after).0;
                // Rounding can make most steps zero, and the others a code of eight bits.
                if height < rail - order(margin, 0.009 * rail.abs()).1 {
                    marks[at as usize].index = u32::MAX;
                }
            }
        }
        let mut kept = first;
        // As `retain` would, but with no branch to mispredict.
        for at in first..marks.len() {
            marks[kept] = marks[at];
            kept += usize::from(marks[at].index != u32::MAX);
        }
        marks.truncate(kept);
    }
}
