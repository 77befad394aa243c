//! The channel of a block that has no training, from pilots that move from symbol to symbol.

use std::f32::consts::TAU;
use std::ops::Range;

use super::delays::DelayFit;
use super::fit::time;
use super::history::History;
use super::interpolator::Interpolator;
use super::time_smoother::TimeSmoother;
use crate::dsp::C32;
use crate::dsp::simd::*;
use crate::receive::Observation;
use crate::receive::estimate::LEAST_VARIANCE;
use crate::waveform::{Dimensions, Mode};

/// Echoes are allowed for over this multiple of the prefix, and at least this share of the symbol. Few
/// pilots in a row cannot average over a narrower range anyway.
const REACH: (f64, f64) = (1.25, 1.0 / 16.0);

/// The share of the delays that the pilots' spacing tells apart which a short filter can use.
const USABLE: f64 = 0.85;

/// Pilots further apart than this leave a short filter too little to go by at the edges of the band.
const SPARSE: usize = 3;

/// With fewer pilots than this, a row's phase is worth smoothing over its neighbours'.
const FEW: usize = 32;

pub(crate) struct Scattered {
    /// The columns that pilots visit.
    columns: Vec<usize>,
    interpolator: Interpolator,
    /// It takes the place of that, if the delays are known or the pilots are sparse.
    delays: Option<DelayFit>,
    time_smoother: TimeSmoother,
    pub(super) history: History,
    /// For each pilot of each row: its column, its power, and its tone times the conjugate of its value,
    /// without the clock's drift. The turns undo that drift.
    pilots: Vec<(usize, f32)>,
    products: Vec<C32>,
    turns: Vec<f32>,
    /// Where each row's pilots start among those.
    starts: Vec<usize>,
    /// For each column: the power of its pilots so far, and the last row that had one.
    powers: Vec<f32>,
    visits: Vec<Option<usize>>,
}

/// Sync's windows start within the prefix of every echo, so the echoes lie within one prefix of them.
fn delays(mode: &Mode, columns: &[usize]) -> Range<f64> {
    let (size, prefix) = (mode.layout.fft_size() as f64, mode.layout.prefix() as f64);
    let spacing = mode.layout.sounded_count() as f64 / columns.len() as f64;
    let width = (REACH.0 * prefix)
        .max(REACH.1 * size)
        .min(USABLE * size / spacing);
    (prefix - width) / 2.0..(prefix + width) / 2.0
}

/// Gives the rows that have no phase one that turns evenly between the two nearest that have.
fn bridge(phases: &mut [C32]) {
    let next =
        |phases: &[C32], from: usize| (from..phases.len()).find(|&row| phases[row] != C32::ZERO);
    let Some(mut last) = next(phases, 0) else {
        return phases.fill(C32::ONE);
    };
    let mut start = 0;
    while start < phases.len() {
        let later = next(phases, last + 1);
        let step = later.map_or(0.0, |row| {
            (phases[row] * phases[last].conj()).arg() / (row - last) as f32
        });
        let end = later
            .filter(|&row| next(phases, row + 1).is_some())
            .unwrap_or(phases.len());
        for row in start..end {
            if phases[row] == C32::ZERO {
                phases[row] = phases[last] * C32::cis(step * (row as f32 - last as f32));
            }
        }
        (start, last) = (end, end);
    }
}

impl Scattered {
    /// `None` unless the blocks have a cycle of symbols.
    pub fn new(dimensions: &Dimensions) -> Option<Self> {
        let mode = &dimensions.modes[0];
        let mut columns: Vec<usize> = mode
            .cycle
            .iter()
            .flat_map(|symbol| symbol.layout.pilots())
            .copied()
            .collect();
        columns.sort_unstable();
        columns.dedup();
        let (size, most) = (
            mode.layout.fft_size(),
            dimensions.max_rows * mode.pilots.of(0).len() + LANES,
        );
        (!columns.is_empty()).then(|| Self {
            interpolator: Interpolator::new(&mode.layout, &columns, delays(mode, &columns)),
            delays: match (
                &mode.delays,
                mode.layout.sounded_count() > SPARSE * columns.len(),
            ) {
                (Some(known), _) => Some(DelayFit::new(&mode.layout, known)),
                (None, is_sparse) => is_sparse.then(|| {
                    let Range { start, end } = delays(mode, &columns);
                    DelayFit::new(&mode.layout, &((start - end) / 2.0..=(end - start) / 2.0))
                }),
            },
            time_smoother: TimeSmoother::new(dimensions.max_rows),
            history: History::new(columns.len()),
            columns,
            pilots: Vec::with_capacity(most),
            products: Vec::with_capacity(most),
            turns: Vec::with_capacity(most),
            starts: Vec::with_capacity(dimensions.max_rows + 1),
            powers: vec![0.0; size],
            visits: vec![None; size],
        })
    }

    /// Fits a steady response and each row's phase. Returns the variance that those leave unexplained
    /// on a received pilot: noise and distortion together. A block that `follows` the last one shares
    /// in its response.
    pub fn fit(&mut self, seen: &mut Observation, follows: bool) -> f32 {
        let fit = &mut seen.channel;
        fit.reset(&seen.map.mode, seen.received.rows());
        (fit.drift, fit.noise) = (seen.arrival.drift, seen.arrival.noise.max(LEAST_VARIANCE));
        self.gather(seen);

        // Each row's phase is measured against the sums of the rows before, and then it joins them.
        let (sums, mut phase) = (seen.channel.response.flat_mut(), C32::ONE);
        sums.fill(C32::ZERO);
        self.powers.fill(0.0);
        let gains = &mut seen.channel.gains;
        for (gain, row) in gains.iter_mut().zip(self.starts.windows(2)) {
            let (pilots, products) = (
                &self.pilots[row[0]..row[1]],
                &mut self.products[row[0]..row[1]],
            );
            let pairs = pilots.iter().zip(&*products);
            let shared: C32 = pairs
                .map(|(&(column, _), product)| product * sums[column].conj())
                .sum();
            if shared.norm_sqr().is_normal() {
                phase = shared / shared.norm();
            }
            *gain = if pilots.is_empty() { C32::ZERO } else { phase };
            for (&(column, power), product) in pilots.iter().zip(products) {
                *product *= phase.conj();
                sums[column] += *product;
                self.powers[column] += power;
            }
        }
        bridge(gains);
        let mut share = 0.0;
        for &column in &self.columns {
            let weight = self.powers[column].max(f32::MIN_POSITIVE).recip();
            sums[column] *= weight;
            share += weight / self.columns.len() as f32;
        }
        if follows {
            let variance = self.unexplained(sums, self.columns.len() as f32) * share;
            self.history.blend(&self.columns, sums, variance);
        }
        let (mode, mut freedom) = (&seen.map.mode, self.interpolator.freedom);
        // Pilots that repeat show their own variance, with any distortion.
        let is_searched = self.delays.is_some() && mode.delays.is_none();
        let variance = is_searched.then(|| {
            self.unexplained(sums, self.columns.len() as f32)
                .max(seen.channel.noise)
        });
        match (&mut self.delays, variance) {
            (Some(delays), Some(variance)) => {
                let around = (&mode.layout, seen.arrival.backoff as isize);
                freedom = delays.fit_narrowest(around, sums, (&self.powers, variance));
            }
            (Some(delays), None) => delays.fit(&mode.layout, sums, |at, _| self.powers[at]),
            (None, _) => self.interpolator.fill(&self.columns, sums),
        }
        let unexplained = self.unexplained(sums, freedom);
        let rows = || {
            self.starts
                .windows(2)
                .map(|row| &self.pilots[row[0]..row[1]])
        };
        if rows().all(|row| !row.is_empty()) && rows().any(|row| row.len() < FEW) {
            let power = |&(column, power): &(usize, f32)| power * sums[column].norm_sqr();
            let error = unexplained.max(seen.channel.noise);
            let precisions = rows().map(|row| row.iter().map(power).sum::<f32>() / error + 1e-10);
            self.time_smoother.smooth(gains, precisions);
        }
        unexplained
    }

    /// The pilots' variance about a `response` that was fitted with so many degrees of `freedom`.
    fn unexplained(&self, response: &[C32], freedom: f32) -> f32 {
        let error = |(&(column, power), product): (&(usize, f32), &C32)| {
            (product - response[column] * power).norm_sqr() / power.max(f32::MIN_POSITIVE)
        };
        let errors: f32 = self.pilots.iter().zip(&self.products).map(error).sum();
        errors / (self.pilots.len() as f32 - freedom).max(1.0)
    }

    /// Gives each row a response of its own, by a straight line from each pilot to the next on its column.
    pub fn follow(&mut self, seen: &mut Observation) {
        self.fit(seen, false);
        let (rows, response) = (seen.received.rows(), &mut seen.channel.response);
        response.set_rows(rows);
        self.visits.fill(None);
        for (row, range) in self.starts.windows(2).enumerate() {
            let range = range[0]..range[1];
            for (&(column, power), product) in
                self.pilots[range.clone()].iter().zip(&self.products[range])
            {
                let value = product / power.max(f32::MIN_POSITIVE);
                let last = self.visits[column].replace(row);
                let from = last.map_or(value, |last| response.row(last)[column]);
                let (first, steps) = last.map_or((0, 1.0), |last| (last, (row - last) as f32));
                for between in first..=row {
                    response.row_mut(between)[column] =
                        value + (from - value) * ((row - between) as f32 / steps);
                }
            }
        }
        for row in (0..rows).rev() {
            for &column in &self.columns {
                if let Some(last) = self.visits[column].filter(|&last| last < row) {
                    response.row_mut(row)[column] = response.row(last)[column];
                }
            }
            self.interpolator.fill(&self.columns, response.row_mut(row));
        }
    }

    fn gather(&mut self, seen: &Observation) {
        self.pilots.clear();
        self.products.clear();
        self.turns.clear();
        self.starts.clear();
        self.starts.push(0);
        let centre = seen.layout().centre() as f32;
        for row in 0..seen.received.rows() {
            let (tones, turn) = (&seen.received[row], -seen.channel.drift * time(row) / TAU);
            self.pilots.extend(
                seen.map
                    .pilots(row)
                    .map(|(column, value)| (column, value.norm_sqr())),
            );
            self.products.extend(
                seen.map
                    .pilots(row)
                    .map(|(column, value)| tones[column] * value.conj()),
            );
            self.turns.extend(
                seen.map
                    .pilots(row)
                    .map(|(column, _)| turn * (column as f32 - centre)),
            );
            self.starts.push(self.pilots.len());
        }
        let len = self.pilots.len().next_multiple_of(LANES);
        self.products.resize(len, C32::ZERO);
        self.turns.resize(len, 0.0);
        vectorized!(|simd| for at in vectors(len) {
            let turns = Complexes::phasors(load(simd, &self.turns, at));
            (Complexes::load(simd, &self.products, at) * turns).store(&mut self.products, at);
        });
    }
}
