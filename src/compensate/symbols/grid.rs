//! What each tone of each symbol carries.

use crate::dsp::{C32, Modulation};
use crate::error::within;
use crate::waveform::{Layout, Mode, Symbol};
use crate::{Error, Result};

/// No grid has more tones before it repeats, which bounds the memory.
const MOST_TONES: usize = 1 << 24;

/// What a tone of a symbol carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ToneKind {
    /// A point of the constellation.
    Data,
    /// A value that the receiver knows.
    Pilot,
    /// Nothing, inside the band, so that the receiver can measure the distortion there.
    Reserved,
    /// Nothing: a guard, or the tone at DC.
    Empty,
}

/// The tones of some symbols, which then repeat: a slot of 5G, say.
#[derive(Clone, Debug)]
pub struct ResourceGrid {
    size: usize,
    /// The rows that the user gave, and the tones of the fewest that repeat to make them.
    rows: usize,
    tones: Vec<(ToneKind, Modulation)>,
    /// The pilots among those, and the densest constellation.
    pilots: usize,
    pub(super) modulation: Modulation,
    /// The columns in the order of the spreading DFT's outputs, or none.
    pub(super) order: Vec<usize>,
}

impl ResourceGrid {
    /// `kinds` holds row after row of `fft_size` tones, from 16 to 32,768, lowest frequency first.
    /// `modulations` holds one for all, or rows of them too.
    pub fn new(fft_size: usize, kinds: &[ToneKind], modulations: &[Modulation]) -> Result<Self> {
        let size = within("the tones in a symbol", fft_size, 16..=32768)?;
        let is_rows = |len: usize| len > 0 && len.is_multiple_of(size);
        if !is_rows(kinds.len()) || !(is_rows(modulations.len()) || modulations.len() == 1) {
            return Err(Error::setting(format!(
                "{} kinds of tone and {} values of 'modulation' are not both whole rows of {size}",
                kinds.len(),
                modulations.len()
            )));
        }
        if !kinds.contains(&ToneKind::Data) {
            return Err(Error::setting("a symbol needs at least one data tone"));
        }
        let rows = common_rows(kinds.len() / size, modulations.len().div_ceil(size), size)?;
        let pairs = kinds.iter().cycle().zip(modulations.iter().cycle());
        let tone = |(&kind, &modulation): (&ToneKind, &Modulation)| match kind {
            ToneKind::Data => (kind, modulation),
            _ => (kind, Modulation::Bpsk),
        };
        let mut tones: Vec<_> = pairs.take(rows * size).map(tone).collect();
        let repeats = |&period: &usize| {
            rows.is_multiple_of(period) && tones[period * size..] == tones[..(rows - period) * size]
        };
        let period = (1..rows).find(repeats).unwrap_or(rows);
        tones.truncate(period * size);
        let modulations = tones.iter().map(|tone| tone.1);
        Ok(Self {
            pilots: tones
                .iter()
                .filter(|tone| tone.0 == ToneKind::Pilot)
                .count(),
            modulation: modulations.max_by_key(|it| it.bits()).unwrap_or_default(),
            size,
            rows,
            tones,
            order: Vec::new(),
        })
    }

    /// DFT-spread OFDM: each symbol's data tones, in the `order` of these columns, are the unitary DFT
    /// of points of the constellation. Fails unless it lists each column that has data, once.
    pub fn spread(mut self, order: &[usize]) -> Result<Self> {
        let mut times = vec![0; self.size];
        order
            .iter()
            .filter(|&&at| at < self.size)
            .for_each(|&at| times[at] += 1);
        let mut tones = self.tones.iter().zip(times.iter().cycle());
        let is_whole = tones.all(|(tone, &times)| tone.0 != ToneKind::Data || times == 1);
        if !is_whole || times.iter().sum::<usize>() < order.len() {
            return Err(Error::setting(format!(
                "'spread' needs each of the columns with data once, and none from {} on",
                self.size
            )));
        }
        self.order = order.to_vec();
        Ok(self)
    }

    /// The tones in a symbol.
    pub fn fft_size(&self) -> usize {
        self.size
    }

    /// The fewest rows that repeat.
    pub(super) fn period(&self) -> usize {
        self.tones.len() / self.size
    }

    /// The rows after which both the grid and so many `values` of its pilots repeat.
    pub(super) fn rows_with(&self, values: usize) -> Result<usize> {
        let pilots = self.pilots;
        if !values.is_multiple_of(pilots) || (values == 0 && pilots > 0) {
            let each = match self.period() {
                1 => "a symbol".into(),
                rows => format!("in {rows} symbols"),
            };
            return Err(Error::setting(format!(
                "{pilots} pilots need {pilots} values {each}, not {values} in all"
            )));
        }
        let rows = self.period() * values.checked_div(pilots).unwrap_or(1);
        common_rows(self.rows, rows, 1)
    }

    /// So many `rows`, whose pilots take the `values` in turn, and whose symbols have the `prefixes`.
    pub(super) fn mode(&self, rows: usize, values: &[C32], prefixes: &[usize]) -> Mode {
        let (size, densest) = (self.size, self.modulation);
        let symbol = |tones: &[(ToneKind, Modulation)]| {
            let columns = |kind| {
                (0..size)
                    .filter(|&at| tones[at].0 == kind)
                    .collect::<Vec<_>>()
            };
            let [data, pilots, reserved] =
                [ToneKind::Data, ToneKind::Pilot, ToneKind::Reserved].map(columns);
            let modulations = data.iter().map(|&at| (at, tones[at].1));
            Symbol {
                fixed: modulations.filter(|tone| tone.1 != densest).collect(),
                layout: Layout::new(size, prefixes[0], data, pilots, reserved),
            }
        };
        let cycle: Vec<_> = self
            .tones
            .chunks(size)
            .cycle()
            .take(rows)
            .map(symbol)
            .collect();
        let mut values = values.iter().copied().cycle();
        let own = |it: &Symbol| values.by_ref().take(it.layout.pilots().len()).collect();
        let pilots: Vec<_> = cycle.iter().map(own).collect();
        Mode::cyclic(cycle, &pilots, prefixes)
    }
}

/// The least common multiple of two numbers of rows, unless rows of `size` would take too much memory.
pub(super) fn common_rows(a: usize, b: usize, size: usize) -> Result<usize> {
    let mut multiples = (1..=b)
        .map(|times| a * times)
        .take_while(|rows| rows * size <= MOST_TONES);
    multiples
        .find(|rows| rows.is_multiple_of(b))
        .ok_or_else(|| {
            Error::setting(format!(
                "the grid must repeat within {MOST_TONES} tones, which {a} rows and {b} rows do not"
            ))
        })
}
