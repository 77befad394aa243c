//! `--adc ep`: expectation propagation between saturated samples and the tones.
//!
//! An unsaturated value is exact. A saturated one is the tail, beyond its rail, of what the
//! decisions predict. So only the marked values change, and their changes can be carried to the
//! tones from any capture rate, through the front end's mixer and the carrier offset.

use super::blend::{blend, blend_into};
use super::models::{AdcModel, Pass};
use super::oversampler::Oversampler;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Tail, phasor};
use crate::receive::{ChannelFit, Frame, Outcome};
use crate::waveform::{USUAL_MARKS, Waveform};

/// Marks between the waveform's samples are interpolated linearly at this multiple of the rate.
const FINE: usize = 8;

/// See the clipper's.
const MAX_SHRINK: f32 = 0.9;

/// The share of a new message that replaces the old one.
const DAMPING: f32 = 0.8;

/// Both messages claim this share of their variance. On few tones, the full variance keeps
/// decisions so timid that the passes stall.
const OPTIMISM: f32 = 0.85;

/// Where a mark lies in its symbol.
#[derive(Clone, Copy, Debug)]
struct Site {
    /// The two samples either side, and the share of the second.
    samples: [usize; 2],
    share: f32,
    /// The direction, in the frame, in which the value left its rail.
    outwards: C32,
    /// The rail and the value that the frame holds, measured along that direction.
    rail: f32,
    held: f32,
    /// Whether it is inside the FFT window, and not in the rest of the prefix.
    in_window: bool,
}

/// exp(j 2 pi (`phase` + `frequency` n)) at rising n, for one sine every [`Self::SPAN`] samples.
struct Turning {
    frequency: f64,
    phase: f64,
    steps: [C32; Self::SPAN as usize],
    span: (u64, C32),
}

impl Turning {
    const SPAN: u64 = 64;

    fn new(frequency: f64, phase: f64) -> Self {
        let (mut steps, step) = ([C32::ONE; Self::SPAN as usize], phasor(frequency));
        for at in 1..steps.len() {
            steps[at] = steps[at - 1] * step;
        }
        Self {
            frequency,
            phase,
            steps,
            span: (u64::MAX, C32::ONE),
        }
    }

    #[inline]
    fn at(&mut self, index: u64) -> C32 {
        let start = index - index % Self::SPAN;
        if start != self.span.0 {
            self.span = (start, phasor(self.phase + self.frequency * start as f64));
        }
        self.span.1 * self.steps[(index - start) as usize]
    }
}

pub(super) struct Saturation {
    /// At the waveform's rate, and at [`FINE`] times it.
    oversamplers: [Oversampler; 2],
    sites: Vec<Site>,
    /// The marks of each row start at these indices.
    starts: Vec<usize>,
    /// For each site: the distance from the prediction to the rail, and then the true value.
    scratch: Vec<f32>,
    /// For each site: how far beyond its rail the value is thought to be.
    overshoots: Vec<f32>,
    /// For each row: the variance of its restored tones.
    variances: Vec<f32>,
    row: Aligned<C32>,
    prior: Aligned<C32>,
    clip_ratio: f32,
}

impl Saturation {
    pub fn new(waveform: &Waveform) -> Self {
        let layout = waveform.layout();
        Self {
            oversamplers: [Oversampler::new(layout, 1), Oversampler::new(layout, FINE)],
            sites: Vec::with_capacity(USUAL_MARKS),
            starts: Vec::with_capacity(waveform.max_rows() + 1),
            scratch: Vec::with_capacity(USUAL_MARKS),
            overshoots: Vec::with_capacity(USUAL_MARKS),
            variances: Vec::with_capacity(waveform.max_rows()),
            row: Aligned::new(layout.stride()),
            prior: Aligned::new(layout.stride()),
            clip_ratio: 0.0,
        }
    }

    /// Writes the estimate of each mark's true value that the last pass made.
    pub fn restored_values(&self, frame: &Frame, values: &mut Vec<f32>) {
        values.clear();
        values.extend(frame.marks.iter().map(|mark| mark.value));
        for (index, overshoot) in (self.starts[0]..).zip(&self.overshoots) {
            let (mark, overshoot) = (&frame.marks[index], overshoot / frame.arrival.scale);
            values[index] = if mark.high {
                mark.rail + overshoot
            } else {
                mark.rail - overshoot
            };
        }
    }

    fn locate(&mut self, frame: &Frame) {
        let (layout, arrival) = (frame.layout(), &frame.arrival);
        let (size, factor) = (
            layout.fft_size() as f64,
            if arrival.ratio == 1.0 { 1 } else { FINE },
        );
        let (len, pace) = (factor * layout.fft_size(), arrival.ratio.recip());
        let time = |index: u64| (index as f64 - arrival.window) * pace;
        let wrap = |at: usize| at - len * (usize::from(at >= len) + usize::from(at >= 2 * len));
        let mut carrier = Turning::new(-arrival.cfo * pace, -arrival.cfo * time(0));
        let mut mixer = Turning::new(
            -arrival.mixer_frequency * pace,
            -arrival.mixer_phase - arrival.mixer_frequency * time(0),
        );
        let first = frame.marks.partition_point(|mark| time(mark.index) < 0.0);
        self.sites.clear();
        self.starts.clear();
        self.starts.push(first);
        for row in 0..frame.received.rows() {
            let window = frame.mode.window_offset(row) as f64;
            let start = window + arrival.slips.of(row) as f64;
            let end = start + size + (row.min(1) * arrival.backoff) as f64;
            let marks = frame.marks[first + self.sites.len()..].iter();
            for mark in marks.take_while(|mark| time(mark.index) < end) {
                let (time, sign) = (time(mark.index), f32::from(2 * i8::from(mark.high) - 1));
                let axis = [C32::ONE, C32::I][usize::from(mark.quadrature)] * sign;
                let mixed = axis * mixer.at(mark.index);
                // Spurs helped to saturate the value, as DC did.
                let removed = arrival.dc + arrival.spurs.at(time);
                let dc = sign * mark.dc + (removed * mixed.conj()).re;
                let position = ((time - window + size) * factor as f64) as f32;
                let before = position as u32;
                self.sites.push(Site {
                    samples: [wrap(before as usize), wrap(before as usize + 1)],
                    share: position - before as f32,
                    outwards: mixed * carrier.at(mark.index),
                    rail: (sign * mark.rail - dc) * arrival.scale,
                    held: (sign * mark.value - dc) * arrival.scale,
                    in_window: (time >= start) & (time < start + size),
                });
            }
            self.starts.push(first + self.sites.len());
        }
        self.overshoots.clear();
        self.overshoots
            .extend(self.sites.iter().map(|site| site.held - site.rail));
    }

    /// Replaces the oversampler's prediction with the changes to the saturated values. Returns the
    /// sum of their variances, over the prediction's.
    fn exchange(&mut self, frame: &Frame, row: usize, deviation: f32) -> f32 {
        let range = self.starts[row] - self.starts[0]..self.starts[row + 1] - self.starts[0];
        let (sites, overshoots) = (&self.sites[range.clone()], &mut self.overshoots[range]);
        let samples = &mut self.oversamplers[usize::from(frame.arrival.ratio != 1.0)].samples;
        let to_samples = (frame.layout().fft_size() as f32).recip();
        let threshold = |site: &Site| {
            let [before, after] = site.samples.map(|at| samples[at]);
            let predicted = (before + (after - before) * site.share) * site.outwards.conj();
            (site.rail - predicted.re * to_samples) / deviation
        };
        self.scratch.clear();
        self.scratch.extend(sites.iter().map(threshold));
        self.scratch
            .resize(sites.len().next_multiple_of(LANES), 0.0);
        samples.fill(C32::ZERO);
        let mut variance = 0.0;
        for (at, sites) in (0..).step_by(LANES).zip(sites.chunks(LANES)) {
            let (beyond, variances) = vectorized!(|simd| {
                let threshold = load(simd, &self.scratch, at);
                let tail = Tail::above(threshold);
                (
                    ((tail.mean - threshold) * deviation).to_array(),
                    tail.variance.to_array(),
                )
            });
            for (lane, site) in sites.iter().enumerate() {
                overshoots[at + lane] = beyond[lane];
                if site.in_window {
                    let change = site.outwards * (site.rail + beyond[lane] - site.held);
                    samples[site.samples[0]] += change * (1.0 - site.share);
                    samples[site.samples[1]] += change * site.share;
                    variance += variances[lane];
                }
            }
        }
        variance
    }
}

impl AdcModel for Saturation {
    fn begin(&mut self, frame: &Frame, channel: &mut ChannelFit, received: &mut Grid) {
        self.locate(frame);
        // Saturation's mean gain is the share of values that it leaves alone (Stein's lemma).
        let share = frame.arrival.saturated_share.min(0.95);
        let gain = (1.0 - share).recip();
        received.copy_from(&frame.received);
        received
            .flat_mut()
            .iter_mut()
            .for_each(|value| *value *= gain);
        channel.amplify(gain);
        // Most of what looked like noise was the saturation.
        channel.noise *= gain * 0.3;
        self.clip_ratio = ratio_for_share(share);
    }

    fn restore(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        let (frame, layout) = (pass.frame, pass.frame.layout());
        let (size, ratio) = (layout.fft_size() as f32, frame.arrival.marked_ratio as f32);
        let (occupied, power) = (layout.active() as f32 / size, channel.power());
        self.variances.clear();
        for row in 0..received.rows() {
            // The tones' message: the decisions, less the share of their input that they repeat.
            let posterior = pass.decisions.rows[row];
            let repeated = (posterior.sensitivity * occupied).min(MAX_SHRINK);
            let unsure = posterior.variance * occupied * power * channel.gains[row].norm_sqr()
                / (1.0 - repeated);
            let variance = unsure * OPTIMISM + channel.noise * ratio;
            let tones = received.padded_mut(row);
            vectorized!(|simd| blend(
                simd,
                &mut self.prior,
                (predicted.padded(row), 1.0 / (1.0 - repeated)),
                (tones, -repeated / (1.0 - repeated))
            ));
            self.oversamplers[usize::from(frame.arrival.ratio != 1.0)].synthesize(&self.prior);

            let left = self.exchange(frame, row, (variance / (2.0 * size)).sqrt());
            let shrink = (left / (2.0 * size * ratio)).min(MAX_SHRINK);
            self.variances
                .push(channel.noise + OPTIMISM * variance * shrink / (1.0 - shrink));
            self.oversamplers[usize::from(frame.arrival.ratio != 1.0)].analyze(&mut self.row);
            let (gain, fresh) = ((1.0 - shrink).recip(), DAMPING);
            vectorized!(|simd| {
                blend_into(
                    simd,
                    (&mut self.row, ratio.recip()),
                    (frame.received.padded(row), 1.0),
                );
                blend_into(simd, (&mut self.row, gain), (&self.prior, -shrink * gain));
                blend_into(simd, (tones, 1.0 - fresh), (&self.row, fresh));
            });
        }
    }

    fn variances(&self) -> &[f32] {
        &self.variances
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.adc = Some("ep");
        outcome.clip_ratio = Some(self.clip_ratio);
    }
}

/// The level, in deviations, that a Gaussian exceeds either way with probability `share`.
fn ratio_for_share(share: f32) -> f32 {
    let halve = |(low, high): (f32, f32), _| {
        let middle = (low + high) / 2.0;
        if libm::erfcf(middle / 2f32.sqrt()) > share {
            (middle, high)
        } else {
            (low, middle)
        }
    };
    (0..12).fold((0.0, 6.0), halve).0
}
