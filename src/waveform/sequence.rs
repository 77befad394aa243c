//! The pseudo-random sequences that the waveforms share.

/// The taps of x^7 + x^4 + 1, the register of IEEE 802.11.
pub(super) const WIFI_TAPS: u32 = 0b100_1000;

const fn shift(taps: u32, state: u32) -> u32 {
    state << 1 | (state & taps).count_ones() & 1
}

/// The bits of a shift register after `state`, whose lowest bit is the newest. Each is the parity
/// of the `taps`.
pub(super) fn shift_register(taps: u32, mut state: u32) -> impl Iterator<Item = u8> {
    std::iter::repeat_with(move || {
        state = shift(taps, state);
        state as u8 & 1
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

pub(super) const POLARITY_PERIOD: usize = 127;

/// Value `index` of the pilot polarity sequence (IEEE 802.11, eq. 17-25).
pub(super) fn polarity(index: usize) -> f32 {
    const SIGNS: [f32; POLARITY_PERIOD] = {
        let (mut signs, mut state, mut at) = ([0.0; POLARITY_PERIOD], 0x7f, 0);
        while at < POLARITY_PERIOD {
            state = shift(WIFI_TAPS, state);
            signs[at] = 1.0 - 2.0 * (state & 1) as f32;
            at += 1;
        }
        signs
    };
    SIGNS[index % POLARITY_PERIOD]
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
