//! The tones and timing of one kind of frame.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::sequence::{POLARITY_PERIOD, polarity};
use super::{BitPlan, Layout, Pattern};
use crate::dsp::{C32, Grid, Modulation};
use crate::fec::Code;

/// The tones, training and timing of a frame's payload. A header names one of its waveform's
/// modes. In the first, the payload goes on as the preamble and header began.
///
/// A received frame has a row for each training symbol, then for each header symbol that passed
/// through the same channel, and then for each payload symbol.
pub(crate) struct Mode {
    /// Its place among the waveform's modes.
    pub index: usize,
    pub layout: Layout,
    /// The training symbols.
    pub training: Grid,
    pub header_rows: usize,
    /// The symbols that are sent between the preamble and the payload.
    pub opening_symbols: usize,
    pub timing: RowTiming,
    pub pilots: Pilots,
    /// Set if a second antenna sends Alamouti's code.
    pub second_antenna: Option<SecondAntenna>,
    /// The most payload symbols in a frame.
    pub max_symbols: usize,
    pub(super) tables: Tables,
}

/// Each is built when it is first used.
pub(super) struct Tables {
    /// By modulation and code.
    pub plans: Vec<OnceLock<BitPlan>>,
    /// By modulation.
    patterns: Vec<OnceLock<Arc<[Pattern]>>>,
}

/// The kinds of block that a stage must have room for.
#[derive(Clone, Debug)]
pub(crate) struct Dimensions {
    /// All have the same FFT size.
    pub modes: Vec<Arc<Mode>>,
    pub max_rows: usize,
}

impl Dimensions {
    pub fn layout(&self) -> &Layout {
        &self.modes[0].layout
    }

    /// An empty grid with room for the longest block.
    pub fn grid(&self) -> Grid {
        let mut grid = Grid::new(self.max_rows, self.layout().fft_size());
        grid.set_rows(0);
        grid
    }
}

/// Where the symbols start once their prefixes are over, in samples.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RowTiming {
    /// The first training symbol, from the start of the frame.
    pub training: usize,
    /// From one training symbol to the next.
    pub training_step: usize,
    /// The first row after the training, from the start of the frame.
    pub symbols: usize,
    /// How much earlier than the symbols the preamble can seem to be, through an antenna that
    /// shifts it cyclically.
    pub slack: usize,
}

/// The values of the pilots, in the order of their columns, for symbols that repeat in a cycle.
pub(crate) struct Pilots {
    values: Vec<C32>,
    count: usize,
}

/// It sends -conj(b) and then conj(a) while the first antenna sends a and then b, apart from the
/// pilots.
pub(crate) struct SecondAntenna {
    pub training: Grid,
    pub pilots: Pilots,
}

impl Pilots {
    /// `values` holds `count` for each symbol of the cycle. A symbol with fewer pilots has the first.
    pub fn new(values: Vec<C32>, count: usize) -> Self {
        Self { values, count }
    }

    /// `signs`, moved on by `rotation` places in each symbol, times the polarity sequence from
    /// its value `first` on.
    pub(super) fn polarized(signs: &[f32], rotation: usize, first: usize) -> Self {
        let count = signs.len();
        let value = |at: usize| {
            let (symbol, pilot) = (at / count, at % count);
            C32::from(signs[(pilot + rotation * symbol) % count] * polarity(first + symbol))
        };
        let symbols = POLARITY_PERIOD * if rotation == 0 { 1 } else { count };
        Self::new((0..symbols * count).map(value).collect(), count)
    }

    /// Symbols are counted from the first row after the training.
    #[inline]
    pub fn of(&self, symbol: usize) -> &[C32] {
        &self.values[(symbol * self.count) % self.values.len().max(1)..][..self.count]
    }

    /// The pilots of one symbol after another, without end.
    pub fn cycle(&self) -> impl Iterator<Item = &[C32]> + Clone {
        self.values.chunks(self.count.max(1)).cycle()
    }

    /// Adds one `pilot`, times `gain`, to a value for each symbol.
    pub fn add(&self, pilot: usize, gain: C32, symbols: &mut [C32]) {
        let mut at = pilot;
        for value in symbols {
            *value += gain * self.values[at];
            at += self.count;
            if at >= self.values.len() {
                at = pilot;
            }
        }
    }

    /// Writes the pilots of `symbol` into its row.
    #[inline]
    pub fn place(&self, layout: &Layout, symbol: usize, row: &mut [C32]) {
        for (&column, &value) in layout.pilots().iter().zip(self.of(symbol)) {
            row[column] = value;
        }
    }
}

impl Mode {
    /// A waveform's first mode. The preamble ends with `training` twice, `preamble_len` samples
    /// into the frame.
    pub(super) fn first(
        layout: Layout,
        training: &[C32],
        pilots: Pilots,
        preamble_len: usize,
        header_symbols: usize,
    ) -> Self {
        let size = layout.fft_size();
        let symbols = (super::MAX_FRAME_SAMPLES - preamble_len) / layout.symbol_len();
        Self {
            index: 0,
            training: training_rows(&training[..size], &[1.0; super::TRAINING_ROWS]),
            header_rows: header_symbols,
            opening_symbols: header_symbols,
            timing: RowTiming {
                training: preamble_len - super::TRAINING_ROWS * size,
                training_step: size,
                symbols: preamble_len + layout.prefix(),
                slack: 0,
            },
            pilots,
            second_antenna: None,
            max_symbols: symbols.saturating_sub(header_symbols),
            tables: Tables::default(),
            layout,
        }
    }

    /// Symbols that follow each other with no preamble, training or header.
    pub fn continuous(layout: Layout, pilots: Pilots) -> Self {
        Self {
            index: 0,
            training: Grid::new(0, layout.fft_size()),
            header_rows: 0,
            opening_symbols: 0,
            timing: RowTiming::default(),
            pilots,
            second_antenna: None,
            max_symbols: usize::MAX,
            tables: Tables::default(),
            layout,
        }
    }

    /// The one pattern of symbols that have `modulation` on every data tone.
    pub fn steady(&self, modulation: Modulation) -> &Arc<[Pattern]> {
        self.tables.patterns[modulation as usize]
            .get_or_init(|| Arc::new([Pattern::new(self.layout.clone(), |_| modulation)]))
    }

    /// The rows that a receiver knows once it has read the header.
    pub fn lead_rows(&self) -> usize {
        self.training.rows() + self.header_rows
    }

    /// Whether two training symbols are the same, so that their difference is the noise.
    pub fn repeats_training(&self) -> bool {
        self.index == 0 && self.training.rows() > 1
    }

    /// Symbols come in groups of this many.
    pub fn group(&self) -> usize {
        1 + usize::from(self.second_antenna.is_some())
    }

    /// Where the FFT window of `row` starts, in samples after the first row's.
    #[inline]
    pub fn window_offset(&self, row: usize) -> usize {
        let timing = &self.timing;
        match row.checked_sub(self.training.rows()) {
            None => row * timing.training_step,
            Some(symbol) => timing.symbols - timing.training + symbol * self.layout.symbol_len(),
        }
    }

    /// The samples of a frame that has `rows`.
    pub fn frame_len(&self, rows: usize) -> usize {
        self.timing.training + self.window_offset(rows - 1) + self.layout.fft_size()
    }

    /// The bits that one symbol carries.
    pub fn symbol_bits(&self, modulation: Modulation) -> usize {
        self.layout.data().len() * modulation.bits()
    }
}

/// A row for each of `signs`, which multiplies `tones`.
pub(super) fn training_rows(tones: &[C32], signs: &[f32]) -> Grid {
    let mut rows = Grid::new(signs.len(), tones.len());
    for (row, sign) in signs.iter().enumerate() {
        for (value, tone) in rows[row].iter_mut().zip(tones) {
            *value = tone * sign;
        }
    }
    rows
}

impl Default for Tables {
    fn default() -> Self {
        let pairs = Modulation::all().flat_map(|_| Code::all());
        Self {
            plans: pairs.map(|_| OnceLock::new()).collect(),
            patterns: Modulation::all().map(|_| OnceLock::new()).collect(),
        }
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mode").field(&self.index).finish()
    }
}
