//! The constellations on one symbol's tones.

use super::Layout;
use crate::dsp::{Aligned, Modulation};

/// One symbol's tones, and the constellation on each that carries data.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub layout: Layout,
    /// Between them they hold each data tone once. The densest is first, and a code uses only that.
    pub lattices: Vec<Lattice>,
}

/// The tones of a symbol that share a constellation.
#[derive(Clone, Debug)]
pub(crate) struct Lattice {
    pub modulation: Modulation,
    /// 1 on those tones and 0 elsewhere, padded like a grid's row.
    pub mask: Aligned<f32>,
    pub columns: Vec<usize>,
}

impl Pattern {
    /// `modulation` gives the constellation on each data column.
    pub fn new(layout: Layout, modulation: impl Fn(usize) -> Modulation) -> Self {
        let lattice = |wanted: Modulation| {
            let mut mask = Aligned::new(layout.stride());
            let data = layout.data().iter().copied();
            let columns: Vec<usize> = data.filter(|&at| modulation(at) == wanted).collect();
            columns.iter().for_each(|&column| mask[column] = 1.0);
            (!columns.is_empty()).then_some(Lattice {
                modulation: wanted,
                mask,
                columns,
            })
        };
        let mut lattices: Vec<Lattice> = Modulation::known().filter_map(lattice).collect();
        lattices.reverse();
        Self { layout, lattices }
    }
}
