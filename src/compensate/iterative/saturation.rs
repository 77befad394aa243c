//! `--adc ep`: expectation propagation (Minka, 2001) between a frame's marked samples and its tones.
//!
//! The factors exchange Gaussian messages with one variance a symbol, as in vector approximate
//! message passing (Rangan, Schniter and Fletcher, 2019). With R the symbol's tones as restored so
//! far, M the decisions as they would be received, and d the share of R that M repeats:
//!
//! ```text
//! tones:    P = (M - d R) / (1 - d),          v = var(M) / (1 - d) + noise
//! samples:  x = E[value | IFFT(P), v, mark],  c = the mean of its variance, over v
//!           R = (FFT(x) - c P) / (1 - c),     with variance noise + v c / (1 - c)
//! ```
//!
//! A value with no mark is exact. A marked one is bounded, shifted or unknown: see
//! [`posterior`]. So only the marked values change, and their changes can be carried to the tones
//! from any capture rate, through the front end's mixer and the carrier offset.

use std::ops::Range;

use super::blend::blend;
use super::joint::{Joint, Tone};
use super::models::{AdcModel, Pass};
use super::oversampler::Oversampler;
use super::sites::{FINE, Sites};
use crate::compensate::block::Block;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, level_for_share, posterior};
use crate::receive::{ChannelFit, Given, Outcome};
use crate::waveform::Dimensions;

/// The cap on c and d. A message that learns nothing would otherwise divide by zero.
pub(super) const MAX_SHRINK: f32 = 0.9;

/// The share of a new message that replaces the old one. Of 20 frames at 54 Mb/s and a full scale
/// of 0.85, about 12 arrive from 0.65 to 0.8, and 4 with no damping.
const DAMPING: f32 = 0.75;

/// Passes that gain fast do not oscillate, and bear less damping.
pub(super) const RACING_DAMPING: f32 = 0.9;

/// Both messages claim this share of their variance. On few tones, the full variance keeps
/// decisions so timid that the passes stall. Behind a neighbour it lost a third of the frames.
pub(super) const OPTIMISM: f32 = 0.85;

/// The share of the training field's apparent noise that the first pass takes for noise. A carrier
/// offset turns the two training symbols against the rails, so their difference is mostly
/// saturation. Later passes measure the noise, and from 0.1 to 1 this changes the mean number of
/// passes by under a tenth.
const TRUE_NOISE: f32 = 0.3;

/// A few symbols settle on wrong decisions. Each restart forgets those.
const RESTARTS: usize = 3;

/// The most symbols of a frame that are solved jointly at a restart, and how many passes over one cost
/// as much.
const JOINT_SYMBOLS: usize = 4;
const JOINT_WORK: usize = 400;

/// A bound this many deviations below a prediction says nothing of it.
const UNBOUNDED: f32 = -8.0;

/// What a row tells its samples, besides P.
#[derive(Clone, Copy)]
struct Message {
    /// v, and the deviation of one axis of a sample that it comes to.
    variance: f32,
    deviation: f32,
    /// The share of the answer that will replace the row's tones.
    damping: f32,
}

pub(super) struct Saturation {
    /// At the waveform's rate, and at [`FINE`] times it.
    oversamplers: [Oversampler; 2],
    sites: Sites,
    joint: Option<Joint>,
    /// For each site of a batch: the predicted sample and then the change to it, and the
    /// prediction's deviation and then the variance over the prediction's.
    samples: Vec<C32>,
    spreads: Vec<f32>,
    /// For each row of a batch: its message to the samples, and the tones of that and of the answer.
    messages: Vec<Message>,
    priors: Aligned<C32>,
    answers: Aligned<C32>,
    /// For each row: the variance of its restored tones.
    variances: Vec<f32>,
    clip_ratio: f32,
    /// The channel's.
    power: f32,
    restarts: usize,
    is_restarting: bool,
    /// The symbols that the last pass solved jointly.
    joined: usize,
}

impl Saturation {
    pub fn new(dimensions: &Dimensions) -> Self {
        let (layout, sites) = (dimensions.layout(), Sites::new(dimensions));
        let (slots, most) = (sites.slots, 8 * FINE * sites.slots * layout.fft_size());
        Self {
            oversamplers: [1, FINE].map(|factor| Oversampler::with_slots(layout, factor, slots)),
            sites,
            joint: Joint::new(layout),
            samples: Vec::with_capacity(most),
            spreads: Vec::with_capacity(most),
            messages: Vec::with_capacity(slots),
            priors: Aligned::new(slots * layout.stride()),
            answers: Aligned::new(slots * layout.stride()),
            variances: Vec::with_capacity(dimensions.max_rows),
            clip_ratio: 0.0,
            power: 1.0,
            restarts: 0,
            is_restarting: false,
            joined: 0,
        }
    }

    /// Writes the frame's excerpt as the last pass restored it.
    pub fn restored_samples(&self, block: Block, samples: &mut Vec<C32>) {
        self.sites.apply(block, samples);
    }

    /// Estimates the marked values of a batch from the predictions in [`Self::samples`].
    #[inline(always)]
    fn estimate_sites<S: Simd>(&mut self, simd: S, block: Block, rows: Range<usize>) {
        let seen = block.seen;
        let range = self.sites.of_rows(rows.clone());
        let len = range.len().next_multiple_of(LANES);
        self.spreads.resize(len + LANES, 1.0);
        let spreads = &mut self.spreads[..];
        for (row, message) in rows.zip(&self.messages) {
            // Whole vectors: the next row overwrites what spills over.
            let deviation = splat(simd, message.deviation);
            for site in self.sites.of_rows(row..row + 1).step_by(LANES) {
                store(deviation, spreads, site - range.start);
            }
        }
        let to_samples = (seen.layout().fft_size() as f32).recip();
        let period = block
            .damage
            .period
            .map(|period| period * seen.arrival.scale);
        let (sites, first) = (&mut self.sites, range.start);
        let (samples, spreads) = (&mut self.samples[..len], &mut spreads[..len]);
        // The last vector overwrites some of the next batch's.
        let beyond = load(simd, &sites.changes, range.end);
        let (held, bounds) = (&sites.held[first..][..len], &sites.bounds[first..][..len]);
        let (outwards, in_window, changes) = (
            &sites.outwards[first..][..len],
            &sites.in_window[first..][..len],
            &mut sites.changes[first..][..len],
        );
        for at in vectors(len) {
            let outwards = Complexes::load(simd, outwards, at);
            let predicted = Complexes::load(simd, samples, at).dot(outwards) * to_samples;
            let (deviation, in_window) = (load(simd, spreads, at), load(simd, in_window, at));
            let gap = (load(simd, bounds, at) - predicted) / deviation;
            let (change, variance) = match period {
                Some(period) => {
                    let (beyond, variance) =
                        posterior::shifted(gap, splat(simd, period) / deviation);
                    (beyond * deviation, variance)
                }
                None => {
                    let gap = gap.max(UNBOUNDED);
                    let (beyond, variance) = posterior::bounded(gap);
                    (
                        (beyond + gap).mul_add(deviation, predicted - load(simd, held, at)),
                        variance,
                    )
                }
            };
            store(change, changes, at);
            store(variance * in_window, spreads, at);
            (outwards * (change * in_window)).store(samples, at);
        }
        store(beyond, &mut sites.changes, range.end);
    }

    /// Gives the few symbols that are unresolved to the joint solver, where its model holds.
    fn resolve_jointly(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        let (seen, modulation) = (pass.seen, pass.seen.map.modulation());
        let is_plain = seen.map.is_steady()
            && !(self.sites.is_fine || pass.block.damage.is_applied)
            && pass.block.damage.period.is_none()
            && seen.map.mode.second_antenna.is_none();
        // It has no decoder, so the noise must leave decisions right.
        let is_quiet = 4.0 * channel.noise < self.power * modulation.unit().powi(2);
        let is_unresolved = |&row: &usize| pass.decisions.rows[row].is_unresolved();
        let rows = seen.map.payload_rows().filter(is_unresolved);
        let is_due = is_plain && is_quiet && rows.clone().count() <= JOINT_SYMBOLS;
        let Some(joint) = self.joint.as_mut().filter(|_| is_due) else {
            return;
        };
        for row in rows {
            self.joined += 1;
            let gains = channel.common_factors(row).zip(channel.response.row(row));
            let columns = gains
                .zip(&predicted[row])
                .zip(&*seen.map.pattern(row).layout.data_mask);
            let tones = columns.map(|(((factor, response), &known), &data)| match data > 0.0 {
                true => Tone::Data(factor * response),
                false => Tone::Known(known),
            });
            let (symbol, noise) = (
                (&seen.received[row], tones),
                channel.noise.max(1e-4 * self.power),
            );
            if let Some(tones) =
                joint.resolve(symbol, self.sites.in_window_of(row), modulation, noise)
            {
                received[row].copy_from_slice(tones);
                self.variances[row] = 2.0 * noise;
            }
        }
    }

    /// Writes the messages of a batch of rows to their samples.
    #[inline(always)]
    fn tell<S: Simd>(
        &mut self,
        simd: S,
        (pass, rows): (&Pass, Range<usize>),
        channel: &ChannelFit,
        predicted: &Grid,
        received: &Grid,
    ) {
        let layout = pass.seen.layout();
        let size = layout.fft_size() as f32;
        let (occupied, noise) = (
            layout.active() as f32 / size,
            channel.noise * kept_ratio(pass.block),
        );
        let damping = if pass.is_racing {
            RACING_DAMPING
        } else {
            DAMPING
        };
        self.messages.clear();
        for (row, prior) in rows.zip(self.priors.chunks_mut(layout.stride())) {
            let mut posterior = pass.decisions.rows[row];
            let forgets = self.is_restarting && posterior.is_unresolved();
            if forgets {
                (posterior.variance, posterior.sensitivity) = (1.0, 0.0);
            }
            let repeated = (posterior.sensitivity * occupied).min(MAX_SHRINK);
            let extrinsic = (1.0 - repeated).recip();
            let unsure = posterior.variance * occupied * self.power * channel.gains[row].norm_sqr();
            let variance = unsure * extrinsic * OPTIMISM + noise;
            self.messages.push(Message {
                variance,
                deviation: (variance / (2.0 * size)).sqrt(),
                damping: if forgets { 1.0 } else { damping },
            });
            blend(
                simd,
                prior,
                (predicted.padded(row), if forgets { 0.0 } else { extrinsic }),
                (received.padded(row), -repeated * extrinsic),
            );
        }
    }

    /// From the priors of a batch to the tones of the changes to its marked values.
    #[inline(always)]
    fn exchange<S: Simd>(&mut self, simd: S, block: Block, rows: Range<usize>) {
        let seen = block.seen;
        let stride = seen.layout().stride();
        let (slots, len) = (0..rows.len(), rows.len() * stride);
        let (which, range) = (
            usize::from(self.sites.is_fine),
            self.sites.of_rows(rows.clone()),
        );
        let mut tones = &self.priors[..len];
        if block.damage.is_applied {
            let held = &seen.received.flat()[rows.start * stride..];
            blend(simd, &mut self.answers[..len], (tones, 1.0), (held, -1.0));
            tones = &self.answers[..len];
        }
        self.oversamplers[which].synthesize_slots(slots.clone(), tones);
        self.sites.gather(
            range.clone(),
            &self.oversamplers[which].samples,
            &mut self.samples,
        );
        self.estimate_sites(simd, block, rows);
        let oversampler = &mut self.oversamplers[which];
        oversampler.periods(slots.clone()).fill(C32::ZERO);
        self.sites
            .scatter(range, &self.samples, &mut oversampler.samples);
        oversampler.analyze_slots(slots, &mut self.answers[..len]);
    }

    /// Updates the tones of a batch from its samples' answers.
    #[inline(always)]
    fn hear<S: Simd>(
        &mut self,
        simd: S,
        (block, rows): (Block, Range<usize>),
        channel: &ChannelFit,
        received: &mut Grid,
    ) {
        let (seen, layout) = (block.seen, block.seen.layout());
        let (first, per_kept) = (
            self.sites.of_rows(rows.clone()).start,
            kept_ratio(block).recip(),
        );
        let per_value = per_kept / (2 * layout.fft_size()) as f32;
        let tones = self
            .priors
            .chunks(layout.stride())
            .zip(self.answers.chunks(layout.stride()));
        for ((row, message), (prior, answer)) in rows.zip(&self.messages).zip(tones) {
            let (sites, mut left) = (self.sites.of_rows(row..row + 1), splat(simd, 0.0));
            for site in sites.clone().step_by(LANES) {
                let in_row = lane_numbers(simd).simd_lt((sites.end - site) as f32);
                left += in_row.select(load(simd, &self.spreads, site - first), splat(simd, 0.0));
            }
            let shrink = (left.reduce_sum() * per_value).min(MAX_SHRINK);
            let gain = (1.0 - shrink).recip();
            self.variances[row] = channel.noise + OPTIMISM * message.variance * shrink * gain;
            let (step, kept) = (gain * message.damping, 1.0 - message.damping);
            let tones: &mut [f32] = bytemuck::cast_slice_mut(received.padded_mut(row));
            let prior: &[f32] = &bytemuck::cast_slice(prior)[..tones.len()];
            let answer: &[f32] = &bytemuck::cast_slice(answer)[..tones.len()];
            let held: &[f32] = &bytemuck::cast_slice(seen.received.padded(row))[..tones.len()];
            for at in vectors(tones.len()) {
                let restored = load(simd, answer, at).mul_add(per_kept, load(simd, held, at));
                let news = load(simd, prior, at).mul_add(-shrink, restored);
                store(news.mul_add(step, load(simd, tones, at) * kept), tones, at);
            }
        }
    }
}

/// The excerpt's samples for each of the waveform's.
fn kept_ratio(block: Block) -> f32 {
    block.seen.arrival.ratio as f32 / block.excerpt.stride as f32
}

/// The share of the values that saturated, short of where its gain would have no bound.
fn share(block: Block) -> f32 {
    block.damage.share.min(0.95)
}

pub(super) fn clip_ratio(block: Block) -> f32 {
    level_for_share(share(block))
}

/// Returns the gain that saturation took from the `channel`, and takes saturation out of its noise.
pub(super) fn start(block: Block, channel: &mut ChannelFit) -> f32 {
    if block.damage.is_applied {
        return 1.0;
    }
    // Saturation's mean gain is the share of values that it leaves alone (Stein's lemma).
    let gain = (1.0 - share(block)).recip();
    if channel.given == Given::Nothing {
        channel.noise *= gain * TRUE_NOISE;
    }
    gain
}

impl AdcModel for Saturation {
    fn begin(&mut self, block: Block, channel: &mut ChannelFit) -> f32 {
        self.sites.locate(block);
        (self.restarts, self.is_restarting) = (0, false);
        self.clip_ratio = clip_ratio(block);
        start(block, channel)
    }

    fn restore(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        self.variances.resize(received.rows(), 0.0);
        (self.power, self.joined) = (channel.power(), 0);
        for first in (0..received.rows()).step_by(self.sites.slots) {
            let batch = first..received.rows().min(first + self.sites.slots);
            vectorized!(|simd| {
                self.tell(simd, (pass, batch.clone()), channel, predicted, received);
                self.exchange(simd, pass.block, batch.clone());
                self.hear(simd, (pass.block, batch), channel, received);
            });
        }
        if std::mem::take(&mut self.is_restarting) {
            self.resolve_jointly(pass, channel, predicted, received);
        }
    }

    fn restart(&mut self) -> bool {
        self.is_restarting = self.restarts < RESTARTS;
        self.restarts += usize::from(self.is_restarting);
        self.is_restarting
    }

    fn work(&self) -> u32 {
        (1 + self.joined * JOINT_WORK / self.variances.len()) as u32
    }

    fn variances(&self) -> &[f32] {
        &self.variances
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.adc = Some("ep");
        outcome.clip_ratio = Some(self.clip_ratio);
    }
}
