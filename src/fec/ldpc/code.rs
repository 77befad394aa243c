//! A code's parity checks, and its encoder.

use std::sync::LazyLock;

use super::matrices::{COLUMNS, MATRICES};

/// The largest block, 81 bits, rounded up to whole vectors.
pub(super) const WIDEST: usize = 96;

/// A block of the parity-check matrix that is not zero. Check `n` of its layer reads bit
/// `(n + shift) % Z` of the codeword's block `column`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Circulant {
    pub column: usize,
    pub shift: usize,
}

/// One of the twelve codes.
#[derive(Debug)]
pub(crate) struct LdpcCode {
    /// Z, the bits in a block.
    pub(super) block: usize,
    pub(super) layers: Vec<Vec<Circulant>>,
}

static CODES: LazyLock<[LdpcCode; 12]> = LazyLock::new(|| {
    let layer = |row: &[i8; COLUMNS]| {
        let circulant = |column| {
            let shift = usize::try_from(row[column]).ok()?;
            Some(Circulant { column, shift })
        };
        (0..COLUMNS).filter_map(circulant).collect()
    };
    MATRICES.map(|(length, rows)| LdpcCode {
        block: length / COLUMNS,
        layers: rows.iter().map(layer).collect(),
    })
});

impl LdpcCode {
    /// Bits in the longest codeword.
    pub const LONGEST: usize = 1944;

    /// Every code, by length and then by rate.
    pub(super) fn all() -> &'static [Self] {
        &*CODES
    }

    /// The code of `length` bits whose rate is `data / coded`.
    ///
    /// # Panics
    ///
    /// If the standard has no such code.
    pub fn get(length: usize, (data, coded): (usize, usize)) -> &'static Self {
        let fits =
            |code: &&Self| code.length() == length && code.data_bits() * coded == length * data;
        let code = Self::all().iter().find(fits);
        code.expect("the length and the rate are the standard's")
    }

    /// Bits in a codeword.
    pub fn length(&self) -> usize {
        COLUMNS * self.block
    }

    /// Information bits in a codeword. They come first.
    pub fn data_bits(&self) -> usize {
        (COLUMNS - self.layers.len()) * self.block
    }

    /// Fills in the parity after the information bits. `codeword` holds one bit a byte.
    ///
    /// Every parity block but the first is in two neighbouring layers, unshifted. So the sum of all
    /// layers gives the first, and each layer then gives the next (Richardson and Urbanke, 2001).
    pub fn encode(&self, codeword: &mut [u8]) {
        assert_eq!(codeword.len(), self.length());
        let (z, first_parity) = (self.block, COLUMNS - self.layers.len());
        let (data, parity) = codeword.split_at_mut(self.data_bits());

        // With a block written twice over, each of its rotations is a slice.
        let mut twice = [[0; 2 * WIDEST]; COLUMNS];
        let repeat = |twice: &mut [u8], block: &[u8]| {
            twice[..z].copy_from_slice(block);
            twice[z..2 * z].copy_from_slice(block);
        };
        for (twice, block) in twice.iter_mut().zip(data.chunks_exact(z)) {
            repeat(twice, block);
        }

        let (mut sums, mut total) = ([[0; WIDEST]; COLUMNS / 2], [0; WIDEST]);
        for (sum, layer) in sums.iter_mut().zip(&self.layers) {
            for circulant in layer.iter().take_while(|c| c.column < first_parity) {
                add(sum, &twice[circulant.column][circulant.shift..]);
            }
            add(&mut total, sum);
        }
        let (first, rest) = parity.split_at_mut(z);
        first.copy_from_slice(&total[..z]);
        repeat(&mut twice[first_parity], first);

        let mut running = [0; WIDEST];
        for ((block, sum), layer) in rest.chunks_exact_mut(z).zip(&sums).zip(&self.layers) {
            add(&mut running, sum);
            if let Some(circulant) = layer.iter().find(|c| c.column == first_parity) {
                add(&mut running, &twice[first_parity][circulant.shift..]);
            }
            block.copy_from_slice(&running[..z]);
        }
    }
}

/// Adds the start of `bits` to `sum`, modulo 2.
#[inline]
fn add(sum: &mut [u8; WIDEST], bits: &[u8]) {
    for (sum, bit) in sum
        .as_chunks_mut::<16>()
        .0
        .iter_mut()
        .zip(bits[..WIDEST].as_chunks().0)
    {
        *sum = (u128::from_ne_bytes(*sum) ^ u128::from_ne_bytes(*bit)).to_ne_bytes();
    }
}
