//! Places the FFT windows of a frame, and cuts them out.

use std::f64::consts::TAU;

use super::acquire::Lock;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Grid, Rotation, phasor};
use crate::receive::equalizer::CLOCK_TOLERANCE;
use crate::waveform::{MAX_FRAME_SAMPLES, Mode, Waveform};

/// The windows of a long frame are placed afresh for each run of this many samples...
const RUN: usize = 1 << 14;

/// ...and move by up to this many, which follows clocks that are 120 ppm apart.
const MAX_SLIP: isize = 2;

/// A carrier that turns by less in a symbol, in radians, leaks less than -43 dB between the tones.
const LEAST_TURN: f32 = 0.025;

/// Prefixes overrule the preamble only with less than this share of noise, since a burst that is
/// stronger than the frame has a turn of its own.
const QUIET: f32 = 0.2;

/// How many samples later than in the first run each run's windows lie. A window that slips is
/// rotated back, so its tones show the clocks' drift just as if it had not.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slips {
    samples: [i8; MAX_FRAME_SAMPLES / RUN + 1],
    /// The rows in a run.
    run: usize,
    /// The last window ends with the frame at the latest, so it has only so much room.
    last_row: usize,
    room: isize,
}

impl Slips {
    pub fn of(&self, row: usize) -> isize {
        if row < self.run || self.run == 0 {
            return 0;
        }
        let slip = isize::from(self.samples[row / self.run]);
        if row == self.last_row {
            slip.min(self.room)
        } else {
            slip
        }
    }
}

/// Where a frame's FFT windows lie, and how its carrier turns.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::receive) struct Timing {
    /// The first window's start, as an index into the samples.
    pub first: usize,
    /// How far that is before the strongest path's symbol proper.
    pub backoff: isize,
    pub cfo: f64,
    pub slips: Slips,
    /// The noise on a sample, if there were enough prefixes to show it better than the preamble.
    pub noise: Option<f32>,
}

pub(super) struct Windows {
    waveform: Waveform,
    /// For each offset into the prefix, summed over the frame: the sample one symbol later times
    /// the conjugate of this one, and half the energy of both.
    products: Aligned<C32>,
    energies: Aligned<f32>,
}

impl Windows {
    pub fn new(waveform: &Waveform) -> Self {
        let lens = waveform.modes().iter().map(|mode| offsets(mode));
        let len = lens.fold(0, usize::max).next_multiple_of(LANES);
        Self {
            waveform: waveform.clone(),
            products: Aligned::new(len),
            energies: Aligned::new(len),
        }
    }

    /// A timing from the preamble alone. Echoes come late more often than early.
    pub fn guess(&self, mode: &Mode, lock: &Lock) -> Timing {
        let backoff = (mode.layout.prefix() - self.waveform.definition().window).div_ceil(3);
        Timing {
            first: lock.start + mode.timing.training - backoff,
            backoff: backoff as isize,
            cfo: lock.cfo,
            slips: Slips::default(),
            noise: None,
        }
    }

    /// Refines timing and carrier offset by correlating every prefix with the end of its symbol
    /// (van de Beek, Sandell and Börjesson, 1997).
    pub fn refine(&mut self, samples: &[C32], mode: &Mode, lock: &Lock, rows: usize) -> Timing {
        let (guess, layout) = (self.guess(mode, lock), &mode.layout);
        let (size, prefix) = (layout.fft_size() as f64, layout.prefix());
        let (training, usual) = (mode.training.rows(), prefix - guess.backoff as usize);
        let may_slip = CLOCK_TOLERANCE * mode.frame_len(rows) as f32 > prefix as f32 / 8.0;
        let mut slips = Slips {
            run: if may_slip {
                RUN.div_ceil(layout.symbol_len())
            } else {
                rows
            },
            last_row: rows - 1,
            ..Slips::default()
        };
        // The long training field has had its say already, at the carrier offset of the lock.
        let mut turn = C32::from(size as f32 * lock.power / lock.noise);
        let (mut best, mut slip, mut noise) = (usual, 0, None);
        for (run, first) in (0..rows).step_by(slips.run).enumerate() {
            // A window that has slipped may reach past the frame's last sample.
            let end = (first + slips.run).min(rows - usize::from(run > 0));
            let symbols = first.saturating_sub(training)..end.saturating_sub(training);
            if !symbols.is_empty() {
                let prefixes = lock.start + mode.timing.symbols - prefix;
                let (start, count) = (prefixes.wrapping_add_signed(slip), symbols.len());
                let starts = symbols.map(|symbol| start + symbol * layout.symbol_len());
                let len = offsets(mode).next_multiple_of(LANES);
                let sums = (&mut self.products[..len], &mut self.energies[..len]);
                fold(samples, starts, (layout.fft_size(), lock.dc.value), sums);
                let (shown, is_apart) = self.mismatch(mode, lock, count);
                // A carrier that has settled since the preamble.
                turn = if is_apart && run == 0 {
                    shown
                } else {
                    turn + shown
                };
                let mismatch = &self.energies[..offsets(mode)];
                let (least, place) = quietest(mismatch, prefix, best, count, lock.noise);
                match run {
                    0 => {
                        (best, noise) = (
                            place,
                            (count * prefix > 4 * layout.fft_size()).then_some(least),
                        )
                    }
                    _ => slip += (place as isize - best as isize).clamp(-MAX_SLIP, MAX_SLIP),
                }
            }
            slips.samples[run] = slip as i8;
        }
        slips.room = (offsets(mode) - best) as isize;
        Timing {
            first: guess.first + best - usual,
            backoff: prefix as isize - best as isize,
            cfo: lock.cfo + f64::from(turn.arg()) / (TAU * size),
            slips,
            noise,
        }
    }

    /// Turns the energies into what the pairs do not share: noise, and interference between symbols.
    /// Returns the turn of the carrier beyond the lock's, weighted by its precision, and whether
    /// that is far more than noise explains.
    fn mismatch(&mut self, mode: &Mode, lock: &Lock, symbols: usize) -> (C32, bool) {
        let (size, count, symbols) = (mode.layout.fft_size(), offsets(mode), symbols as f32);
        let undo = phasor(-lock.cfo * size as f64);
        let total = self.products[..count].iter().sum::<C32>() * undo;
        let noise = self.energies[..count].iter().sum::<f32>() / total.norm() - 1.0;
        // Narrow interference is alike all through a prefix, so each symbol counts only once.
        let variance = noise / (2.0 * symbols) + lock.noise / (size as f32 * lock.power);
        let is_apart =
            noise < QUIET && total.arg().powi(2) > (9.0 * variance).max(LEAST_TURN.powi(2));
        let along = if is_apart {
            total / total.norm()
        } else {
            C32::ONE
        };
        let mut turn = C32::ZERO;
        for (product, energy) in self.products[..offsets(mode)]
            .iter()
            .zip(self.energies.iter_mut())
        {
            let product = product * undo;
            *energy = ((*energy - (product * along.conj()).re) / symbols).max(1e-6 * lock.power);
            turn += product / energy.max(0.5 * lock.noise);
        }
        (turn, is_apart)
    }

    /// Fills `grid` with the windows: without DC and carrier offset, scaled so that their tones
    /// have about unit power, and shifted so that the FFT puts the lowest tone first. Returns the
    /// scale.
    pub fn cut(
        &self,
        samples: &[C32],
        mode: &Mode,
        lock: &Lock,
        timing: Timing,
        grid: &mut Grid,
    ) -> f32 {
        // The scale is the preamble's in every mode, and so is the noise that it gives.
        let (size, active) = (mode.layout.fft_size(), self.waveform.layout().active());
        let scale = (active as f32).sqrt() / (size as f32 * lock.power.sqrt());
        timing.cut(samples, mode, (lock.dc.value, scale), grid);
        scale
    }
}

impl Timing {
    /// As [`Windows::cut`], with the DC and the scale given.
    pub fn cut(&self, samples: &[C32], mode: &Mode, (dc, scale): (C32, f32), grid: &mut Grid) {
        let (layout, size) = (&mode.layout, mode.layout.fft_size());
        let shift = layout.centre() as f64 / size as f64;
        let step = phasor(-self.cfo * layout.symbol_len() as f64);
        vectorized!(|simd| {
            let rotation = Rotation::new(simd, shift - self.cfo);
            let mut start = C32::ZERO;
            for row in 0..grid.rows() {
                let offset = mode.window_offset(row);
                start = if row <= mode.training.rows() || row % 32 == 0 || mode.round() > 1 {
                    phasor(-self.cfo * offset as f64) * scale
                } else {
                    start * step
                };
                let (window, slip) = (grid.padded_mut(row), self.slips.of(row));
                let first = (self.first + offset).wrapping_add_signed(slip);
                let phase = match slip {
                    0 => start,
                    _ => start * phasor((shift - self.cfo) * slip as f64),
                };
                let rotation = rotation.times(simd, phase);
                rotation.apply(simd, &samples[first..], dc, window);
                window[size..].fill(C32::ZERO);
                if slip != 0 {
                    window[..size].rotate_right(slip.rem_euclid(size as isize) as usize);
                }
            }
        });
    }
}

/// For each offset from the `starts`, sums the sample `size` later times the conjugate of this one,
/// and half the energy of both.
#[inline]
pub(super) fn fold(
    samples: &[C32],
    starts: impl Iterator<Item = usize> + Clone,
    (size, dc): (usize, C32),
    (products, energies): (&mut [C32], &mut [f32]),
) {
    vectorized!(|simd| for offset in vectors(products.len()) {
        let dc = Complexes::splat(simd, dc);
        let (mut product, mut energy) = (Complexes::zero(simd), splat(simd, 0.0));
        for start in starts.clone() {
            let copy = Complexes::load(simd, samples, start + offset) - dc;
            let original = Complexes::load(simd, samples, start + offset + size) - dc;
            product += original.mul_conj(copy);
            energy += original.norm_sqr() + copy.norm_sqr();
        }
        product.store(products, offset);
        store(energy * 0.5, energies, offset);
    });
}

/// How many places a window can start at.
fn offsets(mode: &Mode) -> usize {
    mode.layout.prefix() + mode.timing.slack
}

/// The mean and the middle of the part of the prefix with the least `mismatch`: where the echoes, early and late,
/// spill the least into the window. That part is half the prefix, or less if echoes leave no half
/// near the `noise`. Few symbols make a noisy profile, and then it takes more to move the answer
/// from `usual`.
pub(super) fn quietest(
    mismatch: &[f32],
    prefix: usize,
    usual: usize,
    symbols: usize,
    noise: f32,
) -> (f32, usize) {
    let mut width = (prefix / 2).max(1);
    let mut best = quietest_run(mismatch, width, prefix, usual, symbols);
    while width >= 4 && best.0 > 2.0 * noise {
        width /= 2;
        let narrower = quietest_run(mismatch, width, prefix, usual, symbols);
        let chance = 0.2 + 4.0 / ((width * symbols) as f32).sqrt();
        if narrower.0 * chance.exp() < best.0 {
            best = narrower;
        }
    }
    best
}

/// The mean and the middle of the run of `width` offsets with the least mismatch.
pub(super) fn quietest_run(
    mismatch: &[f32],
    width: usize,
    prefix: usize,
    usual: usize,
    symbols: usize,
) -> (f32, usize) {
    let caution = 4.0 / (prefix as f32 * ((width * symbols) as f32).sqrt());
    let mut sum: f64 = mismatch[..width - 1].iter().map(|&m| f64::from(m)).sum();
    let (mut least, mut best) = (f32::INFINITY, (0.0, usual));
    for start in 0..=mismatch.len() - width {
        sum += f64::from(mismatch[start + width - 1]);
        let middle = start + width.div_ceil(2);
        let cost = sum as f32 * (1.0 + caution * middle.abs_diff(usual) as f32);
        if cost < least {
            (least, best) = (cost, (sum as f32 / width as f32, middle));
        }
        sum -= f64::from(mismatch[start]);
    }
    best
}
