//! Bytes as hexadecimal text.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serializer};

use crate::dsp::simd::vectorized;

pub(super) fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    let mut text = Vec::new();
    append_hex(&mut text, bytes);
    serializer.serialize_str(&String::from_utf8_lossy(&text))
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let bytes: Option<_> = text.as_bytes().chunks(2).map(byte).collect();
    bytes.ok_or_else(|| D::Error::custom("the payload must be pairs of hexadecimal digits"))
}

pub(crate) fn append_hex(text: &mut Vec<u8>, bytes: &[u8]) {
    let start = text.len();
    text.resize(start + 2 * bytes.len(), 0);
    let (pairs, _) = text[start..].as_chunks_mut();
    vectorized!(|_simd| write_hex(pairs, bytes));
}

/// Both digits of a byte at once, with no table, so that the loop vectorizes.
#[inline(always)]
fn write_hex(pairs: &mut [[u8; 2]], bytes: &[u8]) {
    for (pair, &byte) in pairs.iter_mut().zip(bytes) {
        let nibbles = (u16::from(byte) >> 4 | u16::from(byte) << 8) & 0x0f0f;
        let above_nine = (nibbles + 0x0606) >> 4 & 0x0101;
        *pair = (nibbles + 0x3030 + above_nine * u16::from(b'a' - b'9' - 1)).to_le_bytes();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hex_matches_the_formatter() {
        let bytes: Vec<u8> = (0..=255).chain(0..7).collect();
        let mut text = b"x".to_vec();
        super::append_hex(&mut text, &bytes);
        let expected: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(text[1..], *expected.as_bytes());
    }
}
