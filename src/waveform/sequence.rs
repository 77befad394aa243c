//! The pseudo-random sequences that the waveforms share.

use std::sync::LazyLock;

/// The bits of the register x^`long` + x^`short` + 1 after `state`, whose top bit is the oldest.
pub(super) fn shift_register(long: u32, short: u32, mut state: u32) -> impl Iterator<Item = u8> {
    std::iter::repeat_with(move || {
        let bit = (state >> (long - 1) ^ state >> (short - 1)) & 1;
        state = state << 1 | bit;
        bit as u8
    })
}

/// Packs `len` bytes from `bits`, least significant first.
pub(super) fn packed(mut bits: impl Iterator<Item = u8>, len: usize) -> Vec<u8> {
    let byte = |_| {
        bits.by_ref()
            .take(8)
            .enumerate()
            .map(|(at, bit)| bit << at)
            .sum()
    };
    (0..len).map(byte).collect()
}

/// Value `index` of the pilot polarity sequence (IEEE 802.11, eq. 17-25), which has period 127.
pub(super) fn polarity(index: usize) -> f32 {
    static SIGNS: LazyLock<Vec<f32>> = LazyLock::new(|| {
        shift_register(7, 4, 0x7f)
            .take(127)
            .map(|bit| 1.0 - 2.0 * f32::from(bit))
            .collect()
    });
    SIGNS[index % 127]
}

/// Exclusive-ors `bytes` with the repeating `sequence`, from `sequence[start]` on.
pub(super) fn scramble(bytes: &mut [u8], sequence: &[u8], start: usize) {
    let mut key = &sequence[start % sequence.len()..];
    let mut rest = bytes;
    while !rest.is_empty() {
        let (now, later) = rest.split_at_mut(key.len().min(rest.len()));
        now.iter_mut().zip(key).for_each(|(byte, key)| *byte ^= key);
        (rest, key) = (later, sequence);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn polarity_starts_as_the_standard_lists_it() {
        let listed = [1, 1, 1, 1, -1, -1, -1, 1, -1, -1, -1, -1, 1, 1, -1, 1];
        assert_eq!(
            std::array::from_fn(|index| polarity(index + 127) as i32),
            listed
        );
    }
}
