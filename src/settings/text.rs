//! Text in the encodings that editors and shells save.

/// Decodes UTF-8 or UTF-16 of either byte order, with or without a byte-order mark.
///
/// Bytes from a legacy code page become U+FFFD, which does no harm in a comment or a description.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, &'static str> {
    match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // TOML and JSON both start with an ASCII character, so a zero byte gives UTF-16 away.
        [1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

const NOT_TEXT: &str = "not UTF-8 or UTF-16 text; save it as UTF-8";

fn utf8(bytes: &[u8]) -> Result<String, &'static str> {
    match bytes.contains(&0) {
        true => Err(NOT_TEXT),
        false => Ok(String::from_utf8_lossy(bytes).into_owned()),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, &'static str> {
    let (pairs, []) = bytes.as_chunks() else {
        return Err(NOT_TEXT);
    };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<_, _>>()
        .map_err(|_| NOT_TEXT)
}
