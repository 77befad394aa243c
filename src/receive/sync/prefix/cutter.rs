//! Cuts and transforms the windows of a block, and follows the timing, the carrier and the clock.

use std::f64::consts::TAU;
use std::ops::Range;

use super::super::windows::{Timing, fold, quietest, quietest_run};
use super::backlog::Backlog;
use super::pilots::Pilots;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Fft, Grid, Retimer, phasor, sum_and_energy};
use crate::receive::Arrival;
use crate::waveform::Mode;

/// A clock that moves the outermost tone by less than this share of a spacing leaks under -45 dB into
/// the others, so the samples need not be read at its pace.
const HARMLESS: f64 = 0.005;

/// No two crystals differ by more.
const MOST_CLOCK: f64 = 3e-4;

/// The samples over which DC is averaged, and the blocks over which the clock is.
const DC_MEMORY: f32 = 2e6;
const CLOCK_MEMORY: f64 = 4.0;

/// What is known of a signal that has been found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Lock {
    /// A symbol, numbered from the start of a cycle, and the position of its window.
    pub symbol: u64,
    pub window: f64,
    /// In cycles per sample.
    pub cfo: f64,
    /// How much longer the signal's samples are than the stream's, as a share.
    pub clock: f64,
    /// The blocks that have shown that.
    pub blocks: f64,
    /// The stream's mean, and the samples that have shown it.
    pub dc: (C32, f32),
    /// How well a symbol's pilots agree with each other.
    pub agreement: f32,
}

impl Lock {
    pub fn window_of(&self, mode: &Mode, symbol: u64) -> f64 {
        let start = symbol.min(self.symbol) / mode.round() as u64 * mode.round() as u64;
        let offset = |symbol: u64| mode.window_offset((symbol - start) as usize) as f64;
        self.window + (offset(symbol) - offset(self.symbol)) * (1.0 + self.clock)
    }
}

pub(super) struct Cutter {
    pub pilots: Pilots,
    fft: Fft,
    retimer: Retimer,
    retimed: Vec<C32>,
    /// For each place that the windows could move to, a prefix either way: see [`fold`].
    products: Aligned<C32>,
    mismatches: Aligned<f32>,
}

impl Cutter {
    pub fn new(mode: &Mode) -> Self {
        let ((low, high), places) = (
            mode.layout.band(),
            (2 * mode.layout.prefix()).next_multiple_of(LANES),
        );
        Self {
            pilots: Pilots::new(mode),
            fft: Fft::new(mode.layout.fft_size()),
            retimer: Retimer::new(high - low),
            retimed: Vec::with_capacity(mode.window_offset(mode.max_symbols + 1)),
            products: Aligned::new(places),
            mismatches: Aligned::new(places),
        }
    }

    /// How far beyond its windows, as they were expected, a cut may read.
    pub fn margin(mode: &Mode) -> usize {
        mode.layout.prefix() + 256
    }

    /// Fills `tones` with some `symbols`, and corrects the `lock` by their prefixes. The arrival's
    /// window is a position in the stream, and its ratio is over the stream's rate.
    pub fn cut(
        &mut self,
        (backlog, mode): (&Backlog, &Mode),
        lock: &mut Lock,
        symbols: Range<u64>,
        tones: &mut Grid,
    ) -> Arrival {
        let (layout, rows) = (&mode.layout, (symbols.end - symbols.start) as usize);
        let (size, prefix) = (layout.fft_size(), layout.prefix());
        let is_harmful = lock.clock.abs() * layout.active() as f64 / 2.0 > HARMLESS;
        let clock = if is_harmful { lock.clock } else { 0.0 };
        let start = lock.window_of(mode, symbols.start).round() as i64 - prefix as i64;
        let len = self.products.len() + mode.window_offset(rows - 1) + layout.stride();
        let mut samples = backlog.read(start..start + len as i64);
        if is_harmful || samples.len() < len {
            let reach = self.retimer.reach() as i64;
            let around =
                backlog.read(start - reach..start + (len as f64 * (1.0 + clock)) as i64 + reach);
            (self.retimer).read(around, (reach as f64, 1.0 + clock), len, &mut self.retimed);
            samples = &self.retimed;
        }
        let (dc, power) = level(&samples[prefix..len - prefix], mode, lock);
        let starts = (0..rows).map(|row| mode.window_offset(row));
        fold(
            samples,
            starts,
            (size, dc),
            (&mut self.products, &mut self.mismatches),
        );

        // What a sample and its copy do not share is noise, and interference between symbols.
        let (products, mismatches) = (
            &self.products[..2 * prefix],
            &mut self.mismatches[..2 * prefix],
        );
        let along = C32::cis(-products.iter().sum::<C32>().arg());
        for (mismatch, product) in mismatches.iter_mut().zip(products) {
            *mismatch = ((*mismatch - (product * along).re) / rows as f32).max(1e-6 * power);
        }
        let (_, strongest) = quietest_run(mismatches, prefix, prefix, prefix, rows);
        let (noise, first) = quietest(mismatches, prefix, strongest, rows, 0.0);
        let weighted = products
            .iter()
            .zip(&*mismatches)
            .map(|(product, mismatch)| product / mismatch.max(noise));
        let turn = (weighted.sum::<C32>() * phasor(-lock.cfo * size as f64)).arg();
        lock.cfo += if turn.is_nan() {
            0.0
        } else {
            f64::from(turn) / (TAU * size as f64)
        };
        (lock.symbol, lock.window) = (symbols.start, start as f64 + first as f64 * (1.0 + clock));

        let (cfo, scale) = (lock.cfo, (layout.power / power).sqrt() / size as f32);
        tones.set_rows(rows);
        Timing {
            first,
            cfo,
            ..Timing::default()
        }
        .cut(samples, mode, (dc, scale), tones);
        self.fft.forward_rows(tones);
        let noise = noise * scale * scale * size as f32;
        Arrival {
            window: lock.window,
            backoff: (strongest + prefix / 2).saturating_sub(first),
            ratio: 1.0 + clock,
            clock,
            cfo,
            dc,
            scale,
            power,
            noise,
            prefix_noise: Some(noise),
            ..Arrival::default()
        }
    }

    /// Reads the pilots of the `tones` that were just cut, and corrects the clock by them.
    pub fn follow(&mut self, mode: &Mode, lock: &mut Lock, tones: &Grid, arrival: &mut Arrival) {
        let phase = (lock.symbol % mode.cycle.len() as u64) as usize;
        let period = mode.window_offset(mode.round()) as f64 / mode.round() as f64;
        let to_clock = -(mode.layout.fft_size() as f64) / (TAU * period);
        let Some(drift) = self.pilots.measure(tones, phase) else {
            arrival.drift = ((lock.clock - arrival.clock) / to_clock) as f32;
            return;
        };
        let clock = (arrival.clock + f64::from(drift) * to_clock).clamp(-MOST_CLOCK, MOST_CLOCK);
        lock.blocks = CLOCK_MEMORY.min(lock.blocks + 1.0);
        lock.clock += (clock - lock.clock) / lock.blocks;
        arrival.drift = drift;
    }
}

/// The DC to take from `samples`, and their power without it.
fn level(samples: &[C32], mode: &Mode, lock: &mut Lock) -> (C32, f32) {
    let ((mean, count), len) = (&mut lock.dc, samples.len() as f32);
    let (sum, energy) = vectorized!(|simd| sum_and_energy(simd, samples, *mean));
    let power = (energy / len - (sum / len).norm_sqr()).max(1e-30);
    *count = (*count + len).min(DC_MEMORY.max(len));
    *mean += sum / *count;
    // With no carrier offset, a pilot can be the mean. Then weak DC hits only that one tone anyway.
    let is_centred = lock.cfo.abs() * (mode.layout.fft_size() as f64) < 0.05;
    let is_pilot = is_centred && mean.norm_sqr() * mode.layout.power < 16.0 * power;
    // A tone of data near DC gives the samples a mean too. This is three of its deviations, though
    // a lock has counted the same samples up to three times.
    let chance = 27.0 * power * mode.layout.fft_size() as f32 / (*count * mode.layout.power);
    (
        if is_pilot || mean.norm_sqr() < chance {
            C32::ZERO
        } else {
            *mean
        },
        power,
    )
}
