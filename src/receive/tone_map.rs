//! What was sent on each tone of a block of symbols, as far as the receiver knows.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::Indirect;
use crate::dsp::{C32, Grid, Modulation};
use crate::waveform::{Dimensions, Layout, Mode, Pattern};

/// Each tone of each symbol carries a point of a lattice, a known value or nothing.
#[derive(Clone, Debug)]
pub(crate) struct ToneMap {
    /// The band, the symbols' timing and the pilots' values.
    pub mode: Arc<Mode>,
    /// The first rows, which are wholly known: training symbols and a header, or none.
    pub lead: Grid,
    /// They repeat from the first row after the training. A steady map has one.
    patterns: Arc<[Pattern]>,
    /// That row's place among the patterns, and among the pilots' values.
    pub phase: usize,
    /// Set if the data is spread, or has priors.
    pub indirect: Option<Arc<Mutex<Indirect>>>,
    rows: usize,
}

impl ToneMap {
    pub fn new(dimensions: &Dimensions) -> Self {
        let mode = &dimensions.modes[0];
        Self {
            mode: Arc::clone(mode),
            lead: Grid::new(mode.lead_rows(), mode.layout.fft_size()),
            patterns: Arc::clone(mode.patterns(Modulation::Bpsk)),
            phase: 0,
            indirect: None,
            rows: 0,
        }
    }

    /// Maps so many `rows`, of which none is wholly known yet.
    pub fn set(&mut self, mode: &Arc<Mode>, patterns: &Arc<[Pattern]>, rows: usize) {
        self.mode.clone_from(mode);
        self.patterns.clone_from(patterns);
        self.lead.set_rows(0);
        (self.phase, self.rows) = (0, rows);
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.set(&other.mode, &other.patterns, other.rows);
        self.lead.copy_from(&other.lead);
        self.phase = other.phase;
        self.indirect.clone_from(&other.indirect);
    }

    /// The tones that any row uses.
    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.mode.layout
    }

    #[inline]
    pub fn pattern(&self, row: usize) -> &Pattern {
        match &*self.patterns {
            [steady] => steady,
            cycle => &cycle[(self.phase + row.saturating_sub(self.first_symbol())) % cycle.len()],
        }
    }

    /// Whether every data tone is a point of the same constellation.
    pub fn is_steady(&self) -> bool {
        self.indirect.is_none()
            && matches!(&*self.patterns, [pattern] if pattern.lattices.len() == 1)
    }

    /// The densest constellation, which is the first to fail.
    pub fn modulation(&self) -> Modulation {
        let lattices = self.patterns.iter().flat_map(|pattern| &pattern.lattices);
        let modulations = lattices.map(|lattice| lattice.modulation);
        modulations
            .max_by_key(|modulation| modulation.bits())
            .unwrap_or(Modulation::Bpsk)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The rows that are not wholly known.
    pub fn payload_rows(&self) -> Range<usize> {
        self.lead.rows()..self.rows
    }

    /// The first row that is not a training symbol.
    #[inline]
    pub fn first_symbol(&self) -> usize {
        self.lead.rows().min(self.mode.training.rows())
    }

    /// Whether the block starts with training symbols.
    pub fn is_trained(&self) -> bool {
        self.first_symbol() > 0
    }

    /// The first rows after the training symbols that hold `tones` between them, or all of those.
    pub fn opening_rows(&self, tones: usize) -> Range<usize> {
        let (first, wanted) = (self.first_symbol(), tones.div_ceil(self.layout().active()));
        first..(first + wanted.next_multiple_of(self.mode.group())).min(self.rows)
    }

    /// The column and the value of each pilot in a row after the training.
    #[inline]
    pub fn pilots(&self, row: usize) -> impl Iterator<Item = (usize, C32)> + Clone {
        let values = self.mode.pilots.of(self.phase + row - self.first_symbol());
        let columns = self.pattern(row).layout.pilots();
        columns.iter().copied().zip(values.iter().copied())
    }

    /// Writes those pilots into `tones`.
    #[inline]
    pub fn place_pilots(&self, row: usize, tones: &mut [C32]) {
        for (column, value) in self.pilots(row) {
            tones[column] = value;
        }
    }

    /// What was sent on a tone, unless it carries data.
    pub fn known_tone(&self, row: usize, column: usize) -> Option<C32> {
        if row < self.lead.rows() {
            return Some(self.lead[row][column]);
        }
        let layout = &self.pattern(row).layout;
        match layout.pilots().binary_search(&column) {
            Ok(pilot) => Some(self.mode.pilots.of(self.phase + row - self.first_symbol())[pilot]),
            Err(_) => (layout.data_mask[column] == 0.0).then_some(C32::ZERO),
        }
    }
}
