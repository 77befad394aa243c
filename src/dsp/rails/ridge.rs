//! Rails that something after the converter has blurred, shifted or turned.

use super::{Axes, AxesFinder, Rails};
use crate::dsp::C32;
use crate::dsp::simd::*;

/// Each rail has a histogram of the depth below its top, in bins of this share of half the span.
const BIN: f32 = 0.01;
const BINS: usize = 64;
/// The bin of the top itself. Those before it hold the few values that lie higher.
const TOP: usize = 8;
/// The depths, in bins, that a ridge may reach down to.
const WIDTHS: [usize; 8] = [1, 2, 3, 4, 6, 8, 11, 15];
/// The most values that may lie above the top. About four do, unless the signal's period divides the
/// [`LANES`] that find it.
const ABOVE: f32 = 16.0;
/// The bins below the top that show what the signal does away from the rail.
const SLOPE: usize = 40;
/// No run of so many bins below a ridge may hold less than this share of it. A Gaussian at a full scale
/// of 0.3 puts 0.05 there, and the valley between two levels of 16-QAM at 21 dB SNR 0.005.
const VALLEY: (usize, f32) = (16, 0.01);
/// A ridge no deeper than this gains nothing from better axes.
const SHARP: f32 = 2.5 * BIN;
/// Fitted axes can line up the rim of a keyed carrier into a ridge as deep as this.
const BLURRED: f32 = 10.0 * BIN;
/// The depths from which values are taken to refine the axes, in turn. The fourth power leaves an
/// error of about 0.05 rad, which blurs a rail by 0.1.
const REFINING: [f32; 3] = [0.16, 0.08, 0.04];
/// How many lines of the fourth power are tried, since a strong carrier makes one of its own.
const LINES: usize = 3;
/// The rates of turning, in cycles per sample, that the fourth power cannot tell apart.
const QUARTER_TURNS: [f64; 4] = [0.0, 0.25, -0.25, 0.5];
/// No I/Q correction skews the axes further, and no DC leaves one so much shorter than the other.
const MAX_SKEW: f32 = 0.12;
const MAX_ASPECT: f32 = 2.0;
/// The counts on one rail, and on all together, must stand this many deviations above the slope.
const DEVIATIONS: (f32, f32) = (3.0, 5.0);
/// How many values of a ridge are compared with each other.
const COMPARED: usize = 48;

/// Where the rails lie in one run of samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MovedRails {
    pub axes: Axes,
    /// The inner edges of the ridges, on those axes.
    pub rails: Rails,
    /// The depth of the deepest ridge, over half the span of its axis.
    pub blur: f32,
    /// The same for the part that holds most of a ridge. Chance can deepen a ridge, but not this.
    pub core: f32,
    /// Half the span of the longer axis.
    pub half_span: f32,
    /// How many values the ridges hold, beyond what the slope below them would.
    pub count: usize,
}

impl MovedRails {
    /// Rails that no saturated value lies inside. A wandering rail dips below its ridge for whole
    /// symbols at a time, so the more blurred they are, the more room they get.
    pub fn generous(&self) -> Rails {
        self.rails
            .narrowed(0.6 * (self.blur - 1.5 * BIN) * self.half_span)
    }

    /// Whether these hold clearly more than the `exact` values that lie on exact rails. Rounding
    /// can leave the outermost code of a ridge looking like one.
    pub fn outnumber(&self, exact: usize) -> bool {
        // The rim of a noisy carrier can pile up as much again just inside a true rail.
        let is_sharp = self.blur < 7.0 * BIN || self.core <= SHARP;
        let fourths = if is_sharp { 5 } else { 10 };
        4 * self.count > fourths * exact + 40
    }
}

/// Finds rails as ridges in the distribution of a run of samples. It keeps nothing between runs.
///
/// A rail is straight, and the signal reaches it along a slope. That tells it from the rim of a
/// constant envelope, from the levels of a keyed signal and from a peak that merely repeats.
#[derive(Clone)]
pub(crate) struct RidgeFinder {
    axes_finder: AxesFinder,
    aligned: Vec<C32>,
}

impl RidgeFinder {
    /// The length of run to aim for: enough for 1% of saturation to show, and short enough that
    /// the rails hardly drift. Runs up to twice as long need no more memory.
    pub const RUN: usize = 4096;
    /// Fewer samples than this show nothing.
    const SHORTEST: usize = 256;

    pub fn new() -> Self {
        Self {
            axes_finder: AxesFinder::new(),
            aligned: Vec::with_capacity(2 * Self::RUN),
        }
    }

    /// The rails of `samples`, whose values must be finite.
    pub fn find(&mut self, samples: &[C32]) -> Option<MovedRails> {
        if samples.len() < Self::SHORTEST {
            return None;
        }
        self.find_plain(samples)
            .or_else(|| self.find_turned(samples))
    }

    /// The same on axes that are nearly the samples' own.
    pub fn find_plain(&mut self, samples: &[C32]) -> Option<MovedRails> {
        let plain =
            (samples.len() >= Self::SHORTEST).then(|| ridges(samples, Axes::default()))??;
        let better = (plain.core > SHARP).then(|| self.refine(samples, plain.axes));
        Some(
            better
                .flatten()
                .filter(|better| better.core < plain.core)
                .unwrap_or(plain),
        )
    }

    fn find_turned(&mut self, samples: &[C32]) -> Option<MovedRails> {
        self.axes_finder.search(samples);
        for line in 0..LINES {
            let axes = self.axes_finder.next_line()?;
            let steps = if line == 0 {
                &QUARTER_TURNS[..]
            } else {
                &[0.0]
            };
            for step in steps {
                let frequency = axes.frequency + step;
                if let Some(found) = self.refine(samples, Axes { frequency, ..axes }) {
                    return Some(self.resolve_quarter_turns(samples, found));
                }
            }
        }
        None
    }

    fn refine(&mut self, samples: &[C32], mut axes: Axes) -> Option<MovedRails> {
        axes.align(samples, &mut self.aligned);
        for depth in REFINING {
            let near = Extent::of(&self.aligned).rails([Some(depth); 4]);
            axes = axes.refined(&self.aligned, near);
            axes.align(samples, &mut self.aligned);
        }
        ridges(&self.aligned, axes).filter(|found| found.blur < BLURRED)
    }

    /// A further quarter turn for each sample only exchanges the rails, which shows if they differ.
    fn resolve_quarter_turns(&mut self, samples: &[C32], found: MovedRails) -> MovedRails {
        let others = QUARTER_TURNS[1..].iter().filter_map(|step| {
            let frequency = found.axes.frequency + step;
            let axes = Axes {
                frequency,
                ..found.axes
            };
            axes.align(samples, &mut self.aligned);
            ridges(&self.aligned, axes)
        });
        others.fold(found, |best, other| {
            match 4 * other.count > 5 * best.count {
                true => other,
                false => best,
            }
        })
    }
}

/// How far the values of each axis reach, leaving out the few highest.
#[derive(Clone, Copy)]
struct Extent {
    centre: C32,
    half: C32,
}

impl Extent {
    fn of(samples: &[C32]) -> Self {
        let lanes = vectorized!(|simd| {
            let mut most = [splat(simd, f32::MIN); 4];
            for at in vectors(samples.len()) {
                let x = Complexes::load(simd, samples, at);
                most = [
                    most[0].max(-x.re),
                    most[1].max(-x.im),
                    most[2].max(x.re),
                    most[3].max(x.im),
                ];
            }
            [
                most[0].to_array(),
                most[1].to_array(),
                most[2].to_array(),
                most[3].to_array(),
            ]
        });
        let [low_i, low_q, high_i, high_q] =
            lanes.map(|mut lanes| *lanes.select_nth_unstable_by(LANES - 4, f32::total_cmp).1);
        let (low, high) = (-C32::new(low_i, low_q), C32::new(high_i, high_q));
        Self {
            centre: (high + low) / 2.0,
            half: (high - low) / 2.0,
        }
    }

    /// Rails at these depths, for low I, low Q, high I and high Q.
    fn rails(&self, depths: [Option<f32>; 4]) -> Rails {
        let reach = |side: usize| {
            let half = [self.half.re, self.half.im][side % 2];
            depths[side].map_or(f32::INFINITY, |depth| half * (1.0 - depth))
        };
        Rails {
            low: self.centre - C32::new(reach(0), reach(1)),
            high: self.centre + C32::new(reach(2), reach(3)),
        }
    }

    fn histograms(&self, samples: &[C32]) -> [[u32; BINS]; 4] {
        let values: &[f32] = bytemuck::cast_slice(samples);
        let mut counts = [[0; BINS]; 4];
        let slope = C32::new(self.half.re.recip(), self.half.im.recip()) / -BIN;
        vectorized!(|simd| {
            let (centre, slope) = (alternate(simd, self.centre), alternate(simd, slope));
            let low = alternate(simd, C32::new(0.0, BINS as f32));
            let (high, mut bins) = (low + 2.0 * BINS as f32, [0; LANES]);
            // Each increment would wait for the last on the same bin, and many fall on a few.
            let mut parts = [[0; 4 * BINS]; 4];
            for at in vectors(values.len()) {
                let value = load(simd, values, at) - centre;
                let bin = value.abs().mul_add(slope, TOP as f32 + BIN.recip());
                let bin = bin.clamp(0.0, (BINS - 1) as f32) + value.simd_gt(0.0).select(high, low);
                store_rounded(bin, &mut bins, 0);
                for (lane, bin) in bins.into_iter().enumerate() {
                    parts[lane / 2 % 4][bin as usize % (4 * BINS)] += 1;
                }
            }
            for (at, count) in counts.as_flattened_mut().iter_mut().enumerate() {
                *count = parts[0][at] + parts[1][at] + parts[2][at] + parts[3][at];
            }
        });
        counts
    }

    /// Whether the values on each ridge spread along it. On a circle of radius r, those within a
    /// depth d have a variance of 2 r d / 3, and a waveform that repeats fills only a few places.
    fn are_straight(&self, aligned: &[C32], depths: [Option<f32>; 4]) -> [bool; 4] {
        const STRAIGHT: f32 = 1.6;
        const POINTS: f32 = 6.0;
        /// A carrier that saturates deeply repeats too, but puts more of the samples than this on a
        /// rail: 0.4 at a full scale of 0.35.
        const CROWDED: f32 = 0.3;
        /// The share that must lie away from the corners. At a full scale of 0.3 it is 0.14.
        const MIDDLE: f32 = 0.07;
        let values: &[f32] = bytemuck::cast_slice(aligned);
        let [centre, half] = [self.centre, self.half].map(|pair| [pair.re, pair.im]);
        let unit = half[0].max(half[1]).recip();
        let (mut sums, mut places) = ([[0.0f32; 4]; 4], [[0; COMPARED]; 4]);
        // A few hundred values settle it.
        let (rails, mut left, mut seen) = (self.rails(depths), 400usize, 0);
        for (run, values) in aligned.chunks(256).zip(values.chunks(512)) {
            rails.each_saturated(run, |at| {
                let side = at % 2 + 2 * usize::from(values[at] > centre[at % 2]);
                let along = (values[at ^ 1] - centre[(at ^ 1) % 2]) * unit;
                let [count, sum, squares, middle] = sums[side];
                // The next value takes the place of one in a corner, where true rails pile up too.
                if let Some(place) = places[side].get_mut(middle as usize) {
                    *place = seen + at / 2;
                }
                let middle = middle + f32::from(along.abs() < 0.6);
                sums[side] = [count + 1.0, sum + along, squares + along * along, middle];
                left = left.saturating_sub(1);
            });
            seen += run.len();
            if left == 0 && (0..4).all(|side| depths[side].is_none() || sums[side][0] > 50.0) {
                break;
            }
        }
        std::array::from_fn(|side| {
            let ([count, sum, squares, middle], axis) = (sums[side], side % 2);
            let depth = depths[side].unwrap_or(0.0) * half[axis] * unit;
            // An arc is centred on the origin, and need not be in the middle of its own extent.
            let top = centre[axis] + [-half[axis], half[axis]][side / 2];
            let radius = (top.abs() * unit).max(1.0);
            let variance = squares / count - (sum / count).powi(2);
            let places = &places[side][..COMPARED.min(middle as usize)];
            // A sharp ridge may be only the crest of a point's noise.
            let reach = (2.0 * depth + 4.0 * BIN) / unit;
            variance > STRAIGHT * radius * depth
                && middle > MIDDLE * count
                && (count > CROWDED * seen as f32 || points(aligned, places, reach) > POINTS)
        })
    }
}

/// How many different points the samples at these `places` on a ridge are. Those of a waveform that
/// repeats are spread by noise alone, and lie within `reach` of each other.
fn points(samples: &[C32], places: &[usize], reach: f32) -> f32 {
    /// A loop also agrees this much later. A cyclic prefix or a training field does not.
    const LATER: usize = 101;
    // The four coordinates lie apart, so that the distances are vectors. Padding is far from all.
    let mut axes = [[f32::MAX; COMPARED]; 4];
    for (index, &place) in places.iter().enumerate() {
        let (now, later) = (samples[place], samples[(place + LATER) % samples.len()]);
        for (axis, value) in axes.iter_mut().zip([now.re, now.im, later.re, later.im]) {
            axis[index] = value;
        }
    }
    let mut alike = 0;
    vectorized!(|simd| for index in 0..places.len() {
        for at in vectors(COMPARED) {
            let mut distance = splat(simd, 0.0);
            for axis in &axes {
                let step = load(simd, axis, at) - axis[index];
                distance = step.mul_add(step, distance);
            }
            alike += distance.simd_lt(reach * reach).to_bitmask().count_ones();
        }
    });
    places.len().pow(2) as f32 / alike as f32
}

/// The ridges of samples that are `aligned` to `axes`.
fn ridges(aligned: &[C32], axes: Axes) -> Option<MovedRails> {
    let extent = Extent::of(aligned);
    let aspect = extent.half.re / extent.half.im;
    if axes.skew.abs() > MAX_SKEW || !(MAX_ASPECT.recip()..MAX_ASPECT).contains(&aspect) {
        return None;
    }
    let depths = |found: [Option<Ridge>; 4]| found.map(|ridge| Some(ridge?.depth));
    let convincing = |found: [Option<Ridge>; 4]| {
        let squares = found.iter().flatten().map(|ridge| ridge.deviations.powi(2));
        (squares.sum::<f32>() >= DEVIATIONS.1.powi(2)).then_some(found)
    };
    let found = convincing(extent.histograms(aligned).map(|counts| ridge(&counts)))?;
    let straight = extent.are_straight(aligned, found.map(|ridge| Some(ridge?.core)));
    if straight.iter().zip(found).any(|(&straight, ridge)| {
        !straight && ridge.is_some_and(|ridge| ridge.deviations > DEVIATIONS.1)
    }) {
        return None;
    }
    let found = convincing(std::array::from_fn(|side| {
        found[side].filter(|_| straight[side])
    }))?;
    let ridges = || found.iter().flatten();
    Some(MovedRails {
        axes,
        rails: extent.rails(depths(found)),
        blur: ridges().map(|ridge| ridge.depth).fold(0.0, f32::max),
        core: ridges().map(|ridge| ridge.core).fold(0.0, f32::max),
        half_span: extent.half.re.max(extent.half.im),
        count: ridges().map(|ridge| ridge.excess as usize).sum(),
    })
}

/// What piles up at one rail.
#[derive(Clone, Copy)]
struct Ridge {
    depth: f32,
    /// The least depth that holds most of it.
    core: f32,
    /// The count beyond what the slope would give, and that in deviations of the count.
    excess: f32,
    deviations: f32,
}

fn ridge(counts: &[u32; BINS]) -> Option<Ridge> {
    let sum = |from: usize, bins: usize| counts[from..from + bins].iter().sum::<u32>() as f32;
    if sum(0, TOP) > ABOVE {
        return None;
    }
    let runs = (TOP..BINS - VALLEY.0).map(|from| sum(from, VALLEY.0));
    let valley = runs.fold(f32::MAX, f32::min);
    let candidates = WIDTHS.into_iter().filter_map(|width| {
        let (foot, bins) = (TOP + width + 1, width + 1);
        let (inside, below) = (sum(1, foot - 1), sum(foot, 2 * bins) / 2.0);
        let deviations = (inside - below) / (inside + below / 2.0).max(1.0).sqrt();
        let slope = TOP + SLOPE - foot;
        // The codes of a coarse converter are a comb, whose teeth grow towards the middle.
        let tallest = (foot..=foot + slope - bins)
            .map(|from| sum(from, bins))
            .fold(0.0, f32::max);
        let stands_out = deviations > DEVIATIONS.0 && inside > (2.0 * below).max(1.3 * tallest);
        // A saturated value that is missed costs far more than an exact one that is marked.
        let score = inside - 1.25 * below;
        let ridge = Ridge {
            depth: (width as f32 + 0.5) * BIN,
            core: 0.0,
            excess: inside - below,
            deviations,
        };
        (stands_out && valley > VALLEY.1 * inside).then_some((score, ridge))
    });
    let best = candidates.clone().max_by(|a, b| a.0.total_cmp(&b.0))?.1;
    let mut ridges = candidates.map(|(_, ridge)| ridge);
    let core = ridges
        .find(|ridge| ridge.excess >= 0.8 * best.excess)?
        .depth;
    Some(Ridge { core, ..best })
}
