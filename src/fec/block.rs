//! A frame's worth of bits.

/// The size of one frame's payload.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    /// The bits to protect, without any tail or padding.
    pub data_bits: usize,
    /// The bits that one OFDM symbol carries (N_CBPS).
    pub symbol_bits: usize,
    /// Symbols come in groups of this many: 2 with space-time coding, and otherwise 1.
    pub group: usize,
    /// If set, LDPC words are spread over the whole frame, this many bits at a time.
    pub spread: Option<usize>,
    /// Whether a part is of use without the rest, as in an aggregate.
    pub divisible: bool,
    /// The byte before the data, for a convolutional code that never ends.
    pub before: u8,
}

/// Bit `index` of `bytes`.
#[inline]
pub(crate) fn bit(bytes: &[u8], index: usize) -> u8 {
    bytes[index / 8] >> (index % 8) & 1
}

/// The first number from `share` of `size` up that has no factor in common with `size`. Its multiples
/// modulo `size` visit every place once.
pub(crate) fn spreading_step(size: usize, share: (usize, usize)) -> usize {
    fn coprime(a: usize, b: usize) -> bool {
        if b == 0 { a == 1 } else { coprime(b, a % b) }
    }
    let mut steps = share.0 * size / share.1..;
    steps.find(|&step| coprime(step, size)).unwrap_or(1)
}

/// Packs values that are each 0 or 1 into the start of `bytes`, eight at a time.
pub(super) fn pack_bits(bits: &[u8], bytes: &mut [u8]) {
    for (byte, &bits) in bytes.iter_mut().zip(bits.as_chunks().0) {
        // The product gathers the lowest bit of each byte into the highest byte.
        *byte = (u64::from_le_bytes(bits).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    }
}

/// The bits in which two runs of bytes differ, as far as the shorter goes.
pub(crate) fn bit_distance(a: &[u8], b: &[u8]) -> usize {
    let differing = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones());
    differing.sum::<u32>() as usize
}
