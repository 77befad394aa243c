//! What sync reads from the pilots, before any channel is known: the carrier offset in whole tones, the
//! place in the cycle, the sample clock, and whether the signal is still there.
//!
//! Near pilots of one symbol have passed through nearly the same channel, and so has one pilot in near
//! symbols. So their products are what was sent. Only phases count, so that a spur has one vote.

use std::collections::HashMap;
use std::ops::Range;

use crate::dsp::simd::*;
use crate::dsp::{C32, Grid};
use crate::waveform::Mode;

/// The most tones that the carrier may be off by, if the guard band has room for them.
const MOST_SHIFT: usize = 256;

/// A match's power over that of chance. Among the 4000 that DVB-T has, noise reaches 8.
const CONVINCING: f32 = 25.0;

/// For the clock, the band is cut into so many pieces. Within one, 120 ppm turn a pilot by 2 radians.
const PIECES: usize = 16;

/// Fewer pilots in a symbol say too little of the clock.
const LEAST_FOR_CLOCK: usize = PIECES / 2;

/// A reading of the clock must stand so many deviations above what noise would give.
const CLOCK_PROOF: f32 = 4.0;

/// Fewer pairs of pilots in a symbol agree by chance.
const LEAST_PAIRS: usize = 16;

/// A run of symbols has lost the signal once it lacks as much as so many would that had none. An
/// impulse can take one or two.
const LOST_SYMBOLS: f32 = 2.5;

/// One symbol of the cycle.
struct Row {
    columns: Vec<usize>,
    /// The conjugate of each pilot's phase.
    references: Vec<C32>,
    /// The pilots that lie one gap apart, and two. A strong echo can cancel either kind.
    pairs: [Vec<(usize, usize)>; 2],
    /// Whether the symbol one lag later has its pilots on the same columns.
    repeats: bool,
}

/// Where the pilots were found.
#[derive(Clone, Copy, Debug)]
pub(super) struct Match {
    /// How many tones too high the signal lies.
    pub shift: isize,
    /// The first row's place in the cycle.
    pub phase: usize,
}

pub(super) struct Pilots {
    cycle: Vec<Row>,
    gap: usize,
    lag: usize,
    /// The symbols after which the prefixes repeat.
    round: usize,
    /// The most pilots in a symbol, and the columns that they lie within.
    count: usize,
    band: Range<usize>,
    shifts: usize,
    /// For each row that was measured: its pilots' phases less those sent.
    phases: Vec<C32>,
    /// For each that has enough pairs: its number, how well they agree, and the deviation of that in noise.
    agreements: Vec<(usize, f32, f32)>,
    /// For a search: the products of the tones, for each symbol of the cycle, with room to shift.
    products: Vec<C32>,
    powers: Vec<f32>,
}

fn unit(value: C32) -> C32 {
    value / (value.norm_sqr() + f32::MIN_POSITIVE).sqrt()
}

impl Pilots {
    pub fn new(mode: &Mode) -> Self {
        let len = mode.cycle.len();
        let columns = |symbol: usize| mode.layout_of(symbol).pilots();
        let mut gaps = HashMap::new();
        for pair in (0..len).flat_map(|symbol| columns(symbol).windows(2)) {
            *gaps.entry(pair[1] - pair[0]).or_insert(0) += 1;
        }
        let gap = gaps
            .into_iter()
            .max_by_key(|&(gap, count)| (count, gap))
            .map_or(1, |(gap, _)| gap);
        let repeats = |symbol: usize, lag: usize| {
            columns(symbol).len() >= LEAST_FOR_CLOCK && columns(symbol) == columns(symbol + lag)
        };
        let lag = (1..len)
            .find(|&lag| (0..len).any(|symbol| repeats(symbol, lag)))
            .unwrap_or(len);
        let row = |symbol: usize| {
            let own = columns(symbol);
            let pairs = |apart: usize| {
                let partner =
                    |low: usize| Some((low, own.binary_search(&(own[low] + apart)).ok()?));
                (0..own.len()).filter_map(partner).collect()
            };
            Row {
                columns: own.to_vec(),
                references: mode
                    .pilots
                    .of(symbol)
                    .iter()
                    .map(|&value| unit(value).conj())
                    .collect(),
                pairs: [gap, 2 * gap].map(pairs),
                repeats: repeats(symbol, lag),
            }
        };
        let (low, high) = mode.layout.span().into_inner();
        let count = mode.pilots.of(0).len();
        Self {
            cycle: (0..len).map(row).collect(),
            gap,
            lag,
            round: mode.round(),
            count,
            band: low..high + 1,
            shifts: low
                .min(mode.layout.fft_size() - 1 - high)
                .clamp(4, MOST_SHIFT),
            phases: Vec::with_capacity(count * mode.max_symbols),
            agreements: Vec::with_capacity(mode.max_symbols),
            products: Vec::new(),
            powers: Vec::new(),
        }
    }

    /// Tries every shift and every phase on some rows of `tones`.
    pub fn find(&mut self, tones: &Grid) -> Option<Match> {
        let (len, size) = (self.cycle.len(), tones.columns());
        let tried = (2 * self.shifts + 1).next_multiple_of(LANES);
        self.powers.clear();
        self.powers.resize(len * tried, 0.0);
        for kind in 0..2 {
            self.products.clear();
            self.products.resize(len * (size + tried), C32::ZERO);
            vectorized!(|_simd| for row in 0..tones.rows() {
                let sums = &mut self.products[row % len * (size + tried) + self.shifts..];
                let pairs = tones[row]
                    .iter()
                    .zip(tones[row].iter().skip((kind + 1) * self.gap));
                for (sum, (low, high)) in sums.iter_mut().zip(pairs) {
                    *sum += unit(high * low.conj());
                }
            });
            for (phase, powers) in self.powers.chunks_mut(tried).enumerate() {
                let rows = || self.cycle.iter().cycle().skip(phase);
                let count: usize = rows()
                    .take(tones.rows())
                    .map(|row| row.pairs[kind].len())
                    .sum();
                // Pilots repeat, and so does a chance match with another signal's. Their energy allows
                // for that, as far as there are enough different ones to convince.
                let different: usize = self.cycle.iter().map(|row| row.pairs[kind].len()).sum();
                let caution = (different as f32 / (3.0 * CONVINCING)).min(1.0);
                vectorized!(|simd| for at in vectors(tried) {
                    let (mut sum, mut energy) = (Complexes::zero(simd), splat(simd, 0.0));
                    for (row, products) in rows().zip(self.products.chunks(size + tried)) {
                        for &(low, high) in &row.pairs[kind] {
                            let sent = Complexes::splat(
                                simd,
                                row.references[high] * row.references[low].conj(),
                            );
                            let product = Complexes::load(simd, products, row.columns[low] + at);
                            sum += product * sent;
                            energy += product.norm_sqr();
                        }
                    }
                    let power = sum.norm_sqr() * 0.5 / (energy * caution).max(count.max(1) as f32);
                    store(load(simd, powers, at) + power, powers, at);
                });
            }
        }
        // The rows start with a round of prefixes, which decides between phases whose pilots are alike.
        let score = |&at: &usize| {
            self.powers[at] * (1.0 + 0.01 * f32::from((at / tried).is_multiple_of(self.round)))
        };
        let best = (0..self.powers.len()).max_by(|a, b| score(a).total_cmp(&score(b)))?;
        (self.powers[best] > CONVINCING).then_some(Match {
            shift: (best % tried) as isize - self.shifts as isize,
            phase: best / tried,
        })
    }

    /// Reads rows of `tones` that start at `phase`. Returns the turn that the sample clock gives a
    /// tone in a symbol, in radians for each column, if the pilots can show it.
    pub fn measure(&mut self, tones: &Grid, phase: usize) -> Option<f32> {
        let rows = || (0..tones.rows()).zip(self.cycle.iter().cycle().skip(phase));
        self.phases.resize(tones.rows() * self.count, C32::ZERO);
        self.agreements.clear();
        vectorized!(|_simd| for ((index, row), phases) in
            rows().zip(self.phases.chunks_mut(self.count))
        {
            let tones = &tones[index];
            for (phase, &column) in phases.iter_mut().zip(&row.columns) {
                *phase = tones[column];
            }
            for (phase, reference) in phases.iter_mut().zip(&row.references) {
                *phase = unit(*phase) * reference;
            }
            let mean = |pairs: &Vec<(usize, usize)>| {
                let products = pairs
                    .iter()
                    .map(|&(low, high)| phases[high] * phases[low].conj());
                (products.sum::<C32>() / pairs.len().max(1) as f32).norm_sqr()
            };
            if row.pairs[0].len() >= LEAST_PAIRS {
                let agreement = (row.pairs.iter().map(mean).sum::<f32>() / 2.0).sqrt();
                (self.agreements).push((
                    index,
                    agreement,
                    (row.pairs[0].len() as f32).sqrt().recip(),
                ));
            }
        });

        // Neighbouring pieces unwrap the turn that the band's halves show.
        let (mut near, mut far, mut chance) = (C32::ZERO, C32::ZERO, 0.0);
        let width = self.band.len().div_ceil(PIECES);
        let later = self.phases.chunks(self.count).skip(self.lag);
        for ((_, row), (earlier, later)) in rows().zip(self.phases.chunks(self.count).zip(later)) {
            let (mut pieces, mut piece) = ([C32::ZERO; PIECES], 0);
            let columns = row.columns.iter().filter(|_| row.repeats);
            for (column, (earlier, later)) in columns.zip(earlier.iter().zip(later)) {
                while column - self.band.start >= (piece + 1) * width {
                    piece += 1;
                }
                pieces[piece] += later * earlier.conj();
            }
            let turn = |apart: usize| {
                pieces
                    .iter()
                    .zip(&pieces[apart..])
                    .map(|(a, b)| b * a.conj())
                    .sum::<C32>()
            };
            (near, far) = (near + turn(1), far + turn(PIECES / 2));
            chance +=
                f32::from(row.repeats) * row.columns.len().pow(2) as f32 / (2 * PIECES) as f32;
        }
        let rough = near.arg() * (PIECES / 2) as f32;
        let turn = rough + (far * C32::cis(-rough)).arg();
        (far.norm() > CLOCK_PROOF * f32::sqrt(chance))
            .then_some(turn / (PIECES / 2 * width * self.lag) as f32)
    }

    /// How well the better half of the rows that were measured agree with their pilots.
    pub fn usual_agreement(&self) -> f32 {
        let values = || self.agreements.iter().map(|row| row.1);
        let mean = values().sum::<f32>() / self.agreements.len() as f32;
        let better = || values().filter(|&value| value >= 0.999 * mean);
        better().sum::<f32>() / better().count().max(1) as f32
    }

    /// The first of those rows from which on the signal is missing, where `usual` is their agreement
    /// when it is there.
    pub fn lost_from(&self, usual: f32) -> Option<usize> {
        let (row, lack) = greatest_lack(self.agreements.iter().rev(), usual)?;
        (lack > LOST_SYMBOLS).then_some(row)
    }

    /// The last of them up to which it is.
    pub fn missing_until(&self, usual: f32) -> Option<usize> {
        greatest_lack(self.agreements.iter(), usual).map(|(row, _)| row)
    }
}

/// The row up to which the `rows` are most like noise (Page's cumulative sum). Each counts 1 if it
/// agrees no better than noise does, and -1 if it agrees as `usual`.
fn greatest_lack<'a>(
    rows: impl Iterator<Item = &'a (usize, f32, f32)>,
    usual: f32,
) -> Option<(usize, f32)> {
    let sums = rows.scan(0.0, |sum, &(row, agreement, chance)| {
        // A signal that fades must not take the limit down into the noise.
        let usual = usual.max(2.3 * chance);
        *sum += (usual + chance - 2.0 * agreement) / (usual - chance);
        Some((row, *sum))
    });
    sums.filter(|sum| sum.1 > 0.0)
        .max_by(|a, b| a.1.total_cmp(&b.1))
}
