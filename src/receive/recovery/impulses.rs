//! Finds impulses in a frame's symbols, and restores the samples under them.
//!
//! An impulse is an unknown value at an unknown time, which need not be a sample's. The empty guard
//! tones, the pilots and then the decisions say what it was, each by its precision. So the sample
//! under it is recovered, where blanking would lose it.

use std::f32::consts::TAU;

use super::probe::{Probe, can_judge};
use super::with_estimate;
use crate::dsp::{C32, Fft, Grid};
use crate::receive::noise_model::unfold;
use crate::receive::{Estimate, Feedback, Frame, NoiseModel};
use crate::waveform::Waveform;

/// A sample of this many times the mean power is plainly an impulse. One in 10^7 of a frame's is.
const PLAIN: f32 = 16.0;

/// A row is examined if its errors are this many times the usual ones.
const SUSPECT: f32 = 4.0;

/// An impulse is clear without decisions if it accounts for a rise of the guard tones by this factor.
const CLEAR: f32 = 10.0;

/// Impulses below this share of the mean power cost a symbol less than 22 dB of SNR can bear.
const FAINTEST: f32 = 0.4;

/// The gain in log likelihood for which a row gets a further impulse, and the most that it gets.
const SIGNIFICANT: f32 = 11.0;
const MAX_IMPULSES: usize = 8;

/// Rounds of fitting with the data tones taken as noise, and then with decisions on them.
const BLIND_ROUNDS: usize = 5;
const DECIDED_ROUNDS: usize = 6;

#[derive(Clone, Copy, Debug)]
struct Impulse {
    /// In samples from the start of the window.
    time: f32,
    value: C32,
}

pub(super) struct Impulses {
    fitter: Fitter,
    /// The rows that were changed, in rising order, and how many impulses each had.
    changed: Vec<(usize, u32)>,
    /// What was taken from the rows with plain impulses.
    removed: Grid,
    pub spare: Estimate,
}

/// Fits impulses to one row.
struct Fitter {
    fft: Fft,
    found: Vec<Impulse>,
    /// For each column: the tone without the impulses, the channel, what the tone should be, and
    /// the precision of that.
    clean: Vec<C32>,
    channel: Vec<C32>,
    expected: Vec<C32>,
    weights: Vec<f32>,
    samples: Vec<C32>,
}

impl Impulses {
    pub fn new(waveform: &Waveform) -> Self {
        let size = waveform.layout().fft_size();
        let row = || vec![C32::ZERO; size];
        Self {
            fitter: Fitter {
                fft: Fft::new(size),
                found: Vec::with_capacity(MAX_IMPULSES),
                clean: row(),
                channel: row(),
                expected: row(),
                weights: vec![0.0; size],
                samples: row(),
            },
            changed: Vec::with_capacity(waveform.max_rows()),
            removed: Grid::new(waveform.max_rows(), size),
            spare: Estimate::new(waveform),
        }
    }

    /// Starts on a frame by removing the impulses that tower over it, which needs no channel.
    /// Returns whether there were any. The frame must then be equalized again.
    pub fn remove_plain_ones(&mut self, frame: &mut Frame, probe: &Probe) -> bool {
        let power = sample_power(frame);
        self.changed.clear();
        for row in 0..frame.received.rows() {
            // Where most rows are hit, none stands out. An impulse puts its power on every tone.
            let is_suspect =
                is_suspect(probe, row, power) || probe.rows[row].guards > PLAIN / 2.0 * power;
            if !is_suspect || !self.fitter.has_plain_impulse(&frame.received[row], power) {
                continue;
            }
            self.fitter.fit(frame, probe, row, false);
            if self.fitter.strongest().value.norm_sqr() > PLAIN / 4.0 * power {
                let tones = frame.received[row].iter_mut().zip(&self.fitter.clean);
                for (removed, (tone, &clean)) in self.removed[row].iter_mut().zip(tones) {
                    (*removed, *tone) = (*tone - clean, clean);
                }
                self.changed.push((row, self.fitter.count()));
            }
        }
        !self.changed.is_empty()
    }

    /// Fits those impulses again with the help of decisions, and looks for fainter ones. Returns
    /// whether it changed the frame, which must then be equalized again.
    pub fn remove_by_decisions(&mut self, frame: &mut Frame, probe: &Probe) -> bool {
        let (power, plain) = (sample_power(frame), self.changed.len());
        let rows = if frame.mode.second_antenna.is_none() {
            frame.received.rows()
        } else {
            0
        };
        let seeks_faint = can_judge(frame) && !is_drowned(frame, probe);
        for row in 0..rows {
            if self.changed[..plain]
                .binary_search_by_key(&row, |hit| hit.0)
                .is_ok()
            {
                for (tone, removed) in frame.received[row].iter_mut().zip(&self.removed[row]) {
                    *tone += removed;
                }
                self.fitter.fit(frame, probe, row, true);
            } else if seeks_faint
                && is_suspect(probe, row, power)
                && self.fitter.finds_faint_impulse(frame, probe, row)
            {
                self.changed.push((row, self.fitter.count()));
            } else {
                continue;
            }
            frame.received[row].copy_from_slice(&self.fitter.clean);
        }
        frame.findings.impulses = self.changed.iter().map(|hit| hit.1).sum();
        !self.changed.is_empty()
    }

    /// Gives the rows that were changed the variances that they show.
    pub fn measure_rows(&mut self, frame: &mut Frame) {
        with_estimate(frame, &mut self.spare, |frame, estimate| {
            for &(row, _) in &self.changed {
                estimate.measure_rows(
                    frame,
                    row..row + 1,
                    Feedback::NONE,
                    NoiseModel::BeforeChannel,
                );
            }
        });
    }
}

/// The mean power of a sample of the windows.
fn sample_power(frame: &Frame) -> f32 {
    let layout = frame.waveform().layout();
    layout.active() as f32 / (layout.fft_size() as f32).powi(2)
}

/// Whether noise alone is past what the code can bear. An impulse on the training symbols passes for
/// that too, but leaves the guard tones of most rows quiet.
fn is_drowned(frame: &Frame, probe: &Probe) -> bool {
    let header = &frame.header;
    let noise = frame.channel.noise.min(probe.usual.guards) / frame.channel.power();
    noise > header.code.codec().checkable_variance(header.modulation)
}

fn is_suspect(probe: &Probe, row: usize, power: f32) -> bool {
    // A resampler weakens the guard tones, and wrong decisions hide errors on the others.
    let (errors, least) = (probe.rows[row], FAINTEST / 2.0 * power);
    errors.guards > least.max(SUSPECT * probe.usual.guards)
        || errors.data > least.max(SUSPECT * probe.usual.data)
}

/// The tones of an impulse of value 1, column by column.
fn spectrum(time: f32, size: usize) -> impl Iterator<Item = C32> {
    let turn = -TAU * time / size as f32;
    let (first, step) = (C32::cis(-turn * (size / 2) as f32), C32::cis(turn));
    std::iter::successors(Some(first), move |tone| Some(tone * step)).take(size)
}

/// The value of a row's symbol at any time.
fn sample_at(tones: &[C32], time: f32) -> C32 {
    let pairs = tones.iter().zip(spectrum(time, tones.len()));
    pairs.map(|(tone, unit)| tone * unit.conj()).sum::<C32>() / tones.len() as f32
}

impl Fitter {
    fn has_plain_impulse(&mut self, tones: &[C32], power: f32) -> bool {
        self.samples.copy_from_slice(tones);
        self.fft.inverse(&mut self.samples);
        let (size, powers) = (tones.len() as f32, self.samples.iter().map(C32::norm_sqr));
        let (peak, sum) = powers.fold((0.0, 0.0), |(peak, sum), x| (x.max(peak), sum + x));
        peak > PLAIN * (power * size * size).max((sum - peak) / size)
    }

    /// Whether an impulse explains most of the row's errors, and is not a peak that was clipped:
    /// that is for the compensators.
    fn finds_faint_impulse(&mut self, frame: &Frame, probe: &Probe, row: usize) -> bool {
        let power = sample_power(frame);
        let is_impulse = |fitter: &Self| {
            let Impulse { time, value } = fitter.strongest();
            let under = sample_at(&fitter.clean, time);
            let is_clipped = under.norm_sqr() > (2.0 * power).max((under + value).norm_sqr());
            value.norm_sqr() > FAINTEST * power && !is_clipped
        };
        let guards = probe.rows[row].guards;
        if guards > CLEAR * probe.usual.guards {
            self.fit(frame, probe, row, false);
            let is_strong = self.strongest().value.norm_sqr() > 2.0 * power;
            let is_clear = is_strong && CLEAR * self.guard_power(probe) < guards;
            // The channel came from the training symbols, so it cannot judge them.
            let can_decide = row >= frame.first_symbol();
            if is_clear && is_impulse(self) && !(can_decide && self.is_beside_peak(power)) {
                self.fit(frame, probe, row, can_decide);
                return true;
            }
        }
        // Most suspects are clipped symbols, and one round shows that.
        self.begin(frame, row);
        self.expect_noise(frame, probe);
        self.add_impulse();
        self.adjust();
        if !is_impulse(self) {
            return false;
        }
        let after = self.fit(frame, probe, row, true);
        let gain = self.strongest().value.norm_sqr() * self.weights.iter().sum::<f32>();
        if gain < 2.0 * SIGNIFICANT || !is_impulse(self) {
            return false;
        }
        // The fit has moved the row's phase too, and the impulse is to get no credit for that.
        self.samples.copy_from_slice(&frame.received[row]);
        std::mem::swap(&mut self.samples, &mut self.clean);
        let before = self.expect_decisions(frame, probe, row);
        std::mem::swap(&mut self.samples, &mut self.clean);
        after < 0.5 * before
    }

    /// Whether the strongest impulse may be a clipped peak one sample away. On the guard tones, around
    /// half the rate, that differs only in sign, so it takes decisions to tell them apart.
    fn is_beside_peak(&self, power: f32) -> bool {
        let Impulse { time, value } = self.strongest();
        let is_peak = |time: f32| {
            let peak = sample_at(&self.clean, time);
            peak.norm_sqr() > 2.0 * power && (peak * value.conj()).arg().abs() < TAU / 8.0
        };
        // A peak that loses more than twice the rms is too rare to allow for.
        value.norm_sqr() < 4.0 * power && (is_peak(time - 1.0) || is_peak(time + 1.0))
    }

    fn strongest(&self) -> Impulse {
        let by_power =
            |a: &&Impulse, b: &&Impulse| a.value.norm_sqr().total_cmp(&b.value.norm_sqr());
        *self
            .found
            .iter()
            .max_by(by_power)
            .expect("a fit has an impulse")
    }

    /// How many impulses were found. A longer one takes several to fit, and counts once. One that is
    /// 15 dB below the strongest only mends the fit.
    fn count(&self) -> u32 {
        let least = 0.03 * self.strongest().value.norm_sqr();
        let found = || {
            self.found
                .iter()
                .filter(|impulse| impulse.value.norm_sqr() >= least)
        };
        let follows = |a: &Impulse| found().any(|b| (0.001..3.0).contains(&(a.time - b.time)));
        found().filter(|impulse| !follows(impulse)).count() as u32
    }

    fn begin(&mut self, frame: &Frame, row: usize) {
        self.clean.copy_from_slice(&frame.received[row]);
        self.found.clear();
    }

    /// Leaves the row without its impulses in [`Self::clean`]. Returns the mean squared distance of
    /// its data tones from the decisions, if it was to make any.
    fn fit(&mut self, frame: &Frame, probe: &Probe, row: usize, decides: bool) -> f32 {
        self.begin(frame, row);
        for _ in 0..BLIND_ROUNDS {
            self.expect_noise(frame, probe);
            self.add_impulse();
            self.adjust();
        }
        if !decides {
            return f32::INFINITY;
        }
        // The impulse has misled the row's own gain, so its neighbours' stand in.
        let gains = &frame.channel.gains;
        let around = [row.saturating_sub(1), (row + 1).min(gains.len() - 1)];
        let gain = (gains[around[0]] + gains[around[1]]) / (2.0 * gains[row]);
        let factors = frame
            .channel
            .common_factors(row)
            .zip(frame.channel.response.row(row));
        for (channel, (factor, response)) in self.channel.iter_mut().zip(factors) {
            *channel = response * factor * gain;
        }
        for _ in 0..DECIDED_ROUNDS {
            self.expect_decisions(frame, probe, row);
            self.add_impulse();
            self.adjust();
        }
        self.expect_decisions(frame, probe, row)
    }

    /// Expects nothing on the guard tones, and takes all the others as noise.
    fn expect_noise(&mut self, frame: &Frame, probe: &Probe) {
        let layout = frame.layout();
        let energy: f32 = layout
            .data()
            .iter()
            .map(|&at| self.clean[at].norm_sqr())
            .sum();
        self.expected.fill(C32::ZERO);
        self.weigh_guards(probe);
        for column in layout.sounded() {
            self.weights[column] = layout.data().len() as f32 / (energy + 1e-12);
        }
    }

    /// The mean power that the fit leaves on the guard tones.
    fn guard_power(&self, probe: &Probe) -> f32 {
        let (mut energy, mut count) = (1e-9, 0.0);
        for (tone, guard) in self.clean.iter().zip(&*probe.guard_mask) {
            (energy, count) = (energy + tone.norm_sqr() * guard, count + guard);
        }
        energy / count
    }

    /// A receiver's filter may have taken an impulse from the guard tones, so they count only as
    /// far as the fit explains them.
    fn weigh_guards(&mut self, probe: &Probe) {
        let left = self.guard_power(probe);
        let variance = left.max(probe.usual.guards.min(4.0 * left));
        for (weight, guard) in self.weights.iter_mut().zip(&*probe.guard_mask) {
            *weight = if *guard > 0.0 { variance.recip() } else { 0.0 };
        }
    }

    /// Expects the nearest points. Returns the mean squared distance from them.
    fn expect_decisions(&mut self, frame: &Frame, probe: &Probe, row: usize) -> f32 {
        let (layout, modulation) = (frame.layout(), frame.header.modulation);
        let (mut distance, mut received, mut product) = (0.0, 1e-9, C32::ZERO);
        for &column in layout.data().iter().chain(layout.pilots()) {
            let (clean, channel) = (self.clean[column], self.channel[column]);
            let tone = clean * channel.conj() / channel.norm_sqr().max(1e-20);
            let point = frame
                .known_tone(row, column)
                .unwrap_or_else(|| modulation.decide(tone));
            self.expected[column] = channel * point;
            distance += (tone - point).norm_sqr() * layout.data_mask[column];
            received += (clean - self.expected[column]).norm_sqr();
            product += clean * self.expected[column].conj();
        }
        let turn = C32::cis(product.arg());
        for value in self.channel.iter_mut().chain(&mut self.expected) {
            *value *= turn;
        }
        let distance = distance / layout.data().len() as f32 + 1e-9;
        let hidden = match row < frame.lead.rows() {
            true => 1.0,
            false => unfold(modulation, distance) / distance,
        };
        self.weigh_guards(probe);
        for &column in layout.data().iter().chain(layout.pilots()) {
            self.weights[column] = layout.active() as f32 / (received * hidden);
        }
        distance
    }

    /// Adds the impulse that best explains the errors, if it is significant or the first.
    fn add_impulse(&mut self) {
        let (size, mut best) = (self.clean.len(), (0.0, 0.0));
        for offset in [0.0, 0.5] {
            for (column, unit) in spectrum(offset, size).enumerate() {
                let error = self.clean[column] - self.expected[column];
                self.samples[column] = error * unit.conj() * self.weights[column];
            }
            self.fft.inverse(&mut self.samples);
            for (index, sample) in self.samples.iter().enumerate() {
                if sample.norm_sqr() > best.0 {
                    best = (sample.norm_sqr(), index as f32 + offset);
                }
            }
        }
        let is_significant = best.0 > SIGNIFICANT * self.weights.iter().sum::<f32>();
        if self.found.is_empty() || (is_significant && self.found.len() < MAX_IMPULSES) {
            self.found.push(Impulse {
                time: best.1,
                value: C32::ZERO,
            });
        }
    }

    /// Fits each impulse's value and time with the others held, newest first.
    fn adjust(&mut self) {
        let size = self.clean.len();
        let pace = |column: usize| TAU * (column as f32 - (size / 2) as f32) / size as f32;
        let precision: f32 = self.weights.iter().sum();
        let paces = self.weights.iter().enumerate();
        let stiffness: f32 = paces
            .map(|(column, weight)| weight * pace(column).powi(2))
            .sum();
        let count = self.found.len();
        for index in (0..count).rev().cycle().take(3 * count) {
            let old = self.found[index];
            let (mut sum, mut slope) = (C32::ZERO, C32::ZERO);
            for (column, unit) in spectrum(old.time, size).enumerate() {
                let error = (self.clean[column] - self.expected[column])
                    * unit.conj()
                    * self.weights[column];
                (sum, slope) = (sum + error, slope + error * pace(column));
            }
            // One step of Gauss and Newton.
            let value = old.value + sum / precision;
            let delay = -(slope * value.conj()).im / (value.norm_sqr() * stiffness + 1e-20);
            let time = old.time + delay.clamp(-0.25, 0.25);
            if !(value.is_finite() && time.is_finite()) {
                continue;
            }
            let units = spectrum(old.time, size).zip(spectrum(time, size));
            for (tone, (before, after)) in self.clean.iter_mut().zip(units) {
                *tone += old.value * before - value * after;
            }
            self.found[index] = Impulse { time, value };
        }
    }
}
