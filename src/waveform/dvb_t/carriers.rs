//! Which carriers are pilots, and which carry the TPS (4.5 and 4.6).

use std::sync::LazyLock;

use crate::dsp::{C32, Modulation};
use crate::waveform::sequence::shift_register;
use crate::waveform::{Layout, Mode, Symbol};

/// The carriers of 2k, less one. The tables of 8k repeat those of 2k four times.
const PERIOD: usize = 1704;

/// Table 7.
const CONTINUAL: [usize; 44] = [
    0, 48, 54, 87, 141, 156, 192, 201, 255, 279, 282, 333, 432, 450, 483, 525, 531, 618, 636, 714,
    759, 765, 780, 804, 873, 888, 918, 939, 942, 969, 984, 1050, 1101, 1107, 1110, 1137, 1140,
    1146, 1206, 1269, 1323, 1377, 1491, 1683,
];

/// Table 8.
const TPS: [usize; 17] = [
    34, 50, 209, 346, 413, 569, 595, 688, 790, 901, 1073, 1219, 1262, 1286, 1469, 1594, 1687,
];

/// The symbols after which the scattered pilots repeat.
pub(super) const CYCLE: usize = 4;

/// A pilot's magnitude over the data's rms.
const BOOST: f32 = 4.0 / 3.0;

/// Each carrier's sign, from the sequence of x^11 + x^2 + 1 (4.5.2).
static SIGNS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let bits = std::iter::repeat_n(1, 11).chain(shift_register(0b101_0000_0000, 0x7ff));
    bits.take(4 * PERIOD + 1)
        .map(|bit| 2.0 * f32::from(bit) - 1.0)
        .collect()
});

/// The column of the lowest carrier in an FFT of `size`, and the number of carriers.
fn band(size: usize) -> (usize, usize) {
    let spacings = size / 2048 * PERIOD;
    ((size - spacings) / 2, spacings + 1)
}

pub(super) fn mode(size: usize, prefix: usize) -> Mode {
    let (lowest, count) = band(size);
    let carriers_in = |table: &[usize]| {
        let mut is_in = vec![false; PERIOD];
        table.iter().for_each(|&carrier| is_in[carrier] = true);
        move |column: usize| is_in[(column - lowest) % PERIOD]
    };
    let (is_continual, is_tps) = (carriers_in(&CONTINUAL), carriers_in(&TPS));
    let columns = lowest..lowest + count;
    let symbol = |phase: usize| {
        let is_pilot = |&at: &usize| (at - lowest) % 12 == 3 * phase || is_continual(at);
        let (pilots, data): (Vec<usize>, _) = columns.clone().partition(is_pilot);
        let values = pilots
            .iter()
            .map(|at| C32::from(BOOST * SIGNS[at - lowest]))
            .collect();
        let tps = columns.clone().filter(|&at| is_tps(at));
        let symbol = Symbol {
            layout: Layout::new(size, prefix, data, pilots, Vec::new()),
            fixed: tps.map(|at| (at, Modulation::Bpsk)).collect(),
        };
        (symbol, values)
    };
    let (cycle, pilots): (_, Vec<Vec<C32>>) = (0..CYCLE).map(symbol).unzip();
    Mode::cyclic(cycle, &pilots, &[prefix])
}

/// The column of each TPS carrier, and its value in a frame's first symbol.
pub(super) fn signalling(mode: &Mode) -> impl Iterator<Item = (usize, f32)> {
    let (lowest, _) = band(mode.layout.fft_size());
    let columns = mode.cycle[0].fixed.iter();
    columns.map(move |&(column, _)| (column, SIGNS[column - lowest]))
}
