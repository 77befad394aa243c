//! The tones and timing of one kind of frame.

use std::fmt;
use std::ops::RangeInclusive;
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
    /// If symbols differ, its pilots are the columns that always are, and its data all the others.
    pub layout: Layout,
    /// The symbols of a continuous signal, which repeat. It is empty if they are all alike.
    pub cycle: Vec<Symbol>,
    /// The training symbols.
    pub training: Grid,
    pub header_rows: usize,
    /// The symbols that are sent between the preamble and the payload.
    pub opening_symbols: usize,
    pub timing: RowTiming,
    /// If prefixes differ: where each symbol's window starts, from the first's, through one round of
    /// them and on to the next round's first.
    pub starts: Vec<usize>,
    pub pilots: Pilots,
    /// Set if a second antenna sends Alamouti's code.
    pub second_antenna: Option<SecondAntenna>,
    /// The most payload symbols in a frame.
    pub max_symbols: usize,
    /// The samples that the impulse response lies within, if the user has said.
    pub delays: Option<RangeInclusive<f64>>,
    pub(super) tables: Tables,
}

/// One of the symbols of a cycle.
pub(crate) struct Symbol {
    pub layout: Layout,
    /// The data columns whose constellation no header chooses, in rising order.
    pub fixed: Vec<(usize, Modulation)>,
}

/// Each is built when it is first used.
pub(super) struct Tables {
    /// By modulation and code, and then for each symbol of the cycle.
    pub plans: Vec<OnceLock<Vec<BitPlan>>>,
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

    /// Whether a stage that was built for these must be built again for `other`. A receiver of a
    /// continuous signal may find it in another size.
    pub fn is_outgrown_by(&self, other: &Self) -> bool {
        !other.modes[0].cycle.is_empty() && !Arc::ptr_eq(&self.modes[0], &other.modes[0])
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
            cycle: Vec::new(),
            starts: Vec::new(),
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
            delays: None,
            tables: Tables::default(),
            layout,
        }
    }

    /// Symbols that follow each other with no preamble, training or header.
    pub fn continuous(layout: Layout, pilots: Pilots) -> Self {
        Self {
            index: 0,
            cycle: Vec::new(),
            starts: Vec::new(),
            training: Grid::new(0, layout.fft_size()),
            header_rows: 0,
            opening_symbols: 0,
            timing: RowTiming::default(),
            pilots,
            second_antenna: None,
            max_symbols: usize::MAX,
            delays: None,
            tables: Tables::default(),
            layout,
        }
    }

    /// The same where a `cycle` of symbols repeats, each with its `pilots`, and so do the `prefixes`.
    pub fn cyclic(cycle: Vec<Symbol>, pilots: &[Vec<C32>], prefixes: &[usize]) -> Self {
        let (size, layouts) = (cycle[0].layout.fft_size(), || {
            cycle.iter().map(|it| &it.layout)
        });
        let (mut as_pilot, mut as_data) = (vec![0; size], vec![0; size]);
        for layout in layouts() {
            layout.pilots().iter().for_each(|&at| as_pilot[at] += 1);
            layout.data().iter().for_each(|&at| as_data[at] += 1);
        }
        let active = (0..size).filter(|&at| as_pilot[at] + as_data[at] > 0);
        let (always, data) = active.partition(|&at| as_pilot[at] == cycle.len());
        let is_spare = |&at: &usize| {
            as_pilot[at] + as_data[at] == 0 && layouts().any(|it| it.sounded_mask[at] > 0.0)
        };
        let (reserved, prefix) = ((0..size).filter(is_spare).collect(), prefixes.iter().min());
        let mut layout = Layout::new(
            size,
            prefix.map_or(0, |&least| least),
            data,
            always,
            reserved,
        );
        let power = pilots.iter().flatten().map(C32::norm_sqr).sum::<f32>();
        layout.power = (power + as_data.iter().sum::<usize>() as f32) / cycle.len() as f32;

        let count = pilots.iter().map(Vec::len).fold(0, usize::max);
        let padded = |row: &Vec<C32>| [&row[..], &vec![C32::ZERO; count - row.len()]].concat();
        let pilots = Pilots::new(pilots.iter().flat_map(padded).collect(), count);
        let mut mode = Self::continuous(layout, pilots);
        if prefixes.iter().any(|&prefix| prefix != prefixes[0]) {
            let steps = prefixes.iter().cycle().skip(1).take(prefixes.len());
            mode.starts.push(0);
            steps.for_each(|prefix| {
                mode.starts
                    .push(mode.starts[mode.starts.len() - 1] + size + prefix)
            });
        }
        mode.cycle = cycle;
        for symbol in &mut mode.cycle {
            symbol.layout.power = mode.layout.power;
        }
        mode
    }

    /// The patterns that repeat, for a header that names `modulation`.
    pub fn patterns(&self, modulation: Modulation) -> &Arc<[Pattern]> {
        let pattern = |Symbol { layout, fixed }: &Symbol| {
            let find = |column| fixed.binary_search_by_key(&column, |tone| tone.0);
            Pattern::new(layout.clone(), |at| {
                find(at).map_or(modulation, |at| fixed[at].1)
            })
        };
        self.tables.patterns[modulation as usize].get_or_init(|| match &self.cycle[..] {
            [] => Arc::new([Pattern::new(self.layout.clone(), |_| modulation)]),
            cycle => cycle.iter().map(pattern).collect(),
        })
    }

    /// The tones of one `symbol`, counted from the start of a cycle.
    #[inline]
    pub fn layout_of(&self, symbol: usize) -> &Layout {
        match &self.cycle[..] {
            [] => &self.layout,
            cycle => &cycle[symbol % cycle.len()].layout,
        }
    }

    /// The symbols after which the prefixes repeat. A block starts with the first of them.
    pub fn round(&self) -> usize {
        self.starts.len().saturating_sub(1).max(1)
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
            Some(symbol) if !self.starts.is_empty() => {
                let round = self.round();
                symbol / round * self.starts[round] + self.starts[symbol % round]
            }
            Some(symbol) => timing.symbols - timing.training + symbol * self.layout.symbol_len(),
        }
    }

    /// The samples of a frame that has `rows`.
    pub fn frame_len(&self, rows: usize) -> usize {
        self.timing.training + self.window_offset(rows - 1) + self.layout.fft_size()
    }

    /// The bits that one symbol carries.
    pub fn symbol_bits(&self, modulation: Modulation) -> usize {
        let fixed = self.cycle.first().map_or(0, |symbol| symbol.fixed.len());
        (self.layout_of(0).data().len() - fixed) * modulation.bits()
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
            patterns: Modulation::known().map(|_| OnceLock::new()).collect(),
        }
    }
}

impl fmt::Debug for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mode").field(&self.index).finish()
    }
}
