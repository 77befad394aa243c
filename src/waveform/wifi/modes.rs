//! The tones, pilots and timing of each kind of frame.
//!
//! ```text
//! legacy: preamble | L-SIG |                                         data
//! HT:     preamble | L-SIG | HT-SIG (2)    | STF | LTF (2 with STBC) | data
//! VHT:    preamble | L-SIG | VHT-SIG-A (2) | STF | LTF (2 with STBC) | VHT-SIG-B | data
//! ```

use std::sync::Arc;

use super::{PREAMBLE_LEN, SYMBOL_LEN, signs};
use crate::dsp::C32;
use crate::waveform::mode::{RowTiming, SecondAntenna, Tables, training_rows};
use crate::waveform::{Header, Layout, Mode, Phy, Pilots};

const SIZE: usize = 64;
const GUARD: usize = SYMBOL_LEN - SIZE;
const PILOTS: [usize; 4] = [32 - 21, 32 - 7, 32 + 7, 32 + 21];
const PILOT_SIGNS: [f32; 4] = [1.0, 1.0, 1.0, -1.0];

/// The pilots of HT's two space-time streams (table 19-19).
const STBC_PILOT_SIGNS: [[f32; 4]; 2] = [[1.0, 1.0, -1.0, -1.0], [1.0, -1.0, -1.0, 1.0]];

/// Tones -28 to 28 of the HT long training field (eq. 19-23). The legacy field lacks the outer
/// two on each side (eq. 17-8).
const LONG: &str = "++++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++--";

/// The opening symbol that holds the new short training field. The long ones follow it.
pub(super) const SHORT_SYMBOL: usize = 3;

/// The longest frame that L-SIG can announce: 4095 bytes at 6 Mb/s, or 5.484 ms.
const LONGEST: usize = PREAMBLE_LEN + (1 + 1366) * SYMBOL_LEN;

/// A second antenna sends the preamble this many samples early (table 19-9).
const CYCLIC_SHIFT: usize = 4;

/// The place of a frame's mode in [`all`].
pub(super) fn index(header: &Header) -> usize {
    let first = match header.phy.unwrap_or_default() {
        Phy::Legacy => return 0,
        Phy::Ht => 1,
        Phy::Vht => 5,
    };
    first + 2 * usize::from(header.stbc) + usize::from(header.short_guard)
}

pub(super) fn is_vht(mode: &Mode) -> bool {
    mode.index >= 5
}

pub(super) fn all() -> Vec<Arc<Mode>> {
    let pilots = Pilots::polarized(&PILOT_SIGNS, 0, 0);
    let legacy = Mode::first(layout(26, GUARD), &long(26), pilots, PREAMBLE_LEN, 1);
    let newer = (0..8).map(|n| newer(n + 1, n & 4 != 0, n & 2 != 0, n & 1 != 0));
    [legacy].into_iter().chain(newer).map(Arc::new).collect()
}

/// The tones from `-edge` to `edge`.
fn layout(edge: usize, guard: usize) -> Layout {
    let data = (32 - edge..=32 + edge).filter(|column| *column != 32 && !PILOTS.contains(column));
    Layout::new(SIZE, guard, data.collect(), PILOTS.to_vec(), Vec::new())
}

fn long(edge: usize) -> [C32; SIZE] {
    let mut tones = [C32::ZERO; SIZE];
    for (column, sign) in (32 - 28..).zip(signs(LONG)) {
        tones[column] = C32::from(sign * f32::from(column.abs_diff(32) <= edge));
    }
    tones
}

fn newer(index: usize, vht: bool, stbc: bool, short_guard: bool) -> Mode {
    let layout = layout(28, if short_guard { GUARD / 2 } else { GUARD });
    let antennas = 1 + usize::from(stbc);
    let opening_symbols = SHORT_SYMBOL + 1 + antennas + usize::from(vht);
    let start = |symbol: usize| PREAMBLE_LEN + symbol * SYMBOL_LEN;
    // The polarity runs on from the signal symbols (eqs. 19-58 and 21-95).
    let pilots = |signs: &[f32; 4]| Pilots::polarized(signs, 1, 3 + usize::from(vht));
    let mut second_antenna = SecondAntenna {
        // The rows of the matrix P (eq. 19-27) are [1, -1] and [1, 1].
        training: training_rows(&long(28), &[1.0, 1.0]),
        pilots: pilots(&STBC_PILOT_SIGNS[1]),
    };
    if vht {
        // Both antennas send the first one's pilots, in training too (eq. 21-41). So on those
        // tones the sum of the two channels stands as the first, and the second is silent.
        second_antenna.pilots = pilots(&[0.0; 4]);
        for (row, column) in PILOTS.iter().flat_map(|&column| [(0, column), (1, column)]) {
            second_antenna.training[row][column] = C32::ZERO;
        }
    }
    Mode {
        cycle: Vec::new(),
        starts: Vec::new(),
        index,
        training: training_rows(&long(28), &[1.0, -1.0][..antennas]),
        header_rows: 0,
        opening_symbols,
        timing: RowTiming {
            training: start(SHORT_SYMBOL + 1) + GUARD,
            training_step: SYMBOL_LEN,
            symbols: start(opening_symbols) + layout.prefix(),
            // The long guard has room for the shift.
            slack: if short_guard { CYCLIC_SHIFT } else { 0 },
        },
        pilots: pilots(if stbc && !vht {
            &STBC_PILOT_SIGNS[0]
        } else {
            &PILOT_SIGNS
        }),
        second_antenna: stbc.then_some(second_antenna),
        max_symbols: (LONGEST - start(opening_symbols)) / layout.symbol_len(),
        delays: None,
        tables: Tables::default(),
        layout,
    }
}
