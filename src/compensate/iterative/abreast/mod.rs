//! The first passes against a saturated converter, fused, for frames of short symbols.
//!
//! Sixteen symbols lie abreast, one in each lane, so that a pass is two trips over the frame and the
//! saturated values are masks. These passes do without the decoder's help. A frame that they do not save
//! starts again with [`Saturation`](saturation), which is their slow twin.

mod batch;
mod lanes;

use super::passes::{LAGGING, Passes};
use super::saturation;
use crate::compensate::block::Block;
use crate::compensate::ledger::Ledger;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, Axes, C32, phasor};
use crate::receive::{Given, Outcome, PosteriorVariance, RowNoise, row_time};
use crate::waveform::Dimensions;
use batch::{Batch, Common};
use lanes::{Cell, Plane, SIZE, extract, insert, reversed};

/// Fewer symbols than this leave too many lanes idle.
const LEAST_ROWS: usize = 8;

/// The most passes and checks. At 54 Mb/s and a full scale of 1.25, nine frames in ten need no more
/// than three and one.
const PASSES: u32 = 6;
const CHECKS: u32 = 2;

/// A pass that leaves more than this share of the variance is the last.
const PROGRESS: f32 = 0.85;

pub(super) struct Abreast {
    batches: Aligned<f32>,
    priors: Aligned<f32>,
    /// For each batch: the turns from its symbols' axes to the converter's.
    backs: Vec<Cell>,
    turns: [C32; SIZE],
    decided: Vec<PosteriorVariance>,
}

impl Abreast {
    /// `None` unless the symbols have 64 tones.
    pub fn new(dimensions: &Dimensions) -> Option<Self> {
        let batches = dimensions.max_rows.div_ceil(LANES);
        (dimensions.layout().fft_size() == SIZE).then(|| Self {
            batches: Aligned::new(batches * size_of::<Batch>() / size_of::<f32>()),
            priors: Aligned::new(size_of::<Plane>() / size_of::<f32>()),
            backs: Vec::with_capacity(batches),
            turns: [C32::ZERO; SIZE],
            decided: Vec::with_capacity(dimensions.max_rows),
        })
    }

    /// Whether the converter saw just the samples that the tones were made from, and a steady channel.
    pub fn suits(block: Block) -> bool {
        let (seen, arrival, damage) = (block.seen, &block.seen.arrival, block.damage);
        let (map, channel) = (&seen.map, &seen.channel);
        let is_direct =
            arrival.ratio == 1.0 && arrival.mixer_frequency == 0.0 && arrival.spurs.is_empty();
        let is_steady =
            map.is_steady() && channel.response.is_steady() && channel.interference.is_steady();
        let is_plain = map.is_trained()
            && map.mode.second_antenna.is_none()
            && channel.given == Given::Nothing;
        let is_aligned =
            damage.runs.iter().all(|run| run.axes == Axes::default()) && !damage.is_applied;
        let slips = (0..map.rows()).any(|row| arrival.slips.of(row) != 0);
        is_direct && is_steady && is_plain && is_aligned && !slips && map.rows() >= LEAST_ROWS
    }

    /// Gives the ledger the first passes that bring packets. Returns whether any did.
    pub fn run(&mut self, block: Block, work: &mut Passes, ledger: &mut Ledger) -> bool {
        let seen = block.seen;
        let outcome = Outcome {
            adc: Some("ep"),
            clip_ratio: Some(saturation::clip_ratio(block)),
            ..Outcome::default()
        };
        work.forget_probe();
        work.channel.copy_from(&seen.channel);
        let gain = saturation::start(block, &mut work.channel);
        work.channel.amplify(gain);
        work.estimate.copy_variances(&seen.equalized);
        work.estimate.tones.set_rows(seen.map.rows());
        vectorized!(|simd| self.load(simd, block, gain));
        let checkable = ledger.tolerance().map_or(0.0, |code| code.checkable);
        let (mut variance, mut passes, mut checks, mut won) =
            (self.trip(block, work, false).0, 0, 0, false);
        ledger.open_attempt(outcome);
        while passes < PASSES && checks < CHECKS && !ledger.is_done() {
            // The equalizer has just made the refit that the first pass would.
            self.decide(block, work, passes > 0);
            let (last, worst);
            (last, (variance, worst), passes) =
                (variance, self.trip(block, work, true), passes + 1);
            if variance.max(LAGGING * worst) < checkable {
                self.export(work);
                let checked = ledger.check(&work.estimate, variance);
                checks += 1;
                won |= checked.is_gain
                    && ledger.offer(block.candidate((&work.estimate, variance), outcome, checked));
            }
            if variance.is_nan() || variance > PROGRESS * last {
                break;
            }
        }
        ledger.close_attempt(passes, false);
        won
    }

    fn batches(storage: &mut [f32], rows: usize) -> &mut [Batch] {
        &mut bytemuck::cast_slice_mut(storage)[..rows.div_ceil(LANES)]
    }

    #[inline(always)]
    fn load<S: Simd>(&mut self, simd: S, block: Block, gain: f32) {
        let (seen, map, cfo) = (block.seen, &block.seen.map, block.seen.arrival.cfo);
        let batches = Self::batches(&mut self.batches, map.rows());
        let (step, mut turn) = (phasor(0.5 - cfo), C32::ONE);
        for n in 0..SIZE {
            (self.turns[reversed(n)], turn) = (turn, turn * step);
        }
        self.backs.clear();
        for (batch, first) in batches.iter_mut().zip((0..).step_by(LANES)) {
            let rows = first..map.rows().min(first + LANES);
            if rows.len() < LANES {
                batch.held = bytemuck::Zeroable::zeroed();
            }
            (batch.sides, batch.means) = bytemuck::Zeroable::zeroed();
            (batch.is_open, batch.scales, batch.gains) =
                ([0.0; LANES], [0.0; LANES], [[1.0; LANES]; 2]);
            let mut angles = [0.0; LANES];
            for (lane, row) in rows.enumerate() {
                insert(&mut batch.held, lane, &seen.received[row]);
                (angles[lane], batch.times[lane]) = (
                    (cfo * map.mode.window_offset(row) as f64).fract() as f32,
                    row_time(row),
                );
                if row < map.lead.rows() {
                    insert(&mut batch.means, lane, &map.lead[row]);
                    continue;
                }
                batch.is_open[lane] = 1.0;
                for (column, value) in map.pilots(row) {
                    (batch.means[column][0][lane], batch.means[column][1][lane]) =
                        (value.re, value.im);
                }
            }
            let back = Complexes::phasors(Reals::load_array(simd, &angles));
            self.backs.push([back.re.to_array(), back.im.to_array()]);
            batch.begin(simd, &self.turns, &self.backs[first / LANES], gain);
        }
        let (mut marks, origin) = (block.marks, Self::origin(block));
        for row in 0..map.rows() {
            let (start, sides) = (
                origin + map.mode.window_offset(row) as i64,
                &mut batches[row / LANES].sides,
            );
            let count = marks
                .iter()
                .take_while(|mark| i64::from(mark.index) < start + SIZE as i64)
                .count();
            for mark in marks.split_off(..count).unwrap_or_default() {
                // A mark in the prefix adds nothing.
                let n = i64::from(mark.index) - start;
                let (cell, inside) = (&mut sides[reversed(n as usize % SIZE)], f32::from(n >= 0));
                let axis = usize::from(mark.outwards.re == 0.0);
                cell[axis][row % LANES] += (mark.outwards.re + mark.outwards.im) * inside;
            }
        }
    }

    /// The first window's place in the excerpt.
    fn origin(block: Block) -> i64 {
        block.seen.arrival.window.round() as i64 - block.excerpt.first as i64
    }

    fn common<'a>(block: Block<'a>, work: &'a Passes, turns: &'a [C32; SIZE]) -> Common<'a> {
        let (channel, response) = (&work.channel, work.channel.response.typical());
        Common {
            layout: block.seen.layout(),
            modulation: block.seen.map.modulation(),
            response,
            inverse: std::array::from_fn(|at| {
                response[at].conj() / response[at].norm_sqr().max(1e-20)
            }),
            noises: work.estimate.noise.typical(),
            noise: channel.noise,
            power: channel.power(),
            drift: channel.drift,
            turns,
        }
    }

    /// Decides every symbol, and if it `refits`, fits the channel to the decisions.
    fn decide(&mut self, block: Block, work: &mut Passes, refits: bool) {
        let rows = block.seen.map.rows();
        let mut sums = std::mem::take(&mut work.refitter.sums);
        let (common, batches) = (
            Self::common(block, work, &self.turns),
            Self::batches(&mut self.batches, rows),
        );
        sums.clear();
        self.decided.clear();
        vectorized!(
            |simd| for (batch, first) in batches.iter_mut().zip((0..).step_by(LANES)) {
                batch.decide(simd, &common);
                if refits {
                    batch.accumulate(simd, &common, rows - first, &mut sums);
                    let each = batch
                        .variances
                        .iter()
                        .zip(batch.sensitivities)
                        .take(rows - first);
                    self.decided
                        .extend(each.map(|(&variance, sensitivity)| PosteriorVariance {
                            variance,
                            sensitivity,
                        }));
                }
            }
        );
        work.refitter.sums = sums;
        if refits {
            self.scale_rows(work);
            work.refitter
                .step(&mut work.channel, &work.estimate, &self.decided);
        }
    }

    /// Equalizes and measures every symbol, after an exchange with its samples if it `restores`. Returns
    /// the payload's mean variance and its worst.
    fn trip(&mut self, block: Block, work: &mut Passes, restores: bool) -> (f32, f32) {
        let (map, layout) = (&block.seen.map, block.seen.layout());
        work.channel.weigh(map.rows(), &mut work.estimate);
        let (common, batches) = (
            Self::common(block, work, &self.turns),
            Self::batches(&mut self.batches, map.rows()),
        );
        let priors: &mut Plane = &mut bytemuck::cast_slice_mut(&mut self.priors)[0];
        let (mut sum, mut worst, mut known_error) = (0.0, 0.0, 0.0);
        vectorized!(|simd| {
            // Radios leave some of their carrier on the empty DC tone, the same in every symbol.
            let mut leak = C32::ZERO;
            for (batch, back) in batches.iter().zip(&self.backs) {
                leak += lanes::get(simd, &batch.restored[SIZE / 2])
                    .mul_conj(lanes::get(simd, back))
                    .sum();
            }
            let leak = Complexes::splat(simd, leak / map.rows() as f32);
            let gains = work.channel.gains.chunks(LANES);
            for (index, ((batch, back), gains)) in
                batches.iter_mut().zip(&self.backs).zip(gains).enumerate()
            {
                let mut own = [[1.0; LANES], [0.0; LANES]];
                for (lane, gain) in gains.iter().enumerate() {
                    (own[0][lane], own[1][lane]) = (gain.re, gain.im);
                }
                lanes::put(
                    lanes::get(simd, &own) * lanes::get(simd, back),
                    &mut batch.gains,
                );
                if restores {
                    // The lanes after the last symbol stay empty.
                    let real = lane_numbers(simd)
                        .simd_lt(gains.len() as f32)
                        .select(splat(simd, 1.0), splat(simd, 0.0));
                    lanes::put(leak * lanes::get(simd, back) * real, &mut own);
                    let is_empty = layout.sounded_mask[SIZE / 2] == 0.0;
                    batch.restore(simd, &common, is_empty.then_some(&own), priors);
                }
                let (variances, misfits) = batch.measure(simd, &common);
                sum += variances.iter().sum::<f32>();
                worst = variances.into_iter().fold(worst, f32::max);
                known_error += misfits
                    .iter()
                    .take(map.lead.rows().saturating_sub(index * LANES))
                    .sum::<f32>();
            }
        });
        if restores {
            // Saturation made the known tones differ, and that was taken for noise.
            let noise = known_error / (map.lead.rows() * layout.sounded_count()) as f32
                * (1.0 - block.damage.share);
            self.renoise(work, noise.max(1e-7));
        }
        (sum / map.payload_rows().len() as f32, worst)
    }

    /// Changes the channel's `noise`, and leaves each symbol its variance.
    fn renoise(&mut self, work: &mut Passes, noise: f32) {
        let (rows, layout) = (work.channel.gains.len(), &work.channel.mode.layout);
        let before = work.estimate.unscaled_noise(layout);
        work.channel.noise = noise;
        work.channel.weigh(rows, &mut work.estimate);
        let factor = before / work.estimate.unscaled_noise(&work.channel.mode.layout);
        for batch in Self::batches(&mut self.batches, rows) {
            batch.scales.iter_mut().for_each(|scale| *scale *= factor);
        }
    }

    fn scale_rows(&mut self, work: &mut Passes) {
        let batches = Self::batches(&mut self.batches, work.estimate.rows.len());
        for (row, &scale) in work
            .estimate
            .rows
            .iter_mut()
            .zip(batches.iter().flat_map(|it| &it.scales))
        {
            *row = RowNoise {
                scale,
                distortion: 0.0,
            };
        }
    }

    /// Writes the tones and their variances as the estimate.
    fn export(&mut self, work: &mut Passes) {
        self.scale_rows(work);
        let (tones, rows) = (&mut work.estimate.tones, work.channel.gains.len());
        let batches = Self::batches(&mut self.batches, rows);
        vectorized!(|_simd| for row in 0..rows {
            extract(&batches[row / LANES].tones, row, &mut tones[row]);
        });
    }

    /// Writes the frame's excerpt as the last pass restored it. A prefix repeats its symbol's end.
    pub fn restored_samples(&mut self, block: Block, samples: &mut Vec<C32>) {
        let (map, arrival, origin) = (&block.seen.map, &block.seen.arrival, Self::origin(block));
        let batches = Self::batches(&mut self.batches, map.rows());
        samples.clone_from(&block.excerpt.samples);
        let (dc, mut row) = (block.excerpt.finding.dc + arrival.dc, 0);
        for mark in block
            .marks
            .iter()
            .filter(|mark| i64::from(mark.index) >= origin)
        {
            let time =
                |row: usize| i64::from(mark.index) - origin - map.mode.window_offset(row) as i64;
            let end = |row: usize| (SIZE + usize::from(row > 0) * arrival.backoff) as i64;
            while row < map.rows() && time(row) >= end(row) {
                row += 1;
            }
            let Some(batch) = batches.get(row / LANES).filter(|_| row < map.rows()) else {
                break;
            };
            let cell = &batch.samples[reversed(time(row).rem_euclid(SIZE as i64) as usize)];
            let sample = C32::new(cell[0][row % LANES], cell[1][row % LANES]);
            let estimate =
                sample * phasor((arrival.cfo - 0.5) * time(row) as f64) / arrival.scale + dc;
            let held = &mut samples[mark.index as usize];
            *held += mark.outwards * mark.along(estimate - *held).max(0.0);
        }
    }
}
