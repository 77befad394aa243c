//! Finds steady tones in the stream and subtracts them, before any frame is sought.
//!
//! Each block of samples is cleaned by what the blocks before it showed, so nothing is held back.
//! While there is no spur, the only work is a search now and then. A spur whose subtraction adds
//! power is refused, or dropped.

mod search;
mod tracker;

use std::f64::consts::PI;
use std::ops::Range;

use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Rotation, phasor, sum_and_energy};
use crate::receive::front_end::Tape;
use crate::waveform::Waveform;
use search::{SPAN, Search};
use tracker::{Tone, Tracker};

/// A spur is measured once in this many samples.
const BLOCK: usize = 128;

/// The most spurs that are removed at once.
const MAX_SPURS: usize = 8;

/// The time between searches doubles up to this many samples, where they cost 0.2 ns a sample.
const LONGEST_WAIT: i64 = 1 << 17;

/// A signal that merely resembles a tone brings on a search no more often than this.
const SHORTEST_WAIT: i64 = 4 * SPAN as i64;

/// A new spur is refused if subtracting it adds this many samples' worth of energy. By chance a true
/// one does so only beyond four deviations, however weak it is.
const HARM: f32 = 8.0;

/// Sightings closer than this, in cycles per sample, are reported as one spur.
const SAME_SPUR: f64 = 2e-3;

/// Among fewer tones than this, a pilot that is always there can pass for a spur.
const MANY_TONES: f32 = 1000.0;

/// A steady tone that the receiver subtracted.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spur {
    /// From the signal's centre, in cycles per sample at the waveform's rate.
    pub frequency: f64,
    /// Relative to a sample of magnitude 1.
    pub power: f32,
}

/// The spurs that were taken from a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spurs {
    /// As they stood at the frame's end, which is `ahead` samples after its first FFT window.
    tones: [Tone; MAX_SPURS],
    count: usize,
    ahead: f64,
    /// How much longer the frame's samples are than the stream's, as a share.
    pub clock: f64,
    pub strongest: Option<Spur>,
}

impl Spurs {
    /// The most that there can be.
    pub const MOST: usize = MAX_SPURS;

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Their sum, `time` samples after the first FFT window.
    #[inline]
    pub fn at(&self, time: f64) -> C32 {
        let tones = self.tones[..self.count].iter();
        tones
            .map(|tone| tone.at(time * (1.0 + self.clock) - self.ahead))
            .sum()
    }

    /// The frequency of each in cycles per sample, `time` samples after the first FFT window.
    pub fn frequencies(&self, time: f64) -> impl Iterator<Item = f64> {
        let tones = self.tones[..self.count].iter();
        let pace = 1.0 + self.clock;
        tones.map(move |tone| tone.frequency_at(time * pace - self.ahead) * pace)
    }
}

/// The samples that sync holds. Positions count from the start of the stretch.
pub(super) struct Stream<'a> {
    pub samples: &'a mut [C32],
    /// It must have the capture's own samples before any is changed.
    pub tape: &'a mut Tape,
    /// The position of `samples[0]`.
    pub base: i64,
}

impl Stream<'_> {
    fn end(&self) -> i64 {
        self.base + self.samples.len() as i64
    }

    fn samples(&mut self, span: Range<i64>) -> &mut [C32] {
        &mut self.samples[(span.start - self.base) as usize..(span.end - self.base) as usize]
    }
}

/// What a step of the [`Canceller`] came to.
pub(super) enum Step {
    /// It needs more samples.
    Waiting,
    Advanced,
    /// It found a spur, and has also taken it from the samples since this position.
    Found(i64),
}

pub(super) struct Canceller {
    search: Search,
    trackers: Vec<Tracker>,
    /// The sum of the spurs over the block under way.
    replica: Aligned<C32>,
    /// The searched samples, as they were before the newest spur was taken from them.
    before: Vec<C32>,
    /// How much denser the frames' spectrum is than white noise of their power.
    density: f32,
    /// The stream's DC, which would leak into the measurements, and the weight of that estimate.
    dc: (C32, f64),
    /// The stream's mean power with its spurs, over about one [`SPAN`].
    power: f32,
    /// The samples before this position are clean.
    position: i64,
    /// Where the block starts that the trackers predict.
    block: i64,
    /// Where the last search ended, and where the next one will.
    searched: i64,
    due: i64,
    wait: i64,
    /// The most spurs that it removes.
    most: usize,
    seen: Vec<Spur>,
}

impl Canceller {
    pub fn new(waveform: &Waveform) -> Self {
        let layout = waveform.layout();
        let density = layout.fft_size() as f32 / layout.active() as f32;
        let has_lines =
            waveform.is_continuous() && !layout.pilots().is_empty() && layout.power < MANY_TONES;
        let mut canceller = Self {
            search: Search::new(density, waveform.definition().short_len),
            trackers: Vec::with_capacity(MAX_SPURS),
            replica: Aligned::new(BLOCK),
            before: Vec::with_capacity(SPAN),
            density,
            dc: (C32::ZERO, 0.0),
            power: 0.0,
            position: 0,
            block: 0,
            searched: 0,
            due: 0,
            wait: 0,
            most: if has_lines { 0 } else { MAX_SPURS },
            seen: Vec::with_capacity(MAX_SPURS + 1),
        };
        canceller.reset();
        canceller
    }

    /// Starts a new stretch of samples.
    pub fn reset(&mut self) {
        self.trackers.clear();
        (self.position, self.searched) = (0, 0);
        (self.due, self.wait) = (SPAN as i64 / 2, SPAN as i64 / 2);
    }

    /// The samples before this position are clean.
    pub fn position(&self) -> i64 {
        self.position
    }

    /// Whether there is nothing to do for a stream that reaches as far as `end`.
    pub fn is_waiting(&self, end: i64) -> bool {
        self.position == end && self.position != self.due
    }

    /// The first sample that the next search reads.
    pub fn search_start(&self) -> i64 {
        (self.due - SPAN as i64).max(0)
    }

    /// The spurs that are being removed, with time counted from the position `origin`.
    pub fn spurs(&self, origin: i64) -> Spurs {
        let sure = self.trackers.iter().filter_map(Tracker::spur);
        let mut spurs = Spurs {
            count: self.trackers.len(),
            ahead: (self.block + BLOCK as i64 / 2 - origin) as f64,
            strongest: sure.max_by(|a, b| a.power.total_cmp(&b.power)),
            ..Spurs::default()
        };
        for (tone, tracker) in spurs.tones.iter_mut().zip(&self.trackers) {
            *tone = tracker.tone;
        }
        spurs
    }

    /// The strongest spurs that there have been, strongest first.
    pub fn seen(&self) -> &[Spur] {
        &self.seen
    }

    /// Brings the next search forward, to the samples from `position` on.
    pub fn search_from(&mut self, position: i64) {
        let end = ((position.max(0) as u64).next_multiple_of(BLOCK as u64) + SPAN as u64) as i64;
        let due = self.due.min(end.max(self.searched + SHORTEST_WAIT));
        if self.trackers.is_empty() || due >= self.position {
            (self.due, self.position) = (due, self.position.min(due));
        }
    }

    pub fn step(&mut self, stream: &mut Stream) -> Step {
        if self.is_waiting(stream.end()) {
            return Step::Waiting;
        }
        // Only now, so that a frame which ends in a block sees the same trackers however it arrives.
        if !self.trackers.is_empty() && self.position == self.block + BLOCK as i64 {
            self.learn(stream, 0);
        }
        if self.position == self.due {
            return self.search(stream);
        }
        if self.trackers.is_empty() {
            self.position = stream.end().min(self.due);
            return Step::Advanced;
        }
        let end = stream.end().min(self.block + BLOCK as i64);
        self.clean(stream, self.position..end, 0);
        self.position = end;
        Step::Advanced
    }

    /// Looks for one spur after another in the last samples, strongest first.
    fn search(&mut self, stream: &mut Stream) -> Step {
        let (span, mut step) = (self.search_start()..self.due, Step::Advanced);
        self.searched = self.due;
        self.due += self.wait;
        self.wait = (2 * self.wait).min(LONGEST_WAIT);
        for _ in self.trackers.len()..self.most {
            let samples = stream.samples(span.clone());
            let Some((tracker, dc)) = self.search.find(samples, &self.trackers) else {
                break;
            };
            let (new, power) = (self.trackers.len(), mean_power(samples));
            self.before.clear();
            self.before.extend_from_slice(samples);
            self.power = if new == 0 {
                power
            } else {
                self.power.max(power)
            };
            self.trackers.push(tracker);
            self.dc = dc;
            self.block = span.start;
            while self.block < span.end {
                self.clean(stream, self.block..self.block + BLOCK as i64, new);
                self.learn(stream, new);
            }
            let samples = stream.samples(span.clone());
            if (mean_power(samples) - power) * samples.len() as f32 > HARM * power {
                samples.copy_from_slice(&self.before);
                self.trackers.truncate(new);
                break;
            }
            step = Step::Found(span.start);
        }
        step
    }

    /// Takes the spurs from number `first` on out of `span`, which lies in the block under way.
    fn clean(&mut self, stream: &mut Stream, span: Range<i64>, first: usize) {
        stream.tape.record((stream.samples, stream.base));
        let into = (span.start - self.block) as usize;
        if into == 0 {
            self.replica.fill(C32::ZERO);
            for tracker in &self.trackers[first..] {
                tracker.add_to(&mut self.replica);
            }
        }
        for (sample, spurs) in stream.samples(span).iter_mut().zip(&self.replica[into..]) {
            *sample -= spurs;
        }
    }

    /// Corrects the spurs from number `first` on by what is left of them in the block, and moves on
    /// to the next.
    fn learn(&mut self, stream: &mut Stream, first: usize) {
        let samples = &*stream.samples(self.block..self.block + BLOCK as i64);
        self.block += BLOCK as i64;
        let (mean, variance) = mean_and_variance(samples);
        let (dc, precision) = &mut self.dc;
        let power = f64::from(variance + (mean - *dc).norm_sqr());
        // Close spurs see the same error. If each took up all of it, they would overshoot ever further.
        let mut taken = [(0.0, C32::ZERO); MAX_SPURS];
        for (index, tracker) in self.trackers[first..].iter_mut().enumerate() {
            let frequency = tracker.frequency();
            let others = taken[..index]
                .iter()
                .map(|(other, taken)| taken * leakage(frequency - other));
            let error = mixed_mean(samples, *dc, frequency) - others.sum::<C32>();
            taken[index] = (
                frequency,
                tracker.learn(error, power, f64::from(self.density)),
            );
        }
        let weight = (f64::from(variance) + 1e-30).recip();
        *precision = 0.98 * *precision + weight;
        *dc += (mean - *dc) * (weight / *precision) as f32;

        // The replica is spent, and becomes the block as it came.
        self.replica
            .iter_mut()
            .zip(samples)
            .for_each(|(sum, sample)| *sum += sample);
        let whole = mean_power(&self.replica);
        if first == 0 {
            self.power += (whole - self.power) * (BLOCK as f32 / SPAN as f32);
        }
        for index in (first..self.trackers.len()).rev() {
            let tracker = &self.trackers[index];
            if tracker.is_lost(self.power.max(whole)) {
                // One that was there for long may come back.
                if tracker.is_old() {
                    self.wait = SHORTEST_WAIT;
                }
                self.trackers.remove(index);
            } else if let Some(spur) = tracker.spur().filter(|_| self.block % SPAN as i64 == 0) {
                self.remember(spur);
            }
        }
    }

    fn remember(&mut self, spur: Spur) {
        self.seen
            .retain(|other| (other.frequency - spur.frequency).abs() > SAME_SPUR);
        let place = self.seen.partition_point(|other| other.power > spur.power);
        self.seen.insert(place, spur);
        self.seen.truncate(MAX_SPURS);
    }
}

fn mean_power(samples: &[C32]) -> f32 {
    vectorized!(|simd| sum_and_energy(simd, samples, C32::ZERO).1) / samples.len() as f32
}

/// The mean over a block of a unit tone of `frequency`. The main lobe is enough.
fn leakage(frequency: f64) -> f32 {
    match (PI * frequency * BLOCK as f64).abs() {
        0.0 => 1.0,
        angle if angle < PI => (angle.sin() / angle) as f32,
        _ => 0.0,
    }
}

fn mean_and_variance(block: &[C32]) -> (C32, f32) {
    vectorized!(|simd| {
        let mean = sum_and_energy(simd, block, C32::ZERO).0 / BLOCK as f32;
        (mean, sum_and_energy(simd, block, mean).1 / BLOCK as f32)
    })
}

/// exp(j 2 pi `frequency` t) over a block, with t counted from its middle.
#[inline(always)]
fn carrier<S: Simd>(simd: S, frequency: f64) -> Rotation<S> {
    let first = phasor(-frequency * BLOCK as f64 / 2.0);
    Rotation::new(simd, frequency).times(simd, first)
}

/// The amplitude that a tone of `frequency` has in the middle of a block.
fn mixed_mean(block: &[C32], dc: C32, frequency: f64) -> C32 {
    vectorized!(|simd| {
        let (mut carrier, mut sum) = (carrier(simd, frequency), Complexes::zero(simd));
        for at in vectors(BLOCK) {
            let samples = Complexes::load(simd, block, at) - Complexes::splat(simd, dc);
            sum += samples.mul_conj(carrier.advance());
        }
        sum.sum() / BLOCK as f32
    })
}
