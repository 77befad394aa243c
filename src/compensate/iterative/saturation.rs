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

use super::blend::{blend, blend_into};
use super::joint::{Joint, Tone};
use super::models::{AdcModel, Pass};
use super::oversampler::Oversampler;
use super::sites::{FINE, Sites};
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, level_for_share, posterior};
use crate::receive::{ChannelFit, Frame, Outcome};
use crate::waveform::Waveform;

/// The cap on c and d. A message that learns nothing would otherwise divide by zero.
const MAX_SHRINK: f32 = 0.9;

/// The share of a new message that replaces the old one. Of 20 frames at 54 Mb/s and a full scale
/// of 0.85, about 12 arrive from 0.65 to 0.8, and 4 with no damping.
const DAMPING: f32 = 0.75;

/// Passes that gain fast do not oscillate, and bear less damping.
const RACING_DAMPING: f32 = 0.9;

/// Both messages claim this share of their variance. On few tones, the full variance keeps
/// decisions so timid that the passes stall. Behind a neighbour it lost a third of the frames.
const OPTIMISM: f32 = 0.85;

/// The share of the training field's apparent noise that the first pass takes for noise. A carrier
/// offset turns the two training symbols against the rails, so their difference is mostly
/// saturation. Later passes measure the noise, and from 0.1 to 1 this changes the mean number of
/// passes by under a tenth.
const TRUE_NOISE: f32 = 0.3;

/// A symbol whose decisions repeat more than this share of their input has not been resolved.
const UNRESOLVED: f32 = 0.1;

/// A few symbols settle on wrong decisions. Each restart forgets those, and takes another path by
/// scaling [`OPTIMISM`] with one of these.
const RESTARTS: [f32; 3] = [1.2, 1.0, 1.4];

/// The most symbols of a frame that are solved jointly at a restart. Each costs as much as about
/// twenty passes over the frame.
const JOINT_SYMBOLS: usize = 4;

/// A bound this many deviations below a prediction says nothing of it.
const UNBOUNDED: f32 = -8.0;

pub(super) struct Saturation {
    /// At the waveform's rate, and at [`FINE`] times it.
    oversamplers: [Oversampler; 2],
    sites: Sites,
    joint: Option<Joint>,
    /// For each site of one row: the prediction, and then the variance over the prediction's.
    scratch: Vec<f32>,
    /// For each row: the variance of its restored tones.
    variances: Vec<f32>,
    row: Aligned<C32>,
    prior: Aligned<C32>,
    clip_ratio: f32,
    /// The channel's.
    power: f32,
    /// The share of the symbols that the last pass left unresolved.
    unresolved: f32,
    restarts: usize,
    is_restarting: bool,
}

impl Saturation {
    pub fn new(waveform: &Waveform) -> Self {
        let layout = waveform.layout();
        Self {
            oversamplers: [Oversampler::new(layout, 1), Oversampler::new(layout, FINE)],
            sites: Sites::new(waveform),
            joint: Joint::new(layout),
            scratch: Vec::with_capacity(8 * FINE * layout.fft_size()),
            variances: Vec::with_capacity(waveform.max_rows()),
            row: Aligned::new(layout.stride()),
            prior: Aligned::new(layout.stride()),
            clip_ratio: 0.0,
            power: 1.0,
            unresolved: 1.0,
            restarts: 0,
            is_restarting: false,
        }
    }

    /// Writes the frame's excerpt as the last pass restored it.
    pub fn restored_samples(&self, frame: &Frame, samples: &mut Vec<C32>) {
        self.sites.apply(frame, samples);
    }

    /// Replaces the oversampler's prediction with the changes to the marked values. Returns the
    /// sum of their variances, over the prediction's.
    #[inline(always)]
    fn exchange<S: Simd>(&mut self, simd: S, frame: &Frame, row: usize, deviation: f32) -> f32 {
        let samples = &mut self.oversamplers[usize::from(self.sites.is_fine)].samples;
        let range = self.sites.of_row(row);
        self.sites.gather(range.clone(), samples, &mut self.scratch);
        let to_samples = (frame.layout().fft_size() as f32).recip();
        let period = frame
            .excerpt
            .period
            .map(|period| period * frame.arrival.scale / deviation);
        let (sites, mut variances) = (&mut self.sites, splat(simd, 0.0));
        for at in vectors(self.scratch.len()) {
            let site = range.start + at;
            let predicted = load(simd, &self.scratch, at) * to_samples;
            let gap = (load(simd, &sites.bounds, site) - predicted) * deviation.recip();
            let (beyond, variance) = match period {
                Some(period) => posterior::shifted(gap, splat(simd, period)),
                None => {
                    let gap_used = gap.max(UNBOUNDED);
                    let (beyond, variance) = posterior::bounded(gap_used);
                    (beyond + gap_used, variance)
                }
            };
            let change = match period {
                Some(_) => beyond * deviation,
                None => beyond.mul_add(deviation, predicted) - load(simd, &sites.held, site),
            };
            let in_row = (lane_numbers(simd) + at as f32).simd_lt(range.len() as f32);
            let old = load(simd, &sites.changes, site);
            store(in_row.select(change, old), &mut sites.changes, site);
            let counted = variance * load(simd, &sites.in_window, site);
            variances += in_row.select(counted, splat(simd, 0.0));
        }
        samples.fill(C32::ZERO);
        sites.scatter(range, samples);
        variances.reduce_sum()
    }

    /// Gives the few symbols that are unresolved to the joint solver, where its model holds.
    fn resolve_jointly(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        let (frame, modulation) = (pass.frame, pass.frame.header.modulation);
        let is_plain = !(self.sites.is_fine || frame.excerpt.is_applied)
            && frame.excerpt.period.is_none()
            && frame.mode.second_antenna.is_none();
        // It has no decoder, so the noise must leave decisions right.
        let is_quiet = 4.0 * channel.noise < self.power * modulation.unit().powi(2);
        let is_unresolved = |&row: &usize| pass.decisions.rows[row].sensitivity > UNRESOLVED;
        let rows = frame.payload_rows().filter(is_unresolved);
        let is_due = is_plain && is_quiet && rows.clone().count() <= JOINT_SYMBOLS;
        let Some(joint) = self.joint.as_mut().filter(|_| is_due) else {
            return;
        };
        for row in rows {
            let gains = channel.common_factors(row).zip(channel.response.row(row));
            let columns = gains.zip(&predicted[row]).zip(&*frame.layout().data_mask);
            let tones = columns.map(|(((factor, response), &known), &data)| match data > 0.0 {
                true => Tone::Data(factor * response),
                false => Tone::Known(known),
            });
            let (symbol, noise) = (
                (&frame.received[row], tones),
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

    fn restore_rows(
        &mut self,
        (pass, rows): (&Pass, Range<usize>),
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        vectorized!(|simd| for row in rows {
            let tones = received.padded_mut(row);
            self.restore_row(simd, (pass, row), channel, predicted.padded(row), tones);
        });
    }

    #[inline(always)]
    fn restore_row<S: Simd>(
        &mut self,
        simd: S,
        (pass, row): (&Pass, usize),
        channel: &ChannelFit,
        predicted: &[C32],
        tones: &mut [C32],
    ) {
        let (frame, layout) = (pass.frame, pass.frame.layout());
        let (size, which) = (layout.fft_size() as f32, usize::from(self.sites.is_fine));
        let ratio = frame.arrival.ratio as f32 / frame.excerpt.stride as f32;
        let (occupied, mut posterior) = (layout.active() as f32 / size, pass.decisions.rows[row]);
        let optimism = self.restarts.checked_sub(1).map_or(1.0, |at| RESTARTS[at]);
        let forgets = self.is_restarting && posterior.sensitivity > UNRESOLVED;
        if forgets {
            (posterior.variance, posterior.sensitivity) = (1.0, 0.0);
        }
        let repeated = (posterior.sensitivity * occupied).min(MAX_SHRINK);
        let extrinsic = (1.0 - repeated).recip();
        let unsure = posterior.variance * occupied * self.power * channel.gains[row].norm_sqr();
        let variance = unsure * extrinsic * optimism * OPTIMISM + channel.noise * ratio;
        blend(
            simd,
            &mut self.prior,
            (predicted, if forgets { 0.0 } else { extrinsic }),
            (tones, -repeated * extrinsic),
        );
        let held = frame.received.padded(row);
        if frame.excerpt.is_applied {
            blend(simd, &mut self.row, (&self.prior, 1.0), (held, -1.0));
            self.oversamplers[which].synthesize(&self.row);
        } else {
            self.oversamplers[which].synthesize(&self.prior);
        }

        let left = self.exchange(simd, frame, row, (variance / (2.0 * size)).sqrt());
        let shrink = (left / (2.0 * size * ratio)).min(MAX_SHRINK);
        let gain = (1.0 - shrink).recip();
        self.variances[row] = channel.noise + optimism * OPTIMISM * variance * shrink * gain;
        self.oversamplers[which].analyze(&mut self.row);
        blend_into(simd, (&mut self.row, ratio.recip()), (held, 1.0));
        blend_into(simd, (&mut self.row, gain), (&self.prior, -shrink * gain));
        let damping = if forgets {
            1.0
        } else if pass.is_racing {
            RACING_DAMPING
        } else {
            DAMPING
        };
        blend_into(simd, (tones, 1.0 - damping), (&self.row, damping));
    }
}

impl AdcModel for Saturation {
    fn begin(&mut self, frame: &Frame, channel: &mut ChannelFit, received: &mut Grid) {
        self.sites.locate(frame);
        (self.restarts, self.is_restarting) = (0, false);
        received.copy_from(&frame.received);
        let share = frame.arrival.saturated_share.min(0.95);
        self.clip_ratio = level_for_share(share);
        if !frame.excerpt.is_applied {
            // Saturation's mean gain is the share of values that it leaves alone (Stein's lemma).
            let gain = (1.0 - share).recip();
            received
                .flat_mut()
                .iter_mut()
                .for_each(|value| *value *= gain);
            channel.amplify(gain);
            channel.noise *= gain * TRUE_NOISE;
        }
    }

    fn restore(
        &mut self,
        pass: &Pass,
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        self.variances.resize(received.rows(), 0.0);
        let rows = pass.decisions.rows.iter();
        let unresolved = rows.filter(|row| row.sensitivity > UNRESOLVED).count();
        self.unresolved = unresolved as f32 / received.rows() as f32;
        self.power = channel.power();
        self.restore_rows((pass, 0..received.rows()), channel, predicted, received);
        if std::mem::take(&mut self.is_restarting) {
            self.resolve_jointly(pass, channel, predicted, received);
        }
    }

    fn is_quick(&self) -> bool {
        true
    }

    fn revisit(
        &mut self,
        (pass, row): (&Pass, usize),
        channel: &ChannelFit,
        predicted: &Grid,
        received: &mut Grid,
    ) {
        self.restore_rows((pass, row..row + 1), channel, predicted, received);
    }

    fn is_nearly_done(&self) -> bool {
        // Where most symbols are unresolved, the cause is noise or another distortion.
        (0.001..0.3).contains(&self.unresolved)
    }

    fn restart(&mut self) -> bool {
        self.is_restarting = self.restarts < RESTARTS.len() && self.is_nearly_done();
        self.restarts += usize::from(self.is_restarting);
        self.is_restarting
    }

    fn variances(&self) -> &[f32] {
        &self.variances
    }

    fn report(&self, outcome: &mut Outcome) {
        outcome.adc = Some("ep");
        outcome.clip_ratio = Some(self.clip_ratio);
    }
}
