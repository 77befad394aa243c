//! Hard decisions, packed into the bytes of an uncoded frame.

use std::sync::LazyLock;

use super::Body;
use crate::dsp::simd::*;
use crate::dsp::{Aligned, C32, Modulation};
use crate::receive::Estimate;
use crate::waveform::{Lattice, Waveform};

/// A point's *cell* is its I level plus this times its Q level, both counted from the lowest.
const SIDE: usize = 32;

type Labels = [u16; SIDE * SIDE];

/// For each modulation, the label in each cell.
static LABELS: LazyLock<Vec<Labels>> = LazyLock::new(|| {
    let table = |modulation: Modulation| {
        let mut labels = [0; SIDE * SIDE];
        for (label, &point) in modulation.points().iter().enumerate() {
            labels[cell(modulation, point)] = label as u16;
        }
        labels
    };
    Modulation::all().map(table).collect()
});

fn cell(modulation: Modulation, point: C32) -> usize {
    let level = |x: f32| ((x / modulation.unit() + modulation.outer_level()) / 2.0 + 0.25) as usize;
    level(point.re) + SIDE * level(point.im)
}

pub(super) struct HardDemapper {
    /// One symbol's cells by column, and the frame's data cells in order.
    row: Aligned<i32>,
    cells: Vec<i32>,
    count: usize,
}

impl HardDemapper {
    pub fn new(waveform: &Waveform) -> Self {
        let layout = waveform.layout();
        Self {
            row: Aligned::new(layout.stride() + LANES),
            cells: vec![0; waveform.max_rows() * waveform.widest_layout().data().len() + LANES],
            count: 0,
        }
    }

    /// Finds the nearest point to each data tone. Returns the squared error on the lattice.
    pub fn decide(&mut self, body: &Body, estimate: &Estimate) -> f32 {
        let layout = body.layout();
        let (row, cells) = (&mut self.row[..], &mut self.cells[..]);
        let (mut error, mut count) = (0.0, 0);
        vectorized!(|simd| for symbol in body.rows.clone() {
            error += locate(
                simd,
                &body.lattices(symbol)[0],
                estimate.tones.padded(symbol),
                row,
            );
            for run in layout.data_runs() {
                // Whole vectors: the next run overwrites what spills over.
                for at in (0..run.len()).step_by(LANES) {
                    cells[count + at..][..LANES].copy_from_slice(&row[run.start + at..][..LANES]);
                }
                count += run.len();
            }
        });
        self.count = count;
        error
    }

    /// Lists the squared error on the lattice of each payload symbol, and returns their sum.
    pub fn measure(&mut self, body: &Body, estimate: &Estimate, errors: &mut Vec<f32>) -> f32 {
        let row = &mut self.row[..];
        errors.clear();
        vectorized!(|simd| for symbol in body.rows.clone() {
            errors.push(locate(
                simd,
                &body.lattices(symbol)[0],
                estimate.tones.padded(symbol),
                row,
            ));
        });
        errors.iter().sum()
    }

    /// Writes the labels of the last decisions, least significant bit first.
    pub fn pack(&self, modulation: Modulation, bytes: &mut [u8]) {
        let pack = match modulation {
            Modulation::Bpsk => pack::<1>,
            Modulation::Qpsk => pack::<2>,
            Modulation::Qam16 => pack::<4>,
            Modulation::Qam32 => pack::<5>,
            Modulation::Qam64 => pack::<6>,
            Modulation::Qam256 => pack::<8>,
            _ => pack::<10>,
        };
        let cells = &self.cells[..self.count.next_multiple_of(8)];
        pack(cells, &LABELS[modulation as usize], bytes);
    }
}

/// Writes each tone's cell. Returns the squared error.
#[inline(always)]
fn locate<S: Simd>(simd: S, lattice: &Lattice, tones: &[C32], cells: &mut [i32]) -> f32 {
    let modulation = lattice.modulation;
    if modulation == Modulation::Qam32 {
        return locate_one_by_one(&lattice.columns, modulation, tones, cells);
    }
    let (edge, scale) = (modulation.outer_level(), 0.5 / modulation.unit());
    let q_edge = if modulation == Modulation::Bpsk {
        0.0
    } else {
        edge
    };
    let (mask, cells) = (&lattice.mask[..tones.len()], &mut cells[..tones.len()]);
    let mut errors = splat(simd, 0.0);
    for at in vectors(tones.len()) {
        let tone = Complexes::load(simd, tones, at);
        let place = Complexes::new(
            tone.re.mul_add(scale, edge / 2.0),
            tone.im.mul_add(scale, q_edge / 2.0),
        );
        let level = Complexes::new(
            (place.re + 0.5).floor().clamp(0.0, edge),
            (place.im + 0.5).floor().clamp(0.0, q_edge),
        );
        store_rounded(level.im.mul_add(SIDE as f32, level.re), cells, at);
        errors = (place - level)
            .norm_sqr()
            .mul_add(load(simd, mask, at), errors);
    }
    4.0 * errors.reduce_sum()
}

/// The same for any constellation, square or not.
fn locate_one_by_one(
    columns: &[usize],
    modulation: Modulation,
    tones: &[C32],
    cells: &mut [i32],
) -> f32 {
    let mut error = 0.0;
    for &column in columns {
        let point = modulation.decide(tones[column]);
        cells[column] = cell(modulation, point) as i32;
        error += (tones[column] - point).norm_sqr();
    }
    error / modulation.unit().powi(2)
}

/// Eight labels of `DEPTH` bits fill `DEPTH` bytes.
fn pack<const DEPTH: usize>(cells: &[i32], labels: &Labels, bytes: &mut [u8]) {
    let half = |cells: &[i32]| {
        let label = |cell: i32| u64::from(labels[cell as usize % labels.len()]);
        u128::from(
            cells
                .iter()
                .rev()
                .fold(0, |bits, &cell| bits << DEPTH | label(cell)),
        )
    };
    let groups = cells.as_chunks::<8>().0;
    for (bytes, cells) in bytes.as_chunks_mut::<DEPTH>().0.iter_mut().zip(groups) {
        let bits = half(&cells[..4]) | half(&cells[4..]) << (4 * DEPTH);
        bytes.copy_from_slice(&bits.to_le_bytes()[..DEPTH]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::Grid;
    use crate::dsp::testing::noise;
    use crate::fec::bit;
    use crate::receive::Frame;

    #[test]
    fn packs_the_label_of_each_nearest_point() {
        let waveform = Waveform::default();
        let (data, mut frame, mut received) = (
            waveform.layout().data(),
            Frame::new(&waveform),
            Grid::new(2, 256),
        );
        received.flat_mut().copy_from_slice(&noise(512, 1.0, 1));
        let tones: Vec<C32> = (0..2)
            .flat_map(|row| data.iter().map(move |&column| (row, column)))
            .map(|(row, column)| received[row][column])
            .collect();
        for modulation in Modulation::all() {
            frame.set_symbols(modulation, &received, &[C32::ONE; 256], 1.0);
            let want: f32 = tones
                .iter()
                .map(|&tone| (tone - modulation.decide(tone)).norm_sqr())
                .sum();
            on_every_level(|| {
                let (mut demapper, mut bytes) = (HardDemapper::new(&waveform), [0; 600]);
                let error = demapper.decide(&Body::of(&frame), frame.equalized())
                    * modulation.unit().powi(2);
                assert!((error / want - 1.0).abs() < 1e-3, "{modulation}");
                demapper.pack(modulation, &mut bytes);
                for (index, &tone) in tones.iter().enumerate() {
                    let depth = modulation.bits();
                    let got: usize = (0..depth)
                        .map(|at| usize::from(bit(&bytes, index * depth + at)) << at)
                        .sum();
                    assert_eq!(got, modulation.nearest(tone), "{modulation}");
                }
            });
        }
    }
}
