//! Where a frame's marks lie in its symbols.

use std::ops::Range;

use crate::compensate::block::Block;
use crate::dsp::simd::*;
use crate::dsp::{C32, Mixer, phasor};
use crate::receive::{Mark, Observation};
use crate::waveform::{Dimensions, MAX_FRAME_SAMPLES};

/// Marks between the waveform's samples are interpolated linearly at this multiple of the rate.
pub(super) const FINE: usize = 8;

/// Symbols are restored side by side, as many as have this many tones between them. Each step on one
/// short symbol would wait for the step before.
const BATCH_TONES: usize = 512;

/// A sample, in the fixed point that positions are counted in.
const WHOLE: i64 = 1 << 32;

/// Between an excerpt's samples and time, which counts the waveform's from the first window.
#[derive(Clone, Copy)]
struct Clock {
    origin: f64,
    pace: f64,
}

impl Clock {
    fn time(self, index: u32) -> f64 {
        self.origin + f64::from(index) * self.pace
    }

    fn index_at(self, time: f64) -> u32 {
        ((time - self.origin) / self.pace).ceil() as u32
    }
}

/// One site for each mark from the first FFT window on. Values are on the frame's scale, and
/// measured outwards. The lists of them are padded by a vector.
pub(super) struct Sites {
    /// Whether they lie on samples at [`FINE`] times the waveform's rate.
    pub is_fine: bool,
    /// The rows in a batch. Row `n` takes the slot `n % slots` of the samples.
    pub slots: usize,
    /// Each mark's direction in the frame, and the sample before it.
    pub outwards: Vec<C32>,
    places: Vec<u32>,
    /// If they are fine, the sample after it and that one's share.
    nexts: Vec<(u32, f32)>,
    /// The first mark that has a site, and the first site of each row.
    first_mark: usize,
    starts: Vec<usize>,
    /// The samples in a symbol.
    len: usize,
    /// What the frame holds. If its excerpt was restored beforehand, the samples hold other signals
    /// too, and values count from what is held.
    pub held: Vec<f32>,
    /// The least that the true value can be.
    pub bounds: Vec<f32>,
    /// 1 inside the FFT window, and 0 in the rest of the prefix.
    pub in_window: Vec<f32>,
    /// The estimate, less what is held.
    pub changes: Vec<f32>,
}

impl Sites {
    pub fn new(dimensions: &Dimensions) -> Self {
        let values = || Vec::with_capacity(MAX_FRAME_SAMPLES);
        Self {
            is_fine: false,
            slots: (BATCH_TONES / dimensions.layout().fft_size()).max(1),
            outwards: Vec::with_capacity(MAX_FRAME_SAMPLES),
            places: Vec::with_capacity(MAX_FRAME_SAMPLES),
            nexts: Vec::with_capacity(MAX_FRAME_SAMPLES),
            first_mark: 0,
            starts: Vec::with_capacity(dimensions.max_rows + 1),
            len: 0,
            held: values(),
            bounds: values(),
            in_window: values(),
            changes: values(),
        }
    }

    pub fn locate(&mut self, block: Block) {
        let (seen, arrival, excerpt) = (block.seen, &block.seen.arrival, block.excerpt);
        let clock = Clock {
            pace: excerpt.stride as f64 / arrival.ratio,
            origin: (excerpt.first as f64 - arrival.window) / arrival.ratio,
        };
        let start = clock.index_at(0.0);
        self.first_mark = block.marks.partition_point(|mark| mark.index < start);
        let marks = &block.marks[self.first_mark..];
        vectorized!(|simd| {
            self.place(seen, clock, marks);
            let (count, padded) = (self.places.len(), self.places.len() + LANES);
            for values in [
                &mut self.held,
                &mut self.bounds,
                &mut self.in_window,
                &mut self.changes,
            ] {
                values.resize(padded, 0.0);
            }
            self.outwards.resize(padded, C32::ZERO);
            self.read(block, clock, &marks[..count]);
            self.turn(simd, seen, clock, &marks[..count]);
        });
        self.changes.fill(0.0);
    }

    /// Finds the row and the sample of each mark up to the end of the last row.
    #[inline(always)]
    fn place(&mut self, seen: &Observation, clock: Clock, marks: &[Mark]) {
        let (arrival, size) = (&seen.arrival, seen.layout().fft_size());
        self.is_fine = arrival.ratio != 1.0;
        let factor = if self.is_fine { FINE } else { 1 };
        self.len = factor * size;
        let fixed = |time: f64| (time * (factor as i64 * WHOLE) as f64) as i64;
        let (step, len) = (fixed(clock.pace), self.len as u32);
        self.places.resize(marks.len(), 0);
        self.in_window.resize(marks.len(), 0.0);
        self.nexts.clear();
        self.starts.clear();
        self.starts.push(0);
        let mut done = 0;
        for row in 0..seen.received.rows() {
            let window = seen.map.mode.window_offset(row) as f64;
            let start = window + arrival.slips.of(row) as f64;
            let inside = clock.index_at(start)..clock.index_at(start + size as f64);
            // The second training symbol has no prefix.
            let abuts = row == 0 && seen.map.is_trained();
            let end = clock.index_at(start + (size + usize::from(!abuts) * arrival.backoff) as f64);
            // The prefix repeats the symbol's end, so positions start a period early.
            let first = fixed(clock.time(inside.start) - window + size as f64);
            let slot = (row % self.slots) as u32 * len;
            let place = |position: i64| {
                // Two of these cost less than a division.
                let wrap = |sample: u32| sample.min(sample.wrapping_sub(len));
                slot + wrap(wrap((position >> WHOLE.ilog2()) as u32)).min(len - 1)
            };
            let sites = self.places[done..]
                .iter_mut()
                .zip(&mut self.in_window[done..]);
            for (mark, (own, in_window)) in marks[done..].iter().zip(sites) {
                if mark.index >= end {
                    break;
                }
                let after = i64::from(mark.index) - i64::from(inside.start);
                let position = (first + after * step).max(0);
                *own = place(position);
                *in_window = [0.0, 1.0][usize::from((after as u64) < inside.len() as u64)];
                if self.is_fine {
                    let share = (position % WHOLE) as f32 / WHOLE as f32;
                    self.nexts.push((place(position + WHOLE), share));
                }
                done += 1;
            }
            self.starts.push(done);
        }
        self.places.truncate(done);
        self.in_window.truncate(done);
    }

    /// Carries each mark's value to the frame.
    #[inline(always)]
    fn read(&mut self, block: Block, clock: Clock, marks: &[Mark]) {
        let (arrival, excerpt, fitted) = (&block.seen.arrival, block.excerpt, &block.seen.spurs);
        let scale = if block.damage.is_applied {
            0.0
        } else {
            arrival.scale
        };
        let (samples, dc) = (&excerpt.samples[..], excerpt.finding.dc);
        let sites = (self.held.iter_mut().zip(&mut self.bounds)).zip(marks);
        let read = |mark: &Mark, removed: C32| {
            let held = mark.along(samples[mark.index as usize] - removed) * scale;
            (held, held - mark.slack * arrival.scale)
        };
        if arrival.mixer_frequency == 0.0 && arrival.spurs.is_empty() && fitted.is_empty() {
            let removed = dc + arrival.dc;
            for ((held, bound), mark) in sites {
                (*held, *bound) = read(mark, removed);
            }
        } else {
            // Spurs helped to saturate the value, as DC did. Sync took both from behind the mixer,
            // so in the capture they turn.
            let frequency = arrival.mixer_frequency;
            let phase = arrival.mixer_phase + frequency * clock.origin;
            let mut mixer = Mixer::with_phase(frequency * clock.pace, phase);
            for ((held, bound), mark) in sites {
                let time = clock.time(mark.index);
                let mut removed = arrival.dc + arrival.spurs.at(time);
                if !fitted.is_empty() {
                    removed += fitted.at(time) * phasor(arrival.cfo * time) / arrival.scale;
                }
                (*held, *bound) = read(mark, dc + removed * mixer.at(mark.index.into()));
            }
        }
    }

    /// Carries each mark's direction to the frame, through the mixer and the carrier offset. The
    /// angles pass through [`Self::changes`].
    #[inline(always)]
    fn turn<S: Simd>(&mut self, simd: S, seen: &Observation, clock: Clock, marks: &[Mark]) {
        let (arrival, turns) = (&seen.arrival, &mut self.changes[..]);
        let frequency = arrival.cfo + arrival.mixer_frequency;
        for ((turn, outwards), mark) in turns.iter_mut().zip(&mut self.outwards).zip(marks) {
            let back = -arrival.mixer_phase - frequency * clock.time(mark.index);
            (*turn, *outwards) = ((back - back.floor()) as f32, mark.outwards);
        }
        let outwards = &mut self.outwards[..turns.len()];
        for at in vectors(turns.len()) {
            let turn = Complexes::phasors(load(simd, turns, at));
            (Complexes::load(simd, outwards, at) * turn).store(outwards, at);
        }
    }

    pub fn of_rows(&self, rows: Range<usize>) -> Range<usize> {
        self.starts[rows.start]..self.starts[rows.end]
    }

    /// The sample and the direction of each site in a row's window.
    pub fn in_window_of(&self, row: usize) -> impl Iterator<Item = (usize, C32)> {
        let inside = self
            .of_rows(row..row + 1)
            .filter(|&at| self.in_window[at] > 0.0);
        inside.map(|at| (self.places[at] as usize % self.len, self.outwards[at]))
    }

    /// Reads a batch's `samples` at the sites in `range`, and pads the `values` by a vector.
    #[inline(always)]
    pub fn gather(&self, range: Range<usize>, samples: &[C32], values: &mut Vec<C32>) {
        values.resize(range.len() + LANES, C32::ZERO);
        let sites = values.iter_mut().zip(&self.places[range.clone()]);
        if self.is_fine {
            for ((value, &place), &(next, share)) in sites.zip(&self.nexts[range]) {
                let (before, after) = (samples[place as usize], samples[next as usize]);
                *value = before + (after - before) * share;
            }
        } else {
            for (value, &place) in sites {
                *value = samples[place as usize];
            }
        }
    }

    /// Adds the `changes` at the sites in `range` to a batch's `samples`.
    #[inline(always)]
    pub fn scatter(&self, range: Range<usize>, changes: &[C32], samples: &mut [C32]) {
        let sites = changes.iter().zip(&self.places[range.clone()]);
        if self.is_fine {
            for ((change, &place), &(next, share)) in sites.zip(&self.nexts[range]) {
                samples[place as usize] += change * (1.0 - share);
                samples[next as usize] += change * share;
            }
        } else {
            for (change, &place) in sites {
                samples[place as usize] += change;
            }
        }
    }

    /// Writes the frame's excerpt with the changes.
    pub fn apply(&self, block: Block, samples: &mut Vec<C32>) {
        let (seen, damage) = (block.seen, block.damage);
        samples.clear();
        samples.extend_from_slice(damage.held(block.excerpt));
        let marks = &block.marks[self.first_mark..][..self.places.len()];
        let unit = seen.arrival.scale.recip();
        for ((mark, change), in_window) in marks.iter().zip(&self.changes).zip(&self.in_window) {
            // What is held was read from the window, so it is no measure for the prefix.
            let weight = if damage.is_applied { *in_window } else { 1.0 };
            let change = match damage.period {
                Some(period) => (change * unit / period).round() * period,
                None => change * unit,
            };
            samples[mark.index as usize] += mark.outwards * (change * weight);
        }
    }
}
