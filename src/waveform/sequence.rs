//! The pseudo-random sequences that the waveforms share.

use std::sync::LazyLock;

/// The taps of x^7 + x^4 + 1, the register of IEEE 802.11.
pub(super) const WIFI_TAPS: u32 = 0b100_1000;

/// The bits of a shift register after `state`, whose lowest bit is the newest. Each is the parity
/// of the `taps`.
pub(super) fn shift_register(taps: u32, mut state: u32) -> impl Iterator<Item = u8> {
    std::iter::repeat_with(move || {
        let bit = (state & taps).count_ones() & 1;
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
        shift_register(WIFI_TAPS, 0x7f)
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
